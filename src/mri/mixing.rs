//! Virtual coils: combinations of the real ones whose noise is white, and of which there may be fewer.

use pursuit_operators::memory::zeroed;
use pursuit_operators::parallel::vectorized;
use pursuit_operators::{Complex32, Complex64, Scalar};
use rayon::prelude::*;

use crate::Error;
use crate::numeric::hermitian::Hermitian;

/// Noise whose variance differs by less than this factor between directions is left as it is.
const EVEN: f64 = 3.0;
/// No direction is trusted more than this many times the typical one, in variance. A dead coil has no noise at all.
const MOST_TRUST: f64 = 100.0;
/// So many coils are always kept. Past them, those are dropped that together hold this share of the energy above the noise.
const KEPT: usize = 12;
const LOST: f64 = 1e-4;

/// A matrix that turns one set of coils into another, by rows.
#[derive(Clone)]
pub(super) struct CoilMatrix(Vec<Vec<Complex32>>);

#[derive(Clone)]
pub(super) struct Mixing {
    /// From the real coils to the virtual ones, and back.
    pub forward: CoilMatrix,
    pub backward: CoilMatrix,
}

impl CoilMatrix {
    fn new(rows: usize, columns: usize, entry: impl Fn(usize, usize) -> Complex64) -> Self {
        let narrow = |Complex64 { re, im }| Complex32::from_parts(re, im);
        Self((0..rows).map(|row| (0..columns).map(|column| narrow(entry(row, column))).collect()).collect())
    }

    pub fn rows(&self) -> usize {
        self.0.len()
    }

    fn times(&self, other: &Self) -> Self {
        let entry = |i: usize, j: usize| self.0[i].iter().zip(&other.0).map(|(a, row)| (a * row[j]).widen()).sum();
        Self::new(self.rows(), other.0[0].len(), entry)
    }

    /// Mixes `values`, which hold one coil after another.
    pub fn apply(&self, values: &[Complex32]) -> Result<Vec<Complex32>, Error> {
        let len = (values.len() / self.0[0].len()).max(1);
        let mut mixed: Vec<Complex32> = zeroed(values.len() / self.0[0].len() * self.rows(), "the virtual coils")?;
        mixed.par_chunks_mut(len).zip(&self.0).for_each(|(out, row)| {
            for (factor, coil) in row.iter().zip(values.chunks(len)) {
                vectorized(
                    #[inline(always)]
                    || out.iter_mut().zip(coil).for_each(|(out, value)| *out += factor * value),
                );
            }
        });
        Ok(mixed)
    }
}

impl Mixing {
    /// Ψ^(−1/2) for noise of the covariance Ψ, scaled so that every virtual coil has the `typical` variance. It is `None`
    /// where that would change little.
    pub fn whitening(covariance: Hermitian, least: f64, typical: f64) -> Option<Self> {
        let mut pairs = covariance.eigenpairs();
        pairs.iter_mut().for_each(|(value, _)| *value = value.max(least).max(typical / MOST_TRUST) / typical);
        let power = |exponent: f64| {
            let pairs: Vec<_> = pairs.iter().map(|(value, v)| (value.powf(exponent), v.clone())).collect();
            let Hermitian { order, entries } = Hermitian::from_eigenpairs(&pairs);
            CoilMatrix::new(order, order, |row, column| entries[row * order + column])
        };
        let is_uneven = typical > 0.0 && pairs[0].0 > EVEN * pairs[pairs.len() - 1].0;
        is_uneven.then(|| Self { forward: power(-0.5), backward: power(0.5) })
    }

    /// The principal components of samples with this `covariance` and white noise of this `variance`, unless all are needed.
    pub fn compression(covariance: Hermitian, variance: f64) -> Option<Self> {
        let pairs = covariance.eigenpairs();
        let signal = |from: usize| pairs[from..].iter().map(|(value, _)| (value - variance).max(0.0)).sum::<f64>();
        let kept = (KEPT..pairs.len()).find(|&kept| signal(kept) <= LOST * signal(0))?;
        Some(Self {
            forward: CoilMatrix::new(kept, pairs.len(), |row, column| pairs[row].1[column].conj()),
            backward: CoilMatrix::new(pairs.len(), kept, |row, column| pairs[column].1[row]),
        })
    }

    /// This after `first`.
    pub fn after(self, first: Option<&Self>) -> Self {
        let Some(first) = first else { return self };
        Self { forward: self.forward.times(&first.forward), backward: first.backward.times(&self.backward) }
    }
}
