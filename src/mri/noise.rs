//! The noise level and its covariance between coils, from the edge of k-space.

use std::collections::HashMap;

use pursuit_operators::{Complex64, Scalar};

use super::samples::{Locations, Samples};
use crate::mri::hermitian::Hermitian;

/// The share of the samples that counts as the edge, and the most of them that are looked at.
const EDGE: f64 = 0.15;
const MOST: usize = 2048;
/// The share that the covariance is taken over, and the fewest samples that it needs for each coil.
const OUTER: f64 = 0.4;
const LEAST_FOR_A_COIL: usize = 24;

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

/// The covariance of the noise up to a factor, if there are samples enough to tell.
///
/// Smooth maps let the two neighbours of a sample, in all coils, predict its signal and not its noise. Signal that they
/// miss looks like noise that coils share, so correlations count only as far as little was there to predict.
pub(super) fn noise_covariance(samples: &Samples, grid: &[usize]) -> Option<Hermitian> {
    let (radii, coils) = (radii(samples, grid), samples.coils());
    let outer = Vec::from_iter(radii[..(radii.len() as f64 * OUTER) as usize].iter().map(|&(_, index)| index));
    let (count, least) = (coils.len(), LEAST_FOR_A_COIL * coils.len());
    let triples = with_neighbours(samples, grid, &outer, least);
    if triples.len() < least.max(1) || count < 2 {
        return None;
    }
    let triples = Vec::from_iter(triples.iter().step_by((triples.len() / MOST.max(least)).max(1)));
    let row = |at: usize| Vec::from_iter(triples.iter().map(|triple| coils[at % count][triple[at / count]]));
    let rows = Vec::from_iter((0..3 * count).map(row));
    let all = Hermitian::covariance(&Vec::from_iter(rows.iter().map(Vec::as_slice)), &Vec::from_iter(0..triples.len()));
    // The inverse of a block of the inverse is the covariance of what the other rows do not predict.
    let mut precision = all.inverse().leading(count);
    let unpredicted = precision.inverse();
    let shares = unpredicted.diagonal().zip(all.diagonal()).map(|(left, whole)| left / whole);
    let share = median(&mut Vec::from_iter(shares)).min(1.0);
    precision
        .entries
        .iter_mut()
        .enumerate()
        .filter(|(at, _)| at % (count + 1) != 0)
        .for_each(|(_, entry)| *entry *= share);
    Some(precision.inverse()).filter(|covariance| covariance.entries.iter().all(|entry| entry.is_finite()))
}

/// Those of the `picks` that have a sample on either side, each followed by those two. The sides are along the axis of the
/// grid that gives the most, or else in the order of the samples, if no axis gives the `least`.
fn with_neighbours(samples: &Samples, grid: &[usize], picks: &[usize], least: usize) -> Vec<[usize; 3]> {
    if let Locations::Grid(places) = &samples.locations {
        let mut indices = vec![u32::MAX; grid.iter().product()];
        places.iter().zip(0..u32::MAX).for_each(|(&place, index)| indices[place] = index);
        let at = |place: usize| indices.get(place).filter(|&&index| index < u32::MAX).map(|&index| index as usize);
        let along = |axis: usize| {
            let stride: usize = grid[axis + 1..].iter().product();
            let triple =
                |&pick: &usize| Some([pick, at(places[pick].checked_sub(stride)?)?, at(places[pick] + stride)?]);
            Vec::from_iter(picks.iter().filter_map(triple))
        };
        if let Some(most) = (0..grid.len()).map(along).max_by_key(Vec::len).filter(|most| most.len() >= least) {
            return most;
        }
    }
    picks
        .iter()
        .filter(|&&pick| (1..samples.count - 1).contains(&pick))
        .map(|&pick| [pick, pick - 1, pick + 1])
        .collect()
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

/// The median variance of the coils that have any noise.
pub(super) fn typical_variance(covariance: &Hermitian) -> Option<f64> {
    let mut variances = Vec::from_iter(covariance.diagonal().filter(|&variance| variance > 0.0));
    (!variances.is_empty()).then(|| median(&mut variances))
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
