//! The phases as one scheme of the outer loop, and the moves between them.

use pursuit_operators::{Accuracy, Scalar};

use super::certificate::Certifier;
use super::common::{CROWDED, Common, FIRST_DAMPING, Next, PhaseStep, SLOW};
use super::continuation::Continuation;
use super::crowded::Crowded;
use super::factored::Factored;
use super::finish::Finish;
use super::lasso::Lasso;
use super::nonconvex::Nonconvex;
use crate::irls::engine::{CheckedProblem, Engine};
use crate::model::form::{Form, Primal};
use crate::numeric::vector::{assign, clear, combine, scale};
use crate::run::scheme::{Conclusion, Resumable, Scheme};
use crate::{Error, Iteration, Status, System};

pub(super) enum Phase<'a, T: Scalar> {
    Continuation(Continuation),
    Finish(Finish),
    Certificate(Certifier),
    Lasso(Lasso),
    Factored(Factored<'a, T>),
    FirstOrder(Box<Crowded<T>>),
    Nonconvex(Nonconvex),
}

impl<T: Scalar> Phase<'_, T> {
    fn name(&self) -> crate::Phase {
        match self {
            Self::Continuation(_) => crate::Phase::Continuation,
            Self::Finish(_) => crate::Phase::Finish,
            Self::Certificate(_) => crate::Phase::Certificate,
            Self::Lasso(_) => crate::Phase::Lasso,
            Self::Factored(_) => crate::Phase::Factored,
            Self::FirstOrder(_) => crate::Phase::FirstOrder,
            Self::Nonconvex(_) => crate::Phase::Nonconvex,
        }
    }
}

/// What is done a bounded number of times in a solve.
#[derive(Default, Clone, Copy)]
pub(super) struct Tried {
    pub row_norms: bool,
    pub column_norms: bool,
    /// The support that last outgrew the factored phase: 0 before it, and ∞ if it is not to be entered again.
    pub factor: f64,
    pub first_order: bool,
}

pub(crate) struct Accelerated<'a, T: Scalar> {
    pub(super) common: Common<'a, T>,
    pub(super) phase: Phase<'a, T>,
    pub(super) tried: Tried,
    /// The ε at which the path was left for a finish or for the first-order method.
    pub(super) left_at: f64,
    /// The error at which the rows were last rescaled.
    rescaled_at: f64,
    /// The caller's x and z.
    pub(super) start: Option<&'a [T]>,
    pub(super) start_dual: Option<&'a [T]>,
}

impl<'a, T: Scalar> Accelerated<'a, T> {
    pub fn new(engine: Engine<'a, T>, start: Option<&'a [T]>, start_dual: Option<&'a [T]>) -> Result<Self, Error> {
        let phase = Phase::Continuation(Continuation::default());
        Ok(Self {
            common: Common::new(engine)?,
            phase,
            tried: Tried::default(),
            left_at: 0.0,
            rescaled_at: f64::INFINITY,
            start,
            start_dual,
        })
    }

    /// The bytes that it always adds to the engine's.
    pub fn bytes(problem: &CheckedProblem<T>) -> f64 {
        problem.operator.rows() as f64 * size_of::<T>() as f64
    }

    /// The most that a factor adds.
    pub fn factor_bytes(problem: &CheckedProblem<T>) -> f64 {
        Factored::bytes(problem)
    }

    /// Sets out from γ = 0, whose correlation is at hand.
    pub(super) fn begin(&mut self) {
        let common = &mut self.common;
        let norm = common.engine.problem.penalty.dual_norm(&common.engine.correlation, common.engine.columns.space);
        // Where only unpenalised blocks correlate, any ε will do to start from.
        common.set_smoothing(if norm.largest > 0.0 { norm.largest } else { norm.unpenalised });
        common.last = None;
        (self.phase, common.damping) = match common.engine.problem.penalty.is_convex() {
            true => (Phase::Continuation(Continuation::default()), 0.0),
            false => (Phase::Nonconvex(Nonconvex::default()), FIRST_DAMPING),
        };
    }

    fn start_over(&mut self) -> Result<(), Error> {
        self.common.engine.products.counted.set_accuracy(Accuracy::Full);
        self.common.engine.restart()?;
        self.common.engine.correlate();
        self.begin();
        Ok(())
    }

    /// Makes γ the x that a phase has kept.
    fn load(&mut self, x: &[T]) -> Result<(), Error> {
        let engine = &mut self.common.engine;
        engine.products.counted.set_accuracy(Accuracy::Full);
        engine.load(Some(x), 1.0 / engine.unit)?;
        engine.refresh_residual()
    }

    /// Moves to the `next` phase. Returns the status if the solve ends instead.
    pub(super) fn enter(&mut self, next: Next, x: &mut [T]) -> Result<Option<Status>, Error> {
        if matches!(next, Next::Rescale) && self.rescale()? {
            return Ok(None);
        }
        let common = &mut self.common;
        match next {
            Next::End(status) => return Ok(Some(status)),
            Next::Finish => {
                (self.phase, common.damping, self.left_at) = (Phase::Finish(Finish::default()), 0.0, common.smoothing);
            }
            Next::Certificate => {
                let mut certifier = Certifier::default();
                common.engine.store(x);
                common.best.primal = Primal::NONE;
                certifier.begin(&mut common.engine, x)?;
                self.phase = Phase::Certificate(certifier);
            }
            // Under Ax = y the matrix-free steps would need the same λ, which is lost in rounding.
            Next::Rescale if common.engine.form == Form::Equality => return Ok(Some(Status::Stalled)),
            Next::Rescale => return self.enter(Next::Lasso, x),
            Next::Abandon => self.abandon(x)?,
            Next::Outgrown(blocks) => {
                (self.tried.factor, self.tried.first_order) = (blocks, false);
                return self.enter(Next::Lasso, x);
            }
            Next::Lasso => {
                if let Phase::FirstOrder(_) = self.phase {
                    common.smoothing = self.left_at;
                    self.load(x)?;
                }
                if self.common.damping == 0.0 {
                    self.common.damping = FIRST_DAMPING;
                }
                if !matches!(self.phase, Phase::Continuation(_)) || self.common.last.is_none() {
                    self.common.floor = self.common.smoothing;
                }
                self.phase = Phase::Lasso(Lasso::default());
            }
            Next::FirstOrder => {
                if !matches!(common.engine.form, Form::Ball(_))
                    && !std::mem::replace(&mut self.tried.first_order, true)
                    && let Some(mut first_order) = Crowded::new(&common.engine)
                {
                    common.use_full_accuracy(true)?;
                    first_order.begin(&mut common.engine, common.smoothing)?;
                    (self.phase, self.left_at) = (Phase::FirstOrder(Box::new(first_order)), common.smoothing);
                }
            }
        }
        Ok(None)
    }

    /// Leaves a finish or a certificate that has failed, for a phase that converges.
    fn abandon(&mut self, x: &mut [T]) -> Result<(), Error> {
        let is_crowded = self.common.is_crowded(self.common.diagnostics.support, CROWDED);
        if let Phase::Certificate(_) = self.phase {
            self.load(x)?;
        }
        self.common.use_full_accuracy(true)?;
        self.common.offer_measured(x);
        if self.try_factor(Some(x))? || self.try_row_norms()? {
            return Ok(());
        }
        self.common.smoothing = self.left_at;
        self.enter(Next::Lasso, x)?;
        if is_crowded { self.enter(Next::FirstOrder, x).map(drop) } else { Ok(()) }
    }

    /// Starts over if a first look at the rows changes the metric.
    fn try_row_norms(&mut self) -> Result<bool, Error> {
        let is_changed =
            !std::mem::replace(&mut self.tried.row_norms, true) && self.common.engine.equilibrate_rows()?;
        if is_changed {
            self.common.engine.forget_curvature();
            self.start_over()?;
        }
        Ok(is_changed)
    }

    /// Starts the factored phase again in a metric that follows the dual, if the last such start halved the error.
    ///
    /// Under x ≥ 0, rows where y all but vanishes can need a dual many decades above the rest.
    fn rescale(&mut self) -> Result<bool, Error> {
        let Common { engine, best, .. } = &mut self.common;
        let (size, error) = (best.bound.lower_bound / engine.data_norms.weighted, best.error(engine));
        let is_worthwhile = size > 0.0 && error <= 0.5 * std::mem::replace(&mut self.rescaled_at, error);
        if !(is_worthwhile && engine.problem.has_free_metric && engine.products.metric.follow_dual(&best.dual, size)?) {
            return Ok(false);
        }
        // The curvature stays that of the plain rows, since it says what counts as orthogonal to them.
        self.start_over()?;
        Ok(Factored::new(&self.common.engine).map(|factored| self.phase = Phase::Factored(factored)).is_some())
    }

    /// Moves to the factored phase if that `is_due`. Given the best x, it starts over from zero, as it should after
    /// matrix-free steps, whose support is blurred over many neighbours.
    pub(super) fn try_factor(&mut self, best: Option<&mut [T]>) -> Result<bool, Error> {
        let engine = &self.common.engine;
        if !Factored::is_due(&self.common, self.tried.factor) {
            return Ok(false);
        }
        self.tried.factor = f64::INFINITY;
        let Some(factored) = Factored::new(engine) else { return Ok(false) };
        if let Some(x) = best {
            self.common.offer_measured(x);
            self.start_over()?;
        }
        self.common.use_full_accuracy(true)?;
        self.phase = Phase::Factored(factored);
        Ok(true)
    }

    fn step_phase(&mut self, x: &mut [T]) -> Result<PhaseStep, Error> {
        if matches!(self.phase, Phase::Lasso(_) | Phase::FirstOrder(_)) {
            self.try_factor(Some(x))?;
        }
        if matches!(self.phase, Phase::Nonconvex(_)) && self.common.outlook() >= SLOW {
            self.try_row_norms()?;
        }
        let common = &mut self.common;
        if matches!(self.phase, Phase::Lasso(_) | Phase::Nonconvex(_))
            && common.outlook() >= SLOW
            && !std::mem::replace(&mut self.tried.column_norms, true)
        {
            common.engine.precondition_columns()?;
        }
        let progress = match &mut self.phase {
            Phase::Continuation(phase) => return phase.step(common),
            Phase::Finish(phase) => return phase.step(common),
            Phase::Lasso(phase) => return phase.step(common, x),
            Phase::Factored(phase) => return phase.step(common, x),
            Phase::FirstOrder(phase) => return phase.step(common, x),
            Phase::Nonconvex(phase) => return phase.step(common, x),
            Phase::Certificate(certifier) => certifier.step(&mut common.engine, x)?,
        };
        let (mut error, mut status, mut has_failed) = (progress.error, None, progress.has_failed);
        if progress.is_ready {
            if common.engine.products.metric.is_identity() {
                // This dual supersedes the best, so it takes that memory and the other is never touched.
                std::mem::swap(&mut common.engine.dual, &mut common.best.dual);
                common.best.forget();
            }
            let verification;
            (verification, error, status) = common.check(x)?;
            let was_single = common.engine.products.counted.accuracy != Accuracy::Full;
            common.engine.products.counted.set_accuracy(Accuracy::Full);
            let misses = verification.bounds.infeasibility > common.engine.problem.tolerance;
            has_failed = status.is_none() && (!was_single || misses);
        }
        let next = if has_failed { Some(Next::Abandon) } else { status.map(Next::End) };
        Ok(PhaseStep { summary: progress.summary, active: progress.active, error, next })
    }
}

impl<T: Scalar> Scheme<T> for Accelerated<'_, T> {
    fn start(&mut self, x: &mut [T]) -> Result<Option<Status>, Error> {
        self.set_out(x)
    }

    fn step(&mut self, x: &mut [T]) -> Result<(Iteration, Option<Status>), Error> {
        self.common.best.bring_back(x);
        let PhaseStep { summary, active, error, next } = self.step_phase(x)?;
        let (last, phase) = (self.common.last, self.phase.name());
        let status = next.map_or(Ok(None), |next| self.enter(next, x))?;
        self.common.iterations += 1;
        let Common { engine, smoothing, .. } = &self.common;
        let objective = last.map_or(engine.form.objective(0.0, engine.residual_norms.plain), |last| last.objective);
        let idle_system = if engine.problem.system == System::Full { System::Full } else { System::Reduced };
        let iteration = Iteration {
            epsilon: smoothing * engine.unit,
            system: summary.map_or(idle_system, |summary| summary.system),
            objective: objective * engine.form.objective_unit(engine.unit, engine.problem.penalty.power),
            smoothed_objective: last.map_or(0.0, |last| last.smoothed_objective) * engine.unit * engine.unit,
            error,
            active: active as usize,
            cg_steps: summary.map_or(0, |summary| summary.cg_steps),
            products: engine.products.counted.counter.products,
            phase,
        };
        Ok((iteration, status))
    }

    fn expose(&mut self, x: &mut [T]) {
        let is_final = self.common.verification.is_some() || matches!(self.phase, Phase::Certificate(_));
        if !is_final && self.common.best.set_aside(x) {
            match &self.phase {
                Phase::FirstOrder(phase) if phase.method.schedule.total > 0 => phase.store(&self.common.engine, x),
                _ => self.common.engine.store(x),
            }
        }
    }

    fn conclude(&mut self, x: &mut [T], status: Status) -> Result<Conclusion<T>, Error> {
        let common = &mut self.common;
        common.best.bring_back(x);
        if let Some(verification) = common.verification {
            return Ok(common.engine.conclusion(verification, status));
        }
        let is_convex = common.engine.problem.penalty.is_convex();
        if status == Status::Infeasible {
            common.engine.store(x);
        } else if !is_convex {
            common.engine.store(x);
            clear(common.engine.replace_dual());
        } else if let Phase::Certificate(_) = self.phase {
            common.engine.form_dual();
            if common.engine.verify(x)?.bounds.lower_bound < common.best.bound.lower_bound {
                assign(common.engine.replace_dual(), 1.0, &common.best.dual);
            }
        } else {
            if !matches!(self.phase, Phase::FirstOrder(_)) || common.best.primal.objective.is_infinite() {
                common.offer_measured(x);
            }
            assign(common.engine.replace_dual(), 1.0, &common.best.dual);
        }
        let engine = &mut common.engine;
        let mut verification = engine.verify(x)?;
        let infeasibility = verification.bounds.infeasibility;
        if infeasibility > engine.problem.tolerance && make_feasible(engine, x, infeasibility) {
            verification = engine.verify(x)?;
        }
        let is_optimal = is_convex && verification.bounds.error <= engine.problem.tolerance;
        Ok(engine.conclusion(verification, if is_optimal { Status::Optimal } else { status }))
    }

    fn resumable(&mut self) -> Option<&mut dyn Resumable<T>> {
        Some(self)
    }
}

/// Moves the x of an early stop onto the constraint, if that is cheap, and returns whether it did. The engine must have
/// just verified x, and found this `infeasibility`.
fn make_feasible<T: Scalar>(engine: &mut Engine<T>, x: &mut [T], infeasibility: f64) -> bool {
    if let Form::Ball(_) = engine.form {
        scale(x, 1.0 / (1.0 + infeasibility));
        return true;
    } else if !engine.problem.operator.has_orthonormal_rows() || engine.problem.penalty.nonnegative {
        return false;
    }
    // A projection, so x comes no farther from the minimiser.
    let products = &mut engine.products;
    let share = infeasibility * engine.data_norms.plain / engine.rows.space.norm(products.image);
    products.counted.adjoint(products.image, engine.correlation.lend());
    combine(1.0, x, engine.unit * share, &engine.correlation);
    true
}
