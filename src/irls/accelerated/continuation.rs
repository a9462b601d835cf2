//! Lowering ε as fast as the support can follow.

use pursuit_operators::Scalar;

use super::common::{Common, FIRST_DAMPING, Next, ONE_STEP, PhaseStep};
use crate::Error;
use crate::irls::engine::WeightRule;
use crate::model::form::Form;
use crate::numeric::stall::Stall;

/// ε falls until this many new blocks enter, as a share of those that the data can determine. So few
/// incoherent columns are still well-conditioned, and one CG step does for them.
pub(super) const NEWCOMERS: f64 = 0.3;
/// The least and the most of ε that an iteration keeps. The first iteration has nothing to keep
/// up with, and may fall to `FIRST_FALL`.
const FALL: [f64; 2] = [0.3, 0.95];
const FIRST_FALL: f64 = 0.02;
/// The finish starts at this relative residual, where the large entries stand clear of the rest.
const FINISH_FROM: f64 = 0.4;
/// The iterations without a tenth off the residual after which one step for each ε is no longer enough.
const SLOW: usize = 3;
/// So it is too once this many columns act as one. The residual would then lag ever further behind ε.
const COHERENT: f64 = 2.0;
/// Columns that are not orthogonal make the penalty grow faster than `path_slope` says. Allowing this
/// factor keeps the guess of λ above the answer.
const SLOPE_MARGIN: f64 = 1.5;

#[derive(Default)]
pub(super) struct Continuation {
    pub residuals: Stall,
}

impl Continuation {
    pub fn step<T: Scalar>(&mut self, common: &mut Common<T>) -> Result<PhaseStep, Error> {
        common.engine.correlate();
        let level = common.engine.entry_threshold(NEWCOMERS * common.engine.max_support);
        let lowest = if common.last.is_none() { FIRST_FALL } else { FALL[0] };
        let (next, target) =
            (level.clamp(lowest * common.smoothing, FALL[1] * common.smoothing), expected_lambda(common));
        common.smoothing = next.max(target.min(common.smoothing));
        if target >= next {
            common.damping = FIRST_DAMPING;
        }
        common.prepare(WeightRule::Convex)?;
        let bounds = common.estimate();
        common.best.offer_dual(&bounds, common.engine.current_dual());
        let step = common.descend(ONE_STEP, bounds.error)?;
        let residual = common.relative_residual();
        common.coherence = common.engine.coherence();
        let is_slow = self.residuals.note(residual, 0.9) > SLOW;
        let next = match common.engine.form {
            _ if target >= next => Some(Next::Lasso),
            Form::Equality => (is_slow || residual <= FINISH_FROM).then_some(Next::Finish),
            _ => (is_slow || common.coherence > COHERENT).then_some(Next::Lasso),
        };
        Ok(PhaseStep { next, ..step })
    }
}

/// The ε that the form will end on, as far as the last iterate tells: the residual is about
/// proportional to ε, and the penalty linear in it.
fn expected_lambda<T: Scalar>(common: &Common<T>) -> f64 {
    let Common { engine, smoothing, diagnostics, .. } = common;
    match engine.form {
        Form::Equality => 0.0,
        Form::Lasso(lambda) => lambda,
        Form::Denoising(sigma) => smoothing * sigma / engine.residual_norms[0],
        Form::Ball(tau) => {
            let slope = diagnostics.path_slope.max(diagnostics.blocks / engine.curvature);
            common.last.map_or(0.0, |last| smoothing + (last.penalty - tau) / (SLOPE_MARGIN * slope))
        }
    }
}
