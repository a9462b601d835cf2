//! What a user states, and what comes back.

use pursuit_operators::Partition;

use super::layout::{Layout, describe};
use super::pipeline;
use super::psf::Psf;
use super::share::Share;
use crate::run::controls::{Limits, in_pool, limit_methods, setters};
use crate::{Error, Loss, Status};

/// Deblurs, denoises and fills in a picture, a stack or a signal, or reconstructs it from a sinogram.
///
/// The kind of noise and λ come from the data. Nothing is assumed past the picture's edge, and a NaN is an unknown pixel.
///
/// ```
/// use pursuit::{Psf, Restore};
///
/// // A blurred step, with one sample lost.
/// let mut signal: Vec<f32> = (0..200).map(|k| 0.5 + 0.5 * ((k as f32 - 99.5) / 2.4).tanh()).collect();
/// signal[30] = f32::NAN;
/// let restored = Restore::new(&signal, &[200]).psf(Psf::gaussian(&[2.0])).solve()?;
/// assert!(restored.image[101] - restored.image[98] > 0.7 && restored.image[30] < 0.01);
/// # Ok::<(), pursuit::Error>(())
/// ```
pub struct Restore<'a> {
    pub(super) data: &'a [f32],
    pub(super) shape: &'a [usize],
    pub(super) colour: Option<bool>,
    pub(super) psf: Option<Psf>,
    pub(super) mask: Option<(&'a [bool], &'a [usize])>,
    pub(super) angles: Option<&'a [f64]>,
    pub(super) spacing: Option<&'a [f64]>,
    pub(super) ceiling: Option<f64>,
    pub(super) least_noise: Option<f64>,
    pub(super) loss: Option<Loss>,
    pub(super) lambda: Option<f64>,
    pub(super) strength: f64,
    pub(super) among: Option<(&'a dyn Partition, &'a Share)>,
    pub(super) limits: Limits<'a>,
    pub(super) callback: Option<Box<dyn Fn(f64) + Send + Sync + 'a>>,
}

impl<'a> Restore<'a> {
    /// For `data` of this `shape`, in C order, with any channels last. Up to three axes before those are space, and what lies
    /// along earlier ones is restored separately.
    pub fn new(data: &'a [f32], shape: &'a [usize]) -> Self {
        let (colour, psf, mask, angles, spacing, ceiling, least_noise, loss, lambda, limits) = Default::default();
        Self {
            data,
            shape,
            colour,
            psf,
            mask,
            angles,
            spacing,
            ceiling,
            least_noise,
            loss,
            lambda,
            strength: 1.0,
            among: None,
            limits,
            callback: None,
        }
    }

    setters! {
        /// Whether the last axis holds channels. By default it does if it is at least the third, and has 2 to 4 entries.
        colour(self, is_colour: bool) => self.colour = Some(is_colour);
        /// The blur. Without it there is none.
        psf(self, psf: Psf) => self.psf = Some(psf);
        /// Which pixels are `known`, in C order. The `shape` is that of the data, of its space, or of one plane.
        mask(self, known: &'a [bool], shape: &'a [usize]) => self.mask = Some((known, shape));
        /// Takes the data as a sinogram of views × detectors, or a stack of them, in the geometry of
        /// [`Radon`](pursuit_operators::Radon). Each view has an angle, in degrees.
        angles(self, angles: &'a [f64]) => self.angles = Some(angles);
        /// The distance between neighbours along each axis of space, in any one unit. By default pixels are square, and the
        /// distance between planes follows from how much they differ.
        spacing(self, spacing: &'a [f64]) => self.spacing = Some(spacing);
        /// The largest value that the image may have, such as a photograph's white.
        ceiling(self, level: f64) => self.ceiling = Some(level);
        /// The standard deviation that the noise is known to have at least, as from a JPEG's rounding.
        least_noise(self, level: f64) => self.least_noise = Some(level);
        /// The loss, in place of the one that suits the noise that is found.
        loss(self, loss: Loss) => self.loss = Some(loss);
        /// The penalty's weight, in place of the one that is found.
        lambda(self, lambda: f64) => self.lambda = Some(lambda);
        /// Multiplies λ. Above 1 the image is smoother.
        strength(self, factor: f64) => self.strength = factor;
        /// Works with the `peers`, which all call `solve`. The data and the image are then those of this process's `share`.
        #[doc(hidden)]
        among(self, peers: &'a dyn Partition, share: &'a Share) => self.among = Some((peers, share));
        /// Calls `callback` now and then, from any thread, with the share of the work that is done.
        on_progress(self, callback: impl Fn(f64) + Send + Sync + 'a) => self.callback = Some(Box::new(callback));
    }

    limit_methods!(limits);

    /// How many channels the data are taken to have.
    pub fn channels(&self) -> Result<usize, Error> {
        self.layouts(&mut Vec::new()).map(|[whole, _]| whole.channels)
    }

    /// The shape that the image will have.
    pub fn image_shape(&self) -> Result<Vec<usize>, Error> {
        let ([layout, _], mut shape) = (self.layouts(&mut Vec::new())?, self.shape.to_vec());
        let mut long_axes = shape.iter_mut().rev().filter(|len| **len > 1 && self.angles.is_some());
        long_axes.nth(1 + usize::from(layout.channels > 1)).into_iter().for_each(|views| *views = layout.space[2]);
        Ok(shape)
    }

    /// Restores the data. `Err` means that it could not be attempted. After a limit or a cancel, the image is the best so far.
    pub fn solve(self) -> Result<Restoration, Error> {
        in_pool(self.limits.pool, || pipeline::run(&self))
    }

    /// Whether a frame is one problem, and not cut into tiles.
    pub(super) fn is_solved_whole(&self) -> bool {
        self.angles.is_some() || self.limits.settings.tolerance.is_some()
    }

    /// That of the whole picture, and that of the data at hand, which must fill it.
    pub(super) fn layouts(&self, notes: &mut Vec<String>) -> Result<[Layout; 2], Error> {
        let len = match self.among {
            Some((_, share)) => Some(share.layout().len()),
            None => self.shape.iter().try_fold(1usize, |len, &own| len.checked_mul(own)),
        };
        if len != Some(self.data.len()) {
            let (len, shape) = (self.data.len(), describe(self.shape));
            return Err(Error::Shape(format!("{len} values do not make an image of {shape}")));
        }
        Layout::of(self, notes).map(|whole| [whole, self.among.map_or(whole, |(_, share)| share.layout())])
    }
}

/// A restored image, and what was found on the way.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Restoration {
    /// In the units of the data, in C order.
    pub image: Vec<f32>,
    /// That of the data. For a sinogram its last two axes are both as long as a view.
    pub shape: Vec<usize>,
    /// `Converged` once the image has settled, or `Optimal` if a tolerance was asked for and proven.
    pub status: Status,
    /// The loss. Passing it back with `lambda` repeats the run.
    pub loss: Loss,
    /// The penalty's weight, with the strength in it.
    pub lambda: f64,
    /// The standard deviation of the noise. For counts it is that at a typical brightness.
    pub noise: f64,
    /// The residual's size over that of the noise, which is about 1 or less if the model fits.
    pub misfit: f64,
    /// False if the image cannot be trusted, as under a wrong PSF. `notes` says why.
    pub fits: bool,
    /// The share of the data that was left out: unknown pixels, dead ones and impulses.
    pub left_out: f64,
    /// The relative gap that was proven, if a tolerance was asked for.
    pub gap: Option<f64>,
    /// The outer iterations of the tile that took most.
    pub iterations: usize,
    /// The wall-clock time.
    pub seconds: f64,
    /// What was assumed, and warnings, which begin with `warning:`.
    pub notes: Vec<String>,
}
