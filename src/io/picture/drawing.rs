//! Any array as a grey PNG picture or a GIF animation.

use std::io::Write;

use pursuit_operators::memory;

use super::{Style, png};
use crate::io::array::View;
use crate::io::error::{Result, bail, cause};
use crate::io::kind::Kind;
use crate::io::layout::{self, Order};

/// How long a frame of an animation shows, in hundredths of a second.
const DELAY: u16 = 10;

/// Draws magnitudes, with the largest as white, as so many `frames` along the last axis of `view`. The first axis runs down and
/// the second across; the rest are tiled. Returns the pixels, and a frame's height and width.
fn draw(view: View<'_>, frames: usize, longest_side: usize) -> Result<(Vec<u8>, usize, usize)> {
    if view.bytes.is_empty() {
        bail!("the array is empty, so there is nothing to draw");
    }
    let (rows, columns) = match layout::squeezed(view.shape)[..] {
        [rows, columns, ..] => (rows, columns),
        _ => (1, view.len()),
    };
    let tiles = view.len() / (rows * columns * frames);
    let across = (((tiles * rows) as f64 / columns as f64).sqrt().ceil() as usize).clamp(1, tiles);
    let (height, width) = (tiles.div_ceil(across) * rows, across * columns);
    if height.max(width) > longest_side {
        bail!("a picture of {height} × {width} is beyond the {longest_side} pixels a side that the format holds");
    }
    let magnitudes = (0..view.len()).map(|at| view.get(at).norm()).filter(|magnitude| magnitude.is_finite());
    let white = if view.kind == Kind::U8 { 255.0 } else { magnitudes.fold(0.0, f64::max) };
    let mut pixels: Vec<u8> = memory::zeroed(frames * height * width, "the picture")?;
    view.in_order(Order::Fortran, |view| {
        for at in 0..view.len() {
            let (row, column, plane) = (at % rows, at / rows % columns, at / (rows * columns));
            let (tile, frame) = (plane % tiles, plane / tiles);
            let pixel = (frame * height + tile / across * rows + row) * width + tile % across * columns + column;
            pixels[pixel] = (view.get(at).norm() / white * 255.0).round() as u8;
        }
        Ok(())
    })?;
    Ok((pixels, height, width))
}

/// Writes a GIF that plays the last of three or more axes in a loop.
pub(in crate::io) fn animate(out: &mut dyn Write, view: View<'_>) -> Result<()> {
    let frames = if let [before @ .., last] = view.shape
        && layout::squeezed(before).len() > 1
    {
        *last
    } else {
        1
    };
    let (pixels, height, width) = draw(view, frames, u16::MAX.into())?;
    let greys: Vec<u8> = (0..=255).flat_map(|level| [level; 3]).collect();
    let written = gif::Encoder::new(out, width as u16, height as u16, &greys).and_then(|mut encoder| {
        encoder.set_repeat(gif::Repeat::Infinite)?;
        for frame in pixels.chunks(height * width) {
            let frame = gif::Frame::from_indexed_pixels(width as u16, height as u16, frame, None);
            encoder.write_frame(&gif::Frame { delay: DELAY, ..frame })?;
        }
        encoder.into_inner().map(drop)
    });
    written.map_err(|error| cause!("{error}"))
}

pub(in crate::io) fn draw_still(out: &mut dyn Write, view: View<'_>) -> Result<()> {
    let (pixels, height, width) = draw(view, 1, i32::MAX as usize)?;
    png::write(out, View::grey(&pixels, &[height, width], Order::C), &Style::of(Kind::U8, 1))
}
