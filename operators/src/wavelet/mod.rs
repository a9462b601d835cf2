//! Orthonormal wavelet transforms.

mod bank;
mod filters;
mod kernels;
mod level;
mod shuffle;

use std::sync::Arc;

use crate::vector::{CACHE_LINE, aligned, copy};
use crate::{Error, LinearOperator, Scalar};
use bank::FilterBank;
pub use filters::Wavelet;
use level::Level;

/// The orthonormal wavelet transform of an array in C order, from samples to coefficients.
///
/// Its adjoint is its inverse. The coefficients keep the array's shape, with the coarsest in the
/// corner at the origin. Where every halving is even, they are PyWavelets'
/// `coeffs_to_array(wavedecn(x, wavelet, "periodization", levels))`. On a line of odd length the
/// last sample joins the coarse part unchanged, and an axis that has shrunk to 1 is left alone.
///
/// ```
/// use pursuit_operators::{LinearOperator, Wavelet, WaveletTransform};
///
/// let w = WaveletTransform::<f64>::new(&[2, 2], Wavelet::Haar, 1)?;
/// assert!((w.matvec(&[1.0; 4])?[0] - 2.0).abs() < 1e-15);
/// # Ok::<(), pursuit_operators::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct WaveletTransform<T: Scalar> {
    len: usize,
    low_pass: &'static [f64],
    bank: FilterBank<T>,
    /// The shape of the corner that each level transforms, starting with the whole array.
    corners: Arc<[Vec<usize>]>,
}

impl<T: Scalar> WaveletTransform<T> {
    /// A transform of `levels` levels, or fewer if every axis shrinks to 1 sooner. No levels is the identity.
    pub fn new(shape: &[usize], wavelet: Wavelet, levels: usize) -> Result<Self, Error> {
        let len = shape.iter().try_fold(1usize, |len, &size| len.checked_mul(size));
        let len = len
            .filter(|&len| len <= isize::MAX as usize / size_of::<T>())
            .ok_or_else(|| Error::Invalid(format!("an array of shape {shape:?} is too large to address")))?;
        let low_pass = wavelet.low_pass()?;
        let whole: Vec<usize> = shape.iter().copied().filter(|&size| size > 1).collect();
        let halved = |corner: &Vec<usize>| Some(corner.iter().map(|size| size.div_ceil(2)).collect());
        let corners = std::iter::successors(Some(whole), halved)
            .take_while(|corner| len > 0 && corner.iter().any(|&size| size > 1))
            .take(levels);
        Ok(Self { len, low_pass, bank: FilterBank::new(low_pass), corners: corners.collect() })
    }

    fn level(&self, index: usize) -> Level<'_, T> {
        let has_next = index + 1 < self.corners.len();
        Level { bank: &self.bank, whole: &self.corners[0], corner: &self.corners[index], has_next }
    }

    /// The points in the corner of a level, or 0 past the last.
    fn corner_len(&self, index: usize) -> usize {
        self.corners.get(index).map_or(0, |corner| corner.iter().product())
    }

    /// Divides `scratch` into the packed corner of level `index`, that of the next, and the workers' buffers.
    fn divide<'a>(&self, index: usize, scratch: &'a mut [T]) -> [&'a mut [T]; 3] {
        let (odd, rest) = aligned(scratch).split_at_mut(self.corner_len(1));
        let (even, rest) = rest.split_at_mut(self.corner_len(2));
        if index % 2 == 1 { [odd, even, aligned(rest)] } else { [even, odd, aligned(rest)] }
    }
}

impl<T: Scalar> LinearOperator for WaveletTransform<T> {
    type Scalar = T;

    fn rows(&self) -> usize {
        self.len
    }
    fn cols(&self) -> usize {
        self.len
    }
    fn apply(&self, x: &[T], y: &mut [T], scratch: &mut [T]) {
        if self.corners.is_empty() {
            return copy(x, y);
        }
        for index in 0..self.corners.len() {
            let [packed, coarse, buffers] = self.divide(index, scratch);
            self.level(index).analyse(
                if index == 0 { x } else { &packed[..self.corner_len(index)] },
                y,
                coarse,
                buffers,
            );
        }
    }
    fn adjoint(&self, y: &[T], x: &mut [T], scratch: &mut [T]) {
        if self.corners.is_empty() {
            return copy(y, x);
        }
        for index in (0..self.corners.len()).rev() {
            let [packed, coarse, buffers] = self.divide(index, scratch);
            self.level(index).synthesise(y, coarse, if index == 0 { x } else { packed }, buffers);
        }
    }
    fn scratch_len(&self) -> usize {
        let buffers = (0..self.corners.len()).map(|index| self.level(index).buffers_len()).max();
        buffers.map_or(0, |buffers| self.corner_len(1) + self.corner_len(2) + buffers + 2 * CACHE_LINE / size_of::<T>())
    }
    fn normal(&self, x: &[T], out: &mut [T], _scratch: &mut [T]) {
        copy(x, out);
    }
    fn normal_scratch_len(&self) -> usize {
        0
    }
    fn has_orthonormal_rows(&self) -> bool {
        true
    }
    fn has_orthonormal_columns(&self) -> bool {
        true
    }
    fn squared_row_norms(&self, norms: &mut [f64]) -> bool {
        norms.fill(1.0);
        true
    }
    fn single_precision(&self) -> Option<Box<dyn LinearOperator<Scalar = T::Single> + Send + '_>> {
        let (len, low_pass, corners) = (self.len, self.low_pass, &self.corners);
        let single = || WaveletTransform { len, low_pass, bank: FilterBank::new(low_pass), corners: corners.clone() };
        (T::PRECISION < f32::PRECISION).then(|| Box::new(single()) as _)
    }
}
