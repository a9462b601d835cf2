//! What is checked and not taken on trust: the operator's claims, optimality and infeasibility.
//!
//! Verdicts use the operator's plain `apply` and `adjoint`, on the vectors that the caller gets.

use pursuit_operators::{self as operators, Accuracy, Scalar};

use super::products::Products;
use super::state::Engine;
use crate::model::checks::not_finite;
use crate::model::form::{Bounds, Form, Pair};
use crate::numeric::vector::{ByPrecision, assign, clear, parts, parts_mut, require_finite, scale, update, width_of};
use crate::run::checkpoint::Fingerprint;
use crate::run::scheme::Conclusion;
use crate::{Error, Status};

/// The relative error that a product may have before it counts as wrong. It is far above rounding, since a NUFFT or
/// an iterative operator is not exact either.
const LEEWAY: ByPrecision = ByPrecision { double: 1e-5, single: 1e-3 };
/// The column norms past which the squares of products overflow.
const LARGEST_NORM: ByPrecision = ByPrecision { double: 1e60, single: 1e24 };

/// The recomputed numbers of x and the engine's dual, in the engine's units.
#[derive(Clone, Copy)]
pub(crate) struct Verification {
    pub bounds: Bounds,
    pub residual: f64,
    /// The λ at which the Lasso has this minimiser.
    pub lambda: f64,
}

fn wrong_adjoint(forward: f64, backward: f64) -> Error {
    let message =
        format!("the operator's adjoint is wrong: Re<Ax, z> is {forward:.9e} and Re<x, A*z> is {backward:.9e}");
    operators::Error::Check(message).into()
}

impl<T: Scalar> Engine<'_, T> {
    /// The relative error that a product may have before it counts as wrong.
    fn leeway(&self, accuracy: Accuracy) -> f64 {
        if accuracy == Accuracy::Full { LEEWAY.of::<T>() } else { LEEWAY.single }
    }

    /// Compares Re⟨AΔ, r⟩, from `image`, with Re⟨Δ, c⟩. `size` is what ‖AΔ‖ would be if no columns
    /// cancelled, and `curved` is ‖AΔ‖²_M.
    pub(super) fn check_adjoint(&mut self, backward: f64, size: f64, curved: f64) -> Result<(), Error> {
        let (space, image) = (self.rows.space, &*self.products.image);
        if !curved.is_finite() {
            return Err(not_finite(image, "the operator's product Ax", self.clock.space));
        }
        // The first steps tell. Later ones would only repeat them, at a pass over the rows each.
        if self.probes_left == 0 {
            return Ok(());
        }
        self.probes_left -= 1;
        let dual = self.current_dual();
        let forward = space.dot(image, dual);
        let reach = space.norm(dual) * space.norm(image).max(size);
        if (forward - backward).abs() > self.leeway(self.products.counted.accuracy) * reach {
            Err(wrong_adjoint(forward, backward))
        } else {
            Ok(())
        }
    }

    /// Checks ‖c‖² for NaN, and against ‖r‖² if the rows are said to be orthonormal.
    pub fn check_correlation(&self, energy: f64) -> Result<(), Error> {
        if !energy.is_finite() {
            return Err(not_finite(&self.correlation, "the operator's product A*y", self.clock.space));
        }
        if self.probes_left > 0 && self.problem.operator.has_orthonormal_rows() {
            let (norm, expected) = (energy.sqrt(), self.dual_sums()[0]);
            if expected > 1e-12 && (norm - expected).abs() > self.leeway(self.products.counted.accuracy) * expected {
                let message = format!(
                    "the operator's rows are not orthonormal, as it claims: |A*z| / |z| is {}",
                    norm / expected
                );
                return Err(operators::Error::Check(message).into());
            }
        }
        Ok(())
    }

    /// Refuses an operator whose size would overflow the squares of its products.
    pub fn check_range(&mut self) -> Result<(), Error> {
        let (size, limit) = (self.curvature.sqrt(), LARGEST_NORM.of::<T>());
        if size > 0.0 && !(1.0 / limit..=limit).contains(&size) {
            let message = format!(
                "the operator's columns have norms near {size:.0e}: scale them to within 1e±{}",
                limit.log10().round()
            );
            return Err(Error::Invalid(message));
        }
        Ok(())
    }

    /// The probes above on a product made for them, for a solve that makes no other.
    pub fn probe(&mut self) -> Result<(), Error> {
        let space = self.columns.space;
        let norm = space.norm(&self.correlation);
        self.check_correlation(norm * norm)?;
        if norm > 0.0 {
            scale(self.correlation.lend(), 1.0 / norm);
        } else {
            self.columns.fill_with_noise(parts_mut(self.correlation.lend()), width_of::<T>(), 3);
        }
        self.products.counted.apply(&self.correlation, self.products.image);
        let size = self.rows.space.norm(self.products.image);
        self.probes_left += 1;
        self.check_adjoint(norm, size, size)
    }

    /// Recomputes the residual, the dual's feasibility and the gap. It leaves y − Ax in `image`.
    pub fn verify(&mut self, x: &[T]) -> Result<Verification, Error> {
        if self.columns.space.any(self.products.counted.has_failed) {
            return Err(Error::NotFinite("the operator's product".into()));
        }
        let (penalty, rows, columns, factor) =
            (&self.problem.penalty, self.rows.space, self.columns.space, 1.0 / self.unit);
        let dual = rows.norm(self.keep_dual());
        // A dual of size 1 keeps its products in range, however small the residual has become.
        let dual_unit = if dual.is_normal() { dual.log2().floor().exp2() } else { 1.0 };
        scale(&mut self.dual, 1.0 / dual_unit);
        let Products { counted, image, .. } = &mut self.products;
        counted.adjoint(&self.dual, self.correlation.lend());
        let backward = columns.dot(&self.correlation, x) * factor;
        counted.apply(x, image);
        let forward = rows.dot(image, &self.dual) * factor;
        if !backward.is_finite() {
            self.clock.space.agree(require_finite(x, "x, which overflows its type,"))?;
            return Err(not_finite(&self.correlation, "the operator's product A*y", self.clock.space));
        }
        if !forward.is_finite() {
            return Err(not_finite(image, "the operator's product Ax", self.clock.space));
        }
        update(parts_mut(image), parts(self.problem.y), move |fit, y| {
            Scalar::of((y.widen().re - fit.widen().re) * factor)
        });
        let charge = penalty.unpenalised_charge(&self.correlation, x, factor, columns);
        let pair = Pair {
            penalty: penalty.value(x, factor, columns),
            residual: rows.norm(image),
            data: self.data_norms.plain,
            alignment: rows.dot(&self.dual, self.problem.y) * factor - charge,
            dual: dual / dual_unit,
            correlation: penalty.dual_norm(&self.correlation, columns),
        };
        let mut bounds = self.form.bounds(&pair, self.problem.tolerance);
        // The bound rests on this identity, so a doubt about it is a doubt about the gap. So is the charge.
        let (mismatch, reach) = ((forward - backward).abs(), pair.dual * (pair.data + pair.residual));
        if reach.is_normal()
            && mismatch > 100.0 * self.leeway(Accuracy::Full) * reach.max(pair.correlation.largest * pair.penalty)
        {
            return Err(wrong_adjoint(forward, backward));
        }
        if bounds.objective > 0.0 && bounds.lower_bound > bounds.objective * self.problem.tolerance {
            let rounding = 16.0 * T::PRECISION * reach;
            bounds.error = bounds.error.max((mismatch - rounding).max(charge) * bounds.dual_scale / bounds.objective);
            let tolerance = self.problem.tolerance;
            if bounds.error <= tolerance && rounding * bounds.dual_scale > tolerance * bounds.objective {
                let mut worst = pair;
                worst.correlation.largest += self.correlation_rounding(pair.correlation.largest);
                bounds.error = bounds.error.max(self.form.bounds(&worst, tolerance).error);
            }
        }
        let lambda = match self.form {
            Form::Equality => 0.0,
            Form::Lasso(lambda) => lambda,
            Form::Denoising(_) | Form::Ball(_) if dual > 0.0 => pair.correlation.largest * pair.residual / pair.dual,
            Form::Denoising(_) | Form::Ball(_) => 0.0,
        };
        Ok(Verification { bounds, residual: pair.residual, lambda })
    }

    /// How far rounding may have moved the `largest` correlation, which matters once its terms cancel. It takes a product.
    ///
    /// Rounding changes each term by a random share of itself. So it moves A*z as a random change of each entry of z does.
    fn correlation_rounding(&mut self, largest: f64) -> f64 {
        let penalty = &self.problem.penalty;
        let near = self.set.clear_marks(penalty.blocks());
        near.add_violators(penalty, &self.correlation, 0.5 * largest, self.columns.space);
        let Products { counted, spare, .. } = &mut self.products;
        self.rows.fill_with_noise(parts_mut(spare), width_of::<T>(), 4);
        update(spare, &self.dual, |share, entry| share * entry);
        counted.adjoint(spare, self.correlation.lend());
        let [moved] = self.columns.space.max(0..penalty.blocks(), operators::parallel::GRAIN, |blocks| {
            let size = |block| penalty.squared(&self.correlation, 1.0, block).sqrt() / penalty.weight(block);
            [blocks.filter(|&block| near.has(block) && penalty.weight(block) > 0.0).map(size).fold(0.0, f64::max)]
        });
        // Two evaluations then seldom differ by more.
        4.0 * T::PRECISION * moved
    }

    /// The correlation with a unit vector that is lost in rounding.
    pub fn orthogonal(&self) -> f64 {
        T::PRECISION.powf(0.75) * self.curvature.sqrt()
    }

    /// Farkas' lemma on the residual: is it orthogonal to all that x can reach, as far as rounding
    /// can tell, and longer than the constraint allows? It overwrites the dual and the correlation.
    pub fn is_infeasible(&mut self) -> Result<bool, Error> {
        let Some(allowed) = self.form.allowed_residual() else { return Ok(false) };
        let (rows, penalty) = (self.rows.space, &self.problem.penalty);
        let Products { counted, metric, spare, .. } = &mut self.products;
        let witness = metric.weigh(self.residual, spare);
        let norm = rows.norm(witness);
        if norm == 0.0
            || rows.dot(witness, self.problem.y) / self.unit / norm
                <= allowed + self.problem.tolerance * self.data_norms.plain
        {
            return Ok(false);
        }
        assign(&mut self.dual, 1.0 / norm, witness);
        self.dual_is_residual = false;
        counted.adjoint(&self.dual, self.correlation.lend());
        self.clock.space.agree(require_finite(&self.correlation, "the operator's product A*y"))?;
        let orthogonal = self.orthogonal().powi(2);
        let [largest] = self.columns.space.max(0..penalty.blocks(), operators::parallel::GRAIN, |blocks| {
            [blocks.map(|block| penalty.squared_correlation(&self.correlation, block)).fold(0.0, f64::max)]
        });
        Ok(largest <= orthogonal)
    }

    /// Scales the dual and the numbers of `verification` to the caller's units, and gives the dual away.
    pub fn conclusion(&mut self, verification: Verification, status: Status) -> Conclusion<T> {
        let (Verification { bounds, residual, lambda }, power) = (verification, self.problem.penalty.power);
        let objective_unit = self.form.objective_unit(self.unit, power);
        let dual_unit = match self.form {
            Form::Equality | Form::Denoising(_) => 1.0,
            Form::Lasso(_) => self.unit,
            Form::Ball(_) => residual * self.unit,
        };
        // The dual of an infeasible problem is its proof, and stays whatever bound it gives.
        if bounds.dual_scale > 0.0 {
            scale(&mut self.dual, bounds.dual_scale * dual_unit);
        } else if status != Status::Infeasible {
            clear(&mut self.dual);
        }
        Conclusion {
            status,
            dual: std::mem::take(&mut self.dual),
            objective: bounds.objective * objective_unit,
            lower_bound: bounds.lower_bound * objective_unit,
            gap: bounds.gap,
            residual: residual * self.unit,
            infeasibility: bounds.infeasibility,
            lambda: if let Form::Lasso(given) = self.problem.form { given } else { lambda * self.unit },
            products: self.products.counted.counter.products,
            operator_seconds: self.products.counted.counter.time.as_secs_f64(),
        }
    }

    /// The problem, and the `method` that solves it.
    pub fn fingerprint(&mut self, method: [f64; 2]) -> Fingerprint {
        let (penalty, [form, parameter]) = (&self.problem.penalty, self.problem.form.code());
        let sizes = [self.rows.global_len as f64, self.columns.global_len as f64];
        let options = [form, parameter, penalty.power, f64::from(penalty.nonnegative)];
        let mut fingerprint = Fingerprint::new::<T>(&[&method[..], &sizes, &options].concat());
        fingerprint.add_given(self.problem.y, self.rows);
        if let Some(weights) = penalty.weights {
            fingerprint.add_given(weights, self.columns);
        }
        if penalty.groups.is_some() {
            let members =
                |block| penalty.members(block).fold(0, |hash, entry| crate::numeric::layout::mix(hash ^ entry as u64));
            fingerprint.add_bits(penalty.blocks(), self.columns, 1, &members);
        }
        Fingerprint::probe(self.correlation.lend(), self.columns);
        self.products.counted.apply(&self.correlation, self.products.image);
        fingerprint.add_computed(self.products.image, self.rows);
        fingerprint
    }
}
