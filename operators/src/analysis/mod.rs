//! Sparsifying transforms for the analysis form.

mod filter_bank;
mod gradient;
mod hessian;
mod undecimated;

pub use gradient::Gradient;
pub use hessian::Hessian;
pub use undecimated::UndecimatedWavelet;

use crate::Error;

/// The number of points of a grid, and its axes that are longer than 1 (or one axis, if none is).
fn long_axes(shape: &[usize]) -> Result<(usize, Vec<usize>), Error> {
    let points = shape.iter().try_fold(1usize, |points, &len| points.checked_mul(len));
    match points {
        Some(0) => Err(Error::Invalid(format!("the shape {shape:?} has an axis of size 0"))),
        Some(1) => Ok((1, vec![1])),
        Some(points) if points < 1 << (usize::BITS - 8) => {
            Ok((points, shape.iter().copied().filter(|&len| len > 1).collect()))
        }
        _ => Err(Error::Invalid(format!("the shape {shape:?} has too many points to address"))),
    }
}

/// The eigenvalues of the Laplacian on `grid`: the sum over the axes of (2 sin(`turns` · πk / 2n))². With 1 turn the
/// boundaries reflect and the eigenvectors are cosines (Strang 1999). With 2 they wrap, and those are the DFT's.
///
/// It writes whole planes, from the `first` along the first axis.
#[doc(hidden)]
pub fn laplacian_spectrum(grid: &[usize], turns: f64, first: usize, eigenvalues: &mut [f64]) {
    eigenvalues.fill(0.0);
    for (axis, &len) in grid.iter().enumerate() {
        let (stride, angle) = (grid[axis + 1..].iter().product(), turns * std::f64::consts::FRAC_PI_2 / len as f64);
        let places = if axis == 0 { first..len } else { 0..len };
        let own: Vec<f64> = places.map(|k| (2.0 * (angle * k as f64).sin()).powi(2)).collect();
        for (run, own) in eigenvalues.chunks_mut(stride).zip(own.iter().cycle()) {
            run.iter_mut().for_each(|eigenvalue| *eigenvalue += own);
        }
    }
}

/// The real numbers in one element.
const fn width<T: crate::Scalar>() -> usize {
    if T::IS_COMPLEX { 2 } else { 1 }
}
