//! Reading TIFF and BigTIFF. Values are as they are stored, and the pages that are like the first are planes.

use std::io::{Cursor, Read, Seek};

use tiff::decoder::ifd::Value;
use tiff::decoder::{Decoder, Limits};
use tiff::tags::Tag;
use tiff::{ColorType, TiffError};

use super::imagej::{self, Hyperstack};
use super::{Picture, Style, exif};
use crate::io::array::Values;
use crate::io::error::{Cause, Result, bail, cause};
use crate::io::kind::Kind;
use crate::io::layout::{self, Order};
use crate::io::source::Source;
use crate::io::stored::Stored;

/// The values of the tag PhotometricInterpretation that are read as if they were 1, which is grey from black.
const WHITE_IS_ZERO: u16 = 0;
const PALETTE: u16 = 3;

trait Input: Read + Seek {}

impl<R: Read + Seek> Input for R {}

type Reader<'b> = Decoder<Box<dyn Input + 'b>>;

impl From<TiffError> for Cause {
    fn from(error: TiffError) -> Self {
        match error {
            TiffError::IoError(error) => error.into(),
            TiffError::UnsupportedError(error) => cause!("this kind of TIFF is not read: {error}"),
            error => cause!("not a valid TIFF: {error}"),
        }
    }
}

/// What must agree for pages to be planes of one stack.
#[derive(Clone, Copy, PartialEq)]
struct Page {
    rows: usize,
    columns: usize,
    samples: usize,
    bits: usize,
    /// The tags SampleFormat, PhotometricInterpretation and PlanarConfiguration.
    format: u16,
    photometric: u16,
    planar: u16,
}

/// The first number that `tag` has on this page.
fn number(reader: &mut Reader, tag: Tag) -> Result<Option<u16>> {
    Ok(reader.find_tag_unsigned_vec::<u16>(tag)?.and_then(|numbers| numbers.first().copied()))
}

impl Page {
    fn of(reader: &mut Reader) -> Result<Self> {
        let (columns, rows) = reader.dimensions()?;
        let mut or_one = |tag| number(reader, tag).map(|number| number.unwrap_or(1));
        Ok(Self {
            rows: rows as usize,
            columns: columns as usize,
            samples: or_one(Tag::SamplesPerPixel)?.into(),
            bits: or_one(Tag::BitsPerSample)?.into(),
            format: or_one(Tag::SampleFormat)?,
            photometric: or_one(Tag::PhotometricInterpretation)?,
            planar: or_one(Tag::PlanarConfiguration)?,
        })
    }

    /// How a sample lies in the file, or in what the decoder returns.
    fn stored(self, big_endian: bool) -> Result<Stored> {
        let stored = match (self.format, self.bits) {
            (1, 1 | 2 | 4) => Some(Stored::new(if self.bits == 1 { Kind::Bool } else { Kind::U8 }, big_endian)),
            (1 | 2, 8 | 16 | 32 | 64) => {
                Kind::integer(self.format == 2, self.bits / 8).map(|kind| Stored::new(kind, big_endian))
            }
            (3, 16 | 32 | 64) => Stored::float(false, self.bits / 8, big_endian),
            _ => None,
        };
        stored.ok_or_else(|| {
            cause!("its samples have {} bits of SampleFormat {}, which are not read", self.bits, self.format)
        })
    }

    /// Decodes the reader's page, with a byte for each sample of fewer bits.
    fn decode(self, reader: &mut Reader, out: &mut [u8]) -> Result<()> {
        let (line, expected) =
            (self.columns * if self.planar == 2 { 1 } else { self.samples }, reader.image_buffer_layout()?);
        let line_bytes = (line * self.bits).div_ceil(8);
        if expected.complete_len != out.len() / self.bits.div_ceil(8) / line * line_bytes {
            bail!("this kind of TIFF is not read: it has samples beside its colours that are not alpha");
        } else if self.bits >= 8 {
            return Ok(reader.read_image_bytes(out)?);
        }
        let mut packed = vec![0; expected.complete_len];
        reader.read_image_bytes(&mut packed)?;
        for (out, packed) in out.chunks_mut(line).zip(packed.chunks(line_bytes)) {
            for (out, bit) in out.iter_mut().zip((0..).step_by(self.bits)) {
                *out = packed[bit / 8] << (bit % 8) >> (8 - self.bits);
            }
        }
        Ok(())
    }
}

/// For an `input` of `len` bytes.
fn open<'b>(input: impl Input + 'b, len: usize) -> Result<Reader<'b>> {
    let mut limits = Limits::default();
    // The whole is checked against the file's size. A tag or a strip can be no larger than the file.
    (limits.ifd_value_size, limits.intermediate_buffer_size) = (len, len);
    Ok(Decoder::new(Box::new(input) as Box<dyn Input>)?.with_limits(limits))
}

/// Uncompressed grey pages whose data follow one another, as an array in C order.
pub(in crate::io) struct PlainStack {
    pub shape: Vec<usize>,
    /// Where the data begin.
    pub offset: u64,
    pub stored: Stored,
    pub style: Style,
}

/// Reads the tags alone. `None` unless the file is such a stack, of which [`read`] would have nothing to remark.
pub(in crate::io) fn locate(source: &Source) -> Result<Option<PlainStack>> {
    let mut reader = open(source.stream(0, u64::MAX), usize::try_from(source.len()).unwrap_or(usize::MAX))?;
    let (first, description) = (Page::of(&mut reader)?, description(&mut reader));
    if (first.samples, first.photometric) != (1, 1) || first.bits < 8 || description.contains("<OME") {
        return Ok(None);
    }
    let (style, stored) = (style(&mut reader, first, &description)?, first.stored(source.bytes(0, 1)? == b"M")?);
    let page_bytes = (layout::count(&[first.rows, first.columns])? * stored.size) as u64;
    let (offset, mut pages) = (reader.get_tag_u64_vec(Tag::StripOffsets)?.first().copied().unwrap_or(0), 0);
    loop {
        source.require(offset, (pages + 1) * page_bytes)?;
        let mut or_one = |tag| number(&mut reader, tag).map(|number| number.unwrap_or(1));
        let is_plain = or_one(Tag::Compression)? == 1 && or_one(Tag::Predictor)? == 1;
        let strips =
            reader.get_tag_u64_vec(Tag::StripOffsets)?.into_iter().zip(reader.get_tag_u64_vec(Tag::StripByteCounts)?);
        let follow = |end: u64, (start, len): (u64, u64)| start.checked_add(len).filter(|_| start == end);
        let end = strips.into_iter().try_fold(offset + pages * page_bytes, follow);
        pages += 1;
        if !is_plain || Page::of(&mut reader)? != first || end != Some(offset + pages * page_bytes) {
            return Ok(None);
        } else if !reader.more_images() {
            break;
        }
        reader.next_image()?;
    }
    let planes = match &style.hyperstack {
        None => [1, pages as usize],
        Some(own) if own.channels == 1 && (pages == 1 || own.images() == pages as usize) => [own.frames, own.slices],
        Some(_) => return Ok(None),
    };
    let shape = Vec::from_iter(planes.into_iter().filter(|&len| len > 1).chain([first.rows, first.columns]));
    source.require(offset, (layout::count(&shape)? * stored.size) as u64)?;
    Ok(Some(PlainStack { shape, offset, stored, style }))
}

pub(in crate::io) fn read(source: &Source) -> Result<Picture> {
    let mut bytes = source.bytes(0, source.len())?;
    let mut reader = open(Cursor::new(&bytes), bytes.len())?;
    let (first, description) = (Page::of(&mut reader)?, description(&mut reader));
    let (mut style, mut pages, mut patches) = (style(&mut reader, first, &description)?, Vec::new(), Vec::new());
    let mut palette = reader.find_tag_unsigned_vec::<u16>(Tag::ColorMap)?.filter(|_| first.photometric == PALETTE);
    // ImageJ's palette only tints the levels that were measured.
    palette.take_if(|_| style.hyperstack.is_some());
    loop {
        pages.push(Page::of(&mut reader)?);
        let directory = reader.ifd_pointer().filter(|_| [WHITE_IS_ZERO, PALETTE].contains(&first.photometric));
        let tag = Tag::PhotometricInterpretation.to_u16().into();
        patches.extend(directory.and_then(|directory| exif::place_of_short(&bytes, directory.0 as usize, tag)));
        if !reader.more_images() {
            break;
        }
        reader.next_image()?;
    }
    drop(reader);
    // The decoder would invert the one kind and refuse the other.
    patches.into_iter().for_each(|place| bytes[place] = 1);

    let (mut reader, mut count) =
        (open(Cursor::new(&bytes), bytes.len())?, pages.iter().filter(|&&page| page == first).count());
    let colour = reader.colortype()?;
    if matches!(colour, ColorType::CMYK(_) | ColorType::CMYKA(_) | ColorType::Lab(_)) {
        bail!("its colours are CMYK or Lab, which are not read: convert it to RGB");
    }
    // Past 4 GB, ImageJ describes the first page alone, and the others follow its data.
    let is_plain = number(&mut reader, Tag::Compression)?.unwrap_or(1) == 1 && first.bits >= 8;
    let following =
        style.hyperstack.as_ref().map(Hyperstack::images).filter(|&images| images > 1 && pages.len() == 1 && is_plain);
    count = following.unwrap_or(count);
    let len = layout::count(&[count, first.rows, first.columns, first.samples])?;
    let stored = first.stored(if following.is_some() { bytes[0] == b'M' } else { cfg!(target_endian = "big") })?;
    source.allow_unpacked((len as u64).saturating_mul(stored.size as u64))?;
    let mut values = stored.read(len, &mut |out| {
        if following.is_some() {
            return source
                .read_at(reader.get_tag_u64_vec(Tag::StripOffsets)?.first().copied().unwrap_or(u64::MAX), out);
        }
        let places = pages.iter().enumerate().filter(|(_, page)| **page == first);
        for ((index, _), out) in places.zip(out.chunks_mut(out.len() / count)) {
            reader.seek_to_image(index)?;
            first.decode(&mut reader, out)?;
        }
        Ok(())
    })?;

    let remarks = [
        (count < pages.len()).then(|| {
            format!("{} of its pages differ from the first in size or type, and are left out", pages.len() - count)
        }),
        style
            .hyperstack
            .take_if(|own| own.images() != count)
            .map(|own| format!("ImageJ counts {} pages, and it has {count}", own.images())),
        (description.contains("<OME") && count > 1)
            .then(|| "its pages are taken as planes, whatever their OME channel and time".into()),
    ];
    style.hyperstack.take_if(|own| own.channels > 1 && first.samples > 1);
    let (channels, frames) = style.hyperstack.as_ref().map_or((1, 1), |own| (own.channels, own.frames));
    style.channels = first.samples * channels;
    if first.planar == 2 || channels > 1 {
        values = interleaved(&values, style.channels, first.rows * first.columns)?;
    }
    if colour == ColorType::YCbCr(8) {
        values.bytes_mut().as_chunks_mut().0.iter_mut().for_each(|pixel| *pixel = rgb(*pixel));
    } else if let Some(palette) = palette.filter(|_| first.bits <= 8) {
        (values, style.channels, style.white) = (painted(values.bytes(), &palette)?, 3, Some(255.0));
    }
    let mut picture = Picture::new(values, &[frames, count / channels / frames], [first.rows, first.columns], style);
    remarks.into_iter().flatten().for_each(|remark| picture.remark(remark));
    Ok(picture)
}

/// Empty if there is none that is text.
fn description(reader: &mut Reader) -> String {
    reader.get_tag_ascii_string(Tag::ImageDescription).unwrap_or_default()
}

fn style(reader: &mut Reader, page: Page, description: &str) -> Result<Style> {
    let mut style = Style::of(page.stored(false)?.kind, page.samples);
    let size = |tag| match reader.find_tag(tag) {
        Ok(Some(Value::Rational(pixels, units))) => {
            Some(f64::from(units) / f64::from(pixels)).filter(|size| size.is_normal())
        }
        _ => None,
    };
    let [down, across] = [Tag::YResolution, Tag::XResolution].map(size);
    style.pixel = down.zip(across).map(Into::into);
    let unit = match number(reader, Tag::ResolutionUnit)? {
        Some(1) => "",
        Some(3) => "cm",
        _ => "inch",
    };
    style.unit = imagej::entry(description, "unit").or(style.pixel.map(|_| unit)).unwrap_or_default().into();
    style.plane_spacing = imagej::entry(description, "spacing").and_then(|text| text.parse::<f64>().ok()).map(f64::abs);
    style.plane_spacing.take_if(|spacing| !spacing.is_normal());
    style.has_alpha = matches!(number(reader, Tag::ExtraSamples)?, Some(1 | 2)) && matches!(page.samples, 2 | 4);
    style.white = if page.bits < 8 { Some(f64::from((1 << page.bits) - 1)) } else { style.white };
    (style.is_inverted, style.orientation) = (page.photometric == WHITE_IS_ZERO, number(reader, Tag::Orientation)?);
    (style.profile, style.hyperstack) = (reader.get_tag_u8_vec(Tag::IccProfile).ok(), Hyperstack::parse(description));
    Ok(style)
}

/// From `channels` planes of so many `pixels`, one after another, to pixels of so many channels.
fn interleaved(planes: &Values, channels: usize, pixels: usize) -> Result<Values> {
    let (mut values, bytes) = (Values::zeroed(planes.kind, planes.len())?, channels * pixels * planes.kind.size());
    for (to, from) in values.bytes_mut().chunks_mut(bytes).zip(planes.bytes().chunks(bytes)) {
        layout::switch_order(from, &[channels, pixels], Order::C, to);
    }
    Ok(values)
}

/// The colour of a luma and two chromas, as JPEG defines them.
fn rgb(pixel: [u8; 3]) -> [u8; 3] {
    let (luma, blue, red) = (f32::from(pixel[0]), f32::from(pixel[1]) - 128.0, f32::from(pixel[2]) - 128.0);
    [1.402 * red, -0.344_136 * blue - 0.714_136 * red, 1.772 * blue].map(|chroma| (luma + chroma).round() as u8)
}

/// The colours of `indices`, from a `palette` of all the reds, all the greens and all the blues, in 16 bits.
fn painted(indices: &[u8], palette: &[u16]) -> Result<Values> {
    let (mut values, count) = (Values::zeroed(Kind::U8, 3 * indices.len())?, palette.len() / 3);
    for (pixel, index) in
        values.bytes_mut().as_chunks_mut().0.iter_mut().zip(indices.iter().map(|&index| usize::from(index)))
    {
        if index >= count {
            bail!("not a valid TIFF: its palette has no colour {index}");
        }
        *pixel = [0, 1, 2].map(|channel| (palette[channel * count + index] >> 8) as u8);
    }
    Ok(values)
}
