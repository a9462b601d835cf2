//! Lowering ε as fast as the support can follow.

use pursuit_operators::Scalar;

use super::common::{Common, FALL, FIRST_DAMPING, Next, ONE_STEP, PATIENCE, PROGRESS, PhaseStep};
use crate::Error;
use crate::irls::engine::WeightRule;
use crate::model::form::Form;
use crate::numeric::stall::Stall;

/// ε falls until this many new blocks enter, as a share of those that the data can determine. So few
/// incoherent columns are still well-conditioned, and one CG step does for them.
pub(super) const NEWCOMERS: f64 = 0.3;
/// The finish starts at this relative residual, where the large entries stand clear of the rest.
const FINISH_FROM: f64 = 0.4;
/// One step for each ε is no longer enough once this many columns act as one. The residual would lag ever further behind.
const COHERENT: f64 = 2.0;

#[derive(Default)]
pub(super) struct Continuation {
    pub residuals: Stall,
}

impl Continuation {
    pub fn step<T: Scalar>(&mut self, common: &mut Common<T>) -> Result<PhaseStep, Error> {
        common.engine.correlate();
        let level = common.engine.entry_threshold(NEWCOMERS * common.engine.max_support);
        let next = level.clamp(FALL.start * common.smoothing, FALL.end * common.smoothing);
        let target = match common.engine.form {
            Form::Equality | Form::Ball(_) => 0.0,
            Form::Lasso(lambda) => lambda,
            // The residual is about proportional to ε.
            Form::Denoising(sigma) => common.smoothing * sigma / common.engine.residual_norms.plain,
        };
        common.set_smoothing(next.max(target.min(common.smoothing)));
        if target >= next {
            common.damping = FIRST_DAMPING;
        }
        common.prepare(WeightRule::Convex)?;
        let bounds = common.estimate();
        common.best.offer_dual(&bounds, common.engine.current_dual());
        let step = common.descend(ONE_STEP, bounds.error)?;
        let residual = common.relative_residual();
        common.coherence = common.engine.coherence();
        let is_slow = self.residuals.note(residual, PROGRESS) > PATIENCE;
        let next = match common.engine.form {
            _ if target >= next || common.smoothing > common.floor => Some(Next::Lasso),
            Form::Equality => (is_slow || residual <= FINISH_FROM).then_some(Next::Finish),
            _ => (is_slow || common.coherence > COHERENT).then_some(Next::Lasso),
        };
        Ok(PhaseStep { next, ..step })
    }
}
