//! The default method: the engine's step, under a schedule that needs no tuning.
//!
//! `docs/method.md` describes the phases and when each gives way to the next.

mod certificate;
mod continuation;
mod multiplier;
mod nonconvex;
mod persist;
mod start;
mod steering;

use pursuit_operators::{Accuracy, Scalar};

pub(crate) use self::certificate::Certifier;
use self::steering::Steering;
use super::engine::{Descent, Engine, Figures, Taper, Verdict, Weighting};
use crate::model::form::{Form, Pair};
use crate::numeric::cg::CgGoal;
use crate::numeric::stall::Stall;
use crate::numeric::vector::{clear, combine, scale};
use crate::run::checkpoint::{Fingerprint, Loader, Saver};
use crate::run::scheme::{Conclusion, Resumable, Scheme};
use crate::{Error, Iteration, Status, System};

/// After this many iterations a solve counts as slow, and looks into its conditioning.
const SLOW: usize = 40;
/// The limit on the CG steps of a converging phase. It grows from the first towards the second
/// while solves keep reaching it.
const CG_STEPS: [usize; 2] = [60, 1000];

/// What the iterations are doing. The order is that of the checkpoint format.
#[derive(Clone, Copy, PartialEq, Debug)]
enum Phase {
    /// Lowering ε as fast as the support can follow.
    Continuation,
    /// Fitting the data exactly on a small support.
    Finish,
    /// Finding the dual vector of the finish's x.
    Certificate,
    /// Updating a multiplier, so that ε need not vanish.
    Multiplier,
    /// Converging at the ε that the form asks for.
    Steering,
    /// Lowering ε under ℓp weights.
    Annealing,
    /// Converging under exact ℓp weights.
    Settling,
}

/// What a phase's iteration came to.
struct Turn {
    descent: Option<Descent>,
    active: f64,
    error: f64,
    status: Option<Status>,
}

pub(crate) struct Accelerated<'a, T> {
    engine: Engine<'a, T>,
    start: Option<&'a [T]>,
    start_dual: Option<&'a [T]>,
    phase: Phase,
    /// ε.
    smoothing: f64,
    /// The part of ε that the form asks for, while a multiplier stands in for the rest.
    lambda: f64,
    damping: f64,
    /// The tolerance, or the least that the precision allows.
    goal: f64,
    /// The share of it that the running estimate must reach before a verification.
    caution: f64,
    iterations: usize,
    /// Whether the correlation is already that of the present residual.
    is_correlated: bool,
    is_strengthened: bool,
    /// Whether the engine's dual proves that no x meets the constraint.
    is_infeasible: bool,
    /// Whether `multiplier` holds anything, so that x holds the iterate that goes with it during a
    /// finish.
    has_multiplier: bool,
    /// The relative residual at which the finish is next worth trying.
    finish_below: f64,
    /// The ε to go back to if a finish that interrupted the multiplier fails.
    suspended_smoothing: f64,
    /// The change in γ since the last multiplier update, and its running ratio to the residual.
    moved: [f64; 2],
    /// The size of the multiplier's updates at the present ε, or the length of ℓp's search for σ.
    updates: Stall,
    /// The phase's own measure of progress.
    patience: Stall,
    /// The residual, to tell when it is worth testing for infeasibility.
    stagnation: Stall,
    /// The errors of failed verifications.
    verified: Stall,
    steering: Steering,
    certifier: Certifier,
    figures: Figures,
    last: Option<Descent>,
    /// The figures of the x and dual that end the solve.
    verdict: Option<Verdict>,
}

impl<'a, T: Scalar> Accelerated<'a, T> {
    pub fn new(engine: Engine<'a, T>, start: Option<&'a [T]>, start_dual: Option<&'a [T]>) -> Self {
        Self {
            goal: engine.terms.tolerance.max(4.0 * T::PRECISION),
            engine,
            start,
            start_dual,
            phase: Phase::Continuation,
            smoothing: 0.0,
            lambda: 0.0,
            damping: 0.0,
            caution: 0.8,
            iterations: 0,
            is_correlated: false,
            is_strengthened: false,
            is_infeasible: false,
            has_multiplier: false,
            finish_below: 1.0,
            suspended_smoothing: f64::INFINITY,
            moved: [0.0, 1.0],
            patience: Stall::default(),
            updates: Stall::default(),
            stagnation: Stall::default(),
            verified: Stall::default(),
            steering: Steering::default(),
            certifier: Certifier::default(),
            figures: Figures::default(),
            last: None,
            verdict: None,
        }
    }

    fn enter(&mut self, phase: Phase) {
        self.phase = phase;
        self.patience = Stall::default();
        self.damping = if matches!(phase, Phase::Continuation | Phase::Finish) { 0.0 } else { 0.01 };
    }

    /// μ, the weight of the multiplier.
    fn mu(&self) -> f64 {
        if self.phase == Phase::Multiplier { self.smoothing - self.lambda } else { 0.0 }
    }

    fn correlate(&mut self) {
        if !std::mem::take(&mut self.is_correlated) {
            self.engine.correlate(self.mu());
        }
    }

    /// Chooses the working set and its weights for the present ε.
    fn prepare(&mut self, taper: Taper) -> Result<(), Error> {
        let threshold = if self.phase == Phase::Settling { nonconvex::ENTRY * self.smoothing } else { self.smoothing };
        self.engine.screen(threshold)?;
        self.reweight(taper);
        Ok(())
    }

    fn reweight(&mut self, taper: Taper) {
        self.figures = self.engine.reweight(Weighting { smoothing: self.smoothing, taper, damping: self.damping });
    }

    /// Takes the step, and damps the next more if the line search had to cut this one short.
    fn descend(&mut self, goal: CgGoal, error: f64) -> Result<Turn, Error> {
        let descent = self.engine.descend(&self.figures, goal)?;
        if self.damping > 0.0 {
            self.damping = adapt_damping(self.damping, descent.length);
        }
        Ok(Turn { descent: Some(descent), active: self.figures.blocks, error, status: None })
    }

    /// The inner solve of a phase that must converge, and not only move on.
    fn converging(&self) -> CgGoal {
        let last_steps = self.last.map_or(0, |last| last.cg_steps);
        CgGoal { reduction: 0.3, floor: 0.0, max_steps: (2 * last_steps).clamp(CG_STEPS[0], CG_STEPS[1]) }
    }

    fn relative_residual(&self) -> f64 {
        let Engine { residual_norms, data_norms, .. } = self.engine;
        (residual_norms[0] / data_norms[0]).max(residual_norms[1] / data_norms[1])
    }

    /// The error that a verification would find, from running sums.
    fn estimate_error(&self) -> f64 {
        let [dual, overlap] = self.engine.dual_figures();
        let mut correlation = self.figures.correlation;
        correlation.largest = correlation.largest.max(self.smoothing);
        let pair = Pair {
            penalty: self.figures.penalty,
            residual: self.engine.residual_norms[0],
            data: self.engine.data_norms[0],
            alignment: overlap + self.figures.alignment,
            dual,
            correlation,
        };
        self.engine.form.bounds(&pair, 0.5 * self.goal).error
    }

    /// Verifies x with the engine's dual, and returns the status if that ends the solve.
    fn judge(&mut self, x: &[T]) -> Result<(Verdict, Option<Status>), Error> {
        let is_convex = self.engine.terms.penalty.is_convex();
        if !is_convex {
            clear(self.engine.replace_dual());
        }
        let verdict = self.engine.verify(x)?;
        let error = if is_convex { verdict.bounds.error } else { verdict.bounds.infeasibility };
        let status = if error <= self.engine.terms.tolerance {
            Some(if is_convex { Status::Optimal } else { Status::Converged })
        } else {
            (self.verified.note(error, 0.5) > 4).then_some(Status::Stalled)
        };
        self.verdict = status.map(|_| verdict);
        Ok((verdict, status))
    }

    /// Verifies γ. If it falls short, rounding has misled the running sums, and they start afresh.
    fn judge_iterate(&mut self, x: &mut [T]) -> Result<Turn, Error> {
        self.engine.store(x);
        let (verdict, status) = self.judge(x)?;
        if status.is_none() {
            self.engine.set_accuracy(Accuracy::Full);
            self.engine.adopt_verified_residual()?;
            self.caution *= 0.3;
        }
        let error =
            if self.engine.terms.penalty.is_convex() { verdict.bounds.error } else { verdict.bounds.infeasibility };
        Ok(Turn { descent: None, active: self.figures.blocks, error, status })
    }

    /// Ends the iteration of a converging phase, if `error` is small enough or has long been stuck.
    fn settle(&mut self, x: &mut [T], error: f64) -> Result<Option<Turn>, Error> {
        if error <= self.caution * self.goal {
            return self.judge_iterate(x).map(Some);
        }
        let is_near_rounding = self.patience.best < 1e3 * T::PRECISION;
        let waited = self.patience.note(error, 0.9);
        let allowed = if is_near_rounding { 50 } else { 3000 + 2 * self.iterations.saturating_sub(waited) };
        let stalled = Turn { descent: None, active: self.figures.blocks, error, status: Some(Status::Stalled) };
        Ok((waited > allowed).then_some(stalled))
    }

    /// Leaves single precision behind, with a residual that owes nothing to it.
    fn use_full_accuracy(&mut self) -> Result<(), Error> {
        if self.engine.accuracy() != Accuracy::Full {
            self.engine.set_accuracy(Accuracy::Full);
            self.is_correlated = false;
            self.engine.refresh_residual()?;
        }
        Ok(())
    }

    /// Mends the conditioning, once. Returns true if the solve has started over in a new metric, or
    /// has proved infeasible there.
    fn strengthen(&mut self) -> Result<bool, Error> {
        if std::mem::replace(&mut self.is_strengthened, true) {
            return Ok(false);
        }
        self.is_correlated = false;
        let has_changed = self.engine.strengthen()?;
        if has_changed {
            // A factored metric is blind to data that no x can reach, but it can pick them out.
            let Engine { products, residual, .. } = &mut self.engine;
            self.is_infeasible = products.metric.keep_unreachable(residual) && self.engine.is_infeasible()?;
        }
        if has_changed && !self.is_infeasible {
            self.engine.set_accuracy(Accuracy::Full);
            self.engine.restart()?;
            self.engine.correlate(0.0);
            self.begin(self.engine.terms.penalty.dual_norm(self.engine.correlation, self.engine.columns.space));
        }
        Ok(has_changed)
    }

    /// Tests for infeasibility while the residual stands still above what is allowed.
    fn has_proved_infeasible(&mut self) -> Result<bool, Error> {
        let Some(allowed) = self.engine.form.allowed_residual() else { return Ok(false) };
        let residual = self.engine.residual_norms[0];
        if (residual - self.stagnation.best).abs() > 1e-4 * (residual - allowed) {
            self.stagnation = Stall { best: residual, waited: 0 };
            return Ok(false);
        }
        self.stagnation.waited += 1;
        if !self.stagnation.waited.is_multiple_of(4) {
            return Ok(false);
        }
        self.use_full_accuracy()?;
        self.is_correlated = false;
        self.engine.is_infeasible()
    }

    fn turn(&mut self, x: &mut [T]) -> Result<Turn, Error> {
        if !matches!(self.phase, Phase::Finish | Phase::Certificate) {
            if self.iterations >= SLOW {
                self.strengthen()?;
            }
            if self.is_infeasible || self.has_proved_infeasible()? {
                return Ok(Turn {
                    descent: None,
                    active: self.figures.blocks,
                    error: self.relative_residual(),
                    status: Some(Status::Infeasible),
                });
            }
        }
        match self.phase {
            Phase::Continuation => self.continuation(),
            Phase::Finish => self.finish(x),
            Phase::Certificate => self.certify(x),
            Phase::Multiplier => self.multiplier(x),
            Phase::Steering => self.steer(x),
            Phase::Annealing | Phase::Settling => self.anneal(x),
        }
    }
}

/// More damping after a step that the line search cut short, and less after any other.
fn adapt_damping(damping: f64, length: f64) -> f64 {
    if length < 0.7 { (4.0 * damping).min(1.0) } else { (0.5 * damping).max(1e-9) }
}

impl<T: Scalar> Scheme<T> for Accelerated<'_, T> {
    fn start(&mut self, x: &mut [T]) -> Result<Option<Status>, Error> {
        self.set_out(x)
    }

    fn step(&mut self, x: &mut [T]) -> Result<(Iteration, Option<Status>), Error> {
        let is_primal = self.phase != Phase::Certificate;
        let turn = self.turn(x)?;
        self.iterations += 1;
        self.last = turn.descent.filter(|_| is_primal).or(self.last);
        let (engine, forced) = (&self.engine, self.engine.terms.system == System::Full);
        let penalty = self.last.map_or(0.0, |last| last.penalty);
        let objective =
            engine.form.objective(penalty, engine.residual_norms[0]) * engine.form.objective_unit(engine.unit, 1.0);
        let iteration = Iteration {
            epsilon: self.smoothing * engine.unit,
            system: turn.descent.map_or(if forced { System::Full } else { System::Reduced }, |descent| descent.system),
            objective,
            smoothed_objective: self.last.map_or(0.0, |last| last.smoothed_objective) * engine.unit * engine.unit,
            error: turn.error,
            active: turn.active as usize,
            cg_steps: turn.descent.map_or(0, |descent| descent.cg_steps),
            products: engine.products.counted.counter.products,
        };
        Ok((iteration, turn.status.or(self.is_infeasible.then_some(Status::Infeasible))))
    }

    fn expose(&mut self, x: &mut [T]) {
        if self.verdict.is_none() && !self.keeps_x() {
            self.engine.store(x);
        }
    }

    fn conclude(&mut self, x: &mut [T], status: Status) -> Result<Conclusion<T>, Error> {
        if let Some(verdict) = self.verdict {
            return Ok(self.engine.conclusion(verdict, status));
        }
        if self.phase == Phase::Finish && self.has_multiplier {
            self.return_to_multiplier(x)?;
        }
        if self.phase != Phase::Certificate {
            self.engine.store(x);
            self.make_feasible(x);
        }
        if status != Status::Infeasible {
            self.engine.form_dual(self.mu());
        }
        if !self.engine.terms.penalty.is_convex() && status != Status::Infeasible {
            clear(self.engine.replace_dual());
        }
        let verdict = self.engine.verify(x)?;
        let is_optimal = self.engine.terms.penalty.is_convex() && verdict.bounds.error <= self.engine.terms.tolerance;
        Ok(self.engine.conclusion(verdict, if is_optimal { Status::Optimal } else { status }))
    }

    fn resumable(&mut self) -> Option<&mut dyn Resumable<T>> {
        Some(self)
    }
}

impl<T: Scalar> Resumable<T> for Accelerated<'_, T> {
    fn fingerprint(&mut self) -> Result<Fingerprint, Error> {
        Ok(self.engine.fingerprint([0.0, 0.0]))
    }

    fn save(&mut self, x: &mut [T], saver: &mut Saver) {
        self.save_state(x, saver);
    }

    fn restore(&mut self, x: &mut [T], loader: &mut Loader) -> Result<(), Error> {
        self.restore_state(x, loader)
    }
}

impl<T: Scalar> Accelerated<'_, T> {
    /// Moves the x of an early stop onto the constraint, where that is cheap.
    fn make_feasible(&mut self, x: &mut [T]) {
        let engine = &mut self.engine;
        let (penalty, residual) = (&engine.terms.penalty, engine.residual_norms[0]);
        if let Form::Ball(tau) = engine.form {
            let size = penalty.value(x, 1.0 / engine.unit, engine.columns.space);
            scale(x, if size > tau { tau / size } else { 1.0 });
        } else if let Some(allowed) = engine.form.allowed_residual()
            && residual > allowed + engine.terms.tolerance * engine.data_norms[0]
            && engine.terms.operator.has_orthonormal_rows()
            && !penalty.nonnegative
        {
            // A projection, so x comes no farther from the minimiser.
            engine.products.counted.adjoint(engine.residual, engine.correlation);
            combine(1.0, x, engine.unit * (1.0 - allowed / residual), engine.correlation);
        }
    }
}
