//! Many solves of one statement: along a path of λ, or for many vectors of data.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use pursuit_operators::{Scalar, memory};

use super::controls::{Controls, Limits, in_pool};
use super::workers::share_out;
use crate::model::checks::{require, require_not_negative};
use crate::numeric::Operator;
use crate::{AnalysisSolution, Error};

/// The values on a default path, and the share of the first that the last is.
const DEFAULT_PATH: (usize, f64) = (40, 1e-3);

/// What differs between the solves.
pub(crate) struct Member<'m, T> {
    pub operator: Operator<'m, T>,
    pub y: &'m [T],
    /// Takes the place of the statement's own λ, or of its cross-validation.
    pub lambda: Option<f64>,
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
    pub start: Option<&'a [T]>,
    /// The caller's. The members take turns at its callback, and share its time limit.
    controls: Mutex<Controls<'a, T>>,
    pub limits: Limits<'a>,
    started: Instant,
    /// Whether the callback has asked to stop.
    declined: AtomicBool,
}

impl<'a, T: Scalar> Family<'a, T> {
    pub fn new(
        statement: &'a dyn Statement<T>,
        operator: Operator<'a, T>,
        y: &'a [T],
        controls: Controls<'a, T>,
    ) -> Self {
        let (start, limits, controls) = (controls.start, controls.limits.clone(), Mutex::new(controls));
        Self { statement, operator, y, start, controls, limits, started: Instant::now(), declined: false.into() }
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
        controls.callback = Some(Box::new(|iteration| {
            if self.controls().callback.as_mut().is_some_and(|callback| callback(iteration).is_break()) {
                self.declined.store(true, Ordering::Relaxed);
            }
            if self.declined.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        }));
        Member { operator: self.operator, y: self.y, lambda, controls }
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
            let mut answers: Vec<(usize, AnalysisSolution<T>)> = Vec::new();
            for index in order {
                let start = answers.last().map(|(_, answer)| &answer.x[..]).or(self.start);
                let answer = self.statement.solve(self.member(Some(lambdas[index]), start))?;
                answers.push((index, answer));
            }
            answers.sort_by_key(|(index, _)| *index);
            Ok(answers.into_iter().map(|(_, answer)| answer).collect())
        })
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
        self.in_pool(|| Ok(share_out(count, self.workers()?, &solve)))
    }

    /// As many of the pool's threads as there is memory for solves.
    pub fn workers(&self) -> Result<usize, Error> {
        let zeros = memory::zeroed(self.operator.rows(), "y")?;
        let bytes = self.statement.memory_estimate(Member { y: &zeros, ..self.member(None, None) })?;
        let room = memory::available().map_or(usize::MAX, |room| (room / bytes.max(1)) as usize);
        Ok(room.clamp(1, rayon::current_num_threads()))
    }
}
