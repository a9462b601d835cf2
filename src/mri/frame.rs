//! The weighted least-squares system of one image, (A*A + D*WD) x = A*y, and its preconditioner.

use pursuit_operators::memory::zeroed;
use pursuit_operators::parallel::{GRAIN, sum_pairs};
use pursuit_operators::{Complex32, Fft, LinearOperator, Scalar};

use super::encoding::{Encoding, Fourier};
use super::penalty::{Penalty, Regulariser};
use super::scan::{Locations, Samples};
use super::sense::Sense;
use crate::Error;
use crate::cg::PositiveSystem;
use crate::irls::watch::Watch;
use crate::reduce::Space;
use crate::vector::{assign, clear, combine, scale, update};

/// Keeps the preconditioner finite where neither data nor penalty reach.
const LEAST_EIGENVALUE: f32 = 1e-3;

/// Coil maps, divided by their root mean square norm over the pixels that they cover.
pub(super) struct Maps {
    values: Vec<Complex32>,
    pub coils: usize,
    /// What they were divided by.
    pub gain: f64,
    /// The preconditioner's diagonal scaling. It is 0 where no coil sees, which keeps x at 0 there.
    balance: Vec<f32>,
    /// The pixels that some coil sees.
    pub covered: usize,
}

impl Maps {
    pub fn new(mut values: Vec<Complex32>, coils: usize, points: usize) -> Result<Self, Error> {
        let norm = Space::default().norm(&values);
        if norm > 0.0 {
            scale(&mut values, (points as f64).sqrt() / norm);
        }
        let mut balance: Vec<f32> = zeroed(values.len() / coils, "the coil maps")?;
        for (energies, maps) in balance.chunks_mut(points).zip(values.chunks(coils * points)) {
            maps.chunks(points).for_each(|map| update(energies, map, |energy, value| energy + value.norm_sqr()));
        }
        let covered = balance.iter().filter(|&&energy| energy > 0.0).count();
        let boost = covered as f64 / points as f64;
        scale(&mut values, boost.sqrt());
        for entry in balance.iter_mut().filter(|energy| **energy > 0.0) {
            *entry = (1.1 / (*entry * boost as f32 + 0.1)).sqrt();
        }
        Ok(Self { values, coils, gain: norm / (covered.max(1) as f64).sqrt(), balance, covered })
    }
}

/// One frame's operators, in the units of the normalised samples and maps.
pub(super) struct Frame<'a> {
    pub encoding: Sense<'a, Fourier>,
    pub regulariser: Regulariser,
    pub maps: &'a Maps,
    pub watch: Watch<'a>,
    /// The share of the grid's frequencies that the samples determine.
    pub coverage: f64,
    pub noise_gain: f64,
    last_step: f64,
    /// A*Ax, which follows x through CG.
    pub normal_of_x: Vec<Complex32>,
    pub scratch: Vec<Complex32>,
    pub products: usize,
    normal_of_direction: Vec<Complex32>,
    fft: Fft<f32>,
    /// The spectra of the circulant stand-ins for A*A and D*D, and the inverse of their weighted sum.
    data_spectrum: Vec<f32>,
    penalty_spectrum: Vec<f32>,
    inverse_spectrum: Vec<f32>,
}

impl<'a> Frame<'a> {
    pub fn new(
        grid: &[usize],
        samples: &mut Samples,
        maps: &'a Maps,
        penalty: Penalty,
        watch: Watch<'a>,
    ) -> Result<Self, Error> {
        let Encoding { fourier, density, noise_gain } = Encoding::new(grid, samples)?;
        let (points, unknowns) = (density.len(), maps.balance.len());
        let coverage = match samples.locations {
            Locations::Grid(_) => samples.count as f64,
            Locations::Points(_) => density.iter().map(|&density| f64::from(density.min(1.0))).sum(),
        } / points as f64;
        let encoding = Sense::new(fourier, &maps.values[..], maps.coils)?;
        let (regulariser, fft) = (Regulariser::new(penalty, grid, unknowns / points)?, Fft::centered(grid)?);
        let scratch_len = [
            encoding.scratch_len(),
            encoding.normal_scratch_len(),
            regulariser.scratch_len(),
            points + fft.scratch_len(),
        ];
        let mut frame = Self {
            scratch: zeroed(scratch_len.into_iter().fold(0, usize::max), "the reconstruction")?,
            encoding,
            regulariser,
            maps,
            watch,
            coverage,
            noise_gain,
            last_step: 0.0,
            normal_of_x: zeroed(unknowns, "the reconstruction")?,
            products: 0,
            normal_of_direction: zeroed(unknowns, "the reconstruction")?,
            fft,
            data_spectrum: density,
            penalty_spectrum: zeroed(points, "the preconditioner")?,
            inverse_spectrum: zeroed(points, "the preconditioner")?,
        };
        frame.blur_data_spectrum();
        frame.find_penalty_spectrum(grid);
        Ok(frame)
    }

    /// Coil maps spread each frequency over its neighbours, so the nearest circulant to A*A has the
    /// sampling density correlated with the maps' power spectrum.
    fn blur_data_spectrum(&mut self) {
        let points = self.data_spectrum.len();
        let (power, density) = (&mut self.normal_of_x[..points], &mut self.normal_of_direction[..points]);
        for map in self.maps.values.chunks(points) {
            assign(density, 1.0, map);
            self.fft.forward(density, &mut self.scratch);
            update(power, density, |power, value| power + value.norm_sqr());
        }
        update(density, &self.data_spectrum, |_, density| density.into());
        self.fft.inverse(power, &mut self.scratch);
        self.fft.inverse(density, &mut self.scratch);
        let factor = (points as f32).sqrt() / self.maps.covered as f32;
        update(density, power, |density, power| density * power.conj() * factor);
        self.fft.forward(density, &mut self.scratch);
        update(&mut self.data_spectrum, density, |_, value| value.re.max(0.0));
        clear(power);
    }

    /// Transforms D*D's response to an impulse.
    fn find_penalty_spectrum(&mut self, grid: &[usize]) {
        let points = self.penalty_spectrum.len();
        let centre = grid.iter().fold(0, |place, len| place * len + len / 2);
        let (impulse, response) = (&mut self.normal_of_x[..points], &mut self.normal_of_direction[..points]);
        impulse[centre] = (points as f32).sqrt().into();
        self.regulariser.set_weights(1.0);
        self.regulariser.apply(impulse, response, &mut self.scratch);
        impulse[centre] = Complex32::ZERO;
        self.fft.forward(response, &mut self.scratch);
        update(&mut self.penalty_spectrum, response, |_, value| value.re.max(0.0));
    }

    /// The mean of |Dx|², summed over a pixel's groups, for white noise x of variance 1, and for the
    /// x that the last CG step would have made from data of pure noise of variance 1.
    pub fn noise_energies(&self) -> [f64; 2] {
        let spectra = (&self.penalty_spectrum[..], &self.data_spectrum[..], &self.inverse_spectrum[..]);
        let [white, solved] = Space::default().sum(spectra, GRAIN, |(penalty, data, inverse)| {
            let solved = penalty.iter().zip(data).zip(inverse).map(|((p, d), i)| f64::from(p * d * i * i));
            [penalty.iter().copied().map(f64::from).sum(), solved.sum()]
        });
        [white, solved * self.last_step.powi(2)].map(|sum| sum / self.data_spectrum.len() as f64)
    }

    /// The preconditioner's mean eigenvalue.
    pub fn magnification(&self) -> f64 {
        let [sum] = Space::default()
            .sum(&self.inverse_spectrum[..], GRAIN, |part| [sum_pairs(part, part, |value, _| value.into())]);
        sum / self.inverse_spectrum.len() as f64
    }

    /// Fits the preconditioner to weights of this mean.
    pub fn expect_weights(&mut self, mean: f64) {
        let mean = mean as f32;
        update(&mut self.inverse_spectrum, &self.penalty_spectrum, |_, penalty| mean * penalty);
        update(&mut self.inverse_spectrum, &self.data_spectrum, |penalty, data| {
            1.0 / (penalty + data + LEAST_EIGENVALUE)
        });
    }
}

impl PositiveSystem<Complex32> for Frame<'_> {
    fn apply(&mut self, direction: &[Complex32], product: &mut [Complex32]) -> Result<(), Error> {
        self.encoding.normal(direction, &mut self.normal_of_direction, &mut self.scratch);
        self.products += 2;
        self.regulariser.apply(direction, product, &mut self.scratch);
        combine(1.0, product, 1.0, &self.normal_of_direction);
        Ok(())
    }

    fn precondition(&mut self, residual: &[Complex32], out: &mut [Complex32]) -> Result<(), Error> {
        out.copy_from_slice(residual);
        update(out, &self.maps.balance, Scalar::times);
        for image in out.chunks_mut(self.inverse_spectrum.len()) {
            self.fft.filter(image, &self.inverse_spectrum, &mut self.scratch);
        }
        update(out, &self.maps.balance, Scalar::times);
        Ok(())
    }

    fn advance(&mut self, step: f64) {
        self.last_step = step;
        combine(1.0, &mut self.normal_of_x, step, &self.normal_of_direction);
    }

    fn should_stop(&mut self) -> bool {
        self.watch.alarm().is_some()
    }
}
