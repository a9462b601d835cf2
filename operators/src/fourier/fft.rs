//! The whole Fourier transform of an array.

use std::fmt;

use num_complex::Complex;

use super::grid::{self, Grid};
use super::lanes::Way;
use super::numbers::{by_precision, describe, grid_len};
use crate::{Error, LinearOperator, Real};

/// The unitary DFT of an array in C order: on each axis X\[k\] = n^(−1/2) Σ x\[j\] exp(−2πi kj/n).
///
/// The centred form has k − c and j − c in place of k and j, with c = ⌊n/2⌋. Several threads may
/// use one `Fft` at once, each with its own scratch.
///
/// ```
/// use pursuit_operators::{Complex32, Fft, LinearOperator};
///
/// let fft = Fft::<f32>::centered(&[4, 4])?;
/// let mut image = [Complex32::ONE; 16];
/// fft.forward(&mut image, &mut vec![Complex32::ZERO; fft.scratch_len()]);
/// assert_eq!(image[2 * 4 + 2].re, 4.0);
/// # Ok::<(), pursuit_operators::Error>(())
/// ```
pub struct Fft<R> {
    shape: Vec<usize>,
    grid: Box<dyn Grid<R>>,
}

impl<R: Real> Fft<R> {
    /// The transform over all axes: NumPy's `fftn(norm="ortho")`.
    pub fn new(shape: &[usize]) -> Result<Self, Error> {
        Self::along(shape, &Vec::from_iter(0..shape.len()))
    }

    /// The centred transform over all axes.
    pub fn centered(shape: &[usize]) -> Result<Self, Error> {
        Self::centered_along(shape, &Vec::from_iter(0..shape.len()))
    }

    /// The transform over `axes` alone.
    pub fn along(shape: &[usize], axes: &[usize]) -> Result<Self, Error> {
        Self::plan(shape, axes, false)
    }

    /// The centred transform over `axes` alone.
    pub fn centered_along(shape: &[usize], axes: &[usize]) -> Result<Self, Error> {
        Self::plan(shape, axes, true)
    }

    fn plan(shape: &[usize], axes: &[usize], centered: bool) -> Result<Self, Error> {
        grid_len(shape)?;
        for (position, axis) in axes.iter().enumerate() {
            if *axis >= shape.len() {
                return Err(Error::Invalid(format!("the shape {} has no axis {axis}", describe(shape))));
            }
            if axes[..position].contains(axis) {
                return Err(Error::Invalid(format!("axis {axis} is named twice")));
            }
        }
        let grid: Result<_, Error> = by_precision::<R, _, _, _>(
            || grid::plan_f32(shape, axes, centered),
            || grid::plan_f64(shape, axes, centered),
        );
        Ok(Self { shape: shape.to_vec(), grid: grid? })
    }

    /// The shape of the array.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// Transforms `data` in place. `scratch` has at least [`scratch_len`](LinearOperator::scratch_len) elements.
    ///
    /// # Panics
    ///
    /// Here and in `inverse` and `filter`, if a slice has the wrong length.
    pub fn forward(&self, data: &mut [Complex<R>], scratch: &mut [Complex<R>]) {
        self.run(Way::Forward, data, &[], scratch);
    }

    /// Undoes [`forward`](Self::forward).
    pub fn inverse(&self, data: &mut [Complex<R>], scratch: &mut [Complex<R>]) {
        self.run(Way::Inverse, data, &[], scratch);
    }

    /// Transforms `data`, multiplies it entry by entry by `weights` and transforms it back, in
    /// fewer passes than the three steps would take.
    pub fn filter(&self, data: &mut [Complex<R>], weights: &[R], scratch: &mut [Complex<R>]) {
        assert_eq!(weights.len(), self.cols(), "the weights must have the shape of the FFT");
        self.run(Way::Both, data, weights, scratch);
    }

    fn run(&self, way: Way, data: &mut [Complex<R>], weights: &[R], scratch: &mut [Complex<R>]) {
        assert_eq!(data.len(), self.cols(), "the data must have the shape of the FFT");
        self.grid.run(way, data, weights, bytemuck::cast_slice_mut(scratch));
    }
}

impl<R: Real> LinearOperator for Fft<R> {
    type Scalar = Complex<R>;

    fn rows(&self) -> usize {
        self.cols()
    }

    fn cols(&self) -> usize {
        self.shape.iter().product()
    }

    fn apply(&self, x: &[Complex<R>], y: &mut [Complex<R>], scratch: &mut [Complex<R>]) {
        y.copy_from_slice(x);
        self.forward(y, scratch);
    }

    fn adjoint(&self, y: &[Complex<R>], x: &mut [Complex<R>], scratch: &mut [Complex<R>]) {
        x.copy_from_slice(y);
        self.inverse(x, scratch);
    }

    fn scratch_len(&self) -> usize {
        self.grid.scratch_bytes().div_ceil(size_of::<Complex<R>>())
    }

    fn normal(&self, x: &[Complex<R>], out: &mut [Complex<R>], _scratch: &mut [Complex<R>]) {
        out.copy_from_slice(x);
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

impl<R> fmt::Debug for Fft<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Fft").field("shape", &self.shape).finish_non_exhaustive()
    }
}
