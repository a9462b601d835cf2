//! The builder of a reconstruction, and what it returns.

use std::ops::ControlFlow;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use pursuit_operators::Complex32;
use rayon::ThreadPool;

use super::penalty::Penalty;
use super::tensor::{Order, Tensor};
use super::trajectory::TrajectoryUnit;
use crate::controls::in_pool;
use crate::{Error, Iteration, Status};

/// What describes the scan.
pub(super) struct Inputs<'a> {
    pub kspace: Tensor<'a, Complex32>,
    pub axes: Option<String>,
    pub maps: Option<Tensor<'a, Complex32>>,
    pub mask: Option<Tensor<'a, bool>>,
    pub trajectory: Option<Tensor<'a, Complex32>>,
    pub trajectory_unit: Option<TrajectoryUnit>,
    pub shape: Option<Vec<usize>>,
}

type Callback<'a> = Box<dyn Fn(usize, usize, &Iteration) -> ControlFlow<()> + Send + Sync + 'a>;

/// How to reconstruct it.
#[derive(Default)]
pub(super) struct Options<'a> {
    pub penalty: Penalty,
    pub lambda: Option<f64>,
    pub noise: Option<f64>,
    pub crop: Option<Vec<usize>>,
    pub tolerance: Option<f64>,
    pub max_iterations: Option<usize>,
    pub time_limit: Option<Duration>,
    pub callback: Option<Callback<'a>>,
    pub cancel: Option<&'a AtomicBool>,
}

/// Reconstructs images from k-space: min ½‖Ax − y‖₂² + λ · penalty(x) for each slice and frame.
///
/// Only the k-space is required. The sampling is read from its zeros, coil maps are estimated from
/// its centre, and λ follows from its noise.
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
    inputs: Inputs<'a>,
    options: Options<'a>,
    pool: Option<&'a ThreadPool>,
}

/// The images, and how they came about.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Reconstruction {
    /// The images, in the data's units.
    pub image: Vec<Complex32>,
    /// The k-space's shape without its coils. With BART's axes, the coil axis stays with size 1,
    /// and trailing axes of size 1 are dropped.
    pub shape: Vec<usize>,
    /// The memory order of `image`, which is that of the k-space.
    pub order: Order,
    /// `Converged`, or else why a frame stopped early.
    pub status: Status,
    /// The λ of every frame, in the data's units. Passing it back repeats the run.
    pub lambda: f64,
    /// The standard deviation of a sample's noise, as given or estimated.
    pub noise: f64,
    /// The samples of one coil for each point of the grid.
    pub sampled_fraction: f64,
    /// The number of coils.
    pub coils: usize,
    /// The number of separate images: slices, times and echoes.
    pub frames: usize,
    /// ‖Ax − y‖₂ over all frames. Below about 1e-3 ‖y‖₂ it is only rounding.
    pub residual: f64,
    /// The outer iterations of the frame that took most.
    pub iterations: usize,
    /// The applications of A and of A*, over all frames. A fused A*A counts as two.
    pub products: usize,
    /// The wall-clock time.
    pub seconds: f64,
    /// The iterations of the strongest frame. Their `error` is the image's relative change.
    pub history: Vec<Iteration>,
    /// What was inferred or looks wrong, for the user to read.
    pub notes: Vec<String>,
}

impl<'a> Recon<'a> {
    /// Starts from centred k-space, which is 0 where it was not sampled.
    pub fn new(kspace: Tensor<'a, Complex32>) -> Self {
        let inputs =
            Inputs { kspace, axes: None, maps: None, mask: None, trajectory: None, trajectory_unit: None, shape: None };
        Self { inputs, options: Options::default(), pool: None }
    }

    /// Names the k-space's axes, one letter each: x, y and z for k-space itself (or for the list of
    /// samples, with a trajectory), c for coils, s for slices, t for time and e for echoes.
    ///
    /// Without it, an array that does not have BART's axes has its coil axis inferred, if that is unambiguous.
    #[must_use]
    pub fn axes(mut self, letters: &str) -> Self {
        self.inputs.axes = Some(letters.into());
        self
    }

    /// Uses these coil maps instead of estimating them. They may lack the axes of frames.
    #[must_use]
    pub fn maps(mut self, maps: Tensor<'a, Complex32>) -> Self {
        self.inputs.maps = Some(maps);
        self
    }

    /// Uses the samples where `mask` is true. It is repeated along the axes that it lacks.
    #[must_use]
    pub fn mask(mut self, mask: Tensor<'a, bool>) -> Self {
        self.inputs.mask = Some(mask);
        self
    }

    /// Places the samples off the grid. The coordinates are the real parts along a first or last
    /// axis of up to 3 entries, or else are complex numbers kx + i ky.
    #[must_use]
    pub fn trajectory(mut self, trajectory: Tensor<'a, Complex32>) -> Self {
        self.inputs.trajectory = Some(trajectory);
        self
    }

    /// Sets the trajectory's unit. Default: cycles per field of view, if that is plausible.
    #[must_use]
    pub fn trajectory_unit(mut self, unit: TrajectoryUnit) -> Self {
        self.inputs.trajectory_unit = Some(unit);
        self
    }

    /// Sets the grid of a non-Cartesian scan. Default: that of the maps, or else what the trajectory implies.
    #[must_use]
    pub fn shape(mut self, shape: &[usize]) -> Self {
        self.inputs.shape = Some(shape.to_vec());
        self
    }

    /// Crops the finished images about their centre, or pads them with zeros, to `shape`.
    #[must_use]
    pub fn crop(mut self, shape: &[usize]) -> Self {
        self.options.crop = Some(shape.to_vec());
        self
    }

    /// Chooses the penalty.
    #[must_use]
    pub fn penalty(mut self, penalty: Penalty) -> Self {
        self.options.penalty = penalty;
        self
    }

    /// Sets λ, in the data's units. With 0 the image is a least-squares fit.
    #[must_use]
    pub fn lambda(mut self, lambda: f64) -> Self {
        self.options.lambda = Some(lambda);
        self
    }

    /// Gives the standard deviation of a sample's complex noise, in place of an estimate.
    #[must_use]
    pub fn noise(mut self, noise: f64) -> Self {
        self.options.noise = Some(noise);
        self
    }

    /// Stops a frame when an iteration changes it by less than this share of its norm. Default: 5e-3.
    #[must_use]
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.options.tolerance = Some(tolerance);
        self
    }

    /// Limits each frame's outer iterations.
    #[must_use]
    pub fn max_iterations(mut self, limit: usize) -> Self {
        self.options.max_iterations = Some(limit);
        self
    }

    /// Limits the wall-clock time of the whole reconstruction. Frames not yet begun are left 0.
    #[must_use]
    pub fn time_limit(mut self, limit: Duration) -> Self {
        self.options.time_limit = Some(limit);
        self
    }

    /// Calls `callback(frames done, frames in all, iteration)` after each outer iteration of any
    /// frame, from any thread. `Break` ends the reconstruction as `Interrupted`.
    #[must_use]
    pub fn on_progress(
        mut self,
        callback: impl Fn(usize, usize, &Iteration) -> ControlFlow<()> + Send + Sync + 'a,
    ) -> Self {
        self.options.callback = Some(Box::new(callback));
        self
    }

    /// Ends the reconstruction as `Interrupted` once `flag` is set. Frames not yet begun are left 0.
    #[must_use]
    pub fn cancel_on(mut self, flag: &'a AtomicBool) -> Self {
        self.options.cancel = Some(flag);
        self
    }

    /// Runs on `pool` instead of the current one.
    #[must_use]
    pub fn thread_pool(mut self, pool: &'a ThreadPool) -> Self {
        self.pool = Some(pool);
        self
    }

    /// Reconstructs every frame.
    pub fn solve(self) -> Result<Reconstruction, Error> {
        for (name, value) in [("lambda", self.options.lambda), ("the noise level", self.options.noise)] {
            if let Some(value) = value.filter(|value| !(*value >= 0.0 && value.is_finite())) {
                return Err(Error::Invalid(format!("{name} is {value}: it must be finite and not negative")));
            }
        }
        in_pool(self.pool, || super::pipeline::reconstruct(&self.inputs, &self.options))
    }
}
