//! Algorithm 1 of Kümmerle, Mayrink Verdun and Stöger (2021), and its Woodbury form, Algorithm 2.
//!
//! From weights w and ε = ∞ it repeats
//!
//! 1. x = W⁻¹A*z, where (AW⁻¹A*) z = y;
//! 2. ε = min(ε, σ_s(x) / N), where σ_s sums all but the s largest magnitudes;
//! 3. wᵢ = 1 / max(|xᵢ|, ε).

use pursuit_operators::parallel::GRAIN;
use pursuit_operators::{Scalar, memory};

use super::woodbury::{ACCURATE, Woodbury, max_cg_steps};
use crate::irls::accelerated::Certifier;
use crate::irls::engine::{Engine, Products, Verification};
use crate::irls::row_system::RowSystem;
use crate::model::checks::not_finite;
use crate::numeric::cg::{CgGoal, CgVectors, PositiveSystem, conjugate_gradient};
use crate::numeric::stall::Stall;
use crate::numeric::vector::split;
use crate::numeric::vector::{assign, combine, scale, update};
use crate::run::checkpoint::{Fingerprint, Loader, Saver};
use crate::run::scheme::{Conclusion, Resumable, Scheme};
use crate::{Error, Iteration, Status, System};

/// A certificate is sought when the tail σ_s(x) / ‖x‖₁ is this share of the tolerance, and again each time
/// that it has fallen by as much.
const CERTIFY_AGAIN: f64 = 0.1;
/// The iterations without a fall of the smoothed objective that end the solve. In exact arithmetic it always falls.
const STALL: usize = 5;
/// A start with this relative residual counts as feasible, as one from single precision would be.
const FITS: f64 = 1e-4;

/// Where the first weights come from.
#[derive(Clone, Copy)]
pub(crate) enum Origin<'a, T> {
    Uniform,
    Weights(&'a [f64]),
    Vector(&'a [T]),
}

pub(crate) struct Textbook<'a, T> {
    /// The operator, the metric and the certificate.
    engine: Engine<'a, T>,
    origin: Origin<'a, T>,
    sparsity: usize,
    /// ε, in the engine's units.
    smoothing: f64,
    /// W⁻¹, and between steps 1 and 3 the magnitudes of x.
    inverse_weights: Vec<f64>,
    /// The solution of the full system.
    z: Vec<T>,
    /// Three vectors of length m.
    cg_vectors: Vec<T>,
    woodbury: Woodbury<T>,
    /// |I|, or infinity while the weights do not come from an iterate.
    active: f64,
    /// The certificate is next tried when σ_s(x) / ‖x‖₁ is below this.
    certify_below: f64,
    objectives: Stall,
    verification: Option<Verification>,
}

impl<'a, T: Scalar> Textbook<'a, T> {
    pub fn new(engine: Engine<'a, T>, origin: Origin<'a, T>, sparsity: usize) -> Result<Self, Error> {
        let (rows, columns) = (engine.rows.len, engine.columns.len);
        let allocate = || {
            Ok((
                memory::zeroed(columns, "the weights")?,
                memory::zeroed(rows, "the solve")?,
                memory::zeroed(3 * rows, "the solve")?,
                Woodbury::new(rows, columns)?,
            ))
        };
        let (inverse_weights, z, cg_vectors, woodbury) = engine.columns.space.agree(allocate())?;
        Ok(Self {
            certify_below: CERTIFY_AGAIN * engine.problem.tolerance,
            engine,
            origin,
            sparsity,
            smoothing: f64::INFINITY,
            inverse_weights,
            z,
            cg_vectors,
            woodbury,
            active: f64::INFINITY,
            objectives: Stall::default(),
            verification: None,
        })
    }

    /// The bytes that `new` allocates.
    pub fn bytes(rows: usize, columns: usize) -> f64 {
        8.0 * columns as f64 + 4.0 * rows as f64 * size_of::<T>() as f64 + Woodbury::<T>::bytes(rows, columns)
    }

    /// Step 1 by the full system, from the last z. Returns the CG steps.
    fn solve_full(&mut self, x: &mut [T]) -> Result<usize, Error> {
        let engine = &mut self.engine;
        let [residual, direction, product] = split(&mut self.cg_vectors, engine.rows.len);
        let Products { counted, metric, .. } = &mut engine.products;
        let (inverse_weights, clock) = (Some(&self.inverse_weights[..]), engine.clock);
        let mut system = RowSystem { counted, metric, inverse_weights, columns: engine.correlation.lend(), clock };
        assign(residual, 1.0 / engine.unit, engine.problem.y);
        system.precondition(residual, product)?;
        let floor = ACCURATE * T::PRECISION * engine.rows.space.dot(residual, product).sqrt();
        system.apply(&self.z, product)?;
        combine(1.0, residual, -1.0, product);
        let goal = CgGoal { reduction: 0.0, floor, max_steps: max_cg_steps(engine.rows.global_len) };
        let vectors = CgVectors { solution: &mut self.z, residual, direction, product };
        let steps = conjugate_gradient(&mut system, engine.rows.space, vectors, goal)?;
        system.lift(&self.z);
        assign(x, engine.unit, &engine.correlation);
        Ok(steps)
    }

    /// Leaves |x| in `inverse_weights`, and returns ‖x‖₁ and σ_s(x), in the engine's units.
    fn measure(&mut self, x: &[T]) -> Result<[f64; 2], Error> {
        let (space, factor) = (self.engine.columns.space, 1.0 / self.engine.unit);
        update(&mut self.inverse_weights, x, |_, entry| (entry.widen() * factor).norm_sqr().sqrt());
        let sizes = &self.inverse_weights[..];
        let edge = space.kth_largest(sizes, self.sparsity + 1);
        let [total, below, not_below] = space.sum(sizes, GRAIN, |sizes| {
            let smaller = || sizes.iter().filter(|&&size| size < edge);
            [sizes.iter().sum(), smaller().sum(), (sizes.len() - smaller().count()) as f64]
        });
        if !total.is_finite() {
            return Err(not_finite(x, "a product of the operator", space));
        }
        Ok([total, below + edge * (not_below - self.sparsity as f64).max(0.0)])
    }

    /// Step 3, after `measure`. Returns the smoothed objective J_ε(x).
    fn reweight(&mut self, smoothing: f64) -> f64 {
        let [active, smoothed] = self.engine.columns.space.sum(&mut self.inverse_weights[..], GRAIN, |sizes| {
            sizes.iter_mut().fold([0.0; 2], |[active, smoothed], size| {
                let term = if *size >= smoothing { *size } else { 0.5 * (*size * *size / smoothing + smoothing) };
                let is_active = f64::from(*size > smoothing);
                *size = size.max(smoothing);
                [active + is_active, smoothed + term]
            })
        });
        self.active = active;
        smoothed
    }

    /// The weights of x⁰. Its ε bounds the later ones only if it fits the data.
    fn reweight_from(&mut self, start: &[T], x: &mut [T]) -> Result<(), Error> {
        assign(x, 1.0, start);
        let [total, tail] = self.measure(x)?;
        let misfit = self.engine.verify(x)?.bounds.infeasibility;
        let unknowns = self.engine.columns.global_len as f64;
        if total == 0.0 {
            self.inverse_weights.fill(1.0);
        } else if misfit <= FITS && tail > 0.0 {
            self.smoothing = tail / unknowns;
            self.reweight(self.smoothing);
        } else {
            self.reweight(tail.max(misfit.clamp(T::PRECISION, 1.0) * total) / unknowns);
            self.active = f64::INFINITY;
        }
        Ok(())
    }

    /// Looks for the dual vector of x, and keeps the verification if it holds.
    fn certify(&mut self, x: &[T]) -> Result<bool, Error> {
        let (engine, mut certifier) = (&mut self.engine, Certifier::default());
        engine.load(Some(x), 1.0 / engine.unit)?;
        certifier.begin(engine, x)?;
        let mut attempts = 0;
        while attempts < 2 && engine.clock.stop_reason().is_none() {
            let progress = certifier.step(engine, x)?;
            if progress.has_failed {
                break;
            } else if progress.is_ready {
                attempts += 1;
                self.verification = Some(engine.verify(x)?)
                    .filter(|verification| verification.bounds.error <= engine.problem.tolerance);
                if self.verification.is_some() {
                    break;
                }
            }
        }
        Ok(self.verification.is_some())
    }

    /// Whether the least-squares residual proves that no x fits the data.
    fn is_infeasible(&mut self, x: &mut [T]) -> Result<bool, Error> {
        self.engine.fit_least_squares(x)?;
        let is_infeasible = self.engine.is_infeasible()?;
        self.engine.curvature = 0.0;
        Ok(is_infeasible)
    }
}

impl<T: Scalar> Scheme<T> for Textbook<'_, T> {
    fn start(&mut self, x: &mut [T]) -> Result<Option<Status>, Error> {
        self.engine.correlate();
        self.engine.probe()?;
        if self.engine.data_norms.plain == 0.0 {
            return Ok(Some(Status::Optimal));
        }
        // CG diverges on a singular system with no solution, so that is ruled out first.
        if !self.engine.problem.operator.has_orthonormal_rows() && self.is_infeasible(x)? {
            return Ok(Some(Status::Infeasible));
        }
        match self.origin {
            Origin::Uniform => self.inverse_weights.fill(1.0),
            Origin::Weights(weights) => {
                let [lightest] =
                    self.engine.columns.space.greatest([-weights.iter().copied().fold(f64::MAX, f64::min)]);
                update(&mut self.inverse_weights, weights, |_, weight| -lightest / weight);
            }
            Origin::Vector(start) => self.reweight_from(start, x)?,
        }
        Ok(None)
    }

    fn step(&mut self, x: &mut [T]) -> Result<(Iteration, Option<Status>), Error> {
        let is_reduced = match self.engine.problem.system {
            System::Full => false,
            System::Reduced => self.active.is_finite(),
            _ => self.active < self.engine.rows.global_len as f64,
        };
        let cg_steps = if is_reduced {
            self.woodbury.solve(
                &mut self.engine,
                &mut self.cg_vectors,
                &self.inverse_weights,
                self.smoothing,
                x,
                &mut self.z,
            )?
        } else {
            self.solve_full(x)?
        };
        let [total, tail] = self.measure(x)?;
        let unknowns = self.engine.columns.global_len as f64;
        // The floor matters only once x is s-sparse to the last bit, where the weights would be infinite.
        let previous = self.smoothing;
        self.smoothing = previous.min((tail / unknowns).max(T::PRECISION.powi(2) * total).max(f64::MIN_POSITIVE));
        if !previous.is_finite() {
            // z belongs to weights of another scale: ‖x‖₁ ≈ Re⟨z, y⟩ holds for the new ones.
            let alignment = self.engine.rows.space.dot(&self.z, self.engine.problem.y) / self.engine.unit;
            scale(&mut self.z, if alignment > 0.0 { total / alignment } else { 0.0 });
        }
        let smoothed = self.reweight(self.smoothing);

        let mut status = None;
        let has_ended = self.objectives.note(smoothed, 1.0 - 4.0 * T::PRECISION) >= STALL;
        if tail <= self.certify_below * total || has_ended {
            self.certify_below = CERTIFY_AGAIN * tail / total;
            status = if self.certify(x)? { Some(Status::Optimal) } else { has_ended.then_some(Status::Stalled) };
        }
        let unit = self.engine.unit;
        let iteration = Iteration {
            epsilon: self.smoothing * unit,
            system: if is_reduced { System::Reduced } else { System::Full },
            objective: total * unit,
            smoothed_objective: smoothed * unit,
            error: self.verification.map_or(tail / total, |verification| verification.bounds.error),
            active: self.active as usize,
            cg_steps,
            products: self.engine.products.counted.counter.products,
            phase: crate::Phase::Textbook,
        };
        Ok((iteration, status))
    }

    fn conclude(&mut self, x: &mut [T], status: Status) -> Result<Conclusion<T>, Error> {
        let verification = match self.verification {
            Some(verification) => verification,
            None => {
                if status != Status::Infeasible {
                    self.engine.replace_dual();
                    self.engine.dual.copy_from_slice(&self.z);
                }
                self.engine.verify(x)?
            }
        };
        let holds = verification.bounds.error <= self.engine.problem.tolerance;
        let status = if holds {
            Status::Optimal
        } else if status == Status::Optimal {
            Status::Stalled
        } else {
            status
        };
        Ok(self.engine.conclusion(verification, status))
    }

    fn resumable(&mut self) -> Option<&mut dyn Resumable<T>> {
        Some(self)
    }
}

impl<T: Scalar> Resumable<T> for Textbook<'_, T> {
    fn fingerprint(&mut self) -> Result<Fingerprint, Error> {
        Ok(self.engine.fingerprint([1.0, self.sparsity as f64]))
    }

    fn save(&mut self, x: &mut [T], saver: &mut Saver) {
        let engine = &self.engine;
        saver.numbers(&[
            engine.products.counted.counter.products as f64,
            engine.unit,
            self.smoothing,
            self.active,
            self.certify_below,
        ]);
        saver.vector(x, engine.columns);
        saver.vector(&self.inverse_weights, engine.columns);
        saver.vector(&self.z, engine.rows);
    }

    fn restore(&mut self, x: &mut [T], loader: &mut Loader) -> Result<(), Error> {
        let (engine, products, unit);
        [products, unit, self.smoothing, self.active, self.certify_below] = loader.numbers()?;
        if !(unit.is_normal() && self.smoothing > 0.0) {
            return Err(loader.malformed());
        }
        engine = &mut self.engine;
        engine.set_unit(unit);
        engine.restart()?;
        engine.products.counted.counter.products += products as usize;
        loader.vector(x, engine.columns)?;
        loader.vector(&mut self.inverse_weights, engine.columns)?;
        loader.vector(&mut self.z, engine.rows)
    }
}
