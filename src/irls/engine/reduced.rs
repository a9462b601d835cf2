//! The Woodbury system on the working set: (D + A_I* M A_I) δ = g.

use pursuit_operators::Scalar;

use super::diagonal::{BlockWeights, scale_along_sign};
use super::products::Products;
use super::state::Engine;
use super::sweep::sweep;
use super::working_set::SetVectors;
use crate::Error;
use crate::numeric::cg::{CgGoal, PositiveSystem, conjugate_gradient};
use crate::run::clock::Clock;

struct ReducedSystem<'r, 'a, T> {
    products: &'r mut Products<'a, T>,
    clock: Clock<'a>,
    diagonal: BlockWeights<'r>,
}

impl<T: Scalar> PositiveSystem<f64> for ReducedSystem<'_, '_, T> {
    fn apply(&mut self, direction: &[f64], product: &mut [f64]) -> Result<(), Error> {
        self.products.gram(direction, product);
        self.diagonal.add_product(direction, product);
        Ok(())
    }

    fn precondition(&mut self, residual: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.diagonal.divide(residual, out);
        Ok(())
    }

    fn should_stop(&mut self) -> bool {
        self.clock.stop_reason().is_some()
    }
}

impl<T: Scalar> Engine<'_, T> {
    /// Solves for δ from γ as the start, and finds A_I* M A_I δ. Returns the steps taken.
    pub(super) fn solve_reduced(&mut self, goal: CgGoal, keeps_penalty: bool) -> Result<usize, Error> {
        let space = self.columns.space;
        let (diagonal, vectors) = BlockWeights::of(self.set.vectors(space), 1.0, keeps_penalty);
        let mut system = ReducedSystem { products: &mut self.products, clock: self.clock, diagonal };
        let steps = conjugate_gradient(&mut system, space, vectors, goal)?;
        recover_gram_step(self.set.vectors(space));
        Ok(steps)
    }
}

/// The residual is g − Dδ − A*Aδ, so the last term costs no product.
fn recover_gram_step(set: SetVectors) {
    sweep!(
        set.layout,
        (
            [set.weight, set.radial, set.tangential],
            [],
            [set.correlation, set.sign, set.step, set.residual],
            [set.gram_step]
        ),
        |[weight, radial, tangential], [correlation, sign, step, residual], [gram_step]| {
            scale_along_sign(sign, step, [radial, tangential], false, gram_step);
            for part in 0..step.len() {
                gram_step[part] = correlation[part] - weight * sign[part] - (residual[part] + gram_step[part]);
            }
            ([], ([], []))
        }
    );
}
