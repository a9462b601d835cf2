//! What the phases share: the engine, ε, and the decision to stop.

use pursuit_operators::{Accuracy, Scalar};

use crate::irls::engine::{Diagnostics, Engine, StepSummary, Verification, WeightRule, Weighting};
use crate::model::form::{Form, Pair};
use crate::numeric::cg::CgGoal;
use crate::numeric::stall::Stall;
use crate::numeric::vector::clear;
use crate::{Error, Status};

/// The limit on the CG steps of a converging phase. It grows from the first towards the second
/// while solves keep reaching it.
pub(super) const CG_STEPS: [usize; 2] = [60, 1000];
/// Solves are this loose, because the next thresholding changes the system.
pub(super) const CG_REDUCTION: f64 = 0.3;
/// One CG step between thresholdings does best while the support is still changing.
pub(super) const ONE_STEP: CgGoal = CgGoal { reduction: CG_REDUCTION, floor: 0.0, max_steps: 1 };
/// A converging phase starts near Newton's method.
pub(super) const FIRST_DAMPING: f64 = 0.01;
/// A support above this share of what the data can determine is not a sparse minimiser's.
pub(super) const CROWDED: f64 = 0.7;
/// Under exact ℓp weights a block enters only at this many ε. Below that it would fall back to zero.
const NONCONVEX_ENTRY: f64 = 2.5;
/// The running error must reach this share of the goal before a verification, and after each one that
/// fails, the second factor less.
const SAFETY: [f64; 2] = [0.8, 0.3];
/// The verifications that may fail without halving the error.
const FAILED_CHECKS: usize = 4;
/// The iterations without a tenth off the error that end a solve: near rounding, and elsewhere, where
/// twice the iterations before them are allowed on top.
const STALL: [usize; 2] = [50, 3000];

/// What follows a phase's iteration, if not more of the same.
pub(super) enum Next {
    Finish,
    /// The finish has given up.
    Abandon,
    Certificate,
    /// No certificate was found.
    Uncertified,
    /// The support is filling up, with ε still far above this λ.
    Multiplier(f64),
    Lasso,
    End(Status),
}

/// What a phase's iteration came to.
pub(super) struct PhaseStep {
    pub summary: Option<StepSummary>,
    pub active: f64,
    pub error: f64,
    pub next: Option<Next>,
}

pub(super) struct Common<'a, T> {
    pub engine: Engine<'a, T>,
    /// ε.
    pub smoothing: f64,
    pub damping: f64,
    pub iterations: usize,
    /// Of γ, as of the last reweighting.
    pub diagnostics: Diagnostics,
    /// The last step that changed γ.
    pub last: Option<StepSummary>,
    /// The errors of failed verifications.
    pub failed_checks: Stall,
    /// That of the x and dual that end the solve.
    pub verification: Option<Verification>,
    safety: f64,
}

impl<'a, T: Scalar> Common<'a, T> {
    pub fn new(engine: Engine<'a, T>) -> Self {
        Self {
            engine,
            smoothing: 0.0,
            damping: 0.0,
            iterations: 0,
            diagnostics: Diagnostics::default(),
            last: None,
            failed_checks: Stall::default(),
            verification: None,
            safety: SAFETY[0],
        }
    }

    /// Prepares to converge at the form's λ, or else at this guess of it.
    pub fn aim_at(&mut self, guess: f64) {
        self.smoothing = if let Form::Lasso(lambda) = self.engine.form { lambda } else { guess };
        self.damping = FIRST_DAMPING;
    }

    /// Chooses the working set and its weights for the present ε.
    pub fn prepare(&mut self, rule: WeightRule) -> Result<(), Error> {
        let entry = if matches!(rule, WeightRule::Power { exact: true, .. }) { NONCONVEX_ENTRY } else { 1.0 };
        self.engine.screen(entry * self.smoothing)?;
        self.reweight(rule);
        Ok(())
    }

    pub fn reweight(&mut self, rule: WeightRule) {
        self.diagnostics = self.engine.reweight(Weighting { smoothing: self.smoothing, rule, damping: self.damping });
    }

    /// Takes the step. `error` is that of γ before it.
    pub fn descend(&mut self, goal: CgGoal, error: f64) -> Result<PhaseStep, Error> {
        let summary = self.engine.descend(&self.diagnostics, goal)?;
        if self.damping > 0.0 {
            self.damping = adapt_damping(self.damping, summary.length);
        }
        self.last = Some(summary);
        Ok(PhaseStep { summary: Some(summary), ..self.without_step(error, None) })
    }

    pub fn without_step(&self, error: f64, status: Option<Status>) -> PhaseStep {
        PhaseStep { summary: None, active: self.diagnostics.blocks, error, next: status.map(Next::End) }
    }

    /// The inner solve of a phase that must converge, and not only move on.
    pub fn converging(&self) -> CgGoal {
        let last_steps = self.last.map_or(0, |last| last.cg_steps);
        CgGoal { max_steps: (2 * last_steps).clamp(CG_STEPS[0], CG_STEPS[1]), ..ONE_STEP }
    }

    pub fn relative_residual(&self) -> f64 {
        let Engine { residual_norms, data_norms, .. } = self.engine;
        (residual_norms[0] / data_norms[0]).max(residual_norms[1] / data_norms[1])
    }

    /// Whether `blocks` is above `share` of what the data can determine, with more to choose from.
    pub fn is_crowded(&self, blocks: f64, share: f64) -> bool {
        self.engine.max_support < self.engine.all_blocks && blocks > share * self.engine.max_support
    }

    /// The error that a verification would find, from running sums.
    pub fn estimate_error(&self) -> f64 {
        let [dual, overlap] = self.engine.dual_sums();
        let mut correlation = self.diagnostics.correlation;
        correlation.largest = correlation.largest.max(self.smoothing);
        let pair = Pair {
            penalty: self.diagnostics.penalty,
            residual: self.engine.residual_norms[0],
            data: self.engine.data_norms[0],
            alignment: overlap + self.diagnostics.alignment,
            dual,
            correlation,
        };
        self.engine.form.bounds(&pair, 0.5 * self.engine.goal()).error
    }

    /// Verifies x with the engine's dual. Returns the result, its error, and the status if that ends the solve.
    pub fn check(&mut self, x: &[T]) -> Result<(Verification, f64, Option<Status>), Error> {
        let is_convex = self.engine.problem.penalty.is_convex();
        if !is_convex {
            clear(self.engine.replace_dual());
        }
        let verification = self.engine.verify(x)?;
        let error = if is_convex { verification.bounds.error } else { verification.bounds.infeasibility };
        let status = if error <= self.engine.problem.tolerance {
            Some(if is_convex { Status::Optimal } else { Status::Converged })
        } else {
            (self.failed_checks.note(error, 0.5) > FAILED_CHECKS).then_some(Status::Stalled)
        };
        self.verification = status.map(|_| verification);
        Ok((verification, error, status))
    }

    /// Ends the iteration of a converging phase, if `error` is small enough or `errors` have long been stuck.
    pub fn try_to_end(&mut self, x: &mut [T], error: f64, errors: &mut Stall) -> Result<Option<PhaseStep>, Error> {
        if error <= self.safety * self.engine.goal() {
            self.engine.store(x);
            let (_, error, status) = self.check(x)?;
            if status.is_none() {
                // Rounding has misled the running sums, so they start afresh.
                self.engine.products.counted.set_accuracy(Accuracy::Full);
                self.engine.adopt_verified_residual()?;
                self.safety *= SAFETY[1];
            }
            return Ok(Some(self.without_step(error, status)));
        }
        let is_near_rounding = errors.best < 1e3 * T::PRECISION;
        let waited = errors.note(error, 0.9);
        let allowed = if is_near_rounding { STALL[0] } else { STALL[1] + 2 * self.iterations.saturating_sub(waited) };
        Ok((waited > allowed).then(|| self.without_step(error, Some(Status::Stalled))))
    }

    /// Leaves single precision behind if that `is_needed`, with a residual that owes nothing to it.
    pub fn use_full_accuracy(&mut self, is_needed: bool) -> Result<(), Error> {
        if is_needed && self.engine.products.counted.accuracy != Accuracy::Full {
            self.engine.products.counted.set_accuracy(Accuracy::Full);
            self.engine.refresh_residual()?;
        }
        Ok(())
    }

    /// Whether products in single precision, which are good to about 5e-7, are about to hold `error` back.
    pub fn outgrows_single(&self, error: f64) -> bool {
        const SINGLE_REACH: f64 = 5e-7;
        self.engine.goal() < SINGLE_REACH && error < 20.0 * SINGLE_REACH
    }
}

/// The rule of Levenberg and Marquardt: more damping after a step that the line search cut short, and
/// less after any other.
pub(super) fn adapt_damping(damping: f64, length: f64) -> f64 {
    const CUT_SHORT: f64 = 0.7;
    /// Above zero, so that it can grow again.
    const LEAST: f64 = 1e-9;
    if length < CUT_SHORT { (4.0 * damping).min(1.0) } else { (0.5 * damping).max(LEAST) }
}
