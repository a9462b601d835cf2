//! Reading and writing PNG.

use std::io::{Cursor, Write};

use png::{BitDepth, ColorType, PixelDimensions, Transformations, Unit};

use super::{Picture, Style};
use crate::io::array::View;
use crate::io::error::{Result, bail, cause, sizes};
use crate::io::kind::Kind;
use crate::io::source::Source;
use crate::io::stored::Stored;

/// A palette becomes its colours, and fewer than 8 bits are scaled to 8.
pub(in crate::io) fn read(source: &Source) -> Result<Picture> {
    let damaged = |error: png::DecodingError| cause!("not a valid PNG: {error}");
    let mut decoder = png::Decoder::new(Cursor::new(source.bytes(0, source.len())?));
    decoder.set_transformations(Transformations::EXPAND);
    let mut reader = decoder.read_info().map_err(damaged)?;
    let (size, (colour, depth)) = (reader.output_buffer_size().unwrap_or(usize::MAX), reader.output_color_type());
    source.allow_unpacked(size as u64)?;
    let kind = if depth == BitDepth::Sixteen { Kind::U16 } else { Kind::U8 };
    let values = Stored::new(kind, true)
        .read(size / kind.size(), &mut |out| reader.next_frame(out).map(drop).map_err(damaged))?;

    let (info, mut style) = (reader.info(), Style::of(kind, colour.samples()));
    (style.has_alpha, style.profile) = (style.channels % 2 == 0, info.icc_profile.as_deref().map(<[u8]>::to_vec));
    if let Some(PixelDimensions { xppu: across @ 1.., yppu: down @ 1.., unit }) = info.pixel_dims {
        style.pixel = Some([down, across].map(|in_a_metre| 100.0 / f64::from(in_a_metre)));
        style.unit = if unit == Unit::Meter { "cm" } else { "" }.into();
    }
    let mut picture = Picture::new(values, &[], [info.height as usize, info.width as usize], style);
    if let Some(animation) = info.animation_control.filter(|animation| animation.num_frames > 1) {
        picture.remark(format!("it is an animation of {} frames, and only the first is read", animation.num_frames));
    }
    picture.oriented(info.exif_metadata.as_deref())
}

/// The rows and the columns of a picture of this `shape` and `style`, if a PNG can hold it.
pub(in crate::io) fn check_shape(shape: &[usize], style: &Style) -> Result<[u32; 2]> {
    let (pixels, colours) =
        (&shape[..shape.len() - usize::from(style.channels > 1)], style.channels - usize::from(style.has_alpha));
    match *pixels {
        _ if colours != 1 && colours != 3 => {
            bail!("a PNG is grey or has three colours, and this has {colours} channels: use .tif")
        }
        [ref planes @ .., rows @ 1..0x8000_0000, columns @ 1..0x8000_0000] if planes.iter().all(|&len| len == 1) => {
            Ok([rows as u32, columns as u32])
        }
        _ => bail!("a PNG holds one plane, and this is {}: use .tif or .npy", sizes(shape)),
    }
}

/// Writes a `view` in C order. What is below 0 is black, and what is above the style's white is white.
pub(in crate::io) fn write(out: &mut dyn Write, view: View<'_>, style: &Style) -> Result<()> {
    let ([height, width], top) = (check_shape(view.shape, style)?, if style.is_deep { 65535.0 } else { 255.0 });
    let values: Vec<f32> = view.to_kind(Kind::F32)?.into_vec(Kind::F32)?;
    let largest = || values.iter().copied().filter(|value| value.is_finite()).fold(0.0, f32::max);
    let factor = top / style.white.map_or_else(largest, |white| white as f32);
    let levels = values.iter().map(|value| factor * value + 0.5);
    let bytes: Vec<u8> = match style.is_deep {
        true => levels.flat_map(|level| (level as u16).to_be_bytes()).collect(),
        false => levels.map(|level| level as u8).collect(),
    };

    let mut info = png::Info::with_size(width, height);
    info.color_type =
        [ColorType::Grayscale, ColorType::GrayscaleAlpha, ColorType::Rgb, ColorType::Rgba][style.channels - 1];
    info.bit_depth = if style.is_deep { BitDepth::Sixteen } else { BitDepth::Eight };
    info.icc_profile = style.profile.as_deref().map(Into::into);
    info.pixel_dims = style.pixel.zip(style.metres()).map(|(pixel, metres)| {
        let [yppu, xppu] = pixel.map(|size| (1.0 / (size * metres)).round() as u32);
        PixelDimensions { xppu, yppu, unit: Unit::Meter }
    });
    let written = png::Encoder::with_info(out, info).and_then(|mut encoder| {
        encoder.set_compression(png::Compression::Fast);
        let mut writer = encoder.write_header()?;
        writer.write_image_data(&bytes)?;
        writer.finish()
    });
    written.map_err(|error| cause!("{error}"))
}
