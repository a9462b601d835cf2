//! Chosen rows of the Fourier and cosine transforms.

use num_complex::Complex;

use super::TransformKind;
use super::sampled::{Sampled, sampled_operator};
use crate::{Error, LinearOperator, Real, Scalar};

/// y\[i\] = (Fx)\[samples\[i\]\], with F the unitary [`Fft`](crate::Fft) over all axes of a grid.
///
/// x is the grid in C order, and the samples index its spectrum in the same order. They may come
/// in any order and may repeat; without repeats the rows are orthonormal. Sizes whose prime
/// factors are small are the fastest. Where nearly all of the size is one large prime, the
/// transform is several times slower and takes several times the memory.
///
/// ```
/// use pursuit_operators::{Complex64, LinearOperator, SubsampledFft};
///
/// let a = SubsampledFft::<f64>::new(&[4, 4], &[5, 0])?;
/// assert_eq!(a.matvec(&[Complex64::ONE; 16])?, [Complex64::ZERO, Complex64::new(4.0, 0.0)]);
/// # Ok::<(), pursuit_operators::Error>(())
/// ```
#[derive(Debug)]
pub struct SubsampledFft<R: Real> {
    sampled: Sampled<Complex<R>>,
}

impl<R: Real> SubsampledFft<R> {
    /// Samples of NumPy's `fftn(norm="ortho")`.
    pub fn new(shape: &[usize], samples: &[usize]) -> Result<Self, Error> {
        Ok(Self { sampled: Sampled::new(shape, TransformKind::Fourier, samples)? })
    }

    /// Samples of the centred transform, whose origin is at ⌊n/2⌋ on each axis of both domains.
    pub fn centered(shape: &[usize], samples: &[usize]) -> Result<Self, Error> {
        Ok(Self { sampled: Sampled::new(shape, TransformKind::Centered, samples)? })
    }

    /// The shape of the grid.
    pub fn shape(&self) -> &[usize] {
        &self.sampled.shape
    }
}

impl<R: Real> LinearOperator for SubsampledFft<R> {
    sampled_operator!(Complex<R>);
}

/// [`SubsampledFft`] on a real x, in about half the time. Each sample is two rows: its real part, then its imaginary one.
///
/// It is the same matrix as [`RealSignal`](crate::RealSignal) makes of the complex transform.
#[derive(Debug)]
pub struct SubsampledRealFft<R: Real> {
    sampled: Sampled<R>,
}

impl<R: Real> SubsampledRealFft<R> {
    /// Samples of NumPy's `fftn(norm="ortho")`. They index the whole spectrum.
    pub fn new(shape: &[usize], samples: &[usize]) -> Result<Self, Error> {
        Ok(Self { sampled: Sampled::new(shape, TransformKind::RealFourier, samples)? })
    }

    /// Samples of the centred transform.
    pub fn centered(shape: &[usize], samples: &[usize]) -> Result<Self, Error> {
        Ok(Self { sampled: Sampled::new(shape, TransformKind::RealCentered, samples)? })
    }
}

impl<R: Real> LinearOperator for SubsampledRealFft<R> {
    sampled_operator!(R);
}

/// y\[i\] = (Cx)\[samples\[i\]\], with C the orthonormal DCT-II over all axes of a grid.
///
/// On each axis X\[k\] = √(2/n) Σ x\[j\] cos(πk(2j + 1)/2n), with X\[0\] divided by √2. The order of
/// x and the samples, and the cost of awkward sizes, are as for [`SubsampledFft`].
#[derive(Debug)]
pub struct SubsampledDct<T: Scalar> {
    sampled: Sampled<T>,
}

impl<T: Scalar> SubsampledDct<T> {
    /// Samples of SciPy's `dctn(norm="ortho")`.
    pub fn new(shape: &[usize], samples: &[usize]) -> Result<Self, Error> {
        Ok(Self { sampled: Sampled::new(shape, TransformKind::Cosine, samples)? })
    }

    /// The shape of the grid.
    pub fn shape(&self) -> &[usize] {
        &self.sampled.shape
    }
}

impl<T: Scalar> LinearOperator for SubsampledDct<T> {
    sampled_operator!(T);
}
