//! Roots of unity, and arithmetic on shapes and indices.

use std::any::Any;
use std::f64::consts::FRAC_PI_2;

use num_complex::{Complex, Complex64};

use crate::{Error, Real};

/// exp(−2πi k/n), exact on the axes.
pub fn root(k: usize, n: usize) -> Complex64 {
    let (k, n) = ((k % n) as i64, n as i64);
    let quarters = (8 * k + n) / (2 * n);
    let (sin, cos) = (FRAC_PI_2 * ((4 * k - quarters * n) as f64 / n as f64)).sin_cos();
    match quarters % 4 {
        0 => Complex::new(cos, -sin),
        1 => Complex::new(-sin, -cos),
        2 => Complex::new(-cos, sin),
        _ => Complex::new(sin, cos),
    }
}

/// All the roots of one order, from two tables as long as its square root.
pub struct Roots {
    coarse: Vec<Complex64>,
    fine: Vec<Complex64>,
    shift: u32,
}

impl Roots {
    pub fn new(order: usize) -> Self {
        let shift = order.ilog2().div_ceil(2);
        let coarse = (0..=order >> shift).map(|k| root(k << shift, order)).collect();
        Self { coarse, fine: (0..1 << shift).map(|k| root(k, order)).collect(), shift }
    }

    /// [`root`] number `k`, which is below the order.
    #[inline(always)]
    pub fn get(&self, k: usize) -> Complex64 {
        self.coarse[k >> self.shift] * self.fine[k & ((1 << self.shift) - 1)]
    }
}

/// ab mod n, without overflow.
pub fn product_mod(a: usize, b: usize, n: usize) -> usize {
    (a as u128 * b as u128 % n as u128) as usize
}

pub fn rounded<R: Real>(value: Complex64) -> Complex<R> {
    Complex::new(R::of(value.re), R::of(value.im))
}

/// Where entry `index` of a centred axis stands in a plain one.
#[inline(always)]
pub fn uncentered(index: usize, len: usize) -> usize {
    if index >= len / 2 { index - len / 2 } else { index + len - len / 2 }
}

/// The index of minus a frequency.
#[inline(always)]
pub fn negated(index: usize, len: usize) -> usize {
    if index == 0 { 0 } else { len - index }
}

/// The flat C-order index whose coordinates are those of `index`, each sent through `map(coordinate, len)`.
#[inline]
pub fn map_axes(mut index: usize, shape: &[usize], map: impl Fn(usize, usize) -> usize) -> usize {
    let (mut mapped, mut stride) = (0, 1);
    for &len in shape.iter().rev() {
        mapped += map(index % len, len) * stride;
        (index, stride) = (index / len, stride * len);
    }
    mapped
}

/// The divisors of `n` up to its square root, ascending.
pub fn small_divisors(n: usize) -> impl DoubleEndedIterator<Item = usize> {
    (1..=n.isqrt()).filter(move |&divisor| n.is_multiple_of(divisor))
}

/// The least number from `n` on with no prime factor above 5.
pub fn next_smooth(n: usize) -> usize {
    let multiples = |start: usize, prime: usize| {
        std::iter::successors(Some(start), move |&multiple| multiple.checked_mul(prime).filter(|_| multiple < n))
    };
    let odd_parts = multiples(1, 5).flat_map(|fives| multiples(fives, 3));
    odd_parts.map(|odd| odd * n.div_ceil(odd).next_power_of_two()).min().unwrap_or(n)
}

/// A shape as messages give it, such as `256x256`.
pub fn describe(shape: &[usize]) -> String {
    shape.iter().map(usize::to_string).collect::<Vec<_>>().join("x")
}

/// The number of points of a grid, which must have some.
pub fn grid_len(shape: &[usize]) -> Result<usize, Error> {
    if shape.is_empty() {
        return Err(Error::Invalid("the shape has no axes".into()));
    }
    if shape.contains(&0) {
        return Err(Error::Invalid(format!("the shape {} has an axis of size 0", describe(shape))));
    }
    let len = shape.iter().try_fold(1usize, |len, &axis| len.checked_mul(axis));
    len.ok_or_else(|| {
        Error::Invalid(format!("a grid of shape {} has more points than memory can hold", describe(shape)))
    })
}

/// A divisor that shifts where it can.
#[derive(Clone, Copy)]
pub struct Divisor {
    pub value: usize,
    shift: Option<u32>,
}

impl Divisor {
    pub fn new(value: usize) -> Self {
        Self { value, shift: value.is_power_of_two().then(|| value.ilog2()) }
    }

    /// The quotient and the remainder.
    #[inline(always)]
    pub fn divide(self, n: usize) -> (usize, usize) {
        match self.shift {
            Some(shift) => (n >> shift, n & (self.value - 1)),
            None => (n / self.value, n % self.value),
        }
    }
}

/// What `single` or `double` makes, as `R` is `f32` or `f64`. Given non-generic functions, this
/// keeps the kernels from being compiled again in every crate that names an operator.
pub fn by_precision<R: Real, Made: 'static, Single: 'static, Double: 'static>(
    single: impl FnOnce() -> Single,
    double: impl FnOnce() -> Double,
) -> Made {
    let made: Box<dyn Any> = if size_of::<R>() == size_of::<f32>() { Box::new(single()) } else { Box::new(double()) };
    *made.downcast().expect("a real type is f32 or f64")
}
