//! From the solver's x to the image: the check of the fit, the return of what was measured, and the coils' combination.

use std::f64::consts::TAU;

use pursuit_operators::memory::zeroed;
use pursuit_operators::{Complex32, Complex64, Fft, LinearOperator, Scalar};
use rayon::prelude::*;

use super::partial::PartialFourier;
use super::scan::{CheckedScan, Locations, Samples};
use crate::Error;
use crate::mri::image::{Maps, intensity};
use crate::numeric::Operator;
use crate::numeric::reduce::Space;
use crate::numeric::vector::{combine, scale, update};

/// A residual above this share of the data, and above the first multiple of the noise, puts the model in doubt. Above
/// the second it does not fit.
const LEAST_RESIDUAL: f64 = 0.03;
const MISFIT: [f64; 2] = [1.3, 4.0];
/// Nor does a doubtful model fit if, where nothing was sampled, the samples suggest less than this share of its power.
const LEAST_TRUST: f64 = 0.4;
/// The residual holds the texture that the penalty smoothed away, and noise. It goes back into the image whole if the noise
/// is below this share of the image's intensity, and fades fast above.
const TEXTURE: f64 = 0.025;
/// The rings of k-space in which the model's power is compared with the samples'.
const RINGS: usize = 24;

/// One frame's measurements, and its model of them.
pub(super) struct Frame<'a> {
    pub scan: &'a CheckedScan<'a>,
    pub samples: &'a Samples,
    pub fourier: Operator<'a, Complex32>,
    pub maps: &'a Maps,
    /// The maps, and then `fourier`.
    pub sense: Operator<'a, Complex32>,
    /// The standard deviation of a sample's noise, and the norm that it has in all of them.
    pub noise: [f64; 2],
    /// What fills a missing side of k-space, if that is to be done.
    pub partial: Option<&'a PartialFourier>,
}

/// What may be done to the solver's x.
#[derive(Clone, Copy)]
pub(super) struct Liberties {
    /// The fit may be judged: λ is not so large as to spoil it.
    pub may_judge: bool,
    /// No objective was named, and no other frame has told the residual's texture from its noise.
    pub may_return_texture: bool,
    /// The noise level is known, and not only bounded by the finest detail.
    pub knows_noise: bool,
}

pub(super) struct Fit {
    /// ‖y − Ax‖ over the norm of the noise.
    pub misfit: f64,
    pub fits: bool,
}

impl Frame<'_> {
    fn residual(&self, x: &[Complex32]) -> Result<Vec<Complex32>, Error> {
        let mut residual = self.sense.matvec(x)?;
        combine(-1.0, &mut residual, 1.0, &self.samples.values);
        Ok(residual)
    }

    /// Turns x into the image, which for estimated maps is one whatever their sets.
    pub fn finish(&self, x: &mut Vec<Complex32>, liberties: Liberties) -> Result<Fit, Error> {
        let (space, points) = (Space::default(), self.fourier.cols());
        let mut residual = self.residual(x)?;
        let (length, data) = (space.norm(&residual), space.norm(&self.samples.values));
        let misfit = length / self.noise[1].max(1e-7 * data);
        let is_doubtful = liberties.may_judge && misfit > MISFIT[0] && length > LEAST_RESIDUAL * data;
        let fits = !is_doubtful || misfit <= MISFIT[1] && self.trust(x)? >= LEAST_TRUST;
        if !fits {
            // Nothing bounds the error of what a wrong model puts in the gaps, so the samples stand alone.
            x.fill(Complex32::ZERO);
            residual.copy_from_slice(&self.samples.values);
        } else if let Some(partial) = self.partial {
            partial.fill(&mut x[..points])?;
            residual = self.residual(x)?;
        }
        let combines = self.scan.needs_calibration() || !fits && self.maps.coils > 1;
        if fits {
            let texture = TEXTURE * intensity(x) / self.noise[0].max(f64::MIN_POSITIVE);
            let share = |loudness: f64| match liberties {
                Liberties { may_return_texture: false, .. } => 0.0,
                Liberties { knows_noise: false, .. } => 1.0,
                _ => (texture / loudness).min(1.0).powi(4),
            };
            // Unmixing brings back a noisy coil's noise in full, so each combination of coils has its own share.
            match self.scan.mixing.as_ref().filter(|_| combines) {
                Some(mixing) => residual = mixing.by_loudness(|loudness| share(loudness.max(1.0))).apply(&residual)?,
                None => scale(&mut residual, share(1.0)),
            }
        }
        if combines {
            self.combine_coils(x, &residual)?;
        } else if !fits || liberties.may_return_texture {
            let change = self.sense.rmatvec(&residual)?;
            let terms = x.iter_mut().zip(change).zip(&self.maps.balance);
            terms.for_each(|((x, change), balance)| *x += change * balance * balance);
        }
        self.undo_shift(x);
        Ok(Fit { misfit, fits })
    }

    /// What the coils see of x, one after another.
    fn coil_images(&self, x: &[Complex32]) -> Result<Vec<Complex32>, Error> {
        let (points, coils) = (self.fourier.cols(), self.maps.coils);
        let mut images: Vec<Complex32> = zeroed(coils * points, "the coil images")?;
        images.par_chunks_mut(points).enumerate().for_each(|(coil, image)| {
            for (map, x) in self.maps.values.chunks(points).skip(coil).step_by(coils).zip(x.chunks(points)) {
                image.iter_mut().zip(map).zip(x).for_each(|((image, map), x)| *image += map * x);
            }
        });
        Ok(images)
    }

    /// Makes x the root sum of squares over the real coils of its own images and the `residual`'s, with its first set's phase.
    fn combine_coils(&self, x: &mut Vec<Complex32>, residual: &[Complex32]) -> Result<(), Error> {
        let (points, mut images) = (self.fourier.cols(), self.coil_images(x)?);
        images.par_chunks_mut(points).zip(residual.par_chunks(self.samples.count)).try_for_each(
            |(image, residual)| self.fourier.rmatvec(residual).map(|change| combine(1.0, image, 1.0, &change)),
        )?;
        let mut squares: Vec<f32> = zeroed(points, "the image")?;
        self.scan
            .unmixed(images)?
            .chunks(points)
            .for_each(|image| update(&mut squares, image, |sum, value| sum + value.norm_sqr()));
        x.truncate(points);
        let gain = if self.scan.needs_calibration() { self.maps.gain as f32 } else { 1.0 };
        update(x, &squares, move |x, square| {
            let size = x.norm_sqr().sqrt();
            (if size > 1e-18 { x / size } else { Complex32::ONE }) * (gain * square.sqrt())
        });
        Ok(())
    }

    /// The power that the samples suggest where nothing was sampled, as a share of the model's there.
    ///
    /// The samples of a ring say how much power its other points have. If the model puts more there, the excess is error. Off
    /// the grid the whole powers are compared, since the weighted samples hold nearly all of the image's.
    fn trust(&self, x: &[Complex32]) -> Result<f64, Error> {
        let (Locations::Grid(places), grid) = (&self.samples.locations, &self.scan.grid) else {
            return Ok((Space::default().norm(&self.samples.values) / Space::default().norm(x)).powi(2).min(1.0));
        };
        let (points, fft) = (self.fourier.cols(), Fft::<f32>::centered(grid)?);
        let mut powers: Vec<f32> = zeroed(points, "the model's power")?;
        for image in self.coil_images(x)?.chunks(points) {
            update(&mut powers, &fft.matvec(image)?, |sum, value| sum + value.norm_sqr());
        }
        // A sample's power is stored negated, which marks it.
        for (index, &place) in places.iter().enumerate() {
            powers[place] =
                -self.samples.values[index..].iter().step_by(places.len()).map(Complex32::norm_sqr).sum::<f32>();
        }
        let mut rings = [[[0.0; 2]; 2]; RINGS];
        for (mut place, power) in powers.into_iter().enumerate() {
            let mut squared = 0.0;
            for &len in grid.iter().rev() {
                (squared, place) = (squared + (2.0 * (place % len) as f64 / len as f64 - 1.0).powi(2), place / len);
            }
            let ring = &mut rings[((squared.sqrt() * RINGS as f64) as usize).min(RINGS - 1)]
                [usize::from(power.is_sign_negative())];
            *ring = [ring[0] + f64::from(power.abs()), ring[1] + 1.0];
        }
        let expected: f64 =
            rings.iter().map(|[unsampled, sampled]| unsampled[1] * sampled[0] / sampled[1].max(1.0)).sum();
        let modelled: f64 = rings.iter().map(|[unsampled, _]| unsampled[0]).sum();
        Ok(if modelled > expected { expected / modelled } else { 1.0 })
    }

    /// Restores the linear phase that moving the echo to the centre took out.
    fn undo_shift(&self, x: &mut [Complex32]) {
        let mut stride = x.len();
        for (&len, shift) in self.scan.grid.iter().zip(self.scan.shift) {
            stride /= len;
            for (index, run) in x.chunks_mut(stride).enumerate().filter(|_| shift != 0) {
                let turn = Complex64::cis(TAU * shift as f64 * ((index % len) as f64 - (len / 2) as f64) / len as f64);
                run.iter_mut().for_each(|value| *value *= Complex32::from_parts(turn.re, turn.im));
            }
        }
    }
}
