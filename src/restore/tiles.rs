//! Cutting a picture into overlapping windows of one size, so that memory does not grow with it and its tiles stay in the cache.

use std::ops::Range;

use super::layout::{Extent, Layout, volume};
use super::plan::Optics;
use super::stopband::LEAST_SIDE;
use crate::numeric::reduce::Space;

/// How far a window reaches past what is kept of it, beyond the width of the PSF.
const MARGIN: usize = 4;
/// A window is cut while it has more than so many values, unless it would then be less than so many margins wide. The first
/// rule is for speed. The second, which wastes much on margins, is for memory.
const CUTS: [Cut; 2] = [Cut { values: 150_000, margins: 8 }, Cut { values: 8_000_000, margins: 4 }];

/// Where processes share a picture, the memory of each should fall with their number. So a window's grid is at most the
/// first number over theirs, or else the second, times what it would be on one. A grid of the third size is small enough.
const SHARED_CUT: (f64, f64, f64) = (1.5, 0.375, 1e6);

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

/// That of each of `count` windows on an axis of `len`.
fn width(len: usize, margin: usize, count: usize) -> usize {
    (len + 2 * margin * (count - 1)).div_ceil(count)
}

fn window(layout: Layout, margins: Extent, counts: Extent) -> Extent {
    [0, 1, 2].map(|axis| width(layout.space[axis], margins[axis], counts[axis]))
}

/// Whether a window of this `width` keeps enough, and can still show a wrong PSF.
fn is_wide(width: usize, margin: usize) -> bool {
    width >= (CUTS[1].margins * margin).max(LEAST_SIDE)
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
        let (margins, mut counts) = (extent.map(|width| width + MARGIN), [1; 3]);
        let width = |axis: usize, count: usize| width(layout.space[axis], margins[axis], count);
        for cut in CUTS {
            while layout.channels * volume(window(layout, margins, counts)) > cut.values {
                let can_cut = |&axis: &usize| width(axis, counts[axis] + 1) >= cut.margins * margins[axis];
                let widest = (0..3).rev().filter(can_cut).max_by_key(|&axis| width(axis, counts[axis]) / margins[axis]);
                let Some(axis) = widest else { break };
                counts[axis] += 1;
            }
        }
        Self::cut(layout, margins, counts)
    }

    /// For the part of a `whole` picture that one of so many `processes` has. Of the tilings whose grids are small enough,
    /// it is the one with the least work.
    pub fn of_part(part: Layout, whole: Layout, optics: &Optics, processes: usize) -> Self {
        let values = |window: Extent| (part.channels * volume(optics.grid(window))) as f64;
        let (plain, (factor, least_share, small)) = (Self::new(part, optics.extent()), SHARED_CUT);
        let alone = values(Self::new(whole, optics.extent()).window);
        let most = (alone * (factor / processes as f64).max(least_share)).max(small);
        if values(plain.window) <= most {
            return plain;
        }
        let margins = optics.extent().map(|width| width + MARGIN);
        let [deep, down, across] = [0, 1, 2].map(|axis| {
            let (len, margin, own) = (part.space[axis], margins[axis], plain.spans[axis].len());
            (own.div_ceil(2)..=4 * own).filter(move |&count| count <= own || is_wide(width(len, margin, count), margin))
        });
        let pairs = deep.flat_map(|a| down.clone().map(move |b| [a, b]));
        let costs = |counts: &Extent| {
            let each = values(window(part, margins, *counts));
            (each.max(most) as usize, each as usize * volume(*counts))
        };
        let best = pairs.flat_map(|[a, b]| across.clone().map(move |c| [a, b, c])).min_by_key(costs);
        best.map_or(plain, |counts| Self::cut(part, margins, counts))
    }

    /// One window for each of so many `processes`, with the least overlap, unless those would be too thin. Rows are cut only
    /// if they must be, so that a process has long runs of a file.
    pub fn slabs(layout: Layout, extent: Extent, processes: usize) -> Option<Self> {
        let (margins, divisors) =
            (extent.map(|width| width + MARGIN), |of: usize| (1..=of).filter(move |&k| of.is_multiple_of(k)));
        let all = divisors(processes).flat_map(|c| divisors(processes / c).map(move |b| [processes / c / b, b, c]));
        let is_sound = |counts: &Extent| {
            (0..3).all(|axis| counts[axis] == 1 || is_wide(window(layout, margins, *counts)[axis], margins[axis]))
        };
        let best = all.filter(is_sound).min_by_key(|&counts| (counts[2] > 1, volume(window(layout, margins, counts))));
        best.map(|counts| Self::cut(layout, margins, counts))
    }

    /// Into so many windows along each axis.
    fn cut(layout: Layout, margins: Extent, counts: Extent) -> Self {
        let mut this = Self { window: window(layout, margins, counts), ..Self::whole(layout) };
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

    /// This process's own of at most so `many` tiles from all over the picture.
    pub fn sample(&self, many: usize, space: Space) -> impl Iterator<Item = Tile> {
        let (Range { start, end }, count) = space.stack(self.count());
        let many = many.min(count);
        let indices = (0..many).map(move |index| (2 * index + 1) * count / (2 * many));
        indices.filter(move |index| (start..end).contains(index)).map(move |index| self.tile(index - start))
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
