//! The penalties on an image, and their IRLS weights.

use pursuit_operators::memory::zeroed;
use pursuit_operators::parallel::{self, GRAIN, vectorized};
use pursuit_operators::{Complex32, Gradient, LinearOperator, Scalar, UndecimatedWavelet, Wavelet};
use rayon::prelude::*;

use crate::Error;
use crate::vector::update;

/// The penalty on the image.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Penalty {
    /// Undecimated wavelet details, grouped with their neighbours and penalised less than linearly
    /// where they are large. It keeps edges best, and is not convex.
    #[default]
    Local,
    /// The ℓ1 norm of undecimated wavelet details.
    Wavelet,
    /// Isotropic total variation.
    TotalVariation,
}

enum Transform {
    Wavelet(UndecimatedWavelet<Complex32>),
    Gradient(Gradient<Complex32>),
}

/// The shape of the penalty φ(t) on the size t of a group: 2κ(√(1 + t/κ) − 1), which is t for an
/// infinite knee κ, and continues as a parabola below ε.
#[derive(Clone, Copy)]
pub(super) struct Profile {
    pub epsilon: f64,
    pub knee: f64,
    pub lambda: f64,
}

/// Sums over the groups at one image.
#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    /// λ Σ φ.
    pub penalty: f64,
    pub smoothed_penalty: f64,
    pub mean_weight: f64,
    pub active: usize,
}

/// D*WD for each image of x.
pub(super) struct Regulariser {
    transform: Transform,
    grid: Vec<usize>,
    points: usize,
    is_local: bool,
    /// For each image, one for each group. Between `measure` and `reweight`, the groups' squared sizes.
    weights: Vec<f32>,
    groups_per_image: usize,
}

impl Regulariser {
    pub fn new(penalty: Penalty, grid: &[usize], images: usize) -> Result<Self, Error> {
        let points = grid.iter().product();
        let (transform, groups_per_image) = if penalty == Penalty::TotalVariation {
            (Transform::Gradient(Gradient::new(grid)?), points)
        } else {
            let wavelet = UndecimatedWavelet::new(grid, Wavelet::Daubechies(2), 2)?.details(0.5)?;
            let rows = wavelet.rows();
            (Transform::Wavelet(wavelet), rows)
        };
        let weights = zeroed(images * groups_per_image, "the weights")?;
        Ok(Self {
            transform,
            grid: grid.to_vec(),
            points,
            is_local: penalty == Penalty::Local,
            weights,
            groups_per_image,
        })
    }

    pub fn is_local(&self) -> bool {
        self.is_local
    }

    /// The groups of one pixel.
    pub fn groups_per_point(&self) -> usize {
        self.groups_per_image / self.points
    }

    pub fn scratch_len(&self) -> usize {
        match &self.transform {
            Transform::Wavelet(wavelet) => wavelet.fused_scratch_len(),
            Transform::Gradient(gradient) => gradient.rows(),
        }
    }

    pub fn set_weights(&mut self, weight: f32) {
        self.weights.par_chunks_mut(8 * GRAIN).for_each(|weights| weights.fill(weight));
    }

    /// out = D*WDx, for as many images as x has.
    pub fn apply(&self, x: &[Complex32], out: &mut [Complex32], scratch: &mut [Complex32]) {
        let images = x.chunks(self.points).zip(out.chunks_mut(self.points));
        for ((x, out), weights) in images.zip(self.weights.chunks(self.groups_per_image)) {
            match &self.transform {
                Transform::Wavelet(wavelet) => wavelet.weighted_normal(x, weights, out, scratch),
                Transform::Gradient(gradient) => {
                    let differences = &mut scratch[..gradient.rows()];
                    gradient.apply(x, differences, &mut []);
                    differences.chunks_mut(self.points).for_each(|band| update(band, weights, Scalar::times));
                    gradient.adjoint(differences, out, &mut []);
                }
            }
        }
    }

    /// Finds the groups' squared sizes at x. The weights are void until `reweight`.
    pub fn measure(&mut self, x: &[Complex32], scratch: &mut [Complex32]) {
        for (x, squares) in x.chunks(self.points).zip(self.weights.chunks_mut(self.groups_per_image)) {
            match &self.transform {
                Transform::Wavelet(wavelet) => wavelet.squared_magnitudes(x, squares, scratch),
                Transform::Gradient(gradient) => {
                    let differences = &mut scratch[..gradient.rows()];
                    gradient.apply(x, differences, &mut []);
                    squares.fill(0.0);
                    differences
                        .chunks(self.points)
                        .for_each(|band| update(squares, band, |sum, value| sum + value.norm_sqr()));
                }
            }
        }
        self.average_neighbours(false, scratch);
    }

    /// The sum of the sizes that `measure` found.
    pub fn total_size(&self) -> f64 {
        parallel::sum(&self.weights[..], GRAIN, |squares| {
            [parallel::sum_pairs(squares, squares, |square, _| square.sqrt().into())]
        })[0]
    }

    /// Turns the squared sizes into the weights of the quadratic that majorises the penalty there.
    pub fn reweight(&mut self, profile: Profile, scratch: &mut [Complex32]) -> Tally {
        let (epsilon, bend, lambda) = (profile.epsilon as f32, (1.0 / profile.knee) as f32, profile.lambda as f32);
        let [penalty, smoothed, weight, active] = parallel::sum(
            &mut self.weights[..],
            GRAIN,
            #[inline(always)]
            |groups| {
                let mut sums = [[0.0f32; 16]; 4];
                let mut visit = |group: &mut f32, lane: usize| {
                    let size = group.sqrt();
                    let clamped = size.max(epsilon);
                    let root = (1.0 + bend * clamped).sqrt();
                    let (slope, weight) = (2.0 / (1.0 + root), 1.0 / (clamped * root));
                    sums[0][lane] += slope * size;
                    sums[1][lane] += slope * clamped - 0.5 * weight * (clamped * clamped - *group);
                    sums[2][lane] += weight;
                    sums[3][lane] += if size > epsilon { 1.0 } else { 0.0 };
                    *group = lambda * weight;
                };
                let (runs, rest) = groups.as_chunks_mut::<16>();
                for run in runs {
                    (0..16).for_each(|lane| visit(&mut run[lane], lane));
                }
                rest.iter_mut().for_each(|group| visit(group, 0));
                sums.map(|lanes| lanes.into_iter().map(f64::from).sum())
            },
        );
        // A coefficient's weight is the mean over the groups that hold it.
        self.average_neighbours(true, scratch);
        Tally {
            penalty: profile.lambda * penalty,
            smoothed_penalty: profile.lambda * smoothed,
            mean_weight: profile.lambda * weight / self.weights.len() as f64,
            active: active as usize,
        }
    }

    /// For the local penalty, replaces each number by the mean over the periodic block of 2 × 2 (× 2)
    /// that begins at it, or `backward`, that ends at it.
    fn average_neighbours(&mut self, backward: bool, scratch: &mut [Complex32]) {
        if !self.is_local {
            return;
        }
        let (points, grid) = (self.points, &self.grid);
        let spare: &mut [f32] = bytemuck::cast_slice_mut(scratch);
        for bands in self.weights.chunks_mut(spare.len() / points * points) {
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
