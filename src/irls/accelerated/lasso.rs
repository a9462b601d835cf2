//! Matrix-free Lasso steps, and the search for the λ that the form asks for.
//!
//! At a fixed λ each step lowers the objective at least as a proximal gradient step would, so the steps converge. λ moves
//! only when γ is accurate enough to tell where to. The slope of the path comes from secants.

use pursuit_operators::Scalar;

use super::common::{CG_STEPS, Common, Next, PhaseStep};
use super::target::PathPoint;
use crate::irls::engine::WeightRule;
use crate::model::form::Form;
use crate::numeric::stall::Stall;
use crate::{Error, Status};

/// The most that one update changes ε, as a factor.
const WIDEST: f64 = 4.0;
/// The root for σ lies below εσ / ‖r‖. The path steepens as the support grows, so a step goes no further than this share of that.
const OVERREACH: f64 = 0.5;
/// A support of this share of what the data can determine makes the reduced system nearly square, and so ill-conditioned.
const SQUARE: f64 = 0.9;
/// A search that reverses goes back at most this share of its last change, so that it cannot cycle.
const REVERSAL: f64 = 0.7;
/// The accuracy tightens by the first factor, down to the second, when an overshoot is nearly undone.
const TIGHTEN: [f64; 2] = [0.3, 1e-4];
/// `path_slope` is the slope for orthogonal columns. A secant is trusted down to the first multiple of it, and before there
/// is one the second is taken, which errs towards short steps.
const SLOPE_RANGE: [f64; 2] = [0.05, 1.5];
/// Single precision is left after this many iterations without progress, times the error.
const ROUNDING_WAIT: f64 = 100.0;
/// A change of ε by more than this share calls for a new working set.
const RESCREEN: f64 = 0.01;

#[derive(Clone, Copy)]
pub(super) struct Lasso {
    pub errors: Stall,
    /// The last point at which ε was changed: ε or ε², and the quantity that rises with it.
    pub previous: Option<[f64; 2]>,
    pub last_change: f64,
    /// The largest change allowed.
    pub trust_radius: f64,
    /// ε changes once the gradient is this share of what the change will add to it.
    pub accuracy: f64,
}

impl Default for Lasso {
    fn default() -> Self {
        Self { errors: Stall::default(), previous: None, last_change: 0.0, trust_radius: f64::INFINITY, accuracy: 0.5 }
    }
}

impl Lasso {
    pub fn step<T: Scalar>(&mut self, common: &mut Common<T>, x: &mut [T]) -> Result<PhaseStep, Error> {
        let is_ill_conditioned = common.last.is_some_and(|last| last.cg_steps >= CG_STEPS[0]);
        let is_exact = common.engine.form == Form::Equality;
        // Rounding in single precision may be what holds the error back, and the smaller it is the likelier.
        let is_held_back = self.errors.waited as f64 > self.errors.best.min(1.0) * ROUNDING_WAIT;
        common.use_full_accuracy(
            is_exact
                || is_ill_conditioned
                || is_held_back
                || common.outgrows_single(self.errors.best.min(common.relative_residual())),
        )?;
        common.engine.correlate();
        common.prepare(WeightRule::Convex)?;
        let error = common.offer(common.estimate(), x);
        if let Some(step) = common.try_to_end(x, error, common.diagnostics.correlation.largest.max(common.smoothing))? {
            return Ok(step);
        } else if common.has_stalled(&mut self.errors, error) {
            return Ok(common.without_step(error, Some(Status::Stalled)));
        }
        self.move_towards_root(common, WIDEST, &|_| WeightRule::Convex)?;
        let mut step = common.descend(common.converging(), error)?;
        if self.errors.waited > 0 && common.is_crowded(common.diagnostics.support, SQUARE) {
            step.next = Some(Next::Halpern);
        }
        Ok(step)
    }

    /// Moves ε by a factor of at most `widest`, if γ is accurate enough to tell where the root is.
    pub fn move_towards_root<T: Scalar>(
        &mut self,
        common: &mut Common<T>,
        widest: f64,
        rule: &dyn Fn(&Common<T>) -> WeightRule,
    ) -> Result<(), Error> {
        let (smoothing, diagnostics, engine) = (common.smoothing, &common.diagnostics, &common.engine);
        // An empty support has no slope, and a thousandth of a typical block stands in.
        let path_slope = diagnostics.path_slope.max(1e-3 * engine.typical_weight.powi(2) / engine.curvature);
        let at = PathPoint { lambda: smoothing, residual: engine.residual_norms[1], penalty: diagnostics.penalty };
        let point = if let Form::Ball(_) = engine.form {
            [smoothing, -at.penalty]
        } else {
            [smoothing.powi(2), at.residual.powi(2)]
        };
        let secant = self.previous.map(|previous| (point[1] - previous[1]) / (point[0] - previous[0]));
        let slope = secant
            .filter(|slope| slope.is_finite() && *slope > 0.0)
            .map_or(SLOPE_RANGE[1] * path_slope, |slope| slope.max(SLOPE_RANGE[0] * path_slope));
        let target = match engine.form {
            Form::Denoising(sigma) => {
                at.target(slope, engine).max(OVERREACH * smoothing * (sigma / at.residual).min(1.0))
            }
            _ => at.target(slope, engine),
        };
        let change = target.clamp(smoothing / widest, smoothing * widest) - smoothing;
        let reverses = change * self.last_change < 0.0;
        let radius = if reverses { REVERSAL * self.last_change.abs() } else { 2.0 * self.trust_radius };
        let change = change.max(-radius).min(radius);
        let is_resolved = smoothing + change > T::PRECISION.powi(2) * engine.curvature.sqrt() / engine.typical_weight;
        let is_solved = diagnostics.gradient <= self.accuracy * change.abs() * path_slope.sqrt()
            && (change > 0.0 || diagnostics.correlation.largest <= widest * smoothing);
        if change == 0.0 || !is_resolved || !is_solved {
            return Ok(());
        }
        if reverses && change.abs() >= radius {
            self.accuracy = (TIGHTEN[0] * self.accuracy).max(TIGHTEN[1]);
        }
        (self.previous, self.last_change, self.trust_radius) = (Some(point), change, radius);
        common.smoothing += change;
        if change.abs() > RESCREEN * smoothing {
            common.prepare(rule(common))?;
        } else {
            common.reweight(rule(common));
        }
        Ok(())
    }
}
