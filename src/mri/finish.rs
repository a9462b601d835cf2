//! From the solver's x to the image: the return of what was measured and the coils' combination.

use std::f64::consts::TAU;

use pursuit_operators::memory::zeroed;
use pursuit_operators::{Complex32, Complex64, Scalar};
use rayon::prelude::*;

use super::fit::{Fault, Fit};
use super::padding::Padding;
use super::partial::PartialFourier;
use super::samples::Samples;
use super::scan::CheckedScan;
use crate::Error;
use crate::mri::image::{Maps, intensity};
use crate::numeric::Operator;
use crate::numeric::vector::{combine, scale, update};

/// The residual holds the texture that the penalty smoothed away, and noise. It goes back into the image whole if the noise
/// is below this share of the image's intensity, and fades fast above.
const TEXTURE: f64 = 0.025;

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
    pub padding: Option<&'a Padding>,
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

impl Frame<'_> {
    fn residual(&self, x: &[Complex32]) -> Result<Vec<Complex32>, Error> {
        let mut residual = self.sense.matvec(x)?;
        combine(-1.0, &mut residual, 1.0, &self.samples.values);
        Ok(residual)
    }

    /// Turns x into the image, which for estimated maps is one whatever their sets.
    pub fn finish(&self, x: &mut Vec<Complex32>, liberties: Liberties) -> Result<Fit, Error> {
        let (points, mut residual) = (self.fourier.cols(), self.residual(x)?);
        let fit = self.judge(x, &residual, liberties.may_judge)?;
        let keeps_model = fit.fault != Some(Fault::Untrusted);
        if !keeps_model {
            // Nothing bounds the error of what a wrong model puts in the gaps, so the samples stand alone.
            x.fill(Complex32::ZERO);
            residual.copy_from_slice(&self.samples.values);
        } else if let Some(partial) = self.partial {
            partial.fill(&mut x[..points])?;
            residual = self.residual(x)?;
        }
        let combines = self.scan.needs_calibration() || !keeps_model && self.maps.coils > 1;
        if keeps_model {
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
        } else if !keeps_model || liberties.may_return_texture {
            let change = self.sense.rmatvec(&residual)?;
            let terms = x.iter_mut().zip(change).zip(&self.maps.balance);
            terms.for_each(|((x, change), balance)| *x += change * balance * balance);
        }
        self.padding.iter().filter(|_| !combines).try_for_each(|padding| padding.clear(x))?;
        self.undo_shift(x);
        Ok(fit)
    }

    /// What the coils see of x, one after another.
    pub fn coil_images(&self, x: &[Complex32]) -> Result<Vec<Complex32>, Error> {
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
        self.padding.iter().try_for_each(|padding| padding.clear(&mut images))?;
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
