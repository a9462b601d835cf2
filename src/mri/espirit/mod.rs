//! Coil maps by ESPIRiT (Uecker et al., Magnetic Resonance in Medicine 71, 2014).
//!
//! Small patches of multi-coil k-space lie in a subspace. Projecting every patch onto it is a
//! convolution, and so a small matrix at each pixel. The maps are its eigenvectors of eigenvalue 1.

mod eigenmaps;
mod split;
mod subspace;

use pursuit_operators::{Complex32, Complex64, Scalar};
use rayon::prelude::*;

use self::split::SplitComplex;
use super::calibration::{Calibration, in_three_axes, places};
use crate::Error;
use crate::mri::hermitian::Hermitian;

/// The side of a patch.
const KERNEL: usize = 6;
const KERNEL_IN_3D: usize = 4;

/// One or two sets of one map for each coil on `grid`. At each pixel a set has norm 1, or is 0: the first outside the body,
/// and the second wherever nothing folds onto it.
pub(super) fn estimate_maps(calibration: &Calibration, grid: &[usize], noise: f64) -> Result<Vec<Complex32>, Error> {
    let side = if grid.len() == 3 { KERNEL_IN_3D } else { KERNEL };
    let kernel = calibration.shape.map(|len| side.min(len.div_ceil(2)));
    let coils: Vec<&[Complex32]> = calibration.values.chunks(calibration.shape.iter().product()).collect();
    let peak = calibration.values.iter().map(|value| value.magnitude()).fold(f64::MIN_POSITIVE, f64::max);

    // Entry (coil, offset) of every patch.
    let offsets: Vec<[usize; 3]> = indices(kernel).collect();
    let entry = |coil: &[Complex32], offset: &[usize; 3]| -> SplitComplex {
        let corners =
            std::array::from_fn(|axis| offset[axis]..offset[axis] + calibration.shape[axis] + 1 - kernel[axis]);
        places(calibration.shape, &corners).map(|place| coil[place] / peak as f32).collect()
    };
    let entries: Vec<SplitComplex> =
        coils.iter().flat_map(|coil| offsets.iter().map(|offset| entry(coil, offset))).collect();
    // Smooth maps keep the rank to a few times the size of a patch, however many coils there are.
    let basis = subspace::signal_basis(&entries, (grid.len() + 1) * offsets.len(), noise / peak);

    let convolution = Convolution::new(&basis, coils.len(), kernel, &offsets);
    eigenmaps::eigenmaps(&convolution, in_three_axes(grid), &principal_coils(&coils))
}

fn indices(shape: [usize; 3]) -> impl Iterator<Item = [usize; 3]> {
    (0..shape.iter().product())
        .map(move |flat: usize| [flat / shape[2] / shape[1], flat / shape[2] % shape[1], flat % shape[2]])
}

/// The projection of patches, averaged over the patches that hold a point.
struct Convolution {
    /// The taps along each axis, centred.
    shape: [usize; 3],
    /// The taps of each pair of coils (c, c') with c' ≤ c, by rows.
    taps: Vec<Vec<Complex32>>,
}

impl Convolution {
    fn new(basis: &[SplitComplex], coils: usize, kernel: [usize; 3], offsets: &[[usize; 3]]) -> Self {
        let shape = kernel.map(|side| 2 * side - 1);
        let rows: Vec<SplitComplex> =
            (0..coils * offsets.len()).map(|row| basis.iter().map(|vector| vector.get(row)).collect()).collect();
        let rows: Vec<&[SplitComplex]> = rows.chunks(offsets.len()).collect();
        let pairs: Vec<(usize, usize)> =
            (0..coils).flat_map(|first| (0..=first).map(move |second| (first, second))).collect();
        let taps = |&(first, second): &(usize, usize)| {
            let mut taps = vec![Complex32::ZERO; shape.iter().product()];
            for (p, left) in offsets.iter().zip(rows[first]) {
                for (q, right) in offsets.iter().zip(rows[second]) {
                    let tap = (0..3).fold(0, |tap, axis| tap * shape[axis] + p[axis] + kernel[axis] - 1 - q[axis]);
                    taps[tap] += right.dot(left) / offsets.len() as f32;
                }
            }
            taps
        };
        Self { shape, taps: pairs.par_iter().map(taps).collect() }
    }
}

/// The combinations of coils with the most signal, one for each set. Their phases are smooth, so the maps' are measured from them.
fn principal_coils(coils: &[&[Complex32]]) -> Vec<Vec<Complex32>> {
    let pairs = Hermitian::covariance(coils, &Vec::from_iter(0..coils[0].len())).eigenpairs();
    // An eigenvector's own phase is arbitrary. Fixing it keeps neighbouring slices alike.
    let fixed = |(_, entries): &(f64, Vec<Complex64>)| {
        let largest =
            entries.iter().fold(Complex64::ZERO, |top, &entry| if entry.norm() > top.norm() { entry } else { top });
        let turned = entries.iter().map(|entry| entry * largest.conj() / largest.norm());
        turned.map(|entry| Complex32::from_parts(entry.re, entry.im)).collect()
    };
    pairs.iter().take(2).map(fixed).collect()
}
