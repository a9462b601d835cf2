//! Follows the Lasso's minimiser as λ changes, on a working set of columns that only grows.
//!
//! Several values of λ are solved on the set, and then checked against all columns in one pass over the matrix. The
//! correlations are linear in λ between changes of the support, so those of the last two say which columns come next.

use super::descent::Descent;
use super::lasso::{Candidate, Found, Lasso, Rows};
use super::pivoting::{Packed, Pivoting};
use super::{Alarm, SAFE, dot};

/// The values of λ in one pass over a dense matrix, as long as they fall by no more than this factor.
const AT_ONCE: usize = 8;
const REACH: f64 = 0.65;
/// A column joins if its correlation is expected to come within this share of λ.
const NEAR: f64 = 0.93;
/// The set may grow by so many columns at a time, or else double.
const LEAST_GROWTH: usize = 64;
/// A sparse matrix is factored if it has no more rows or no more columns than this.
const SMALL: usize = 512;
/// How often the same set is solved more finely for one λ.
const MOST_REFINEMENTS: usize = 6;

enum Solver {
    /// With the packed columns' inner products with y.
    Pivoting(Packed, Vec<f64>, Pivoting),
    Descent(Descent),
}

pub(crate) struct Tracker<'a> {
    lasso: &'a Lasso<'a>,
    rows: Rows,
    /// Weighted and centred, with the mean that it had.
    y: Vec<f64>,
    mean: f64,
    members: Vec<usize>,
    is_member: Vec<bool>,
    solver: Solver,
    /// The violation of optimality that the solver may leave, over the tolerance.
    slack: f64,
    /// The correlations of all columns at the last two λ, the later first.
    latest: [(f64, Vec<f64>); 2],
}

impl<'a> Tracker<'a> {
    /// For the data `y`, whose squares have these `weights`.
    pub fn new(lasso: &'a Lasso<'a>, mut y: Vec<f64>, weights: Option<&[f64]>) -> Self {
        let (rows, matrix) = (lasso.rows(weights), &lasso.matrix);
        let (mean, mut correlations) = (rows.apply(&mut y), Vec::new());
        matrix.correlate(&Vec::from_iter(y.iter().zip(&rows.roots).map(|(y, root)| y * root)), &mut correlations);
        let (solver, slack) = match matrix.sparse().is_some() && matrix.rows.min(matrix.cols) > SMALL {
            true => (Solver::Descent(Descent::new()), 2.0),
            false => (Solver::Pivoting(Packed::default(), Vec::new(), Pivoting::default()), 0.1),
        };
        let latest = [(f64::INFINITY, correlations.clone()), (f64::INFINITY, correlations)];
        Self { lasso, rows, y, mean, members: Vec::new(), is_member: vec![false; matrix.cols], solver, slack, latest }
    }

    /// The answers for the first few of the `lambdas`, or none if the very first cannot be certified.
    pub fn advance(&mut self, lambdas: &[f64], tolerance: f64, alarm: Alarm) -> Vec<Found> {
        let most = if self.lasso.matrix.sparse().is_some() { 1 } else { AT_ONCE };
        let count = lambdas.iter().take(most).take_while(|&&lambda| lambda >= REACH * lambdas[0]).count();
        let (mut lambdas, mut refinements) = (&lambdas[..count], 0);
        let (len, cols, mut correlations) = (self.y.len(), self.is_member.len(), Vec::new());
        let mut has_grown = SAFE.contains(&lambdas[0]).then(|| self.grow(lambdas[count - 1], alarm)).flatten();
        while has_grown.is_some() && refinements <= MOST_REFINEMENTS && !alarm() {
            let mut duals = self.y.repeat(lambdas.len());
            let solve = |(&lambda, dual): (&f64, &mut [f64])| self.solve(lambda, tolerance, dual, alarm);
            let candidates = Vec::from_iter(lambdas.iter().zip(duals.chunks_mut(len)).map_while(solve));
            if candidates.is_empty() {
                break;
            }
            self.lasso.matrix.correlate(&duals[..candidates.len() * len], &mut correlations);
            let certify = |((candidate, dual), own): ((Candidate, &[f64]), &mut [f64])| {
                self.lasso.certify(candidate, dual, own, tolerance)
            };
            let checked = candidates.into_iter().zip(duals.chunks(len)).zip(correlations.chunks_mut(cols));
            let found = Vec::from_iter(checked.map_while(certify));
            // What has failed says most about the columns that are missing.
            let seen = lambdas.iter().zip(correlations.chunks(cols)).take(found.len() + 1);
            for (&lambda, own) in seen.rev().take(2).rev() {
                if self.latest[0].0 != lambda {
                    self.latest.swap(0, 1);
                }
                self.latest[0].0 = lambda;
                self.latest[0].1.copy_from_slice(own);
            }
            if !found.is_empty() {
                return found;
            }
            lambdas = &lambdas[..1];
            let is_short = |(column, &own): (usize, &f64)| {
                !self.is_member[column] && self.lasso.pull(column, own) > lambdas[0] * (1.0 + 0.1 * tolerance)
            };
            if self.latest[0].1.iter().enumerate().any(is_short) {
                has_grown = self.grow(lambdas[0], alarm);
            } else {
                (self.slack, refinements) = (self.slack * 0.7f64.powi(1 + 2 * refinements as i32), refinements + 1);
            }
        }
        Vec::new()
    }

    /// Adds the columns that may be needed down to `lambda`.
    fn grow(&mut self, lambda: f64, alarm: Alarm) -> Option<()> {
        let [(last, now), (before, earlier)] = &self.latest;
        let share = if before > last { ((last - lambda) / (before - last)).clamp(0.0, AT_ONCE as f64) } else { 0.0 };
        let mut near = Vec::new();
        for (column, (&now, &earlier)) in now.iter().zip(earlier).enumerate() {
            let pull = self.lasso.pull(column, now + share * (now - earlier));
            if pull > NEAR * lambda && !self.is_member[column] {
                near.push((pull, column));
            }
        }
        near.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
        near.truncate(self.members.len().max(LEAST_GROWTH));
        let new = Vec::from_iter(near.into_iter().map(|(_, column)| column));
        match &mut self.solver {
            _ if new.is_empty() => {}
            Solver::Descent(descent) => descent.extend(self.lasso, &self.rows, &new)?,
            Solver::Pivoting(packed, target, _) => {
                packed.extend(self.lasso, &self.rows, &new, alarm)?;
                let places = target.len()..target.len() + new.len();
                target.extend(places.map(|place| dot(packed.column(place, self.y.len()), &self.y)));
            }
        }
        new.iter().for_each(|&column| self.is_member[column] = true);
        self.members.extend(new);
        Some(())
    }

    /// Solves on the working set, and turns `dual` from y into the dual.
    fn solve(&mut self, lambda: f64, tolerance: f64, dual: &mut [f64], alarm: Alarm) -> Option<Candidate> {
        let (lasso, goal) = (self.lasso, [lambda, self.slack * tolerance]);
        let rounded =
            |x: &[(usize, f64)]| Vec::from_iter(x.iter().map(|&(place, value)| (place, (lasso.round)(value))));
        let (mut x, mut intercept) = (Vec::new(), self.mean);
        match &mut self.solver {
            Solver::Pivoting(packed, target, pivoting) => {
                pivoting.solve(lasso, packed, target, goal, alarm)?;
                x.extend(rounded(&pivoting.x));
                intercept -= packed.subtract(&x, dual);
            }
            Solver::Descent(descent) => {
                descent.solve(lasso, &self.rows, &self.y, goal, alarm)?;
                x.extend(rounded(&descent.support()));
                descent.subtract(&x, dual);
            }
        }
        x.iter_mut().for_each(|entry| entry.0 = self.members[entry.0]);
        Some(Candidate::new(x, intercept, lambda, dual, &self.y, &self.rows))
    }
}
