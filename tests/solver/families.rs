//! Matrices of the kinds that users bring, and the three ways to hand one to a solver.

use std::f64::consts::PI;

use pursuit::operators::sprs::TriMat;
use pursuit::operators::{FnOperator, Sparse};
use pursuit::{LinearOperator, Scalar};
use rand::RngExt;

use crate::support::*;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Family {
    Gaussian,
    Binary,
    /// Each column is mostly the one before it.
    Correlated,
    /// Tall, with a large mean.
    Uncentred,
    /// Column norms span four decades.
    Units,
    Duplicates,
    Blur,
    /// The second derivative of a blur.
    Ricker,
    RunningSum,
    /// A few low frequencies on a fine grid.
    Harmonics,
}

pub const FAMILIES: [Family; 10] = {
    use Family::*;
    [Gaussian, Binary, Correlated, Uncentred, Units, Duplicates, Blur, Ricker, RunningSum, Harmonics]
};

/// 10 to a power that is uniform in `exponents`.
pub fn decades(exponents: std::ops::Range<f64>, rng: &mut Rng) -> f64 {
    10f64.powf(rng.random_range(exponents))
}

pub fn from_fn<T: Scalar>(rows: usize, cols: usize, entry: impl Fn(f64, f64) -> T) -> Matrix<T> {
    Matrix { rows, cols, entries: (0..rows * cols).map(|k| entry((k / cols) as f64, (k % cols) as f64)).collect() }
}

pub fn blur<T: Scalar>(len: usize, width: f64) -> Matrix<T> {
    from_fn(len, len, |i, j| T::of((-0.5 * ((i - j) / width).powi(2)).exp()))
}

impl Family {
    /// A matrix with at most `cols` columns, in any units. With `is_exact` its rows are far from dependent.
    pub fn draw<T: Scalar>(self, cols: usize, is_exact: bool, rng: &mut Rng) -> Matrix<T> {
        let (rows, width) = (rng.random_range(cols / 4..cols * 2 / 3), rng.random_range(1.0..3.5));
        let (mut a, spacing) = (Matrix::<T>::gaussian(rows, cols, rng), if is_exact { 4 } else { 1 });
        let kernel = |shape: fn(f64) -> f64| {
            from_fn(cols / spacing, cols, |i, j| T::of(shape(((i * spacing as f64 - j) / width).powi(2))))
        };
        match self {
            Self::Gaussian => {}
            Self::Binary => a.entries.iter_mut().for_each(|entry| *entry = T::of(f64::from(entry.widen().re > 0.0))),
            Self::Correlated => (0..rows * cols).filter(|k| !k.is_multiple_of(cols)).for_each(|k| {
                a.entries[k] = a.entries[k - 1] * T::of(0.98) + a.entries[k] * T::of(0.2);
            }),
            Self::Uncentred => {
                let mean = T::of(decades(-1.0..1.0, rng));
                a = Matrix::gaussian(cols, rows / 2, rng);
                a.entries.iter_mut().for_each(|entry| *entry += mean);
            }
            Self::Units => {
                let units: Vec<f64> = (0..cols).map(|_| decades(-2.0..2.0, rng)).collect();
                a.scale(|_, column| units[column]);
            }
            Self::Duplicates => {
                (0..rows * cols).filter(|k| !(k % cols).is_multiple_of(3)).for_each(|k| a.entries[k] = a.entries[k - 1])
            }
            Self::Blur => a = kernel(|squared| (-0.5 * squared).exp()),
            Self::Ricker => a = kernel(|squared| (1.0 - squared) * (-0.5 * squared).exp()),
            Self::RunningSum => a = from_fn(cols, cols, |i, j| T::of(f64::from(j <= i))),
            Self::Harmonics => {
                let angle = |i: f64, j: f64| PI * i * (j + 0.5) / cols as f64 * if T::IS_COMPLEX { 2.0 } else { 1.0 };
                a = from_fn(rows / 3 + 3, cols, |i, j| T::from_parts(angle(i, j).cos(), angle(i, j).sin()));
            }
        }
        let unit = decades(-3.0..3.0, rng);
        a.scale(|_, _| unit);
        a
    }
}

impl<T: Scalar> Matrix<T> {
    /// Closures, which say nothing of themselves.
    pub fn black_box(&self) -> impl LinearOperator<Scalar = T> {
        let (forward, backward) = (self.operator(), self.operator());
        FnOperator::new(
            self.rows,
            self.cols,
            move |x: &[T], y: &mut [T]| forward.apply(x, y, &mut []),
            move |y: &[T], x: &mut [T]| backward.adjoint(y, x, &mut []),
        )
    }

    /// A dense matrix, a black box or a sparse matrix, by `turn`.
    pub fn in_turn(&self, turn: u64) -> Box<dyn LinearOperator<Scalar = T> + '_> {
        let mut triplets = TriMat::new((self.rows, self.cols));
        for (k, &entry) in self.entries.iter().enumerate().filter(|(_, entry)| **entry != T::ZERO) {
            triplets.add_triplet(k / self.cols, k % self.cols, entry);
        }
        match turn % 3 {
            0 => Box::new(self.operator()),
            1 => Box::new(self.black_box()),
            _ => Box::new(Sparse::new(triplets.to_csc::<usize>()).unwrap()),
        }
    }
}
