//! Small Hermitian matrices, and their eigenvalues by Jacobi's method (Golub and Van Loan, section 8.5).

use pursuit_operators::{Complex32, Complex64, Scalar};

/// Each sweep about doubles the digits, once it is near.
const MAX_SWEEPS: usize = 30;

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
        Self { order: rows.len(), entries: gathered.iter().flat_map(|a| gathered.iter().map(|b| mean(a, b))).collect() }
    }

    /// Σ value · vv* over these eigenvalues and vectors.
    pub fn from_eigenpairs(pairs: &[(f64, Vec<Complex64>)]) -> Self {
        let order = pairs.len();
        let entry = |k: usize| pairs.iter().map(|(value, v)| v[k / order] * v[k % order].conj() * value).sum();
        Self { order, entries: (0..order * order).map(entry).collect() }
    }

    /// The eigenvalues and their unit vectors, largest first.
    pub fn eigenpairs(mut self) -> Vec<(f64, Vec<Complex64>)> {
        let (n, a) = (self.order, &mut self.entries);
        let mut vectors: Vec<Complex64> = (0..n * n).map(|k| f64::from(k % (n + 1) == 0).into()).collect();
        for _ in 0..MAX_SWEEPS {
            let mut is_diagonal = true;
            for (p, q) in (0..n).flat_map(|q| (0..q).map(move |p| (p, q))) {
                let (size, left, right) = (a[p * n + q].norm(), a[p * (n + 1)].re, a[q * (n + 1)].re);
                if size <= 1e-12 * (left * right).abs().sqrt() + 1e-18 * (left.abs() + right.abs()) {
                    continue;
                }
                is_diagonal = false;
                let balance = (right - left) / (2.0 * size);
                let tangent = balance.signum() / (balance.abs() + balance.hypot(1.0));
                let cosine = 1.0 / tangent.hypot(1.0);
                let sine = a[p * n + q] * (cosine * tangent / size);
                let rotate = |matrix: &mut [Complex64], [p, q]: [usize; 2], sine: Complex64| {
                    (matrix[p], matrix[q]) =
                        (matrix[p] * cosine - matrix[q] * sine.conj(), matrix[p] * sine + matrix[q] * cosine);
                };
                for k in 0..n {
                    rotate(a, [k * n + p, k * n + q], sine);
                    rotate(&mut vectors, [p * n + k, q * n + k], sine);
                }
                (0..n).for_each(|k| rotate(a, [p * n + k, q * n + k], sine.conj()));
            }
            if is_diagonal {
                break;
            }
        }
        let mut pairs: Vec<_> = vectors.chunks(n).enumerate().map(|(k, v)| (a[k * (n + 1)].re, v.to_vec())).collect();
        pairs.sort_by(|a, b| b.0.total_cmp(&a.0));
        pairs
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
        let pairs = matrix.clone().eigenpairs();
        let rebuilt = Hermitian::from_eigenpairs(&pairs);
        assert!(rebuilt.entries.iter().zip(&matrix.entries).all(|(a, b)| (a - b).norm() < 1e-11));
        let identity = Hermitian::from_eigenpairs(&pairs.iter().map(|(_, v)| (1.0, v.clone())).collect::<Vec<_>>());
        assert!(identity.entries.iter().enumerate().all(|(k, entry)| (entry - f64::from(k % 8 == 0)).norm() < 1e-12));
        assert!(pairs[4].0 > 1e-3 && pairs[5].0.abs() < 1e-12);
    }
}
