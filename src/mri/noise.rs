//! The noise level and its covariance between coils, from the edge of k-space.

use std::collections::HashMap;

use pursuit_operators::{Complex64, Scalar};

use super::scan::{Locations, Samples};
use crate::mri::hermitian::Hermitian;

/// The share of the samples that counts as the edge, and the most of them that are looked at.
const EDGE: f64 = 0.15;
const MOST: usize = 2048;
/// A thin layer, such as the scalp, has a power that falls as this power of the frequency. Other anatomy's falls faster.
const DECAY: f64 = 1.0;

/// The squared frequency and the index of some of the samples, outermost first.
fn radii(samples: &Samples, grid: &[usize]) -> Vec<(f64, usize)> {
    let radius = |index: usize| {
        let frequency = samples.frequency(index, grid);
        (frequency.iter().zip(grid).map(|(k, &len)| (k / len as f64).powi(2)).sum::<f64>(), index)
    };
    // An odd step does not fall in with the period of a regular pattern.
    let step = (samples.count as f64 * EDGE / MOST as f64) as usize | 1;
    let mut radii: Vec<(f64, usize)> = (0..samples.count).step_by(step).map(radius).collect();
    radii.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
    radii
}

/// The covariance of the noise, if there are samples enough to tell.
///
/// The edge holds noise and some signal. A ring further in holds the same noise and more of that signal, so along each
/// principal axis their difference is taken off, scaled for the slowest decay. That errs low, and so does not whiten signal.
pub(super) fn noise_covariance(samples: &Samples, grid: &[usize]) -> Option<Hermitian> {
    let (radii, coils) = (radii(samples, grid), samples.coils());
    let count = (radii.len() as f64 * EDGE) as usize;
    if count < 16 * coils.len().max(1) {
        return None;
    }
    let rings = [&radii[..count], &radii[3 * count..4 * count]];
    let [outer, inner] =
        rings.map(|ring| Hermitian::covariance(&coils, &ring.iter().map(|(_, k)| *k).collect::<Vec<_>>()));
    let [weak, strong] = rings.map(|ring| ring.iter().map(|(squared, _)| squared.powf(-0.5 * DECAY)).sum::<f64>());
    let share = Some(weak / (strong - weak)).filter(|share| share.is_finite())?;
    let mut pairs = outer.eigenpairs();
    pairs
        .iter_mut()
        .for_each(|(power, v)| *power -= (share * (inner.quadratic_form(v) - *power)).clamp(0.0, power.abs()));
    Some(Hermitian::from_eigenpairs(&pairs))
}

/// An estimate from above of the standard deviation of one sample's noise.
///
/// Little signal is left at the edge of k-space, and what is left is shared between coils. So the
/// estimate is the median, over coils, of what the coils before it cannot predict.
pub(super) fn noise_level(samples: &Samples, grid: &[usize]) -> f64 {
    let radii = radii(samples, grid);
    let count = ((radii.len() as f64 * EDGE) as usize).max(16).min(radii.len());
    if count == 0 {
        return 0.0;
    }

    let mut basis: Vec<Vec<Complex64>> = Vec::new();
    let mut levels = Vec::new();
    for coil in samples.values.chunks(samples.count) {
        let mut rest: Vec<Complex64> = radii[..count].iter().map(|&(_, index)| coil[index].widen()).collect();
        for direction in &basis {
            let share: Complex64 = direction.iter().zip(&rest).map(|(a, b)| a.conj() * b).sum();
            rest.iter_mut().zip(direction).for_each(|(rest, direction)| *rest -= share * direction);
        }
        let mut powers: Vec<f64> = rest.iter().map(Complex64::norm_sqr).collect();
        let norm = powers.iter().sum::<f64>().sqrt();
        if norm == 0.0 {
            continue;
        }
        // The power of complex Gaussian noise has the median σ² ln 2.
        levels.push(median(&mut powers) / std::f64::consts::LN_2 * count as f64 / (count - basis.len()) as f64);
        if 4 * basis.len() < count - 1 {
            basis.push(rest.iter().map(|value| value / norm).collect());
        }
    }
    if levels.is_empty() { 0.0 } else { median(&mut levels).sqrt() }
}

pub(super) fn median(values: &mut [f64]) -> f64 {
    *values.select_nth_unstable_by((values.len() - 1) / 2, f64::total_cmp).1
}

/// An estimate from above of the same, from the outer points of the grid that several of a series' `frames` have sampled. What
/// stays the same cancels in their differences, however fine its detail. It is infinite if there are too few such points.
pub(super) fn noise_between_frames(frames: &[Samples], grid: &[usize]) -> f64 {
    let (mut last, mut powers) = (HashMap::new(), Vec::new());
    for samples in frames {
        let (Locations::Grid(places), radii) = (&samples.locations, radii(samples, grid)) else { break };
        for &(_, index) in &radii[..radii.len() / 2] {
            if let Some((earlier, at)) = last.insert(places[index], (samples, index)) {
                let of_coil = |coil: usize| {
                    samples.values[coil * samples.count + index] - earlier.values[coil * earlier.count + at]
                };
                powers.extend((0..samples.values.len() / samples.count).map(|coil| of_coil(coil).magnitude_squared()));
            }
        }
    }
    if powers.len() < 64 { f64::INFINITY } else { (0.5 * median(&mut powers) / std::f64::consts::LN_2).sqrt() }
}
