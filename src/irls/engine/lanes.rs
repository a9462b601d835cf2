//! A few numbers that take each operation together, so that the compiler makes it one instruction.

use std::ops::{Add, Div, Mul, Neg, Sub};

/// One number for each of `N` blocks. Branches become [`above`](Self::above), which evaluates both
/// sides; a NaN on the side that is not taken does no harm.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct Lanes<const N: usize>(pub [f64; N]);

// SAFETY: it is a transparent wrapper of an array of `f64`, for which all bits are valid.
unsafe impl<const N: usize> bytemuck::Zeroable for Lanes<N> {}
// SAFETY: as above.
unsafe impl<const N: usize> bytemuck::Pod for Lanes<N> {}

impl<const N: usize> From<f64> for Lanes<N> {
    #[inline(always)]
    fn from(value: f64) -> Self {
        Self([value; N])
    }
}

impl<const N: usize> Lanes<N> {
    #[inline(always)]
    pub fn from_fn(lane: impl Fn(usize) -> f64) -> Self {
        let mut lanes = [0.0; N];
        for (place, out) in lanes.iter_mut().enumerate() {
            *out = lane(place);
        }
        Self(lanes)
    }

    /// `then` where this is above `limit`, and `otherwise` elsewhere.
    #[inline(always)]
    pub fn above(self, limit: impl Into<Self>, then: impl Into<Self>, otherwise: impl Into<Self>) -> Self {
        let (limit, then, otherwise) = (limit.into(), then.into(), otherwise.into());
        Self::from_fn(
            #[inline(always)]
            |k| std::hint::select_unpredictable(self.0[k] > limit.0[k], then.0[k], otherwise.0[k]),
        )
    }

    /// `other` where this is NaN.
    #[inline(always)]
    pub fn max(self, other: impl Into<Self>) -> Self {
        let other = other.into();
        self.above(other, self, other)
    }

    /// `other` where this is NaN.
    #[inline(always)]
    pub fn min(self, other: impl Into<Self>) -> Self {
        let other = other.into();
        other.above(self, self, other)
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        Self::from_fn(|k| self.0[k].abs())
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        Self::from_fn(|k| self.0[k].sqrt())
    }

    #[inline(always)]
    pub fn recip(self) -> Self {
        Self::from(1.0) / self
    }

    #[inline(always)]
    pub fn squared(self) -> Self {
        self * self
    }
}

macro_rules! operator {
    ($($name:ident $method:ident),+) => {$(
        impl<const N: usize, Other: Into<Self>> $name<Other> for Lanes<N> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Other) -> Self {
                let other = other.into();
                Self::from_fn(|k| self.0[k].$method(other.0[k]))
            }
        }
    )+};
}

operator!(Add add, Sub sub, Mul mul, Div div);

impl<const N: usize> Neg for Lanes<N> {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Self::from_fn(|k| -self.0[k])
    }
}

/// The inner products of `N` pairs of blocks.
#[inline(always)]
pub(crate) fn inner<const N: usize>(a: &[Lanes<N>], b: &[Lanes<N>]) -> Lanes<N> {
    let mut sum = a[0] * b[0];
    for part in 1..a.len() {
        sum = sum + a[part] * b[part];
    }
    sum
}

/// The norms of `N` blocks, each of so many `parts`. A block of one takes no square root.
#[inline(always)]
pub(crate) fn norm<const N: usize>(parts: usize, part: impl Fn(usize) -> Lanes<N>) -> Lanes<N> {
    if parts == 1 {
        return part(0).abs();
    }
    let mut squared = part(0).squared();
    for index in 1..parts {
        squared = squared + part(index).squared();
    }
    squared.sqrt()
}
