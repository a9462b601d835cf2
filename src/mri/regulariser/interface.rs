//! What a solver needs of a penalty on Dx.

use pursuit_operators::Scalar;

use crate::mri::hermitian::Hermitian;
use crate::numeric::Operator;
use crate::numeric::vector::update;

/// How a penalty ties the frames of a series together.
#[derive(Clone, Copy)]
pub(crate) struct Coupling {
    /// The λ that just removes white noise of variance 1.
    pub threshold: f64,
    /// The pixels that a group's size stands for.
    pub multiplicity: f64,
}

/// The penalty Σ φ(t) over the sizes t of groups of Dx.
///
/// IRLS replaces it by the quadratic ½⟨Dx, WDx⟩, with one weight φ′(t) / t for each group. Only
/// `transform` is required. The other methods default to the ℓ1 norm, by way of a stored Dx.
pub(crate) trait Regulariser<T: Scalar>: Sync {
    /// D.
    fn transform(&self) -> Operator<'_, T>;

    /// Dx is this many equal bands, and a group takes one entry from each.
    fn bands(&self) -> usize {
        1
    }

    /// The number of groups.
    fn groups(&self) -> usize {
        self.transform().rows() / self.bands()
    }

    /// The size above which φ grows less than linearly, as a share of the image's intensity.
    fn knee(&self) -> f64 {
        f64::INFINITY
    }

    /// `None` for a penalty on one image, which is applied to each. Otherwise x is a whole series, frame after frame.
    fn coupling(&self) -> Option<Coupling> {
        None
    }

    /// Adds the mean over the pixels of D*WD's matrix on the frames of one pixel, for spread `weights`.
    fn add_frame_weights(&self, _weights: &[T::Real], _sum: &mut Hermitian) {}

    /// The scratch elements that the methods below need.
    fn scratch_len(&self) -> usize {
        self.transform().rows() + self.transform().scratch_len()
    }

    /// Writes each group's t² at x.
    fn squared_sizes(&self, x: &[T], squares: &mut [T::Real], scratch: &mut [T]) {
        let (coefficients, scratch) = scratch.split_at_mut(self.transform().rows());
        self.transform().apply(x, coefficients, scratch);
        squares.fill(Scalar::ZERO);
        for band in coefficients.chunks(self.groups()) {
            update(squares, band, |sum, entry| sum + T::Real::of(entry.magnitude_squared()));
        }
    }

    /// Turns the groups' weights into the diagonal of W, which differs from them where groups overlap.
    fn spread_weights(&self, _weights: &mut [T::Real], _scratch: &mut [T]) {}

    /// out = D*WDx, for spread `weights`.
    fn weighted_normal(&self, x: &[T], weights: &[T::Real], out: &mut [T], scratch: &mut [T]) {
        let (coefficients, scratch) = scratch.split_at_mut(self.transform().rows());
        self.transform().apply(x, coefficients, scratch);
        coefficients.chunks_mut(self.groups()).for_each(|band| update(band, weights, Scalar::times));
        self.transform().adjoint(coefficients, out, scratch);
    }
}
