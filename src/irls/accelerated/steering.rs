//! Converging at ε = λ, and finding the λ that meets σ or τ.
//!
//! On a fixed support the penalty is linear in ε and the squared residual is linear in ε², with
//! one slope between them. Secant steps find that slope while the Lasso solves are still loose.

use pursuit_operators::Scalar;

use super::{Accelerated, CG_STEPS, Phase, Turn};
use crate::Error;
use crate::irls::engine::Taper;
use crate::model::form::Form;

/// The most that one update changes ε, as a factor.
const WIDEST: f64 = 4.0;

/// The memory of the root search.
#[derive(Clone, Copy)]
pub(super) struct Steering {
    /// The last point at which ε was changed: ε or ε², and the figure that rises with it.
    previous: Option<[f64; 2]>,
    last_change: f64,
    /// The largest change allowed. It shrinks each time the search turns round.
    reach: f64,
    /// ε changes once the gradient is this share of what the change will add to it.
    accuracy: f64,
}

impl Default for Steering {
    fn default() -> Self {
        Self { previous: None, last_change: 0.0, reach: f64::INFINITY, accuracy: 0.5 }
    }
}

impl Steering {
    /// The fields, for a checkpoint.
    pub fn to_numbers(self) -> [f64; 5] {
        let [place, figure] = self.previous.unwrap_or([f64::NAN; 2]);
        [place, figure, self.last_change, self.reach, self.accuracy]
    }

    pub fn from_numbers([place, figure, last_change, reach, accuracy]: [f64; 5]) -> Self {
        Self {
            previous: (!place.is_nan()).then_some([place, figure]),
            last_change,
            reach: reach.abs().min(f64::MAX),
            accuracy,
        }
    }
}

impl<T: Scalar> Accelerated<'_, T> {
    pub(super) fn begin_steering(&mut self, smoothing: f64) {
        self.smoothing = if let Form::Lasso(lambda) = self.engine.form { lambda } else { smoothing };
        self.steering = Steering::default();
        self.enter(Phase::Steering);
    }

    pub(super) fn steer(&mut self, x: &mut [T]) -> Result<Turn, Error> {
        let is_straining = self.last.is_some_and(|last| last.cg_steps >= CG_STEPS[0]);
        if is_straining || (self.goal < 5e-7 && self.patience.best < 1e-5) {
            self.use_full_accuracy()?;
        }
        self.correlate();
        self.prepare(Taper::None)?;
        let error = self.estimate_error();
        if let Some(turn) = self.settle(x, error)? {
            return Ok(turn);
        }
        self.adjust_smoothing(WIDEST, &|_| Taper::None)?;
        let turn = self.descend(self.converging(), error)?;
        if let Form::Denoising(sigma) = self.engine.form {
            self.use_multiplier_if_crowded(self.smoothing * sigma / self.engine.residual_norms[0]);
        }
        Ok(turn)
    }

    /// Moves ε towards the root by a factor of at most `widest`, if γ is accurate enough to tell
    /// where that is.
    pub(super) fn adjust_smoothing(&mut self, widest: f64, taper: &dyn Fn(&Self) -> Taper) -> Result<(), Error> {
        let (smoothing, figures, engine) = (self.smoothing, &self.figures, &self.engine);
        let compliance = figures.compliance.max(1e-3 * engine.typical_weight.powi(2) / engine.curvature);
        let (point, wanted, steepest) = match engine.form {
            Form::Denoising(sigma) => {
                let point = [smoothing.powi(2), engine.residual_norms[0].powi(2)];
                (point, sigma * sigma, point[1] / point[0])
            }
            Form::Ball(tau) => ([smoothing, -figures.penalty], -tau, f64::INFINITY),
            Form::Equality | Form::Lasso(_) => return Ok(()),
        };
        let steering = &mut self.steering;
        let secant = steering.previous.map(|previous| (point[1] - previous[1]) / (point[0] - previous[0]));
        let slope = secant
            .filter(|slope| slope.is_finite() && *slope > 0.0)
            .map_or(2.0 * compliance, |slope| slope.max(0.05 * compliance));
        let root = point[0] + (wanted - point[1]) / slope.min(steepest);
        let root = if let Form::Denoising(_) = engine.form { root.max(0.0).sqrt() } else { root };
        if root.is_nan() {
            return Ok(());
        }
        let mut change = root.clamp(smoothing / widest, smoothing * widest) - smoothing;
        let turns_round = change * steering.last_change < 0.0;
        let reach = if turns_round { 0.7 * steering.last_change.abs() } else { 2.0 * steering.reach };
        change = change.max(-reach).min(reach);
        let is_resolved = smoothing + change > T::PRECISION.powi(2) * engine.curvature.sqrt() / engine.typical_weight;
        if change == 0.0 || !is_resolved || figures.gradient > steering.accuracy * change.abs() * compliance.sqrt() {
            return Ok(());
        }
        // An overshoot that is nearly undone means that the solves were too loose to steer by.
        let accuracy = if turns_round && change.abs() >= reach { 0.3 * steering.accuracy } else { steering.accuracy };
        *steering = Steering { previous: Some(point), last_change: change, reach, accuracy: accuracy.max(1e-4) };
        self.smoothing += change;
        if change.abs() > 0.01 * smoothing {
            return self.prepare(taper(self));
        }
        self.reweight(taper(self));
        Ok(())
    }
}
