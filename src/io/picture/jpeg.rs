//! Reading JPEG.

use zune_jpeg::JpegDecoder;
use zune_jpeg::zune_core::bytestream::ZCursor;
use zune_jpeg::zune_core::colorspace::ColorSpace;
use zune_jpeg::zune_core::options::DecoderOptions;

use super::{Picture, Style};
use crate::io::array::Values;
use crate::io::error::{Result, cause};
use crate::io::kind::Kind;
use crate::io::source::Source;

pub(in crate::io) fn read(source: &Source) -> Result<Picture> {
    let damaged = |error: zune_jpeg::errors::DecodeErrors| cause!("not a valid JPEG: {}", error.to_string().trim());
    // Unless it is strict, the decoder paints what is missing from a file grey.
    let options = DecoderOptions::default().set_strict_mode(true).set_max_width(1 << 16).set_max_height(1 << 16);
    let bytes = source.bytes(0, source.len())?;
    let mut decoder = JpegDecoder::new_with_options(ZCursor::new(&bytes), options);
    decoder.decode_headers().map_err(damaged)?;
    let info = decoder.info().ok_or_else(|| cause!("not a valid JPEG: it has no frame"))?;
    let (space, channels) = if info.components == 1 { (ColorSpace::Luma, 1) } else { (ColorSpace::RGB, 3) };
    decoder.set_options(options.jpeg_set_out_colorspace(space));
    let sizes = [info.height, info.width].map(usize::from);
    source.allow_unpacked((sizes[0] * sizes[1] * channels) as u64)?;
    let mut values = Values::zeroed(Kind::U8, sizes[0] * sizes[1] * channels)?;
    decoder.decode_into(values.bytes_mut()).map_err(damaged)?;
    let profile = decoder.icc_profile().filter(|_| usize::from(info.components) == channels);
    let style = Style {
        profile,
        rounding: coarse_step(&bytes).map(|step| step / 12f64.sqrt()),
        ..Style::of(Kind::U8, channels)
    };
    Picture::new(values, &[], sizes, style).oriented(decoder.exif().map(Vec::as_slice))
}

/// The mean step that the first table rounds the lowest frequencies to. Higher ones have larger steps, but little to round.
fn coarse_step(jpeg: &[u8]) -> Option<f64> {
    const QUANTISATION_TABLE: u8 = 0xdb;
    const LOWEST: usize = 21;
    let mut rest = jpeg.get(2..)?;
    while let [0xff, marker, high, low, body @ ..] = rest {
        if *marker == QUANTISATION_TABLE {
            let steps = body.get(1..=LOWEST).filter(|_| body[0] >> 4 == 0)?;
            return Some(steps.iter().map(|&step| f64::from(step.max(1))).sum::<f64>() / LOWEST as f64);
        }
        rest = rest.get(2 + usize::from(u16::from_be_bytes([*high, *low]))..)?;
    }
    None
}
