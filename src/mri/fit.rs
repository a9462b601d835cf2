//! Whether the model explains a frame's samples: by the size of the residual, and by its structure.

use pursuit_operators::memory::zeroed;
use pursuit_operators::{Complex32, Fft, LinearOperator};

use super::finish::Frame;
use super::noise::median;
use super::samples::{Locations, Samples};
use crate::Error;
use crate::numeric::reduce::Space;
use crate::numeric::vector::update;

/// A residual above this share of the data, and above the first multiple of the noise, puts the model in doubt. Above
/// the second it does not fit.
const LEAST_RESIDUAL: f64 = 0.03;
const MISFIT: [f64; 2] = [1.3, 4.0];
/// Off the grid no trajectory is exact, and the residual grows with the signal. There it fails above the first share of
/// the data if it is far above the noise, and otherwise if the noise leaves the second unexplained.
const OFF_GRID: [f64; 2] = [0.1, 0.25];
/// Nor does a doubtful model fit if, where nothing was sampled, the samples suggest less than this share of its power.
const LEAST_TRUST: f64 = 0.4;
/// The rings of k-space in which the model's power is compared with the samples'.
const RINGS: usize = 24;
/// A line's residual may have this many times the median power of the lines within this reach, and this share of the
/// line's own power, which is what slightly wrong maps leave.
const UNEVEN: f64 = 1.5;
const NEIGHBOURS: usize = 4;
const MAP_ERROR: f64 = 2e-3;
/// What stands out beyond that matters from this share of the data's energy.
const LEAST_STRUCTURE: f64 = 4e-5;
/// The radii of the rings about the centre of k-space, and the share of their peak power below which it is a hole.
const CENTRE: [f64; 5] = [0.3, 0.8, 1.5, 2.5, 4.0];
const HOLE: f64 = 0.3;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Fault {
    /// The residual is too large, and the model's image may be worse than none.
    Untrusted,
    /// The residual is too large.
    Level,
    /// Some lines disagree with the rest.
    Lines,
}

pub(super) struct Fit {
    /// ‖y − Ax‖ over the norm of the noise.
    pub misfit: f64,
    pub fault: Option<Fault>,
}

/// One for each kind of fault among the `fits` of a scan with so many `frames`.
pub(super) fn warnings(fits: &[Fit], frames: usize, is_cartesian: bool) -> Vec<String> {
    let causes = match is_cartesian {
        true => "Wrong coil maps, a spike or strong motion",
        false => "A wrong trajectory, off-resonance, a body wider than the field of view, motion or wrong coil maps",
    };
    let warning = |fault: Fault| {
        let misfits = Vec::from_iter(fits.iter().filter(|fit| fit.fault == Some(fault)).map(|fit| fit.misfit));
        let level = format!("the residual is up to {:.1} times the noise", misfits.iter().copied().reduce(f64::max)?);
        let how = match fault {
            Fault::Untrusted => format!("{level}. {causes} can cause that. Those images are zero-filled"),
            Fault::Level => format!("{level}. {causes} can cause that"),
            Fault::Lines => {
                "some lines of k-space disagree with their neighbours, as after motion or a spike. That is \
                             not corrected, so expect ghosts or stripes"
                    .into()
            }
        };
        Some(format!("warning: the model does not fit {} of {frames} images: {how}", misfits.len()))
    };
    [Fault::Untrusted, Fault::Level, Fault::Lines].into_iter().filter_map(warning).collect()
}

/// A warning if samples off the grid seem to have been weighted by their density, which no residual would show.
///
/// Anatomy peaks at the centre of k-space. Weights that rise from 0 there leave a hole in the peak.
pub(super) fn weighting(samples: &Samples, grid: &[usize]) -> Option<String> {
    let (coils, mut rings) = (samples.coils(), [[0.0; 2]; CENTRE.len()]);
    for index in 0..samples.count {
        let squared: f64 = samples.frequency(index, grid).iter().map(|k| k * k).sum();
        if let Some(ring) = CENTRE.iter().position(|radius| squared < radius * radius) {
            let power: f32 = coils.iter().map(|coil| coil[index].norm_sqr()).sum();
            rings[ring] = [rings[ring][0] + f64::from(power), rings[ring][1] + 1.0];
        }
    }
    let powers = Vec::from_iter(rings.iter().filter(|ring| ring[1] > 0.0).map(|ring| ring[0] / ring[1]));
    let [middle, next, ..] = powers[..] else { return None };
    (middle < 2.0 * HOLE * next && powers.iter().any(|&power| middle < HOLE * power)).then(|| {
        "warning: k-space is weaker at its centre than around it. If the samples were weighted by their density, the \
         image is wrong: give them as they were measured"
            .into()
    })
}

impl Frame<'_> {
    /// The fit of x, which has no fault unless it `may_judge`.
    pub fn judge(&self, x: &[Complex32], residual: &[Complex32], may_judge: bool) -> Result<Fit, Error> {
        let (length, data) = (Space::default().norm(residual), Space::default().norm(&self.samples.values));
        let misfit = length / self.noise[1].max(1e-7 * data);
        let is_doubtful = misfit > MISFIT[0] && length > LEAST_RESIDUAL * data;
        let is_large = match self.scan.is_cartesian() {
            true => misfit > MISFIT[1],
            false if misfit > MISFIT[1] => length > OFF_GRID[0] * data,
            false => length.powi(2) - self.noise[1].powi(2) > (OFF_GRID[1] * data).powi(2),
        };
        // Off the grid the samples alone give a blurred image, and maps from the same samples a better one.
        let is_fatal = is_large && (self.scan.is_cartesian() || !self.scan.needs_calibration() && self.maps.coils > 1);
        let fault = match () {
            () if !may_judge => None,
            () if is_doubtful && (is_fatal || self.trust(x)? < LEAST_TRUST) => Some(Fault::Untrusted),
            () if is_doubtful && is_large => Some(Fault::Level),
            () => (self.structure(residual) > LEAST_STRUCTURE * data * data).then_some(Fault::Lines),
        };
        Ok(Fit { misfit, fault })
    }

    /// The energy by which lines of the `residual` stand out from their neighbours, along the grid's worst axis.
    ///
    /// Coils see neighbouring lines twice over, so a line from another pose cannot be fitted. One coil can fit any line.
    fn structure(&self, residual: &[Complex32]) -> f64 {
        let Locations::Grid(places) = &self.samples.locations else { return 0.0 };
        let [errors, powers] = [residual, &self.samples.values].map(|values| {
            let mut sums = vec![0.0; places.len()];
            values.chunks(places.len()).for_each(|coil| update(&mut sums, coil, |sum, value| sum + value.norm_sqr()));
            sums
        });
        let (mut stride, mut worst) = (self.fourier.cols(), 0.0);
        for &len in self.scan.grid.iter().filter(|_| self.maps.coils > 1) {
            stride /= len;
            let mut lines = vec![[0.0; 3]; len];
            for ((place, &error), &power) in places.iter().zip(&errors).zip(&powers) {
                let line = &mut lines[place / stride % len];
                *line = [line[0] + f64::from(error), line[1] + f64::from(power), line[2] + 1.0];
            }
            lines.retain(|line| line[2] > 0.0);
            let mean_errors = |lines: &[[f64; 3]]| Vec::from_iter(lines.iter().map(|line| line[0] / line[2]));
            let usual = median(&mut mean_errors(&lines));
            // The outermost lines are left out, since the model wraps around there and a scan does not.
            let excess = lines.windows(2 * NEIGHBOURS + 1).map(|near| {
                let [error, power, count] = near[NEIGHBOURS];
                let chance = 1.0 + 6.0 / (count * self.maps.coils as f64).sqrt();
                (error - UNEVEN * chance * count * median(&mut mean_errors(near)).max(usual) - MAP_ERROR * power)
                    .max(0.0)
            });
            worst = excess.sum::<f64>().max(worst);
        }
        worst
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
}
