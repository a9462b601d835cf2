//! The ℓ1 norm of undecimated wavelet details, which never stores Dx.

use pursuit_operators::{Complex32, UndecimatedWavelet, Wavelet};

use super::interface::Regulariser;
use crate::Error;
use crate::numeric::Operator;

pub(crate) struct WaveletDetails(UndecimatedWavelet<Complex32>);

impl WaveletDetails {
    /// Two levels of db2, the coarser weighted by half.
    pub fn new(grid: &[usize]) -> Result<Self, Error> {
        Ok(Self(UndecimatedWavelet::new(grid, Wavelet::Daubechies(2), 2)?.details(0.5)?))
    }
}

impl Regulariser<Complex32> for WaveletDetails {
    fn transform(&self) -> Operator<'_, Complex32> {
        &self.0
    }

    fn scratch_len(&self) -> usize {
        self.0.fused_scratch_len()
    }

    fn squared_sizes(&self, x: &[Complex32], squares: &mut [f32], scratch: &mut [Complex32]) {
        self.0.squared_magnitudes(x, squares, scratch);
    }

    fn weighted_normal(&self, x: &[Complex32], weights: &[f32], out: &mut [Complex32], scratch: &mut [Complex32]) {
        self.0.weighted_normal(x, weights, out, scratch);
    }
}
