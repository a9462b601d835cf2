//! Matrix-free Lasso steps, which converge in every convex form.
//!
//! Each step lowers the objective at least as a proximal gradient step would. Under σ and τ its threshold is chosen to meet
//! the bound, so ε becomes the form's multiplier with no search. ε stays above a floor that falls only as fast as the
//! correlation does, which keeps the support small on the way.

use pursuit_operators::{Accuracy, Scalar};

use super::common::{Common, Next, PATIENCE, PhaseStep, nears_single};
use super::target::PathPoint;
use crate::irls::engine::{Engine, WeightRule};
use crate::model::form::Form;
use crate::numeric::stall::Stall;
use crate::{Error, Status};

/// The floor falls to this share of the largest correlation.
const FALL: f64 = 0.3;
/// A support of this share of what the data can determine makes the reduced system nearly square, and so ill-conditioned.
const SQUARE: f64 = 0.9;
/// Single precision is left after this many iterations without progress, times the error.
const ROUNDING_WAIT: f64 = 100.0;

pub(super) struct Lasso {
    pub errors: Stall,
    /// The gradient when the residual was last computed afresh.
    pub refreshed_at: f64,
}

impl Default for Lasso {
    fn default() -> Self {
        Self { errors: Stall::default(), refreshed_at: 1.0 }
    }
}

impl Lasso {
    pub fn step<T: Scalar>(&mut self, common: &mut Common<T>, x: &mut [T]) -> Result<PhaseStep, Error> {
        // Rounding in single precision may be what holds the error back, and the smaller it is the likelier.
        let is_held_back = self.errors.waited as f64 > self.errors.best.min(1.0) * ROUNDING_WAIT;
        common.use_full_accuracy(is_held_back)?;
        // Steps need only be roughly right, so the correlation alone is computed in full: iterative refinement.
        if nears_single(self.errors.best) {
            common.engine.at_full_accuracy(Engine::correlate);
        } else {
            common.engine.correlate();
        }
        common.prepare(WeightRule::Convex)?;
        let error = common.offer(common.estimate(), x);
        if let Some(step) = common.try_to_end(x, error, common.diagnostics.correlation.largest.max(common.smoothing))? {
            return Ok(step);
        } else if common.has_stalled(&mut self.errors, error) {
            return Ok(common.without_step(error, Some(Status::Stalled)));
        }
        lower_floor(common)?;
        let mut step = common.descend(common.converging(), error)?;
        self.refresh_residual(common)?;
        if self.errors.waited > PATIENCE && common.is_crowded(common.diagnostics.support, SQUARE) {
            step.next = Some(Next::FirstOrder);
        }
        Ok(step)
    }

    /// In single precision the residual gathers the rounding of each change. It is computed afresh before that matters
    /// beside the gradient: reliable updating (Sleijpen and van der Vorst 1996).
    fn refresh_residual<T: Scalar>(&mut self, common: &mut Common<T>) -> Result<(), Error> {
        let (engine, gradient) = (&mut common.engine, common.diagnostics.gradient);
        let is_single = engine.products.counted.accuracy == Accuracy::Single;
        if is_single && gradient < f64::from(f32::EPSILON).sqrt() * self.refreshed_at {
            engine.at_full_accuracy(Engine::refresh_residual)?;
            self.refreshed_at = gradient;
        }
        Ok(())
    }
}

/// Lowers the floor, and ε with it unless a bound holds ε above. At the floor that waits until the gradient is no larger
/// than the penalty's own.
fn lower_floor<T: Scalar>(common: &mut Common<T>) -> Result<(), Error> {
    let Common { engine, diagnostics, smoothing, floor, .. } = common;
    let is_held = smoothing > floor;
    // One typical block more stands for the next to enter, so that an empty support does not hold ε up.
    let path_slope = diagnostics.path_slope + engine.typical_weight.powi(2) / engine.curvature.max(f64::MIN_POSITIVE);
    if is_held || diagnostics.gradient <= *smoothing * path_slope.sqrt() {
        let correlation = diagnostics.correlation;
        *floor = floor.min(FALL * correlation.largest.max(correlation.unpenalised).max(*smoothing));
    }
    *floor = floor.max(T::PRECISION.powi(2) * engine.orthogonal());
    if let Form::Equality | Form::Lasso(_) = engine.form {
        let at =
            PathPoint { lambda: *smoothing, residual: engine.residual_norms.weighted, penalty: diagnostics.penalty };
        *floor = floor.max(at.target(0.0, engine));
    }
    if !is_held && std::mem::replace(smoothing, *floor) != *floor {
        common.prepare(WeightRule::Convex)?;
    }
    Ok(())
}
