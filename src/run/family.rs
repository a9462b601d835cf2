//! Many solves of one statement: along a path of λ, or for many vectors of data.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use pursuit_operators::{Scalar, memory};

use super::controls::{Controls, Limits, in_pool};
use super::workers::share_out;
use crate::direct::{Batch, Found, Lasso, Tracker};
use crate::model::checks::{require, require_not_negative};
use crate::model::problem::{Options, Problem};
use crate::numeric::Operator;
use crate::{AnalysisSolution, Error, Iteration, Solution};

/// The values on a default path, and the share of the first that the last is.
const DEFAULT_PATH: (usize, f64) = (40, 1e-3);
/// The fewest vectors that share a Gram matrix, and the most that go through the matrix together.
const MANY: usize = 16;
const TOGETHER: usize = 64;

/// What differs between the solves.
pub(crate) struct Member<'m, T> {
    pub operator: Operator<'m, T>,
    pub y: &'m [T],
    /// Takes the place of the statement's own λ, or of its cross-validation.
    pub lambda: Option<f64>,
    /// The share of the rows that it has. That λ and the ridge are multiplied by it.
    pub share: f64,
    pub controls: Controls<'m, T>,
}

/// A builder's options: the problem but for its operator and data.
pub(crate) trait Statement<T>: Sync {
    fn solve(&self, member: Member<T>) -> Result<AnalysisSolution<T>, Error>;

    fn memory_estimate(&self, member: Member<T>) -> Result<u64, Error>;

    /// The least λ at which the penalty vanishes, or else a guess at its size.
    fn largest_lambda(&self, member: Member<T>) -> Result<f64, Error>;
}

pub(crate) struct Family<'a, T> {
    pub statement: &'a dyn Statement<T>,
    pub operator: Operator<'a, T>,
    pub y: &'a [T],
    pub options: &'a Options<'a, T>,
    pub start: Option<&'a [T]>,
    /// The caller's. The members take turns at its callback, and share its time limit.
    controls: Mutex<Controls<'a, T>>,
    pub limits: Limits<'a>,
    started: Instant,
    /// Whether the callback has asked to stop.
    declined: AtomicBool,
}

impl<'a, T: Scalar> Family<'a, T> {
    pub fn new(statement: &'a dyn Statement<T>, problem: &'a Problem<'a, T>, controls: Controls<'a, T>) -> Self {
        let Problem { operator, y, ref options } = *problem;
        let (start, limits, controls) = (controls.start, controls.limits.clone(), Mutex::new(controls));
        Self {
            statement,
            operator,
            y,
            options,
            start,
            controls,
            limits,
            started: Instant::now(),
            declined: false.into(),
        }
    }

    pub fn controls(&self) -> MutexGuard<'_, Controls<'a, T>> {
        self.controls.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn seconds(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }

    pub fn in_pool<R: Send>(&self, work: impl FnOnce() -> R + Send) -> R {
        in_pool(self.limits.pool, work)
    }

    /// The stated problem at `lambda`, with the time that is left.
    pub fn member<'m>(&'m self, lambda: Option<f64>, start: Option<&'m [T]>) -> Member<'m, T> {
        let mut controls = Controls { limits: self.limits.clone(), start, ..Controls::default() };
        let limits = &mut controls.limits;
        limits.settings.time_limit =
            limits.settings.time_limit.map(|limit| limit.saturating_sub(self.started.elapsed()));
        if self.declined.load(Ordering::Relaxed) {
            limits.cancel = Some(&self.declined);
        }
        controls.callback = Some(Box::new(|iteration| self.report(iteration)));
        Member { operator: self.operator, y: self.y, lambda, share: 1.0, controls }
    }

    pub fn report(&self, iteration: &Iteration) -> ControlFlow<()> {
        if self.controls().callback.as_mut().is_some_and(|callback| callback(iteration).is_break()) {
            self.declined.store(true, Ordering::Relaxed);
        }
        if self.declined.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    /// Whether the caller has cancelled, or this `share` of the time limit is spent.
    pub fn must_stop(&self, share: f64) -> bool {
        let is_late =
            self.limits.settings.time_limit.is_some_and(|limit| self.seconds() >= share * limit.as_secs_f64());
        is_late || self.limits.cancel.into_iter().chain([&self.declined]).any(|flag| flag.load(Ordering::Relaxed))
    }

    /// The checked statement, if the direct methods take it.
    pub fn lasso(&self) -> Option<Lasso<'a>> {
        Lasso::of(self.operator, self.options, &self.limits.settings)
    }

    /// Tells the callback of an answer that took so many `seconds`.
    pub fn answer(&self, found: Found, seconds: f64) -> AnalysisSolution<T> {
        let solution = Solution { seconds, ..found.into_solution(self.operator.cols()) };
        _ = self.report(&solution.history[0]);
        AnalysisSolution { solution, subgradient: Vec::new() }
    }

    /// Refuses what belongs to a single solve.
    fn require_plain_controls(&self, what: &str) -> Result<(), Error> {
        let controls = self.controls();
        require(controls.checkpoint.is_none() && controls.observers.is_empty(), || {
            format!("{what} takes no checkpoint and no observer")
        })
    }

    /// Where a path of λ sets out from.
    pub fn largest_lambda(&self, what: &str) -> Result<f64, Error> {
        require(self.operator.partition().is_none(), || format!("{what} cannot be split over processes"))?;
        // Where A*y = 0, every λ gives x = 0.
        self.statement.largest_lambda(self.member(None, None)).map(|lambda| if lambda > 0.0 { lambda } else { 1.0 })
    }

    /// Solves from the largest λ down, each from the one before, and returns the answers in the order given.
    pub fn path(&self, lambdas: Option<&[f64]>) -> Result<Vec<AnalysisSolution<T>>, Error> {
        self.require_plain_controls("a path")?;
        self.in_pool(|| {
            let lambdas = match lambdas {
                Some(lambdas) => lambdas.to_vec(),
                None => {
                    let (largest, (count, last)) = (self.largest_lambda("a default path")?, DEFAULT_PATH);
                    (0..count).map(|k| largest * last.powf(k as f64 / (count - 1) as f64)).collect()
                }
            };
            lambdas.iter().try_for_each(|&lambda| require_not_negative(Some(lambda), "lambda"))?;
            let mut order = Vec::from_iter(0..lambdas.len());
            order.sort_by(|&a, &b| lambdas[b].total_cmp(&lambdas[a]));
            let falling = Vec::from_iter(order.iter().map(|&index| lambdas[index]));
            let mut answers = self.track(&falling)?;
            for &lambda in &falling[answers.len()..] {
                let start = answers.last().map(|answer| &answer.x[..]).or(self.start);
                answers.push(self.statement.solve(self.member(Some(lambda), start))?);
            }
            let mut answers = Vec::from_iter(order.into_iter().zip(answers));
            answers.sort_by_key(|(index, _)| *index);
            Ok(answers.into_iter().map(|(_, answer)| answer).collect())
        })
    }

    /// The answers for as many of the first `lambdas` as the direct methods certify.
    fn track(&self, lambdas: &[f64]) -> Result<Vec<AnalysisSolution<T>>, Error> {
        self.statement.memory_estimate(self.member(Some(1.0), None))?;
        let (tolerance, mut answers) = (self.limits.settings.tolerance_for::<T>()?, Vec::new());
        let Some(lasso) = self.lasso() else { return Ok(answers) };
        memory::require(
            (lambdas.len() * (self.y.len() + self.operator.cols()) * size_of::<T>()) as u64,
            "the solutions",
        )?;
        let (mut before, mut tracker) =
            (self.seconds(), Tracker::new(&lasso, reals(self.y), self.options.data_weights));
        while answers.len() < lambdas.len() {
            let found = tracker.advance(&lambdas[answers.len()..], tolerance, &|| self.must_stop(1.0));
            if found.is_empty() {
                break;
            }
            let seconds = (self.seconds() - std::mem::replace(&mut before, self.seconds())) / found.len() as f64;
            answers.extend(found.into_iter().map(|found| self.answer(found, seconds)));
        }
        Ok(answers)
    }

    /// Solves for each of the vectors that y holds one after another.
    pub fn each(&self) -> Result<Vec<Result<AnalysisSolution<T>, Error>>, Error> {
        self.require_plain_controls("a solve of each vector")?;
        let (rows, columns) = (self.operator.rows(), self.operator.cols());
        require(self.operator.partition().is_none(), || {
            "a solve of each vector cannot be split over processes".into()
        })?;
        if rows == 0 || !self.y.len().is_multiple_of(rows) {
            return Err(Error::Shape(format!("the {} entries of y are not vectors of {rows} rows", self.y.len())));
        }
        let count = self.y.len() / rows;
        if let Some(start) = self.start.filter(|start| start.len() != count * columns) {
            return Err(Error::Shape(format!("the start has {} entries, and needs {count} x {columns}", start.len())));
        }
        memory::require(count as u64 * ((rows + columns) * size_of::<T>()) as u64, "the solutions")?;
        let solve = |index: usize| {
            let member = self.member(None, self.start.map(|start| &start[index * columns..][..columns]));
            self.statement.solve(Member { y: &self.y[index * rows..][..rows], ..member })
        };
        self.in_pool(|| {
            let (workers, tolerance) = (self.workers()?, self.limits.settings.tolerance_for::<T>()?);
            let lasso = self.options.lambda.filter(|&lambda| lambda > 0.0 && count >= MANY).and_then(|_| self.lasso());
            let batch = lasso
                .as_ref()
                .and_then(|lasso| Batch::new(lasso, self.options.data_weights, count, &|| self.must_stop(1.0)));
            let (Some(batch), Some(lambda)) = (batch, self.options.lambda) else {
                return Ok(share_out(count, workers, &solve));
            };
            let together = count.div_ceil(MANY).min(TOGETHER);
            let lot = |lot: usize| {
                let (indices, begun) = (lot * together..count.min((lot + 1) * together), self.seconds());
                let data = reals(&self.y[indices.start * rows..indices.end * rows]);
                let found = batch.solve(data, lambda, tolerance, &|| self.must_stop(1.0));
                let seconds = (self.seconds() - begun) / found.len() as f64;
                let answer = |(index, found): (usize, Option<Found>)| {
                    found.map_or_else(|| solve(index), |found| Ok(self.answer(found, seconds)))
                };
                Vec::from_iter(indices.zip(found).map(answer))
            };
            Ok(share_out(count.div_ceil(together), workers, &lot).into_iter().flatten().collect())
        })
    }

    /// As many of the pool's threads as there is memory for solves.
    pub fn workers(&self) -> Result<usize, Error> {
        let zeros = memory::zeroed(self.operator.rows(), "y")?;
        let bytes = self.statement.memory_estimate(Member { y: &zeros, ..self.member(None, None) })?;
        let room = memory::available().map_or(usize::MAX, |room| (room / bytes.max(1)) as usize);
        Ok(room.clamp(1, rayon::current_num_threads()))
    }
}

pub(super) fn reals<T: Scalar>(vector: &[T]) -> Vec<f64> {
    vector.iter().map(|entry| entry.widen().re).collect()
}
