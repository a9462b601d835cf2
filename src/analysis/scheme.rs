//! A sum of terms as a scheme of the outer loop: the start, the moves between the methods, and the decision to stop.

use pursuit_operators::Scalar;

use super::certificate::{Prover, witness_of_infeasibility};
use super::factor::Factor;
use super::interior::Interior;
use super::policy::{LEAST_DOUBT, Measures, Move, Stage};
use crate::first_order::{self, Stepper};
use crate::model::form::Form;
use crate::model::gap::{Evaluation, Progress};
use crate::model::problem::Problem;
use crate::model::sum::{Iterate, Model};
use crate::numeric::stall::Stall;
use crate::numeric::vector::{assign, scaled, zeros};
use crate::run::clock::Clock;
use crate::run::scheme::{Conclusion, Resumable, Scheme};
use crate::{Error, Iteration, Phase, Status, System};

/// A certificate is sought at this share of the tolerance. The rest is for its repair, which takes more of first-order duals
/// that need polishing.
const GAP_SHARE: f64 = 0.8;
const POLISHED_GAP_SHARE: f64 = 0.3;
/// After one has failed, what held it back must fall by a factor in this range.
const RETRY: std::ops::Range<f64> = 0.02..0.5;
/// An objective below this share of the tolerance times ‖x‖₁ counts as zero, on which no relative gap closes.
const NEGLIGIBLE: f64 = 1e-5;

pub(super) enum Method {
    /// Before the start, and if that or a move between methods has been stopped.
    Idle,
    FirstOrder(Box<dyn Stepper>),
    Interior(Box<Interior>),
}

pub(crate) struct TermScheme<'a, T: Scalar> {
    pub(super) problem: &'a Problem<'a, T>,
    pub(super) model: Model<'a>,
    pub(super) method: Method,
    pub(super) prover: Prover,
    /// The mean group norm of the first guess.
    pub(super) size: f64,
    pub(super) errors: Stall,
    pub(super) iterations: usize,
    /// What the obstacle to a certificate must fall to before the next is sought.
    pub(super) attempt_below: f64,
    pub(super) last: Progress,
    /// The x with the least infeasibility above the tolerance, and then the least objective, with those two.
    pub(super) best: Option<((f64, f64), Vec<T>)>,
    warm_start: Option<&'a [T]>,
    /// The dual that shows the problem infeasible.
    pub(super) witness: Option<Vec<f64>>,
    /// The penalties' duals one after another, once the solve has ended.
    pub subgradient: Vec<T>,
}

impl<'a, T: Scalar> TermScheme<'a, T> {
    pub fn new(
        problem: &'a Problem<T>,
        warm_start: Option<&'a [T]>,
        tolerance: f64,
        clock: Clock<'a>,
    ) -> Result<Self, Error> {
        Ok(Self {
            problem,
            model: Model::new(problem, tolerance, clock)?,
            method: Method::Idle,
            prover: Prover::default(),
            size: 1.0,
            errors: Stall::default(),
            iterations: 0,
            attempt_below: f64::INFINITY,
            last: Progress::default(),
            best: None,
            warm_start,
            witness: None,
            subgradient: Vec::new(),
        })
    }

    pub(super) fn normalised(&self, x: &[T]) -> Result<Vec<f64>, Error> {
        scaled(1.0 / self.model.units.x, x)
    }

    pub(super) fn evaluate(&mut self, x: &[T]) -> Result<Evaluation, Error> {
        self.model.evaluate(&self.normalised(x)?)
    }

    /// Keeps x if it is the best so far.
    fn offer(&mut self, x: &[T], infeasibility: f64, objective: f64) -> Result<(), Error> {
        let merit = (infeasibility.max(self.model.tolerance), objective);
        if self.best.as_ref().is_none_or(|(best, _)| merit < *best) {
            let mut kept = self.best.take().map_or_else(|| zeros(x.len()), |(_, kept)| Ok(kept))?;
            assign(&mut kept, 1.0, x);
            self.best = Some((merit, kept));
        }
        Ok(())
    }

    /// The multiple of A*y that fits best, which also sets `size`.
    pub(super) fn first_guess(&mut self) -> Result<Vec<f64>, Error> {
        let guess = self.model.first_guess()?;
        self.model.typical_size(&guess).map(|size| self.size = size).map(|()| guess)
    }

    /// Starts from an iterate, which is a guess unless it `is_warm`.
    pub(super) fn set_out(&mut self, from: Iterate, is_warm: bool) -> Result<(), Error> {
        self.model.watch(Some(self.model.clock));
        match Factor::plan(&mut self.model, true)? {
            Some(factor) => self.go_inside(factor, from, self.size, if is_warm { LEAST_DOUBT } else { 1.0 }),
            None => self.go_first_order(from),
        }
    }

    fn go_first_order(&mut self, from: Iterate) -> Result<(), Error> {
        let method = first_order::start(&mut self.model, from, self.size)?;
        (self.method, self.errors, self.attempt_below) = (Method::FirstOrder(method), Stall::default(), f64::INFINITY);
        Ok(())
    }

    fn go_inside(&mut self, factor: Factor, from: Iterate, size: f64, doubt: f64) -> Result<(), Error> {
        let interior = Interior::new(&mut self.model, factor, from.x, from.duals, size, doubt)?;
        self.last = interior.progress(&self.model)?;
        (self.method, self.errors, self.attempt_below) =
            (Method::Interior(Box::new(interior)), Stall::default(), f64::INFINITY);
        Ok(())
    }

    /// Makes the move that the policy has chosen. Returns false if that is to stop.
    fn make(&mut self, next: Move) -> Result<bool, Error> {
        if matches!(next, Move::Stay | Move::Stop)
            || matches!(next, Move::Interior(_)) && self.prover.factor(&mut self.model)?.is_none()
        {
            return Ok(next != Move::Stop);
        }
        // The interior-point method is entered once, so no factor is sought again.
        let factor = self.prover.factor.replace(None).flatten();
        match (std::mem::replace(&mut self.method, Method::Idle), next, factor) {
            (Method::FirstOrder(mut method), Move::Interior(doubt), Some(factor)) => {
                let from = Iterate { x: method.x()?, duals: method.polished(&mut self.model, 0)? };
                drop(method);
                let size = self.model.typical_size(&from.x)?.max(LEAST_DOUBT * self.size);
                self.go_inside(factor, from, size, doubt)?;
            }
            // Inexact steps may have left the point close to the boundary, so it starts cold.
            (Method::Interior(mut interior), Move::DenseFactor, _) => {
                interior.factor.make_exact(&mut self.model)?;
                self.go_inside(
                    interior.factor,
                    Iterate { x: interior.x, duals: self.model.zero_duals()? },
                    self.size,
                    1.0,
                )?;
            }
            (Method::Interior(interior), ..) => {
                let duals = interior.duals(&self.model, 0.0)?;
                self.prover.factor = Some(None);
                self.go_first_order(Iterate { x: interior.x, duals })?;
            }
            (method, ..) => self.method = method,
        }
        Ok(true)
    }

    /// The larger of the relative gap and the infeasibility, if the duals balanced. Under τ a residual may also pass for zero.
    fn error(&self) -> f64 {
        let fit = if let Form::Ball(_) = self.model.form { (2.0 * self.last.objective).sqrt() } else { f64::INFINITY };
        self.last.gap().min(fit).max(self.last.infeasibility)
    }

    /// Notes the progress of an x of this `length`. The method `is_stuck` if it has no step left.
    fn measures(&mut self, length: f64, is_stuck: bool) -> Measures {
        let (Progress { slack, imbalance, infeasibility, .. }, model) = (self.last, &self.model);
        // By Fenchel's duality the gap is at most slack + ‖imbalance‖‖x‖. Progress is judged on that over the first guess's
        // penalty, since a relative gap may stand still while the objective falls towards 0.
        let idle =
            self.errors.note(((slack + imbalance * length) / (self.size * model.groups())).max(infeasibility), 0.9);
        let stage = match &self.method {
            Method::FirstOrder(method) => Stage::FirstOrder {
                steps: method.steps() as f64,
                may_factor: !matches!(self.prover.factor, Some(None)),
            },
            Method::Interior(interior) => {
                Stage::Interior { can_become_exact: interior.factor.can_become_exact(), is_stuck }
            }
            Method::Idle => Stage::Interior { can_become_exact: false, is_stuck },
        };
        let (unknowns, products, tolerance) = (model.unknowns() as f64, model.products() as f64, model.tolerance);
        let (error, rounding) = (self.error().max(imbalance / unknowns.sqrt()), model.precision.sqrt());
        Measures { stage, error, tolerance, rounding, unknowns, products, iterations: self.iterations, idle }
    }

    /// Decides whether the solve ends at x, and if not, how it goes on.
    fn judge(&mut self, x: &[T], is_stuck: bool) -> Result<Option<Status>, Error> {
        let (Progress { objective, infeasibility, imbalance, .. }, error) = (self.last, self.error());
        let (length, tolerance) = (self.model.norm(x) / self.model.units.x, self.model.tolerance);
        let measures = self.measures(length, is_stuck);
        // ‖x‖₁ is about √groups ‖x‖.
        let negligible = (4.0 * self.model.precision).max(NEGLIGIBLE * tolerance) * length * self.model.groups().sqrt();
        // The imbalance tells how the first-order method's duals will fare, and the gap tells it of the others.
        let (obstacle, share) =
            if let Method::Interior(_) = self.method { (error, GAP_SHARE) } else { (imbalance, POLISHED_GAP_SHARE) };
        let is_worthwhile = error <= share * tolerance && obstacle <= self.attempt_below;
        let estimate = Evaluation { objective, infeasibility, residual: 0.0, length };
        let is_proven = self.model.bounds(self.prover.proof.as_ref(), estimate).error <= tolerance;

        if infeasibility > tolerance {
            // The test takes many products, so it is made ever more seldom.
            let is_due = measures.is_stalled() || measures.idle >= 16 && measures.idle.is_power_of_two();
            if is_due && self.model.form.allowed_residual().is_some() {
                let x = self.normalised(x)?;
                self.witness = witness_of_infeasibility(&mut self.model, &self.method, &x)?;
                if self.witness.is_some() {
                    return Ok(Some(Status::Infeasible));
                }
            }
        } else if is_proven || is_worthwhile || error <= GAP_SHARE * tolerance && !self.prover.needs_polish {
            let evaluation = self.evaluate(x)?;
            let proven = self.prover.prove(&mut self.model, &mut self.method, evaluation, is_worthwhile)?.error;
            if proven <= tolerance {
                return Ok(Some(Status::Optimal));
            } else if is_worthwhile {
                self.attempt_below = obstacle * (tolerance / proven).clamp(RETRY.start, RETRY.end);
            }
        } else if objective <= negligible && error > 0.5 {
            return Ok(Some(Status::Converged));
        }
        let goes_on = self.make(measures.next())?;
        Ok((!goes_on).then_some(if error <= tolerance { Status::Converged } else { Status::Stalled }))
    }
}

/// The caller's x, inside its bounds, from the model's.
fn store<T: Scalar>(problem: &Problem<T>, model: &Model, point: &[f64], x: &mut [T]) {
    assign(x, model.units.x, point);
    problem.options.bounds.clamp(x);
}

impl<T: Scalar> Scheme<T> for TermScheme<'_, T> {
    fn start(&mut self, x: &mut [T]) -> Result<Option<Status>, Error> {
        self.problem.options.bounds.clamp(x);
        let least = self.evaluate(x)?;
        if least.objective == 0.0 && least.infeasibility == 0.0 {
            return Ok(Some(Status::Optimal));
        }
        let guess = self.first_guess()?;
        // A start that fits the data worse than zero does is ignored.
        let start =
            self.warm_start.filter(|start| self.model.norm(start) / self.model.units.x < 1.0 / self.model.precision);
        let mut is_warm = false;
        if let Some(start) = start {
            assign(x, 1.0, start);
            self.problem.options.bounds.clamp(x);
            let found = self.evaluate(x)?;
            is_warm = found.residual < least.residual;
            self.offer(x, found.infeasibility, found.objective)?;
        }
        if !is_warm {
            store(self.problem, &self.model, &guess, x);
        }
        let from = Iterate { x: self.normalised(x)?, duals: self.model.zero_duals()? };
        self.set_out(from, is_warm).map(|()| None)
    }

    fn step(&mut self, x: &mut [T]) -> Result<(Iteration, Option<Status>), Error> {
        let (phase, progress) = match &mut self.method {
            Method::FirstOrder(method) => {
                // Any state is one that the iteration converges from, even that of half a step.
                method.advance(&mut self.model)?;
                store(self.problem, &self.model, &method.x()?, x);
                let is_bounded = !self.problem.options.bounds.is_free();
                let inside = is_bounded.then(|| scaled(1.0 / self.model.units.x, x)).transpose()?;
                (Phase::FirstOrder, Some(method.measure(&mut self.model, inside.as_deref(), self.last.objective)?))
            }
            Method::Interior(interior) => {
                let progress = interior.advance(&mut self.model, self.last)?;
                store(self.problem, &self.model, &interior.x, x);
                (Phase::Interior, progress)
            }
            Method::Idle => (Phase::Interior, None),
        };
        (self.last, self.iterations) = (progress.unwrap_or(self.last), self.iterations + 1);
        let (Progress { objective, infeasibility, smoothing, active, cg_steps, .. }, error) = (self.last, self.error());
        self.offer(x, infeasibility, objective)?;
        let status = match self.judge(x, progress.is_none()) {
            Err(Error::Stopped) => None,
            verdict => verdict?,
        };
        let (Model { parts, units, form, .. }, products) = (&self.model, self.model.products());
        let objective =
            if let Form::Ball(_) = form { (2.0 * objective).sqrt() * units.y } else { objective * units.objective };
        let epsilon = smoothing * units.x * parts.get(1).map_or(1.0, |part| part.map.unit.abs());
        let (system, smoothed_objective) = (System::Full, objective);
        Ok((
            Iteration { epsilon, system, objective, smoothed_objective, error, active, cg_steps, products, phase },
            status,
        ))
    }

    fn conclude(&mut self, x: &mut [T], status: Status) -> Result<Conclusion<T>, Error> {
        self.answer(x, status)
    }

    fn resumable(&mut self) -> Option<&mut dyn Resumable<T>> {
        Some(self)
    }
}
