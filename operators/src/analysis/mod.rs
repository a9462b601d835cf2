//! Sparsifying transforms for the analysis form.

mod filter_bank;
mod gradient;
mod undecimated;

pub use gradient::Gradient;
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

/// The real numbers in one element.
const fn width<T: crate::Scalar>() -> usize {
    if T::IS_COMPLEX { 2 } else { 1 }
}
