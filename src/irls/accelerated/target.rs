//! The λ at which the Lasso solves the problem as it was stated.
//!
//! Every form's minimiser lies on the path of the Lasso, and that of Ax = y at its end, λ → 0. On a fixed support of
//! real entries, with the signs s and the slope κ = sᵀ(A_I* A_I)⁻¹s, the path has a closed form:
//!
//! ```text
//! P(λ) = P₀ − κλ,    ‖r(λ)‖² = ‖r₀‖² + κλ².
//! ```

use pursuit_operators::Scalar;

use super::common::RESIDUAL_SHARE;
use crate::irls::engine::Engine;
use crate::model::form::Form;

/// A point on the path, or near it.
#[derive(Clone, Copy)]
pub(super) struct PathPoint {
    pub lambda: f64,
    /// ‖r‖_M.
    pub residual: f64,
    pub penalty: f64,
}

impl PathPoint {
    /// The λ that the form asks for, if the path goes on from here with this `slope`. It may be 0.
    pub fn target<T: Scalar>(self, slope: f64, engine: &Engine<T>) -> f64 {
        let Self { lambda, residual, penalty } = self;
        let share = RESIDUAL_SHARE * engine.goal();
        // How many times too large the residual is to pass for zero, in either norm.
        let unevenness = (engine.residual_norms.plain / engine.data_norms.plain)
            / (engine.residual_norms.weighted / engine.data_norms.weighted);
        let excess = residual / engine.data_norms.weighted * unevenness.max(1.0) / share;
        let target = match engine.form {
            Form::Lasso(lambda) => lambda,
            Form::Denoising(sigma) => {
                let slope = slope.min((residual / lambda).powi(2));
                (lambda * lambda + (sigma * sigma - residual * residual) / slope).max(0.0).sqrt()
            }
            Form::Ball(tau) if penalty > tau || excess > 1.0 => (lambda + (penalty - tau) / slope).max(0.0),
            Form::Ball(_) => lambda,
            // The residual opens the gap by ‖r‖² / λ. Both shrink with λ, so a step to half of what is allowed ends it.
            Form::Equality => match excess.max(residual * residual / (lambda * penalty * share)) {
                excess if excess > 2.0 => lambda / excess,
                _ => lambda,
            },
        };
        if target.is_nan() { lambda } else { target }
    }
}
