//! The two leading eigenvectors of ESPIRiT's matrix at each pixel, for several pixels in step.

use std::f64::consts::TAU;

use pursuit_operators::memory::zeroed;
use pursuit_operators::parallel::vectorized;
use pursuit_operators::{Complex32, Complex64, Scalar};
use rayon::prelude::*;

use super::Convolution;
use super::split::{LANES, Lanes, SplitComplex};
use crate::Error;

/// Enough to part eigenvalues of 1 and 0.8.
const POWER_STEPS: usize = 32;
/// Where the eigenvalue is below this the maps are 0. The second set has more room, since what it leaves out would alias.
const CROP: [f32; 2] = [0.8, 0.6];
/// A second eigenvalue above this shows two kinds of signal in one pixel. The second set is kept if so many pixels have one.
const FOLDED: (f32, f64) = (0.85, 0.002);
/// The share of the strongest coil in the start of the power iteration.
const NUDGE: f32 = 0.01;

/// The rows of pixels in one task.
const ROWS: usize = 16;

/// The maps on `grid`, at most one set for each of the `references`: the coil combinations that their phases are measured from.
pub(super) fn eigenmaps(
    convolution: &Convolution,
    grid: [usize; 3],
    references: &[Vec<Complex32>],
) -> Result<Vec<Complex32>, Error> {
    let (points, coils, width) = (grid.iter().product::<usize>(), references[0].len(), grid[2]);
    let mut maps = zeroed(references.len() * coils * points, "the coil maps")?;
    let mut tasks: Vec<Vec<&mut [Complex32]>> = (0..points.div_ceil(ROWS * width)).map(|_| Vec::new()).collect();
    for map in maps.chunks_mut(points) {
        tasks.iter_mut().zip(map.chunks_mut(ROWS * width)).for_each(|(task, rows)| task.push(rows));
    }
    let wave = |axis: usize, tap: usize, pixel: usize| {
        let turns = (tap as f64 - (convolution.shape[axis] / 2) as f64) * (pixel as f64 - (grid[axis] / 2) as f64);
        let wave = Complex64::cis(TAU * turns / grid[axis] as f64);
        Complex32::from_parts(wave.re, wave.im)
    };
    // Evaluates the first remaining axis of each pair's taps at one pixel.
    let evaluate = |taps: &[Vec<Complex32>], axis: usize, pixel: usize| -> Vec<Vec<Complex32>> {
        let waves: Vec<Complex32> = (0..convolution.shape[axis]).map(|tap| wave(axis, tap, pixel)).collect();
        let evaluate = |taps: &Vec<Complex32>| {
            let rest = taps.len() / waves.len();
            (0..rest)
                .map(|index| waves.iter().enumerate().map(|(tap, wave)| wave * taps[tap * rest + index]).sum())
                .collect()
        };
        taps.iter().map(evaluate).collect()
    };
    let waves: Vec<SplitComplex> =
        (0..convolution.shape[2]).map(|tap| (0..width).map(|pixel| wave(2, tap, pixel)).collect()).collect();

    let folded = tasks.into_par_iter().enumerate().map(|(task, mut maps)| {
        let mut pixels = Pixels::new(coils, references.len());
        let mut plane = Vec::new();
        for local in 0..maps[0].len() / width {
            let row = task * ROWS + local;
            if local == 0 || row.is_multiple_of(grid[1]) {
                plane = evaluate(&convolution.taps, 0, row / grid[1]);
            }
            let line = evaluate(&plane, 1, row % grid[1]);
            for (run, first) in (0..width).step_by(LANES).enumerate() {
                vectorized(
                    #[inline(always)]
                    || pixels.solve(&line, &waves, run, references),
                );
                for (map, vector) in maps.iter_mut().zip(&pixels.maps) {
                    // Pages that stay 0 are never touched.
                    if vector.re != [0.0; LANES] || vector.im != [0.0; LANES] {
                        let out = &mut map[local * width..][first..width.min(first + LANES)];
                        out.iter_mut().enumerate().for_each(|(lane, out)| *out = vector.get(lane));
                    }
                }
            }
        }
        pixels.folded
    });
    if (folded.sum::<usize>() as f64) < FOLDED.1 * points as f64 {
        maps.truncate(coils * points);
        maps.shrink_to_fit();
    }
    Ok(maps)
}

/// The work of one run of pixels.
struct Pixels {
    matrix: Vec<Lanes>,
    vector: Vec<Lanes>,
    product: Vec<Lanes>,
    /// By set, and then by coil.
    maps: Vec<Lanes>,
    /// The pixels so far that need a second set.
    folded: usize,
}

impl Pixels {
    fn new(coils: usize, sets: usize) -> Self {
        let zeros = |len| vec![Lanes::default(); len];
        Self {
            matrix: zeros(coils * coils),
            vector: zeros(coils),
            product: zeros(coils),
            maps: zeros(sets * coils),
            folded: 0,
        }
    }

    /// Leaves the maps of the pixels of `run` in `maps`.
    #[inline(always)]
    fn solve(&mut self, line: &[Vec<Complex32>], waves: &[SplitComplex], run: usize, references: &[Vec<Complex32>]) {
        let coils = self.vector.len();
        for first in 0..coils {
            for second in 0..=first {
                let mut entry = Lanes::default();
                for (&tap, wave) in line[first * (first + 1) / 2 + second].iter().zip(waves) {
                    entry = entry.plus_product(&Lanes::splat(tap), &wave.runs[run]);
                }
                self.matrix[second * coils + first] = entry.conjugate();
                self.matrix[first * coils + second] = entry;
            }
        }
        self.maps.fill(Lanes::default());
        for (set, reference) in references.iter().enumerate() {
            let eigenvalues = self.leading(reference);
            let crop = CROP[set];
            self.folded += eigenvalues.iter().filter(|&&eigenvalue| set > 0 && eigenvalue > FOLDED.0).count();
            if eigenvalues.iter().all(|&eigenvalue| eigenvalue < crop) {
                break;
            }
            let mut phase = Lanes::default();
            for (entry, &reference) in self.vector.iter().zip(reference) {
                phase = phase.plus_product(&entry.conjugate(), &Lanes::splat(reference));
            }
            let mut removed = Lanes::default();
            for (lane, eigenvalue) in eigenvalues.into_iter().enumerate() {
                let (rotation, size) = (phase.get(lane), phase.get(lane).norm_sqr().sqrt());
                let unit = if size > 1e-12 { rotation / size } else { Complex32::ONE };
                phase.set(lane, if eigenvalue >= crop { unit } else { Complex32::ZERO });
                removed.re[lane] = -eigenvalue;
            }
            // Hotelling's deflation leaves the next eigenvector as the leading one.
            for ((map, entry), row) in
                self.maps[set * coils..].iter_mut().zip(&self.vector).zip(self.matrix.chunks_mut(coils))
            {
                *map = Lanes::default().plus_product(entry, &phase);
                let scaled = Lanes::default().plus_product(entry, &removed);
                row.iter_mut()
                    .zip(&self.vector)
                    .for_each(|(out, other)| *out = out.plus_product(&scaled, &other.conjugate()));
            }
        }
    }

    /// Leaves the leading eigenvector in `vector`, and returns its eigenvalue.
    ///
    /// Where two eigenvalues are alike, the result depends on the start. That is the reference, so that it is smooth.
    #[inline(always)]
    fn leading(&mut self, reference: &[Complex32]) -> [f32; LANES] {
        let coils = reference.len();
        self.vector.iter_mut().zip(reference).for_each(|(entry, &reference)| *entry = Lanes::splat(reference));
        for lane in 0..LANES {
            // The coil with the largest diagonal entry cannot be orthogonal to the map.
            let diagonal = |coil: usize| self.matrix[coil * (coils + 1)].re[lane];
            let strongest = (0..coils).fold(0, |top, coil| if diagonal(coil) > diagonal(top) { coil } else { top });
            self.vector[strongest].re[lane] += NUDGE;
        }
        let mut eigenvalues = [0.0; LANES];
        for _ in 0..POWER_STEPS {
            eigenvalues = self.power_step();
        }
        eigenvalues
    }

    /// Multiplies and normalises, and returns the growth.
    #[inline(always)]
    fn power_step(&mut self) -> [f32; LANES] {
        let mut squares = Lanes::default();
        for (product, row) in self.product.iter_mut().zip(self.matrix.chunks(self.vector.len())) {
            let mut sum = Lanes::default();
            for (entry, value) in row.iter().zip(&self.vector) {
                sum = sum.plus_product(entry, value);
            }
            *product = sum;
            squares = squares.plus_product(&sum.conjugate(), &sum);
        }
        let (mut lengths, mut shrink) = (squares.re, Lanes::default());
        for (length, shrink) in lengths.iter_mut().zip(&mut shrink.re) {
            *length = length.sqrt();
            *shrink = 1.0 / length.max(1e-12);
        }
        for (value, product) in self.vector.iter_mut().zip(&self.product) {
            *value = Lanes::default().plus_product(product, &shrink);
        }
        lengths
    }
}
