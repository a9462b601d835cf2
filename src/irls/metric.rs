//! The metric M in which residuals are measured. It stands in for (AA*)⁻¹.
//!
//! Under an equality constraint any positive definite M gives the same minimiser, and one near
//! (AA*)⁻¹ makes the rows act as if they were orthonormal.

use pursuit_operators::{Scalar, memory};

use super::row_factor::RowFactor;
use crate::Error;
use crate::irls::counted::Counted;
use crate::numeric::Operator;
use crate::numeric::layout::Layout;
use crate::numeric::vector::width_of;
use crate::numeric::vector::{assign, clear, combine, real_form, update};
use crate::numeric::vector::{parts, parts_mut};
use crate::run::clock::Clock;

/// The most real rows for which AA* is factored.
pub(crate) const MAX_FACTORED: usize = 2560;
/// Rows whose squared norms lie within this factor of each other are not worth scaling.
const EVEN: f64 = 4.0;

/// M, and the preconditioner of the full system.
pub(crate) struct Metric<'a, T> {
    /// The typical squared row norm over each row's own, if they are uneven.
    scales: Option<Vec<f64>>,
    /// The typical squared row norm, once it is known.
    typical: f64,
    factor: Option<RowFactor>,
    given: Option<(Operator<'a, T>, Vec<T>)>,
    /// Whether the caller's preconditioner is M, or only preconditions the full system.
    given_is_metric: bool,
}

impl<'a, T: Scalar> Metric<'a, T> {
    /// M = I, with the caller's preconditioner if there is one.
    pub fn new(given: Option<Operator<'a, T>>) -> Result<Self, Error> {
        let given =
            given.map(|given| Ok::<_, Error>((given, memory::zeroed(given.scratch_len(), "the preconditioner")?)));
        Ok(Self { scales: None, typical: 1.0, factor: None, given: given.transpose()?, given_is_metric: false })
    }

    /// Makes the caller's preconditioner M, if `may_use_given`. Otherwise evens out the rows, if
    /// the operator says that they need it.
    pub fn equilibrate(&mut self, operator: Operator<T>, rows: Layout, may_use_given: bool) -> Result<(), Error> {
        self.given_is_metric = may_use_given && self.given.is_some();
        if self.given_is_metric || operator.has_orthonormal_rows() {
            return Ok(());
        }
        let mut norms = rows.space.agree(memory::zeroed(rows.len, "the row norms").map_err(Error::from))?;
        if operator.squared_row_norms(&mut norms) {
            self.scale_by(norms, rows);
        }
        Ok(())
    }

    /// Evens out rows with these squared norms, and returns whether they were uneven.
    pub fn scale_by(&mut self, mut norms: Vec<f64>, rows: Layout) -> bool {
        let logs = || norms.iter().filter(|norm| norm.is_normal()).map(|norm| norm.ln());
        let [sum, count] = rows.space.total([logs().sum(), logs().count() as f64]);
        let [high, negated_low] =
            rows.space.greatest([1.0, -1.0].map(|sign| logs().fold(f64::MIN, |top, log| top.max(sign * log))));
        if count == 0.0 || high + negated_low <= EVEN.ln() {
            return false;
        }
        self.typical = (sum / count).exp();
        norms.iter_mut().for_each(|norm| *norm = if norm.is_normal() { self.typical / *norm } else { 1.0 });
        self.scales = Some(norms);
        true
    }

    /// Raises each row's weight to the square of its `dual` over `size`, and returns whether that changes much.
    ///
    /// The residual opens the gap by λ Σ zᵢ² / Mᵢ, so this is the metric in which a given gap needs the largest λ.
    pub fn follow_dual(&mut self, dual: &[T], size: f64) -> Result<bool, Error> {
        let mut scales = memory::zeroed(dual.len(), "the row scales")?;
        match &self.scales {
            Some(present) => scales.copy_from_slice(present),
            None => scales.fill(1.0),
        }
        let mut is_changed = false;
        for (scale, entry) in scales.iter_mut().zip(dual) {
            let wanted = entry.magnitude_squared() / (size * size);
            is_changed |= wanted > EVEN * *scale && !self.given_is_metric;
            *scale = scale.max(wanted);
        }
        if is_changed {
            self.scales = Some(scales);
        }
        Ok(is_changed)
    }

    pub fn is_identity(&self) -> bool {
        self.scales.is_none() && self.factor.is_none() && !self.given_is_metric
    }

    pub fn has_given(&self) -> bool {
        self.given.is_some()
    }

    /// The number that turns M into (AA*)⁻¹, if one does.
    pub fn exact_inverse_scale(&self) -> Option<f64> {
        self.factor.as_ref().filter(|factor| factor.ridge == 0.0).map(|_| 1.0 / self.typical)
    }

    /// M · vector, which is in `out` unless M = I.
    pub fn weigh<'v>(&mut self, vector: &'v [T], out: &'v mut [T]) -> &'v [T] {
        if let Some(factor) = &mut self.factor {
            factor.solve(parts(vector), self.typical, parts_mut(out));
        } else if let Some((given, scratch)) = self.given.as_mut().filter(|_| self.given_is_metric) {
            given.apply(vector, out, scratch);
        } else {
            return self.even_out(vector, out);
        }
        out
    }

    /// The product of `vector` with the row scales alone.
    fn even_out<'v>(&self, vector: &'v [T], out: &'v mut [T]) -> &'v [T] {
        let Some(scales) = &self.scales else { return vector };
        out.copy_from_slice(vector);
        update(out, scales, |entry, scale| entry.times(Scalar::of(scale)));
        out
    }

    /// Multiplies `vector` by a matrix S with SS* = M and returns true, if there is one at hand.
    pub fn multiply_by_root(&mut self, vector: &mut [T]) -> bool {
        if let Some(scales) = &self.scales {
            update(vector, scales, |entry, scale| entry.times(Scalar::of(scale.sqrt())));
        }
        !self.given_is_metric && self.factor.is_none()
    }

    /// out += M⁻¹ · vector. M must be diagonal.
    pub fn add_inverse(&self, vector: &[T], out: &mut [T]) {
        let Some(scales) = &self.scales else { return combine(1.0, out, 1.0, vector) };
        for ((out, entry), scale) in out.iter_mut().zip(vector).zip(scales) {
            *out += entry.times(Scalar::of(1.0 / scale));
        }
    }

    /// An approximation of a multiple of (AA*)⁻¹ · residual.
    pub fn precondition(&mut self, residual: &[T], out: &mut [T]) {
        if let Some((given, scratch)) = &mut self.given {
            given.apply(residual, out, scratch);
        } else if self.is_identity() {
            assign(out, 1.0, residual);
        } else {
            self.weigh(residual, out);
        }
    }

    /// Whether AA* is small enough to factor, and nothing stands in the way.
    pub fn can_factor(&self, operator: Operator<T>) -> bool {
        let is_small = operator.rows() * width_of::<T>() <= MAX_FACTORED;
        // Processes that share the rows each form the same matrix, and so the same factor.
        let has_all_rows = operator.partition().is_none_or(|partition| partition.shares_rows());
        is_small && has_all_rows && !operator.has_orthonormal_rows() && self.given.is_none()
    }

    /// Forms AA* from products and makes its inverse M. `rows` and `columns` are scratch.
    pub fn factor(
        &mut self,
        counted: &mut Counted<T>,
        rows: &mut [T],
        columns: &mut [T],
        clock: Clock,
    ) -> Result<(), Error> {
        let (size, width) = (parts(rows).len(), width_of::<T>());
        let mut gram: Vec<f64> =
            clock.space.agree(memory::zeroed(size * size, "the factor of AA*").map_err(Error::from))?;
        for row in 0..rows.len() {
            if clock.stop_reason().is_some() {
                return Ok(());
            }
            clear(rows);
            rows[row] = T::of(1.0);
            counted.adjoint(rows, columns);
            // Unit rows keep the next product within the range of single precision.
            let norm = clock.space.norm(columns);
            crate::numeric::vector::scale(columns, if norm > 0.0 { 1.0 / norm } else { 0.0 });
            counted.apply(columns, rows);
            crate::numeric::vector::require_finite(rows, "a product of the operator")?;
            for (other, entry) in rows.iter().map(|entry| entry.widen() * norm).enumerate() {
                real_form(width, [other, row], entry).for_each(|(i, j, part)| gram[i + j * size] = part);
            }
        }
        let norms: Vec<f64> = (0..rows.len()).map(|row| gram[row * width * (size + 1)]).collect();
        self.typical = norms.iter().sum::<f64>() / norms.len() as f64;
        self.scale_by(norms, Layout::of_rows(counted.operator));
        self.factor = RowFactor::new(gram, size, T::PRECISION);
        Ok(())
    }
}
