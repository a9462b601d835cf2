//! A small matrix that combines a few long vectors, such as coils or frames, into others.

use pursuit_operators::memory::zeroed;
use pursuit_operators::parallel::{GRAIN, vectorized};
use pursuit_operators::{Complex32, Complex64, Scalar};
use rayon::prelude::*;

use super::hermitian::Hermitian;
use crate::Error;

/// By rows.
#[derive(Clone)]
pub(crate) struct Combination(Vec<Vec<Complex32>>);

impl Combination {
    pub fn new(rows: usize, columns: usize, entry: impl Fn(usize, usize) -> Complex64) -> Self {
        let narrow = |Complex64 { re, im }| Complex32::from_parts(re, im);
        Self((0..rows).map(|row| (0..columns).map(|column| narrow(entry(row, column))).collect()).collect())
    }

    /// V*, which finds the components along these eigenvectors, and V, which puts them together again.
    pub fn onto(pairs: &[(f64, Vec<Complex64>)]) -> [Self; 2] {
        let (count, len) = (pairs.len(), pairs[0].1.len());
        [
            Self::new(count, len, |row, column| pairs[row].1[column].conj()),
            Self::new(len, count, |row, column| pairs[column].1[row]),
        ]
    }

    /// Σ f(value) · vv* over these eigenvalues and vectors.
    pub fn function_of(pairs: &[(f64, Vec<Complex64>)], f: impl Fn(f64) -> f64) -> Self {
        let pairs: Vec<_> = pairs.iter().map(|(value, v)| (f(*value), v.clone())).collect();
        let Hermitian { order, entries } = Hermitian::from_eigenpairs(&pairs);
        Self::new(order, order, |row, column| entries[row * order + column])
    }

    /// This matrix's adjoint times itself.
    pub fn gram(&self) -> Hermitian {
        let order = self.0[0].len();
        let entry = |k: usize| self.0.iter().map(|row| (row[k / order].conj() * row[k % order]).widen()).sum();
        Hermitian { order, entries: (0..order * order).map(entry).collect() }
    }

    pub fn rows(&self) -> usize {
        self.0.len()
    }

    /// Row after row.
    pub fn entries(&self) -> impl Iterator<Item = Complex32> {
        self.0.iter().flatten().copied()
    }

    pub fn times(&self, other: &Self) -> Self {
        let entry = |i: usize, j: usize| self.0[i].iter().zip(&other.0).map(|(a, row)| (a * row[j]).widen()).sum();
        Self::new(self.rows(), other.0[0].len(), entry)
    }

    /// Combines `values`, which hold one vector after another.
    pub fn apply(&self, values: &[Complex32]) -> Result<Vec<Complex32>, Error> {
        let mut combined = zeroed(values.len() / self.0[0].len() * self.rows(), "the virtual coils")?;
        self.apply_into(values, &mut combined);
        Ok(combined)
    }

    pub fn apply_into(&self, values: &[Complex32], out: &mut [Complex32]) {
        let len = (out.len() / self.rows()).max(1);
        // Runs that are short enough for all the vectors' to stay in cache.
        let run = GRAIN / 8;
        let mut runs: Vec<Vec<&mut [Complex32]>> = (0..len.div_ceil(run)).map(|_| Vec::new()).collect();
        out.chunks_mut(len)
            .for_each(|vector| runs.iter_mut().zip(vector.chunks_mut(run)).for_each(|(all, own)| all.push(own)));
        runs.into_par_iter().enumerate().for_each(|(index, outs)| {
            vectorized(
                #[inline(always)]
                || {
                    for (out, row) in outs.into_iter().zip(&self.0) {
                        out.fill(Complex32::ZERO);
                        for (factor, vector) in row.iter().zip(values.chunks(len)) {
                            out.iter_mut().zip(&vector[index * run..]).for_each(|(out, value)| *out += factor * value);
                        }
                    }
                },
            );
        });
    }
}
