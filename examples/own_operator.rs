//! Implements `LinearOperator` for a blur, and recovers spikes from their noisy, blurred trace.

use pursuit::operators::check_adjoint;
use pursuit::{BasisPursuit, LinearOperator};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// The full convolution of a signal of `len` samples with `kernel`.
struct Blur {
    len: usize,
    kernel: Vec<f64>,
}

impl LinearOperator for Blur {
    type Scalar = f64;

    fn rows(&self) -> usize {
        self.len + self.kernel.len() - 1
    }

    fn cols(&self) -> usize {
        self.len
    }

    fn apply(&self, x: &[f64], y: &mut [f64], _scratch: &mut [f64]) {
        y.fill(0.0);
        for (start, sample) in x.iter().enumerate() {
            y[start..].iter_mut().zip(&self.kernel).for_each(|(y, tap)| *y += sample * tap);
        }
    }

    fn adjoint(&self, y: &[f64], x: &mut [f64], _scratch: &mut [f64]) {
        for (sample, window) in x.iter_mut().zip(y.windows(self.kernel.len())) {
            *sample = window.iter().zip(&self.kernel).map(|(y, tap)| y * tap).sum();
        }
    }
}

fn main() -> Result<(), pursuit::Error> {
    let blur = Blur { len: 500, kernel: (-8..=8).map(|t| (-f64::from(t * t) / 8.0).exp()).collect() };
    check_adjoint(&blur)?;

    let mut spikes = vec![0.0; blur.len];
    (spikes[60], spikes[200], spikes[207], spikes[410]) = (1.0, 0.6, 0.9, 0.3);
    let rng = &mut ChaCha8Rng::seed_from_u64(0);
    let noise: Vec<f64> = (0..blur.rows()).map(|_| rng.random_range(-0.01..0.01)).collect();
    let y: Vec<f64> = blur.matvec(&spikes)?.iter().zip(&noise).map(|(clean, noise)| clean + noise).collect();
    let sigma = noise.iter().map(|noise| noise * noise).sum::<f64>().sqrt();

    let solution = BasisPursuit::new(&blur, &y).sigma(sigma).nonnegative().solve()?;
    println!("{}, with a gap of {:.1e}", solution.status, solution.gap);
    for (place, height) in solution.x.iter().enumerate().filter(|(_, height)| **height > 0.05) {
        println!("a spike of {height:.2} at {place}");
    }
    Ok(())
}
