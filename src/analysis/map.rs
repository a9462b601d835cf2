//! An operator of any element type as a real map of norm near 1, whose products are counted and checked.

use pursuit_operators::memory::zeroed;
use pursuit_operators::parallel::{self, GRAIN, sum_pairs};
use pursuit_operators::{self as operators, Complex64, Gram, Scalar, check_adjoint};

use crate::Error;
use crate::numeric::Operator;
use crate::numeric::counter::Counter;
use crate::numeric::layout::Layout;
use crate::numeric::reduce::Space;
use crate::numeric::vector::{assign, clear, real_form, require_finite, scale, update, width_of};

/// The power iterations for the unit, of which only the size matters, and for a bound.
const POWER_STEPS: [usize; 2] = [4, 16];
/// So many iterations come within this factor of the norm.
const NORM_MARGIN: f64 = 1.05;
/// `check_adjoint` tries three pairs of vectors.
const ADJOINT_CHECK_PRODUCTS: usize = 6;
/// The random products behind an estimate of the column norms.
const PROBES: u64 = 16;
/// Their mean squares exceed the median by less than this factor, if the columns are alike.
const CHANCE: f64 = 10.0;

pub(super) fn zeros(len: usize) -> Result<Vec<f64>, Error> {
    Ok(zeroed(len, "the analysis form")?)
}

/// What a map needs of its operator, whatever the element type.
trait Erased {
    /// Returns the factor that the output lacks.
    fn product(&mut self, is_adjoint: bool, input: &[f64], output: &mut [f64]) -> f64;
    fn nonzeros(&self, visit: &mut dyn FnMut(usize, usize, Complex64)) -> bool;
    fn gram(&self) -> Option<Box<dyn Gram + '_>>;
}

struct Staged<'a, T> {
    operator: Operator<'a, T>,
    scratch: Vec<T>,
    /// An input and an output in single precision.
    staging: Vec<T>,
}

impl<T: Scalar> Erased for Staged<'_, T> {
    fn product(&mut self, is_adjoint: bool, input: &[f64], output: &mut [f64]) -> f64 {
        let mut product = |input: &[T], output: &mut [T]| match is_adjoint {
            true => self.operator.adjoint(input, output, &mut self.scratch),
            false => self.operator.apply(input, output, &mut self.scratch),
        };
        if self.staging.is_empty() {
            product(bytemuck::cast_slice(input), bytemuck::cast_slice_mut(output));
            return 1.0;
        }
        // An input of size 1 stays within the range of single precision.
        let size = Some(Space::default().norm(input)).filter(|size| size.is_normal()).unwrap_or(1.0);
        let unit = size.log2().floor().exp2();
        let (staged_input, staged_output) = self.staging.split_at_mut(input.len() / width_of::<T>());
        assign(staged_input, 1.0 / unit, input);
        product(staged_input, staged_output);
        assign(output, 1.0, staged_output);
        unit
    }

    fn nonzeros(&self, visit: &mut dyn FnMut(usize, usize, Complex64)) -> bool {
        self.operator.nonzeros(&mut |row, column, value| visit(row, column, value.widen()))
    }

    fn gram(&self) -> Option<Box<dyn Gram + '_>> {
        self.operator.gram(self.operator.cols())
    }
}

pub(super) struct Map<'a> {
    operator: Box<dyn Erased + 'a>,
    /// What messages call a product, and one with the adjoint.
    names: [String; 2],
    /// The sizes in real numbers, and the real numbers in an element.
    pub rows: usize,
    pub cols: usize,
    pub width: usize,
    /// What the operator has been divided by.
    pub unit: f64,
    /// What each row has then been multiplied by, or empty.
    pub scales: Vec<f64>,
    bound: Option<f64>,
    pub laplacian_grid: Option<&'a [usize]>,
    pub counter: Counter,
}

impl<'a> Map<'a> {
    /// Probes `operator`, which messages call `name`.
    pub fn new<T: Scalar>(operator: Operator<'a, T>, name: &str) -> Result<Self, Error> {
        check_adjoint(operator).map_err(|error| match error {
            operators::Error::Check(fault) => operators::Error::Check(format!("{name}: {fault}")),
            operators::Error::NotFinite(place) => operators::Error::NotFinite(format!("{name}: {place}")),
            error => error,
        })?;
        let (scratch, staging) = (zeroed(operator.scratch_len(), name)?, zeroed(Self::staging_len(operator), name)?);
        let width = width_of::<T>();
        let mut map = Self {
            operator: Box::new(Staged { operator, scratch, staging }),
            names: [format!("a product with {name}"), format!("a product with the adjoint of {name}")],
            rows: operator.rows() * width,
            cols: operator.cols() * width,
            width,
            unit: 1.0,
            scales: Vec::new(),
            bound: operator.norm_bound(),
            laplacian_grid: operator.laplacian_grid(),
            counter: Counter { products: ADJOINT_CHECK_PRODUCTS, ..Counter::default() },
        };
        if !operator.has_orthonormal_rows() && !operator.has_orthonormal_columns() {
            map.unit = map.estimate_norm(POWER_STEPS[0])?;
        }
        Ok(map)
    }

    fn staging_len<T: Scalar>(operator: Operator<T>) -> usize {
        if size_of::<T::Real>() == size_of::<f64>() { 0 } else { operator.rows() + operator.cols() }
    }

    /// The bytes that a map holds.
    pub fn bytes<T: Scalar>(operator: Operator<T>) -> f64 {
        (operator.scratch_len() as f64 + Self::staging_len(operator) as f64) * size_of::<T>() as f64
    }

    /// The power iteration. A zero map counts as having the norm 1.
    fn estimate_norm(&mut self, steps: usize) -> Result<f64, Error> {
        let layout = Layout::whole(self.cols);
        let (mut x, mut y) = (zeros(self.cols)?, zeros(self.rows)?);
        layout.fill_with_noise(&mut x, 1, 1);
        let mut estimate = 1.0;
        for _ in 0..steps {
            self.apply(&x, &mut y)?;
            let length = layout.space.norm(&y);
            if length == 0.0 {
                break;
            }
            scale(&mut y, 1.0 / length);
            self.adjoint(&y, &mut x)?;
            estimate = layout.space.norm(&x);
            scale(&mut x, 1.0 / estimate);
        }
        Ok(estimate)
    }

    /// Evens out the rows by their mean squares over random products, if those are far apart. Rows below `least` times
    /// the largest may be rounding, and count as that.
    pub fn equilibrate(&mut self, least: f64) -> Result<(), Error> {
        let (mut x, mut y, mut norms) = (zeros(self.cols)?, zeros(self.rows)?, zeros(self.rows)?);
        for probe in 0..PROBES {
            Layout::whole(self.cols).fill_with_noise(&mut x, 1, 2 + probe);
            self.apply(&x, &mut y)?;
            for (sums, parts) in norms.chunks_mut(self.width).zip(y.chunks(self.width)) {
                sums.fill(sums[0] + parts.iter().map(|part| part * part).sum::<f64>());
            }
        }
        let largest = norms.iter().copied().fold(0.0, f64::max);
        if norms.iter().any(|&norm| norm > 0.0 && CHANCE.powi(3) * norm < largest) {
            let root = |norm: f64| if norm > 0.0 { (largest / norm.max(least * largest)).sqrt() } else { 1.0 };
            (self.scales, self.bound) = (norms.into_iter().map(root).collect(), None);
            let norm = self.estimate_norm(POWER_STEPS[0])?;
            scale(&mut self.scales, 1.0 / norm);
        }
        Ok(())
    }

    /// The norm of `vector` with each row's scale to this `power`: −1 for a residual as it was stated, and 1 for a dual.
    pub fn stated_norm(&self, vector: &[f64], power: i32) -> f64 {
        if self.scales.is_empty() {
            return Space::default().norm(vector);
        }
        vector.iter().zip(&self.scales).map(|(entry, scale)| (entry * scale.powi(power)).powi(2)).sum::<f64>().sqrt()
    }

    /// The norm, from above.
    pub fn norm_bound(&mut self) -> Result<f64, Error> {
        match self.bound.filter(|bound| bound.is_normal()) {
            Some(bound) => Ok(bound / self.unit),
            None => Ok(NORM_MARGIN * self.estimate_norm(POWER_STEPS[1])?),
        }
    }

    pub fn apply(&mut self, x: &[f64], y: &mut [f64]) -> Result<(), Error> {
        self.product(false, x, y)?;
        if !self.scales.is_empty() {
            update(y, &self.scales, |entry, scale| entry * scale);
        }
        Ok(())
    }

    pub fn adjoint(&mut self, y: &[f64], x: &mut [f64]) -> Result<(), Error> {
        if self.scales.is_empty() {
            return self.product(true, y, x);
        }
        let scaled: Vec<f64> = y.iter().zip(&self.scales).map(|(entry, scale)| entry * scale).collect();
        self.product(true, &scaled, x)
    }

    fn product(&mut self, is_adjoint: bool, input: &[f64], output: &mut [f64]) -> Result<(), Error> {
        let factor = self.counter.count(1, || self.operator.product(is_adjoint, input, output)) / self.unit;
        // One pass scales and checks: zero times an entry is NaN unless the entry is finite.
        let [taint] = parallel::sum(
            &mut *output,
            2 * GRAIN,
            #[inline(always)]
            |piece| {
                piece.iter_mut().for_each(|entry| *entry *= factor);
                [sum_pairs(piece, piece, |entry, _| 0.0 * entry)]
            },
        );
        let name = &self.names[usize::from(is_adjoint)];
        match self.width {
            _ if taint == 0.0 => Ok(()),
            1 => require_finite(output, name),
            _ => require_finite::<Complex64>(bytemuck::cast_slice(output), name),
        }
    }

    /// Visits the entries and returns true, if the operator has them at hand or `may_probe` allows a product for each column.
    pub fn nonzeros(&mut self, may_probe: bool, visit: &mut dyn FnMut(usize, usize, f64)) -> Result<bool, Error> {
        let (width, unit) = (self.width, self.unit);
        let mut visit = |row, column, value: Complex64| {
            if value != Complex64::ZERO {
                real_form(width, [row, column], value).for_each(|(row, column, part)| visit(row, column, part));
            }
        };
        let scale = |row: usize| self.scales.get(row * width).unwrap_or(&1.0) / unit;
        if self.operator.nonzeros(&mut |row, column, value| visit(row, column, value * scale(row))) {
            return Ok(true);
        }
        if may_probe {
            self.for_each_column(false, &mut visit)?;
        }
        Ok(may_probe)
    }

    /// Writes the whole of A*A, by columns.
    pub fn gram(&mut self, out: &mut [f64]) -> Result<(), Error> {
        let (width, order, unit) = (self.width, self.cols, self.unit);
        let mut store = |row, column, value| {
            real_form(width, [row, column], value).for_each(|(row, column, part)| out[column * order + row] = part);
        };
        let Some(mut gram) = self.operator.gram().filter(|_| self.scales.is_empty()) else {
            return self.for_each_column(true, &mut store);
        };
        let all: Vec<usize> = (0..order / width).collect();
        for columns in all.chunks(64) {
            let mut strip = vec![Complex64::ZERO; all.len() * columns.len()];
            self.counter.count(0, || gram.entries(&all, columns, &mut strip));
            for (place, value) in strip.into_iter().enumerate() {
                store(place % all.len(), columns[place / all.len()], value / unit / unit);
            }
        }
        require_finite(out, "the operator's Gram entries")
    }

    /// Visits every entry of A, or of A*A if that `is_normal`, by products with unit vectors.
    fn for_each_column(
        &mut self,
        is_normal: bool,
        visit: &mut dyn FnMut(usize, usize, Complex64),
    ) -> Result<(), Error> {
        let (mut x, mut y) = (zeros(self.cols)?, zeros(self.rows)?);
        for column in 0..self.cols / self.width {
            clear(&mut x);
            x[column * self.width] = 1.0;
            self.apply(&x, &mut y)?;
            if is_normal {
                self.adjoint(&y, &mut x)?;
            }
            for (row, parts) in if is_normal { &x } else { &y }.chunks(self.width).enumerate() {
                visit(row, column, Complex64::new(parts[0], parts.get(1).copied().unwrap_or(0.0)));
            }
        }
        Ok(())
    }

    /// An estimate of the diagonal of A*A. It is constant unless the columns differ by more than chance explains.
    pub fn squared_column_norms(&mut self) -> Result<Vec<f64>, Error> {
        let (mut x, mut y) = (zeros(self.cols)?, zeros(self.rows)?);
        let mut norms = zeros(self.cols)?;
        for probe in 0..PROBES {
            Layout::whole(self.rows).fill_with_noise(&mut y, 1, 2 + probe);
            self.adjoint(&y, &mut x)?;
            // The noise has the variance 1/3.
            update(&mut norms, &x, |sum, entry| sum + 3.0 * entry * entry / PROBES as f64);
        }
        let quantile = |share: f64| Space::default().kth_largest(&norms, 1 + (share * self.cols as f64) as usize);
        if quantile(0.0) <= CHANCE * quantile(0.5) {
            let mean = norms.iter().sum::<f64>() / self.cols as f64;
            norms.fill(mean);
        }
        Ok(norms)
    }
}
