//! λ by cross-validation over the rows (Stone 1974).
//!
//! The rows are dealt into folds. Each fold is predicted by the solution for the others, and the λ with the least squared
//! error wins. A share f of the rows has a data term f times as large, so it is solved with fλ.

use pursuit_operators::{Composition, LinearOperator, Restriction, Scalar};
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use super::family::{Family, Member};
use super::workers::share_out;
use crate::model::checks::require;
use crate::numeric::reduce::Space;
use crate::numeric::vector::combine;
use crate::{AnalysisSolution, Error, Status};

const FOLDS: usize = 5;
/// The values of λ that are tried in a decade, and the most decades either way from the first.
const PER_DECADE: i32 = 6;
const DECADES: i32 = 6;
/// The folds' tolerance, unless the caller's is looser. Their errors differ by far more from one λ to the next.
const TOLERANCE: f64 = 1e-3;
/// An error within this share of the least is no better and no worse.
const FLAT: f64 = 1e-3;

struct Fold<T> {
    fitted: Rows<T>,
    predicted: Rows<T>,
}

struct Rows<T> {
    selection: Restriction<T>,
    data: Vec<T>,
}

/// The errors of prediction along a path of λ, and what they have cost.
struct Search<'f, 'a, T> {
    family: &'f Family<'a, T>,
    folds: Vec<Fold<T>>,
    /// How many folds are solved at once.
    workers: usize,
    /// The λ of the least error so far, and that error.
    lambda: f64,
    least_error: f64,
    /// Whether any λ has predicted otherwise than the rest.
    has_varied: bool,
    products: usize,
    operator_seconds: f64,
    stop: Option<Status>,
}

impl<T: Scalar> Family<'_, T> {
    /// Solves at the λ that predicts best. The solution's products and times count the search.
    pub fn cross_validated(&self, seed: u64) -> Result<AnalysisSolution<T>, Error> {
        self.in_pool(|| {
            let first = self.largest_lambda("cross-validation")?;
            let mut search = Search::new(self, seed)?;
            search.walk(first, -1)?;
            if search.lambda == first {
                search.walk(first, 1)?;
            }
            let Search { lambda, least_error: error, has_varied, products, operator_seconds, stop, .. } = search;
            require(has_varied || error == 0.0 || stop.is_some(), || {
                "cross-validation cannot choose lambda, since the rows say nothing of each other: give sigma or lambda"
                    .into()
            })?;
            let mut member = self.member(Some(lambda), self.start);
            member.controls.checkpoint = self.controls().checkpoint.take().filter(|_| stop.is_none());
            member.controls.observers = std::mem::take(&mut self.controls().observers);
            let mut answer = self.statement.solve(member)?;
            let solution = &mut answer.solution;
            (solution.status, solution.seconds) = (stop.unwrap_or(solution.status), self.seconds());
            // One more for A*y.
            solution.products += products + 1;
            solution.operator_seconds += operator_seconds;
            Ok(answer)
        })
    }
}

impl<'f, 'a, T: Scalar> Search<'f, 'a, T> {
    fn new(family: &'f Family<'a, T>, seed: u64) -> Result<Self, Error> {
        let rows = family.operator.rows();
        require(rows >= FOLDS, || format!("cross-validation needs {FOLDS} rows, and there are {rows}"))?;
        let mut labels = Vec::from_iter((0..rows).map(|row| (row % FOLDS) as u8));
        labels.shuffle(&mut ChaCha8Rng::seed_from_u64(seed));
        let fold = |label: u8| {
            let rows = |is_held: bool| {
                let selection = Restriction::new(
                    rows,
                    &Vec::from_iter((0..rows).filter(|&row| (labels[row] == label) == is_held)),
                )?;
                Ok::<_, Error>(Rows { data: selection.matvec(family.y)?, selection })
            };
            Ok(Fold { fitted: rows(false)?, predicted: rows(true)? })
        };
        let folds = (0..FOLDS as u8).map(fold).collect::<Result<_, Error>>()?;
        Ok(Self {
            family,
            folds,
            workers: family.workers()?,
            lambda: 0.0,
            least_error: f64::INFINITY,
            has_varied: false,
            products: 0,
            operator_seconds: 0.0,
            stop: None,
        })
    }

    /// Steps from `first` in this `direction`, until a decade of λ has done no better than the best.
    ///
    /// On the way down, a level start does not count: x is still the simplest there is.
    fn walk(&mut self, first: f64, direction: i32) -> Result<(), Error> {
        let (mut starts, mut misses) = (vec![None; FOLDS], 0);
        for step in direction.max(0)..=PER_DECADE * DECADES {
            if self.stop.is_some() || misses == PER_DECADE {
                break;
            }
            let lambda = first * 10f64.powf(f64::from(direction * step) / f64::from(PER_DECADE));
            let (error, least) = (self.error_at(lambda, &mut starts)?, self.least_error);
            let [is_better, is_worse] = [error < (1.0 - FLAT) * least, error > (1.0 + FLAT) * least];
            self.has_varied |= least.is_finite() && (is_better || is_worse);
            if is_better && (self.stop.is_none() || least.is_infinite()) {
                (self.lambda, self.least_error, misses) = (lambda, error, 0);
            } else if self.has_varied || direction > 0 {
                misses += 1;
            }
        }
        Ok(())
    }

    /// The squared error of all folds' predictions, over that of zero. Each fold's x takes the place of its start.
    fn error_at(&mut self, lambda: f64, starts: &mut [Option<Vec<T>>]) -> Result<f64, Error> {
        let family = self.family;
        let predict = |index: usize| {
            let Fold { fitted: Rows { selection: fitted, data }, predicted } = &self.folds[index];
            let (operator, share) =
                (Composition::new(fitted, family.operator)?, fitted.rows() as f64 / fitted.cols() as f64);
            let mut member = family.member(Some(share * lambda), starts[index].as_deref());
            let settings = &mut member.controls.limits.settings;
            settings.tolerance = Some(settings.tolerance_for::<T>()?.max(TOLERANCE));
            let answer = family.statement.solve(Member { operator: &operator, y: data, ..member })?;
            let mut miss = Composition::new(&predicted.selection, family.operator)?.matvec(&answer.x)?;
            combine(1.0, &mut miss, -1.0, &predicted.data);
            Ok::<_, Error>((answer, Space::default().norm(&miss)))
        };
        let (unit, mut error) = (Space::default().norm(family.y).max(f64::MIN_POSITIVE), 0.0);
        for (result, start) in share_out(FOLDS, self.workers, &predict).into_iter().zip(starts) {
            let (mut answer, miss) = result?;
            let solution = &mut answer.solution;
            (error, *start) = (error + (miss / unit).powi(2), Some(std::mem::take(&mut solution.x)));
            self.products += solution.products + 1;
            self.operator_seconds += solution.operator_seconds;
            self.stop = self
                .stop
                .or(Some(solution.status).filter(|stop| matches!(stop, Status::Interrupted | Status::TimeLimit)));
        }
        Ok(error)
    }
}
