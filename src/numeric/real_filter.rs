//! Periodic convolution of a real array, by a complex FFT of half its size.
//!
//! Neighbouring pairs along the last axis, of length n, are read as complex numbers, whose transform is Z. With H the kernel's
//! spectrum, and θ = 2πk / n for the last index k of a frequency, the result read in the same way has the transform
//!
//! ```text
//! (S − D sin θ) Z[k] + i D cos θ conj Z[−k],    S = (H[k] + H[k + n/2]) / 2,    D = (H[k] − H[k + n/2]) / 2.
//! ```

use std::f64::consts::TAU;

use pursuit_operators::parallel::{self, GRAIN, Runs};
use pursuit_operators::{Complex, Fft, LinearOperator, Real};

use super::vector::{assign, parts_mut};
use crate::Error;

/// For each frequency of a `grid`, the place of the negated one.
pub(super) fn mirrors(grid: &[usize]) -> Vec<usize> {
    grid.iter().fold(vec![0], |rows: Vec<usize>, &len| {
        rows.iter().flat_map(|row| (0..len).map(move |index| row * len + (len - index) % len)).collect()
    })
}

pub(crate) struct RealFilter<R: Real> {
    fft: Fft<R>,
    /// For each row, that of the negated frequency.
    mirrors: Vec<usize>,
    /// exp(iθ).
    turns: Vec<Complex<R>>,
}

impl<R: Real> RealFilter<R> {
    /// For arrays on a `grid` whose last size is even.
    pub fn new(grid: &[usize]) -> Result<Self, Error> {
        let (outer, half) = (&grid[..grid.len() - 1], grid[grid.len() - 1] / 2);
        let turns = (0..half).map(|k| (TAU * k as f64 / (2 * half) as f64).sin_cos());
        let turns = turns.map(|(sin, cos)| Complex::new(R::of(cos), R::of(sin))).collect();
        Ok(Self { fft: Fft::new(&[outer, &[half]].concat())?, mirrors: mirrors(outer), turns })
    }

    pub fn scratch_len(&self) -> usize {
        self.fft.cols() + self.fft.scratch_len()
    }

    /// out = the convolution of `input` with a real kernel, whose spectrum on the whole grid is `gain` of each of `weights`.
    pub fn run<S: Real, W: Copy + Sync>(
        &self,
        input: &[S],
        weights: &[W],
        gain: impl Fn(W) -> Complex<R> + Sync,
        out: &mut [R],
        scratch: &mut [Complex<R>],
    ) {
        let (half, out) = (self.turns.len(), bytemuck::cast_slice_mut::<R, Complex<R>>(out));
        let (spectrum, scratch) = scratch.split_at_mut(out.len());
        assign(parts_mut(spectrum), 1.0, input);
        self.fft.forward(spectrum, scratch);
        parallel::for_each(
            (&self.mirrors[..], Runs(&*spectrum, half), Runs(weights, 2 * half), Runs(&mut *out, half)),
            GRAIN / half,
            #[inline(always)]
            |(mirrors, Runs(own, _), Runs(weights, _), Runs(out, _))| {
                for (row, (out, mirror)) in out.chunks_mut(half).zip(mirrors).enumerate() {
                    let mirror = &spectrum[mirror * half..][..half];
                    out[0] = mirror[0];
                    out[1..].iter_mut().zip(mirror.iter().rev()).for_each(|(out, mirrored)| *out = *mirrored);
                    let (low, high) = weights[2 * row * half..][..2 * half].split_at(half);
                    let pairs = low.iter().zip(high).zip(&self.turns);
                    for ((out, own), ((&low, &high), turn)) in out.iter_mut().zip(&own[row * half..]).zip(pairs) {
                        let (low, high) = (gain(low) * R::of(0.5), gain(high) * R::of(0.5));
                        let crossed = Complex::new(out.im, out.re) * turn.re - own * turn.im;
                        *out = (low + high) * own + (low - high) * crossed;
                    }
                }
            },
        );
        self.fft.inverse(out, scratch);
    }
}
