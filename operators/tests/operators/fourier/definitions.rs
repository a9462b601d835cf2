//! The matrices, entry by entry, and seeded inputs.

use std::f64::consts::PI;

use pursuit_operators::{Complex64, Scalar};
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// An entry (k, j) of the transform along one axis of length n.
pub type Definition = fn(usize, usize, usize) -> Complex64;

pub fn fourier(k: usize, j: usize, n: usize) -> Complex64 {
    Complex64::from_polar((n as f64).sqrt().recip(), -2.0 * PI * (k * j % n) as f64 / n as f64)
}

pub fn centered(k: usize, j: usize, n: usize) -> Complex64 {
    fourier(k + n - n / 2, j + n - n / 2, n)
}

pub fn cosine(k: usize, j: usize, n: usize) -> Complex64 {
    let norm = (if k == 0 { 1.0 } else { 2.0 } / n as f64).sqrt();
    (norm * (PI * (k * (2 * j + 1) % (4 * n)) as f64 / (2 * n) as f64).cos()).into()
}

/// An entry of the transform over all axes of `shape`.
pub fn entry(along: Definition, shape: &[usize], mut row: usize, mut column: usize) -> Complex64 {
    let mut entry = Complex64::ONE;
    for &n in shape.iter().rev() {
        entry *= along(row % n, column % n, n);
        (row, column) = (row / n, column / n);
    }
    entry
}

/// `count` different numbers below `len`, in random order.
pub fn distinct(len: usize, count: usize, seed: u64) -> Vec<usize> {
    let mut all = Vec::from_iter(0..len);
    all.shuffle(&mut ChaCha8Rng::seed_from_u64(seed));
    all.truncate(count);
    all
}

pub fn random<T: Scalar>(len: usize, seed: u64) -> Vec<T> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    (0..len).map(|_| T::from_parts(rng.random_range(-1.0..1.0), rng.random_range(-1.0..1.0))).collect()
}

pub fn dirty<T: Scalar>(len: usize) -> Vec<T> {
    vec![T::from_parts(f64::NAN, f64::NAN); len]
}

/// Asserts that `found` is within `tolerance` of `expected`, relative to its norm.
#[track_caller]
pub fn assert_close<T: Scalar>(found: &[T], expected: impl Fn(usize) -> Complex64, tolerance: f64, case: &str) {
    let (mut error, mut norm) = (0.0, 0.0);
    for (index, found) in found.iter().enumerate() {
        let expected = expected(index);
        (error, norm) = (error + (found.widen() - expected).norm_sqr(), norm + expected.norm_sqr());
    }
    assert!(error <= tolerance * tolerance * norm, "{case}: relative error {:e}", (error / norm).sqrt());
}
