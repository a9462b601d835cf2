//! The four element types: `f32`, `f64` and their complex forms.

use std::fmt::{Debug, Display};
use std::ops::Neg;

use num_complex::{Complex, Complex64};
use num_traits::{Float, FloatConst, NumAssign};

mod sealed {
    pub trait Sealed {}
    impl Sealed for f32 {}
    impl Sealed for f64 {}
    impl<R: super::Real> Sealed for num_complex::Complex<R> {}
}

/// An element of a vector: `f32`, `f64`, `Complex<f32>` or `Complex<f64>`.
pub trait Scalar:
    sealed::Sealed + bytemuck::Pod + NumAssign + Neg<Output = Self> + Debug + Display + Default + Send + Sync
{
    /// The type of the real and imaginary parts.
    type Real: Real;
    /// The type of the same kind in single precision: `f32` or `Complex<f32>`.
    type Single: Scalar;
    /// Whether there is an imaginary part.
    const IS_COMPLEX: bool;
    /// The machine epsilon of the parts.
    const PRECISION: f64;
    /// Zero.
    const ZERO: Self;

    /// Rounds `re + i im` to this type. A real type drops `im`.
    fn from_parts(re: f64, im: f64) -> Self;
    /// The same value as a double-precision complex number.
    fn widen(self) -> Complex64;
    /// The complex conjugate.
    fn conjugate(self) -> Self;
    /// The product with a real number.
    fn times(self, factor: Self::Real) -> Self;

    /// Rounds a real number to this type.
    #[inline(always)]
    fn of(value: f64) -> Self {
        Self::from_parts(value, 0.0)
    }

    /// Re(conj(self) · other), in double precision.
    #[inline(always)]
    fn inner(self, other: Self) -> f64 {
        let (a, b) = (self.widen(), other.widen());
        if Self::IS_COMPLEX { a.re * b.re + a.im * b.im } else { a.re * b.re }
    }

    /// |self|², in double precision.
    #[inline(always)]
    fn magnitude_squared(self) -> f64 {
        self.inner(self)
    }

    /// |self|, in double precision and without overflow.
    #[inline(always)]
    fn magnitude(self) -> f64 {
        if Self::IS_COMPLEX { self.widen().norm() } else { self.widen().re.abs() }
    }

    /// Whether no part is NaN or infinite.
    #[inline(always)]
    fn all_finite(self) -> bool {
        self.widen().is_finite()
    }
}

/// A real element type: `f32` or `f64`.
pub trait Real: Scalar<Real = Self, Single = f32> + Float + FloatConst + rustfft::FftNum {}

macro_rules! real {
    ($real:ty) => {
        impl Real for $real {}

        impl Scalar for $real {
            type Real = Self;
            type Single = f32;
            const IS_COMPLEX: bool = false;
            const PRECISION: f64 = <$real>::EPSILON as f64;
            const ZERO: Self = 0.0;

            #[inline(always)]
            fn from_parts(re: f64, _im: f64) -> Self {
                re as $real
            }
            #[inline(always)]
            fn widen(self) -> Complex64 {
                Complex64::new(self.into(), 0.0)
            }
            #[inline(always)]
            fn conjugate(self) -> Self {
                self
            }
            #[inline(always)]
            fn times(self, factor: Self) -> Self {
                self * factor
            }
        }
    };
}

real!(f32);
real!(f64);

impl<R: Real> Scalar for Complex<R> {
    type Real = R;
    type Single = Complex<f32>;
    const IS_COMPLEX: bool = true;
    const PRECISION: f64 = R::PRECISION;
    const ZERO: Self = Complex::new(R::ZERO, R::ZERO);

    #[inline(always)]
    fn from_parts(re: f64, im: f64) -> Self {
        Complex::new(R::of(re), R::of(im))
    }
    #[inline(always)]
    fn widen(self) -> Complex64 {
        Complex64::new(self.re.widen().re, self.im.widen().re)
    }
    #[inline(always)]
    fn conjugate(self) -> Self {
        Complex::new(self.re, -self.im)
    }
    #[inline(always)]
    fn times(self, factor: R) -> Self {
        Complex::new(self.re * factor, self.im * factor)
    }
}
