//! The Woodbury system on the working set: (D + A_I* M A_I) δ = g.

use super::sweep::{Block, Frame, NO_TALLY};
use super::weights::{divide, stretch};
use super::working_set::Vectors;
use crate::Error;
use crate::cg::{CgGoal, CgVectors, PositiveSystem, conjugate_gradient};
use crate::irls::watch::Watch;

/// out = A_I* M A_I v, on the real numbers of the working set.
pub(crate) type Gram<'g> = &'g mut dyn FnMut(&[f64], &mut [f64]);

struct Reduced<'r, 'a> {
    frame: Frame<'a>,
    watch: Watch<'a>,
    blocks: &'r mut [Block],
    unit: &'r [f64],
    gram: Gram<'r>,
}

impl PositiveSystem<f64> for Reduced<'_, '_> {
    fn apply(&mut self, direction: &[f64], product: &mut [f64]) -> Result<(), Error> {
        (self.gram)(direction, product);
        self.frame.sweep(
            self.blocks,
            [self.unit, direction],
            [product],
            #[inline(always)]
            |block, [unit, direction], [product]| {
                stretch(unit, direction, [block.radial, block.tangential], |part, value| product[part] += value);
                NO_TALLY
            },
        );
        Ok(())
    }

    fn precondition(&mut self, residual: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.frame.sweep(
            self.blocks,
            [self.unit, residual],
            [out],
            #[inline(always)]
            |block, [unit, residual], [out]| {
                divide(block, unit, 1.0, residual, out);
                NO_TALLY
            },
        );
        Ok(())
    }

    fn should_stop(&mut self) -> bool {
        self.watch.alarm().is_some()
    }
}

/// Solves for δ from γ as the start, and leaves A_I* M A_I δ in place of the residual.
/// Returns the steps taken.
pub(crate) fn solve<'a>(
    frame: Frame<'a>,
    watch: Watch<'a>,
    set: Vectors,
    gram: Gram,
    goal: CgGoal,
) -> Result<usize, Error> {
    let Vectors { blocks, correlation, unit, step, residual, direction, change, .. } = set;
    let vectors = CgVectors { solution: step, residual, direction, product: change };
    let outcome = conjugate_gradient(&mut Reduced { frame, watch, blocks, unit, gram }, frame.space, vectors, goal)?;
    // The residual is g − Dδ − A*Aδ, so the last term costs no product.
    frame.sweep(
        blocks,
        [correlation, unit, step],
        [residual],
        #[inline(always)]
        |block, [correlation, unit, step], [residual]| {
            stretch(unit, step, [block.radial, block.tangential], |part, weighted| {
                residual[part] = correlation[part] - block.weight * unit[part] - residual[part] - weighted;
            });
            NO_TALLY
        },
    );
    Ok(outcome.steps)
}
