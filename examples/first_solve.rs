//! Recovers a sparse image from a quarter of its spectrum, and checks the certificate by hand.

use pursuit::operators::SubsampledFft;
use pursuit::{BasisPursuit, Complex64, LinearOperator};
use rand::seq::index;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

fn main() -> Result<(), pursuit::Error> {
    let (size, rng) = (256 * 256, &mut ChaCha8Rng::seed_from_u64(0));
    let mut truth = vec![Complex64::ZERO; size];
    for pixel in index::sample(rng, size, 2000) {
        truth[pixel] = Complex64::new(rng.random_range(-1.0..1.0), rng.random_range(-1.0..1.0));
    }
    let a = SubsampledFft::new(&[256, 256], &index::sample(rng, size, size / 4).into_vec())?;
    let y = a.matvec(&truth)?;

    let solution = BasisPursuit::new(&a, &y).solve()?;
    let error = solution.x.iter().zip(&truth).map(|(x, truth)| (x - truth).norm()).fold(0.0, f64::max);
    println!("{} after {} products; the largest error is {error:.1e}", solution.status, solution.products);

    // For any x with Ax = y, Re⟨z, y⟩ = Re⟨A*z, x⟩ ≤ ‖A*z‖∞ ‖x‖₁.
    let largest = a.rmatvec(&solution.dual)?.iter().map(|entry| entry.norm()).fold(0.0, f64::max);
    let alignment: f64 = solution.dual.iter().zip(&y).map(|(z, y)| (z.conj() * y).re).sum();
    println!("its norm is {:.6}, and no solution's is below {:.6}", solution.objective, alignment / largest);
    Ok(())
}
