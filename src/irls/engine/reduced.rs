//! The Woodbury system on the working set: (D + A_I* M A_I) δ = g.

use super::sweep::sweep;
use super::weights::{BlockWeights, scale_along_sign};
use super::working_set::SetVectors;
use crate::Error;
use crate::numeric::cg::{CgGoal, CgVectors, PositiveSystem, conjugate_gradient};
use crate::run::clock::Clock;

/// out = A_I* M A_I v, on the real numbers of the working set.
pub(crate) type Gram<'g> = &'g mut dyn FnMut(&[f64], &mut [f64]);

struct ReducedSystem<'r, 'g> {
    diagonal: BlockWeights<'r>,
    clock: Clock<'r>,
    gram: Gram<'g>,
}

impl PositiveSystem<f64> for ReducedSystem<'_, '_> {
    fn apply(&mut self, direction: &[f64], product: &mut [f64]) -> Result<(), Error> {
        (self.gram)(direction, product);
        self.diagonal.add_product(direction, product);
        Ok(())
    }

    fn precondition(&mut self, residual: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.diagonal.divide(1.0, residual, out);
        Ok(())
    }

    fn should_stop(&mut self) -> bool {
        self.clock.stop_reason().is_some()
    }
}

/// Solves for δ from γ as the start, and finds A_I* M A_I δ. Returns the steps taken.
pub(crate) fn solve(
    set: SetVectors,
    clock: Clock,
    gram: Gram,
    goal: CgGoal,
    keeps_penalty: bool,
) -> Result<usize, Error> {
    let diagonal = BlockWeights {
        layout: set.layout,
        curvature: set.curvature,
        radial: set.radial,
        tangential: set.tangential,
        floor: set.floor,
        sign: set.sign,
        kept_penalty: keeps_penalty.then_some(set.weight),
    };
    let vectors =
        CgVectors { solution: set.step, residual: set.residual, direction: set.scratch, product: set.gram_step };
    let steps = conjugate_gradient(&mut ReducedSystem { diagonal, clock, gram }, set.layout.space, vectors, goal)?;
    // The residual is g − Dδ − A*Aδ, so the last term costs no product.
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
    Ok(steps)
}
