//! The weighted least-squares system of one image, (A*A + D*WD) x = A*y, and its preconditioner.

use pursuit_operators::memory::zeroed;
use pursuit_operators::parallel::{GRAIN, sum_pairs};
use pursuit_operators::{Complex32, Fft, LinearOperator, Scalar};

use super::maps::Maps;
use crate::Error;
use crate::numeric::Operator;
use crate::numeric::cg::PositiveSystem;
use crate::numeric::counter::Counter;
use crate::numeric::reduce::Space;
use crate::numeric::vector::{assign, clear, combine, update};
use crate::regulariser::Regulariser;
use crate::regulariser::weights::Weights;
use crate::run::clock::Clock;

/// Keeps the preconditioner finite where neither data nor penalty reach.
const LEAST_EIGENVALUE: f32 = 1e-3;

/// How the samples cover k-space.
pub(crate) struct Sampling {
    /// The weighted sampling density on the centred grid.
    pub density: Vec<f32>,
    /// The share of the grid's frequencies that the samples determine.
    pub coverage: f64,
    /// The factor by which the samples' weights change the noise in A*y.
    pub noise_gain: f64,
}

/// One image's operators, in the units of the normalised samples and maps.
pub(crate) struct ImageSystem<'a> {
    pub encoding: Operator<'a, Complex32>,
    pub weights: Weights<'a>,
    pub maps: &'a Maps,
    pub clock: Clock<'a>,
    pub coverage: f64,
    pub noise_gain: f64,
    last_step: f64,
    /// A*Ax, which follows x through CG.
    pub normal_of_x: Vec<Complex32>,
    pub scratch: Vec<Complex32>,
    pub counter: Counter,
    normal_of_direction: Vec<Complex32>,
    fft: Fft<f32>,
    /// The spectra of the circulant stand-ins for A*A and D*D, and the inverse of their weighted sum.
    data_spectrum: Vec<f32>,
    penalty_spectrum: Vec<f32>,
    inverse_spectrum: Vec<f32>,
}

impl<'a> ImageSystem<'a> {
    pub fn new(
        grid: &[usize],
        encoding: Operator<'a, Complex32>,
        Sampling { density, coverage, noise_gain }: Sampling,
        maps: &'a Maps,
        regulariser: &'a dyn Regulariser<Complex32>,
        clock: Clock<'a>,
    ) -> Result<Self, Error> {
        let (points, unknowns, fft) = (density.len(), encoding.cols(), Fft::centered(grid)?);
        let scratch_len = [
            encoding.scratch_len(),
            encoding.normal_scratch_len(),
            regulariser.scratch_len(),
            points + fft.scratch_len(),
        ];
        let mut system = Self {
            scratch: zeroed(scratch_len.into_iter().fold(0, usize::max), "the reconstruction")?,
            encoding,
            weights: Weights::new(regulariser, unknowns / points)?,
            maps,
            clock,
            coverage,
            noise_gain,
            last_step: 0.0,
            normal_of_x: zeroed(unknowns, "the reconstruction")?,
            counter: Counter::default(),
            normal_of_direction: zeroed(unknowns, "the reconstruction")?,
            fft,
            data_spectrum: density,
            penalty_spectrum: zeroed(points, "the preconditioner")?,
            inverse_spectrum: zeroed(points, "the preconditioner")?,
        };
        system.blur_data_spectrum();
        system.find_penalty_spectrum(grid);
        Ok(system)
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
        self.weights.fill(1.0);
        self.weights.apply(impulse, response, &mut self.scratch);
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

impl PositiveSystem<Complex32> for ImageSystem<'_> {
    fn apply(&mut self, direction: &[Complex32], product: &mut [Complex32]) -> Result<(), Error> {
        self.counter.count(2, || self.encoding.normal(direction, &mut self.normal_of_direction, &mut self.scratch));
        self.weights.apply(direction, product, &mut self.scratch);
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
        self.clock.stop_reason().is_some()
    }
}
