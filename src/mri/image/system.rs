//! The weighted least-squares system of one image or series, (A*A + D*WD) x = A*y, and its preconditioner.

use pursuit_operators::memory::zeroed;
use pursuit_operators::parallel::{GRAIN, sum_pairs};
use pursuit_operators::{Complex32, Fft, LinearOperator, Scalar};

use super::maps::Maps;
use crate::Error;
use crate::mri::combination::Combination;
use crate::mri::hermitian::Hermitian;
use crate::mri::lanes::share_scratch;
use crate::mri::regulariser::Regulariser;
use crate::mri::regulariser::weights::Weights;
use crate::numeric::Operator;
use crate::numeric::cg::PositiveSystem;
use crate::numeric::counter::Counter;
use crate::numeric::reduce::Space;
use crate::numeric::vector::{assign, clear, combine, update};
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

impl Sampling {
    /// The mean of several frames'.
    pub fn mean(frames: Vec<Self>) -> Self {
        let share = 1.0 / frames.len() as f64;
        let mut mean = Self { density: vec![0.0; frames[0].density.len()], coverage: 0.0, noise_gain: 0.0 };
        for frame in frames {
            combine(1.0, &mut mean.density, share, &frame.density);
            (mean.coverage, mean.noise_gain) =
                (mean.coverage + share * frame.coverage, mean.noise_gain + share * frame.noise_gain);
        }
        // Rounding must not turn complete sampling into nearly complete.
        Self { coverage: if mean.coverage > 1.0 - 1e-12 { 1.0 } else { mean.coverage }, ..mean }
    }
}

/// One of the penalties.
pub(crate) struct Term<'a> {
    pub weights: Weights<'a>,
    /// Its λ over the first one's. At 0 it is left out.
    pub share: f64,
    /// The mean of its weights.
    pub mean: f64,
    /// The spectrum of the circulant stand-in for its D*D, unless it couples frames.
    spectrum: Vec<f32>,
}

/// One image's or series' operators, in the units of the normalised samples and maps.
pub(crate) struct ImageSystem<'a> {
    pub encoding: Operator<'a, Complex32>,
    pub terms: Vec<Term<'a>>,
    pub frames: usize,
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
    /// The spectrum of the circulant stand-in for A*A.
    data_spectrum: Vec<f32>,
    /// The eigenvectors of the mean weight across frames, as the rows of V* and of V, if any penalty has one.
    components: Option<[Combination; 2]>,
    /// For each of them, or for all frames alike, the inverse of the whole system's stand-in.
    inverse_spectra: Vec<f32>,
    /// Scratch as long as x, if there are several terms or components.
    spare: Vec<Complex32>,
}

impl<'a> ImageSystem<'a> {
    pub fn new(
        grid: &[usize],
        encoding: Operator<'a, Complex32>,
        Sampling { density, coverage, noise_gain }: Sampling,
        maps: &'a Maps,
        regularisers: &'a [Box<dyn Regulariser<Complex32>>],
        clock: Clock<'a>,
    ) -> Result<Self, Error> {
        let (points, unknowns, fft) = (density.len(), encoding.cols(), Fft::centered(grid)?);
        let scratch_len = [
            encoding.scratch_len(),
            encoding.normal_scratch_len(),
            regularisers.iter().map(|regulariser| regulariser.scratch_len()).fold(0, usize::max),
            points + fft.scratch_len(),
        ];
        let is_coupled = regularisers.iter().any(|regulariser| regulariser.coupling().is_some());
        let frames = unknowns / maps.balance.len();
        let term = |regulariser: &'a dyn Regulariser<Complex32>| {
            let spectrum = zeroed(if regulariser.coupling().is_some() { 0 } else { points }, "the preconditioner")?;
            Ok(Term { weights: Weights::new(regulariser, unknowns)?, share: 0.0, mean: 0.0, spectrum })
        };
        let mut system = Self {
            scratch: zeroed(scratch_len.into_iter().fold(0, usize::max), "the reconstruction")?,
            encoding,
            terms: regularisers.iter().map(|regulariser| term(&**regulariser)).collect::<Result<_, Error>>()?,
            frames,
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
            components: None,
            inverse_spectra: zeroed(if is_coupled { frames * points } else { points }, "the preconditioner")?,
            spare: zeroed(if is_coupled || regularisers.len() > 1 { unknowns } else { 0 }, "the reconstruction")?,
        };
        system.blur_data_spectrum();
        system.find_penalty_spectra(grid);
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

    /// Transforms each D*D's response to an impulse.
    fn find_penalty_spectra(&mut self, grid: &[usize]) {
        let (points, centre) = (self.data_spectrum.len(), grid.iter().fold(0, |place, len| place * len + len / 2));
        let (impulse, response) = (&mut self.normal_of_x[..points], &mut self.normal_of_direction[..points]);
        impulse[centre] = (points as f32).sqrt().into();
        for term in self.terms.iter_mut().filter(|term| !term.spectrum.is_empty()) {
            term.weights.fill(1.0);
            term.weights.apply(impulse, response, &mut self.scratch);
            self.fft.forward(response, &mut self.scratch);
            update(&mut term.spectrum, response, |_, value| value.re.max(0.0));
        }
        impulse[centre] = Complex32::ZERO;
    }

    /// The mean of |Dx|² for a spatial `term`, summed over a pixel's groups, for white noise x of variance 1, and for the
    /// x that the last CG step would have made from data of pure noise of variance 1.
    pub fn noise_energies(&self, term: usize) -> [f64; 2] {
        let spectra = (&self.terms[term].spectrum[..], &self.data_spectrum[..], &self.inverse_spectra[..]);
        let [white, solved] = Space::default().sum(spectra, GRAIN, |(penalty, data, inverse)| {
            let solved = penalty.iter().zip(data).zip(inverse).map(|((p, d), i)| f64::from(p * d * i * i));
            [penalty.iter().copied().map(f64::from).sum(), solved.sum()]
        });
        [white, solved * self.last_step.powi(2)].map(|sum| sum / self.data_spectrum.len() as f64)
    }

    /// The preconditioner's mean eigenvalue.
    pub fn magnification(&self) -> f64 {
        let [sum] = Space::default()
            .sum(&self.inverse_spectra[..], GRAIN, |part| [sum_pairs(part, part, |value, _| value.into())]);
        sum / self.inverse_spectra.len() as f64
    }

    /// Fits the preconditioner to the terms' mean weights.
    ///
    /// Across frames those make one matrix. Each of its eigenvectors gets a circulant of its own, with the frames' mean sampling.
    pub fn fit_preconditioner(&mut self) {
        let (frames, mut shifts) = (self.frames, Vec::new());
        let mut coupled = self.terms.iter().filter(|term| term.share > 0.0 && term.spectrum.is_empty()).peekable();
        if coupled.peek().is_some() {
            let mut across = Hermitian { order: frames, entries: vec![Default::default(); frames * frames] };
            coupled.for_each(|term| term.weights.add_frame_weights(&mut across));
            let pairs = across.eigenpairs();
            self.components = Some(Combination::onto(&pairs));
            shifts.extend(pairs.iter().map(|(weight, _)| weight.max(0.0) as f32));
        }
        for (component, inverse) in self.inverse_spectra.chunks_mut(self.data_spectrum.len()).enumerate() {
            let shift = LEAST_EIGENVALUE + shifts.get(component).unwrap_or(&0.0);
            update(inverse, &self.data_spectrum, |_, data| data + shift);
            for term in self.terms.iter().filter(|term| term.share > 0.0 && !term.spectrum.is_empty()) {
                let mean = term.mean as f32;
                update(inverse, &term.spectrum, |sum, penalty| sum + mean * penalty);
            }
            inverse.iter_mut().for_each(|sum| *sum = sum.recip());
        }
    }

    /// out = Σ D*WDx over the terms.
    pub fn apply_weights(&mut self, x: &[Complex32], out: &mut [Complex32]) {
        let mut terms = self.terms.iter().filter(|term| term.share > 0.0);
        match terms.next() {
            Some(term) => term.weights.apply(x, out, &mut self.scratch),
            None => clear(out),
        }
        for term in terms {
            term.weights.apply(x, &mut self.spare, &mut self.scratch);
            combine(1.0, out, 1.0, &self.spare);
        }
    }
}

impl PositiveSystem<Complex32> for ImageSystem<'_> {
    fn apply(&mut self, direction: &[Complex32], product: &mut [Complex32]) -> Result<(), Error> {
        self.counter.count(2 * self.frames, || {
            self.encoding.normal(direction, &mut self.normal_of_direction, &mut self.scratch)
        });
        self.apply_weights(direction, product);
        combine(1.0, product, 1.0, &self.normal_of_direction);
        Ok(())
    }

    fn precondition(&mut self, residual: &[Complex32], out: &mut [Complex32]) -> Result<(), Error> {
        let (balance, points) = (&self.maps.balance, self.data_spectrum.len());
        let mut filter = |frames: &mut [Complex32]| {
            let frames = frames.chunks_mut(balance.len()).zip(self.inverse_spectra.chunks(points).cycle());
            share_scratch(frames, &mut self.scratch, points + self.fft.scratch_len(), |(frame, inverse), scratch| {
                update(frame, balance, Scalar::times);
                frame.chunks_mut(points).for_each(|image| self.fft.filter(image, inverse, scratch));
                update(frame, balance, Scalar::times);
            });
        };
        if let Some([forward, backward]) = &self.components {
            forward.apply_into(residual, &mut self.spare);
            filter(&mut self.spare);
            backward.apply_into(&self.spare, out);
        } else {
            out.copy_from_slice(residual);
            filter(out);
        }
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
