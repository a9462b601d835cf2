//! The cosine transform by way of a DFT of the same length (Makhoul, 1980).
//!
//! List the even entries, then the odd ones backwards, and take their unitary DFT V. With
//! p = wV[k], q = V[−k]/w and w = exp(−iπk/2n), the orthonormal DCT-II has (p + q)/√2 at k and
//! i(p − q)/√2 at n − k. At 0 and n/2 it equals V.

use std::f64::consts::FRAC_1_SQRT_2;

use num_complex::Complex;

use super::simd::{Float, Isa, Pack, with_simd};
use super::{Lanes, positions};
use crate::fourier::numbers::{root, rounded};

/// Where entry `index` of an axis goes before the DFT.
#[inline(always)]
pub fn cosine_place(index: usize, len: usize) -> usize {
    if index.is_multiple_of(2) { index / 2 } else { len - 1 - index / 2 }
}

/// The entry of an axis that goes to `place`.
#[inline(always)]
pub fn cosine_source(place: usize, len: usize) -> usize {
    if 2 * place < len { 2 * place } else { 2 * (len - place) - 1 }
}

/// Each frequency k that is folded with n − k, and its w/√2.
pub fn fold_pairs<R: Float>(len: usize) -> impl Iterator<Item = (usize, Complex<R>)> {
    (1..len.div_ceil(2)).map(move |k| (k, rounded(root(k, 4 * len) * FRAC_1_SQRT_2)))
}

/// The step from the DFT to the DCT along one axis of a tile.
pub struct Fold<R> {
    len: usize,
    inner: usize,
    pairs: Vec<(u32, u32, Complex<R>)>,
}

impl<R: Float> Fold<R> {
    /// The folds along `axes` of a tile of `shape`.
    pub fn along(shape: &[usize], axes: std::ops::Range<usize>) -> Vec<Self> {
        let fold = |axis: usize| {
            let (len, at) = (shape[axis], positions(&shape[axis..=axis]));
            let pairs = fold_pairs(len).map(|(k, factor)| (at[k], at[len - k], factor)).collect();
            Self { len, inner: shape[axis + 1..].iter().product(), pairs }
        };
        axes.map(fold).collect()
    }

    pub fn run(&self, inverse: bool, tile: &mut [Lanes<R>]) {
        with_simd!(simd => self.sweep(simd, inverse, tile));
    }

    #[inline(always)]
    fn sweep<S: Isa>(&self, simd: S, inverse: bool, tile: &mut [Lanes<R>]) {
        for block in tile.chunks_exact_mut(self.len * self.inner) {
            for &(low, high, factor) in &self.pairs {
                let factor = Pack::splat(simd, factor);
                for offset in 0..self.inner {
                    let (low, high) = (low as usize * self.inner + offset, high as usize * self.inner + offset);
                    for part in 0..Pack::<R, S>::PARTS {
                        let (a, b) = (Pack::load(simd, &block[low], part), Pack::load(simd, &block[high], part));
                        let (a, b) = if inverse {
                            (a.sub_i(b).mul_conj(factor), a.add_i(b) * factor)
                        } else {
                            let (p, q) = (a * factor, b.mul_conj(factor));
                            (p + q, Pack::zero(simd).add_i(p - q))
                        };
                        a.store(&mut block[low], part);
                        b.store(&mut block[high], part);
                    }
                }
            }
        }
    }
}
