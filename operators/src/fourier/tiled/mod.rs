//! Subsampled transforms in two passes over a matrix, whatever the number of axes.
//!
//! The first pass fills a tile of 16 columns from x, transforms it in cache and hands it, in
//! transposed blocks, to the tiles of 16 rows that make up the work array. The second transforms
//! each of those in place and reads the samples off it. The adjoint runs backwards, and A*A turns
//! round inside each tile of rows, so it takes three passes. The spectrum is never put in order.
//!
//! Tiles do not depend on each other within a pass, so threads and processes divide them freely
//! and the result has the same bits.

mod buckets;
mod cut;
mod ends;
mod exchange;
mod layout;
mod phases;
mod samples;
mod transposition;

use std::sync::Arc;

pub use buckets::Buckets;
pub use cut::Cut;
use ends::End;
pub use exchange::Exchange;
#[cfg(feature = "mpi")]
pub use exchange::ExchangeParts;
use exchange::Rounds;
pub use layout::{Member, Tiling};
use phases::Phases;
pub use samples::TileSamples;
use transposition::Transposition;

use super::lanes::{self, Float, Fold, LANES, LaneFft, Lanes, Way};
use super::workers::{self, SharedSlice};
use super::{Product, SampledTransform};

/// What is done to a tile, given its number.
type OnTile<'a, R> = &'a (dyn Fn(usize, &mut [Lanes<R>]) + Sync);

/// The transform within a tile.
struct Side<R> {
    len: usize,
    fft: LaneFft<R>,
    /// The cosine transform's steps on the axes that are not cut.
    folds: Vec<Fold<R>>,
    workers: usize,
}

impl<R: Float> Side<R> {
    fn run(&self, way: Way, tile: &mut [Lanes<R>], spare: &mut [Lanes<R>], visit: lanes::Visit<R>) {
        let tile = &mut tile[..self.len];
        if self.folds.is_empty() {
            return self.fft.visit(way, tile, spare, visit);
        }
        if way != Way::Inverse {
            self.fft.run(Way::Forward, tile, spare);
            self.folds.iter().for_each(|fold| fold.run(false, tile));
        }
        visit(0, tile);
        if way != Way::Forward {
            self.folds.iter().for_each(|fold| fold.run(true, tile));
            self.fft.run(Way::Inverse, tile, spare);
        }
    }
}

/// The passes, in the precision `R`.
pub struct Tiled<R> {
    layout: Arc<Tiling>,
    samples: Arc<TileSamples>,
    down: Side<R>,
    across: Side<R>,
    transposition: Transposition<R>,
    phases: Option<Phases<R>>,
}

/// The scratch, divided.
struct TileBuffers<'a, R> {
    work: &'a mut [Lanes<R>],
    outbox: &'a mut [Lanes<R>],
    inbox: &'a mut [Lanes<R>],
    buffers: &'a mut [Lanes<R>],
}

impl<R: Float> TileBuffers<'_, R> {
    fn bytes(&mut self) -> [&mut [u8]; 3] {
        [&mut *self.outbox, self.inbox, self.work].map(bytemuck::cast_slice_mut)
    }
}

impl<R: Float> Tiled<R> {
    pub fn new(layout: &Arc<Tiling>, samples: &Arc<TileSamples>) -> Self {
        let cut = &layout.cut;
        let side = |shape: Vec<usize>, whole_axes, tiles: usize| {
            let (len, folds) =
                (shape.iter().product(), if cut.is_cosine { Fold::along(&shape, whole_axes) } else { vec![] });
            Side { len, fft: LaneFft::new(&shape), folds, workers: workers::worth_using(tiles, tiles * len * LANES) }
        };
        Self {
            down: side(cut.down(), 0..cut.leading.len(), layout.column_tiles()),
            across: side(cut.across(), 1..cut.trailing.len() + 1, layout.row_tiles.len()),
            transposition: Transposition::new(layout),
            phases: Phases::new(layout),
            layout: layout.clone(),
            samples: samples.clone(),
        }
    }

    /// The elements of the work array, the outbox, the inbox and the workers' buffers.
    fn space_lens(&self) -> [usize; 4] {
        let (outbox, inbox) = Rounds::new(&self.layout).box_lens();
        let down = self.down.workers * (self.down.len + self.down.fft.spare_len());
        let across = self.across.workers * self.across.fft.spare_len();
        [self.layout.row_tiles.len() * self.layout.cut.pitch(), outbox, inbox, down.max(across)]
    }

    fn divide<'a>(&self, scratch: &'a mut [u8]) -> TileBuffers<'a, R> {
        let mut rest = lanes::aligned(scratch);
        let [work, outbox, inbox, buffers] =
            self.space_lens().map(|len| rest.split_off_mut(..len).expect("the scratch is shorter than scratch_len"));
        TileBuffers { work, outbox, inbox, buffers }
    }

    /// The pass over the columns. Forward, `copy` fills each tile; backward, it reads each.
    fn columns(&self, way: Way, space: &mut TileBuffers<R>, exchange: Option<&dyn Exchange>, copy: OnTile<R>) {
        let (layout, rounds, size) = (&*self.layout, Rounds::new(&self.layout), size_of::<Lanes<R>>());
        let (span, pitch) = (layout.cut.span(), layout.cut.pitch());
        for round in 0..rounds.count {
            if let (Way::Inverse, Some(exchange)) = (way, exchange) {
                rounds.collect(exchange, round, size, space.bytes());
            }
            let tiles = rounds.tiles(round, layout.member.rank);
            let (work, outbox) = (SharedSlice::new(space.work), SharedSlice::new(space.outbox));
            let buffer_len = self.down.len + self.down.fft.spare_len();
            workers::run(tiles.len(), self.down.workers, space.buffers, buffer_len, &|task, buffer| {
                let (tile, spare) = buffer.split_at_mut(self.down.len);
                let index = tiles.start + task - layout.columns.start / span;
                let blocks = layout.cut.blocks(tiles.start + task);
                let part = |row_tile: usize, half: usize| {
                    let (array, start) = if layout.row_tiles.contains(&row_tile) {
                        (&work, (row_tile - layout.row_tiles.start) * pitch + blocks[half])
                    } else {
                        (&outbox, (rounds.outbox_place(row_tile) * tiles.len() + task) * span + half * LANES)
                    };
                    // SAFETY: a task has its own columns of each row tile, and holds one part at a time.
                    unsafe { array.part(start, LANES) }
                };
                if way == Way::Forward {
                    copy(index, tile);
                    self.down.run(way, tile, spare, &mut |_, _| ());
                    self.transposition.forward(index, tile, &part);
                } else {
                    self.transposition.backward(index, tile, &|row_tile, half| part(row_tile, half));
                    self.down.run(way, tile, spare, &mut |_, _| ());
                    copy(index, tile);
                }
            });
            if let (Way::Forward, Some(exchange)) = (way, exchange) {
                rounds.deliver(exchange, round, size, space.bytes());
            }
        }
    }

    /// The pass over the rows. Forward, `copy` reads each tile; backward, it fills each.
    fn rows(&self, way: Way, space: &mut TileBuffers<R>, copy: OnTile<R>) {
        let (pitch, work) = (self.layout.cut.pitch(), SharedSlice::new(space.work));
        // The phases of complex samples cancel in A*A.
        let phases = self.phases.as_ref().filter(|_| way != Way::Both || self.layout.cut.is_cosine);
        let (tiles, spare_len) = (self.layout.row_tiles.len(), self.across.fft.spare_len());
        workers::run(tiles, self.across.workers, space.buffers, spare_len, &|index, spare| {
            // SAFETY: each task has its own tile.
            let tile = unsafe { work.part(index * pitch, pitch) };
            if way == Way::Inverse {
                copy(index, tile);
            }
            self.across.run(way, tile, spare, &mut |start, piece| {
                if let Some(phases) = phases.filter(|_| way != Way::Inverse) {
                    phases.apply(false, index, start, piece);
                }
                if way == Way::Both {
                    self.samples.weigh(index, start, piece);
                }
                if let Some(phases) = phases.filter(|_| way != Way::Forward) {
                    phases.apply(true, index, start, piece);
                }
            });
            if way == Way::Forward {
                copy(index, tile);
            }
        });
    }
}

impl<T: Float, R: Float> SampledTransform<T> for Tiled<R> {
    fn scratch_bytes(&self) -> usize {
        lanes::scratch_bytes::<R>(self.space_lens().iter().sum())
    }

    fn run(&self, product: Product, input: &[T], output: &mut [T], scratch: &mut [u8]) {
        let (layout, Product { way, selection, stride, exchange }) = (&*self.layout, product);
        let (space, output) = (&mut self.divide(scratch), SharedSlice::new(output));
        let scale = (layout.cut.rows() as f64 * layout.cut.columns() as f64).sqrt().recip();
        // Real spectra come doubled. The cosine transform's phases undo that.
        let scale = if layout.kind.is_real_fourier() { 0.5 * scale } else { scale };
        // A real transform of complex entries takes the real parts, and then the imaginary ones.
        for offset in 0..if layout.cut.real { stride } else { 1 } {
            let x = End { layout, listed: selection, stride, offset, is_real: layout.cut.real, scales: [1.0; 2] };
            let (listed, stride) = (Some(&self.samples.buckets), layout.kind.sample_stride(stride));
            let y = End { listed, stride, is_real: layout.cut.is_cosine, scales: [scale, -scale], ..x };
            let (from, to) = match way {
                Way::Forward => (x, y),
                Way::Inverse => (y, x),
                Way::Both => (End { scales: [scale; 2], ..x }, End { scales: [scale; 2], ..x }),
            };
            let load: OnTile<R> = &|index, tile| from.load(input, index, tile);
            // SAFETY: a pass visits each tile once.
            let store: OnTile<R> = &|index, tile| unsafe { to.store(tile, index, &output) };
            if way != Way::Inverse {
                self.columns(Way::Forward, space, exchange, load);
            }
            self.rows(way, space, if way == Way::Inverse { load } else { store });
            if way != Way::Forward {
                self.columns(Way::Inverse, space, exchange, store);
            }
        }
    }
}
