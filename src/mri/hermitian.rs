//! Small Hermitian matrices.

use pursuit_operators::{Complex32, Complex64, Scalar};
use rayon::prelude::*;

use crate::numeric::factors;

#[derive(Clone)]
pub(crate) struct Hermitian {
    pub order: usize,
    /// By rows.
    pub entries: Vec<Complex64>,
}

impl Hermitian {
    /// The mean of vv* over the `picks` among the columns v of a matrix with these `rows`.
    pub fn covariance(rows: &[&[Complex32]], picks: &[usize]) -> Self {
        let gathered: Vec<Vec<Complex64>> =
            rows.iter().map(|row| picks.iter().map(|&k| row[k].widen()).collect()).collect();
        let mean = |a: &[Complex64], b: &[Complex64]| {
            a.iter().zip(b).map(|(a, b)| a * b.conj()).sum::<Complex64>() / picks.len().max(1) as f64
        };
        let order = rows.len();
        let row = |(at, a): (usize, &Vec<_>)| Vec::from_iter(gathered[..=at].iter().map(|b| mean(a, b)));
        let lower: Vec<Vec<Complex64>> = gathered.par_iter().enumerate().map(row).collect();
        let entry = |(i, j): (usize, usize)| if j <= i { lower[i][j] } else { lower[j][i].conj() };
        Self { order, entries: (0..order * order).map(|k| entry((k / order, k % order))).collect() }
    }

    /// Σ value · vv* over these eigenvalues and vectors.
    pub fn from_eigenpairs(pairs: &[(f64, Vec<Complex64>)]) -> Self {
        let order = pairs.len();
        let entry = |k: usize| pairs.iter().map(|(value, v)| v[k / order] * v[k % order].conj() * value).sum();
        Self { order, entries: (0..order * order).map(entry).collect() }
    }

    /// The inverse, with eigenvalues that are lost in rounding raised to that level.
    pub fn inverse(&self) -> Self {
        let mut pairs = self.eigenpairs();
        let least = pairs.first().map_or(0.0, |(largest, _)| 1e-6 * largest);
        pairs.iter_mut().for_each(|(value, _)| *value = value.max(least).recip());
        Self::from_eigenpairs(&pairs)
    }

    /// The first `order` rows and columns.
    pub fn leading(&self, order: usize) -> Self {
        Self {
            order,
            entries: self.entries.chunks(self.order).take(order).flat_map(|row| &row[..order]).copied().collect(),
        }
    }

    pub fn diagonal(&self) -> impl Iterator<Item = f64> {
        self.entries.iter().step_by(self.order + 1).map(|entry| entry.re)
    }

    /// The eigenvalues and their unit vectors, largest first, to single precision.
    pub fn eigenpairs(&self) -> Vec<(f64, Vec<Complex64>)> {
        if self.order == 0 {
            return Vec::new();
        }
        let unit = self.entries.iter().map(|entry| entry.norm()).fold(f64::MIN_POSITIVE, f64::max);
        // By columns, a Hermitian matrix is its own conjugate.
        let narrow = |entry: &Complex64| Complex32::from_parts(entry.re / unit, -entry.im / unit);
        let (mut vectors, mut values) = (Vec::from_iter(self.entries.iter().map(narrow)), vec![0.0; self.order]);
        factors::diagonalise(&mut vectors, &mut values);
        let pair = |(value, vector): (f32, &[Complex32])| {
            (unit * f64::from(value), vector.iter().map(|entry| entry.widen()).collect())
        };
        values.into_iter().zip(vectors.chunks(self.order)).rev().map(pair).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::layout::noise;

    #[test]
    fn eigenpairs_are_orthonormal_and_rebuild_the_matrix() {
        let values: Vec<Complex32> = (0..35).map(|k| Complex32::from_parts(noise(k, 1), noise(k, 2))).collect();
        // Seven rows of five columns make a singular matrix.
        let matrix = Hermitian::covariance(&values.chunks(5).collect::<Vec<_>>(), &[0, 1, 2, 3, 4]);
        let pairs = matrix.eigenpairs();
        let rebuilt = Hermitian::from_eigenpairs(&pairs);
        assert!(rebuilt.entries.iter().zip(&matrix.entries).all(|(a, b)| (a - b).norm() < 1e-5));
        let identity = Hermitian::from_eigenpairs(&pairs.iter().map(|(_, v)| (1.0, v.clone())).collect::<Vec<_>>());
        assert!(identity.entries.iter().enumerate().all(|(k, entry)| (entry - f64::from(k % 8 == 0)).norm() < 1e-5));
        assert!(pairs[4].0 > 1e-3 && pairs[5].0.abs() < 1e-6);
    }
}
