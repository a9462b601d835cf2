//! The builder of a reconstruction. `pipeline.rs` has its `solve`.

use std::ops::ControlFlow;

use pursuit_operators::{Complex32, Partition};

use super::crew::Crew;
use super::penalty::Penalty;
use super::tensor::Tensor;
use super::trajectory::TrajectoryUnit;
use crate::Iteration;
use crate::model::options::options;
use crate::run::controls::{Limits, limit_methods};

type FrameCallback<'a> = Box<dyn Fn(usize, usize, &Iteration) -> ControlFlow<()> + Send + Sync + 'a>;

/// Reconstructs images from k-space: min ½‖Ax − y‖₂² + λ · penalty(x) for each slice.
///
/// Only the k-space is required. The sampling is read from its zeros, coil maps are estimated from
/// its centre, and λ follows from its noise. Times and echoes are solved together. After an early stop, frames not yet begun are left 0.
///
/// ```
/// use pursuit::Complex32;
/// use pursuit::mri::{Order, Recon, Tensor};
///
/// // Flat k-space is an impulse at the centre.
/// let kspace = vec![Complex32::new(1.0, 0.0); 8 * 8];
/// let result = Recon::new(Tensor::new(&kspace, &[8, 8], Order::C)?).solve()?;
/// assert!((result.image[4 * 8 + 4].re - 8.0).abs() < 1e-4);
/// # Ok::<(), pursuit::Error>(())
/// ```
pub struct Recon<'a> {
    pub(super) kspace: Tensor<'a, Complex32>,
    pub(super) options: ReconOptions<'a>,
    pub(super) limits: Limits<'a>,
}

impl<'a> Recon<'a> {
    /// Starts from centred k-space, which is 0 where it was not sampled.
    pub fn new(kspace: Tensor<'a, Complex32>) -> Self {
        Self { kspace, options: ReconOptions::default(), limits: Limits::default() }
    }

    /// Chooses one penalty, as [`penalties`](Self::penalties) does several.
    #[must_use]
    pub fn penalty(self, penalty: Penalty) -> Self {
        self.penalties(&[penalty])
    }

    limit_methods!(limits);
}

options! {
    impl['a] Recon<'a>, ReconOptions<'a>;

    /// Names the k-space's axes, one letter each: x, y and z for k-space itself (or for the list of
    /// samples, with a trajectory), c for coils, s for slices, t for time and e for echoes.
    ///
    /// Without it, an array that does not have BART's axes has its coil axis inferred, if that is unambiguous.
    axes(letters: &str): String = letters.into();
    /// Uses these coil maps instead of estimating them. They may lack the axes of frames.
    maps(maps: Tensor<'a, Complex32>): Tensor<'a, Complex32> = maps;
    /// Uses the samples where `mask` is true. It is repeated along the axes that it lacks.
    mask(mask: Tensor<'a, bool>): Tensor<'a, bool> = mask;
    /// Places the samples off the grid. The coordinates are the real parts along a first or last
    /// axis of up to 3 entries, or else are complex numbers kx + i ky.
    trajectory(trajectory: Tensor<'a, Complex32>): Tensor<'a, Complex32> = trajectory;
    /// Sets the trajectory's unit. Default: cycles per field of view, if that is plausible.
    trajectory_unit(unit: TrajectoryUnit): TrajectoryUnit = unit;
    /// Sets the grid of a non-Cartesian scan. Default: that of the maps, or else what the trajectory implies.
    shape(shape: &[usize]): Vec<usize> = shape.to_vec();
    /// Gives a radial scan's gradient delays xx, yy and xy, in samples, in place of an estimate. Zeros keep the trajectory.
    delays(delays: [f64; 3]): [f64; 3] = delays;
    /// Corrects off-resonance by this map in hertz, which has the image's axes. It needs [`times`](Self::times).
    field_map(hertz: Tensor<'a, f32>): Tensor<'a, f32> = hertz;
    /// Gives the time in seconds of each sample of a readout, or of every sample. A voxel's signal at the time t is
    /// multiplied by exp(−2πi f t).
    times(seconds: Tensor<'a, f32>): Tensor<'a, f32> = seconds;
    /// Crops the finished images about their centre, or pads them with zeros, to `shape`.
    crop(shape: &[usize]): Vec<usize> = shape.to_vec();
    /// Starts the crop at ⌊(size − crop) / 2⌋, as fastMRI does. From an even size to an odd one that is a pixel early.
    #[doc(hidden)]
    crop_early(is_early: bool): bool = is_early;
    /// Chooses penalties to add up, and asks for their plain minimiser. Frames are solved together if any couples them.
    penalties(penalties: &[Penalty]): Vec<Penalty> = penalties.to_vec();
    /// Sets λ, in the data's units. With several penalties it is the first's, and the others keep their ratio to it. With 0 the image is a least-squares fit.
    lambda(lambda: f64): f64 = lambda;
    /// Gives the standard deviation of a sample's complex noise, in place of an estimate.
    noise(noise: f64): f64 = noise;
    /// Whitens the coils by these samples of noise alone, which have the coils on the k-space's coil axis.
    noise_scan(noise: Tensor<'a, Complex32>): Tensor<'a, Complex32> = noise;
    /// Estimates the coil maps from this Cartesian k-space of a separate scan, which has the same axes and grid.
    calibration(kspace: Tensor<'a, Complex32>): Tensor<'a, Complex32> = kspace;
    /// Shares the work with the `peers`, which all call `solve`. Each has either its own slices, and gets their images, or it
    /// `has_whole` k-space, and gets images and maps that are 0 where another has made them.
    #[doc(hidden)]
    among(peers: &'a dyn Partition, has_whole: bool): Crew<'a> = Crew::new(peers, has_whole);
    /// Calls `callback(frames done, frames in all, iteration)` after each outer iteration of any
    /// frame, from any thread. `Break` ends the reconstruction as `Interrupted`.
    on_progress(callback: impl Fn(usize, usize, &Iteration) -> ControlFlow<()> + Send + Sync + 'a): FrameCallback<'a>
        = Box::new(callback);
}
