//! ℓp for p < 1, by lowering ε slowly under weights that fall as tᵖ⁻¹ above a knee.
//!
//! The knee is the size at which a block's own correlation is ε, so the objective starts convex
//! and sharpens as ε falls. The end is a stationary point, and nothing proves it the lowest.

use pursuit_operators::Scalar;

use super::{Accelerated, Phase, Turn};
use crate::Error;
use crate::irls::engine::Taper;
use crate::model::form::Form;

/// Under exact weights a block enters only at this many ε. Below that it would fall back to zero.
pub(super) const ENTRY: f64 = 2.5;
/// The least and the most of ε that a stage keeps. The slow end is for when blocks compete.
const FALL: [f64; 2] = [0.2, 0.85];
/// A stage ends at this relative gradient.
const SETTLED: f64 = 0.1;
/// The iterations spent on meeting σ exactly.
const SEARCH: usize = 150;

impl<T: Scalar> Accelerated<'_, T> {
    pub(super) fn anneal(&mut self, x: &mut [T]) -> Result<Turn, Error> {
        self.correlate();
        if self.engine.curvature == 0.0 {
            self.smoothing *= FALL[1];
            self.prepare(Taper::None)?;
        }
        self.prepare(self.taper())?;
        let (residual, data) = (self.engine.residual_norms[0], self.engine.data_norms[0]);
        let stationarity = self.figures.gradient / data;
        let mut steers = false;
        let (error, is_far) = match self.engine.form {
            Form::Lasso(lambda) => {
                let target = self.smoothing_for(lambda);
                (stationarity.max((self.smoothing / target - 1.0).abs()), self.smoothing != target)
            }
            Form::Denoising(sigma) => {
                // The residual jumps as blocks come and go, so there may be no ε at which it is σ.
                // After a fair search, or with no penalised block left, any feasible point will do.
                let is_near = residual <= 1.5 * sigma || self.phase == Phase::Settling;
                self.updates.waited += usize::from(is_near);
                steers = self.updates.waited < SEARCH && self.figures.penalty > 0.0;
                let miss = if steers { (residual - sigma).abs() } else { (residual - sigma).max(0.0) };
                (stationarity.max(miss / data), if steers { !is_near } else { residual > sigma })
            }
            Form::Equality | Form::Ball(_) => (3.0 * residual / data, true),
        };
        if error <= self.goal.max(1e-3) && !is_far && self.phase == Phase::Annealing {
            self.enter(Phase::Settling);
            self.steering = Default::default();
            self.prepare(self.taper())?;
        } else if let Some(turn) = self.settle(x, error)? {
            return Ok(turn);
        } else if steers && !is_far {
            self.adjust_smoothing(1.0 / FALL[1], &Self::taper)?;
        } else if is_far && self.figures.gradient <= SETTLED * self.smoothing * self.stage_size() {
            let level = self.engine.entry_level(0.02 * self.engine.freedom);
            let next = level.clamp(FALL[0] * self.smoothing, FALL[1] * self.smoothing);
            let floor = if let Form::Lasso(lambda) = self.engine.form {
                self.smoothing_for(lambda)
            } else {
                f64::MIN_POSITIVE.sqrt().sqrt()
            };
            self.smoothing = next.max(floor);
            self.prepare(self.taper())?;
        }
        self.descend(self.converging(), error)
    }

    /// The gradient that a change of ε by 1 makes, counting a few blocks that may be about to enter.
    fn stage_size(&self) -> f64 {
        let entering =
            (0.02 * self.engine.freedom).max(1.0) * self.engine.typical_weight.powi(2) / self.engine.curvature;
        (self.figures.compliance + entering).sqrt()
    }

    /// The knee for ε = 1.
    fn unit_knee(&self) -> f64 {
        self.engine.typical_weight / self.engine.curvature
    }

    fn taper(&self) -> Taper {
        let (power, exact) = (self.engine.terms.penalty.power, self.phase == Phase::Settling);
        Taper::Power { power, knee: self.smoothing * self.unit_knee(), exact }
    }

    /// The ε whose weights above the knee are those of λtᵖ.
    fn smoothing_for(&self, lambda: f64) -> f64 {
        let power = self.engine.terms.penalty.power;
        (lambda * power * self.unit_knee().powf(power - 1.0)).powf(1.0 / (2.0 - power))
    }
}
