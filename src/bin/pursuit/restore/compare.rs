//! `--compare`: the input and the image, side by side.

use pursuit::io::{Finished, Kind, Order, Output, Style, View};

use crate::failure::Failure;

/// The white columns between the two.
const GAP: usize = 8;
/// The height of the graph of a signal, and its largest width.
const GRAPH: [usize; 2] = [256, 1024];

/// One of the two, with any channels last.
pub struct Side<'a> {
    pub values: &'a [f32],
    pub shape: &'a [usize],
}

/// Rows of pixels from 0 to 1, with so many channels.
struct Panel {
    pixels: Vec<f32>,
    width: usize,
}

impl Side<'_> {
    /// The rows and the columns of its middle plane, and that plane.
    fn plane(&self, channels: usize) -> ([usize; 2], &[f32]) {
        let mut sizes = self.shape[..self.shape.len() - usize::from(channels > 1)].iter().rev().filter(|&&len| len > 1);
        let [columns, rows] = [(); 2].map(|()| sizes.next().copied().unwrap_or(1));
        let len = rows * columns * channels;
        ([rows, columns], &self.values[self.values.len() / len / 2 * len..][..len])
    }

    fn range(&self, channels: usize) -> [f32; 2] {
        self.plane(channels)
            .1
            .iter()
            .fold([0.0, f32::MIN_POSITIVE], |[low, high], &value| [low.min(value), high.max(value)])
    }

    /// In three colours, with `low` black and `high` white. A signal is drawn as a graph.
    fn panel(&self, channels: usize, [low, high]: [f32; 2]) -> Panel {
        let ([rows, columns], plane) = self.plane(channels);
        let level = |value: f32| (value - low) / (high - low);
        if rows > 1 {
            let colours =
                plane.chunks(channels).flat_map(|pixel| [0, 1, 2].map(|colour| level(pixel[colour % channels])));
            return Panel { pixels: colours.collect(), width: columns };
        }
        let (height, width) = (GRAPH[0], GRAPH[1].min(columns));
        let mut pixels = vec![1.0; 3 * height * width];
        for (index, pair) in
            plane.windows(channels + 1).enumerate().filter(|(_, pair)| !(pair[0] + pair[channels]).is_nan())
        {
            let [from, to] = [pair[0], pair[channels]]
                .map(|value| (((1.0 - level(value)) * height as f32) as usize).min(height - 1));
            let column = index / channels * width / columns;
            (from.min(to)..=from.max(to)).for_each(|row| pixels[3 * (row * width + column)..][..3].fill(0.0));
        }
        Panel { pixels, width }
    }
}

/// Draws the middle planes of the two `sides`. They share a scale if they `are_alike`, which a sinogram and its image are not.
pub fn draw(output: &Output, sides: [Side; 2], channels: usize, are_alike: bool) -> Result<Finished, Failure> {
    let ranges = sides.each_ref().map(|side| side.range(channels));
    let panels = [0, 1].map(|side| sides[side].panel(channels, ranges[if are_alike { 1 } else { side }]));
    let width = panels[0].width + GAP + panels[1].width;
    let height = panels.iter().map(|panel| panel.pixels.len() / (3 * panel.width)).max().unwrap_or(1);
    let mut canvas = vec![255; 3 * height * width];
    for (panel, left) in panels.iter().zip([0, panels[0].width + GAP]) {
        for (row, own) in canvas.chunks_mut(3 * width).zip(panel.pixels.chunks(3 * panel.width)) {
            row[3 * left..].iter_mut().zip(own).for_each(|(out, level)| *out = (255.0 * level).round() as u8);
        }
    }
    let (shape, colours) = ([height, width, 3], if channels > 1 { 3 } else { 1 });
    let canvas = Vec::from_iter(canvas.into_iter().step_by(3 / colours));
    Ok(output.write_picture(View::grey(&canvas, &shape[..2 + colours / 3], Order::C), &Style::of(Kind::U8, colours))?)
}
