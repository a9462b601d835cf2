//! The Woodbury system on the working set: (D + A_I* M A_I) δ = g.

use super::sweep::sweep;
use super::weights::{Diagonal, stretch};
use super::working_set::Vectors;
use crate::Error;
use crate::numeric::cg::{CgGoal, CgVectors, PositiveSystem, conjugate_gradient};
use crate::run::clock::Clock;

/// out = A_I* M A_I v, on the real numbers of the working set.
pub(crate) type Gram<'g> = &'g mut dyn FnMut(&[f64], &mut [f64]);

struct Reduced<'r, 'g> {
    diagonal: Diagonal<'r>,
    clock: Clock<'r>,
    gram: Gram<'g>,
}

impl PositiveSystem<f64> for Reduced<'_, '_> {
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

/// Solves for δ from γ as the start, and leaves A_I* M A_I δ in place of the residual.
/// Returns the steps taken.
pub(crate) fn solve(set: Vectors, clock: Clock, gram: Gram, goal: CgGoal) -> Result<usize, Error> {
    let Vectors {
        frame,
        weight,
        curvature,
        radial,
        tangential,
        floor,
        correlation,
        unit,
        step,
        residual,
        direction,
        change,
        ..
    } = set;
    let diagonal = Diagonal { frame, curvature, radial, tangential, floor, unit };
    let vectors = CgVectors { solution: step, residual, direction, product: change };
    let outcome = conjugate_gradient(&mut Reduced { diagonal, clock, gram }, frame.space, vectors, goal)?;
    // The residual is g − Dδ − A*Aδ, so the last term costs no product.
    sweep!(
        frame,
        ([weight, radial, tangential], [], [correlation, unit, step], [residual]),
        |[weight, radial, tangential], [correlation, unit, step], [residual]| {
            stretch(unit, step, [radial, tangential], true, residual);
            for part in 0..step.len() {
                residual[part] = correlation[part] - weight * unit[part] - residual[part];
            }
            ([], ([], []))
        }
    );
    Ok(outcome.steps)
}
