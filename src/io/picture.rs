//! Grey PNG pictures.

use std::io::{Cursor, Write};

use png::{BitDepth, ColorType, Transformations};
use pursuit_operators::memory;

use super::array::{Array, View};
use super::error::{Result, bail, cause};
use super::kind::Kind;
use super::layout::{self, Order};
use super::source::Source;
use super::stored::Stored;

/// Reads grey levels as they are stored, and colour as its luma. Transparency is ignored.
pub(super) fn read(source: &Source) -> Result<Array> {
    let damaged = |error: png::DecodingError| cause!("not a valid PNG: {error}");
    let mut decoder = png::Decoder::new(Cursor::new(source.bytes(0, source.len())?));
    decoder.set_transformations(Transformations::EXPAND);
    let mut reader = decoder.read_info().map_err(damaged)?;
    let size = reader.output_buffer_size().unwrap_or(usize::MAX);
    source.allow_unpacked(size as u64)?;
    let mut pixels = memory::zeroed(size, "the picture")?;
    let frame = reader.next_frame(&mut pixels).map_err(damaged)?;
    let kind = if frame.bit_depth == BitDepth::Sixteen { Kind::U16 } else { Kind::U8 };
    let (channels, width) = (frame.color_type.samples(), kind.size());
    let weights: &[u32] = if channels < 3 { &[1000] } else { &[299, 587, 114] };
    let shape = vec![frame.height as usize, frame.width as usize];
    let values = Stored::new(kind, false).read(layout::count(&shape)?, &mut |out| {
        for (out, pixel) in out.chunks_exact_mut(width).zip(pixels.chunks_exact(channels * width)) {
            let levels = pixel.chunks(width).map(|level| level.iter().fold(0, |sum, &byte| sum << 8 | u32::from(byte)));
            let luma = (levels.zip(weights).map(|(level, weight)| level * weight).sum::<u32>() + 500) / 1000;
            out.copy_from_slice(&luma.to_le_bytes()[..width]);
        }
        Ok(())
    })?;
    Ok(values.shaped(shape, Order::C))
}

/// Draws magnitudes, with the largest as white. The first axis runs down and the second across; the rest are tiled.
pub(super) fn write(out: &mut dyn Write, view: View<'_>) -> Result<()> {
    if view.bytes.is_empty() {
        bail!("the array is empty, so there is nothing to draw");
    }
    let (rows, columns) = match layout::squeezed(view.shape)[..] {
        [rows, columns, ..] => (rows, columns),
        _ => (1, view.len()),
    };
    let tiles = view.len() / (rows * columns);
    let across = (((tiles * rows) as f64 / columns as f64).sqrt().ceil() as usize).clamp(1, tiles);
    let (height, width) = (tiles.div_ceil(across) * rows, across * columns);
    if height.max(width) > i32::MAX as usize {
        bail!("a picture of {height} × {width} is beyond what PNG holds");
    }
    let magnitudes = (0..view.len()).map(|at| view.get(at).norm()).filter(|magnitude| magnitude.is_finite());
    let white = if view.kind == Kind::U8 { 255.0 } else { magnitudes.fold(0.0, f64::max) };
    let mut pixels: Vec<u8> = memory::zeroed(height * width, "the picture")?;
    view.in_order(Order::Fortran, |view| {
        for at in 0..view.len() {
            let (row, column, tile) = (at % rows, at / rows % columns, at / (rows * columns));
            let pixel = (tile / across * rows + row) * width + tile % across * columns + column;
            pixels[pixel] = (view.get(at).norm() / white * 255.0).round() as u8;
        }
        Ok(())
    })?;
    let mut encoder = png::Encoder::new(out, width as u32, height as u32);
    encoder.set_color(ColorType::Grayscale);
    encoder.set_compression(png::Compression::Fast);
    let written = encoder.write_header().and_then(|mut writer| {
        writer.write_image_data(&pixels)?;
        writer.finish()
    });
    written.map_err(|error| cause!("{error}"))
}
