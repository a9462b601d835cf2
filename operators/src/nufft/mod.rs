//! The Fourier transform at points off the grid.

mod gridding;
mod kernel;
mod padded;
mod toeplitz;

use std::fmt;
use std::sync::Arc;

use crate::fourier::numbers::grid_len;
use crate::parallel::{GRAIN, for_each};
use crate::vector::first_not_finite;
use crate::{Complex, Error, LinearOperator, Real, memory};
use gridding::Gridding;
use kernel::Kernel;
use padded::{Factors, PaddedFft};
pub use toeplitz::Toeplitz;

/// Steps of the fixed-point iteration for the density weights.
const DENSITY_STEPS: usize = 8;

/// yⱼ = wⱼ N^(−1/2) Σₙ x\[n\] exp(−2πi Σₐ kⱼₐ (nₐ − cₐ) / Nₐ), with cₐ = ⌊Nₐ/2⌋: the centred
/// Fourier transform of an array in C order, at any points k. The weights w start as 1.
///
/// It interpolates with a Kaiser–Bessel window on a twice oversampled grid. `adjoint` is the exact
/// adjoint of `apply`, whatever the tolerance.
///
/// ```
/// use pursuit_operators::{Complex64, LinearOperator, Nufft};
///
/// let a = Nufft::<f64>::new(&[4, 4], &[0.0, 0.0, 0.7, -1.3], 1e-9)?;
/// let y = a.matvec(&[Complex64::ONE; 16])?;
/// assert!((y[0] - 4.0).norm() < 1e-8);
/// # Ok::<(), pursuit_operators::Error>(())
/// ```
pub struct Nufft<R> {
    shape: Vec<usize>,
    /// Here and below, axes of size 1 are left out.
    fft: Arc<PaddedFft<R>>,
    gridding: Gridding<R>,
    /// What undoes the window's effect on the image.
    corrections: Factors<R>,
    /// In cycles per pixel, from −1/2 to 1/2.
    points: Vec<f64>,
    /// Where each point stands in the gridding's order.
    ranks: Vec<usize>,
    weights: Vec<R>,
    /// What spreading and interpolating ones gives at a density of one point for each Cartesian cell.
    unit_density: f64,
}

impl<R: Real> Nufft<R> {
    /// The transform of an array of one to three axes.
    ///
    /// `points` holds one point after another, each with a coordinate for every axis of `shape`, in
    /// cycles per field of view: about ±Nₐ/2, and periodic beyond. `tolerance` is the relative
    /// 2-norm error to allow, from 0.1 down to 1e-6 for `f32` and 1e-13 for `f64`.
    pub fn new(shape: &[usize], points: &[f64], tolerance: f64) -> Result<Self, Error> {
        validate::<R>(shape, points, tolerance)?;
        let mut axes: Vec<usize> = (0..shape.len()).filter(|&axis| shape[axis] > 1).collect();
        axes.resize(axes.len().max(1), 0);
        let fft = PaddedFft::new(axes.iter().map(|&axis| shape[axis]).collect())?;
        let reduced = |point: &[f64], axis: usize| {
            let cycles = point[axis] / shape[axis] as f64;
            if cycles.abs() <= 0.5 { cycles } else { cycles - cycles.round() }
        };
        let points: Vec<f64> =
            points.chunks(shape.len()).flat_map(|point| axes.iter().map(|&axis| reduced(point, axis))).collect();

        let kernel = Kernel::new(tolerance);
        let gridding = Gridding::new(&fft.grid, &points, &kernel)?;
        let corrections = fft.shape.iter().zip(&fft.grid).map(|(&len, &grid)| {
            let frequency = |place: usize| (place as f64 - (len / 2) as f64) / grid as f64;
            let gain = (grid as f64 / len as f64).sqrt();
            (0..len).map(|place| R::of(gain / kernel.transform(frequency(place)))).collect()
        });
        let mut ranks = vec![0; gridding.order.len()];
        gridding.order.iter().enumerate().for_each(|(rank, &point)| ranks[point] = rank);
        let oversampling = fft.grid_len() as f64 / fft.image_len() as f64;
        Ok(Self {
            shape: shape.to_vec(),
            corrections: corrections.collect(),
            unit_density: kernel.transform(0.0).powi(2 * axes.len() as i32) / oversampling,
            weights: vec![R::one(); ranks.len()],
            fft: Arc::new(fft),
            gridding,
            points,
            ranks,
        })
    }

    /// Replaces the weights w, one for each point. The square roots of the
    /// [`density_weights`](Self::density_weights) bring A*A near the identity where k-space is covered.
    pub fn with_weights(mut self, weights: &[f64]) -> Result<Self, Error> {
        if weights.len() != self.rows() {
            return Err(Error::Shape(format!("there are {} weights for {} points", weights.len(), self.rows())));
        }
        self.weights = weights.iter().map(|&weight| R::of(weight)).collect();
        match first_not_finite(&self.weights) {
            Some(at) => Err(Error::NotFinite(format!("weight {at} (counting from 0)"))),
            None => Ok(self),
        }
    }

    /// The shape of the array.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// A*A as a convolution, with the weights now in force.
    pub fn toeplitz(&self) -> Result<Toeplitz<R>, Error> {
        Toeplitz::new(self)
    }

    /// The share of k-space that each point stands for, in Cartesian cells, for any trajectory.
    ///
    /// They come from Pipe and Menon's iteration, and do not depend on the weights w. A point far
    /// from all others counts for about 1.4 cells on each axis, not for the whole gap around it.
    pub fn density_weights(&self) -> Result<Vec<f64>, Error> {
        let mut grid = memory::zeroed(self.fft.grid_len(), "the density weights")?;
        let mut weights = vec![Complex::from(R::one()); self.rows()];
        let mut density = weights.clone();
        for _ in 0..DENSITY_STEPS {
            self.gridding.spread(&weights, &mut grid);
            self.gridding.interpolate(&grid, &mut density);
            weights.iter_mut().zip(&density).for_each(|(weight, density)| weight.re /= density.re);
        }
        Ok(self.ranks.iter().map(|&rank| weights[rank].re.widen().re * self.unit_density).collect())
    }
}

fn validate<R: Real>(shape: &[usize], points: &[f64], tolerance: f64) -> Result<(), Error> {
    if !(1..=3).contains(&shape.len()) {
        return Err(Error::Invalid(format!("a NUFFT has 1 to 3 axes, not {}", shape.len())));
    }
    grid_len(shape)?;
    if !points.len().is_multiple_of(shape.len()) {
        return Err(Error::Shape(format!("{} coordinates do not make points of {} each", points.len(), shape.len())));
    }
    if let Some(at) = first_not_finite(points) {
        let (point, axis) = (at / shape.len(), at % shape.len());
        return Err(Error::NotFinite(format!("coordinate {axis} of point {point} (counting from 0)")));
    }
    let finest = if R::PRECISION > f64::EPSILON { 1e-6 } else { 1e-13 };
    if !(finest..=0.1).contains(&tolerance) {
        return Err(Error::Invalid(format!(
            "the NUFFT's tolerance is {tolerance:e}, and must be from {finest:e} to 0.1 in this precision"
        )));
    }
    Ok(())
}

impl<R: Real> LinearOperator for Nufft<R> {
    type Scalar = Complex<R>;

    fn rows(&self) -> usize {
        self.ranks.len()
    }

    fn cols(&self) -> usize {
        self.fft.image_len()
    }

    fn apply(&self, x: &[Complex<R>], y: &mut [Complex<R>], scratch: &mut [Complex<R>]) {
        let (grid, scratch) = scratch.split_at_mut(self.fft.grid_len());
        self.fft.forward(x, &self.corrections, grid, scratch);
        let sorted = &mut scratch[..y.len()];
        self.gridding.interpolate(grid, sorted);
        for_each((y, &self.ranks[..], &self.weights[..]), 2 * GRAIN, |(y, ranks, weights)| {
            y.iter_mut().zip(ranks).zip(weights).for_each(|((y, &rank), &weight)| *y = sorted[rank] * weight);
        });
    }

    fn adjoint(&self, y: &[Complex<R>], x: &mut [Complex<R>], scratch: &mut [Complex<R>]) {
        let (grid, scratch) = scratch.split_at_mut(self.fft.grid_len());
        let sorted = &mut scratch[..y.len()];
        for_each((&mut *sorted, &self.gridding.order[..]), 2 * GRAIN, |(sorted, order)| {
            sorted.iter_mut().zip(order).for_each(|(sorted, &point)| *sorted = y[point] * self.weights[point]);
        });
        self.gridding.spread(sorted, grid);
        self.fft.adjoint(grid, &self.corrections, x, scratch);
    }

    fn scratch_len(&self) -> usize {
        self.fft.grid_len() + self.fft.scratch_len().max(self.rows())
    }

    fn squared_row_norms(&self, norms: &mut [f64]) -> bool {
        norms.iter_mut().zip(&self.weights).for_each(|(norm, weight)| *norm = weight.magnitude_squared());
        norms.iter().all(|norm| norm.is_finite())
    }
}

impl<R> fmt::Debug for Nufft<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Nufft").field("shape", &self.shape).field("points", &self.ranks.len()).finish_non_exhaustive()
    }
}
