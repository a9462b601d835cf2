//! The Kaiser–Bessel window that interpolates on a twice oversampled grid.

use std::f64::consts::PI;

/// The most grid points that the window covers on one axis.
pub const MAX_WIDTH: usize = 16;

/// φ(u) = I₀(β √(1 − (2u/w)²)) / I₀(β), for |u| ≤ w/2 grid steps.
pub struct Kernel {
    pub width: usize,
    beta: f64,
    peak: f64,
    /// For each tap, its Chebyshev series in the offset of the point from the grid.
    series: Vec<[f64; MAX_WIDTH]>,
}

impl Kernel {
    /// The narrowest window that meets `tolerance`. Each further tap gains almost a digit.
    pub fn new(tolerance: f64) -> Self {
        let width = ((1.4 - 1.08 * tolerance.log10()).ceil() as usize).clamp(3, MAX_WIDTH);
        // This puts the first alias of the image just past the main lobe of the window's transform.
        let beta = PI * ((0.75 * width as f64).powi(2) - 0.8).sqrt();
        let (peak, terms) = (bessel_i0(beta), width + 3);
        let mut series = vec![[0.0; MAX_WIDTH]; terms];
        for node in 0..terms {
            let angle = PI * (node as f64 + 0.5) / terms as f64;
            for tap in 0..width {
                let position = (2.0 * tap as f64 + angle.cos() + 1.0) / width as f64 - 1.0;
                let value = bessel_i0(beta * (1.0 - position * position).sqrt()) / (peak * terms as f64);
                for (degree, coefficients) in series.iter_mut().enumerate() {
                    coefficients[tap] += if degree == 0 { value } else { 2.0 * value * (degree as f64 * angle).cos() };
                }
            }
        }
        Self { width, beta, peak, series }
    }

    /// φ(tap + offset − w/2) for each tap, with `offset` from 0 to 1. Taps past the width are 0.
    #[inline(always)]
    pub fn taps(&self, offset: f64) -> [f64; MAX_WIDTH] {
        let t = 2.0 * offset - 1.0;
        let (mut last, mut before) = ([0.0; MAX_WIDTH], [0.0; MAX_WIDTH]);
        for coefficients in self.series[1..].iter().rev() {
            for tap in 0..MAX_WIDTH {
                (last[tap], before[tap]) = (coefficients[tap] - before[tap] + 2.0 * t * last[tap], last[tap]);
            }
        }
        for tap in 0..MAX_WIDTH {
            last[tap] = self.series[0][tap] - before[tap] + t * last[tap];
        }
        last
    }

    /// The Fourier transform of φ at `frequency` cycles per grid step, at most 1/4 in size.
    pub fn transform(&self, frequency: f64) -> f64 {
        let root = (self.beta.powi(2) - (PI * self.width as f64 * frequency).powi(2)).sqrt();
        self.width as f64 * root.sinh() / (root * self.peak)
    }
}

/// By its power series, whose terms are all positive.
fn bessel_i0(x: f64) -> f64 {
    let (mut sum, mut term, mut index) = (1.0, 1.0, 0.0);
    while term > f64::EPSILON * sum {
        index += 1.0;
        term *= x * x / (4.0 * index * index);
        sum += term;
    }
    sum
}
