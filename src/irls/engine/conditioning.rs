//! Costlier preconditioning, for a solve that has proved slow.

use pursuit_operators::{Scalar, memory};

use super::products::Products;
use super::state::{Engine, FULL_VECTORS};
use crate::irls::row_system::RowSystem;
use crate::numeric::cg::{CgGoal, CgVectors, conjugate_gradient};
use crate::numeric::vector::{clear, combine, fit, parts_mut, require_finite, split, update, width_of};
use crate::{Error, System};

/// The random products behind an estimate of row or column norms.
const PROBES: u64 = 24;
/// Mean squares of so many probes differ from their median by less than this factor, if the rows are alike.
const CHANCE: f64 = 10.0;
/// Rows count as well-conditioned if CG on AA* meets this in time.
const QUICK: CgGoal = CgGoal { reduction: 1e-6, floor: 0.0, max_steps: 42 };

impl<T: Scalar> Engine<'_, T> {
    /// Evens out the rows, if the operator has not said how large they are. A nonconvex solve has no factored
    /// phase, so it factors AA* instead if that is ill-conditioned. Returns whether the metric has changed.
    pub fn equilibrate_rows(&mut self) -> Result<bool, Error> {
        let (problem, metric) = (self.problem, &self.products.metric);
        if !problem.has_free_metric || metric.has_given() || problem.operator.has_orthonormal_rows() {
            return Ok(false);
        } else if problem.can_factor_columns() || !metric.can_factor(problem.operator) || problem.system == System::Full
        {
            return Ok(metric.is_identity() && self.estimate_row_norms()?);
        } else if self.has_well_conditioned_rows()? {
            return Ok(false);
        }
        let Products { counted, metric, image, .. } = &mut self.products;
        metric.factor(counted, image, self.correlation.lend(), self.clock)?;
        Ok(!metric.is_identity())
    }

    fn has_well_conditioned_rows(&mut self) -> Result<bool, Error> {
        self.columns.space.agree(fit(&mut self.full_vectors, FULL_VECTORS * self.rows.len).map(drop))?;
        let [solution, residual, direction, product] = split(&mut self.full_vectors, self.rows.len);
        let Products { counted, metric, .. } = &mut self.products;
        // A right-hand side in the range of A lets dependent rows pass.
        self.columns.fill_with_noise(parts_mut(self.correlation.lend()), width_of::<T>(), 3);
        counted.apply(&self.correlation, residual);
        clear(solution);
        let mut system =
            RowSystem { counted, metric, inverse_weights: None, columns: self.correlation.lend(), clock: self.clock };
        let vectors = CgVectors { solution, residual, direction, product };
        Ok(conjugate_gradient(&mut system, self.rows.space, vectors, QUICK)? < QUICK.max_steps)
    }

    /// Gives CG the norms of the columns, by estimating them if the operator does not supply them.
    pub fn precondition_columns(&mut self) -> Result<(), Error> {
        if self.problem.operator.has_orthonormal_rows() {
            return Ok(());
        }
        let entries = self.set.columns().len();
        self.select()?;
        let is_known =
            self.products.counted.squared_norms(&mut self.set.vectors(self.columns.space).scratch[..entries]);
        if self.columns.space.any(!is_known) || !self.products.metric.is_identity() {
            self.estimate_column_norms()?;
        }
        Ok(())
    }

    /// Makes the residual that of least squares in the metric, by CG on the normal equations in the
    /// form of Hestenes and Stiefel that keeps the residual. `direction` is scratch of length N.
    pub fn fit_least_squares(&mut self, direction: &mut [T]) -> Result<(), Error> {
        let (mut energy, mut first) = (f64::INFINITY, 0.0);
        clear(direction);
        for _ in 0..2 * self.rows.global_len.min(self.columns.global_len) + 20 {
            self.correlate();
            let previous = std::mem::replace(&mut energy, self.columns.space.dot(&self.correlation, &self.correlation));
            first = energy.max(first);
            let is_consistent = self.residual_norms.plain <= self.problem.tolerance * self.data_norms.plain;
            let gain = first / self.data_norms.weighted.powi(2);
            self.curvature = gain * self.max_support / self.all_blocks;
            if is_consistent
                || energy <= T::PRECISION.powf(1.7) * gain * self.residual_norms.weighted.powi(2)
                || self.clock.stop_reason().is_some()
            {
                break;
            }
            combine(energy / previous, direction, 1.0, &self.correlation);
            let Products { counted, metric, image, spare, .. } = &mut self.products;
            counted.apply(direction, image);
            let step = energy / self.rows.space.dot(metric.weigh(image, spare), image);
            if step.is_infinite() {
                break;
            }
            combine(1.0, self.residual, -step, image);
            self.measure_residual()?;
        }
        clear(direction);
        Ok(())
    }

    /// Evens out the rows by their mean squares over random products, if they differ by more than
    /// chance explains.
    fn estimate_row_norms(&mut self) -> Result<bool, Error> {
        let mut norms: Vec<f64> =
            self.columns.space.agree(memory::zeroed(self.rows.len, "the row norms").map_err(Error::from))?;
        for probe in 0..PROBES {
            self.columns.fill_with_noise(parts_mut(self.correlation.lend()), width_of::<T>(), 4 + probe);
            self.products.counted.apply(&self.correlation, self.products.image);
            update(&mut norms, self.products.image, |sum, entry| sum + entry.magnitude_squared());
        }
        self.columns.space.agree(require_finite(&norms, "the norm of a row of the operator"))?;
        let quantile =
            |share: f64| self.rows.space.kth_largest(&norms, 1 + (share * self.rows.global_len as f64) as usize);
        let is_uneven = quantile(0.0) > CHANCE * quantile(0.5) || quantile(0.5) > CHANCE * quantile(0.99);
        Ok(is_uneven && self.products.metric.scale_by(norms, self.rows))
    }

    /// The diagonal of A*MA, as the mean square of A* on random vectors of covariance M.
    fn estimate_column_norms(&mut self) -> Result<(), Error> {
        let mut norms: Vec<f32> =
            self.columns.space.agree(memory::zeroed(self.columns.len, "the column norms").map_err(Error::from))?;
        let Products { counted, metric, image, .. } = &mut self.products;
        let (mut typical, mut energy) = (0.0, 0.0);
        for probe in 0..PROBES {
            self.rows.fill_with_noise(parts_mut(image), width_of::<T>(), 4 + probe);
            energy += self.rows.space.dot(image, image) / self.rows.global_len as f64;
            if !metric.multiply_by_root(image) {
                return Ok(());
            }
            counted.adjoint(image, self.correlation.lend());
            self.columns.space.agree(require_finite(&self.correlation, "the operator's product A*y"))?;
            if probe == 0 {
                typical = self.columns.space.dot(&self.correlation, &self.correlation) / self.columns.global_len as f64;
            }
            update(&mut norms, &self.correlation, |sum, entry| sum + (entry.magnitude_squared() / typical) as f32);
        }
        if typical.is_normal() {
            crate::numeric::vector::scale(&mut norms, 1.0 / PROBES as f64);
            (self.curvature, self.column_norms) = (typical * PROBES as f64 / energy, norms);
        }
        Ok(())
    }
}
