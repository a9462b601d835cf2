//! Seeded problems, and a check of certificates that shares no code with the solver.

use pursuit::operators::{Dense, SubsampledFft};
use pursuit::{Complex64, LinearOperator, Scalar, Solution, Status};
use rand::SeedableRng;
use rand::seq::index;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

pub type Rng = ChaCha8Rng;

pub fn rng(seed: u64) -> Rng {
    Rng::seed_from_u64(seed)
}

pub fn normal<T: Scalar>(len: usize, rng: &mut Rng) -> Vec<T> {
    (0..len).map(|_| T::from_parts(StandardNormal.sample(rng), StandardNormal.sample(rng))).collect()
}

pub fn sparse<T: Scalar>(len: usize, nonzeros: usize, rng: &mut Rng) -> Vec<T> {
    let mut x = vec![T::ZERO; len];
    for (place, value) in index::sample(rng, len, nonzeros).into_iter().zip(normal(nonzeros, rng)) {
        x[place] = value;
    }
    x
}

pub fn scaled<T: Scalar>(vector: &[T], factor: f64) -> Vec<T> {
    vector.iter().map(|&entry| entry * T::of(factor)).collect()
}

pub fn norm<T: Scalar>(vector: &[T]) -> f64 {
    vector.iter().fold(0.0, |norm, entry| entry.magnitude().hypot(norm))
}

pub fn l1<T: Scalar>(vector: &[T]) -> f64 {
    vector.iter().map(|entry| entry.magnitude()).sum()
}

pub fn relative_error<T: Scalar>(x: &[T], truth: &[T]) -> f64 {
    norm(&x.iter().zip(truth).map(|(&a, &b)| a - b).collect::<Vec<_>>()) / norm(truth)
}

/// A matrix in C order, with products by plain loops in double precision.
#[derive(Clone)]
pub struct Matrix<T> {
    pub rows: usize,
    pub cols: usize,
    pub entries: Vec<T>,
}

impl<T: Scalar> Matrix<T> {
    pub fn gaussian(rows: usize, cols: usize, rng: &mut Rng) -> Self {
        Self { rows, cols, entries: scaled(&normal(rows * cols, rng), 1.0 / (rows as f64).sqrt()) }
    }

    /// The matrix of an operator that its own tests have checked.
    pub fn of(operator: &dyn LinearOperator<Scalar = T>) -> Self {
        let (rows, cols) = (operator.rows(), operator.cols());
        let row = |row| operator.rmatvec(&(0..rows).map(|i| T::of(f64::from(i == row))).collect::<Vec<_>>()).unwrap();
        Self { rows, cols, entries: (0..rows).flat_map(row).map(T::conjugate).collect() }
    }

    pub fn operator(&self) -> Dense<'_, T> {
        Dense::row_major(self.rows, self.cols, &self.entries[..]).unwrap()
    }

    pub fn scale(&mut self, factor: impl Fn(usize, usize) -> f64) {
        let cols = self.cols;
        self.entries.iter_mut().enumerate().for_each(|(k, entry)| *entry *= T::of(factor(k / cols, k % cols)));
    }

    fn wide_product(&self, x: &[T]) -> Vec<Complex64> {
        self.entries.chunks(self.cols).map(|row| row.iter().zip(x).map(|(a, x)| a.widen() * x.widen()).sum()).collect()
    }

    pub fn times(&self, x: &[T]) -> Vec<T> {
        self.wide_product(x).iter().map(|value| T::from_parts(value.re, value.im)).collect()
    }

    pub fn adjoint_times(&self, z: &[T]) -> Vec<Complex64> {
        let column =
            |j: usize| (0..self.rows).map(|i| self.entries[i * self.cols + j].widen().conj() * z[i].widen()).sum();
        (0..self.cols).map(column).collect()
    }

    pub fn residual(&self, x: &[T], y: &[T]) -> f64 {
        norm(&self.wide_product(x).iter().zip(y).map(|(fit, y)| fit - y.widen()).collect::<Vec<_>>())
    }
}

/// A Gaussian matrix, a signal with `nonzeros` entries, and its measurements.
pub fn planted<T: Scalar>(rows: usize, cols: usize, nonzeros: usize, seed: u64) -> (Matrix<T>, Vec<T>, Vec<T>) {
    let rng = &mut rng(seed);
    let (a, x) = (Matrix::gaussian(rows, cols, rng), sparse(cols, nonzeros, rng));
    let y = a.times(&x);
    (a, x, y)
}

/// The same for a quarter of a spectrum.
pub fn fourier(len: usize, nonzeros: usize, seed: u64) -> (SubsampledFft<f64>, Vec<Complex64>, Vec<Complex64>) {
    let rng = &mut rng(seed);
    let a = SubsampledFft::new(&[len], &index::sample(rng, len, len / 4).into_vec()).unwrap();
    let x = sparse(len, nonzeros, rng);
    let y = a.matvec(&x).unwrap();
    (a, x, y)
}

pub fn with_noise<T: Scalar>(y: &[T], level: f64, seed: u64) -> Vec<T> {
    let noise = normal::<T>(y.len(), &mut rng(seed));
    y.iter().zip(scaled(&noise, level * norm(y) / norm(&noise))).map(|(&y, noise)| y + noise).collect()
}

#[derive(Clone, Copy, Debug)]
pub enum Form {
    Sigma(f64),
    Lambda(f64),
    Tau(f64),
}

#[derive(Clone, Copy, Default)]
pub struct Penalty<'a> {
    pub weights: Option<&'a [f64]>,
    pub groups: Option<&'a [usize]>,
    pub nonnegative: bool,
}

impl Penalty<'_> {
    /// Each block's weight and norm.
    fn blocks(&self, sizes: impl Iterator<Item = f64>) -> Vec<(f64, f64)> {
        let mut norms = Vec::new();
        for (entry, size) in sizes.enumerate() {
            let block = self.groups.map_or(entry, |groups| groups[entry]);
            norms.resize(norms.len().max(block + 1), 0.0);
            norms[block] = size.hypot(norms[block]);
        }
        norms.into_iter().enumerate().map(|(block, norm)| (self.weights.map_or(1.0, |w| w[block]), norm)).collect()
    }
}

/// Proves `solution` optimal from x and the dual alone, and checks its reported figures.
#[track_caller]
pub fn assert_certified<T: Scalar>(
    a: &Matrix<T>,
    y: &[T],
    form: Form,
    penalty: Penalty,
    solution: &Solution<T>,
    tol: f64,
) {
    assert_eq!(
        solution.status,
        Status::Optimal,
        "{form:?}: gap {}, infeasibility {}",
        solution.gap,
        solution.infeasibility
    );
    let (x, z) = (&solution.x, &solution.dual);
    assert!(!penalty.nonnegative || x.iter().all(|x| x.widen().re >= 0.0));
    let size: f64 = penalty.blocks(x.iter().map(|x| x.magnitude())).iter().map(|(weight, norm)| weight * norm).sum();
    let correlation = |c: Complex64| if penalty.nonnegative { c.re.max(0.0) } else { c.norm() };
    let correlations = penalty.blocks(a.adjoint_times(z).into_iter().map(correlation));
    let largest = correlations
        .iter()
        .filter(|block| block.0 > 0.0)
        .map(|(weight, correlation)| correlation / weight)
        .fold(0.0, f64::max);
    let (residual, alignment) = (a.residual(x, y), z.iter().zip(y).map(|(z, y)| z.inner(*y)).sum::<f64>());
    let (objective, bound, excess, level) = match form {
        Form::Sigma(sigma) => (size, alignment - sigma * norm(z), (residual - sigma) / norm(y), 1.0),
        Form::Lambda(lambda) => {
            (residual.powi(2) / 2.0 + lambda * size, alignment - norm(z).powi(2) / 2.0, 0.0, lambda)
        }
        Form::Tau(tau) => {
            (residual, (alignment - tau * largest) / norm(z).max(f64::MIN_POSITIVE), size / tau - 1.0, largest)
        }
    };
    let rounding = 50.0 * T::PRECISION;
    assert!(largest <= level * (1.0 + tol / 100.0 + rounding), "{form:?}: the dual is infeasible, {largest} > {level}");
    let heaviest = correlations.iter().map(|block| block.0).fold(0.0, f64::max);
    assert!(
        correlations.iter().all(|&(weight, correlation)| weight > 0.0 || correlation <= 1.01 * tol * level * heaviest)
    );
    assert!(excess.is_nan() || excess <= tol + rounding, "{form:?}: infeasibility {excess}");
    let fits = matches!(form, Form::Tau(_)) && residual <= 1.01 * tol * norm(y);
    let allowed = (1.01 * tol + rounding) * if fits { norm(y) } else { objective };
    assert!((objective - bound).abs() <= allowed, "{form:?}: objective {objective}, bound {bound}");
    assert!((solution.objective - objective).abs() <= allowed && (solution.lower_bound - bound).abs() <= allowed);
    assert!((solution.residual - residual).abs() <= (tol + rounding) * norm(y));
}

#[track_caller]
pub fn assert_minimiser<T: Scalar>(a: &Matrix<T>, y: &[T], solution: &Solution<T>) {
    let tol = if T::PRECISION > f64::EPSILON { 1e-4 } else { 1e-6 };
    assert_certified(a, y, Form::Sigma(0.0), Penalty::default(), solution, tol);
}

/// Solves the positive definite system with these entries, by Gauss–Jordan elimination.
pub fn solve_dense(entry: impl Fn(usize, usize) -> f64, right: &[f64]) -> Vec<f64> {
    let order = right.len();
    let mut rows: Vec<Vec<f64>> =
        (0..order).map(|i| (0..order).map(|j| entry(i, j)).chain([right[i]]).collect()).collect();
    for k in 0..order {
        let pivot: Vec<f64> = rows[k].iter().map(|value| value / rows[k][k]).collect();
        for row in &mut rows {
            let factor = row[k];
            row.iter_mut().zip(&pivot).for_each(|(value, pivot)| *value -= factor * pivot);
        }
        rows[k] = pivot;
    }
    rows.iter().map(|row| row[order]).collect()
}

/// The minimiser of ‖Ax − y‖ for a tall, well-conditioned A.
pub fn least_squares(a: &Matrix<f64>, y: &[f64]) -> Vec<f64> {
    let column = |j: usize| a.entries[j..].iter().step_by(a.cols);
    let right: Vec<f64> = (0..a.cols).map(|j| column(j).zip(y).map(|(a, y)| a * y).sum()).collect();
    solve_dense(|i, j| column(i).zip(column(j)).map(|(a, b)| a * b).sum(), &right)
}
