//! The analysis form as a scheme of the outer loop: the choice of method, and the decision to stop.

use pursuit_operators::{Scalar, memory};

use super::certificate::{self, Inverse, Proof, Repair};
use super::cosine::Cosine;
use super::factor::Factor;
use super::interior::Interior;
use super::model::{Model, Progress, norm, zeros};
use super::splitting::Splitting;
use crate::model::form::{Bounds, Form};
use crate::numeric::Operator;
use crate::numeric::stall::Stall;
use crate::numeric::vector::{assign, clear, combine, scale};
use crate::run::scheme::{Conclusion, Resumable, Scheme};
use crate::{Error, Iteration, Status, System};

/// A certificate is sought at this share of the tolerance, by splitting and by the other method. The rest is for its repair.
const GAP_SHARE: [f64; 2] = [0.9, 0.6];
/// After one has failed, what held it back must fall by a factor in this range.
const RETRY: [f64; 2] = [0.02, 0.5];
/// The steps that balance splitting's duals, once a certificate without them has failed. More gain little.
const BALANCING: usize = 24;
/// The least CG steps that a repair may take. A quarter of the products so far come on top.
const REPAIR_STEPS: usize = 1000;
/// An interior-point solve costs about as much as so many steps of splitting, up to so many unknowns. Past them it costs
/// more by the root of their number, as the factor of a grid does.
const INTERIOR_COST: [f64; 2] = [1000.0, 4096.0];
/// Splitting hands over at this gap, and the start is then moved this far inside the cones.
const HANDOVER: [f64; 2] = [0.01, 0.05];
/// A cold start has μ at this many times a typical entry of x.
const COLD: f64 = 10.0;
/// The iterations without progress that make a stall: of the interior-point method, and at least of splitting.
const STALL: [usize; 2] = [12, 150];
/// A dense factor takes two products for each unknown. It is made once CG has spent this many.
const DENSE_AFTER: usize = 2;
/// An objective below this share of the tolerance times ‖x‖₁ counts as zero, on which no relative gap closes.
const NEGLIGIBLE: f64 = 1e-5;

pub(super) enum Method {
    /// Before the start, and if that ends the solve.
    Idle,
    Splitting(Box<Splitting>),
    Interior(Box<Interior>),
}

pub(super) struct AnalysisScheme<'a, T> {
    pub model: Model<'a>,
    /// A, D and y as given.
    pub given: (Operator<'a, T>, Operator<'a, T>, &'a [T]),
    /// What one normalised unit of x and of y is, and λ as given or 1.
    pub units: [f64; 3],
    pub method: Method,
    /// The mean group norm of the first guess.
    pub size: f64,
    pub errors: Stall,
    pub iterations: usize,
    pub attempt_below: f64,
    warm_start: Option<&'a [T]>,
    last: Progress,
    /// The factor while splitting runs, once it has been sought.
    factor: Option<Option<Factor>>,
    cosine: Option<Cosine>,
    /// The best so far.
    proof: Option<Proof>,
    pub subgradient: Vec<T>,
}

impl<'a, T: Scalar> AnalysisScheme<'a, T> {
    pub fn new(
        model: Model<'a>,
        given: (Operator<'a, T>, Operator<'a, T>, &'a [T]),
        units: [f64; 3],
        warm_start: Option<&'a [T]>,
    ) -> Self {
        Self {
            model,
            given,
            units,
            method: Method::Idle,
            size: 0.0,
            errors: Stall::default(),
            iterations: 0,
            attempt_below: f64::INFINITY,
            warm_start,
            last: Progress::default(),
            factor: None,
            cosine: None,
            proof: None,
            subgradient: Vec::new(),
        }
    }

    pub fn normalised(&self, x: &[T]) -> Result<Vec<f64>, Error> {
        let mut normalised = zeros(self.model.a.cols)?;
        assign(&mut normalised, 1.0 / self.units[0], x);
        Ok(normalised)
    }

    /// The penalty, residual and norm of the caller's x.
    fn evaluate(&mut self, x: &[T]) -> Result<[f64; 3], Error> {
        let x = self.normalised(x)?;
        self.model.evaluate(&x).map(|[penalty, residual]| [penalty, residual, norm(&x)])
    }

    /// The multiple of A*y that fits best, which also sets `size`. It is `None` if A*y = 0.
    pub fn first_guess(&mut self) -> Result<Option<Vec<f64>>, Error> {
        let model = &mut self.model;
        let (mut x, mut image) = (zeros(model.a.cols)?, zeros(model.a.rows)?);
        model.a.adjoint(&model.y, &mut x)?;
        model.a.apply(&x, &mut image)?;
        let length = (norm(&x) / norm(&image)).powi(2);
        if !length.is_finite() {
            return Ok(None);
        }
        scale(&mut x, length);
        // A smooth guess says little about the answer's groups.
        let least = 1e-3 * norm(&x) / (x.len() as f64).sqrt();
        self.size = (model.evaluate(&x)?[0] / model.groups as f64).max(least);
        Ok(Some(x))
    }

    /// Starts from this x, u and z, which are a guess unless they are `warm`.
    pub fn set_out(&mut self, point: [Vec<f64>; 3], is_warm: bool) -> Result<(), Error> {
        match Factor::plan(&mut self.model, true)? {
            Some(factor) => self.go_inside(factor, point, self.size, if is_warm { HANDOVER[1] } else { 1.0 }),
            None => Splitting::new(&mut self.model, point, self.size)
                .map(|new| self.method = Method::Splitting(Box::new(new))),
        }
    }

    /// Begins the interior-point method. A `doubt` of 1 is a cold start.
    fn go_inside(&mut self, factor: Factor, point: [Vec<f64>; 3], size: f64, doubt: f64) -> Result<(), Error> {
        // A μ that starts too large costs an iteration for every two decades, and one too small may cost many.
        let cold = size.max(COLD * norm(&point[0]) / (point[0].len() as f64).sqrt());
        let interior = Interior::new(&mut self.model, factor, point, if doubt < 1.0 { size } else { cold }, doubt)?;
        self.method = Method::Interior(Box::new(interior));
        (self.errors, self.attempt_below) = (Stall::default(), f64::INFINITY);
        Ok(())
    }

    pub fn without_duals(&self, x: Vec<f64>) -> Result<[Vec<f64>; 3], Error> {
        Ok([x, zeros(self.model.d.rows)?, zeros(self.model.a.rows)?])
    }

    fn seek_factor(&mut self) -> Result<(), Error> {
        if self.factor.is_none() {
            self.factor = Some(Factor::plan(&mut self.model, false)?);
        }
        Ok(())
    }

    /// Leaves splitting for the interior-point method, if the steps that are left look like costing more.
    fn try_to_hand_over(&mut self) -> Result<(), Error> {
        let Method::Splitting(splitting) = &self.method else { return Ok(()) };
        let steps = splitting.steps[1];
        let Progress { gap, infeasibility, imbalance, .. } = self.last;
        let error = gap.max(infeasibility).max(imbalance / (self.model.a.cols as f64).sqrt());
        let cost = INTERIOR_COST[0] * (self.model.a.cols as f64 / INTERIOR_COST[1]).sqrt().max(1.0);
        // At best the error falls as 1/k².
        let is_slow = error <= HANDOVER[0] && steps * (error / self.model.tolerance).sqrt() > cost;
        if !is_slow && steps < cost {
            return Ok(());
        }
        self.seek_factor()?;
        let Some(factor) = self.factor.replace(None).flatten() else { return Ok(()) };
        if let Method::Splitting(splitting) = std::mem::replace(&mut self.method, Method::Idle) {
            let (point, doubt) = (splitting.point, (HANDOVER[1] * error / HANDOVER[0]).clamp(HANDOVER[1], 1.0));
            let size = (self.model.evaluate(&point[0])?[0] / self.model.groups as f64).max(HANDOVER[1] * self.size);
            self.go_inside(factor, point, size, doubt)?;
        }
        Ok(())
    }

    /// Makes a proof of the present duals, keeps it if it is the best, and returns what the best shows of x.
    fn prove(&mut self, x: &[T]) -> Result<Bounds, Error> {
        let measures = self.evaluate(x)?;
        let model = &mut self.model;
        let budget = REPAIR_STEPS + model.a.counter.products / 4;
        let duals = match &mut self.method {
            Method::Idle => return Ok(certificate::bounds(model, self.proof.as_ref(), measures)),
            Method::Splitting(splitting) => {
                splitting.duals(model, if self.attempt_below.is_finite() { BALANCING } else { 0 })?
            }
            Method::Interior(interior) => interior.duals(model, budget)?,
        };
        let objective = measures[0].max(self.last.objective);
        let is_finite = [&duals.z, &duals.u, &duals.w].iter().all(|vector| norm(vector).is_finite());
        if is_finite {
            let repair = Repair::new(model, duals, 0.1 * model.tolerance * objective / measures[2])?;
            if let Method::Splitting(_) = self.method
                && !repair.is_done(model)
            {
                match model.d.laplacian_grid {
                    Some(_) if self.cosine.is_some() => {}
                    Some(grid) => self.cosine = Some(Cosine::new(grid, model.d.unit, Repair::omega(model))?),
                    None => self.seek_factor()?,
                }
            }
            let inverse = match (&mut self.method, &self.cosine, &mut self.factor) {
                (Method::Interior(interior), ..) => Inverse::Factor(&mut interior.factor),
                (_, Some(cosine), _) => Inverse::Cosine(cosine),
                (.., Some(Some(factor))) => Inverse::Factor(factor),
                _ => Inverse::Nothing,
            };
            let proof = repair.finish(&mut self.model, inverse, budget)?;
            let [old, new] =
                [&self.proof, &proof].map(|proof| certificate::bounds(&self.model, proof.as_ref(), measures));
            if new.lower_bound > old.lower_bound {
                self.proof = proof;
            }
        }
        Ok(certificate::bounds(&self.model, self.proof.as_ref(), measures))
    }

    /// Whether the residual of least squares, or the dual that has grown without bound, shows that no x fits.
    fn is_infeasible(&mut self, x: &[T]) -> Result<bool, Error> {
        let (x, model) = (self.normalised(x)?, &mut self.model);
        let growing = match &self.method {
            Method::Interior(interior) => interior.cones[1].points[1].tail.iter().map(|entry| -entry).collect(),
            Method::Splitting(splitting) => {
                let mut change = splitting.point[2].clone();
                combine(1.0, &mut change, -1.0, &splitting.earlier[2]);
                change
            }
            Method::Idle => return Ok(false),
        };
        let least = certificate::least_residual(model, &x, REPAIR_STEPS / 10 + model.a.counter.products / 4)?;
        Ok(certificate::proves_infeasible(model, &least)? || certificate::proves_infeasible(model, &growing)?)
    }

    /// Decides whether the solve ends at x. It `is_stuck` if the method has no step left.
    fn judge(&mut self, x: &[T], is_stuck: bool) -> Result<Option<Status>, Error> {
        let (Progress { objective, gap, infeasibility, imbalance, .. }, tolerance) = (self.last, self.model.tolerance);
        let (groups, error) = (self.model.groups as f64, gap.max(infeasibility));
        let length = self.model.clock.space.norm(x) / self.units[0];
        let absolute = (gap * objective + imbalance * length) / (self.size * groups);
        let idle = self.errors.note(absolute.max(infeasibility), 0.9);
        let is_interior = matches!(self.method, Method::Interior(_));
        let is_stalled = is_stuck || idle > if is_interior { STALL[0] } else { STALL[1].max(self.iterations / 3) };
        // The size of the imbalance tells how splitting's duals will fare, and the gap tells it of the others.
        let obstacle = if is_interior { error } else { imbalance };
        if infeasibility > tolerance {
            if (is_stalled || idle >= 16 && idle.is_power_of_two()) && self.is_infeasible(x)? {
                return Ok(Some(Status::Infeasible));
            }
        } else if objective <= (4.0 * self.model.precision).max(NEGLIGIBLE * tolerance) * length * groups.sqrt()
            && gap > 0.5
            || objective == 0.0
        {
            return Ok(Some(Status::Converged));
        } else if error <= GAP_SHARE[usize::from(is_interior)] * tolerance && obstacle <= self.attempt_below {
            let proven = self.prove(x)?.error;
            if proven <= tolerance {
                return Ok(Some(Status::Optimal));
            }
            let will_balance = !is_interior && self.attempt_below.is_infinite();
            self.attempt_below =
                obstacle * if will_balance { RETRY[1] } else { (tolerance / proven).clamp(RETRY[0], RETRY[1]) };
        }
        if let Method::Interior(interior) = &mut self.method
            && (is_stalled || self.model.a.counter.products > DENSE_AFTER * self.model.a.cols)
            && interior.factor.make_exact(&mut self.model)?
        {
            // Inexact steps may have left the point close to the boundary, so it starts cold.
            if let Method::Interior(interior) = std::mem::replace(&mut self.method, Method::Idle) {
                self.go_inside(interior.factor, self.without_duals(interior.x)?, self.size, 1.0)?;
            }
            return Ok(None);
        }
        Ok(is_stalled.then_some(if error <= tolerance { Status::Converged } else { Status::Stalled }))
    }

    /// What turns the model's objective into the caller's.
    fn objective_unit(&self) -> f64 {
        self.units[0] * self.model.d.unit * self.units[2]
    }
}

impl<T: Scalar> Scheme<T> for AnalysisScheme<'_, T> {
    fn start(&mut self, x: &mut [T]) -> Result<Option<Status>, Error> {
        let [lambda, sigma] = self.model.parameters();
        if norm(&self.model.y) <= sigma {
            return Ok(Some(Status::Optimal));
        }
        let Some(guess) = self.first_guess()? else {
            // No x changes the fit along y, so 0 is best, and y itself proves it.
            clear(x);
            self.proof = Some(Proof::of_data_alone(&self.model)?).filter(|_| lambda > 0.0);
            return Ok(Some(if lambda > 0.0 { Status::Optimal } else { Status::Infeasible }));
        };
        // A start that fits the data worse than zero does is ignored.
        let warm = match self.warm_start {
            Some(start) if self.model.clock.space.norm(start) / self.units[0] < 1.0 / self.model.precision => {
                Some(start).filter(|_| self.evaluate(start).is_ok_and(|[_, residual, _]| residual < 1.0))
            }
            _ => None,
        };
        let mut first = warm.map_or(Ok(guess), |start| self.normalised(start))?;
        if self.model.is_nonnegative {
            first.iter_mut().for_each(|entry| *entry = entry.max(0.0));
        }
        assign(x, self.units[0], &first);
        self.set_out(self.without_duals(first)?, warm.is_some()).map(|()| None)
    }

    fn step(&mut self, x: &mut [T]) -> Result<(Iteration, Option<Status>), Error> {
        let (progress, point) = match &mut self.method {
            Method::Splitting(splitting) => (Some(splitting.advance(&mut self.model)?), &splitting.point[0]),
            Method::Interior(interior) => (interior.advance(&mut self.model)?, &interior.x),
            Method::Idle => (None, &Vec::new()),
        };
        if let Some(progress) = progress {
            assign(x, self.units[0], point);
            self.last = progress;
        }
        self.iterations += 1;
        let status = if self.model.clock.stop_reason().is_some() { None } else { self.judge(x, progress.is_none())? };
        if status.is_none() && self.model.clock.stop_reason().is_none() {
            self.try_to_hand_over()?;
        }
        let Progress { objective, gap, infeasibility, smoothing, active, cg_steps, .. } = self.last;
        let iteration = Iteration {
            epsilon: smoothing * self.units[0] * self.model.d.unit,
            system: System::Full,
            objective: objective * self.objective_unit(),
            smoothed_objective: objective * self.objective_unit(),
            error: gap.max(infeasibility),
            active,
            cg_steps,
            products: self.model.a.counter.products,
        };
        Ok((iteration, status))
    }

    fn conclude(&mut self, x: &mut [T], status: Status) -> Result<Conclusion<T>, Error> {
        if !matches!(status, Status::Optimal | Status::Infeasible) {
            self.prove(x)?;
        }
        (self.method, self.factor, self.cosine) = (Method::Idle, None, None);
        let measures @ [_, residual, _] = self.evaluate(x)?;
        let (proof, model) = (self.proof.take().filter(|_| status != Status::Infeasible), &self.model);
        let bounds = certificate::bounds(model, proof.as_ref(), measures);
        let status = match status {
            Status::Optimal | Status::Converged | Status::Stalled if bounds.error <= model.tolerance => Status::Optimal,
            Status::Optimal => Status::Converged,
            status => status,
        };
        // `Form` weighs the Lasso's objective and duals by λ, where the model does not.
        let per_lambda = if let Form::Lasso(lambda) = model.form { 1.0 / lambda } else { 1.0 };
        let ([_, y_unit, weight], unit) = (self.units, self.objective_unit());
        let mut dual = memory::zeroed(self.given.0.rows(), "the dual")?;
        self.subgradient = memory::zeroed(self.given.1.rows(), "the subgradient")?;
        let mut lambda = if let Form::Lasso(_) = model.form { weight } else { 0.0 };
        if let Some(Proof { mut duals, .. }) = proof.filter(|_| bounds.dual_scale > 0.0) {
            duals.z.iter_mut().zip(&model.a.scales).for_each(|(z, scale)| *z *= scale);
            let factor = bounds.dual_scale * per_lambda;
            assign(&mut dual, factor * unit / y_unit, &duals.z);
            assign(&mut self.subgradient, factor * weight, &duals.u);
            if let Form::Denoising(_) = model.form {
                lambda = residual / (factor * norm(&duals.z)) * y_unit * (y_unit / unit);
            }
        }
        Ok(Conclusion {
            status,
            dual,
            objective: bounds.objective * per_lambda * unit,
            lower_bound: bounds.lower_bound * per_lambda * unit,
            gap: bounds.gap,
            residual: residual * y_unit,
            infeasibility: bounds.infeasibility,
            lambda,
            products: model.a.counter.products,
            operator_seconds: model.a.counter.time.as_secs_f64(),
        })
    }

    fn resumable(&mut self) -> Option<&mut dyn Resumable<T>> {
        Some(self)
    }
}
