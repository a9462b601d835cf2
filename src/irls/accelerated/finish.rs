//! Fitting Ax = y exactly on a small support.
//!
//! Large blocks lose their penalty, and with it the bias that hides the small ones. ε follows the
//! noise in the correlation down to zero. This is a guess, and nothing is claimed until the certificate holds.

use pursuit_operators::Scalar;

use super::common::{CROWDED, Common, FALL, GUESS, Next, ONE_STEP, PhaseStep, RESIDUAL_SHARE};
use crate::Error;
use crate::irls::engine::WeightRule;
use crate::numeric::cg::CgGoal;
use crate::numeric::stall::Stall;

/// The blocks that enter in an iteration, as a share of those that the data can determine, or for a
/// small problem of their square root. They are few, because a false block that loses its penalty is slow to leave.
const NEWCOMERS: f64 = 0.012;
const FEW_NEWCOMERS: f64 = 0.3;
/// ε is this share of the level at which they enter. Any lower lets a crowd of near ties in with them.
const UNDERCUT: f64 = 0.97;
/// A block loses its penalty at this many times the size at which it enters.
const KNEE: f64 = 2.0;
/// The iterations without the progress of a right guess after which it gives up.
const WAIT: usize = 5;

#[derive(Default)]
pub(super) struct Finish {
    pub residuals: Stall,
}

impl Finish {
    pub fn step<T: Scalar>(&mut self, common: &mut Common<T>) -> Result<PhaseStep, Error> {
        common.use_full_accuracy(common.outgrows_single(common.relative_residual()))?;
        common.engine.correlate();
        let most = common.engine.max_support;
        let level = common.engine.entry_threshold((NEWCOMERS * most).max(FEW_NEWCOMERS * most.sqrt()));
        common.smoothing = (UNDERCUT * level).clamp(FALL.start * common.smoothing, common.smoothing);
        common.prepare(WeightRule::Firm { knee: KNEE })?;
        let goal = CgGoal { max_steps: 1 + 2 * self.residuals.waited.saturating_sub(1), ..ONE_STEP };
        let step = common.descend(goal, 0.0)?;
        let error = common.relative_residual();
        let next = if error <= RESIDUAL_SHARE * common.engine.goal() {
            Some(Next::Certificate)
        } else {
            let is_crowded = common.is_crowded(common.diagnostics.unpenalised, CROWDED);
            (is_crowded || self.residuals.note(error, GUESS) > WAIT).then_some(Next::Abandon)
        };
        Ok(PhaseStep { error, next, ..step })
    }
}
