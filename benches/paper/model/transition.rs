//! Whether a solve recovers its signal, and where theory says that ℓ1 stops doing so.

use pursuit::{BasisPursuit, Status};

use super::instance::Instance;
use super::{Result, l1_distance, l1_norm};

/// A signal counts as recovered below this relative ℓ1 error.
const RECOVERED: f64 = 1e-3;

/// Minimises Σ|xᵢ|ᵖ with the default settings. Returns whether that gave x*, and the status.
pub fn recovers(instance: &Instance, power: f64) -> Result<(bool, Status)> {
    let (matrix, y) = instance.equations()?;
    let solution = BasisPursuit::new(&matrix, &y).power(power).solve()?;
    Ok((l1_distance(&solution.x, &instance.truth) <= RECOVERED * l1_norm(&instance.truth), solution.status))
}

/// The s/m at which recovery fails on average: the area under `rates`, which are pairs of s/m and
/// the share recovered there, in rising order of s/m. At s = 0 every signal is recovered.
pub fn threshold(rates: &[(f64, f64)]) -> f64 {
    let before = [(0.0, 1.0)].iter().chain(rates);
    before.zip(rates).map(|(left, right)| (right.0 - left.0) * (left.1 + right.1) / 2.0).sum()
}

/// Donoho and Tanner's limit on s/m for ℓ1 recovery of a signed signal, at m/N = `undersampling`.
///
/// With φ the normal density and R(z) = Φ(−z) / φ(z), the curve is s/m = 1 − zR(z) at
/// m/N = 2φ / (z + 2φ · s/m), which falls as z rises.
pub fn donoho_tanner(undersampling: f64) -> f64 {
    let point = |z: f64| {
        let twice_density = (2.0 / std::f64::consts::PI).sqrt() * (-z * z / 2.0).exp();
        // R(z) is the integral of exp(−zt − t²/2) over t > 0, here by the midpoint rule.
        let width = 2e-3;
        let midpoints = (0..4000).map(|cell| (f64::from(cell) + 0.5) * width);
        let limit = 1.0 - z * width * midpoints.map(|t| (-z * t - t * t / 2.0).exp()).sum::<f64>();
        (twice_density / (z + twice_density * limit), limit)
    };
    let (mut low, mut high) = (0.0, 6.0);
    for _ in 0..30 {
        let middle = (low + high) / 2.0;
        if point(middle).0 > undersampling { low = middle } else { high = middle }
    }
    point(low).1
}
