//! The leading eigenvector of ESPIRiT's matrix at each pixel, for several pixels in step.

use std::f64::consts::TAU;

use pursuit_operators::memory::zeroed;
use pursuit_operators::parallel::vectorized;
use pursuit_operators::{Complex32, Complex64, Scalar};
use rayon::prelude::*;

use super::Convolution;
use super::split::{LANES, Lanes, SplitComplex};
use crate::Error;

const POWER_STEPS: usize = 12;

/// Where the eigenvalue is below this there is no signal, and the maps are 0.
const CROP: f32 = 0.8;

/// The rows of pixels in one task.
const ROWS: usize = 16;

/// The maps on `grid`, with their phase measured from the coil combination `reference`.
pub(super) fn eigenmaps(
    convolution: &Convolution,
    grid: [usize; 3],
    reference: &[Complex32],
) -> Result<Vec<Complex32>, Error> {
    let (points, coils, width) = (grid.iter().product::<usize>(), reference.len(), grid[2]);
    let mut maps = zeroed(coils * points, "the coil maps")?;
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

    tasks.into_par_iter().enumerate().for_each(|(task, mut maps)| {
        let mut pixels = Pixels::new(coils);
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
                    || pixels.solve(&line, &waves, run, reference),
                );
                for (map, vector) in maps.iter_mut().zip(&pixels.vector) {
                    let out = &mut map[local * width..][first..width.min(first + LANES)];
                    out.iter_mut().enumerate().for_each(|(lane, out)| *out = vector.get(lane));
                }
            }
        }
    });
    Ok(maps)
}

/// The work of one run of pixels.
struct Pixels {
    matrix: Vec<Lanes>,
    vector: Vec<Lanes>,
    product: Vec<Lanes>,
}

impl Pixels {
    fn new(coils: usize) -> Self {
        let zeros = |len| vec![Lanes::default(); len];
        Self { matrix: zeros(coils * coils), vector: zeros(coils), product: zeros(coils) }
    }

    /// Leaves the maps of the pixels of `run` in `vector`.
    #[inline(always)]
    fn solve(&mut self, line: &[Vec<Complex32>], waves: &[SplitComplex], run: usize, reference: &[Complex32]) {
        let coils = reference.len();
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
        // The coil with the largest diagonal entry cannot be orthogonal to the map.
        self.vector.fill(Lanes::default());
        for lane in 0..LANES {
            let diagonal = |coil: usize| self.matrix[coil * (coils + 1)].re[lane];
            let strongest = (0..coils).fold(0, |top, coil| if diagonal(coil) > diagonal(top) { coil } else { top });
            self.vector[strongest].re[lane] = 1.0;
        }
        let mut eigenvalues = [0.0; LANES];
        for _ in 0..POWER_STEPS {
            eigenvalues = self.power_step();
        }
        let mut phase = Lanes::default();
        for (entry, &reference) in self.vector.iter().zip(reference) {
            phase = phase.plus_product(&entry.conjugate(), &Lanes::splat(reference));
        }
        for (lane, eigenvalue) in eigenvalues.into_iter().enumerate() {
            let (rotation, size) = (phase.get(lane), phase.get(lane).norm_sqr().sqrt());
            let unit = if size > 1e-12 { rotation / size } else { Complex32::ONE };
            phase.set(lane, if eigenvalue >= CROP { unit } else { Complex32::ZERO });
        }
        for entry in &mut self.vector {
            *entry = Lanes::default().plus_product(entry, &phase);
        }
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
