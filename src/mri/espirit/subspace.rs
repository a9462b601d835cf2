//! The subspace that the calibration patches span.
//!
//! Its dimension is small, so the patches' Gram matrix is never formed. A pivoted Cholesky
//! factorisation takes only the columns that it needs, and Jacobi rotations make the factor's
//! columns orthogonal. They are then the eigenvectors, with the eigenvalues as squared lengths.

use pursuit_operators::Complex32;
use rayon::prelude::*;

use super::split::SplitComplex;

/// Eigenvalues below this share of the largest are not signal. Nor are those that noise explains,
/// up to the second share.
const LEAST_SHARE: f32 = 4e-4;
const SURE_SHARE: f32 = 1e-2;

/// An orthonormal basis of the signal, strongest first. `entries[i]` holds entry i of every patch.
pub(super) fn signal_basis(entries: &[SplitComplex], max_rank: usize, noise: f64) -> Vec<SplitComplex> {
    let mut columns = cholesky_factor(entries, max_rank);
    let energies = orthogonalise(&mut columns);
    let mut ranked: Vec<(f32, SplitComplex)> = energies.into_iter().zip(columns).collect();
    ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
    let largest = ranked.first().map_or(0.0, |first| first.0);
    // The edge of the Marchenko–Pastur law.
    let from_noise = (noise * ((entries.len() as f64).sqrt() + (entries[0].len as f64).sqrt())).powi(2) as f32;
    let threshold = from_noise.clamp(LEAST_SHARE * largest, SURE_SHARE * largest);
    let unit = |(energy, column): (f32, SplitComplex)| {
        (0..column.len).map(|index| column.get(index) / energy.sqrt()).collect()
    };
    ranked.into_iter().filter(|(energy, _)| *energy > threshold).map(unit).collect()
}

/// The columns of an L whose LL* is nearly the Gram matrix.
fn cholesky_factor(entries: &[SplitComplex], max_rank: usize) -> Vec<SplitComplex> {
    let mut remaining: Vec<f32> = entries.iter().map(|entry| entry.dot(entry).re).collect();
    let negligible = 1e-5 * remaining.iter().copied().fold(0.0, f32::max);
    let batch = (1 << 15) / entries[0].len + 1;
    let mut columns: Vec<SplitComplex> = Vec::new();
    while columns.len() < max_rank.min(entries.len()) {
        let pivot =
            (0..entries.len()).fold(0, |top, index| if remaining[index] > remaining[top] { index } else { top });
        if remaining[pivot] <= negligible {
            break;
        }
        let root = remaining[pivot].sqrt();
        let gram: Vec<Complex32> =
            entries.par_iter().with_min_len(batch).map(|entry| entries[pivot].dot(entry) / root).collect();
        let mut column: SplitComplex = gram.into_iter().collect();
        columns.iter().for_each(|earlier| column.combine(1.0, -earlier.get(pivot).conj() / root, earlier));
        remaining.iter_mut().enumerate().for_each(|(index, remaining)| *remaining -= column.get(index).norm_sqr());
        remaining[pivot] = 0.0;
        columns.push(column);
    }
    columns
}

/// Hestenes' one-sided Jacobi method. Returns the columns' squared lengths.
fn orthogonalise(columns: &mut [SplitComplex]) -> Vec<f32> {
    let mut energies: Vec<f32> = columns.iter().map(|column| column.dot(column).re).collect();
    let Some(mut saved) = columns.first().cloned() else { return energies };
    for _ in 0..12 {
        let mut rotated = false;
        for second in 1..columns.len() {
            let (earlier, [right, ..]) = columns.split_at_mut(second) else { continue };
            for (first, left) in earlier.iter_mut().enumerate() {
                let overlap = left.dot(right);
                if overlap.norm_sqr() <= 1e-6 * energies[first] * energies[second] {
                    continue;
                }
                rotated = true;
                let size = overlap.norm_sqr().sqrt();
                let balance = (energies[second] - energies[first]) / (2.0 * size);
                let tangent = balance.signum() / (balance.abs() + (1.0 + balance * balance).sqrt());
                let cosine = 1.0 / (1.0 + tangent * tangent).sqrt();
                let sine = overlap * (cosine * tangent / size);
                saved.runs.copy_from_slice(&left.runs);
                left.combine(cosine, -sine.conj(), right);
                right.combine(cosine, sine, &saved);
                energies[first] -= tangent * size;
                energies[second] += tangent * size;
            }
        }
        energies = columns.iter().map(|column| column.dot(column).re).collect();
        if !rotated {
            break;
        }
    }
    energies
}
