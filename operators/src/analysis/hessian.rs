//! Second differences, for total variation of the second order.

use std::f64::consts::SQRT_2;

use bytemuck::{cast_slice, cast_slice_mut};

use super::gradient::{DifferencedAxis, Gradient, differences, negative_divergence};
use super::width;
use crate::vector::{add, clear, scale};
use crate::{Error, LinearOperator, Scalar};

/// The second differences of a C-ordered array, with reflecting boundaries (Papafitsoros and Schönlieb 2014).
///
/// With Dₐ the [`Gradient`] along axis a, there is a band for each pair of axes a ≤ b that are longer than 1: −Dₐ*Dₐx where
/// they are the same, and √2 Dₐ Dᵦ x where they differ. The norm of each point's [`bands`](Self::bands) entries is then
/// the Frobenius norm of its Hessian. As a penalty it keeps smooth shading, which total variation turns into steps.
///
/// ```
/// use pursuit_operators::{Hessian, LinearOperator};
///
/// assert_eq!(Hessian::new(&[4])?.matvec(&[1.0, 4.0, 9.0, 16.0])?, [3.0, 2.0, 2.0, -7.0]);
/// # Ok::<(), pursuit_operators::Error>(())
/// ```
pub struct Hessian<T> {
    gradient: Gradient<T>,
}

impl<T: Scalar> Hessian<T> {
    /// The second differences of arrays of `shape`.
    pub fn new(shape: &[usize]) -> Result<Self, Error> {
        let this = Self { gradient: Gradient::new(shape)? };
        match this.bands().checked_mul(this.cols()) {
            Some(_) => Ok(this),
            None => Err(Error::Invalid(format!("the shape {shape:?} has too many points to address"))),
        }
    }

    /// The number of bands in the output.
    pub fn bands(&self) -> usize {
        self.pairs().count()
    }

    /// The two axes of each band.
    fn pairs(&self) -> impl Iterator<Item = (DifferencedAxis, DifferencedAxis)> {
        let axes = &self.gradient.axes;
        (0..axes.len()).flat_map(move |a| axes[a..].iter().map(move |&b| (axes[a], b)))
    }

    /// One band from x, by way of `slopes`. Those of one axis are symmetric.
    fn band((a, b): (DifferencedAxis, DifferencedAxis), is_adjoint: bool, x: &[T], out: &mut [T], slopes: &mut [T]) {
        let along = |axis, is_adjoint, from: &[T], to: &mut [T]| {
            let product = if is_adjoint { negative_divergence::<T::Real> } else { differences::<T::Real> };
            product(&[axis], cast_slice(from), cast_slice_mut(to));
        };
        let is_mixed = a.stride != b.stride;
        along(a, is_mixed && is_adjoint, x, slopes);
        along(b, !is_mixed || is_adjoint, slopes, out);
        scale(cast_slice_mut(out), T::Real::of(if is_mixed { SQRT_2 } else { -1.0 }));
    }
}

impl<T: Scalar> LinearOperator for Hessian<T> {
    type Scalar = T;

    fn rows(&self) -> usize {
        self.bands() * self.cols()
    }

    fn cols(&self) -> usize {
        self.gradient.cols()
    }

    fn apply(&self, x: &[T], y: &mut [T], scratch: &mut [T]) {
        for (pair, band) in self.pairs().zip(y.chunks_mut(x.len())) {
            Self::band(pair, false, x, band, &mut scratch[..x.len()]);
        }
    }

    fn adjoint(&self, y: &[T], x: &mut [T], scratch: &mut [T]) {
        let (term, slopes) = scratch[..2 * x.len()].split_at_mut(x.len());
        clear(x);
        for (pair, band) in self.pairs().zip(y.chunks(x.len())) {
            Self::band(pair, true, band, term, slopes);
            add(term, x);
        }
    }

    fn scratch_len(&self) -> usize {
        2 * self.cols()
    }

    fn norm_bound(&self) -> Option<f64> {
        Some(4.0 * self.gradient.bands() as f64)
    }

    fn nonzeros(&self, visit: &mut dyn FnMut(usize, usize, T)) -> bool {
        let width = width::<T>();
        for (band, (a, b)) in self.pairs().enumerate() {
            for point in 0..self.cols() {
                let has_next = |axis: DifferencedAxis| point * width % axis.block < axis.block - axis.stride;
                let mut difference = |to: usize, from: usize, factor: f64| {
                    visit(band * self.cols() + point, to, T::of(factor));
                    visit(band * self.cols() + point, from, T::of(-factor));
                };
                let (down, across) = (a.stride / width, b.stride / width);
                if down == across {
                    let neighbours = [
                        has_next(a).then(|| point + down),
                        (point * width % a.block >= a.stride).then(|| point - down),
                    ];
                    neighbours.into_iter().flatten().for_each(|neighbour| difference(neighbour, point, 1.0));
                } else if has_next(a) && has_next(b) {
                    difference(point + down + across, point + down, SQRT_2);
                    difference(point, point + across, SQRT_2);
                }
            }
        }
        true
    }

    fn single_precision(&self) -> Option<Box<dyn LinearOperator<Scalar = T::Single> + Send + '_>> {
        Some(Box::new(Hessian::new(self.grid()?).ok()?))
    }

    fn grid(&self) -> Option<&[usize]> {
        self.gradient.grid()
    }

    /// The axes commute, so A*A is the square of the Laplacian.
    fn cosine_spectrum(&self, eigenvalues: &mut [f64]) -> bool {
        self.gradient.cosine_spectrum(eigenvalues);
        eigenvalues.iter_mut().for_each(|eigenvalue| *eigenvalue *= *eigenvalue);
        true
    }
}
