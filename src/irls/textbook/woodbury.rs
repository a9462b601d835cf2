//! The paper's weighted least-squares step through its reduced system, solved accurately.
//!
//! With I = {i : |xᵢ| > ε}, K = AA* and D = diag(ε / (|xᵢ| − ε)) on I, it solves
//! (D + A_I* K⁻¹ A_I) γ = A_I* K⁻¹ y. Then x = γ + A* K⁻¹ (y − A_I γ).

use pursuit_operators::{Scalar, memory};

use crate::Error;
use crate::irls::engine::{Engine, Products};
use crate::irls::row_system::RowSystem;
use crate::numeric::cg::{CgGoal, CgVectors, PositiveSystem, conjugate_gradient};
use crate::numeric::vector::split;
use crate::numeric::vector::{assign, clear, combine, scale};

/// An accurate solve ends at this many units of rounding.
pub(crate) const ACCURATE: f64 = 8.0;

/// Far more steps than CG needs for a system of this order, unless rounding defeats it.
pub(super) fn max_cg_steps(order: usize) -> usize {
    10 * order + 100
}

/// The vectors of the reduced system.
pub(crate) struct Woodbury<T> {
    active: Vec<usize>,
    diagonal: Vec<f64>,
    /// Four vectors on I.
    packed: Vec<T>,
    /// Two vectors of length m.
    rows: Vec<T>,
    has_tried_factoring: bool,
}

struct ExactReducedSystem<'r, 'a, T> {
    engine: &'r mut Engine<'a, T>,
    diagonal: &'r [f64],
    /// The typical diagonal entry of A* K⁻¹ A.
    leverage: f64,
    image: &'r mut [T],
    solved: &'r mut [T],
    nested: &'r mut [T],
}

impl<T: Scalar> Woodbury<T> {
    pub fn new(rows: usize, columns: usize) -> Result<Self, Error> {
        Ok(Self {
            active: memory::zeroed(columns, "the active set")?,
            diagonal: memory::zeroed(columns, "the active set")?,
            packed: memory::zeroed(4 * columns, "the reduced system")?,
            rows: memory::zeroed(2 * rows, "the reduced system")?,
            has_tried_factoring: false,
        })
    }

    /// The bytes that `new` allocates.
    pub fn bytes(rows: usize, columns: usize) -> f64 {
        16.0 * columns as f64 + (4.0 * columns as f64 + 2.0 * rows as f64) * size_of::<T>() as f64
    }

    /// Replaces x by the next iterate, and z by its dual. `nested` is three
    /// vectors of length m. Returns the CG steps, without those of nested solves.
    pub fn solve(
        &mut self,
        engine: &mut Engine<T>,
        nested: &mut [T],
        inverse_weights: &[f64],
        smoothing: f64,
        x: &mut [T],
        z: &mut [T],
    ) -> Result<usize, Error> {
        let Products { counted, metric, image, .. } = &mut engine.products;
        // A few steps with nested solves already cost more products than K has columns.
        if !std::mem::replace(&mut self.has_tried_factoring, true) && metric.can_factor(engine.problem.operator) {
            metric.factor(counted, image, engine.correlation.lend(), engine.clock)?;
        }
        self.active.clear();
        self.active.extend((0..x.len()).filter(|&entry| inverse_weights[entry] > smoothing));
        self.diagonal.clear();
        self.diagonal.extend(self.active.iter().map(|&entry| smoothing / (inverse_weights[entry] - smoothing)));
        counted.select(&self.active);
        let [gamma, residual, direction, product] = split(&mut self.packed, self.active.len());
        // At a fixed point, γ is x soft-thresholded by ε.
        for ((gamma, &entry), weight) in gamma.iter_mut().zip(&self.active).zip(&self.diagonal) {
            let start = x[entry].widen() / engine.unit / (1.0 + weight);
            *gamma = T::from_parts(start.re, start.im);
        }

        let [image, solved] = split(&mut self.rows, engine.rows.len);
        let (space, leverage) = (engine.columns.space, engine.max_support / engine.all_blocks);
        let mut system = ExactReducedSystem { engine, diagonal: &self.diagonal, leverage, image, solved, nested };
        system.solve_for_misfit(gamma)?;
        system.engine.products.counted.adjoint_selected(system.solved, residual);
        add_diagonal(&self.diagonal, -1.0, gamma, residual);
        let floor = ACCURATE * T::PRECISION * leverage.sqrt() * space.norm(gamma);
        let goal = CgGoal {
            reduction: ACCURATE * T::PRECISION,
            floor,
            max_steps: max_cg_steps(system.engine.rows.global_len),
        };
        let steps =
            conjugate_gradient(&mut system, space, CgVectors { solution: gamma, residual, direction, product }, goal)?;
        system.solve_for_misfit(gamma)?;
        engine.products.counted.adjoint(solved, x);
        self.active.iter().zip(&*gamma).for_each(|(&entry, &gamma)| x[entry] += gamma);
        scale(x, engine.unit);
        assign(z, 1.0 / smoothing, solved);
        Ok(steps)
    }
}

impl<T: Scalar> ExactReducedSystem<'_, '_, T> {
    /// solved = K⁻¹ (y − A_I γ).
    fn solve_for_misfit(&mut self, gamma: &[T]) -> Result<(), Error> {
        self.engine.products.counted.apply_selected(gamma, self.solved);
        assign(self.image, 1.0 / self.engine.unit, self.engine.problem.y);
        combine(1.0, self.image, -1.0, self.solved);
        self.invert(ACCURATE * T::PRECISION * self.engine.data_norms.weighted)
    }

    /// solved = K⁻¹ image, which is overwritten. A residual below `floor` is rounding, which may
    /// lie outside the range of K.
    fn invert(&mut self, floor: f64) -> Result<(), Error> {
        let engine = &mut *self.engine;
        let Products { counted, metric, .. } = &mut engine.products;
        if engine.problem.operator.has_orthonormal_rows() {
            assign(self.solved, 1.0, self.image);
        } else if let Some(factor) = metric.exact_inverse_scale() {
            metric.weigh(self.image, self.solved);
            scale(self.solved, factor);
        } else {
            let [direction, product] = split(self.nested, engine.rows.len);
            clear(self.solved);
            let mut system = RowSystem {
                counted,
                metric,
                inverse_weights: None,
                columns: engine.correlation.lend(),
                clock: engine.clock,
            };
            let goal =
                CgGoal { reduction: ACCURATE * T::PRECISION, floor, max_steps: max_cg_steps(engine.rows.global_len) };
            let vectors = CgVectors { solution: self.solved, residual: self.image, direction, product };
            conjugate_gradient(&mut system, engine.rows.space, vectors, goal)?;
        }
        Ok(())
    }
}

impl<T: Scalar> PositiveSystem<T> for ExactReducedSystem<'_, '_, T> {
    fn apply(&mut self, direction: &[T], product: &mut [T]) -> Result<(), Error> {
        if self.engine.problem.operator.has_orthonormal_rows() {
            self.engine.products.counted.normal_selected(direction, product, self.image);
        } else {
            self.engine.products.counted.apply_selected(direction, self.image);
            self.invert(0.0)?;
            self.engine.products.counted.adjoint_selected(self.solved, product);
        }
        add_diagonal(self.diagonal, 1.0, direction, product);
        Ok(())
    }

    fn precondition(&mut self, residual: &[T], out: &mut [T]) -> Result<(), Error> {
        for ((out, entry), weight) in out.iter_mut().zip(residual).zip(self.diagonal) {
            *out = entry.times(Scalar::of(1.0 / (weight + self.leverage)));
        }
        Ok(())
    }

    fn should_stop(&mut self) -> bool {
        self.engine.clock.stop_reason().is_some()
    }
}

/// out += sign · D · vector.
fn add_diagonal<T: Scalar>(diagonal: &[f64], sign: f64, vector: &[T], out: &mut [T]) {
    for ((out, entry), weight) in out.iter_mut().zip(vector).zip(diagonal) {
        *out += entry.times(Scalar::of(sign * weight));
    }
}
