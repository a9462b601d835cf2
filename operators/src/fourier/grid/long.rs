//! The transform along an axis whose lines are too few or too long to fill tiles.

use std::sync::Arc;

use num_complex::Complex;
use rustfft::{Fft, FftPlanner};

use super::Axis;
use super::lines::Lines;
use crate::fourier::lanes::{Float, LANES, Lanes, Way};
use crate::fourier::numbers::{Roots, rounded, uncentered};
use crate::fourier::workers::{self, SharedSlice};
use crate::parallel::{self, GRAIN, Runs};

/// The four-step transform: each line is read as a matrix, and transformed down and then across.
pub struct FourStep<R> {
    axis: Axis,
    height: usize,
    down: Lines<R>,
    across: Lines<R>,
    roots: Roots,
}

impl<R: Float> FourStep<R> {
    pub fn new(axis: Axis, height: usize) -> Self {
        let Axis { outer, len, inner, .. } = axis;
        let width = len / height;
        Self {
            axis,
            height,
            down: Lines::new(Axis { outer, len: height, inner: width * inner, centered: false }),
            across: Lines::new(Axis { outer, len: width, inner: height * inner, centered: false }),
            roots: Roots::new(len),
        }
    }

    fn copy_len(&self) -> usize {
        (self.axis.lines() * self.axis.len).div_ceil(LANES)
    }

    pub fn scratch_len(&self) -> usize {
        self.copy_len() + self.down.scratch_len().max(self.across.scratch_len())
    }

    pub fn run(&self, way: Way, data: &mut [Complex<R>], scratch: &mut [Lanes<R>]) {
        let Axis { len, inner, centered, .. } = self.axis;
        let (copy, scratch) = scratch.split_at_mut(self.copy_len());
        let copy = &mut bytemuck::cast_slice_mut(copy)[..data.len()];
        let center = if centered { len / 2 * inner } else { 0 };
        rotate(data, copy, len * inner, center);
        self.down.run(way, bytemuck::cast_slice_mut(copy), &[], scratch);
        self.twiddle_and_transpose(way, copy, data);
        self.across.run(way, bytemuck::cast_slice_mut(data), &[], scratch);
        if centered {
            rotate(data, copy, len * inner, 0);
            rotate(copy, data, len * inner, len * inner - center);
        }
    }

    fn twiddle_and_transpose(&self, way: Way, from: &[Complex<R>], to: &mut [Complex<R>]) {
        let (Axis { len, inner, .. }, height) = (self.axis, self.height);
        let width = len / height;
        for (from, to) in from.chunks_exact(len * inner).zip(to.chunks_exact_mut(len * inner)) {
            parallel::for_each((0..width, Runs(to, height * inner)), LANES, |(columns, Runs(to, _))| {
                for row in 0..height {
                    for (local, column) in columns.clone().enumerate() {
                        let twiddle = rounded::<R>(self.roots.get(row * column));
                        let twiddle = if way == Way::Inverse { twiddle.conj() } else { twiddle };
                        let from = &from[(row * width + column) * inner..][..inner];
                        let to = &mut to[(local * height + row) * inner..][..inner];
                        to.iter_mut().zip(from).for_each(|(to, from)| *to = from * twiddle);
                    }
                }
            });
        }
    }
}

/// Copies each slab of `len` entries, rotated left by `by`.
fn rotate<T: Copy + Send + Sync>(from: &[T], to: &mut [T], len: usize, by: usize) {
    for (from, to) in from.chunks_exact(len).zip(to.chunks_exact_mut(len)) {
        let (head, tail) = to.split_at_mut(len - by);
        for pair in [(head, &from[by..]), (tail, &from[..by])] {
            parallel::for_each(pair, 4 * GRAIN, |(to, from)| to.copy_from_slice(from));
        }
    }
}

/// One line at a time, through `rustfft`.
pub struct LineByLine<R> {
    axis: Axis,
    plan: Arc<dyn Fft<R>>,
    workers: usize,
}

impl<R: Float> LineByLine<R> {
    pub fn new(axis: Axis) -> Self {
        let workers = workers::worth_using(axis.lines(), axis.lines() * axis.len);
        Self { axis, plan: FftPlanner::new().plan_fft_forward(axis.len), workers }
    }

    fn buffer_len(&self) -> usize {
        (self.axis.len + self.plan.get_inplace_scratch_len()).div_ceil(LANES)
    }

    pub fn scratch_len(&self) -> usize {
        self.workers * self.buffer_len()
    }

    pub fn run(&self, way: Way, data: &mut [Complex<R>], scratch: &mut [Lanes<R>]) {
        let Axis { len, inner, centered, .. } = self.axis;
        let (data, scale) = (SharedSlice::new(data), R::of((len as f64).sqrt().recip()));
        let place = |index| if centered { uncentered(index, len) } else { index };
        let oriented = |value: Complex<R>| if way == Way::Inverse { value.conj() } else { value };
        workers::run(self.axis.lines(), self.workers, scratch, self.buffer_len(), &|index, buffer| {
            let (line, scratch) = bytemuck::cast_slice_mut(buffer).split_at_mut(len);
            let start = self.axis.start(index);
            // SAFETY: a task touches only the entries of its own line, one at a time.
            let entry = |index: usize| unsafe { &mut data.part(start + index * inner, 1)[0] };
            (0..len).for_each(|index| line[place(index)] = oriented(*entry(index)));
            self.plan.process_with_scratch(line, scratch);
            (0..len).for_each(|index| *entry(index) = oriented(line[place(index)]) * scale);
        });
    }
}
