//! The IRLS weights of a regulariser, for one or more images in single precision.

use pursuit_operators::Complex32;
use pursuit_operators::memory::zeroed;
use pursuit_operators::parallel::{self, GRAIN};
use rayon::prelude::*;

use super::interface::Regulariser;
use crate::Error;
use crate::mri::hermitian::Hermitian;
use crate::mri::lanes::share_scratch;

/// The shape of the penalty φ(t) on the size t of a group: 2κ(√(1 + t/κ) − 1), which is t for an
/// infinite knee κ, and continues as a parabola below ε.
#[derive(Clone, Copy)]
pub(crate) struct Profile {
    pub epsilon: f64,
    pub knee: f64,
    pub lambda: f64,
}

/// Sums over the groups at one image.
#[derive(Clone, Copy, Default)]
pub(crate) struct PenaltySums {
    /// λ Σ φ.
    pub penalty: f64,
    pub smoothed_penalty: f64,
    pub mean_weight: f64,
    pub active: usize,
}

/// W, for each image of x.
pub(crate) struct Weights<'a> {
    pub regulariser: &'a dyn Regulariser<Complex32>,
    /// For each image, one for each group. Between `measure` and `reweight`, the groups' squared sizes.
    weights: Vec<f32>,
}

impl<'a> Weights<'a> {
    /// For an x of this many `unknowns`.
    pub fn new(regulariser: &'a dyn Regulariser<Complex32>, unknowns: usize) -> Result<Self, Error> {
        let images = unknowns / regulariser.transform().cols();
        Ok(Self { regulariser, weights: zeroed(images * regulariser.groups(), "the weights")? })
    }

    pub fn fill(&mut self, weight: f32) {
        self.weights.par_chunks_mut(8 * GRAIN).for_each(|weights| weights.fill(weight));
    }

    /// out = D*WDx, for as many images as x has.
    pub fn apply(&self, x: &[Complex32], out: &mut [Complex32], scratch: &mut [Complex32]) {
        let points = self.regulariser.transform().cols();
        let images = x.chunks(points).zip(out.chunks_mut(points));
        let images = images.zip(self.weights.chunks(self.regulariser.groups()));
        share_scratch(images, scratch, self.regulariser.scratch_len(), |((x, out), weights), scratch| {
            self.regulariser.weighted_normal(x, weights, out, scratch);
        });
    }

    /// Finds the groups' squared sizes at x. The weights are void until `reweight`.
    pub fn measure(&mut self, x: &[Complex32], scratch: &mut [Complex32]) {
        let images = x.chunks(self.regulariser.transform().cols());
        let images = images.zip(self.weights.chunks_mut(self.regulariser.groups()));
        share_scratch(images, scratch, self.regulariser.scratch_len(), |(x, squares), scratch| {
            self.regulariser.squared_sizes(x, squares, scratch);
        });
    }

    pub fn add_frame_weights(&self, sum: &mut Hermitian) {
        self.regulariser.add_frame_weights(&self.weights, sum);
    }

    /// The sum of the sizes that `measure` found.
    pub fn total_size(&self) -> f64 {
        parallel::sum(&self.weights[..], GRAIN, |squares| {
            [parallel::sum_pairs(squares, squares, |square, _| square.sqrt().into())]
        })[0]
    }

    /// Turns the squared sizes into the weights of the quadratic that majorises the penalty there:
    /// w = λφ′(t) / t = λ / (t √(1 + t/κ)), at t = max(size, ε).
    pub fn reweight(&mut self, profile: Profile, scratch: &mut [Complex32]) -> PenaltySums {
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
        self.regulariser.spread_weights(&mut self.weights, scratch);
        let each = profile.lambda * self.regulariser.coupling().map_or(1.0, |coupling| coupling.multiplicity);
        PenaltySums {
            penalty: each * penalty,
            smoothed_penalty: each * smoothed,
            mean_weight: profile.lambda * weight / self.weights.len() as f64,
            active: active as usize,
        }
    }
}
