//! Orthonormal wavelet transforms.

mod filters;
mod pass;

use crate::vector::copy;
use crate::{Error, LinearOperator, Scalar};
pub use filters::Wavelet;
use pass::FilterPass;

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
    low: Vec<T::Real>,
    high: Vec<T::Real>,
    /// The shape of the corner that each level transforms, starting with the whole array.
    corners: Vec<Vec<usize>>,
}

impl<T: Scalar> WaveletTransform<T> {
    /// A transform of `levels` levels, or fewer if every axis shrinks to 1 sooner. No levels is the identity.
    pub fn new(shape: &[usize], wavelet: Wavelet, levels: usize) -> Result<Self, Error> {
        let len = shape.iter().try_fold(1usize, |len, &size| len.checked_mul(size));
        let len = len
            .filter(|&len| len <= isize::MAX as usize / size_of::<T>())
            .ok_or_else(|| Error::Invalid(format!("an array of shape {shape:?} is too large to address")))?;
        let low: Vec<T::Real> = wavelet.low_pass()?.iter().map(|&tap| Scalar::of(tap)).collect();
        let high = low.iter().rev().enumerate().map(|(i, &tap)| if i % 2 == 0 { tap } else { -tap }).collect();
        let whole: Vec<usize> = shape.iter().copied().filter(|&size| size > 1).collect();
        let halved = |corner: &Vec<usize>| Some(corner.iter().map(|size| size.div_ceil(2)).collect());
        let corners = std::iter::successors(Some(whole), halved)
            .take_while(|corner| len > 0 && corner.iter().any(|&size| size > 1))
            .take(levels);
        Ok(Self { len, low, high, corners: corners.collect() })
    }

    /// Transforms each axis of a packed corner, going back and forth between two buffers so as to
    /// end in `to`. The input is `from`, or else the buffer that the first pass does not write.
    fn level(&self, corner: &[usize], inverse: bool, mut from: Option<&[T]>, to: &mut [T], spare: &mut [T]) {
        let spare = &mut spare[..to.len()];
        let (mut next, mut last) = if starts_in_spare(corner) { (to, spare) } else { (spare, to) };
        for (axis, &len) in corner.iter().enumerate().filter(|(_, len)| **len > 1) {
            let inner = corner[axis + 1..].iter().product();
            FilterPass { low: &self.low, high: &self.high, len, inner, inverse }.run(from.take().unwrap_or(last), next);
            (next, last) = (last, next);
        }
    }

    /// Transforms a corner of `array` in place.
    fn inner_level(&self, corner: &[usize], inverse: bool, array: &mut [T], scratch: &mut [T]) {
        let (len, width) = (corner.iter().product(), corner[corner.len() - 1]);
        let (packed, spare) = scratch[..2 * len].split_at_mut(len);
        let start_of = |mut row: usize| {
            let (mut start, mut stride) = (0, 1);
            for axis in (1..corner.len()).rev() {
                stride *= self.corners[0][axis];
                start += row % corner[axis - 1] * stride;
                row /= corner[axis - 1];
            }
            start
        };
        let input = if starts_in_spare(corner) { &mut *spare } else { &mut *packed };
        input.chunks_mut(width).enumerate().for_each(|(row, to)| copy(&array[start_of(row)..][..width], to));
        self.level(corner, inverse, None, packed, spare);
        packed.chunks(width).enumerate().for_each(|(row, from)| copy(from, &mut array[start_of(row)..][..width]));
    }
}

/// Whether a level has an odd number of passes, so that its input is not where its output goes.
fn starts_in_spare(corner: &[usize]) -> bool {
    corner.iter().filter(|&&len| len > 1).count() % 2 == 1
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
        let Some((whole, corners)) = self.corners.split_first() else { return copy(x, y) };
        self.level(whole, false, Some(x), y, scratch);
        corners.iter().for_each(|corner| self.inner_level(corner, false, y, scratch));
    }
    fn adjoint(&self, y: &[T], x: &mut [T], scratch: &mut [T]) {
        let Some((whole, corners)) = self.corners.split_first() else { return copy(y, x) };
        let scratch = &mut scratch[..self.scratch_len()];
        // The inner levels work in whichever buffer the outermost one reads first.
        let (coefficients, free) =
            if starts_in_spare(whole) { scratch.split_at_mut(self.len) } else { (&mut *x, &mut *scratch) };
        copy(y, coefficients);
        corners.iter().rev().for_each(|corner| self.inner_level(corner, true, coefficients, free));
        self.level(whole, true, None, x, scratch);
    }
    fn scratch_len(&self) -> usize {
        let inner = self.corners.get(1).map_or(0, |corner| 2 * corner.iter().product::<usize>());
        self.corners
            .first()
            .map_or(0, |whole| if starts_in_spare(whole) { self.len + inner } else { self.len.max(inner) })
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
}
