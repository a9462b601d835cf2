//! The two-channel filter bank along one axis, in polyphase form.
//!
//! A line of n samples becomes ⌈n/2⌉ coarse coefficients, then ⌊n/2⌋ details. The filters wrap
//! around the even part of the line.

use bytemuck::{cast_slice, cast_slice_mut};

use super::kernels::Kernels;
use crate::Scalar;

/// The furthest ahead, in bytes, that a line's output is asked for.
const FURTHEST_AHEAD: usize = 8192;

#[derive(Debug, Clone)]
pub struct FilterBank<T: Scalar> {
    /// The weights of each sample in a coarse coefficient and in a detail.
    analysis: Vec<[T::Real; 2]>,
    /// The weights in two neighbouring samples of coarse coefficients and details, which alternate.
    synthesis: Vec<[T::Real; 2]>,
    kernels: Kernels<T::Real>,
}

impl<T: Scalar> FilterBank<T> {
    pub fn new(low: &[f64]) -> Self {
        let high = |tap: usize| low[low.len() - 1 - tap] * if tap.is_multiple_of(2) { 1.0 } else { -1.0 };
        let analysis: Vec<[T::Real; 2]> = (0..low.len()).map(|tap| [low[tap], high(tap)].map(Scalar::of)).collect();
        let synthesis = analysis.rchunks(2).flat_map(|taps| [0, 1].map(|band| [taps[0][band], taps[1][band]]));
        Self { synthesis: synthesis.collect(), analysis, kernels: Kernels::new(low.len(), T::IS_COMPLEX) }
    }

    /// The samples that the filters reach past either end of a run.
    pub fn sample_reach(&self) -> usize {
        self.analysis.len() / 2 - 1
    }

    /// The coefficients that they reach past either end of a band.
    pub fn band_reach(&self) -> usize {
        self.sample_reach().div_ceil(2)
    }

    /// The sample under `tap` of the filters of coefficient `k`, on a line of `len`.
    pub fn sample(&self, k: usize, tap: usize, len: usize) -> usize {
        before(2 * k + tap, self.sample_reach(), len & !1)
    }

    /// Coarse coefficient `k` and its detail, on an axis of `len` whose samples are the vectors `sample(index)`.
    pub fn analyse<'a>(&self, k: usize, len: usize, sample: impl Fn(usize) -> &'a [T], out: [&mut [T]; 2]) {
        let mut indices = cycle(self.sample(k, 0, len), len & !1);
        (self.kernels.across)(&self.analysis, &mut |_| cast_slice(sample(indices())), out.map(cast_slice_mut));
    }

    /// The samples under the first two taps of coefficient `k`, from the vectors `coefficient(index)`.
    pub fn synthesise<'a>(&self, k: usize, len: usize, coefficient: impl Fn(usize) -> &'a [T], out: [&mut [T]; 2]) {
        let (half, details) = (len / 2, len.div_ceil(2));
        let mut indices = cycle(2 * before(k, self.sample_reach(), half), 2 * half);
        let input = &mut |tap: usize| cast_slice(coefficient(indices() / 2 + tap % 2 * details));
        (self.kernels.across)(&self.synthesis, input, out.map(cast_slice_mut));
    }

    /// The two bands of a contiguous run, whose `samples` include the reach. The next run's are `pitch` further on.
    pub fn analyse_run(&self, samples: &[T], out: [&mut [T]; 2], pitch: usize) {
        (self.kernels.analyse)(&self.analysis, cast_slice(samples), out.map(cast_slice_mut), Self::ahead(pitch));
    }

    /// The samples of a contiguous run, whose `bands` include the reach. The next run's are `pitch` further on.
    pub fn synthesise_run(&self, bands: [&[T]; 2], out: &mut [T], pitch: usize) {
        (self.kernels.synthesise)(&self.synthesis, bands.map(cast_slice), cast_slice_mut(out), Self::ahead(pitch));
    }

    fn ahead(pitch: usize) -> usize {
        (pitch * size_of::<T>()).min(FURTHEST_AHEAD) / size_of::<T::Real>()
    }
}

/// `index` − `distance` modulo `period`, for an index below the period.
pub fn before(mut index: usize, distance: usize, period: usize) -> usize {
    while index < distance {
        index += period;
    }
    index - distance
}

/// Counts from `next`, modulo `period`.
fn cycle(mut next: usize, period: usize) -> impl FnMut() -> usize {
    move || {
        let following = if next + 1 == period { 0 } else { next + 1 };
        std::mem::replace(&mut next, following)
    }
}
