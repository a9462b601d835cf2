//! One level of a separable, periodic, undecimated filter bank, on real numbers.
//!
//! Filtering along any axis of a C-ordered array is a sum of circular shifts of its flat blocks,
//! so one contiguous kernel serves every axis, and complex data too.

use crate::Real;
use crate::parallel::{self, GRAIN, Runs, vectorized};

/// The real numbers that a round trip keeps in flight, unless one slab is larger. It fits the L1 cache.
const TILE: usize = 2048;

/// The threads that a round trip can use. Each needs scratch of its own.
const LANES: usize = 16;

/// A filter along one axis: `out[i]` is the sum of `weight · source[i + shift]`, wrapping within each block.
struct Filter<R> {
    block: usize,
    taps: Vec<(usize, R)>,
}

impl<R: Real> Filter<R> {
    /// Writes, or adds, the part of the result that begins at `start`.
    fn run(&self, source: &[R], start: usize, out: &mut [R], add: bool) {
        for (index, taps) in self.taps.chunks(4).enumerate() {
            match *taps {
                [a, b, c, d] => self.mix([a, b, c, d], source, start, out, add || index > 0),
                [a, b] => self.mix([a, b], source, start, out, add || index > 0),
                _ => unreachable!("wavelet filters have an even length"),
            }
        }
    }

    fn run_threaded(&self, source: &[R], out: &mut [R], add: bool) {
        parallel::for_each((0..out.len(), out), 2 * GRAIN, |(range, out)| self.run(source, range.start, out, add));
    }

    #[inline(never)]
    fn mix<const K: usize>(&self, taps: [(usize, R); K], source: &[R], start: usize, out: &mut [R], add: bool) {
        let block = self.block;
        vectorized(
            #[inline(always)]
            || {
                let (mut base, mut within, mut rest) = (start - start % block, start % block, out);
                while !rest.is_empty() {
                    // The run ends where the output, or any of the inputs, wraps.
                    let (mut len, mut inputs) = (rest.len().min(block - within), [source; K]);
                    for (input, (shift, _)) in inputs.iter_mut().zip(taps) {
                        let from = if within + shift < block { within + shift } else { within + shift - block };
                        (len, *input) = (len.min(block - from), &source[base + from..]);
                    }
                    inputs.iter_mut().for_each(|input| *input = &input[..len]);
                    let (out, tail) = rest.split_at_mut(len);
                    let term =
                        |i: usize| (1..K).fold(taps[0].1 * inputs[0][i], |sum, t| sum + taps[t].1 * inputs[t][i]);
                    if add {
                        (0..len).for_each(|i| out[i] += term(i));
                    } else {
                        (0..len).for_each(|i| out[i] = term(i));
                    }
                    (rest, within) = (tail, within + len);
                    if within == block {
                        (base, within) = (base + block, 0);
                    }
                }
            },
        );
    }
}

/// The low-pass and high-pass filters of one axis, and their adjoints.
struct FilteredAxis<R> {
    forward: [Filter<R>; 2],
    adjoint: [Filter<R>; 2],
}

/// Splits an array into 2^d bands of its own size. The binary digits of a band's number say which
/// axes were high-passed, the first axis first, so band 0 is the approximation.
pub(super) struct FilterBank<R> {
    axes: Vec<FilteredAxis<R>>,
    len: usize,
    tile: usize,
}

/// Changes, in place, the part of a band that begins at an offset: `(band, offset, part)`.
pub(super) type Edit<'a, R> = &'a (dyn Fn(usize, usize, &mut [R]) + Sync);

impl<R: Real> FilterBank<R> {
    /// The bank whose taps stand `spacing` apart, for elements of `width` real numbers.
    pub fn new(shape: &[usize], width: usize, low_pass: &[f64], spacing: usize) -> Self {
        let high_pass: Vec<f64> =
            low_pass.iter().rev().enumerate().map(|(t, &tap)| if t % 2 == 0 { tap } else { -tap }).collect();
        let len = shape.iter().product::<usize>() * width;
        let mut block = len;
        let mut axes = Vec::new();
        for &size in shape {
            let stride = block / size;
            let filter = |taps: &[f64], direction: isize| {
                let tap = |(t, &tap): (usize, &f64)| {
                    let shift = direction * (t as isize + 1 - taps.len() as isize / 2) * spacing as isize;
                    // Without decimation, dividing by √2 is what keeps the energy.
                    (shift.rem_euclid(size as isize) as usize * stride, R::of(tap * std::f64::consts::FRAC_1_SQRT_2))
                };
                Filter { block, taps: taps.iter().enumerate().map(tap).collect() }
            };
            let pair = |direction| [filter(low_pass, direction), filter(&high_pass, direction)];
            axes.push(FilteredAxis { forward: pair(1), adjoint: pair(-1) });
            block = stride;
        }
        let slab = len / shape[0];
        Self { axes, len, tile: (TILE / slab).clamp(1, shape[0]) * slab }
    }

    /// The scratch that `analyse`, `synthesise` and `approximate` need.
    pub fn scratch_len(&self) -> usize {
        self.axes.len() * self.len
    }

    /// The scratch that `round_trip` needs.
    pub fn round_trip_scratch_len(&self) -> usize {
        2 * self.len + self.len.div_ceil(self.lane()) * self.lane_scratch()
    }

    fn lane(&self) -> usize {
        self.len.div_ceil(self.tile).div_ceil(LANES).max(GRAIN / self.tile) * self.tile
    }

    fn lane_scratch(&self) -> usize {
        (2 * (self.axes.len() - 1) * self.tile).max(1)
    }

    /// Hands each band of `input` to `take`.
    pub fn analyse(&self, input: &[R], scratch: &mut [R], take: &mut dyn FnMut(usize, &[R])) {
        analyse(&self.axes, 0, input, scratch, take);
    }

    /// The adjoint of `analyse`, with each band written by `give`.
    pub fn synthesise(&self, out: &mut [R], scratch: &mut [R], give: &dyn Fn(usize, &mut [R])) {
        synthesise(&self.axes, 0, out, scratch, give);
    }

    /// Band 0 alone. It uses one array of scratch.
    pub fn approximate(&self, input: &[R], out: &mut [R], scratch: &mut [R]) {
        let (mut next, mut last) = (out, &mut scratch[..self.len]);
        if self.axes.len().is_multiple_of(2) {
            std::mem::swap(&mut next, &mut last);
        }
        for (index, axis) in self.axes.iter().enumerate() {
            axis.forward[0].run_threaded(if index == 0 { input } else { last }, next, false);
            std::mem::swap(&mut next, &mut last);
        }
    }

    /// Analyses, edits every band and synthesises, a few slabs at a time, so that no band is stored.
    /// The two halves that this leaves in `scratch` go to [`finish`](Self::finish).
    pub fn round_trip(&self, input: &[R], scratch: &mut [R], edit: Edit<R>) {
        let (low, scratch) = scratch.split_at_mut(self.len);
        let (high, scratch) = scratch.split_at_mut(self.len);
        let lane = self.lane();
        let lanes = (Runs((0..self.len, low, high), lane), Runs(scratch, self.lane_scratch()));
        parallel::for_each(lanes, 1, |(Runs((range, low, high), _), Runs(scratch, _))| {
            let tiles = low.chunks_mut(self.tile).zip(high.chunks_mut(self.tile));
            for (start, (low, high)) in range.step_by(self.tile).zip(tiles) {
                for (side, half) in [low, high].into_iter().enumerate() {
                    self.axes[0].forward[side].run(input, start, half, false);
                    round_trip(&self.axes[1..], side, start, half, scratch, edit);
                }
            }
        });
    }

    /// Writes the result of the round trip that last used `scratch`.
    pub fn finish(&self, scratch: &[R], out: &mut [R]) {
        parallel::for_each((0..self.len, out), GRAIN, |(range, out)| {
            for (side, filter) in self.axes[0].adjoint.iter().enumerate() {
                filter.run(&scratch[side * self.len..], range.start, out, side == 1);
            }
        });
    }
}

fn analyse<R: Real>(
    axes: &[FilteredAxis<R>],
    band: usize,
    input: &[R],
    scratch: &mut [R],
    take: &mut dyn FnMut(usize, &[R]),
) {
    let Some((axis, axes)) = axes.split_first() else { return take(band, input) };
    let (half, scratch) = scratch.split_at_mut(input.len());
    for (side, filter) in axis.forward.iter().enumerate() {
        filter.run_threaded(input, half, false);
        analyse(axes, 2 * band + side, half, scratch, take);
    }
}

fn synthesise<R: Real>(
    axes: &[FilteredAxis<R>],
    band: usize,
    out: &mut [R],
    scratch: &mut [R],
    give: &dyn Fn(usize, &mut [R]),
) {
    let Some((axis, axes)) = axes.split_first() else { return give(band, out) };
    let (half, scratch) = scratch.split_at_mut(out.len());
    for (side, filter) in axis.adjoint.iter().enumerate() {
        synthesise(axes, 2 * band + side, half, scratch, give);
        filter.run_threaded(half, out, side == 1);
    }
}

fn round_trip<R: Real>(
    axes: &[FilteredAxis<R>],
    band: usize,
    start: usize,
    tile: &mut [R],
    scratch: &mut [R],
    edit: Edit<R>,
) {
    let Some((axis, axes)) = axes.split_first() else { return edit(band, start, tile) };
    let (halves, scratch) = scratch.split_at_mut(2 * tile.len());
    for (side, half) in halves.chunks_mut(tile.len()).enumerate() {
        axis.forward[side].run(tile, 0, half, false);
        round_trip(axes, 2 * band + side, start, half, scratch, edit);
    }
    for (side, half) in halves.chunks(tile.len()).enumerate() {
        axis.adjoint[side].run(half, 0, tile, side == 1);
    }
}
