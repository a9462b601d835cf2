//! Tests that an operator does what it claims.

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::operator::require_success;
use crate::parallel::{self, GRAIN};
use crate::{Accuracy, ActiveColumns, Complex64, Error, LinearOperator, Scalar, SubsampledDct, memory};

/// Steps of the power method, whose result is a lower bound on the norm however few they are.
const POWER_STEPS: usize = 30;

/// Checks that ⟨Ax, y⟩ = ⟨x, A*y⟩ up to rounding, for a few seeded random x and y.
///
/// It costs six products, so it suits operators of any size. For a distributed operator it is collective.
pub fn check_adjoint<T: Scalar>(operator: &dyn LinearOperator<Scalar = T>) -> Result<(), Error> {
    let partition = operator.partition();
    let (rank, shares_rows) = partition.map_or((0, false), |parts| (parts.rank() as u64, parts.shares_rows()));
    let (rows, cols) = partition.map_or((operator.rows(), operator.cols()), |parts| parts.global_shape());
    // The trials share their vectors, since the first touch of a long one costs as much as a fast product.
    let room = |len: usize| memory::zeroed::<T>(len, "a test vector");
    let (mut x, mut ay, mut scratch) = (room(operator.cols())?, room(operator.cols())?, room(operator.scratch_len())?);
    let (mut y, mut ax) = (room(operator.rows())?, room(operator.rows())?);
    for trial in 0..3 {
        fill_with_noise(&mut x, 6 * rank + trial);
        fill_with_noise(&mut y, 3 + trial + if shares_rows { 0 } else { 6 * rank });
        operator.apply(&x, &mut ax, &mut scratch);
        require_success(&ax, operator.failure())?;
        operator.adjoint(&y, &mut ay, &mut scratch);
        require_success(&ay, operator.failure())?;
        let largest_part = |vector: &[T]| {
            let top = |parts: &[T::Real]| parts.iter().map(|part| part.magnitude()).fold(f64::MIN_POSITIVE, f64::max);
            parallel::reduce(bytemuck::cast_slice(vector), 4 * GRAIN, &top, &f64::max)
        };
        let mut largest = [largest_part(&ax).max(largest_part(&ay))];
        partition.inspect(|parts| parts.max(&mut largest));
        let unit = largest[0];
        let moments = |product: &[T], probe: &[T]| {
            parallel::sum((product, probe), GRAIN, |(product, probe)| {
                product.iter().zip(probe).fold([0.0; 3], |[re, im, energy], (a, b)| {
                    let a = a.widen() * unit.recip();
                    let term = a.conj() * b.widen();
                    [re + term.re, im + term.im, energy + a.norm_sqr()]
                })
            })
        };
        let mut sums = [if shares_rows && rank > 0 { [0.0; 3] } else { moments(&ax, &y) }, moments(&ay, &x)];
        partition.inspect(|parts| parts.sum(sums.as_flattened_mut()));
        let [forward, backward] = sums.map(|[re, im, _]| Complex64::new(re, im));
        if !(forward.is_finite() && backward.is_finite()) {
            let product = if forward.is_finite() { "adjoint" } else { "apply" };
            return Err(Error::NotFinite(format!("an entry that the operator's `{product}` returned")));
        }
        // Each inner product is about as large as the norm of its product, since the probe is random.
        let allowed = (sums[0][2] + sums[1][2]).sqrt() * (4.0 * rounding::<T>(rows.max(cols)));
        if (forward - backward.conj()).norm() > allowed {
            // A part of a probe has the variance 1/3.
            let share = (forward - backward.conj()).norm() / ((sums[0][2] + sums[1][2]) / 6.0).sqrt();
            return Err(Error::Check(format!(
                "the operator's adjoint is wrong, by about {share:.0e} of a product: <Ax, y> = {:.9e} but <x, A*y> = \
                 {:.9e}. For a projector whose back-projection is only roughly its adjoint, use `Radon`",
                forward * unit,
                backward.conj() * unit
            )));
        }
    }
    Ok(())
}

/// Checks an operator against the dense matrix whose entries are `entry(row, column)`.
///
/// Outputs and scratch start full of NaN. It covers `apply`, `adjoint`, `normal`, every claim,
/// [`ActiveColumns`] at both accuracies, `single_precision` and [`Gram`](crate::Gram). The relative tolerance
/// is a few dozen times the machine epsilon. The matrix is held in memory, so use a small operator.
pub fn check_operator<T: Scalar>(
    operator: &dyn LinearOperator<Scalar = T>,
    entry: impl Fn(usize, usize) -> Complex64,
) -> Result<(), Error> {
    check_operator_within(operator, entry, 0.0)
}

/// [`check_operator`] for an approximate operator, with `tolerance` added to the relative tolerance.
pub fn check_operator_within<T: Scalar>(
    operator: &dyn LinearOperator<Scalar = T>,
    entry: impl Fn(usize, usize) -> Complex64,
    tolerance: f64,
) -> Result<(), Error> {
    if !(0.0..1.0).contains(&tolerance) {
        return Err(Error::Invalid(format!("the tolerance is {tolerance}, and must be at least 0 and below 1")));
    }
    let (rows, cols) = (operator.rows(), operator.cols());
    let matrix = Reference::new(rows, cols, &entry)?;
    let tolerance = tolerance + rounding::<T>(rows.max(cols));
    let mut checker = Checker { operator, matrix, tolerance, source: ChaCha8Rng::seed_from_u64(0) };
    checker.products()?;
    checker.claims()?;
    checker.active_columns()?;
    checker.gram()?;
    checker.nonzeros()?;
    checker.cosine_spectrum()?;
    if let Some(single) = operator.single_precision().filter(|_| T::PRECISION < f32::PRECISION) {
        if (single.rows(), single.cols()) != (rows, cols) {
            return Err(Error::Check("`single_precision`: the size differs from the operator's".into()));
        }
        let entry: &dyn Fn(usize, usize) -> Complex64 = &|row, column| checker.matrix.row(row)[column];
        check_operator_within(&*single, entry, tolerance)
            .map_err(|error| Error::Check(format!("`single_precision`: {error}")))?;
    }
    check_adjoint(operator)
}

/// The relative rounding error of a product, and of the double-precision sum it is compared with.
fn rounding<T: Scalar>(len: usize) -> f64 {
    32.0 * T::PRECISION + (len as f64).sqrt() * f64::EPSILON
}

fn random<T: Scalar>(len: usize, source: &mut ChaCha8Rng) -> Result<Vec<T>, Error> {
    let mut vector = memory::zeroed(len, "a test vector")?;
    vector.fill_with(|| T::from_parts(source.random_range(-1.0..1.0), source.random_range(-1.0..1.0)));
    Ok(vector)
}

/// Like `random`, on all threads: each piece has a stream of its own.
fn fill_with_noise<T: Scalar>(vector: &mut [T], seed: u64) {
    let parts: &mut [T::Real] = bytemuck::cast_slice_mut(vector);
    parallel::for_each((0..parts.len(), parts), 4 * GRAIN, |(piece, parts)| {
        let mut source = ChaCha8Rng::seed_from_u64(seed);
        source.set_stream(piece.start as u64);
        parts.fill_with(|| Scalar::of(f64::from(source.random::<i32>()) / f64::from(i32::MAX)));
    });
}

fn dirty<T: Scalar>(len: usize) -> Vec<T> {
    vec![T::from_parts(f64::NAN, f64::NAN); len]
}

fn widened<T: Scalar>(vector: &[T]) -> Vec<Complex64> {
    vector.iter().map(|entry| entry.widen()).collect()
}

fn norm(vector: &[Complex64]) -> f64 {
    vector.iter().fold(0.0, |norm, entry| entry.norm().hypot(norm))
}

fn compare(what: &str, found: &[Complex64], expected: &[Complex64], allowed: f64) -> Result<(), Error> {
    let difference: Vec<_> = found.iter().zip(expected).map(|(found, expected)| found - expected).collect();
    if let Some(position) = difference.iter().position(|entry| !entry.is_finite()) {
        return Err(Error::Check(format!(
            "{what}: entry {position} is NaN or infinite, as when the output or scratch is read before it is written"
        )));
    }
    match norm(&difference) {
        error if error <= allowed => Ok(()),
        error => Err(Error::Check(format!("{what}: off by {error:.2e}, where {allowed:.2e} is allowed"))),
    }
}

/// The dense matrix, in row-major order.
struct Reference {
    rows: usize,
    cols: usize,
    entries: Vec<Complex64>,
    frobenius_norm: f64,
    /// A lower bound on the spectral norm.
    spectral_norm: f64,
}

impl Reference {
    fn new(rows: usize, cols: usize, entry: &dyn Fn(usize, usize) -> Complex64) -> Result<Self, Error> {
        let mut entries = memory::zeroed(rows.saturating_mul(cols), "the dense matrix")?;
        entries.iter_mut().enumerate().for_each(|(at, value)| *value = entry(at / cols, at % cols));
        let mut matrix = Self { rows, cols, frobenius_norm: norm(&entries), spectral_norm: 0.0, entries };
        let unit = |vector: Vec<Complex64>| {
            let length = norm(&vector).max(f64::MIN_POSITIVE);
            vector.into_iter().map(|entry| entry / length).collect::<Vec<_>>()
        };
        let mut x = unit(random(cols, &mut ChaCha8Rng::seed_from_u64(1))?);
        for _ in 0..POWER_STEPS {
            x = unit(matrix.adjoint(&unit(matrix.apply(&x))));
        }
        matrix.spectral_norm = norm(&matrix.apply(&x));
        Ok(matrix)
    }

    fn row(&self, row: usize) -> &[Complex64] {
        &self.entries[row * self.cols..][..self.cols]
    }

    fn apply(&self, x: &[Complex64]) -> Vec<Complex64> {
        (0..self.rows).map(|row| self.row(row).iter().zip(x).map(|(a, x)| a * x).sum()).collect()
    }

    fn adjoint(&self, y: &[Complex64]) -> Vec<Complex64> {
        let mut x = vec![Complex64::ZERO; self.cols];
        for (row, y) in y.iter().enumerate() {
            x.iter_mut().zip(self.row(row)).for_each(|(x, a)| *x += a.conj() * y);
        }
        x
    }

    /// What `apply`, `adjoint` and `normal` should give.
    fn products(&self, x: &[Complex64], y: &[Complex64]) -> [Vec<Complex64>; 3] {
        [self.apply(x), self.adjoint(y), self.adjoint(&self.apply(x))]
    }

    /// The errors allowed in a product and in a normal product, for entries of size 1.
    fn allowed(&self, tolerance: f64) -> (f64, f64) {
        (tolerance * self.frobenius_norm, 2.0 * tolerance * self.frobenius_norm * self.spectral_norm)
    }
}

struct Checker<'a, T> {
    operator: &'a dyn LinearOperator<Scalar = T>,
    matrix: Reference,
    tolerance: f64,
    source: ChaCha8Rng,
}

impl<T: Scalar> Checker<'_, T> {
    fn products(&mut self) -> Result<(), Error> {
        let (operator, rows, cols) = (self.operator, self.matrix.rows, self.matrix.cols);
        let (allowed, allowed_normal) = self.matrix.allowed(self.tolerance);
        for spare in [0, 3] {
            let (x, y) = (random::<T>(cols, &mut self.source)?, random::<T>(rows, &mut self.source)?);
            let expected = self.matrix.products(&widened(&x), &widened(&y));
            let (mut ax, mut ay, mut normal) = (dirty(rows), dirty(cols), dirty(cols));
            // Starting at `spare` also moves the scratch off the allocator's alignment.
            operator.apply(&x, &mut ax, &mut dirty(operator.scratch_len() + 2 * spare)[spare..]);
            operator.adjoint(&y, &mut ay, &mut dirty(operator.scratch_len() + 2 * spare)[spare..]);
            operator.normal(&x, &mut normal, &mut dirty(operator.normal_scratch_len() + 2 * spare)[spare..]);
            compare("`apply`", &widened(&ax), &expected[0], allowed)?;
            compare("`adjoint`", &widened(&ay), &expected[1], allowed)?;
            compare("`normal`", &widened(&normal), &expected[2], allowed_normal)?;
        }
        Ok(())
    }

    fn claims(&mut self) -> Result<(), Error> {
        let (operator, matrix, slack) = (self.operator, &self.matrix, 4.0 * self.tolerance);
        if operator.has_orthonormal_rows() {
            let y = random(matrix.rows, &mut self.source)?;
            compare("the claim of orthonormal rows", &matrix.apply(&matrix.adjoint(&y)), &y, slack * norm(&y))?;
        }
        if operator.has_orthonormal_columns() {
            let x = random(matrix.cols, &mut self.source)?;
            compare("the claim of orthonormal columns", &matrix.adjoint(&matrix.apply(&x)), &x, slack * norm(&x))?;
        }
        let norm_found = matrix.spectral_norm;
        if let Some(bound) = operator.norm_bound().filter(|bound| bound.is_nan() || bound * (1.0 + slack) < norm_found)
        {
            return Err(Error::Check(format!("the norm bound is {bound}, and the norm is at least {norm_found}")));
        }
        let mut norms = dirty::<f64>(matrix.rows);
        if operator.squared_row_norms(&mut norms) {
            let expected: Vec<Complex64> = (0..matrix.rows).map(|row| norm(matrix.row(row)).powi(2).into()).collect();
            compare("`squared_row_norms`", &widened(&norms), &expected, slack * norm(&expected))?;
        }
        Ok(())
    }

    fn active_columns(&mut self) -> Result<(), Error> {
        let (operator, cols) = (self.operator, self.matrix.cols);
        let Some(mut active) = operator.active_columns(cols / 3) else { return Ok(()) };
        let mut columns: Vec<usize> = Vec::new();
        // The chances that a column stays and that one enters: small changes, none left, and all.
        let rounds = [(0.0, 0.2), (0.8, 0.05), (0.8, 0.05), (0.0, 0.0), (0.0, 0.3), (1.0, 1.0), (0.1, 0.0)];
        for (round, (stay, enter)) in rounds.into_iter().enumerate() {
            let chance = |column| if columns.binary_search(&column).is_ok() { stay } else { enter };
            columns = (0..cols).filter(|&column| self.source.random_bool(chance(column))).collect();
            active.select(&columns);
            // Each round opens at the accuracy that closed the last.
            let order = [Accuracy::Full, Accuracy::Single, Accuracy::Full];
            for &accuracy in &order[round % 2..][..2] {
                active.set_accuracy(accuracy);
                self.selection(active.as_mut(), &columns, accuracy)?;
            }
        }
        Ok(())
    }

    fn selection(&mut self, active: &mut dyn ActiveColumns<T>, columns: &[usize], at: Accuracy) -> Result<(), Error> {
        let (rows, cols, count) = (self.matrix.rows, self.matrix.cols, columns.len());
        let single = if at == Accuracy::Single { rounding::<f32>(0) } else { 0.0 };
        let (allowed, allowed_normal) = self.matrix.allowed(self.tolerance + single);
        let (v, y) = (random::<T>(count, &mut self.source)?, random::<T>(rows, &mut self.source)?);
        let mut x = vec![Complex64::ZERO; cols];
        columns.iter().zip(&v).for_each(|(&column, v)| x[column] = v.widen());
        let expected = self.matrix.products(&x, &widened(&y));
        let selected = |whole: &[Complex64]| columns.iter().map(|&column| whole[column]).collect::<Vec<_>>();
        let scratch = || dirty(self.operator.scratch_len());
        let name = |method: &str| format!("`ActiveColumns::{method}` on {count} columns at {at:?} accuracy");

        let (mut av, mut all, mut ay, mut normal) = (dirty(rows), dirty(cols), dirty(count), dirty(count));
        active.apply(&v, &mut av, &mut scratch());
        active.adjoint_all(&y, &mut all, &mut scratch());
        active.adjoint(&y, &mut ay, &mut scratch());
        active.normal(&v, &mut normal, &mut dirty(rows), &mut scratch());
        compare(&name("apply"), &widened(&av), &expected[0], allowed)?;
        compare(&name("adjoint_all"), &widened(&all), &expected[1], allowed)?;
        compare(&name("adjoint"), &widened(&ay), &selected(&expected[1]), allowed)?;
        compare(&name("normal"), &widened(&normal), &selected(&expected[2]), allowed_normal)?;

        // These norms may be estimates, so only their domain can be checked.
        let mut norms = dirty::<f64>(count);
        if active.squared_norms(&mut norms) && !norms.iter().all(|norm| norm.is_finite() && *norm >= 0.0) {
            return Err(Error::Check(format!("{}: a norm is negative, NaN or infinite", name("squared_norms"))));
        }
        Ok(())
    }

    fn cosine_spectrum(&mut self) -> Result<(), Error> {
        let (cols, Some(grid)) = (self.matrix.cols, self.operator.grid()) else { return Ok(()) };
        let mut eigenvalues = vec![f64::NAN; cols];
        if grid.iter().product::<usize>() != cols {
            return Err(Error::Check(format!("`grid`: the shape {grid:?} does not have {cols} points")));
        } else if cols == 0 || !self.operator.cosine_spectrum(&mut eigenvalues) {
            return Ok(());
        }
        let (cosines, x) = (SubsampledDct::new(grid, &Vec::from_iter(0..cols))?, random(cols, &mut self.source)?);
        let found: Vec<_> = cosines.matvec(&x)?.iter().zip(&eigenvalues).map(|(entry, value)| entry * value).collect();
        let expected = cosines.matvec(&self.matrix.adjoint(&self.matrix.apply(&x)))?;
        compare("`cosine_spectrum`", &found, &expected, self.matrix.allowed(self.tolerance).1)
    }

    fn nonzeros(&self) -> Result<(), Error> {
        let matrix = &self.matrix;
        let (mut found, mut is_inside) = (vec![Complex64::ZERO; matrix.rows * matrix.cols], true);
        let is_known =
            self.operator.nonzeros(&mut |row, column, value| match row < matrix.rows && column < matrix.cols {
                true => found[row * matrix.cols + column] += value.widen(),
                false => is_inside = false,
            });
        if !is_inside {
            return Err(Error::Check("`nonzeros`: an entry lies outside the matrix".into()));
        }
        let expected: Vec<Complex64> = (0..matrix.rows).flat_map(|row| matrix.row(row)).copied().collect();
        let allowed = self.tolerance * matrix.spectral_norm * (matrix.cols as f64).sqrt();
        if is_known { compare("`nonzeros`", &found, &expected, allowed) } else { Ok(()) }
    }

    fn gram(&mut self) -> Result<(), Error> {
        // How many columns leave, and how many enter. The last rounds go past the capacity.
        const ROUNDS: [(usize, usize); 5] = [(0, 0), (0, 5), (2, 9), (0, 67), (30, 1)];
        let matrix = &self.matrix;
        let Some(mut gram) = self.operator.gram(50) else { return Ok(()) };
        if !gram.costs().iter().all(|cost| cost.is_finite() && *cost >= 0.0) {
            return Err(Error::Check("`Gram::costs`: a cost is negative, NaN or infinite".into()));
        }
        let inner = |i: usize, j: usize| (0..matrix.rows).map(|row| matrix.row(row)).map(|a| a[i].conj() * a[j]).sum();
        let largest = (0..matrix.cols).map(|column| inner(column, column)).map(Complex64::norm).fold(0.0, f64::max);
        // An entry may be off by as much as one of A*(Aeⱼ).
        let allowed_each = 2.0 * self.tolerance * largest.sqrt() * matrix.spectral_norm;
        let (mut order, mut held) = (Vec::from_iter(0..matrix.cols), 0usize);
        for (leave, enter) in ROUNDS {
            order[..held].shuffle(&mut self.source);
            let kept = held.saturating_sub(leave);
            order[kept..].shuffle(&mut self.source);
            held = matrix.cols.min(kept + enter);
            // A block of new columns, and one whose columns need not be among its rows.
            for (rows, columns) in [(&order[..held], &order[kept..held]), (&order[kept..held], &order[..kept.min(3)])] {
                let expected = Vec::from_iter(columns.iter().flat_map(|&j| rows.iter().map(move |&i| inner(i, j))));
                let mut found = dirty(expected.len());
                gram.entries(rows, columns, &mut found);
                let allowed = allowed_each * (expected.len() as f64).sqrt();
                compare(&format!("`Gram::entries` on {} x {}", rows.len(), columns.len()), &found, &expected, allowed)?;
            }
        }
        Ok(())
    }
}
