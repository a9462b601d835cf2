//! The m × m twin of the reduced system: (M⁻¹ + A_I D⁻¹ A_I*) s = A_I D⁻¹ g, δ = D⁻¹(g − A_I* s).
//!
//! For orthonormal rows and the paper's weights its matrix is AW⁻¹A* / ε.

use pursuit_operators::Scalar;

use super::diagonal::BlockWeights;
use super::state::{Engine, FULL_VECTORS};
use crate::Error;
use crate::irls::engine::products::Products;
use crate::numeric::cg::{CgGoal, CgVectors, PositiveSystem, conjugate_gradient};
use crate::numeric::vector::fit;
use crate::numeric::vector::{clear, combine};
use crate::run::clock::Clock;

/// D must be invertible, so each weight is raised by this share of the block's curvature.
const SHIFT: f64 = 0.02;
/// D⁻¹ magnifies an error in s, so the solve must be tighter than the reduced one.
const GOAL: CgGoal = CgGoal { reduction: 1e-3, floor: 0.0, max_steps: 200 };

struct FullSystem<'f, 'a, T> {
    products: &'f mut Products<'a, T>,
    clock: Clock<'a>,
    diagonal: BlockWeights<'f>,
    packed: &'f mut [f64],
    divided: &'f mut [f64],
}

impl<T: Scalar> PositiveSystem<T> for FullSystem<'_, '_, T> {
    fn apply(&mut self, direction: &[T], product: &mut [T]) -> Result<(), Error> {
        self.products.adjoint_packed(direction, self.packed);
        self.diagonal.divide(self.packed, self.divided);
        self.products.apply_packed(self.divided, product);
        self.products.metric.add_inverse(direction, product);
        Ok(())
    }

    fn precondition(&mut self, residual: &[T], out: &mut [T]) -> Result<(), Error> {
        self.products.metric.precondition(residual, out);
        Ok(())
    }

    fn should_stop(&mut self) -> bool {
        self.clock.stop_reason().is_some()
    }
}

impl<T: Scalar> Engine<'_, T> {
    /// Solves for δ, and finds A_I* M A_I δ. Returns the steps taken.
    pub(super) fn solve_full(&mut self, keeps_penalty: bool) -> Result<usize, Error> {
        let (space, clock, rows) = (self.columns.space, self.clock, self.rows);
        let (diagonal, CgVectors { solution: step, residual: gradient, direction: packed, product: gram_step }) =
            BlockWeights::of(self.set.vectors(space), SHIFT, keeps_penalty);
        space.agree(fit(&mut self.full_vectors, FULL_VECTORS * rows.len).map(drop))?;
        let [solution, residual, direction, product] = crate::numeric::vector::split(&mut self.full_vectors, rows.len);
        diagonal.divide(gradient, step);
        self.products.apply_packed(step, residual);
        clear(solution);
        let mut system = FullSystem { products: &mut self.products, clock, diagonal, packed, divided: step };
        let steps =
            conjugate_gradient(&mut system, rows.space, CgVectors { solution, residual, direction, product }, GOAL)?;
        self.products.adjoint_packed(solution, packed);
        combine(-1.0, packed, 1.0, gradient);
        diagonal.divide(packed, step);
        self.products.gram(step, gram_step);
        Ok(steps)
    }
}
