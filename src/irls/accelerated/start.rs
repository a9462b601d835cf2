//! The first iterate, the first ε, and problems that are solved before they begin.

use pursuit_operators::{Accuracy, Scalar};

use super::{Accelerated, Phase};
use crate::irls::engine::Taper;
use crate::model::form::{Form, Pair};
use crate::model::penalty::DualNorm;
use crate::numeric::vector::assign;
use crate::{Error, Status};

/// Below this many unknowns, single precision saves too little to be worth its rounding.
const LARGE: usize = 4096;

impl<T: Scalar> Accelerated<'_, T> {
    pub(super) fn set_out(&mut self, x: &mut [T]) -> Result<Option<Status>, Error> {
        if let Some(status) = self.try_given_pair(x)? {
            return Ok(Some(status));
        }
        if let Some(bound) = self.engine.terms.operator.norm_bound() {
            self.choose_accuracy(bound);
        }
        self.engine.correlate(0.0);
        let space = self.engine.columns.space;
        let pull = self.engine.terms.penalty.dual_norm(self.engine.correlation, space);
        if let Some(status) = self.try_zero(x, pull)? {
            return Ok(Some(status));
        }
        if self.engine.terms.operator.norm_bound().is_none() {
            self.choose_accuracy(space.norm(self.engine.correlation));
        }
        self.begin(pull);
        match self.start {
            Some(start) => self.warm_up(start, x, pull).map(|()| None),
            None => Ok(None),
        }
    }

    /// Sets out from γ = 0, whose correlation is at hand and of size `pull`.
    pub(super) fn begin(&mut self, pull: DualNorm) {
        self.is_correlated = true;
        // Where only unpenalised blocks pull, any ε will do to start from.
        self.smoothing = if pull.largest > 0.0 { pull.largest } else { pull.unpenalised };
        self.last = None;
        self.enter(if self.engine.terms.penalty.is_convex() { Phase::Continuation } else { Phase::Annealing });
    }

    /// Lets an operator of this `size` compute in single precision, if its range is safe.
    fn choose_accuracy(&mut self, size: f64) {
        let is_safe = (1e-10..1e10).contains(&size) && self.engine.products.metric.is_identity();
        if is_safe && self.engine.columns.global_len >= LARGE {
            self.engine.set_accuracy(Accuracy::Single);
        }
    }

    /// Keeps a given dual as the multiplier, and ends the solve if it certifies the given x.
    fn try_given_pair(&mut self, x: &mut [T]) -> Result<Option<Status>, Error> {
        let Some(dual) = self.start_dual.filter(|_| self.engine.terms.penalty.is_convex()) else { return Ok(None) };
        let Some(start) = self.start.filter(|start| self.is_usable(start)) else { return Ok(None) };
        let is_signed = self.engine.terms.penalty.nonnegative && start.iter().any(|entry| entry.widen().re < 0.0);
        if self.engine.columns.space.any(is_signed) {
            return Ok(None);
        }
        assign(x, 1.0, start);
        assign(self.engine.replace_dual(), 1.0, dual);
        let (verdict, status) = self.judge(x)?;
        self.verified = Default::default();
        if status.is_none() && self.engine.form == Form::Equality && verdict.bounds.gap.abs() < 0.5 {
            assign(self.engine.multiplier, verdict.bounds.dual_scale, &self.engine.dual);
            self.has_multiplier = true;
        }
        Ok(status)
    }

    /// A start so large that its products could overflow is of no use either.
    fn is_usable(&self, start: &[T]) -> bool {
        let limit = if T::PRECISION > f64::EPSILON { 1e20 } else { 1e70 };
        self.engine.columns.space.norm(start) / self.engine.unit < limit
    }

    /// Ends the solve if x = 0 is the answer, or if no x reaches the data.
    fn try_zero(&mut self, x: &mut [T], pull: DualNorm) -> Result<Option<Status>, Error> {
        let engine = &self.engine;
        let ([dual, alignment], data) = (engine.dual_figures(), engine.data_norms[0]);
        let pair = Pair { penalty: 0.0, residual: data, data, alignment, dual, correlation: pull };
        let is_convex = engine.terms.penalty.is_convex();
        let may_be_zero = (is_convex || !matches!(engine.form, Form::Lasso(_)))
            && engine.form.bounds(&pair, self.goal).error <= self.goal;
        let is_stuck = pull.largest == 0.0 && pull.unpenalised == 0.0;
        if !may_be_zero && !is_stuck && pull.largest.is_finite() {
            return Ok(None);
        }
        self.engine.probe()?;
        self.engine.store(x);
        if let (_, Some(status)) = self.judge(x)? {
            return Ok(Some(status));
        }
        if is_stuck {
            return Ok(Some(if self.engine.is_infeasible()? { Status::Infeasible } else { Status::Stalled }));
        }
        self.engine.correlate(0.0);
        Ok(None)
    }

    /// Goes on from the caller's start, unless it fits the data worse than zero does.
    fn warm_up(&mut self, start: &[T], x: &mut [T], pull: DualNorm) -> Result<(), Error> {
        if !self.is_usable(start) {
            return Ok(());
        }
        let accuracy = self.engine.accuracy();
        self.engine.load(Some(start), 1.0 / self.engine.unit)?;
        self.engine.trim();
        self.engine.set_accuracy(Accuracy::Full);
        self.engine.refresh_residual()?;
        self.engine.set_accuracy(accuracy);
        if self.relative_residual() >= 1.0 {
            return self.engine.restart();
        }
        self.is_correlated = false;
        if self.phase == Phase::Continuation && self.engine.form == Form::Equality {
            self.engine.store(x);
            if self.relative_residual() <= self.goal && !self.has_multiplier {
                return self.begin_certificate(x);
            }
            self.enter(Phase::Finish);
            return Ok(());
        }
        self.engine.correlate(0.0);
        self.is_correlated = true;
        let level = self.engine.entry_level(super::continuation::NEWCOMERS * self.engine.freedom);
        self.prepare(Taper::None)?;
        // At a minimiser, c is ε times the signs on the support.
        let implied = self.figures.alignment / self.figures.penalty;
        self.smoothing = level.max(implied).clamp(pull.largest * T::PRECISION, self.smoothing);
        if self.phase == Phase::Continuation && implied >= level {
            self.begin_steering(self.smoothing);
        }
        Ok(())
    }
}
