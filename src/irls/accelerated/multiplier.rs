//! The augmented Lagrangian, for a minimiser that is not sparse.
//!
//! As ε falls, such a support fills all the measurements and the systems grow ill-conditioned. A
//! multiplier z removes the bias of the smoothing instead, so ε can stay where they are not.

use pursuit_operators::parallel::{GRAIN, sum_pairs};
use pursuit_operators::{Scalar, memory};

use super::common::{CROWDED, Common, FIRST_DAMPING, Next, PhaseStep};
use crate::Error;
use crate::irls::engine::{Engine, WeightRule};
use crate::model::form::Form;
use crate::numeric::stall::Stall;
use crate::numeric::vector::{assign, parts};

/// ε starts where ε‖z‖ is this share of ‖y‖.
const SMOOTHING: f64 = 0.4;
/// z is updated once the gradient is this share of the change that the update makes.
const ACCURACY: f64 = 0.4;
/// ε is halved when γ moves by less than this share of the residual between updates: z is then
/// creeping towards small blocks that have yet to enter.
const CREEPING: f64 = 0.8;
/// ε is also halved after this many updates that fail to halve in size, as under ill-conditioned rows.
const SLOW_UPDATES: usize = 20;

/// The multiplier outlives its phase while a finish is tried.
pub(super) struct Multiplier<T> {
    pub z: Vec<T>,
    /// The part of ε that the form asks for. z stands in for the rest.
    pub lambda: f64,
    /// The change in γ since the last update, and its running ratio to the residual.
    pub moved: [f64; 2],
    /// The relative residual at which the finish is next worth trying.
    pub finish_below: f64,
    /// The ε to go back to if that finish fails.
    pub suspended_smoothing: f64,
    pub errors: Stall,
    updates: Stall,
}

/// The ε at which the multiplier method is about fastest.
pub(super) fn balanced_smoothing<T>(engine: &Engine<T>) -> f64 {
    let curvature = if engine.curvature > 0.0 { engine.curvature } else { 1.0 };
    SMOOTHING * engine.data_norms[1] * (curvature / engine.max_support).sqrt() / engine.typical_weight
}

impl<T: Scalar> Multiplier<T> {
    pub fn new(engine: &Engine<T>) -> Result<Self, Error> {
        let z = engine.clock.space.agree(memory::zeroed(engine.rows.len, "the multiplier").map_err(Error::from))?;
        let (errors, updates) = Default::default();
        Ok(Self {
            z,
            lambda: 0.0,
            moved: [0.0, 1.0],
            finish_below: 1.0,
            suspended_smoothing: f64::INFINITY,
            errors,
            updates,
        })
    }

    pub fn begin(&mut self, common: &mut Common<T>, smoothing: f64, lambda: f64) {
        (common.smoothing, common.damping) = (smoothing, FIRST_DAMPING);
        (self.lambda, self.moved, self.errors) = (lambda, [f64::INFINITY, 1.0], Stall::default());
    }

    /// μ and z.
    pub fn term(&self, smoothing: f64) -> Option<(f64, &[T])> {
        Some((smoothing - self.lambda, &self.z))
    }

    pub fn step(&mut self, common: &mut Common<T>, x: &mut [T]) -> Result<PhaseStep, Error> {
        common.use_full_accuracy(self.errors.best < 1e-4 && common.engine.goal() < 3e-5)?;
        common.engine.correlate(self.term(common.smoothing));
        common.prepare(WeightRule::Convex)?;
        let error = common.estimate_error();
        if let Some(step) = common.try_to_end(x, error, &mut self.errors)? {
            return Ok(step);
        }
        let (change, mut next) = (self.change(&common.engine), None);
        let dual_size = common.smoothing * common.diagnostics.path_slope.max(1.0 / common.engine.curvature).sqrt();
        if common.diagnostics.gradient <= (ACCURACY * change).min(0.5 * dual_size) {
            self.update(common, change);
            if self.lambda > 0.5 * common.smoothing {
                common.aim_at(self.lambda.min(common.smoothing));
                next = Some(Next::Lasso);
            }
            common.engine.correlate(self.term(common.smoothing).filter(|_| next.is_none()));
            common.prepare(WeightRule::Convex)?;
        }
        let step = common.descend(common.converging(), error)?;
        self.moved[0] += step.summary.map_or(0.0, |summary| summary.moved);
        if common.engine.form == Form::Equality
            && !common.is_crowded(common.diagnostics.support, CROWDED)
            && common.relative_residual() < self.finish_below
            && self.finish_below > common.engine.goal()
        {
            common.engine.store(x);
            (self.suspended_smoothing, next) = (common.smoothing, Some(Next::Finish));
        }
        Ok(PhaseStep { next, ..step })
    }

    /// ε times the change that an update would make in z: ‖y − Aγ − λz‖_M.
    fn change(&self, engine: &Engine<T>) -> f64 {
        let lambda = self.lambda;
        if lambda == 0.0 {
            return engine.residual_norms[1];
        }
        let [squared] = engine.rows.space.sum(
            (parts(engine.residual), parts(&self.z)),
            GRAIN,
            #[inline(always)]
            |(residual, z)| [sum_pairs(residual, z, |r, z| (r.widen().re - lambda * z.widen().re).powi(2))],
        );
        squared.sqrt()
    }

    fn update(&mut self, common: &mut Common<T>, change: f64) {
        assign(&mut self.z, 1.0 / common.smoothing, common.engine.keep_dual());
        if let Form::Denoising(sigma) = common.engine.form {
            self.lambda = sigma / common.engine.rows.space.norm(&self.z);
        }
        self.moved = [0.0, 0.5 * (self.moved[1] + (self.moved[0] / change).min(4.0))];
        if self.updates.note(change, 0.5) > SLOW_UPDATES || self.moved[1] < CREEPING {
            self.updates = Stall::default();
            common.smoothing = (0.5 * common.smoothing).max(T::PRECISION * balanced_smoothing(&common.engine));
        }
    }
}
