//! What the phases share: the engine, ε, and the decision to stop.

use std::ops::Range;

use pursuit_operators::{Accuracy, Scalar, memory};

use super::best::Best;
use crate::irls::engine::{Bounded, Constraint, Diagnostics, Engine, StepSummary, Verification, WeightRule, Weighting};
use crate::model::form::{Bounds, Form, Pair};
use crate::model::penalty::DualNorm;
use crate::numeric::cg::CgGoal;
use crate::numeric::stall::Stall;
use crate::numeric::vector::{assign, clear};
use crate::{Error, Status};

/// The limit on the CG steps of a converging phase. It grows from the first towards the second
/// while solves keep reaching it.
pub(super) const CG_STEPS: Range<usize> = 10..1000;
/// Solves are this loose, because the next thresholding changes the system.
pub(super) const CG_REDUCTION: f64 = 0.3;
/// One CG step between thresholdings does best while the support is still changing.
pub(super) const ONE_STEP: CgGoal = CgGoal { reduction: CG_REDUCTION, floor: 0.0, max_steps: 1 };
/// The least and the most of ε that an iteration keeps while ε follows the level at which blocks enter.
pub(super) const FALL: Range<f64> = 0.02..0.95;
/// A converging phase has made progress once its error has fallen by this factor.
pub(super) const PROGRESS: f64 = 0.9;
/// A right guess of the support lowers the error by more than this factor in each iteration.
pub(super) const GUESS: f64 = 0.7;
/// A residual that stands for zero takes this share of the tolerance, and leaves the rest to the dual.
pub(super) const RESIDUAL_SHARE: f64 = 0.25;
/// A converging phase starts near Newton's method.
pub(super) const FIRST_DAMPING: f64 = 0.01;
/// The iterations without progress that a phase waits for before it hands over to a slower one.
pub(super) const PATIENCE: usize = 3;
/// A support above this share of what the data can determine is not a sparse minimiser's.
pub(super) const CROWDED: f64 = 0.7;
/// A sparse minimiser under incoherent columns is found within this many products. A solve that needs more may pay for
/// a factor, or for estimating the norms of the columns, which takes a tenth of this.
pub(super) const SLOW: f64 = 240.0;
/// The running error must reach this share of the goal before a verification, and after each one that
/// fails, the second factor less.
const FIRST_SAFETY: f64 = 0.8;
const SAFETY_FALL: f64 = 0.3;
/// The verifications that may fail without halving the error.
const FAILED_CHECKS: usize = 4;
/// The relative error of a product in single precision.
const SINGLE_REACH: f64 = 5e-7;

/// What follows a phase's iteration, if not more of the same.
pub(super) enum Next {
    Finish,
    Certificate,
    /// The finish or its certificate has failed.
    Abandon,
    /// Lasso steps, from the present γ and ε if the last phase kept them, and else from the best x.
    Lasso,
    /// They are not getting there.
    FirstOrder,
    /// A support of this many blocks has made the factored phase too dear for now.
    Outgrown(f64),
    /// The factored phase has met rounding.
    Rescale,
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
    /// The least that ε may be for now. Under σ or τ, a step that reaches the bound leaves ε above it.
    pub floor: f64,
    pub damping: f64,
    pub iterations: usize,
    /// About how many columns act as one, as they do under a blur. The continuation measures it.
    pub coherence: f64,
    /// Of γ, as of the last reweighting.
    pub diagnostics: Diagnostics,
    /// The last step that changed γ.
    pub last: Option<StepSummary>,
    /// The errors of failed verifications.
    pub failed_checks: Stall,
    /// That of the x and dual that end the solve.
    pub verification: Option<Verification>,
    pub best: Best<T>,
    safety: f64,
}

impl<'a, T: Scalar> Common<'a, T> {
    pub fn new(engine: Engine<'a, T>) -> Result<Self, Error> {
        let dual = engine.clock.space.agree(memory::zeroed(engine.rows.len, "the best dual").map_err(Error::from))?;
        Ok(Self {
            best: Best::new(dual),
            engine,
            smoothing: 0.0,
            floor: 0.0,
            damping: 0.0,
            iterations: 0,
            coherence: 1.0,
            diagnostics: Diagnostics::default(),
            last: None,
            failed_checks: Stall::default(),
            verification: None,
            safety: FIRST_SAFETY,
        })
    }

    /// Sets ε, and the floor with it.
    pub fn set_smoothing(&mut self, smoothing: f64) {
        (self.smoothing, self.floor) = (smoothing, smoothing);
    }

    /// Chooses the working set and its weights for the present ε.
    pub fn prepare(&mut self, rule: WeightRule) -> Result<(), Error> {
        self.prepare_above(1.0, rule)
    }

    /// The same, where blocks enter only at `entry` times ε.
    pub fn prepare_above(&mut self, entry: f64, rule: WeightRule) -> Result<(), Error> {
        self.engine.screen(entry * self.smoothing)?;
        self.reweight(rule);
        Ok(())
    }

    pub fn reweight(&mut self, rule: WeightRule) {
        self.diagnostics = self.engine.reweight(Weighting { smoothing: self.smoothing, rule, damping: self.damping });
    }

    /// Takes the step. `error` is that of γ before it.
    pub fn descend(&mut self, goal: CgGoal, error: f64) -> Result<PhaseStep, Error> {
        let Self { engine, diagnostics, smoothing, floor, .. } = self;
        // ℓp's weights above the knee grow as ε to this power.
        let degree = 2.0 - engine.problem.penalty.power;
        let (residual, least) = (engine.residual_norms.plain, (*floor / *smoothing).powf(degree));
        let bound = match engine.form {
            Form::Denoising(sigma) => Some((Bounded::Residual, 0.5 * (residual - sigma) * (residual + sigma))),
            Form::Ball(tau) => Some((Bounded::Penalty, *smoothing * (diagnostics.penalty - tau))),
            Form::Equality | Form::Lasso(_) => None,
        };
        let constraint = bound.map(|(bounded, excess)| Constraint { bounded, excess, least });
        let summary = engine.descend(diagnostics, goal, constraint)?;
        if constraint.is_some() {
            *smoothing = if summary.ratio > least { *smoothing * summary.ratio.powf(degree.recip()) } else { *floor };
        }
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
        CgGoal { max_steps: (2 * last_steps).clamp(CG_STEPS.start, CG_STEPS.end), ..ONE_STEP }
    }

    /// The products that are still to come at the rate so far, or those spent if that is fewer.
    pub fn outlook(&self) -> f64 {
        let (error, spent) = (self.best.error(&self.engine), self.engine.products.counted.counter.products as f64);
        spent * if error < 1.0 { (self.engine.goal().ln() / error.ln() - 1.0).min(1.0) } else { 1.0 }
    }

    pub fn relative_residual(&self) -> f64 {
        let Engine { residual_norms, data_norms, .. } = self.engine;
        (residual_norms.plain / data_norms.plain).max(residual_norms.weighted / data_norms.weighted)
    }

    /// Whether `blocks` is above `share` of what the data can determine, with more to choose from.
    pub fn is_crowded(&self, blocks: f64, share: f64) -> bool {
        self.engine.max_support < self.engine.all_blocks && blocks > share * self.engine.max_support
    }

    /// What γ and r prove, from the sums of the last reweighting.
    pub fn estimate(&self) -> Bounds {
        let mut correlation = self.diagnostics.correlation;
        correlation.largest = correlation.largest.max(self.smoothing);
        self.bounds(self.diagnostics.penalty, self.diagnostics.alignment, correlation)
    }

    /// `alignment` is Re⟨c, γ⟩.
    fn bounds(&self, penalty: f64, alignment: f64, correlation: DualNorm) -> Bounds {
        let ([dual, overlap], engine) = (self.engine.dual_sums(), &self.engine);
        let (residual, data) = (engine.residual_norms.plain, engine.data_norms.plain);
        engine.form.bounds(
            &Pair { penalty, residual, data, alignment: overlap + alignment, dual, correlation },
            0.5 * engine.goal(),
        )
    }

    /// Offers γ and r, which prove `bounds`, as the best so far. Returns the error of the best pair.
    pub fn offer(&mut self, bounds: Bounds, x: &mut [T]) -> f64 {
        if self.best.offer(&bounds, self.engine.current_dual(), &self.engine) {
            self.engine.store(x);
        }
        self.best.error(&self.engine)
    }

    /// The same without a reweighting. Also returns the error of γ and r alone.
    pub fn offer_measured(&mut self, x: &mut [T]) -> [f64; 2] {
        self.engine.correlate();
        let norm = self.engine.problem.penalty.dual_norm(&self.engine.correlation, self.engine.columns.space);
        let [penalty, alignment] = self.engine.measure();
        let bounds = self.bounds(penalty, alignment, norm);
        [self.offer(bounds, x), bounds.error]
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

    /// Ends the iteration, if the best pair's `error` is small enough to verify it, or if the residual is too long and
    /// its correlation, which is at most `largest`, shows that no x can shorten it.
    pub fn try_to_end(&mut self, x: &mut [T], error: f64, largest: f64) -> Result<Option<PhaseStep>, Error> {
        let engine = &mut self.engine;
        if error > self.safety * engine.goal() {
            let is_orthogonal = largest * engine.heaviest_weight <= engine.orthogonal() * engine.dual_sums()[0];
            let is_infeasible = is_orthogonal && engine.is_infeasible()?;
            if is_orthogonal && !is_infeasible {
                engine.correlate();
            }
            return Ok(is_infeasible.then(|| self.without_step(self.relative_residual(), Some(Status::Infeasible))));
        }
        if engine.problem.penalty.is_convex() {
            assign(engine.replace_dual(), 1.0, &self.best.dual);
        } else {
            engine.store(x);
        }
        let expected = error / self.engine.goal();
        let (_, error, status) = self.check(x)?;
        if status.is_none() {
            // Rounding has misled the running sums, so they start afresh.
            self.engine.products.counted.set_accuracy(Accuracy::Full);
            self.engine.refresh_residual()?;
            self.safety = SAFETY_FALL * self.safety.min(expected.max(T::PRECISION.sqrt()));
            self.best.forget();
        }
        Ok(Some(self.without_step(error, status)))
    }

    /// Whether matrix-free steps have gone so long without a tenth off their `error` that they should stop.
    pub fn has_stalled(&self, errors: &mut Stall, error: f64) -> bool {
        /// The iterations allowed near rounding, and elsewhere, where twice those before them are allowed on top.
        const STALL_AT_ROUNDING: usize = 50;
        const STALL: usize = 3000;
        let is_near_rounding = errors.best < 1e3 * T::PRECISION;
        let waited = errors.note(error, PROGRESS);
        waited > if is_near_rounding { STALL_AT_ROUNDING } else { STALL + 2 * self.iterations.saturating_sub(waited) }
    }

    /// Leaves single precision behind if that `is_needed`, with a residual that owes nothing to it.
    pub fn use_full_accuracy(&mut self, is_needed: bool) -> Result<(), Error> {
        if is_needed && self.engine.products.counted.accuracy != Accuracy::Full {
            self.engine.products.counted.set_accuracy(Accuracy::Full);
            self.engine.refresh_residual()?;
            self.best.forget();
        }
        Ok(())
    }

    /// Whether products in single precision cannot reach the goal, and are about to hold `error` back.
    pub fn outgrows_single(&self, error: f64) -> bool {
        self.engine.goal() < SINGLE_REACH && nears_single(error)
    }
}

/// Whether the rounding of a product in single precision would be a noticeable share of `error`.
pub(super) fn nears_single(error: f64) -> bool {
    error < 20.0 * SINGLE_REACH
}

/// The rule of Levenberg and Marquardt: more damping after a step that the line search cut short, and
/// less after any other.
pub(super) fn adapt_damping(damping: f64, length: f64) -> f64 {
    const CUT_SHORT: f64 = 0.7;
    /// Above zero, so that it can grow again.
    const LEAST: f64 = 1e-9;
    if length < CUT_SHORT { (4.0 * damping).min(1.0) } else { (0.5 * damping).max(LEAST) }
}
