//! The phases as one scheme of the outer loop, and the moves between them.

use pursuit_operators::{Accuracy, Scalar};

use super::certificate::Certifier;
use super::common::{Common, FIRST_DAMPING, Next, PhaseStep};
use super::continuation::Continuation;
use super::finish::Finish;
use super::lasso::Lasso;
use super::multiplier::{Multiplier, balanced_smoothing};
use super::nonconvex::Nonconvex;
use crate::irls::engine::Engine;
use crate::model::form::Form;
use crate::model::penalty::DualNorm;
use crate::numeric::stall::Stall;
use crate::numeric::vector::{clear, combine, scale};
use crate::run::scheme::{Conclusion, Resumable, Scheme};
use crate::{Error, Iteration, Status, System};

/// After this many iterations a solve counts as slow, and looks into its conditioning.
const SLOW: usize = 40;
/// A dual whose search ended within this of a certificate is a better multiplier than zero.
const NEARLY_CERTIFIED: f64 = 0.1;

pub(super) enum Phase {
    Continuation(Continuation),
    Finish(Finish),
    Certificate(Certifier),
    Multiplier,
    Lasso(Lasso),
    Nonconvex(Nonconvex),
}

pub(crate) struct Accelerated<'a, T> {
    pub(super) common: Common<'a, T>,
    pub(super) phase: Phase,
    pub(super) multiplier: Option<Multiplier<T>>,
    /// The caller's x and z.
    pub(super) start: [Option<&'a [T]>; 2],
    pub(super) is_conditioned: bool,
    /// Whether the engine's dual proves that no x meets the constraint.
    is_infeasible: bool,
    /// The residual, to tell when it is worth testing for infeasibility.
    plateau: Stall,
}

impl<'a, T: Scalar> Accelerated<'a, T> {
    pub fn new(engine: Engine<'a, T>, start: Option<&'a [T]>, start_dual: Option<&'a [T]>) -> Self {
        Self {
            common: Common::new(engine),
            phase: Phase::Continuation(Continuation::default()),
            multiplier: None,
            start: [start, start_dual],
            is_conditioned: false,
            is_infeasible: false,
            plateau: Stall::default(),
        }
    }

    /// Sets out from γ = 0, whose correlation has this `norm`.
    pub(super) fn begin(&mut self, norm: DualNorm) {
        let common = &mut self.common;
        // Where only unpenalised blocks correlate, any ε will do to start from.
        (common.smoothing, common.last) = (if norm.largest > 0.0 { norm.largest } else { norm.unpenalised }, None);
        (self.phase, common.damping) = match common.engine.problem.penalty.is_convex() {
            true => (Phase::Continuation(Continuation::default()), 0.0),
            false => (Phase::Nonconvex(Nonconvex::default()), FIRST_DAMPING),
        };
    }

    /// Whether the iterate is in x, because γ is a guess or belongs to the certificate's problem.
    pub(super) fn keeps_x(&self) -> bool {
        matches!((&self.phase, &self.multiplier), (Phase::Certificate(_), _) | (Phase::Finish(_), Some(_)))
    }

    pub(super) fn multiplier(&mut self) -> Result<(&mut Multiplier<T>, &mut Common<'a, T>), Error> {
        let multiplier = self.multiplier.take().map_or_else(|| Multiplier::new(&self.common.engine), Ok)?;
        Ok((self.multiplier.insert(multiplier), &mut self.common))
    }

    /// Moves to the `next` phase. Returns the status if the solve ends instead.
    pub(super) fn enter(&mut self, next: Next, x: &mut [T]) -> Result<Option<Status>, Error> {
        let common = &mut self.common;
        match next {
            Next::End(status) => return Ok(Some(status)),
            Next::Finish => (self.phase, common.damping) = (Phase::Finish(Finish::default()), 0.0),
            Next::Lasso => self.phase = Phase::Lasso(Lasso::default()),
            Next::Certificate => {
                let mut certifier = Certifier::default();
                common.engine.store(x);
                certifier.begin(&mut common.engine, x)?;
                self.phase = Phase::Certificate(certifier);
            }
            Next::Multiplier(lambda) => {
                let is_far = common.smoothing < balanced_smoothing(&common.engine) && lambda < 0.25 * common.smoothing;
                if self.multiplier.is_none() && is_far && common.is_crowded(common.diagnostics.support, 0.5) {
                    let (multiplier, common) = self.multiplier()?;
                    multiplier.begin(common, common.smoothing, lambda);
                    self.phase = Phase::Multiplier;
                }
            }
            Next::Abandon if self.multiplier.is_none() => {
                if !self.improve_conditioning()? {
                    self.begin_multiplier()?;
                }
            }
            Next::Abandon | Next::Uncertified => {
                common.engine.load(Some(x), 1.0 / common.engine.unit)?;
                common.engine.refresh_residual()?;
                self.begin_multiplier()?;
            }
        }
        Ok(None)
    }

    /// Takes up basis pursuit from the present γ.
    fn begin_multiplier(&mut self) -> Result<(), Error> {
        let (multiplier, common) = self.multiplier()?;
        multiplier.begin(common, balanced_smoothing(&common.engine).min(multiplier.suspended_smoothing), 0.0);
        multiplier.finish_below = 1e-2 * multiplier.finish_below.min(common.relative_residual());
        self.phase = Phase::Multiplier;
        Ok(())
    }

    /// Mends the conditioning, once. Returns true if the solve has started over in a new metric, or
    /// has proved infeasible there.
    fn improve_conditioning(&mut self) -> Result<bool, Error> {
        let engine = &mut self.common.engine;
        if std::mem::replace(&mut self.is_conditioned, true) || !engine.improve_conditioning()? {
            return Ok(false);
        }
        // A factored metric is blind to data that no x can reach, but it can pick them out.
        self.is_infeasible = engine.products.metric.keep_unreachable(engine.residual) && engine.is_infeasible()?;
        if !self.is_infeasible {
            engine.products.counted.set_accuracy(Accuracy::Full);
            engine.restart()?;
            engine.correlate(None);
            let norm = engine.problem.penalty.dual_norm(&engine.correlation, engine.columns.space);
            self.begin(norm);
        }
        Ok(true)
    }

    /// Tests for infeasibility while the residual stands still above what is allowed.
    fn has_proved_infeasible(&mut self) -> Result<bool, Error> {
        let Some(allowed) = self.common.engine.form.allowed_residual() else { return Ok(false) };
        let residual = self.common.engine.residual_norms[0];
        if (residual - self.plateau.best).abs() > 1e-4 * (residual - allowed) {
            self.plateau = Stall { best: residual, waited: 0 };
            return Ok(false);
        }
        self.plateau.waited += 1;
        if !self.plateau.waited.is_multiple_of(4) {
            return Ok(false);
        }
        self.common.use_full_accuracy(true)?;
        self.common.engine.is_infeasible()
    }

    fn step_phase(&mut self, x: &mut [T]) -> Result<PhaseStep, Error> {
        if !matches!(self.phase, Phase::Finish(_) | Phase::Certificate(_)) {
            if self.common.iterations >= SLOW {
                self.improve_conditioning()?;
            }
            if self.is_infeasible || self.has_proved_infeasible()? {
                return Ok(self.common.without_step(self.common.relative_residual(), Some(Status::Infeasible)));
            }
        }
        let common = &mut self.common;
        let progress = match &mut self.phase {
            Phase::Continuation(phase) => return phase.step(common),
            Phase::Finish(phase) => return phase.step(common),
            Phase::Lasso(phase) => return phase.step(common, x),
            Phase::Nonconvex(phase) => return phase.step(common, x),
            Phase::Multiplier => return self.multiplier().and_then(|(phase, common)| phase.step(common, x)),
            Phase::Certificate(certifier) => certifier.step(&mut common.engine, x)?,
        };
        let (mut error, mut status, mut has_failed) = (progress.error, None, progress.has_failed);
        if progress.is_ready {
            let verification;
            (verification, error, status) = common.check(x)?;
            let was_single = common.engine.products.counted.accuracy != Accuracy::Full;
            common.engine.products.counted.set_accuracy(Accuracy::Full);
            let misses = verification.bounds.infeasibility > common.engine.problem.tolerance;
            has_failed = status.is_none() && (!was_single || misses);
        }
        if has_failed && error < NEARLY_CERTIFIED {
            let (multiplier, common) = self.multiplier()?;
            common.engine.form_dual(None);
            multiplier.z.copy_from_slice(common.engine.keep_dual());
        }
        let next = if has_failed { Some(Next::Uncertified) } else { status.map(Next::End) };
        Ok(PhaseStep { summary: progress.summary, active: progress.active, error, next })
    }
}

impl<T: Scalar> Scheme<T> for Accelerated<'_, T> {
    fn start(&mut self, x: &mut [T]) -> Result<Option<Status>, Error> {
        self.set_out(x)
    }

    fn step(&mut self, x: &mut [T]) -> Result<(Iteration, Option<Status>), Error> {
        let PhaseStep { summary, active, error, next } = self.step_phase(x)?;
        let last = self.common.last;
        let status = next.map_or(Ok(None), |next| self.enter(next, x))?;
        (self.common.last, self.common.iterations) = (last, self.common.iterations + 1);
        let Common { engine, smoothing, last, .. } = &self.common;
        let objective = engine.form.objective(last.map_or(0.0, |last| last.penalty), engine.residual_norms[0]);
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
        };
        Ok((iteration, status.or(self.is_infeasible.then_some(Status::Infeasible))))
    }

    fn expose(&mut self, x: &mut [T]) {
        if self.common.verification.is_none() && !self.keeps_x() {
            self.common.engine.store(x);
        }
    }

    fn conclude(&mut self, x: &mut [T], status: Status) -> Result<Conclusion<T>, Error> {
        if let Some(verification) = self.common.verification {
            return Ok(self.common.engine.conclusion(verification, status));
        }
        if matches!(self.phase, Phase::Finish(_)) && self.multiplier.is_some() {
            self.enter(Next::Abandon, x)?;
        }
        let (engine, smoothing) = (&mut self.common.engine, self.common.smoothing);
        let is_convex = engine.problem.penalty.is_convex();
        if !matches!(self.phase, Phase::Certificate(_)) {
            engine.store(x);
            make_feasible(engine, x);
        }
        if status != Status::Infeasible {
            let multiplier = self.multiplier.as_ref().filter(|_| matches!(self.phase, Phase::Multiplier));
            engine.form_dual(multiplier.and_then(|multiplier| multiplier.term(smoothing)));
            if !is_convex {
                clear(engine.replace_dual());
            }
        }
        let verification = engine.verify(x)?;
        let is_optimal = is_convex && verification.bounds.error <= engine.problem.tolerance;
        Ok(engine.conclusion(verification, if is_optimal { Status::Optimal } else { status }))
    }

    fn resumable(&mut self) -> Option<&mut dyn Resumable<T>> {
        Some(self)
    }
}

/// Moves the x of an early stop onto the constraint, where that is cheap.
fn make_feasible<T: Scalar>(engine: &mut Engine<T>, x: &mut [T]) {
    let (penalty, residual) = (&engine.problem.penalty, engine.residual_norms[0]);
    if let Form::Ball(tau) = engine.form {
        let size = penalty.value(x, 1.0 / engine.unit, engine.columns.space);
        scale(x, if size > tau { tau / size } else { 1.0 });
    } else if let Some(allowed) = engine.form.allowed_residual()
        && residual > allowed + engine.problem.tolerance * engine.data_norms[0]
        && engine.problem.operator.has_orthonormal_rows()
        && !penalty.nonnegative
    {
        // A projection, so x comes no farther from the minimiser.
        engine.products.counted.adjoint(engine.residual, engine.correlation.lend());
        combine(1.0, x, engine.unit * (1.0 - allowed / residual), &engine.correlation);
    }
}
