//! Lowering ε, and for basis pursuit the exact finish on the support that this finds.

use pursuit_operators::{Accuracy, Scalar};

use super::{Accelerated, Phase, Turn};
use crate::Error;
use crate::irls::engine::Taper;
use crate::model::form::Form;
use crate::numeric::cg::CgGoal;

/// ε falls until this many new blocks enter, as a share of those that the data can determine.
pub(super) const NEWCOMERS: f64 = 0.3;
/// The least and the most of ε that an iteration keeps.
const FALL: [f64; 2] = [0.3, 0.95];
/// The finish starts at this relative residual.
const FINISH_FROM: f64 = 0.4;
/// The finish admits far fewer, because a false block that loses its penalty is slow to leave.
const FINISH_NEWCOMERS: f64 = 0.012;
/// In the finish, a block loses its penalty at this many times the size at which it enters.
const KNEE: f64 = 2.0;
/// The finish ends at this share of the tolerance, which leaves the rest for the certificate.
const FINISH_TO: f64 = 0.25;
/// A support above this share of what the data can determine is not a sparse minimiser's.
pub(super) const CROWDED: f64 = 0.7;
/// One CG step between thresholdings does best while the support is still changing.
const ONE_STEP: CgGoal = CgGoal { reduction: 0.3, floor: 0.0, max_steps: 1 };

impl<T: Scalar> Accelerated<'_, T> {
    pub(super) fn continuation(&mut self) -> Result<Turn, Error> {
        self.correlate();
        let level = self.engine.entry_level(NEWCOMERS * self.engine.freedom);
        let is_first = self.last.is_none();
        let lowest = if is_first { 0.02 } else { FALL[0] };
        let next = level.clamp(lowest * self.smoothing, FALL[1] * self.smoothing);
        let target = self.expected_lambda();
        if target >= next {
            self.begin_steering(target.min(self.smoothing));
        } else {
            self.smoothing = next;
        }
        self.prepare(Taper::None)?;
        let turn = self.descend(ONE_STEP, self.estimate_error())?;
        if self.phase == Phase::Continuation {
            let residual = self.relative_residual();
            let is_slow = self.patience.note(residual, 0.9) > 3;
            match self.engine.form {
                Form::Equality if is_slow || residual <= FINISH_FROM => self.enter(Phase::Finish),
                Form::Equality => {}
                Form::Ball(_) if is_slow || residual <= self.goal => self.begin_steering(self.smoothing),
                _ => self.use_multiplier_if_crowded(target),
            }
        }
        Ok(turn)
    }

    /// The ε that the form will end on, from above, as far as the last iterate tells.
    fn expected_lambda(&self) -> f64 {
        match self.engine.form {
            Form::Equality => 0.0,
            Form::Lasso(lambda) => lambda,
            Form::Denoising(sigma) => self.smoothing * sigma / self.engine.residual_norms[0],
            Form::Ball(tau) => {
                let penalty = self.last.map_or(0.0, |last| last.penalty);
                let compliance = self.figures.compliance.max(self.figures.blocks / self.engine.curvature);
                if self.last.is_none() { 0.0 } else { self.smoothing + (penalty - tau) / (1.5 * compliance) }
            }
        }
    }

    /// Large blocks lose their penalty, and with it the bias that hides the small ones. ε follows
    /// the noise in the correlation down to zero. Nothing is claimed until the certificate holds.
    pub(super) fn finish(&mut self, x: &mut [T]) -> Result<Turn, Error> {
        if self.goal < 5e-7 && self.relative_residual() < 1e-5 {
            self.use_full_accuracy()?;
        }
        self.correlate();
        let level =
            self.engine.entry_level((FINISH_NEWCOMERS * self.engine.freedom).max(0.3 * self.engine.freedom.sqrt()));
        self.smoothing = (0.97 * level).clamp(0.01 * self.smoothing, self.smoothing);
        self.prepare(Taper::Firm { knee: KNEE })?;
        let goal = CgGoal { max_steps: 1 + 2 * self.patience.waited.saturating_sub(1), ..ONE_STEP };
        let mut turn = self.descend(goal, 0.0)?;
        turn.error = self.relative_residual();
        if turn.error <= FINISH_TO * self.goal {
            self.engine.store(x);
            self.begin_certificate(x)?;
        } else if self.is_crowded(self.figures.unpenalised, CROWDED) || self.patience.note(turn.error, 0.7) > 5 {
            self.abandon_finish(x)?;
        }
        Ok(turn)
    }

    /// Whether `blocks` is above `share` of what the data can determine, with more to choose from.
    pub(super) fn is_crowded(&self, blocks: f64, share: f64) -> bool {
        self.engine.freedom < self.engine.all_blocks && blocks > share * self.engine.freedom
    }

    fn abandon_finish(&mut self, x: &mut [T]) -> Result<(), Error> {
        if self.has_multiplier {
            return self.return_to_multiplier(x);
        }
        if !self.strengthen()? {
            self.begin_multiplier();
        }
        Ok(())
    }

    /// Verifies once the dual is ready, and falls back on the multiplier if it cannot be found.
    pub(super) fn certify(&mut self, x: &mut [T]) -> Result<Turn, Error> {
        let progress = self.certifier.step(&mut self.engine, x, self.goal)?;
        let mut turn = Turn { descent: progress.descent, active: progress.active, error: progress.error, status: None };
        let mut has_failed = progress.has_failed;
        if progress.is_ready {
            let verdict;
            (verdict, turn.status) = self.judge(x)?;
            turn.error = verdict.bounds.error;
            let was_rough = self.engine.accuracy() != Accuracy::Full;
            self.engine.set_accuracy(Accuracy::Full);
            has_failed =
                turn.status.is_none() && (!was_rough || verdict.bounds.infeasibility > self.engine.terms.tolerance);
        }
        if has_failed {
            if turn.error < 0.1 {
                self.engine.form_dual(0.0);
                self.engine.keep_dual();
                self.engine.multiplier.copy_from_slice(&self.engine.dual);
                self.has_multiplier = true;
            }
            self.return_to_multiplier(x)?;
        }
        Ok(turn)
    }

    /// x is γ, and fits the data.
    pub(super) fn begin_certificate(&mut self, x: &[T]) -> Result<(), Error> {
        self.enter(Phase::Certificate);
        self.certifier.begin(&mut self.engine, x, self.goal)
    }
}
