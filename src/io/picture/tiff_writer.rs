//! Writing TIFF: uncompressed pages whose data follow one another, as ImageJ needs them to.

use std::io::{self, Cursor, Seek, SeekFrom, Write};

use pursuit_operators::memory;
use tiff::encoder::{Rational, TiffEncoder, TiffKind, TiffKindBig, TiffKindStandard};
use tiff::tags::{Tag, Type};

use super::Style;
use super::imagej::Hyperstack;
use crate::io::array::{Values, View};
use crate::io::error::{Result, bail, sizes};
use crate::io::kind::Kind;
use crate::io::layout::{self, Order};

/// More than the tags of a page take.
const PAGE_BYTES: usize = 512;
/// The bytes of data that are left out at a time.
const HOLE: usize = 1 << 20;

pub(in crate::io) trait Sink: Write + Seek {}

impl<W: Write + Seek> Sink for W {}

/// The pages of a file, with their data in pieces.
struct Pages<'a> {
    kind: Kind,
    size: [u32; 2],
    stack: &'a Hyperstack,
    pieces: Vec<&'a [u8]>,
}

/// The pages of a picture of this `shape` and `style`, and their rows and columns, if a TIFF can hold it.
pub(in crate::io) fn check_shape(shape: &[usize], style: &Style) -> Result<([usize; 2], [u32; 2])> {
    let pixels = &shape[..shape.len() - usize::from(style.channels > 1)];
    let axes = if pixels.len() > 2 { layout::squeezed(pixels) } else { pixels.to_vec() };
    let size = |back: usize| axes.len().checked_sub(back).map_or(1, |axis| axes[axis]);
    match [size(2), size(1)].map(u32::try_from) {
        [Ok(rows), Ok(columns)] if axes.len() <= 4 && !axes.contains(&0) => Ok(([size(4), size(3)], [rows, columns])),
        _ => bail!("a TIFF holds up to four axes of pixels, and this is {}: use .npy", sizes(shape)),
    }
}

/// Writes a `view` in C order, in its own type. Complex numbers become their magnitudes.
pub(in crate::io) fn write(out: &mut dyn Write, view: View<'_>, style: &Style) -> Result<()> {
    let ([frames, slices], size) = check_shape(view.shape, style)?;
    let stack = hyperstack(style, frames, slices);
    let magnitudes = || Values::from_vec(Kind::F32, (0..view.len()).map(|at| view.get(at).norm() as f32).collect());
    let magnitudes = view.kind.is_complex().then(magnitudes);
    let mut view = magnitudes.as_ref().map_or(view, Values::view);
    let mut planes = memory::zeroed(if stack.channels > 1 { view.bytes.len() } else { 0 }, "the picture")?;
    if stack.channels > 1 {
        let (bytes, pixels) = (view.bytes.len() / (frames * slices), size[0] as usize * size[1] as usize);
        for (to, from) in planes.chunks_mut(bytes).zip(view.bytes.chunks(bytes)) {
            layout::switch_order(from, &[pixels, stack.channels], Order::C, to);
        }
        view.bytes = &planes;
    }
    let pages = Pages { kind: view.kind, size, stack: &stack, pieces: vec![view.bytes] };
    memory::require(pages.file_bytes(style) as u64, "writing a TIFF")?;
    let mut file = Cursor::new(Vec::with_capacity(pages.file_bytes(style)));
    pages.write(&mut file, style)?;
    Ok(out.write_all(file.get_ref())?)
}

/// Whether the data of a picture of this `kind` and `style` lie in the file as they do in an array.
pub(in crate::io) fn keeps_order(kind: Kind, style: &Style) -> bool {
    !kind.is_complex() && style.hyperstack.as_ref().is_none_or(|own| own.channels == 1)
}

/// Writes all but the data of such a picture, and returns where those begin.
pub(in crate::io) fn write_blank(out: &mut dyn Sink, kind: Kind, shape: &[usize], style: &Style) -> Result<u64> {
    let (([frames, slices], size), zeros) = (check_shape(shape, style)?, vec![0; HOLE]);
    let bytes = layout::count(shape)? * kind.size();
    let pieces = (0..bytes).step_by(HOLE).map(|start| &zeros[..HOLE.min(bytes - start)]).collect();
    Pages { kind, size, stack: &hyperstack(style, frames, slices), pieces }.write(&mut Holes(out, &zeros), style)
}

/// A file that passes over these zeros, and so leaves a hole.
struct Holes<'a>(&'a mut dyn Sink, &'a [u8]);

impl Write for Holes<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if bytes == self.1 { self.0.seek_relative(HOLE as i64).map(|()| HOLE) } else { self.0.write(bytes) }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

impl Seek for Holes<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.0.seek(to)
    }
}

/// That of the `style`, if it has as many planes.
fn hyperstack(style: &Style, frames: usize, slices: usize) -> Hyperstack {
    let own = style.hyperstack.clone().filter(|own| own.frames * own.slices == frames * slices);
    own.unwrap_or(Hyperstack { channels: 1, slices, frames, others: String::new() })
}

impl Pages<'_> {
    fn data_bytes(&self) -> usize {
        self.pieces.iter().map(|piece| piece.len()).sum()
    }

    /// From above.
    fn file_bytes(&self, style: &Style) -> usize {
        self.data_bytes() + (self.stack.images() + 1) * PAGE_BYTES + style.profile.as_ref().map_or(0, Vec::len)
    }

    /// Returns where the data begin.
    fn write(&self, file: &mut dyn Sink, style: &Style) -> Result<u64> {
        Ok(match u32::try_from(self.file_bytes(style)) {
            Ok(_) => encode::<TiffKindStandard>(file, self, style),
            Err(_) => encode::<TiffKindBig>(file, self, style),
        }?)
    }
}

fn encode<K: TiffKind>(file: &mut dyn Sink, pages: &Pages, style: &Style) -> tiff::TiffResult<u64> {
    let (&Pages { kind, size: [rows, columns], stack, .. }, bytes) = (pages, pages.data_bytes());
    let (mut encoder, mut start) = (TiffEncoder::<_, K>::new_generic(file)?, 0);
    let (samples, page_bytes) = (style.channels / stack.channels, (bytes / stack.images()) as u64);
    let is_signed = matches!(kind, Kind::I8 | Kind::I16 | Kind::I32 | Kind::I64);
    let format: u16 = if kind.is_float() { 3 } else { 1 + u16::from(is_signed) };
    let extras = vec![2 * u16::from(style.has_alpha); samples - if style.is_rgb() { 3 } else { 1 }];
    let unit = ["", "inch", "cm"].iter().position(|unit| *unit == style.unit);
    for index in 0..stack.images() as u64 {
        let mut page = encoder.image_directory()?;
        if index == 0 {
            start = page.write_data(pages.pieces[0])?;
            pages.pieces[1..].iter().try_for_each(|&piece| page.write_data(piece).map(drop))?;
            // What follows must begin at an even place.
            page.write_data(&[0u8][..bytes % 2])?;
            if stack.images() > 1 || unit.is_none() {
                page.write_tag(Tag::ImageDescription, stack.describe(&style.unit, style.plane_spacing).as_str())?;
            }
            if let Some(profile) = &style.profile {
                let entry = page.write_entry_bytes(Type::UNDEFINED, profile)?;
                page.extend_from(&[(Tag::IccProfile, entry)].into_iter().collect());
            }
        }
        for (tag, len) in [(Tag::ImageWidth, columns), (Tag::ImageLength, rows), (Tag::RowsPerStrip, rows)] {
            page.write_tag(tag, len)?;
        }
        page.write_tag(Tag::StripOffsets, K::convert_offset(start + index * page_bytes)?)?;
        page.write_tag(Tag::StripByteCounts, K::convert_offset(page_bytes)?)?;
        let shorts = [
            (Tag::SamplesPerPixel, vec![samples as u16]),
            (Tag::BitsPerSample, vec![8 * kind.size() as u16; samples]),
            (Tag::SampleFormat, vec![format; samples]),
            (Tag::ExtraSamples, extras.clone()),
            (Tag::Compression, vec![1]),
            (Tag::PhotometricInterpretation, vec![if style.is_rgb() { 2 } else { u16::from(!style.is_inverted) }]),
            (Tag::Orientation, Vec::from_iter(style.orientation)),
            (Tag::ResolutionUnit, vec![1 + unit.unwrap_or(0) as u16]),
        ];
        shorts
            .iter()
            .filter(|own| !own.1.is_empty())
            .try_for_each(|(tag, numbers)| page.write_tag(*tag, &numbers[..]))?;
        for (tag, size) in [Tag::YResolution, Tag::XResolution].into_iter().zip(style.pixel.unwrap_or([1.0; 2])) {
            // With a power of ten for the pixels, a decimal size is exact.
            let pixels = 10f64.powf((9.0 - size.log10().ceil()).clamp(0.0, 9.0));
            page.write_tag(tag, Rational { n: pixels as u32, d: ((pixels * size).round() as u32).max(1) })?;
        }
        page.finish()?;
    }
    Ok(start)
}
