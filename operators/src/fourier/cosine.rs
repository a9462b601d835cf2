//! The cosine transform of a whole complex array, from its DFT. `lanes/fold.rs` has the formula.

use std::ops::Range;

use num_complex::Complex;

use super::Fft;
use super::lanes::{cosine_source, fold_pairs};
use super::numbers::map_axes;
use crate::parallel::{self, GRAIN, Runs};
use crate::{Error, LinearOperator, Real, Scalar};

/// The steps from the DFT to the DCT along some axes.
pub(super) struct Folds<R>(Vec<Fold<R>>);

struct Fold<R> {
    len: usize,
    /// The points on the axes after it.
    inner: usize,
    factors: Vec<Complex<R>>,
}

impl<R: Real> Folds<R> {
    pub fn new(shape: &[usize], axes: Range<usize>) -> Self {
        let fold = |axis: usize| Fold {
            len: shape[axis],
            inner: shape[axis + 1..].iter().product(),
            factors: fold_pairs::<f64>(shape[axis])
                .map(|(_, factor)| Complex::from_parts(factor.re, factor.im))
                .collect(),
        };
        Self(axes.map(fold).collect())
    }

    pub fn run(&self, is_inverse: bool, work: &mut [Complex<R>]) {
        let turn = |value: Complex<R>| Complex::new(-value.im, value.re);
        for &Fold { len, inner, ref factors } in &self.0 {
            parallel::for_each(
                Runs(&mut *work, len * inner),
                GRAIN / (len * inner),
                #[inline(always)]
                |Runs(work, size)| {
                    for slab in work.chunks_exact_mut(size) {
                        let (low, high) = slab[inner..].split_at_mut(factors.len() * inner);
                        let lines = low.chunks_exact_mut(inner).zip(high.rchunks_exact_mut(inner));
                        for ((low, high), &factor) in lines.zip(factors) {
                            for (a, b) in low.iter_mut().zip(high) {
                                (*a, *b) = if is_inverse {
                                    ((*a - turn(*b)) * factor.conj(), (*a + turn(*b)) * factor)
                                } else {
                                    let (p, q) = (*a * factor, *b * factor.conj());
                                    (p + q, turn(p - q))
                                };
                            }
                        }
                    }
                },
            );
        }
    }
}

/// The orthonormal DCT-II along some neighbouring axes, in place. Two real arrays can ride in it as one.
pub struct ComplexDct<R> {
    fft: Fft<R>,
    folds: Folds<R>,
    /// The entry of those axes that each of their places must hold before `forward`, and holds after `inverse`.
    pub sources: Vec<usize>,
}

impl<R: Real> ComplexDct<R> {
    /// Along these `axes` of a `shape`.
    pub fn new(shape: &[usize], axes: Range<usize>) -> Result<Self, Error> {
        let (fft, own) = (Fft::along(shape, &Vec::from_iter(axes.clone()))?, &shape[axes.clone()]);
        let sources = (0..own.iter().product()).map(|place| map_axes(place, own, cosine_source)).collect();
        Ok(Self { fft, folds: Folds::new(shape, axes), sources })
    }

    /// As that of an [`Fft`].
    pub fn scratch_len(&self) -> usize {
        self.fft.scratch_len()
    }

    /// Transforms `data` that are in the order of the sources.
    pub fn forward(&self, data: &mut [Complex<R>], scratch: &mut [Complex<R>]) {
        self.fft.forward(data, scratch);
        self.folds.run(false, data);
    }

    /// Undoes `forward`.
    pub fn inverse(&self, data: &mut [Complex<R>], scratch: &mut [Complex<R>]) {
        self.folds.run(true, data);
        self.fft.inverse(data, scratch);
    }
}
