//! Repairs duals until they prove a lower bound.
//!
//! Duals that balance, A*z − D*u + w = 0 with w ≥ 0, bound the objective from below once they are scaled so that every
//! |u| ≤ 1. An iteration balances them only nearly, so they are moved by the least change that does:
//!
//! ```text
//! (ωA*A + D*D) p = A*z − D*u + w,    z −= ωAp,    u += Dp.
//! ```
//!
//! A small ω leaves to z only what D cannot reach. The system is then nearly D*D, which a factor or a cosine transform inverts.

use super::cosine::Cosine;
use super::factor::Factor;
use super::model::{Duals, Model, dot, norm, solve, zeros};
use crate::Error;
use crate::model::form::{Bounds, Pair};
use crate::model::penalty::DualNorm;
use crate::numeric::cg::CgGoal;
use crate::numeric::vector::{assign, combine};

/// The imbalance that counts as rounding, in machine epsilons of the duals' size.
const ROUNDING: f64 = 16.0;
/// Each pass starts from the imbalance recomputed, which CG's own residual drifts from.
const PASSES: usize = 3;
/// A residual whose correlation is below this share of it counts as that of least squares.
const ORTHOGONAL: f64 = 1e-8;

/// Duals that balance to rounding.
pub(super) struct Proof {
    pub duals: Duals,
    /// The largest group norm of u, allowing for its rounding to the caller's type.
    largest: f64,
    imbalance: f64,
}

impl Proof {
    /// z = y and u = 0, which balance if A*y = 0.
    pub fn of_data_alone(model: &Model) -> Result<Self, Error> {
        let duals = Duals { z: model.y.clone(), u: zeros(model.d.rows)?, w: Vec::new() };
        Ok(Self { duals, largest: 0.0, imbalance: 0.0 })
    }
}

/// What inverts ωA*A + D*D, or nearly.
pub(super) enum Inverse<'i> {
    Cosine(&'i Cosine),
    Factor(&'i mut Factor),
    Nothing,
}

/// Duals on their way to a proof.
pub(super) struct Repair {
    duals: Duals,
    imbalance: Vec<f64>,
    /// The imbalance that costs a tenth of the tolerance, since the bound pays ‖imbalance‖‖x‖ for it.
    affordable: f64,
}

impl Repair {
    /// ω where the system has an inverse. The root keeps p, which is 1/ω on D's null space, clear of Dp's rounding.
    pub fn omega(model: &Model) -> f64 {
        model.precision.sqrt()
    }

    /// Begins with one minimal-residual step of z alone, which costs the bound least. For A = I it leaves nothing.
    pub fn new(model: &mut Model, duals: Duals, affordable: f64) -> Result<Self, Error> {
        let mut this = Self { duals, imbalance: zeros(model.a.cols)?, affordable };
        this.measure(model)?;
        if !this.is_done(model) {
            let (mut change, mut effect) = (zeros(model.a.rows)?, zeros(model.a.cols)?);
            model.a.apply(&this.imbalance, &mut change)?;
            model.a.adjoint(&change, &mut effect)?;
            let length = dot(&effect, &this.imbalance) / dot(&effect, &effect);
            combine(1.0, &mut this.duals.z, if length.is_finite() { -length } else { 0.0 }, &change);
            this.measure(model)?;
        }
        Ok(this)
    }

    fn measure(&mut self, model: &mut Model) -> Result<(), Error> {
        let mut other = zeros(model.a.cols)?;
        model.a.adjoint(&self.duals.z, &mut self.imbalance)?;
        model.d.adjoint(&self.duals.u, &mut other)?;
        combine(1.0, &mut self.imbalance, -1.0, &other);
        self.imbalance.iter_mut().zip(&self.duals.w).for_each(|(imbalance, w)| *imbalance += w);
        Ok(())
    }

    fn rounding(&self, model: &Model) -> f64 {
        ROUNDING * model.precision * (norm(&self.duals.u) + norm(&self.duals.z))
    }

    pub fn is_done(&self, model: &Model) -> bool {
        norm(&self.imbalance) <= self.rounding(model).min(self.affordable)
    }

    /// `None` if the duals cannot be balanced in passes of `max_steps`.
    pub fn finish(mut self, model: &mut Model, mut inverse: Inverse, max_steps: usize) -> Result<Option<Proof>, Error> {
        if let Inverse::Factor(factor) = &mut inverse
            && !self.is_done(model)
        {
            factor.weighted.clone_from(&factor.plain);
            if !factor.update(model.a.cols, Self::omega(model), &[]) {
                inverse = Inverse::Nothing;
            }
        }
        let omega = if let Inverse::Nothing = inverse { 1.0 } else { Self::omega(model) };
        for _ in 0..PASSES {
            if self.is_done(model) {
                break;
            }
            let enough = 0.1 * self.rounding(model).min(norm(&self.imbalance));
            let (mut image, mut coefficients, mut other) =
                (zeros(model.a.rows)?, zeros(model.d.rows)?, zeros(model.a.cols)?);
            let mut apply = |direction: &[f64], product: &mut [f64]| {
                model.a.apply(direction, &mut image)?;
                model.a.adjoint(&image, product)?;
                model.d.apply(direction, &mut coefficients)?;
                model.d.adjoint(&coefficients, &mut other)?;
                combine(omega, product, 1.0, &other);
                Ok(())
            };
            let mut precondition = |residual: &[f64], out: &mut [f64]| {
                let is_enough = norm(residual) <= enough;
                assign(out, 1.0, residual);
                match &mut inverse {
                    Inverse::Cosine(cosine) if !is_enough => cosine.solve(out)?,
                    Inverse::Factor(factor) if !is_enough => factor.solve(out),
                    _ => {}
                }
                Ok(is_enough)
            };
            let goal = CgGoal { reduction: 0.0, floor: 0.0, max_steps };
            let (change, steps) = solve(&mut apply, &mut precondition, &mut self.imbalance, goal)?;
            model.a.apply(&change, &mut image)?;
            combine(1.0, &mut self.duals.z, -omega, &image);
            model.d.apply(&change, &mut coefficients)?;
            combine(1.0, &mut self.duals.u, 1.0, &coefficients);
            self.measure(model)?;
            if steps == max_steps {
                break;
            }
        }
        let (imbalance, largest) =
            (norm(&self.imbalance), model.sizes(&self.duals.u, 0.0)[1] * (1.0 + 4.0 * model.precision));
        Ok((imbalance <= self.rounding(model)).then_some(Proof { duals: self.duals, largest, imbalance }))
    }
}

/// What `proof` shows of an x with this penalty, residual and norm. Without one the bound is 0.
pub(super) fn bounds(model: &Model, proof: Option<&Proof>, [penalty, residual, size]: [f64; 3]) -> Bounds {
    let (alignment, dual, largest) = proof.map_or((0.0, 0.0, 0.0), |Proof { duals, largest, imbalance }| {
        (dot(&duals.z, &model.y) - imbalance * size, norm(&duals.z), *largest)
    });
    let correlation = DualNorm { largest, unpenalised: 0.0 };
    model.form.bounds(&Pair { penalty, residual, data: 1.0, alignment, dual, correlation }, model.tolerance)
}

/// Farkas' lemma: whether `witness` is orthogonal to all that x can reach, and shows that the constraint is missed.
pub(super) fn proves_infeasible(model: &mut Model, witness: &[f64]) -> Result<bool, Error> {
    let (mut correlation, length) = (zeros(model.a.cols)?, norm(witness));
    model.a.adjoint(witness, &mut correlation)?;
    if model.is_nonnegative {
        correlation.iter_mut().for_each(|entry| *entry = entry.max(0.0));
    }
    let excess = dot(witness, &model.y) / model.a.stated_norm(witness, 1) - model.parameters()[1];
    let rounding = (ROUNDING * model.precision / excess).min(1e-3);
    Ok(excess > model.tolerance && norm(&correlation) <= (ORTHOGONAL + rounding) * length)
}

/// The residual of least squares, sought by CG from `x`.
pub(super) fn least_residual(model: &mut Model, x: &[f64], max_steps: usize) -> Result<Vec<f64>, Error> {
    let (mut residual, mut image, mut descent) = (zeros(model.a.rows)?, zeros(model.a.rows)?, zeros(x.len())?);
    model.residual(x, &mut residual)?;
    model.a.adjoint(&residual, &mut descent)?;
    let goal =
        CgGoal { reduction: 0.0, floor: 0.1 * (ORTHOGONAL * norm(&residual) + ROUNDING * model.precision), max_steps };
    let mut apply = |direction: &[f64], product: &mut [f64]| {
        model.a.apply(direction, &mut image)?;
        model.a.adjoint(&image, product)
    };
    let mut copy = |residual: &[f64], out: &mut [f64]| {
        assign(out, 1.0, residual);
        Ok(false)
    };
    let change = solve(&mut apply, &mut copy, &mut descent, goal)?.0;
    model.a.apply(&change, &mut image)?;
    combine(1.0, &mut residual, -1.0, &image);
    Ok(residual)
}
