//! From a method's duals to a proof: that x is near the minimum, or that no x is feasible.

use super::blocks::Root;
use super::factor::Factor;
use super::scheme::Method;
use crate::Error;
use crate::model::form::Bounds;
use crate::model::gap::{Evaluation, Proof};
use crate::model::repair::{self, ROUNDING, Repair, Spectral};
use crate::model::sum::Model;
use crate::numeric::vector::{assign, zeros};

/// The steps that polish the first-order method's duals. More gain little.
const POLISHING: usize = 12;
/// The least CG steps that a repair may take. A quarter of the products so far come on top.
const REPAIR_STEPS: usize = 1000;

/// The best proof so far, and the inverses that a repair may use, once they have been sought.
#[derive(Default)]
pub(super) struct Prover {
    pub proof: Option<Proof>,
    /// Whether the first-order method's duals have failed to balance as they are. Under A = I they do not.
    pub needs_polish: bool,
    /// Whether there is no time to factor, so that the interior-point method's duals are repaired as they are.
    pub is_hurried: bool,
    spectral: Option<Option<Spectral>>,
    pub factor: Option<Option<Factor>>,
}

impl Prover {
    pub fn factor(&mut self, model: &mut Model) -> Result<&mut Option<Factor>, Error> {
        let factor = self.factor.take().map_or_else(|| Factor::plan(model, false), Ok)?;
        Ok(self.factor.insert(factor))
    }

    /// Makes a proof of the present duals, keeps it if it is the best, and returns what the best shows of `x`. Duals are
    /// polished and balanced, which takes many products, only if that is `worthwhile`.
    pub fn prove(
        &mut self,
        model: &mut Model,
        method: &mut Method,
        x: Evaluation,
        worthwhile: bool,
    ) -> Result<Bounds, Error> {
        let budget = REPAIR_STEPS + model.products() / 4;
        for is_thorough in [(!self.needs_polish).then_some(false), worthwhile.then_some(true)].into_iter().flatten() {
            let duals = match method {
                _ if model.bounds(self.proof.as_ref(), x).error <= model.tolerance => break,
                Method::FirstOrder(method) => method.polished(model, if is_thorough { POLISHING } else { 0 })?,
                Method::Interior(interior) if is_thorough && self.is_hurried => interior.duals(model, 0.0)?,
                Method::Interior(interior) if is_thorough => interior.polished(model, x.objective, budget)?,
                _ => continue,
            };
            if !duals.iter().all(|dual| model.norm(dual).is_finite()) {
                continue;
            }
            let mut repair = Repair::new(model, duals, 0.1 * model.tolerance * x.objective / x.length)?;
            if is_thorough && !repair.is_done(model) {
                self.balance(&mut repair, model, method, budget)?;
            }
            let proof = repair.into_proof(model);
            self.needs_polish |= proof.is_none();
            // Any bound is of use later, even if this x has no finite objective.
            let bound =
                |proof: &Option<Proof>| model.bounds(proof.as_ref(), Evaluation { objective: 1.0, ..x }).lower_bound;
            if bound(&proof) > bound(&self.proof) {
                self.proof = proof;
            }
        }
        Ok(model.bounds(self.proof.as_ref(), x))
    }

    /// Solves the repair's system under the best inverse at hand.
    fn balance(
        &mut self,
        repair: &mut Repair,
        model: &mut Model,
        method: &mut Method,
        budget: usize,
    ) -> Result<(), Error> {
        if self.is_hurried || matches!(method, Method::FirstOrder(_)) {
            let spectral = self.spectral.take().map_or_else(|| Spectral::new(model), Ok)?;
            if let Some(spectral) = self.spectral.insert(spectral) {
                return repair.balance(
                    model,
                    &spectral.shares.clone(),
                    &mut |vector, out| spectral.solve(vector, out),
                    budget,
                );
            }
        }
        let factor = if let Method::Interior(interior) = method {
            Some(&mut interior.factor)
        } else {
            self.factor(model)?.as_mut()
        };
        let shares = repair::shares(model, true);
        let root_of = |term: usize, group: usize| Root {
            scale: shares[term].sqrt() * f64::from(model.parts[term].term.weight(group) > 0.0),
            bend: 0.0,
            axis: &[],
        };
        let updated =
            factor.map(|factor| factor.update(model, root_of).map(|is_factored| is_factored.then_some(factor)));
        let mut factor = updated.transpose()?.flatten();
        let shares = repair::shares(model, factor.is_some());
        let mut inverse = |vector: &[f64], out: &mut [f64]| {
            assign(out, 1.0, vector);
            factor.iter_mut().for_each(|factor| factor.solve(out));
        };
        repair.balance(model, &shares, &mut inverse, budget)
    }
}

/// A dual of the data that shows that no x fits, if there is one: the residual of least squares, which is sought from `x`,
/// or the direction in which the method's dual grows without bound.
pub(super) fn witness_of_infeasibility(
    model: &mut Model,
    method: &Method,
    x: &[f64],
) -> Result<Option<Vec<f64>>, Error> {
    let growing = match method {
        Method::Idle => return Ok(None),
        Method::Interior(interior) => interior.barriers[0].dual(0.0)?,
        Method::FirstOrder(method) => method.drift()?,
    };
    let (mut residual, budget) = (zeros(growing.len())?, REPAIR_STEPS / 10 + model.products() / 4);
    model.parts[0].image(x, &mut residual)?;
    model.parts[0].map.remove_range(&mut residual, ROUNDING * model.precision, budget, &|| false)?;
    for witness in [residual, growing] {
        if repair::proves_infeasible(model, &witness)? {
            return Ok(Some(witness));
        }
    }
    Ok(None)
}
