//! The Lasso on some sparse columns, too many to factor, by coordinate descent with Anderson's extrapolation (Bertrand
//! and Massias 2021).
//!
//! Centring would fill the columns, so the residual is kept uncentred, and its weighted sum beside it.

use super::lasso::{Lasso, Rows};
use super::matrix::Columns;
use super::{Alarm, add, dot};
use crate::numeric::factors;

/// The sweeps between extrapolations, and the most for one λ.
const DEPTH: usize = 4;
const MOST_SWEEPS: usize = 2000;

/// A weighted column's sum over the rows, its square once it is centred, and its weight in the penalty.
#[derive(Clone, Copy)]
struct Facts {
    sum: f64,
    curvature: f64,
    weight: f64,
}

pub(super) struct Descent {
    columns: Columns,
    facts: Vec<Facts>,
    x: Vec<f64>,
    /// The λ that x is for, and the x and λ before.
    lambda: f64,
    earlier: (Vec<f64>, f64),
}

impl Descent {
    pub fn new() -> Self {
        Self { columns: Columns::new(), facts: Vec::new(), x: Vec::new(), lambda: 0.0, earlier: (Vec::new(), 0.0) }
    }

    pub fn extend(&mut self, lasso: &Lasso, rows: &Rows, new: &[usize]) -> Option<()> {
        for &column in new {
            let ((places, values), mut sum, mut square) = (lasso.matrix.sparse()?.get(column), 0.0, 0.0);
            for (&row, value) in places.iter().zip(values).filter(|(row, _)| rows.roots[**row as usize] > 0.0) {
                let root = rows.roots[row as usize];
                self.columns.rows.push(row);
                self.columns.values.push(root * value);
                (sum, square) = (sum + root * root * value, square + (root * value).powi(2));
            }
            self.columns.starts.push(self.columns.rows.len());
            let curvature = (square - sum * sum * rows.centring).max(1e-12 * square) + lasso.ridge;
            self.facts.push(Facts { sum, curvature, weight: lasso.weight(column) });
        }
        self.x.resize(self.facts.len(), 0.0);
        Some(())
    }

    pub fn support(&self) -> Vec<(usize, f64)> {
        self.x.iter().copied().enumerate().filter(|&(_, value)| value != 0.0).collect()
    }

    /// Takes Ax off the `residual`, uncentred.
    pub fn subtract(&self, x: &[(usize, f64)], residual: &mut [f64]) {
        x.iter().for_each(|&(place, value)| self.columns.add_to(residual, -value, place));
    }

    /// Sweeps until no column violates optimality by the share `slack`.
    pub fn solve(
        &mut self,
        lasso: &Lasso,
        rows: &Rows,
        y: &[f64],
        [lambda, slack]: [f64; 2],
        alarm: Alarm,
    ) -> Option<()> {
        self.predict(lambda);
        let mut residual = y.to_vec();
        self.subtract(&self.support(), &mut residual);
        let everything = Vec::from_iter(0..self.x.len());
        let mut sweeps = 0;
        while self.sweep(lasso, rows, &everything, lambda, &mut residual) > slack {
            let support = Vec::from_iter(self.support().into_iter().map(|(place, _)| place));
            let mut trail = Vec::new();
            loop {
                trail.push([support.iter().map(|&place| self.x[place]).collect(), residual.clone()]);
                if trail.len() > DEPTH {
                    self.extrapolate(lasso, rows, &support, lambda, &std::mem::take(&mut trail), &mut residual);
                    continue;
                }
                sweeps += 1;
                (sweeps < MOST_SWEEPS && !alarm()).then_some(())?;
                if self.sweep(lasso, rows, &support, lambda, &mut residual) <= slack {
                    break;
                }
            }
        }
        Some(())
    }

    /// x is linear in λ for as long as its signs hold.
    fn predict(&mut self, lambda: f64) {
        if lambda != self.lambda {
            let (before, at) = std::mem::replace(&mut self.earlier, (self.x.clone(), self.lambda));
            let share =
                if at > self.lambda { ((self.lambda - lambda) / (at - self.lambda)).clamp(0.0, 1.0) } else { 0.0 };
            for (place, value) in self.x.iter_mut().enumerate() {
                let next = *value + share * (*value - before.get(place).unwrap_or(&0.0));
                *value = if next * *value > 0.0 { next } else { 0.0 };
            }
            self.lambda = lambda;
        }
    }

    /// Returns the largest violation that it met, as a share of the column's level.
    fn sweep(&mut self, lasso: &Lasso, rows: &Rows, places: &[usize], lambda: f64, residual: &mut [f64]) -> f64 {
        let (mut mean, mut worst) =
            (if rows.centring > 0.0 { rows.centring * dot(residual, &rows.roots) } else { 0.0 }, 0.0);
        for &place in places {
            let (Facts { sum, curvature, weight }, old) = (self.facts[place], self.x[place]);
            let pull = self.columns.dot(place, residual) - sum * mean + (curvature - lasso.ridge) * old;
            let excess = if lasso.is_nonnegative { pull } else { pull.abs() } - lambda * weight;
            let new = if excess > 0.0 { excess.copysign(pull) / curvature } else { 0.0 };
            if new != old {
                self.columns.add_to(residual, old - new, place);
                (self.x[place], mean) = (new, mean + (old - new) * sum * rows.centring);
                worst = ((new - old).abs() * curvature / weight).max(worst);
            }
        }
        worst / lambda
    }

    /// Moves to the affine combination of the `trail` of x and residuals whose steps cancel best, if that is lower.
    fn extrapolate(
        &mut self,
        lasso: &Lasso,
        rows: &Rows,
        support: &[usize],
        lambda: f64,
        trail: &[[Vec<f64>; 2]],
        residual: &mut Vec<f64>,
    ) {
        let step =
            |pair: &[[Vec<f64>; 2]]| Vec::from_iter(pair[1][1].iter().zip(&pair[0][1]).map(|(new, old)| new - old));
        let mut steps = Vec::from_iter(trail.windows(2).map(step));
        steps.iter_mut().for_each(|step| _ = rows.centre(step));
        let mut gram: [f64; DEPTH * DEPTH] = std::array::from_fn(|at| {
            if at % DEPTH >= at / DEPTH { dot(&steps[at / DEPTH], &steps[at % DEPTH]) } else { 0.0 }
        });
        let mut shares = [1.0; DEPTH];
        if !factors::cholesky(&mut gram, DEPTH) {
            return;
        }
        factors::solve(&gram, &mut shares);
        let (total, [last, _]) = (shares.iter().sum::<f64>(), &trail[DEPTH]);
        let [mut x, mut left] = [last.len(), residual.len()].map(|len| vec![0.0; len]);
        for (share, [own_x, own_residual]) in shares.iter().zip(&trail[1..]) {
            add(&mut x, share / total, own_x);
            add(&mut left, share / total, own_residual);
        }
        for ((value, last), &place) in x.iter_mut().zip(last).zip(support) {
            if *value != 0.0 && *value * last <= 0.0 {
                self.columns.add_to(&mut left, std::mem::take(value), place);
            }
        }
        let objective = |x: &[f64], residual: &[f64]| {
            let penalty = |(value, &place): (&f64, &usize)| {
                lambda * self.facts[place].weight * value.abs() + 0.5 * lasso.ridge * value * value
            };
            let squares = dot(residual, residual) - rows.centring * dot(residual, &rows.roots).powi(2);
            0.5 * squares + x.iter().zip(support).map(penalty).sum::<f64>()
        };
        if objective(&x, &left) < objective(last, residual) {
            support.iter().zip(x).for_each(|(&place, value)| self.x[place] = value);
            *residual = left;
        }
    }
}
