//! Repairs the duals until they prove a lower bound.
//!
//! A pair with D*u + A*ζ = 0 and every |u| ≤ 1 bounds the objective from below. The iteration gives
//! the second condition exactly and the first only nearly, so the pair is moved onto the equation
//! and then scaled.

use pursuit_operators::Scalar;

use super::lagrangian::SystemMatrix;
use super::scheme::AnalysisScheme;
use crate::Error;
use crate::numeric::vector::{combine, scale};

/// The imbalance that counts as rounding, in machine epsilons of the duals' size.
const ROUNDING: f64 = 16.0;

impl<T: Scalar> AnalysisScheme<'_, T> {
    /// Turns the duals of the last reweighting into a certificate, and returns its lower bound.
    /// Gives up if the equation cannot be met, or as soon as the bound looks to be below `wanted`.
    pub(super) fn certify(&mut self, x_norm: f64, objective: f64, wanted: f64) -> Result<Option<f64>, Error> {
        let space = self.model.clock.space;
        let rounding =
            ROUNDING * T::PRECISION * (space.norm(&self.model.penalty.dual) + space.norm(&self.model.data.dual));
        let budget = 500 + self.model.data.operator.counter.products / 4;

        // The step's own weights put the repair where the duals have room for it.
        self.repair((0.01 * self.tolerance * objective / x_norm).max(rounding), budget)?;
        let factor = 1.0 / self.model.largest_dual().max(1.0);
        if self.model.dual_objective(factor) < wanted {
            return Ok(None);
        }

        // What is left is too small to need room, and goes faster without weights.
        self.model.system = SystemMatrix::Unweighted;
        let mut imbalance = space.norm(&self.descent);
        let mut goal = rounding;
        for _ in 0..3 {
            // The bound pays for the imbalance, so go below rounding if that price is high.
            if imbalance <= rounding && imbalance * x_norm <= 0.1 * self.tolerance * objective {
                break;
            }
            goal *= 0.1;
            imbalance = self.repair(goal, budget)?;
        }
        self.model.system = SystemMatrix::Weighted;
        if imbalance > rounding {
            return Ok(None);
        }
        let factor = 1.0 / (self.model.largest_dual() * (1.0 + 4.0 * T::PRECISION)).max(1.0);
        scale(&mut self.model.penalty.dual, factor);
        scale(&mut self.model.data.dual, factor);
        let bound = self.model.dual_objective(1.0) - imbalance * x_norm;
        Ok((bound >= wanted).then_some(bound))
    }

    /// Whether even the least-squares fit, sought from the current iterate, misses the constraint.
    pub(super) fn is_infeasible(&mut self, residual: f64) -> Result<bool, Error> {
        let (space, data) = (self.model.clock.space, &mut self.model.data);
        data.operator.adjoint(&data.value, &mut self.descent)?;
        let flat = |residual: f64| (1e-8 * residual + ROUNDING * T::PRECISION).min(1e-3 * residual);
        let budget = 100 + data.operator.counter.products / 4;
        self.model.system = SystemMatrix::DataOnly;
        self.solve_system(0.0, 0.3 * flat(residual), budget)?;
        self.model.system = SystemMatrix::Weighted;
        let data = &mut self.model.data;
        data.operator.apply(&self.change, &mut data.work)?;
        combine(-1.0, &mut data.work, 1.0, &data.value);
        data.operator.adjoint(&data.work, &mut self.change)?;
        let (least, slope) = (space.norm(&data.work), space.norm(&self.change));
        self.model.reweight(&mut self.descent)?;
        Ok(least > self.model.sigma + self.tolerance && slope <= flat(least))
    }

    /// Moves the duals until their imbalance is about `goal`, and returns it, recomputed.
    fn repair(&mut self, goal: f64, max_steps: usize) -> Result<f64, Error> {
        self.solve_system(0.0, goal, max_steps)?;
        self.model.dual_changes(&self.change)?;
        for term in [&mut self.model.data, &mut self.model.penalty] {
            combine(1.0, &mut term.dual, 1.0, &term.work);
        }
        self.model.imbalance(&mut self.descent)?;
        Ok(self.model.clock.space.norm(&self.descent))
    }
}
