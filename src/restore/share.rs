//! One process's share of a picture: whole frames, or else a slab of each with its halos.

use std::ops::Range;

use super::builder::Restore;
use super::layout::{Extent, Layout, volume};
use super::pipeline::check;
use super::plan::Optics;
use super::psf::index_along;
use super::tiles::{Block, Span, Tiling};
use crate::Error;
use crate::numeric::reduce::Space;

/// The data at hand, with their channels apart, and where they stand among all processes'.
#[derive(Clone, Copy)]
pub(super) struct Held<'a> {
    pub values: &'a [f32],
    pub share: &'a Share,
    pub space: Space<'a>,
}

/// What one process reads of the data, and writes of the image.
#[derive(Clone)]
pub struct Share {
    /// Those of the whole.
    pub(super) data: Layout,
    image: Layout,
    frames: Range<usize>,
    /// The size of what is read of each frame, and where it lies.
    window: Extent,
    spans: [Span; 3],
}

impl Restore<'_> {
    /// The share of one of so many `processes`, unless there is too little to go round. The data are not looked at.
    #[doc(hidden)]
    pub fn share(&self, process: usize, processes: usize) -> Result<Option<Share>, Error> {
        let data = Layout::of(self, &mut Vec::new())?;
        let optics = Optics::of(self, data, check(self, data)?)?;
        let image = Layout { space: optics.image_size(data.space), ..data };
        if data.frames >= processes {
            let frames = data.frames * process / processes..data.frames * (process + 1) / processes;
            return Ok(Some(Share { image, frames, ..Share::whole(data) }));
        }
        let slabs = Tiling::slabs(data, optics.extent(), processes).filter(|_| !self.is_solved_whole());
        Ok(slabs.map(|slabs| Share {
            data,
            image,
            frames: 0..data.frames,
            window: slabs.window,
            spans: slabs.tile(process).spans,
        }))
    }
}

impl Share {
    /// That of a process that works alone.
    pub(super) fn whole(data: Layout) -> Self {
        Self { data, image: data, frames: 0..data.frames, window: data.space, spans: Tiling::whole(data).tile(0).spans }
    }

    /// The runs of the data that it reads, in C order.
    pub fn reads(&self) -> Vec<Range<usize>> {
        runs(self.data, self.frames.clone(), self.spans.each_ref().map(|span| span.start), self.window)
    }

    /// The runs of the image that it writes.
    pub fn writes(&self) -> Vec<Range<usize>> {
        runs(self.image, self.frames.clone(), self.spans.each_ref().map(|span| span.kept.start), self.kept())
    }

    /// That of what it reads.
    pub(super) fn layout(&self) -> Layout {
        Layout { frames: self.frames.len(), space: self.window, ..self.data }
    }

    /// For a `place` in the whole data with their channels apart: that in what this process has read, if it is the one that
    /// keeps it. Samples that are chosen from the whole are then the same for any number of processes.
    pub(super) fn local(&self, place: usize) -> Option<usize> {
        let (points, channels) = (volume(self.data.space), self.data.channels);
        let is_own = self.frames.contains(&(place / points / channels));
        let first = is_own.then(|| place / points - self.frames.start * channels)?;
        (0..3).try_fold(first, |local, axis| {
            let (index, span) = (index_along(place % points, self.data.space, axis), &self.spans[axis]);
            span.kept.contains(&index).then(|| local * self.window[axis] + index - span.start)
        })
    }

    /// The rows that it keeps, in what it has read with the channels apart.
    pub(super) fn kept_rows(&self) -> impl Iterator<Item = Range<usize>> {
        let size = self.spans.each_ref().map(|span| span.kept.len());
        Block { within: self.window, origin: self.inset() }.rows(size, self.frames.len() * self.data.channels)
    }

    /// Takes the halos off an `image` of this `layout`.
    pub(super) fn crop(&self, image: &mut Vec<f32>, layout: Layout) {
        let mut len = 0;
        for run in runs(layout, 0..layout.frames, self.inset(), self.kept()) {
            image.copy_within(run.clone(), len);
            len += run.len();
        }
        image.truncate(len);
    }

    /// The halo before what is kept.
    fn inset(&self) -> Extent {
        self.spans.each_ref().map(|span| span.kept.start - span.start)
    }

    /// The size of what is kept of the image. That of a sinogram is whole.
    fn kept(&self) -> Extent {
        if self.window == self.data.space {
            self.image.space
        } else {
            self.spans.each_ref().map(|span| span.kept.len())
        }
    }
}

/// A box of this `size` in some `frames` of an array with its channels last, in runs that are as long as they can be.
fn runs(layout: Layout, frames: Range<usize>, origin: Extent, size: Extent) -> Vec<Range<usize>> {
    let (mut runs, first) = (Vec::<Range<usize>>::new(), frames.start * volume(layout.space));
    for row in (Block { within: layout.space, origin }).rows(size, frames.len()) {
        let [start, end] = [row.start, row.end].map(|pixel| (first + pixel) * layout.channels);
        match runs.last_mut() {
            Some(last) if last.end == start => last.end = end,
            _ => runs.push(start..end),
        }
    }
    runs
}
