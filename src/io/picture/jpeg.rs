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
    let mut decoder = JpegDecoder::new_with_options(ZCursor::new(source.bytes(0, source.len())?), options);
    decoder.decode_headers().map_err(damaged)?;
    let info = decoder.info().ok_or_else(|| cause!("not a valid JPEG: it has no frame"))?;
    let (space, channels) = if info.components == 1 { (ColorSpace::Luma, 1) } else { (ColorSpace::RGB, 3) };
    decoder.set_options(options.jpeg_set_out_colorspace(space));
    let sizes = [info.height, info.width].map(usize::from);
    source.allow_unpacked((sizes[0] * sizes[1] * channels) as u64)?;
    let mut values = Values::zeroed(Kind::U8, sizes[0] * sizes[1] * channels)?;
    decoder.decode_into(values.bytes_mut()).map_err(damaged)?;
    let profile = decoder.icc_profile().filter(|_| usize::from(info.components) == channels);
    let style = Style { profile, ..Style::of(Kind::U8, channels) };
    Picture::new(values, &[], sizes, style).oriented(decoder.exif().map(Vec::as_slice))
}
