//! Converging at ε = λ, and finding the λ that meets σ or τ.
//!
//! On a fixed support the penalty is linear in ε and the squared residual is linear in ε², with
//! one slope between them. Secant steps find that slope while the Lasso solves are still loose.

use pursuit_operators::Scalar;

use super::common::{CG_STEPS, Common, Next, PhaseStep};
use crate::Error;
use crate::irls::engine::WeightRule;
use crate::model::form::Form;
use crate::numeric::stall::Stall;

/// The most that one update changes ε, as a factor.
const WIDEST: f64 = 4.0;
/// A search that reverses goes back at most this share of its last change, so that it cannot cycle.
const REVERSAL: f64 = 0.7;
/// The accuracy tightens by the first factor, down to the second, when an overshoot is nearly undone.
const TIGHTEN: [f64; 2] = [0.3, 1e-4];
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
        common.use_full_accuracy(is_ill_conditioned || common.outgrows_single(self.errors.best))?;
        common.engine.correlate(None);
        common.prepare(WeightRule::Convex)?;
        let error = common.estimate_error();
        if let Some(step) = common.try_to_end(x, error, &mut self.errors)? {
            return Ok(step);
        }
        self.move_towards_root(common, WIDEST, &|_| WeightRule::Convex)?;
        let mut step = common.descend(common.converging(), error)?;
        if let Form::Denoising(sigma) = common.engine.form {
            step.next = Some(Next::Multiplier(common.smoothing * sigma / common.engine.residual_norms[0]));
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
        let path_slope = diagnostics.path_slope.max(1e-3 * engine.typical_weight.powi(2) / engine.curvature);
        let (point, wanted, steepest) = match engine.form {
            Form::Denoising(sigma) => {
                let point = [smoothing.powi(2), engine.residual_norms[0].powi(2)];
                (point, sigma * sigma, point[1] / point[0])
            }
            Form::Ball(tau) => ([smoothing, -diagnostics.penalty], -tau, f64::INFINITY),
            Form::Equality | Form::Lasso(_) => return Ok(()),
        };
        let secant = self.previous.map(|previous| (point[1] - previous[1]) / (point[0] - previous[0]));
        let slope = secant
            .filter(|slope| slope.is_finite() && *slope > 0.0)
            .map_or(2.0 * path_slope, |slope| slope.max(0.05 * path_slope));
        let root = point[0] + (wanted - point[1]) / slope.min(steepest);
        let root = if let Form::Denoising(_) = engine.form { root.max(0.0).sqrt() } else { root };
        if root.is_nan() {
            return Ok(());
        }
        let change = root.clamp(smoothing / widest, smoothing * widest) - smoothing;
        let reverses = change * self.last_change < 0.0;
        let radius = if reverses { REVERSAL * self.last_change.abs() } else { 2.0 * self.trust_radius };
        let change = change.max(-radius).min(radius);
        let is_resolved = smoothing + change > T::PRECISION.powi(2) * engine.curvature.sqrt() / engine.typical_weight;
        if change == 0.0 || !is_resolved || diagnostics.gradient > self.accuracy * change.abs() * path_slope.sqrt() {
            return Ok(());
        }
        if reverses && change.abs() >= radius {
            self.accuracy = (TIGHTEN[0] * self.accuracy).max(TIGHTEN[1]);
        }
        (self.previous, self.last_change, self.trust_radius) = (Some(point), change, radius);
        common.smoothing += change;
        if change.abs() > RESCREEN * smoothing {
            return common.prepare(rule(common));
        }
        common.reweight(rule(common));
        Ok(())
    }
}
