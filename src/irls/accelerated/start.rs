//! The first iterate, the first ε, and problems that are solved before they begin.

use pursuit_operators::{Accuracy, Scalar};

use super::common::{Common, Next};
use super::continuation::NEWCOMERS;
use super::scheme::Accelerated;
use crate::irls::engine::{Engine, WeightRule};
use crate::model::form::{Form, Pair};
use crate::model::penalty::DualNorm;
use crate::numeric::stall::Stall;
use crate::numeric::vector::{ByPrecision, assign};
use crate::{Error, Status};

/// Below this many unknowns, single precision saves too little to be worth its rounding.
const LARGE: usize = 4096;
/// The norms of an operator whose products, and their squares, stay well inside single precision.
const SINGLE_RANGE: std::ops::Range<f64> = 1e-10..1e10;
/// A start this many times larger than y could overflow its products.
const LARGEST_START: ByPrecision = ByPrecision { double: 1e70, single: 1e20 };

impl<T: Scalar> Accelerated<'_, T> {
    pub(super) fn set_out(&mut self, x: &mut [T]) -> Result<Option<Status>, Error> {
        let (engine, limit) = (&self.common.engine, LARGEST_START.of::<T>());
        let start = self.start.filter(|start| engine.columns.space.norm(start) / engine.unit < limit);
        if let Some((start, dual)) = start.zip(self.start_dual)
            && let Some(status) = self.try_given_pair(start, dual, x)?
        {
            return Ok(Some(status));
        }
        let engine = &mut self.common.engine;
        let (bound, space) = (engine.problem.operator.norm_bound(), engine.columns.space);
        bound.into_iter().for_each(|bound| choose_accuracy(engine, bound));
        engine.correlate();
        let norm = engine.problem.penalty.dual_norm(&engine.correlation, space);
        if let Some(status) = try_zero(&mut self.common, x, norm)? {
            return Ok(Some(status));
        }
        if bound.is_none() {
            let size = space.norm(&self.common.engine.correlation);
            choose_accuracy(&mut self.common.engine, size);
        }
        let is_exact = self.common.engine.form == Form::Equality;
        self.common.engine.correlate();
        self.begin();
        if let Some(next) = start.map_or(Ok(None), |start| self.warm_up(start))? {
            self.enter(next, x)?;
        }
        // Under Ax = y the finish is quicker still, where it works.
        if !is_exact {
            self.try_factor(None)?;
        }
        Ok(None)
    }

    /// Ends the solve if the given dual certifies the given x.
    fn try_given_pair(&mut self, start: &[T], dual: &[T], x: &mut [T]) -> Result<Option<Status>, Error> {
        let (penalty, common) = (&self.common.engine.problem.penalty, &mut self.common);
        let is_signed = penalty.nonnegative && start.iter().any(|entry| entry.widen().re < 0.0);
        if !penalty.is_convex() || common.engine.columns.space.any(is_signed) {
            return Ok(None);
        }
        assign(x, 1.0, start);
        assign(common.engine.replace_dual(), 1.0, dual);
        let (.., status) = common.check(x)?;
        common.failed_checks = Stall::default();
        Ok(status)
    }

    /// Goes on from the caller's start, unless it fits the data worse than zero does.
    fn warm_up(&mut self, start: &[T]) -> Result<Option<Next>, Error> {
        let common = &mut self.common;
        let engine = &mut common.engine;
        let is_convex = engine.problem.penalty.is_convex();
        engine.load(Some(start), 1.0 / engine.unit)?;
        engine.trim();
        engine.at_full_accuracy(Engine::refresh_residual)?;
        if common.relative_residual() >= 1.0 {
            return common.engine.restart().map(|()| None);
        }
        if is_convex && common.engine.form == Form::Equality {
            let fits = common.relative_residual() <= common.engine.goal();
            self.left_at = common.smoothing;
            if fits && self.try_factor(None)? {
                // A point on the path shows its own λ. Any other needs one that leaves the residual within the goal.
                let engine = &mut self.common.engine;
                engine.correlate();
                let largest = engine.problem.penalty.dual_norm(&engine.correlation, engine.columns.space).largest;
                self.common.smoothing = largest.max(self.left_at * engine.goal().powf(1.25));
                return Ok(None);
            }
            return Ok(Some(if fits { Next::Certificate } else { Next::Finish }));
        }
        common.engine.correlate();
        let level = common.engine.entry_threshold(NEWCOMERS * common.engine.max_support);
        common.prepare(WeightRule::Convex)?;
        // At a minimiser, c is ε times the signs on the support.
        let implied = common.diagnostics.alignment / common.diagnostics.penalty;
        common.set_smoothing(level.max(implied).clamp(common.smoothing * T::PRECISION, common.smoothing));
        Ok((is_convex && implied >= level).then_some(Next::Lasso))
    }
}

/// Lets an operator of this `size` compute in single precision, if its range is safe.
fn choose_accuracy<T: Scalar>(engine: &mut Engine<T>, size: f64) {
    if SINGLE_RANGE.contains(&size) && engine.products.metric.is_identity() && engine.columns.global_len >= LARGE {
        engine.products.counted.set_accuracy(Accuracy::Single);
    }
}

/// Ends the solve if x = 0, whose correlation has this `norm`, is the answer, or if no x reaches the data.
fn try_zero<T: Scalar>(common: &mut Common<T>, x: &mut [T], norm: DualNorm) -> Result<Option<Status>, Error> {
    let engine = &mut common.engine;
    let ([dual, alignment], data, goal) = (engine.dual_sums(), engine.data_norms.plain, engine.goal());
    let pair = Pair { penalty: 0.0, residual: data, data, alignment, dual, correlation: norm };
    let may_be_zero = (engine.problem.penalty.is_convex() || !matches!(engine.form, Form::Lasso(_)))
        && engine.form.bounds(&pair, goal).error <= goal;
    let is_orthogonal = norm.largest == 0.0 && norm.unpenalised == 0.0;
    if !may_be_zero && !is_orthogonal && norm.largest.is_finite() {
        return Ok(None);
    }
    engine.probe()?;
    engine.store(x);
    if let (.., Some(status)) = common.check(x)? {
        return Ok(Some(status));
    }
    if is_orthogonal {
        return Ok(Some(if common.engine.is_infeasible()? { Status::Infeasible } else { Status::Stalled }));
    }
    Ok(None)
}
