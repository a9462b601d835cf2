//! Locally low rank: a penalty on the singular values of each block of pixels by frames.
//!
//! For a block X of n pixels, the sizes are the t in X*X / n = V diag(t²) V*. IRLS gives it the weight V diag(φ′(t) / t) V* on
//! its frame axis (Mohan and Fazel 2012; Fornasier, Rauhut and Ward 2011). Two tilings, half a block apart,
//! share the penalty, so that each one covers the edges of the other.

use std::sync::{PoisonError, RwLock};

use pursuit_operators::memory::zeroed;
use pursuit_operators::parallel::vectorized;
use pursuit_operators::{Complex32, FnOperator, LinearOperator, Scalar};
use rayon::prelude::*;

use super::interface::{Coupling, Regulariser};
use crate::Error;
use crate::mri::hermitian::Hermitian;
use crate::numeric::Operator;
use crate::numeric::factors;

/// The pixels in a block: 64, 8 × 8 or 4 × 4 × 4.
const BLOCK: usize = 64;
const TILINGS: usize = 2;
/// The place of a pixel that a block at an edge lacks.
const ABSENT: u32 = u32::MAX;

/// One frame of a block, as real parts and then imaginary ones.
type Tile = [[f32; BLOCK]; 2];

struct Tiling {
    /// Each block's pixels.
    blocks: Vec<[u32; BLOCK]>,
    /// Each pixel's place among all of those.
    places: Vec<u32>,
}

pub(crate) struct LowRank {
    identity: Box<dyn LinearOperator<Scalar = Complex32> + Send>,
    frames: usize,
    tilings: Vec<Tiling>,
    /// For each block, by columns: V after `squared_sizes`, and the weight after `spread_weights`.
    matrices: RwLock<Vec<Complex32>>,
}

impl Tiling {
    /// The tiling of so many `images` on `grid` whose blocks start `shift` halves of their side early.
    fn new(grid: &[usize], images: usize, shift: usize) -> Result<Self, Error> {
        let (side, points) = (1 << (BLOCK.ilog2() as usize / grid.len()), grid.iter().product::<usize>());
        let early = shift * side / TILINGS;
        let count: usize = grid.iter().map(|len| (len + early).div_ceil(side)).product();
        let mut tiling =
            Self { blocks: vec![[ABSENT; BLOCK]; images * count], places: zeroed(images * points, "the blocks")? };
        for (pixel, place) in tiling.places.iter_mut().enumerate() {
            let (mut rest, mut block, mut slot, mut strides) = (pixel % points, pixel / points * count, 0, [1, 1]);
            for &len in grid.iter().rev() {
                let index = rest % len + early;
                (block, slot) = (block + index / side * strides[0], slot + index % side * strides[1]);
                (rest, strides) = (rest / len, [strides[0] * (len + early).div_ceil(side), strides[1] * side]);
            }
            (tiling.blocks[block][slot], *place) = (pixel as u32, (block * BLOCK + slot) as u32);
        }
        Ok(tiling)
    }
}

impl LowRank {
    /// For so many `frames`, each of `sets` images on `grid`.
    pub fn new(grid: &[usize], sets: usize, frames: usize) -> Result<Self, Error> {
        let tilings = (0..TILINGS).map(|shift| Tiling::new(grid, sets, shift)).collect::<Result<Vec<_>, _>>()?;
        let (blocks, len) =
            (tilings.iter().map(|tiling| tiling.blocks.len()).sum::<usize>(), frames * tilings[0].places.len());
        let copy = |from: &[Complex32], to: &mut [Complex32]| to.copy_from_slice(from);
        let matrices = RwLock::new(zeroed(blocks * frames * frames, "the weights of the blocks")?);
        Ok(Self { identity: Box::new(FnOperator::new(len, len, copy, copy)), frames, tilings, matrices })
    }

    fn blocks(&self) -> impl Iterator<Item = &[u32; BLOCK]> {
        self.tilings.iter().flat_map(|tiling| &tiling.blocks)
    }

    /// Copies a block of x. Returns false if it is all zero, as it is where no coil sees.
    #[inline(always)]
    fn gather(pixels: &[u32; BLOCK], x: &[Complex32], tiles: &mut [Tile]) -> bool {
        for (frame, [re, im]) in x.chunks(x.len() / tiles.len()).zip(&mut *tiles) {
            for (slot, &pixel) in pixels.iter().enumerate() {
                Complex32 { re: re[slot], im: im[slot] } = frame.get(pixel as usize).copied().unwrap_or_default();
            }
        }
        tiles.iter().any(|tile| *tile != [[0.0; BLOCK]; 2])
    }
}

/// Σ a · conj(b).
#[inline(always)]
fn inner([a_re, a_im]: &Tile, [b_re, b_im]: &Tile) -> Complex32 {
    let (mut re, mut im) = ([0.0_f32; 16], [0.0_f32; 16]);
    for run in (0..BLOCK).step_by(16) {
        for lane in 0..16 {
            let k = run + lane;
            re[lane] += a_re[k] * b_re[k] + a_im[k] * b_im[k];
            im[lane] += a_im[k] * b_re[k] - a_re[k] * b_im[k];
        }
    }
    Complex32::new(re.iter().sum(), im.iter().sum())
}

impl Regulariser<Complex32> for LowRank {
    fn transform(&self) -> Operator<'_, Complex32> {
        &*self.identity
    }

    fn groups(&self) -> usize {
        self.tilings.iter().map(|tiling| tiling.blocks.len()).sum::<usize>() * self.frames
    }

    /// Anatomy and its motion lie above this and noise below, so they are shrunk less.
    fn knee(&self) -> f64 {
        0.03
    }

    /// Noise alone has sizes up to 1 + √(frames / n), the edge of Marchenko and Pastur's law.
    fn coupling(&self) -> Option<Coupling> {
        let threshold = 1.0 + (self.frames as f64 / BLOCK as f64).sqrt();
        Some(Coupling { threshold, multiplicity: (BLOCK / TILINGS) as f64 })
    }

    fn add_frame_weights(&self, _weights: &[f32], sum: &mut Hermitian) {
        let (matrices, frames) = (self.matrices.read().unwrap_or_else(PoisonError::into_inner), self.frames);
        let share = (TILINGS * frames * frames) as f64 / matrices.len() as f64;
        for matrix in matrices.chunks(frames * frames) {
            sum.entries.iter_mut().zip(matrix).for_each(|(sum, entry)| *sum += entry.widen().conj() * share);
        }
    }

    fn scratch_len(&self) -> usize {
        self.tilings.iter().map(|tiling| tiling.blocks.len()).max().unwrap_or(0) * BLOCK * self.frames
    }

    fn squared_sizes(&self, x: &[Complex32], squares: &mut [f32], _scratch: &mut [Complex32]) {
        let (mut matrices, frames) = (self.matrices.write().unwrap_or_else(PoisonError::into_inner), self.frames);
        let blocks: Vec<_> = self.blocks().collect();
        let work =
            blocks.into_par_iter().zip(matrices.par_chunks_mut(frames * frames)).zip(squares.par_chunks_mut(frames));
        work.for_each_init(
            || vec![[[0.0; BLOCK]; 2]; frames],
            |tiles, ((pixels, matrix), squares)| {
                if !Self::gather(pixels, x, tiles) {
                    matrix
                        .iter_mut()
                        .enumerate()
                        .for_each(|(k, entry)| *entry = f32::from(k.is_multiple_of(frames + 1)).into());
                    return squares.fill(0.0);
                }
                let count = pixels.iter().filter(|&&pixel| pixel != ABSENT).count() as f32;
                vectorized(
                    #[inline(always)]
                    || {
                        for column in 0..frames {
                            for row in column..frames {
                                matrix[column * frames + row] = inner(&tiles[row], &tiles[column]) / count;
                            }
                        }
                    },
                );
                factors::diagonalise(matrix, squares);
                squares.iter_mut().for_each(|square| *square = square.max(0.0));
            },
        );
    }

    fn spread_weights(&self, weights: &mut [f32], _scratch: &mut [Complex32]) {
        let (mut matrices, frames) = (self.matrices.write().unwrap_or_else(PoisonError::into_inner), self.frames);
        matrices.par_chunks_mut(frames * frames).zip(weights.par_chunks(frames)).for_each_init(
            Vec::new,
            |vectors, (matrix, weights)| {
                vectors.clear();
                vectors.extend_from_slice(matrix);
                matrix.fill(Complex32::ZERO);
                vectorized(
                    #[inline(always)]
                    || {
                        for (vector, weight) in vectors.chunks(frames).zip(weights) {
                            for (column, entry) in matrix.chunks_mut(frames).zip(vector) {
                                let factor = entry.conj() * (weight / TILINGS as f32);
                                column.iter_mut().zip(vector).for_each(|(out, entry)| *out += entry * factor);
                            }
                        }
                    },
                );
            },
        );
    }

    fn weighted_normal(&self, x: &[Complex32], _weights: &[f32], out: &mut [Complex32], scratch: &mut [Complex32]) {
        let (matrices, frames) = (self.matrices.read().unwrap_or_else(PoisonError::into_inner), self.frames);
        let mut rest = &matrices[..];
        for (index, tiling) in self.tilings.iter().enumerate() {
            let own;
            (own, rest) = rest.split_at(tiling.blocks.len() * frames * frames);
            let products: &mut [Tile] = bytemuck::cast_slice_mut(&mut scratch[..tiling.blocks.len() * BLOCK * frames]);
            let work =
                tiling.blocks.par_iter().zip(own.par_chunks(frames * frames)).zip(products.par_chunks_mut(frames));
            work.for_each_init(
                || vec![[[0.0; BLOCK]; 2]; frames],
                |tiles, ((pixels, matrix), products)| {
                    vectorized(
                        #[inline(always)]
                        || {
                            let used = if Self::gather(pixels, x, tiles) { frames } else { 0 };
                            // A row of the weight is the conjugate of its column.
                            for (product, column) in products.iter_mut().zip(matrix.chunks(frames)) {
                                let [mut sum_re, mut sum_im] = [[0.0; BLOCK]; 2];
                                for ([re, im], weight) in tiles[..used].iter().zip(column) {
                                    for k in 0..BLOCK {
                                        sum_re[k] += weight.re * re[k] + weight.im * im[k];
                                        sum_im[k] += weight.re * im[k] - weight.im * re[k];
                                    }
                                }
                                *product = [sum_re, sum_im];
                            }
                        },
                    );
                },
            );
            out.par_chunks_mut(tiling.places.len()).enumerate().for_each(|(frame, out)| {
                for (out, &place) in out.iter_mut().zip(&tiling.places) {
                    let ([re, im], slot) = (&products[place as usize / BLOCK * frames + frame], place as usize % BLOCK);
                    *out = Complex32::new(re[slot], im[slot]) + if index == 0 { Complex32::ZERO } else { *out };
                }
            });
        }
    }
}
