//! IRLS with primal-dual weights, as Mehrotra's (1992) interior-point method on second-order cones.
//!
//! Each term keeps its own cones. Eliminating them from Newton's step leaves the weighted least-squares system
//!
//! ```text
//! (Σ Kₖ*WₖKₖ + κggᵀ) Δx = −(the imbalance Σ Kₖ*uₖ that the step would have without Δx).
//! ```
//!
//! A group's weight in W depends on its dual as well as on its image, as in Chan, Golub and Mulet (1999). The term of rank one
//! comes from a bound σ or τ. CG solves the system under a factor that has the same weights.

use super::barrier::Barrier;
use super::factor::Factor;
use crate::Error;
use crate::model::gap::Progress;
use crate::model::sum::Model;
use crate::numeric::cg::{self, CgGoal};
use crate::numeric::reduce::Space;
use crate::numeric::vector::{assign, combine, dot, norm, scale, zeros};
use crate::terms::Term;

/// A step goes this share of the way to the boundary.
const STEP_SHARE: f64 = 0.95;
/// The least share of μ that a step aims at, and the least share of the tolerance that the gap is driven to.
const LEAST_CENTRING: f64 = 0.01;
const LEAST_GAP: f64 = 0.1;
/// CG under an exact factor, and under a stand-in. Its floor is in units of √μ, which is about one cone's room.
const EXACT_CG: CgGoal = CgGoal { reduction: 0.0, floor: 1e-3, max_steps: 20 };
const INEXACT_CG: CgGoal = CgGoal { reduction: 0.0, floor: 1.0, max_steps: 600 };
/// A cold start has μ at this many times a typical entry of x.
const COLD: f64 = 10.0;
/// An equality's weight ω starts at this over the mean group norm, and grows by this factor when the residual lags behind μ.
const PENALTY_GROWTH: f64 = 10.0;
/// It also grows as this power of 1/μ, which is slow because CG pays for it.
const PENALTY_POWER: f64 = 0.25;
/// Its range over the mean group norm, as powers of 1 / precision. Under an exact factor it starts where the residual falls
/// with μ. Past the end, the rounding of ωA*A would swamp the weights of active groups.
const PENALTY_RANGE: std::ops::Range<f64> = 0.625..0.8;
/// The imbalance that a certificate's weighted repair may leave, as a share of the tolerance.
const LEFTOVER: f64 = 0.3;

/// κggᵀ, and what the formula of Sherman and Morrison needs to add it to the factor F.
#[derive(Default)]
struct RankOne {
    strength: f64,
    column: Vec<f64>,
    /// F⁻¹g, and 1 / (1/κ + gᵀF⁻¹g).
    solved: Vec<f64>,
    coefficient: f64,
}

impl RankOne {
    /// out = (F + κggᵀ)⁻¹ vector. Returns κgᵀ times that.
    fn solve(&self, factor: &mut Factor, vector: &[f64], out: &mut [f64]) -> f64 {
        assign(out, 1.0, vector);
        factor.solve(out);
        let along = self.coefficient * dot(&self.solved, &vector[..self.solved.len()]);
        combine(1.0, &mut out[..self.solved.len()], -along, &self.solved);
        along
    }
}

pub(super) struct Interior {
    pub factor: Factor,
    pub x: Vec<f64>,
    pub barriers: Vec<Barrier>,
    /// ω.
    pub omega: f64,
    change: Vec<f64>,
    rank_one: RankOne,
}

/// A vector of `term` group by group, from its bands, or with `to_bands` the other way.
pub(super) fn regrouped(term: &Term, vector: Vec<f64>, to_bands: bool) -> Result<Vec<f64>, Error> {
    let len = vector.len() / term.groups;
    if len == term.width {
        return Ok(vector);
    }
    let mut out = zeros(vector.len())?;
    for (row, (group, place)) in (0..vector.len()).map(|row| (row, term.place_of(row))) {
        let (from, to) = if to_bands { (group * len + place, row) } else { (row, group * len + place) };
        out[to] = vector[from];
    }
    Ok(out)
}

impl Interior {
    /// Starts near this x and these duals, whose mean group norm is about `size`. A `doubt` of 1 is a cold start.
    pub fn new(
        model: &mut Model,
        factor: Factor,
        x: Vec<f64>,
        duals: Vec<Vec<f64>>,
        size: f64,
        doubt: f64,
    ) -> Result<Self, Error> {
        let mut barriers = Vec::new();
        for index in 0..model.parts.len() {
            let image = factor.image(model, index, &x)?;
            barriers.push(Barrier::new(&model.parts[index].term, image, model.groups())?);
        }
        // A μ that starts too large costs an iteration for every two decades, and one too small may cost many.
        let size = size.max(if doubt < 1.0 { 0.0 } else { COLD * norm(&x) / (x.len() as f64).sqrt() });
        // A start that misses a bound converges if the bound's dual, μ / room, starts above where it will end.
        let is_bounded = doubt == 1.0 && model.parts.iter().any(|part| part.term.is_floor());
        let cost =
            |barrier: &Barrier| barrier.typical_cost().max(f64::from(is_bounded) * size * barrier.typical_slope());
        let mu = doubt * barriers.iter().map(cost).fold(size, f64::max);
        for ((barrier, part), dual) in barriers.iter_mut().zip(&model.parts).zip(duals) {
            barrier.move_inside(regrouped(&part.term, dual, false)?, mu, doubt * size, doubt);
        }
        let (omega, change) = (PENALTY_GROWTH / (size * doubt.sqrt()), zeros(x.len())?);
        Ok(Self { factor, x, barriers, omega, change, rank_one: RankOne::default() })
    }

    /// The sum of the cones' complementarity, and μ.
    fn complementarity(&self) -> (f64, f64) {
        let sum: f64 = self.barriers.iter().map(Barrier::complementarity).sum();
        let count: f64 = self.barriers.iter().map(|barrier| barrier.share * barrier.cones.weights.len() as f64).sum();
        (sum, sum / count.max(1.0))
    }

    /// Sets the weights and factors. Returns false if rounding prevents it.
    fn reweight(&mut self, model: &mut Model) -> Result<bool, Error> {
        let Self { factor, barriers, omega, .. } = self;
        if !barriers.iter_mut().all(|barrier| barrier.reweight(*omega))
            || !factor.update(model, |term, group| barriers[term].root_of_weight(group))?
        {
            return Ok(false);
        }
        for (term, barrier) in barriers.iter().enumerate() {
            let Some((strength, axis)) = barrier.rank_one()? else { continue };
            let mut column = zeros(model.cols)?;
            factor.add_adjoint(model, term, &axis, &mut column)?;
            let mut solved = column.clone();
            factor.solve(&mut solved);
            self.rank_one =
                RankOne { coefficient: 1.0 / (1.0 / strength + dot(&column, &solved)), strength, column, solved };
        }
        Ok(true)
    }

    /// Adds to the step what balances it, as far as `goal` or until `is_enough` says so of the preconditioned residual.
    /// Returns that residual, and CG's steps.
    fn balance(
        &mut self,
        model: &mut Model,
        goal: CgGoal,
        is_enough: &dyn Fn(&[f64], &Factor) -> bool,
    ) -> Result<(Vec<f64>, usize), Error> {
        let mut residual = zeros(model.cols)?;
        for (term, barrier) in self.barriers.iter().enumerate() {
            self.factor.add_adjoint(model, term, &barrier.dual(1.0)?, &mut residual)?;
        }
        scale(&mut residual, -1.0);
        let (factor, rank_one, clock) = (std::cell::RefCell::new(&mut self.factor), &self.rank_one, model.clock);
        let mut apply = |direction: &[f64], product: &mut [f64]| {
            let (column, len) = (&rank_one.column, rank_one.column.len());
            factor.borrow().times(model, direction, product)?;
            combine(1.0, &mut product[..len], rank_one.strength * dot(column, &direction[..len]), column);
            Ok(())
        };
        let mut precondition = |residual: &[f64], out: &mut [f64]| {
            clock.check()?;
            rank_one.solve(&mut factor.borrow_mut(), residual, out);
            Ok(is_enough(out, &factor.borrow()))
        };
        let (change, steps) = cg::solve(Space::default(), &mut apply, &mut precondition, &mut residual, goal)?;
        for (term, barrier) in self.barriers.iter_mut().enumerate() {
            barrier.push(self.factor.image(model, term, &change)?);
        }
        combine(1.0, &mut self.change, 1.0, &change);
        Ok((residual, steps))
    }

    /// The longest step that stays inside every cone, or 0 if one is not finite.
    fn longest(&self) -> f64 {
        let lengths = self.barriers.iter().filter(|barrier| barrier.share > 0.0).map(|barrier| barrier.cones.longest());
        lengths.fold(f64::INFINITY, |least, length| if length.is_nan() { 0.0 } else { least.min(length) })
    }

    /// One predictor and one corrector from a point that had come to `before`. Returns `None` if rounding leaves no step.
    pub fn advance(&mut self, model: &mut Model, before: Progress) -> Result<Option<Progress>, Error> {
        let (sum, mu) = self.complementarity();
        let penalty = |power: f64| model.precision.powf(-power) / mu.max(before.objective / model.groups());
        let least = if self.factor.is_exact() { penalty(PENALTY_RANGE.start) } else { 0.0 };
        self.omega = self.omega.max(least).min(penalty(PENALTY_RANGE.end));
        if !self.reweight(model)? {
            return Ok(None);
        }
        let goal = if self.factor.is_exact() { EXACT_CG } else { INEXACT_CG };
        // With no cones there is no μ, and the gap stands for it.
        let goal = CgGoal {
            floor: goal.floor * if mu > 0.0 { mu } else { LEAST_CENTRING * before.slack / model.groups() }.sqrt(),
            ..goal
        };

        self.change.fill(0.0);
        self.barriers.iter_mut().try_for_each(Barrier::predict)?;
        let mut cg_steps = self.balance(model, goal, &|_, _| false)?.1;

        // Mehrotra's centring is (1 − the predictor's length)³. Under an equality, a μ that ran ahead of the residual would
        // leave no room to remove it.
        let enough = LEAST_GAP * (model.tolerance * before.objective / sum).min(1.0);
        let ahead = if self.barriers.iter().any(Barrier::is_equality) { before.slack / sum - 1.0 } else { 0.0 };
        let centring =
            (1.0 - self.longest().min(1.0)).powi(3).max(LEAST_CENTRING).max(enough).max((LEAST_GAP * ahead).min(1.0));
        self.barriers.iter_mut().try_for_each(|barrier| barrier.correct(centring * mu))?;
        cg_steps += self.balance(model, goal, &|_, _| false)?.1;

        let length = (STEP_SHARE * self.longest()).min(1.0);
        if length == 0.0 {
            return Ok(None);
        }
        // The point moves only after the last product, which a stop may refuse.
        let mut x = self.x.clone();
        combine(1.0, &mut x, length, &self.change);
        let images =
            (0..self.barriers.len()).map(|term| self.factor.image(model, term, &x)).collect::<Result<Vec<_>, _>>()?;
        self.x = x;
        for ((barrier, part), image) in self.barriers.iter_mut().zip(&model.parts).zip(images) {
            barrier.cones.advance(length);
            barrier.set_value(&part.term, image);
        }
        let (progress, (sum, next_mu)) = (self.progress(model)?, self.complementarity());
        // The step would have left 1 − length of the residual, but for the finite ω.
        let is_held_back = progress.infeasibility > (1.0 - 0.5 * length) * before.infeasibility;
        let lags = is_held_back && progress.infeasibility.max(0.5 * progress.gap()) > sum / progress.objective;
        self.omega *= (mu / next_mu).max(1.0).powf(PENALTY_POWER) * if lags { PENALTY_GROWTH } else { 1.0 };
        Ok(Some(Progress { cg_steps, ..progress }))
    }

    /// Each term's dual, after this `length` of the step.
    pub fn duals(&self, model: &Model, length: f64) -> Result<Vec<Vec<f64>>, Error> {
        self.barriers
            .iter()
            .zip(&model.parts)
            .map(|(barrier, part)| regrouped(&part.term, barrier.dual(length)?, true))
            .collect()
    }

    pub fn progress(&self, model: &Model) -> Result<Progress, Error> {
        let (duals, (_, mu), mut images, mut outside) =
            (self.duals(model, 0.0)?, self.complementarity(), Vec::new(), 0.0);
        for (barrier, part) in self.barriers.iter().zip(&model.parts) {
            let (image, excess) = barrier.image()?;
            images.push(regrouped(&part.term, image, true)?);
            outside = excess.max(outside);
        }
        // An inactive group's norm is about μ, and an active one's stays.
        let threshold = (mu * self.barriers.get(1).map_or(0.0, Barrier::typical_cost)).sqrt();
        let progress =
            model.estimate(images.iter().zip(&duals).map(|(image, dual)| (&image[..], &dual[..])), threshold);
        Ok(Progress { smoothing: mu, infeasibility: progress.infeasibility.max(outside), ..progress })
    }

    /// The duals, nearly balanced by the weighted system, which moves them where they have room. The point stays.
    pub fn polished(&mut self, model: &mut Model, objective: f64, max_steps: usize) -> Result<Vec<Vec<f64>>, Error> {
        self.barriers.iter_mut().for_each(Barrier::hold);
        let is_factored = self.reweight(model)?;
        if is_factored && self.factor.is_exact() {
            // A second pass removes what the weights made of the first one's rounding.
            for _ in 0..2 {
                self.balance(model, CgGoal { reduction: 1e-8, floor: 0.0, ..EXACT_CG }, &|_, _| false)?;
            }
        } else if is_factored {
            // A last move by the preconditioned residual, of all that the factor holds exactly, leaves only the stand-in's share of it.
            let allowed = LEFTOVER * model.tolerance * objective / norm(&self.x);
            let is_enough = |out: &[f64], factor: &Factor| {
                let squares = out.iter().zip(&factor.stand_in).map(|(entry, weight)| (entry * weight).powi(2));
                factor.data_weight * squares.sum::<f64>().sqrt() <= allowed
            };
            let (left, _) = self.balance(model, CgGoal { reduction: 0.0, floor: 0.0, max_steps }, &is_enough)?;
            let along = self.rank_one.solve(&mut self.factor, &left, &mut self.change);
            let data = &mut self.barriers[0].cones;
            combine(1.0, &mut data.dual_step.tail, -along, &data.axis.tail);
            for (term, barrier) in self.barriers.iter_mut().enumerate().skip(1) {
                barrier.push(self.factor.image(model, term, &self.change)?);
            }
        }
        let mut duals = self.duals(model, 1.0)?;
        // No scaling can mend the sign of a bound's dual.
        model
            .parts
            .iter()
            .zip(&mut duals)
            .filter(|(part, _)| part.term.is_floor())
            .for_each(|(part, dual)| part.term.project(dual, 1.0));
        Ok(duals)
    }
}
