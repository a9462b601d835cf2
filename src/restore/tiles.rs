//! Cutting a picture into overlapping windows of one size, so that memory does not grow with it and its tiles stay in the cache.

use std::ops::Range;

use super::layout::{Extent, Layout, volume};

/// How far a window reaches past what is kept of it, beyond the width of the PSF.
const MARGIN: usize = 4;
/// A window is cut while it has more than so many values, unless it would then be less than so many margins wide. The first
/// rule is for speed. The second, which wastes much on margins, is for memory.
const CUTS: [Cut; 2] = [Cut { values: 150_000, margins: 8 }, Cut { values: 8_000_000, margins: 4 }];

struct Cut {
    values: usize,
    margins: usize,
}

/// One window along one axis.
#[derive(Clone)]
pub(super) struct Span {
    pub start: usize,
    /// The part of the picture that is kept of it.
    pub kept: Range<usize>,
}

pub(super) struct Tiling {
    /// The size of every window.
    pub window: Extent,
    frames: usize,
    spans: [Vec<Span>; 3],
}

pub(super) struct Tile {
    pub frame: usize,
    pub spans: [Span; 3],
}

impl Tiling {
    /// One window for each frame.
    pub fn whole(layout: Layout) -> Self {
        Self {
            window: layout.space,
            frames: layout.frames,
            spans: layout.space.map(|len| vec![Span { start: 0, kept: 0..len }]),
        }
    }

    /// For a PSF of this `extent`.
    pub fn new(layout: Layout, extent: Extent) -> Self {
        let (mut this, margins, mut counts) = (Self::whole(layout), extent.map(|width| width + MARGIN), [1; 3]);
        let width = |axis: usize, count: usize| (layout.space[axis] + 2 * margins[axis] * (count - 1)).div_ceil(count);
        for cut in CUTS {
            while layout.channels * volume(this.window) > cut.values {
                let can_cut = |&axis: &usize| width(axis, counts[axis] + 1) >= cut.margins * margins[axis];
                let Some(axis) = (0..3).rev().filter(can_cut).max_by_key(|&a| this.window[a] / margins[a]) else {
                    break;
                };
                counts[axis] += 1;
                this.window[axis] = width(axis, counts[axis]);
            }
        }
        for (axis, count) in counts.into_iter().enumerate().filter(|(_, count)| *count > 1) {
            let (len, width) = (layout.space[axis], this.window[axis]);
            let start = |index: usize| (len - width) * index / (count - 1);
            // Two windows meet in the middle of their overlap.
            let border = |index: usize| match index {
                0 => 0,
                _ if index == count => len,
                _ => (start(index - 1) + width + start(index)) / 2,
            };
            this.spans[axis] = (0..count).map(|k| Span { start: start(k), kept: border(k)..border(k + 1) }).collect();
        }
        this
    }

    /// At most so `many` tiles from all over the picture.
    pub fn sample(&self, many: usize) -> impl Iterator<Item = Tile> {
        let many = many.min(self.count());
        (0..many).map(move |index| self.tile((2 * index + 1) * self.count() / (2 * many)))
    }

    pub fn count(&self) -> usize {
        self.frames * self.spans.iter().map(Vec::len).product::<usize>()
    }

    pub fn tile(&self, mut index: usize) -> Tile {
        let [across, down, deep] = [2, 1, 0].map(|axis| {
            let spans = &self.spans[axis];
            let span = spans[index % spans.len()].clone();
            index /= spans.len();
            span
        });
        Tile { frame: index, spans: [deep, down, across] }
    }
}

/// A box of values in each channel of an array.
#[derive(Clone, Copy)]
pub(super) struct Block {
    /// The array's sizes, and the box's first point in it.
    pub within: Extent,
    pub origin: Extent,
}

impl Block {
    /// The places of each row of a box of this `size`, in the first so many `channels`.
    pub fn rows(self, size: Extent, channels: usize) -> impl Iterator<Item = Range<usize>> {
        let (Self { within, origin }, [planes, rows, width]) = (self, size);
        (0..channels * planes * rows).map(move |row| {
            let plane = row / rows / planes * within[0] + origin[0] + row / rows % planes;
            let start = (plane * within[1] + origin[1] + row % rows) * within[2] + origin[2];
            start..start + width
        })
    }
}
