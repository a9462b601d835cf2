//! Complex vectors with their real and imaginary parts apart, so that arithmetic vectorises.

use pursuit_operators::Complex32;
use pursuit_operators::parallel::vectorized;

pub(super) const LANES: usize = 16;

/// Several complex numbers that are worked on in step.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub(super) struct Lanes {
    pub re: [f32; LANES],
    pub im: [f32; LANES],
}

impl Lanes {
    #[inline(always)]
    pub fn splat(value: Complex32) -> Self {
        Self { re: [value.re; LANES], im: [value.im; LANES] }
    }

    #[inline(always)]
    pub fn get(&self, lane: usize) -> Complex32 {
        Complex32::new(self.re[lane], self.im[lane])
    }

    #[inline(always)]
    pub fn set(&mut self, lane: usize, value: Complex32) {
        (self.re[lane], self.im[lane]) = (value.re, value.im);
    }

    /// self + a · b.
    #[inline(always)]
    pub fn plus_product(mut self, a: &Self, b: &Self) -> Self {
        for lane in 0..LANES {
            self.re[lane] += a.re[lane] * b.re[lane] - a.im[lane] * b.im[lane];
            self.im[lane] += a.re[lane] * b.im[lane] + a.im[lane] * b.re[lane];
        }
        self
    }

    #[inline(always)]
    pub fn conjugate(mut self) -> Self {
        self.im.iter_mut().for_each(|im| *im = -*im);
        self
    }
}

/// A vector, padded with zeros to whole lanes.
#[derive(Clone)]
pub(super) struct SplitComplex {
    pub runs: Vec<Lanes>,
    pub len: usize,
}

impl FromIterator<Complex32> for SplitComplex {
    fn from_iter<I: IntoIterator<Item = Complex32>>(values: I) -> Self {
        let mut vector = Self { runs: Vec::new(), len: 0 };
        for value in values {
            if vector.len.is_multiple_of(LANES) {
                vector.runs.push(Lanes::default());
            }
            vector.runs[vector.len / LANES].set(vector.len % LANES, value);
            vector.len += 1;
        }
        vector
    }
}

impl SplitComplex {
    pub fn get(&self, index: usize) -> Complex32 {
        self.runs[index / LANES].get(index % LANES)
    }

    /// Σ conj(selfᵢ) · otherᵢ.
    pub fn dot(&self, other: &Self) -> Complex32 {
        let sum = vectorized(
            #[inline(always)]
            || {
                let mut sum = Lanes::default();
                for (a, b) in self.runs.iter().zip(&other.runs) {
                    sum = sum.plus_product(&a.conjugate(), b);
                }
                sum
            },
        );
        Complex32::new(sum.re.iter().sum(), sum.im.iter().sum())
    }

    /// self = keep · self + factor · other.
    pub fn combine(&mut self, keep: f32, factor: Complex32, other: &Self) {
        vectorized(
            #[inline(always)]
            || {
                let (keep, factor) = (Lanes::splat(keep.into()), Lanes::splat(factor));
                for (own, other) in self.runs.iter_mut().zip(&other.runs) {
                    *own = Lanes::default().plus_product(&keep, own).plus_product(&factor, other);
                }
            },
        );
    }
}
