//! Repairs duals until they prove a lower bound, or that no x meets the constraints.
//!
//! An iteration leaves an imbalance e = Σ Kₖ*uₖ. The least change that removes it, where term k takes the share ωₖ, is
//!
//! ```text
//! (Σ ωₖ Kₖ*Kₖ) p = e,    uₖ −= ωₖ Kₖ p.
//! ```
//!
//! A small share leaves to the data only what the penalties cannot reach. The system is then nearly D*D, which a factor or
//! a cosine transform inverts. The bounds take no share, and absorb what they can of the rest.

use super::gap::Proof;
use super::sum::{Model, Part};
use crate::Error;
use crate::numeric::cg::{self, CgGoal};
use crate::numeric::circulant::{Edges, Transform};
use crate::numeric::probes::ORTHOGONAL;
use crate::numeric::vector::{assign, clear, combine, scaled, zeros};
use crate::terms::Cone;

/// The imbalance that counts as rounding, in machine epsilons of the duals' size.
pub(crate) const ROUNDING: f64 = 16.0;
/// Each pass starts from the imbalance recomputed, which CG's own residual drifts from.
const PASSES: usize = 3;

/// Each term's share. If the system `has_inverse`, that of the data is a root of the precision, which keeps p, of size 1/ω on
/// D's null space, clear of Dp's rounding.
pub(crate) fn shares(model: &Model, has_inverse: bool) -> Vec<f64> {
    let share = |part: &Part| match part.penalty {
        Some(_) => 1.0,
        None if part.term.is_floor() => 0.0,
        None if has_inverse => model.precision.sqrt(),
        None => 1.0,
    };
    model.parts.iter().map(share).collect()
}

/// The inverse of the system by the spectrum of one penalty, which then takes the share of them all.
pub(crate) struct Spectral {
    pub shares: Vec<f64>,
    /// `None` for a penalty with orthonormal columns.
    filter: Option<(Transform<f64>, Vec<f64>)>,
}

impl Spectral {
    pub fn new(model: &Model) -> Result<Option<Self>, Error> {
        let is_whole = |part: &Part| part.penalty.is_some() && !part.term.weights.contains(&0.0);
        for Part { map, penalty, .. } in model.parts.iter().filter(|part| is_whole(part)) {
            let mut shares = shares(model, true);
            let others = shares.iter_mut().zip(&model.parts).filter(|(_, part)| part.penalty.is_some());
            others.for_each(|(share, part)| *share = f64::from(part.penalty == *penalty));
            if map.is_isometry {
                return Ok(Some(Self { shares, filter: None }));
            } else if let Some((grid, mut weights)) = map.grid.zip(map.cosine_spectrum()?) {
                weights.iter_mut().for_each(|weight| *weight = 1.0 / (*weight + shares[0]));
                let transform = Transform::new(model.clock.space, grid, map.width, Edges::Reflecting)?;
                let weights = transform.arrange(weights)?;
                return Ok(Some(Self { shares, filter: Some((transform, weights)) }));
            }
        }
        Ok(None)
    }

    pub fn solve(&mut self, vector: &[f64], out: &mut [f64]) {
        match &mut self.filter {
            Some((transform, weights)) => transform.filter(vector, weights, out),
            None => assign(out, 1.0, vector),
        }
    }
}

/// Duals on their way to a proof.
pub(crate) struct Repair {
    duals: Vec<Vec<f64>>,
    imbalance: Vec<f64>,
    spare: Vec<f64>,
    /// The imbalance that costs a tenth of the tolerance, since the bound pays ‖imbalance‖‖x‖ for it.
    affordable: f64,
}

impl Repair {
    /// Begins with a minimal-residual step in each dual that has no limit on its size, which costs the bound least. Under
    /// A = I, or with a ridge, that leaves nothing.
    pub fn new(model: &mut Model, duals: Vec<Vec<f64>>, affordable: f64) -> Result<Self, Error> {
        let mut this = Self { duals, imbalance: zeros(model.cols)?, spare: zeros(model.cols)?, affordable };
        this.measure(model)?;
        for index in 0..model.parts.len() {
            if matches!(model.parts[index].term.function.cone(), Cone::Quadratic | Cone::Ball(_))
                && !this.is_done(model)
            {
                let mut change = zeros(model.parts[index].map.rows)?;
                through(&mut model.parts[index], &this.imbalance, &mut change, &mut this.spare)?;
                let length = model.dot(&this.spare, &this.imbalance) / model.dot(&this.spare, &this.spare);
                combine(1.0, &mut this.duals[index], if length.is_finite() { -length } else { 0.0 }, &change);
                this.measure(model)?;
            }
        }
        Ok(this)
    }

    fn measure(&mut self, model: &mut Model) -> Result<(), Error> {
        model.imbalance(&self.duals, &mut self.imbalance, &mut self.spare)
    }

    fn rounding(&self, model: &Model) -> f64 {
        ROUNDING * model.precision * self.duals.iter().map(|dual| model.norm(dual)).sum::<f64>()
    }

    pub fn is_done(&self, model: &Model) -> bool {
        model.norm(&self.imbalance) <= self.rounding(model).min(self.affordable)
    }

    /// Solves the system with these `shares` under the preconditioner `inverse`, in passes of `max_steps`.
    pub fn balance(
        &mut self,
        model: &mut Model,
        shares: &[f64],
        inverse: &mut dyn FnMut(&[f64], &mut [f64]),
        max_steps: usize,
    ) -> Result<(), Error> {
        let (space, mut images) = (model.clock.space, model.zero_duals::<f64>()?);
        for _ in 0..PASSES {
            if self.is_done(model) {
                break;
            }
            let enough = 0.1 * self.rounding(model).min(model.norm(&self.imbalance));
            let mut apply = |direction: &[f64], product: &mut [f64]| {
                clear(product);
                let terms = model.parts.iter_mut().zip(&mut images).zip(shares);
                for ((part, image), &share) in terms.filter(|(_, share)| **share > 0.0) {
                    through(part, direction, image, &mut self.spare)?;
                    combine(1.0, product, share, &self.spare);
                }
                Ok(())
            };
            let mut precondition = |residual: &[f64], out: &mut [f64]| {
                let is_enough = space.norm(residual) <= enough;
                if !is_enough {
                    inverse(residual, out);
                }
                Ok(is_enough)
            };
            let goal = CgGoal { reduction: 0.0, floor: 0.0, max_steps };
            let (change, steps) = cg::solve(space, &mut apply, &mut precondition, &mut self.imbalance, goal)?;
            for (((part, dual), image), &share) in
                model.parts.iter_mut().zip(&mut self.duals).zip(&mut images).zip(shares)
            {
                part.map.apply(&change, image)?;
                part.term.mask(image);
                combine(1.0, dual, -share, image);
            }
            self.measure(model)?;
            if steps == max_steps {
                break;
            }
        }
        Ok(())
    }

    /// `None` if the duals do not balance, even once the bounds have absorbed what they can.
    pub fn into_proof(mut self, model: &Model) -> Option<Proof> {
        if !self.is_done(model) {
            absorb(model, &mut self.duals, &mut self.imbalance);
        }
        let imbalance = model.norm(&self.imbalance);
        (imbalance <= self.rounding(model)).then(|| Proof::new(model, self.duals, imbalance))
    }
}

/// image = Kx without the groups that are left out, and out = K* image.
fn through(part: &mut Part, x: &[f64], image: &mut [f64], out: &mut [f64]) -> Result<(), Error> {
    part.map.apply(x, image)?;
    part.term.mask(image);
    part.map.adjoint(image, out)
}

/// Lets each bound's dual take up as much of the `imbalance` as its sign allows. Finite bounds on both sides take all.
fn absorb(model: &Model, duals: &mut [Vec<f64>], imbalance: &mut [f64]) {
    for (Part { map, term, .. }, dual) in model.parts.iter().zip(duals).filter(|(part, _)| part.term.is_floor()) {
        combine(1.0, imbalance, -map.unit, dual);
        assign(dual, -map.unit, imbalance);
        term.project(dual, 1.0);
        combine(1.0, imbalance, map.unit, dual);
    }
}

/// Farkas' lemma: whether the data's `dual` balances with those of the bounds alone, and so shows that no x within them
/// meets the constraint.
pub(crate) fn proves_infeasible(model: &mut Model, dual: &[f64]) -> Result<bool, Error> {
    let (mut duals, mut imbalance) = (model.zero_duals()?, zeros(model.cols)?);
    duals[0] = scaled(1.0, dual)?;
    model.parts[0].map.adjoint(dual, &mut imbalance)?;
    absorb(model, &mut duals, &mut imbalance);
    let terms = model.parts.iter().map(|part| &part.term).zip(&duals);
    let bound: f64 = terms
        .map(|(term, dual)| -model.dot(&term.centre, &dual[..term.centre.len()]) - term.conjugate(dual, 1.0))
        .sum();
    let excess = bound / model.parts[0].map.stated_norm(dual, 1);
    let rounding = (ROUNDING * model.precision / excess).min(1e-3);
    Ok(excess > model.tolerance && model.norm(&imbalance) <= (ORTHOGONAL + rounding) * model.norm(dual))
}
