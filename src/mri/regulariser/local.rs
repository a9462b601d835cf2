//! Wavelet details in overlapping groups of neighbours, penalised less than linearly where they are large.

use pursuit_operators::Complex32;
use pursuit_operators::parallel::vectorized;
use rayon::prelude::*;

use super::interface::Regulariser;
use super::wavelet::WaveletDetails;
use crate::Error;
use crate::numeric::Operator;

/// A group's size is the root mean square over a block of 2 × 2 (× 2) in one band.
pub(crate) struct Local {
    details: WaveletDetails,
    grid: Vec<usize>,
}

impl Regulariser<Complex32> for Local {
    fn transform(&self) -> Operator<'_, Complex32> {
        self.details.transform()
    }

    /// Edges lie above this and noise below, so edges are shrunk less.
    fn knee(&self) -> f64 {
        0.015
    }

    fn scratch_len(&self) -> usize {
        self.details.scratch_len()
    }

    fn squared_sizes(&self, x: &[Complex32], squares: &mut [f32], scratch: &mut [Complex32]) {
        self.details.squared_sizes(x, squares, scratch);
        self.average_neighbours(squares, false, scratch);
    }

    /// A coefficient's weight is the mean over the groups that hold it.
    fn spread_weights(&self, weights: &mut [f32], scratch: &mut [Complex32]) {
        self.average_neighbours(weights, true, scratch);
    }

    fn weighted_normal(&self, x: &[Complex32], weights: &[f32], out: &mut [Complex32], scratch: &mut [Complex32]) {
        self.details.weighted_normal(x, weights, out, scratch);
    }
}

impl Local {
    pub fn new(grid: &[usize]) -> Result<Self, Error> {
        Ok(Self { details: WaveletDetails::new(grid)?, grid: grid.to_vec() })
    }

    /// Replaces each number by the mean over the periodic block of 2 × 2 (× 2)
    /// that begins at it, or `backward`, that ends at it.
    fn average_neighbours(&self, numbers: &mut [f32], backward: bool, scratch: &mut [Complex32]) {
        let (points, grid) = (self.grid.iter().product(), &self.grid);
        let spare: &mut [f32] = bytemuck::cast_slice_mut(scratch);
        for bands in numbers.chunks_mut(spare.len() / points * points) {
            bands.par_chunks_mut(points).zip(spare.par_chunks_exact_mut(points)).for_each(|(band, spare)| {
                let (mut source, mut target, mut block) = (band, spare, points);
                for &len in grid {
                    average_pairs(source, target, block, if backward { block - block / len } else { block / len });
                    (source, target, block) = (target, source, block / len);
                }
                if grid.len() % 2 == 1 {
                    target.copy_from_slice(source);
                }
            });
        }
    }
}

/// The mean of each number and the one `shift` further on, wrapping within each block.
fn average_pairs(source: &[f32], target: &mut [f32], block: usize, shift: usize) {
    vectorized(
        #[inline(always)]
        || {
            for (source, target) in source.chunks(block).zip(target.chunks_mut(block)) {
                let (head, tail) = target.split_at_mut(block - shift);
                for (out, own, next) in [(head, source, &source[shift..]), (tail, &source[block - shift..], source)] {
                    out.iter_mut().zip(own.iter().zip(next)).for_each(|(out, (own, next))| *out = 0.5 * (own + next));
                }
            }
        },
    );
}
