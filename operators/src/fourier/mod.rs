//! Fourier and cosine transforms on a grid.
//!
//! `lanes` has the SIMD kernels. `grid` drives them over a whole array, and `tiled` over a
//! subsampled one, for one process or for several.

mod cosine;
mod fft;
mod gram;
mod grid;
pub(crate) mod lanes;
pub(crate) mod numbers;
pub(crate) mod plan;
pub(crate) mod sampled;
mod subsampled;
pub(crate) mod tiled;
mod untiled;
pub(crate) mod workers;

#[doc(hidden)]
pub use cosine::ComplexDct;
pub use fft::Fft;
pub(crate) use lanes::Way;
#[doc(hidden)]
pub use numbers::next_smooth;
pub use subsampled::{SubsampledDct, SubsampledFft, SubsampledRealFft};
use tiled::{Buckets, Exchange};

/// The transform that is sampled.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum TransformKind {
    Fourier,
    Centered,
    /// The same two on a real x, with each sample as two reals.
    RealFourier,
    RealCentered,
    Cosine,
}

impl TransformKind {
    pub fn is_centered(self) -> bool {
        matches!(self, Self::Centered | Self::RealCentered)
    }

    pub fn is_real_fourier(self) -> bool {
        matches!(self, Self::RealFourier | Self::RealCentered)
    }

    /// Whether it takes real numbers in.
    pub fn is_real(self) -> bool {
        self == Self::Cosine || self.is_real_fourier()
    }

    /// The real numbers in a sample, given those in an entry of x.
    pub fn sample_stride(self, stride: usize) -> usize {
        if self.is_real_fourier() { 2 } else { stride }
    }
}

/// Which product an [`SampledTransform`] is to make: A, A* or, both ways, A*A.
pub(crate) struct Product<'a> {
    way: Way,
    /// The columns that take part, if not all do.
    selection: Option<&'a Buckets>,
    /// The real numbers in an entry of x.
    stride: usize,
    exchange: Option<&'a dyn Exchange>,
}

/// The products of a subsampled transform, on vectors seen as real numbers.
pub(crate) trait SampledTransform<R>: Send + Sync {
    fn scratch_bytes(&self) -> usize;
    fn run(&self, product: Product, input: &[R], output: &mut [R], scratch: &mut [u8]);
}
