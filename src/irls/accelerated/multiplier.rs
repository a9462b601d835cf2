//! The augmented Lagrangian, for a minimiser that is not sparse.
//!
//! As ε falls, such a support fills all the measurements and the systems grow ill-conditioned. A
//! multiplier z removes the bias of the smoothing instead, so ε can stay where they are not.

use pursuit_operators::Scalar;
use pursuit_operators::parallel::{GRAIN, sum_pairs};

use super::continuation::CROWDED;
use super::{Accelerated, Phase, Turn};
use crate::Error;
use crate::irls::engine::Taper;
use crate::model::form::Form;
use crate::numeric::vector::parts;
use crate::numeric::vector::{assign, clear};

/// ε starts where ε‖z‖ is this share of ‖y‖.
const SMOOTHING: f64 = 0.4;
/// z is updated once the gradient is this share of the change that the update makes.
const ACCURACY: f64 = 0.4;
/// ε is halved when γ moves by less than this share of the residual between updates: z is then
/// creeping towards small blocks that have yet to enter.
const CREEPING: f64 = 0.8;
/// ε is also halved after this many updates that fail to halve in size, as under ill-conditioned rows.
const SLOW_UPDATES: usize = 20;

impl<T: Scalar> Accelerated<'_, T> {
    /// The ε at which the multiplier method is about fastest.
    fn balanced_smoothing(&self) -> f64 {
        let engine = &self.engine;
        let curvature = if engine.curvature > 0.0 { engine.curvature } else { 1.0 };
        SMOOTHING * engine.data_norms[1] * (curvature / engine.freedom).sqrt() / engine.typical_weight
    }

    /// Takes up basis pursuit from the present γ.
    pub(super) fn begin_multiplier(&mut self) {
        self.enter_multiplier(self.balanced_smoothing(), 0.0);
        self.finish_below = 1e-2 * self.finish_below.min(self.relative_residual());
    }

    /// Takes up basis pursuit from x, after a finish or a certificate has failed.
    pub(super) fn return_to_multiplier(&mut self, x: &[T]) -> Result<(), Error> {
        self.engine.load(Some(x), 1.0 / self.engine.unit)?;
        self.engine.refresh_residual()?;
        let resumed = self.suspended_smoothing;
        self.begin_multiplier();
        self.smoothing = self.smoothing.min(resumed);
        Ok(())
    }

    /// Brings in a multiplier for a noisy form, if its λ of about `target` is still far below ε and
    /// the support is filling up.
    pub(super) fn use_multiplier_if_crowded(&mut self, target: f64) {
        let is_suited = !self.has_multiplier && !matches!(self.engine.form, Form::Ball(_));
        if is_suited
            && self.is_crowded(self.figures.support, 0.5)
            && self.smoothing < self.balanced_smoothing()
            && target < 0.25 * self.smoothing
        {
            self.enter_multiplier(self.smoothing, target);
        }
    }

    fn enter_multiplier(&mut self, smoothing: f64, lambda: f64) {
        if !std::mem::replace(&mut self.has_multiplier, true) {
            clear(self.engine.multiplier);
        }
        (self.smoothing, self.lambda, self.moved, self.is_correlated) =
            (smoothing, lambda, [f64::INFINITY, 1.0], false);
        self.enter(Phase::Multiplier);
    }

    pub(super) fn multiplier(&mut self, x: &mut [T]) -> Result<Turn, Error> {
        if self.patience.best < 1e-4 && self.goal < 3e-5 {
            self.use_full_accuracy()?;
        }
        self.correlate();
        self.prepare(Taper::None)?;
        let error = self.estimate_error();
        if let Some(turn) = self.settle(x, error)? {
            return Ok(turn);
        }
        let change = self.multiplier_change();
        let dual_size = self.smoothing * self.figures.compliance.max(1.0 / self.engine.curvature).sqrt();
        if self.figures.gradient <= (ACCURACY * change).min(0.5 * dual_size) {
            self.update_multiplier(change);
            self.correlate();
            self.prepare(Taper::None)?;
        }
        let turn = self.descend(self.converging(), error)?;
        self.moved[0] += turn.descent.map_or(0.0, |descent| descent.moved);
        let is_sparse = !self.is_crowded(self.figures.support, CROWDED);
        if self.engine.form == Form::Equality
            && is_sparse
            && self.relative_residual() < self.finish_below
            && self.finish_below > self.goal
        {
            self.engine.store(x);
            self.suspended_smoothing = self.smoothing;
            self.enter(Phase::Finish);
        }
        Ok(turn)
    }

    /// ε times the change that an update would make in z: ‖y − Aγ − λz‖_M.
    fn multiplier_change(&self) -> f64 {
        let (engine, lambda) = (&self.engine, self.lambda);
        if lambda == 0.0 {
            return engine.residual_norms[1];
        }
        let [squared] = engine.rows.space.sum(
            (parts(engine.residual), parts(engine.multiplier)),
            GRAIN,
            #[inline(always)]
            |(residual, multiplier)| {
                [sum_pairs(residual, multiplier, |r, z| (r.widen().re - lambda * z.widen().re).powi(2))]
            },
        );
        squared.sqrt()
    }

    fn update_multiplier(&mut self, change: f64) {
        let engine = &mut self.engine;
        engine.keep_dual();
        assign(engine.multiplier, 1.0 / self.smoothing, &engine.dual);
        if let Form::Denoising(sigma) = engine.form {
            self.lambda = sigma / engine.rows.space.norm(engine.multiplier);
        }
        self.moved = [0.0, 0.5 * (self.moved[1] + (self.moved[0] / change).min(4.0))];
        if self.updates.note(change, 0.5) > SLOW_UPDATES || self.moved[1] < CREEPING {
            self.updates = Default::default();
            self.smoothing = (0.5 * self.smoothing).max(T::PRECISION * self.balanced_smoothing());
        }
        if self.lambda > 0.5 * self.smoothing {
            self.begin_steering(self.lambda.min(self.smoothing));
        }
    }
}
