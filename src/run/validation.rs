//! λ by cross-validation over the rows (Stone 1974).
//!
//! The rows are dealt into folds. Each fold is predicted by the solution for the others, and the λ with the least loss
//! wins. A share f of the rows has a data term f times as large, so it is solved with f times λ and the ridge.
//!
//! The values of λ lie on a grid. The search steps over it by decades, and then by less, so that a stop finds it near the best.
//! Where the direct methods follow each fold's path, a large λ is cheap and a small one dear, so it comes from above.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use pursuit_operators::{Composition, LinearOperator, Restriction, Scalar};
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use super::checkpoint::{Fingerprint, Saver};
use super::checkpointer::Checkpointer;
use super::clock::Clock;
use super::family::{Family, Member, reals};
use super::workers::share_out;
use crate::direct::{Lasso, Tracker};
use crate::model::checks::require;
use crate::numeric::layout::Layout;
use crate::numeric::reduce::Space;
use crate::numeric::vector::{combine, zeros};
use crate::{AnalysisSolution, Error, Solution, Status};

const FOLDS: usize = 5;
/// The places on the grid in a decade, and all of them. Place 0 is the λ at which the penalty about vanishes.
const PER_DECADE: i32 = 6;
const PLACES: Range<i32> = -6 * PER_DECADE..6 * PER_DECADE + 1;
/// Where the search sets out, and the lengths of its steps.
const FIRST_PLACE: i32 = -2 * PER_DECADE;
const STRIDES: [i32; 3] = [PER_DECADE, 3, 1];
/// From above it goes on until the error has been over the least at so many places in a row.
const TURNED: i32 = 3;
/// The share of a time limit that is kept for the last solve.
const LAST_SHARE: f64 = 1.0 / 3.0;
/// The folds' tolerance, unless the caller's is looser. Their errors differ by far more from one λ to the next.
const TOLERANCE: f64 = 1e-3;
/// An error within this share of the least is no better and no worse.
const FLAT: f64 = 1e-3;

struct Fold<'f, T> {
    fitted: Rows<T>,
    predicted: Rows<T>,
    /// Until it fails.
    tracker: Mutex<Option<Tracker<'f>>>,
}

struct Rows<T> {
    selection: Restriction<T>,
    data: Vec<T>,
}

/// The errors of prediction on the grid of λ, and what they have cost.
struct Search<'f, 'a, T> {
    family: &'f Family<'a, T>,
    lasso: Option<&'f Lasso<'f>>,
    folds: Vec<Fold<'f, T>>,
    /// How many folds are solved at once.
    workers: usize,
    /// The λ of place 0.
    first: f64,
    errors: BTreeMap<i32, f64>,
    /// Each fold's latest x.
    starts: Vec<Vec<T>>,
    /// The least error so far, even of folds that were stopped, with its place and the mean of the folds' x.
    best: (f64, i32, Vec<T>),
    products: usize,
    operator_seconds: f64,
    stop: Option<Status>,
    checkpointer: Option<Checkpointer<'a>>,
}

impl<T: Scalar> Family<'_, T> {
    /// Solves at the λ that predicts best. The solution's products and times count the search.
    pub fn cross_validated(&self, seed: u64) -> Result<AnalysisSolution<T>, Error> {
        self.in_pool(|| {
            let (first, lasso) = (self.largest_lambda("cross-validation")?, self.lasso());
            let mut search = Search::new(self, lasso.as_ref(), first, seed)?;
            let (mut checkpoint, mut start) = (self.controls().checkpoint.take(), self.start);
            let lambda = match checkpoint.clone().map(|own| search.resume(own, seed)).transpose()?.flatten() {
                Some(lambda) => lambda,
                None => {
                    let place = search.run()?;
                    if search.stop.is_some() {
                        search.save();
                        (checkpoint, start) = (None, Some(&search.best.2[..]));
                    } else if let Some((path, _)) = &checkpoint {
                        // The last solve's own takes its place.
                        _ = std::fs::remove_file(path);
                    }
                    search.lambda(place)
                }
            };
            let mut member = self.member(Some(lambda), start);
            member.controls.checkpoint = checkpoint;
            member.controls.observers = std::mem::take(&mut self.controls().observers);
            let mut answer = self.statement.solve(member)?;
            let solution = &mut answer.solution;
            (solution.status, solution.seconds) = (search.stop.unwrap_or(solution.status), self.seconds());
            // One more for A*y.
            solution.products += search.products + 1;
            solution.operator_seconds += search.operator_seconds;
            solution.notes.extend(search.checkpointer.take_if(|_| search.stop.is_some()).and_then(|own| own.failure));
            Ok(answer)
        })
    }
}

impl<'f, 'a, T: Scalar> Search<'f, 'a, T> {
    fn new(family: &'f Family<'a, T>, lasso: Option<&'f Lasso<'f>>, first: f64, seed: u64) -> Result<Self, Error> {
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
            // Weights of 1 / f do what f times λ and the ridge do.
            let weight = labels.len() as f64 / labels.iter().filter(|&&own| own != label).count() as f64;
            let weights = Vec::from_iter(labels.iter().map(|&own| if own == label { 0.0 } else { weight }));
            let tracker = lasso.map(|lasso| Tracker::new(lasso, reals(family.y), Some(&weights)));
            Ok(Fold { fitted: rows(false)?, predicted: rows(true)?, tracker: Mutex::new(tracker) })
        };
        let folds = (0..FOLDS as u8).map(fold).collect::<Result<_, Error>>()?;
        Ok(Self {
            family,
            lasso,
            folds,
            workers: family.workers()?,
            first,
            errors: BTreeMap::new(),
            starts: (0..FOLDS).map(|_| zeros(family.operator.cols())).collect::<Result<_, _>>()?,
            best: (f64::INFINITY, FIRST_PLACE, zeros(family.operator.cols())?),
            products: 0,
            operator_seconds: 0.0,
            stop: None,
            checkpointer: None,
        })
    }

    fn lambda(&self, place: i32) -> f64 {
        self.first * 10f64.powf(f64::from(place) / f64::from(PER_DECADE))
    }

    /// The best place. Of two that are as good it is the higher, whose x is simpler.
    fn run(&mut self) -> Result<i32, Error> {
        let (place, least) = if self.lasso.is_some() { self.descend()? } else { self.stride()? };
        require(self.has_varied() || least == 0.0 || self.stop.is_some(), || {
            "cross-validation cannot choose lambda, since the rows say nothing of each other: give sigma or lambda"
                .into()
        })?;
        Ok(if self.stop.is_some() { self.best.1 } else { place })
    }

    /// The best place and its error, by ever shorter steps.
    fn stride(&mut self) -> Result<(i32, f64), Error> {
        let (mut place, mut least) = (FIRST_PLACE, self.error_at(FIRST_PLACE)?);
        for step in STRIDES.into_iter().flat_map(|stride| [-stride, stride]) {
            let mut next = place + step;
            while self.stop.is_none() && PLACES.contains(&next) {
                let (error, is_simpler) = (self.error_at(next)?, step > 0 && next <= 0);
                if error < least * if is_simpler { 1.0 + FLAT } else { 1.0 - FLAT } {
                    (place, least) = (next, error.min(least));
                } else if self.has_varied() || step != -PER_DECADE {
                    // While the errors are level, x may still be the simplest there is, and the search goes on down.
                    break;
                }
                next += step;
            }
        }
        Ok((place, least))
    }

    /// The same, from the top down until the error has turned.
    fn descend(&mut self) -> Result<(i32, f64), Error> {
        let (mut place, mut least) = (0, self.error_at(0)?);
        for next in (PLACES.start..0).rev() {
            // Near the top a few columns enter by chance, which says nothing of what lies below.
            if self.stop.is_some() || next < place.min(-TURNED) - TURNED && self.has_varied() {
                break;
            }
            let error = self.error_at(next)?;
            if error < least * (1.0 - FLAT) {
                (place, least) = (next, error);
            }
        }
        Ok((place, least))
    }

    /// Whether any λ has predicted otherwise than the rest.
    fn has_varied(&self) -> bool {
        self.errors.values().zip(self.errors.values().skip(1)).any(|(a, b)| (a - b).abs() > FLAT * a)
    }

    /// A fold's solution, and its loss on the rows that are left out.
    fn predict(&self, fold: &Fold<T>, start: &[T], lambda: f64) -> Result<(Solution<T>, f64), Error> {
        let (family, Fold { fitted: Rows { selection: fitted, data }, predicted, tracker }) = (self.family, fold);
        let tolerance = family.limits.settings.tolerance_for::<T>()?.max(TOLERANCE);
        let mut tracker = tracker.lock().unwrap_or_else(PoisonError::into_inner);
        let found = tracker
            .as_mut()
            .and_then(|own| own.advance(&[lambda], tolerance, &|| family.must_stop(1.0 - LAST_SHARE)).pop());
        let (solution, fit) = if let Some((found, lasso)) = found.zip(self.lasso) {
            let fit = Vec::from_iter(lasso.predict(&found).into_iter().map(T::of));
            (family.answer(found, 0.0).solution, fit)
        } else {
            *tracker = None;
            let (operator, share) =
                (Composition::new(fitted, family.operator)?, fitted.rows() as f64 / fitted.cols() as f64);
            let mut member =
                family.member(Some(lambda), Some(start).filter(|x| x.iter().any(|entry| *entry != T::ZERO)));
            let (settings, whole) = (&mut member.controls.limits.settings, family.limits.settings.time_limit);
            settings.time_limit =
                settings.time_limit.zip(whole).map(|(left, whole)| left.saturating_sub(whole.mul_f64(LAST_SHARE)));
            settings.tolerance = Some(tolerance);
            let solution = family.statement.solve(Member { operator: &operator, y: data, share, ..member })?.solution;
            let fit = Vec::from_iter(
                family.operator.matvec(&solution.x)?.into_iter().map(|entry| entry + solution.intercept),
            );
            (solution, fit)
        };
        let (unit, background) = (Space::default().norm(family.y).max(f64::MIN_POSITIVE), family.options.background);
        let loss =
            |(fit, &y): (T, &T)| family.options.loss.of_prediction(fit, y, background.map_or(0.0, |own| own[0]), unit);
        Ok((solution, predicted.selection.matvec(&fit)?.into_iter().zip(&predicted.data).map(loss).sum()))
    }

    /// The loss of all folds' predictions.
    fn error_at(&mut self, place: i32) -> Result<f64, Error> {
        if let Some(&error) = self.errors.get(&place) {
            return Ok(error);
        }
        let (lambda, mut error) = (self.lambda(place), 0.0);
        let predict = |index: usize| self.predict(&self.folds[index], &self.starts[index], lambda);
        for (result, start) in share_out(FOLDS, self.workers, &predict).into_iter().zip(&mut self.starts) {
            let (solution, miss) = result?;
            (error, *start) = (error + miss, solution.x);
            self.products += solution.products + 1;
            self.operator_seconds += solution.operator_seconds;
            self.stop = self
                .stop
                .or(Some(solution.status).filter(|stop| matches!(stop, Status::Interrupted | Status::TimeLimit)));
        }
        if error < self.best.0 {
            (self.best.0, self.best.1) = (error, place);
            self.best.2.fill(T::ZERO);
            self.starts.iter().for_each(|x| combine(1.0, &mut self.best.2, 1.0 / FOLDS as f64, x));
        }
        if self.stop.is_none() {
            self.errors.insert(place, error);
            if self.checkpointer.as_ref().is_some_and(Checkpointer::is_due) {
                self.save();
            }
        }
        Ok(error)
    }

    fn save(&mut self) {
        let write = |saver: &mut Saver| {
            saver.numbers(&[self.products as f64, self.best.0, self.best.1.into()]);
            saver.list(&Vec::from_iter(self.errors.iter().flat_map(|(&place, &error)| [place.into(), error])));
            self.starts.iter().chain([&self.best.2]).for_each(|x| saver.vector(x, Layout::whole(x.len())));
        };
        if let Some(checkpointer) = &mut self.checkpointer {
            checkpointer.save_with(write);
        }
    }

    /// Takes up the search from a checkpoint, if there is one. Returns λ if it is that of the last solve, which has it in its
    /// fingerprint.
    fn resume(&mut self, (path, interval): (PathBuf, Duration), seed: u64) -> Result<Option<f64>, Error> {
        let (family, a) = (self.family, self.family.operator);
        let (mut fingerprint, mut probe) = (Fingerprint::new::<T>(&[-1.0, seed as f64]), zeros::<T>(a.cols())?);
        fingerprint.add_given(family.y, Layout::of_rows(a));
        Fingerprint::probe(&mut probe, Layout::of_columns(a));
        fingerprint.add_computed(&a.matvec(&probe)?, Layout::of_rows(a));
        fingerprint.add_computed(&[self.first, family.options.ridge], Layout::whole(2));
        let checkpointer =
            Checkpointer::new(path, interval, fingerprint, Clock::start(&family.limits, Space::default()));
        if let Some(opened) = checkpointer.open()? {
            let is_on_grid =
                |number: &f64| PLACES.into_iter().any(|place| (number / self.lambda(place) - 1.0).abs() < 1e-9);
            let stored = opened.foreign.iter().flatten().copied();
            if let Some(lambda) = stored.filter(is_on_grid).min_by_key(|number| number.fract() == 0.0) {
                return Ok(Some(lambda));
            }
            let mut loader = opened.own()?;
            let [products, least, place] = loader.numbers()?;
            (self.products, self.best.0, self.best.1) = (products as usize, least, place as i32);
            self.errors = loader.list()?.chunks_exact(2).map(|pair| (pair[0] as i32, pair[1])).collect();
            self.starts.iter_mut().chain([&mut self.best.2]).try_for_each(|x| loader.whole(x))?;
        }
        self.checkpointer = Some(checkpointer);
        Ok(None)
    }
}
