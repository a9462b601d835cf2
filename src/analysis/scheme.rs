//! The analysis form as a scheme of the IRLS loop.
//!
//! Each step reweights, solves (A*A / λ + D*WD) loosely for a direction and searches along it. Once
//! that has brought the gradient down, the duals become the multipliers.

use pursuit_operators::Scalar;
use pursuit_operators::memory::zeroed;

use super::lagrangian::Lagrangian;
use crate::model::form::Form;
use crate::numeric::cg::{CgGoal, CgVectors, conjugate_gradient};
use crate::numeric::layout::Layout;
use crate::numeric::stall::Stall;
use crate::numeric::vector::{assign, clear, combine, scale};
use crate::run::checkpoint::{Fingerprint, Loader, Saver};
use crate::run::scheme::{Conclusion, Resumable, Scheme};
use crate::{Error, Iteration, Status, System};

/// The multipliers move when the gradient is below this share of their change.
const MULTIPLIER_TRIGGER: f64 = 0.3;
/// ε as a share of the first mean group norm. Below it, CG slows more than the multipliers gain.
const USUAL_SMOOTHING: f64 = 0.015;
/// The slow multiplier updates after which ε halves even so.
const PATIENCE: f64 = 25.0;
/// The least number of iterations without progress that counts as a stall.
const STALL: f64 = 150.0;
/// The certificates that may fail before settled iterates are called converged.
const ATTEMPTS: f64 = 4.0;

/// What one normalised unit is in the problem as given.
#[derive(Clone, Copy)]
pub(super) struct Units {
    pub x: f64,
    pub y: f64,
    /// Of Dx.
    pub coefficient: f64,
    /// The factor of ‖Dx‖₁ in the objective: λ, or 1.
    pub weight: f64,
}

/// What the schedule remembers.
#[derive(Clone, Copy, Default)]
struct Schedule {
    first_epsilon: f64,
    last_violation: f64,
    slow_updates: f64,
    iterations: f64,
    errors: Stall,
    failed_attempts: f64,
    attempt_below: f64,
}

pub(super) struct AnalysisScheme<'a, T> {
    pub model: Lagrangian<'a, T>,
    pub tolerance: f64,
    /// The negative gradient, which CG uses up.
    pub descent: Vec<T>,
    /// What CG solves for.
    pub change: Vec<T>,
    cg_work: [Vec<T>; 2],
    units: Units,
    /// The layouts of x, y and Dx.
    layouts: [Layout<'a>; 3],
    warm_start: Option<&'a [T]>,
    schedule: Schedule,
    /// The bound that the duals prove, once they are a certificate.
    proven: Option<f64>,
}

impl<'a, T: Scalar> AnalysisScheme<'a, T> {
    pub fn new(
        model: Lagrangian<'a, T>,
        units: Units,
        layouts: [Layout<'a>; 3],
        tolerance: f64,
        warm_start: Option<&'a [T]>,
    ) -> Result<Self, Error> {
        let vector = || zeroed(layouts[0].len, "the analysis form");
        let (descent, change, cg_work) = (vector()?, vector()?, [vector()?, vector()?]);
        let schedule = Schedule { attempt_below: 10.0 * tolerance, ..Schedule::default() };
        Ok(Self { model, tolerance, descent, change, cg_work, units, layouts, warm_start, schedule, proven: None })
    }

    /// Solves the weighted system for `descent`, and returns the CG steps.
    pub fn solve_system(&mut self, reduction: f64, floor: f64, max_steps: usize) -> Result<usize, Error> {
        clear(&mut self.change);
        let [direction, product] = &mut self.cg_work;
        let vectors = CgVectors { solution: &mut self.change, residual: &mut self.descent, direction, product };
        let space = self.model.clock.space;
        conjugate_gradient(&mut self.model, space, vectors, CgGoal { reduction, floor, max_steps })
    }

    /// Moves to `x`, which is in the problem's units, and leaves it normalised in `change`.
    fn move_to(&mut self, x: &[T]) -> Result<(f64, f64), Error> {
        assign(&mut self.change, 1.0 / self.units.x, x);
        self.model.move_to(&self.change)
    }

    /// The gap is defined alike for the three forms that an analysis problem can have.
    fn gap(&self, objective: f64, bound: f64) -> f64 {
        Form::Equality.gap(objective, bound, 1.0, self.tolerance)
    }

    fn infeasibility(&self, residual: f64) -> f64 {
        if self.model.lambda > 0.0 { 0.0 } else { (residual - self.model.sigma).max(0.0) }
    }

    /// The objective that is lost in the rounding of Dx, so that no relative gap can be had below it.
    fn negligible(&self, x_norm: f64) -> f64 {
        let reference = self.schedule.first_epsilon * self.model.groups() as f64;
        (4.0 * T::PRECISION * x_norm * (self.model.groups() as f64).sqrt()).max(1e-3 * self.tolerance * reference)
    }

    fn update_multipliers(&mut self, change: f64) {
        let (model, schedule) = (&mut self.model, &mut self.schedule);
        for term in [&mut model.data, &mut model.penalty] {
            assign(&mut term.multiplier, 1.0, &term.dual);
        }
        let violation = change * model.epsilon;
        if violation > 0.5 * std::mem::replace(&mut schedule.last_violation, violation) {
            schedule.slow_updates += 1.0;
            let share = USUAL_SMOOTHING * 0.5f64.powf((schedule.slow_updates / PATIENCE).floor());
            // Rounding in Dx reaches the duals magnified by 1/ε.
            let least = share.max(5e4 * T::PRECISION).max(1e-5) * schedule.first_epsilon;
            model.epsilon = (0.7 * model.epsilon).max(least.max(1e-3 * model.lambda)).min(model.epsilon);
        }
    }

    /// Tries for a certificate at `x`. On failure the duals are as before.
    fn try_to_prove(&mut self, x: &[T], objective: f64, wanted: f64) -> Result<(), Error> {
        let x_norm = self.model.clock.space.norm(x) / self.units.x;
        self.proven = self.certify(x_norm, objective, wanted)?;
        if self.proven.is_none() { self.model.reweight(&mut self.descent) } else { Ok(()) }
    }

    /// Decides whether the solve ends here. `errors` are the gap, infeasibility and stationarity.
    fn judge(&mut self, x: &[T], objective: f64, residual: f64, errors: [f64; 3]) -> Result<Option<Status>, Error> {
        let [gap, infeasibility, stationarity] = errors;
        let (tolerance, error) = (self.tolerance, gap.max(infeasibility).max(0.1 * stationarity));
        let schedule = &mut self.schedule;
        schedule.iterations += 1.0;
        let idle = schedule.errors.note(error, 0.9) as f64;
        let stalled = idle > STALL.max(0.5 * (schedule.iterations - idle));
        if infeasibility > tolerance {
            if idle >= 16.0 && (idle as u64).is_power_of_two() && self.is_infeasible(residual)? {
                return Ok(Some(Status::Infeasible));
            }
        } else if objective <= self.negligible(self.model.clock.space.norm(x) / self.units.x) {
            return Ok(Some(if objective == 0.0 { Status::Optimal } else { Status::Converged }));
        } else if gap <= 0.5 * tolerance && stationarity <= self.schedule.attempt_below {
            self.try_to_prove(x, objective, objective * (1.0 - tolerance))?;
            if self.proven.is_some() {
                return Ok(Some(Status::Optimal));
            }
            self.schedule.attempt_below = 0.2 * stationarity;
            self.schedule.failed_attempts += 1.0;
        }
        let settled = error <= tolerance && (stalled || self.schedule.failed_attempts >= ATTEMPTS);
        Ok(if settled { Some(Status::Converged) } else { stalled.then_some(Status::Stalled) })
    }

    /// u, in the problem's units, once the solve has concluded.
    pub fn into_subgradient(self) -> Vec<T> {
        self.model.penalty.dual
    }
}

impl<T: Scalar> Scheme<T> for AnalysisScheme<'_, T> {
    fn start(&mut self, x: &mut [T]) -> Result<Option<Status>, Error> {
        let (space, model) = (self.model.clock.space, &mut self.model);
        if space.norm(&model.y) <= model.sigma {
            return Ok(Some(Status::Optimal));
        }
        model.data.operator.adjoint(&model.y, x)?;
        model.data.operator.apply(x, &mut model.data.work)?;
        let (length, image) = (space.norm(x), space.norm(&model.data.work));
        if image == 0.0 {
            // No x changes the fit along y, so 0 is best, and y itself proves it.
            clear(x);
            if model.lambda == 0.0 {
                return Ok(Some(Status::Infeasible));
            }
            assign(&mut model.data.dual, -1.0 / model.lambda, &model.y);
            self.proven = Some(model.dual_objective(1.0));
            return Ok(Some(Status::Optimal));
        }
        scale(x, self.units.x * (length / image).powi(2));
        self.move_to(x)?;
        let typical_entry = space.norm(&self.change) / (x.len() as f64).sqrt();
        let mean = self.model.penalty_value() / self.model.groups() as f64;
        self.schedule.first_epsilon = mean.max(1e-3 * typical_entry);
        self.model.epsilon = self.schedule.first_epsilon;
        if let Some(start) = self.warm_start {
            x.copy_from_slice(start);
            self.model.epsilon *= USUAL_SMOOTHING;
            self.move_to(x)?;
        }
        self.model.epsilon = self.model.epsilon.max(1e-3 * self.model.lambda);
        self.schedule.last_violation = f64::MAX;
        self.model.reweight(&mut self.descent)?;
        Ok(None)
    }

    fn step(&mut self, x: &mut [T]) -> Result<(Iteration, Option<Status>), Error> {
        let space = self.model.clock.space;
        let max_steps = 50 + self.schedule.iterations as usize / 2;
        let cg_steps = self.solve_system(0.2, 0.0, max_steps.min(400))?;
        let length = self.model.line_search(&self.change)?;
        combine(1.0, x, length * self.units.x, &self.change);
        let (objective, residual) = self.move_to(x)?;
        self.model.reweight(&mut self.descent)?;

        let gradient = space.norm(&self.descent);
        let gap = self.gap(objective, self.model.dual_objective(1.0).max(0.0)).abs();
        let errors =
            [gap, self.infeasibility(residual), gradient / self.model.force().max(gradient).max(f64::MIN_POSITIVE)];
        let (smoothed, active) = self.model.smoothed();
        let status = self.judge(x, objective, residual, errors)?;
        if status.is_none() {
            let change = self.model.multiplier_change();
            if gradient <= MULTIPLIER_TRIGGER * change || length == 0.0 {
                self.update_multipliers(change);
                self.model.reweight(&mut self.descent)?;
            }
        }
        let unit = self.units.weight * self.units.coefficient;
        let iteration = Iteration {
            epsilon: self.model.epsilon * self.units.coefficient,
            system: System::Full,
            objective: objective * unit,
            smoothed_objective: smoothed * unit,
            error: errors[0].max(errors[1]),
            active,
            cg_steps,
            products: self.model.data.operator.counter.products,
        };
        Ok((iteration, status))
    }

    fn conclude(&mut self, x: &mut [T], status: Status) -> Result<Conclusion<T>, Error> {
        let (objective, residual) = self.move_to(x)?;
        if self.proven.is_none() && matches!(status, Status::Converged | Status::Stalled | Status::IterationLimit) {
            self.model.reweight(&mut self.descent)?;
            self.try_to_prove(x, objective, 0.0)?;
        }
        let (bound, infeasibility) = (self.proven.unwrap_or(0.0), self.infeasibility(residual));
        let gap = self.gap(objective, bound);
        let holds = gap <= self.tolerance && infeasibility <= self.tolerance;
        let status = match status {
            Status::Optimal | Status::Converged | Status::Stalled if holds => Status::Optimal,
            Status::Optimal => Status::Converged,
            status => status,
        };
        let (Units { y, coefficient, weight, .. }, model) = (self.units, &mut self.model);
        let dual_size = model.clock.space.norm(&model.data.dual);
        let lambda = match (model.lambda > 0.0, model.sigma > 0.0 && dual_size > 0.0) {
            (true, _) => weight,
            (false, true) => residual / dual_size * y * y / coefficient,
            (false, false) => 0.0,
        };
        // Without a proof the duals are 0, which proves the bound 0.
        let factor = if self.proven.is_some() { weight } else { 0.0 };
        scale(&mut model.penalty.dual, factor);
        scale(&mut model.data.dual, -factor * coefficient / y);
        Ok(Conclusion {
            status,
            dual: std::mem::take(&mut model.data.dual),
            objective: objective * weight * coefficient,
            lower_bound: bound * weight * coefficient,
            gap,
            residual: residual * y,
            infeasibility,
            lambda,
            products: model.data.operator.counter.products,
            operator_seconds: model.data.operator.counter.time.as_secs_f64(),
        })
    }

    fn resumable(&mut self) -> Option<&mut dyn Resumable<T>> {
        Some(self)
    }
}

impl<T: Scalar> Resumable<T> for AnalysisScheme<'_, T> {
    fn fingerprint(&mut self) -> Result<Fingerprint, Error> {
        let [columns, rows, coefficients] = self.layouts;
        let model = &mut self.model;
        let sizes = [columns.len, rows.len, coefficients.len, model.groups()].map(|size| size as f64);
        let mut fingerprint = Fingerprint::new::<T>(
            &[&sizes[..], &[self.units.weight, self.units.y, model.sigma, f64::from(model.lambda > 0.0)]].concat(),
        );
        fingerprint.add_given(&model.y, rows);
        Fingerprint::probe(&mut self.change, columns);
        for (term, layout) in [(&mut model.data, rows), (&mut model.penalty, coefficients)] {
            term.operator.apply(&self.change, &mut term.work)?;
            scale(&mut term.work, term.operator.norm);
            fingerprint.add_computed(&term.work, layout);
        }
        Ok(fingerprint)
    }

    fn save(&mut self, x: &mut [T], saver: &mut Saver) {
        saver.numbers(&[self.model.epsilon, self.model.data.operator.counter.products as f64]);
        let Schedule {
            first_epsilon,
            last_violation,
            slow_updates,
            iterations,
            errors,
            failed_attempts,
            attempt_below,
        } = self.schedule;
        saver.numbers(&[first_epsilon, last_violation, slow_updates, iterations]);
        saver.numbers(&[errors.best, iterations - errors.waited as f64, failed_attempts, attempt_below]);
        let vectors = [&*x, &self.model.data.multiplier, &self.model.penalty.multiplier];
        vectors.into_iter().zip(self.layouts).for_each(|(vector, layout)| saver.vector(vector, layout));
    }

    fn restore(&mut self, x: &mut [T], loader: &mut Loader) -> Result<(), Error> {
        let [epsilon, products] = loader.numbers()?;
        (self.model.epsilon, self.model.data.operator.counter.products) = (epsilon, products as usize);
        let [first_epsilon, last_violation, slow_updates, iterations] = loader.numbers()?;
        let [best, best_iteration, failed_attempts, attempt_below] = loader.numbers()?;
        let errors = Stall { best, waited: (iterations - best_iteration) as usize };
        self.schedule = Schedule {
            first_epsilon,
            last_violation,
            slow_updates,
            iterations,
            errors,
            failed_attempts,
            attempt_below,
        };
        let vectors = [&mut *x, &mut self.model.data.multiplier, &mut self.model.penalty.multiplier];
        vectors.into_iter().zip(self.layouts).try_for_each(|(vector, layout)| loader.vector(vector, layout))?;
        self.move_to(x)?;
        self.model.reweight(&mut self.descent)
    }
}
