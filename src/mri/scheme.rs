//! The analysis form for images, as a scheme of the IRLS loop that stops once the image has settled.
//!
//! Each step extrapolates, reweights, and takes a few preconditioned CG steps on
//! (A*A + D*WD) x = A*y. It never stores Dx and never leaves the image domain.

use pursuit_operators::memory::zeroed;
use pursuit_operators::parallel::{GRAIN, sum_pairs};
use pursuit_operators::{Complex32, LinearOperator};

use super::frame::Frame;
use super::penalty::Profile;
use crate::cg::{CgGoal, CgVectors, conjugate_gradient};
use crate::checkpoint::{Fingerprint, Loader, Saver};
use crate::irls::driver::{Conclusion, Scheme};
use crate::reduce::Space;
use crate::vector::{assign, clear, combine, require_finite};
use crate::{Error, Iteration, Status, System};

/// The CG steps for each reweighting.
const CG_STEPS: usize = 3;
/// The first and the last ε, and the knee of the local penalty, as shares of the image's intensity.
const FIRST_EPSILON: f64 = 0.02;
const LAST_EPSILON: f64 = 0.003;
const KNEE: f64 = 0.015;
/// The momentum starts here, and grows as Nesterov's does.
const LEAST_MOMENTUM: f64 = 0.65;
/// The relative size of what single precision leaves in a residual.
const ROUNDING: f64 = 1e-6;
/// The iterations without a smaller change that count as a stall.
const STALL: usize = 100;

/// What one normalised unit is in the data's own.
#[derive(Clone, Copy)]
pub(super) struct Units {
    pub kspace: f64,
    pub maps: f64,
}

impl Units {
    pub fn image(self) -> f64 {
        self.kspace / self.maps
    }

    fn lambda(self) -> f64 {
        self.kspace * self.maps
    }
}

/// How λ is to be found.
#[derive(Clone, Copy)]
pub(super) enum Strength {
    /// It is given, in the data's units.
    Lambda(f64),
    /// From this normalised noise level.
    ForNoise(f64),
}

pub(super) struct ImageScheme<'a> {
    frame: Frame<'a>,
    units: Units,
    strength: Strength,
    tolerance: f64,
    /// A*y and ‖y‖².
    right_side: Vec<Complex32>,
    data_energy: f64,
    /// The iterate before x, and A*A times it.
    previous: [Vec<Complex32>; 2],
    residual: Vec<Complex32>,
    cg_work: [Vec<Complex32>; 2],
    /// λ in the data's units.
    lambda: f64,
    profile: Profile,
    last_epsilon: f64,
    /// The steps since momentum was last dropped.
    streak: usize,
    last_smoothed: f64,
    objective: f64,
    least_change: f64,
    idle: usize,
}

impl<'a> ImageScheme<'a> {
    pub fn new(
        mut frame: Frame<'a>,
        y: &[Complex32],
        units: Units,
        strength: Strength,
        tolerance: f64,
    ) -> Result<Self, Error> {
        let len = frame.encoding.cols();
        let vector = || zeroed(len, "the reconstruction");
        let mut right_side = vector()?;
        frame.encoding.adjoint(y, &mut right_side, &mut frame.scratch);
        frame.products += 1;
        Ok(Self {
            frame,
            units,
            strength,
            tolerance,
            right_side,
            data_energy: Space::default().dot(y, y),
            previous: [vector()?, vector()?],
            residual: vector()?,
            cg_work: [vector()?, vector()?],
            lambda: if let Strength::Lambda(lambda) = strength { lambda } else { 0.0 },
            profile: Profile { epsilon: 0.0, knee: f64::INFINITY, lambda: 0.0 },
            last_epsilon: 0.0,
            streak: 0,
            last_smoothed: f64::INFINITY,
            objective: 0.0,
            least_change: f64::INFINITY,
            idle: 0,
        })
    }

    fn descend(&mut self, x: &mut [Complex32], max_steps: usize) -> Result<usize, Error> {
        let [direction, product] = &mut self.cg_work;
        let vectors = CgVectors { solution: x, residual: &mut self.residual, direction, product };
        // Below the floor the residual is rounding, and a step along it would swamp the unsampled frequencies.
        let floor = ROUNDING * (self.data_energy * self.frame.magnification()).sqrt();
        let goal = CgGoal { reduction: 0.1, floor, max_steps };
        Ok(conjugate_gradient(&mut self.frame, Space::default(), vectors, goal)?.steps)
    }

    /// ½‖Ax − y‖², from A*Ax.
    fn misfit(&self, x: &[Complex32]) -> f64 {
        let space = Space::default();
        (0.5 * (self.data_energy + space.dot(x, &self.frame.normal_of_x)) - space.dot(x, &self.right_side)).max(0.0)
    }

    /// Moves x and A*Ax on along their last change, and remembers where they were.
    fn extrapolate(&mut self, x: &mut [Complex32], momentum: f64) {
        for (current, previous) in [x, &mut self.frame.normal_of_x].into_iter().zip(&mut self.previous) {
            combine(-momentum, previous, 1.0 + momentum, current);
            current.swap_with_slice(previous);
        }
    }

    /// λ from the noise level and the first image x.
    ///
    /// Under Gaussian noise and Laplace-distributed coefficients, the most probable image has
    /// λ ∝ σ² / b, with b their mean size. Sampling and coils colour b, so it is taken against the
    /// size that noise alone would have given by the same step: λ ∝ σq, where q is noise's share.
    fn lambda_for(&mut self, x: &[Complex32], noise: f64, intensity: f64) -> f64 {
        let frame = &mut self.frame;
        frame.regulariser.measure(x, &mut frame.scratch);
        let (noise, groups) = (noise * frame.noise_gain, frame.regulariser.groups_per_point() as f64);
        let [white, solved] = frame.noise_energies().map(|energy| (energy * groups).sqrt());
        let size = frame.regulariser.total_size() / frame.maps.covered as f64;
        // The mean size of noise is about 0.8 of its root mean square.
        let share = (0.8 * noise * solved / size.max(f64::MIN_POSITIVE)).min(1.0);
        // With one coil the estimate of σ holds signal too, so σq stands in for it; and the system
        // has no small eigenvalues that would magnify noise.
        let strength = if frame.maps.coils == 1 { (1.2 * share.powi(3)).min(0.35) } else { 0.8 * share };
        // More samples bring in more noise. Complete ones need no prior, and get the plain image.
        let sampling = (1.0 + frame.coverage) * (1.0 - frame.coverage.powi(4)).max(0.0);
        (strength * noise / white).max(1e-4 * intensity) * sampling
    }
}

/// ‖x‖₂² / ‖x‖₁: the brightness of the object, however much empty space surrounds it.
fn intensity(x: &[Complex32]) -> f64 {
    let space = Space::default();
    let [total] = space.sum(x, GRAIN, |x| [sum_pairs(x, x, |value, _| value.norm_sqr().sqrt().into())]);
    if total > 0.0 { space.dot(x, x) / total } else { 0.0 }
}

impl Scheme<Complex32> for ImageScheme<'_> {
    fn start(&mut self, x: &mut [Complex32]) -> Result<Option<Status>, Error> {
        // One step with equal weights gives a density-compensated image to take scales from.
        let weight = 0.1 * (1.0 - self.frame.coverage).max(0.0);
        self.frame.regulariser.set_weights(weight as f32);
        self.frame.expect_weights(weight);
        clear(x);
        assign(&mut self.residual, 1.0, &self.right_side);
        self.descend(x, 1)?;
        self.objective = self.misfit(x);
        let intensity = intensity(x);
        if intensity == 0.0 {
            return Ok(self.frame.watch.alarm().or(Some(Status::Converged)));
        }
        if let Strength::ForNoise(noise) = self.strength {
            self.lambda = self.lambda_for(x, noise, intensity) * self.units.lambda();
        }
        let knee = if self.frame.regulariser.is_local() { KNEE * intensity } else { f64::INFINITY };
        // Any larger λ flattens the image just the same, and its weights would overflow.
        let lambda = (self.lambda / self.units.lambda()).min(1e4 * intensity);
        self.profile = Profile { epsilon: FIRST_EPSILON * intensity, knee, lambda };
        self.last_epsilon = LAST_EPSILON * intensity;
        Ok(None)
    }

    fn step(&mut self, x: &mut [Complex32]) -> Result<(Iteration, Option<Status>), Error> {
        let (space, profile) = (Space::default(), self.profile);
        let streak = self.streak as f64;
        let momentum = if streak < 2.0 { 0.0 } else { ((streak - 1.0) / (streak + 2.0)).clamp(LEAST_MOMENTUM, 0.9) };
        self.extrapolate(x, momentum);
        let frame = &mut self.frame;
        frame.regulariser.measure(x, &mut frame.scratch);
        let tally = frame.regulariser.reweight(profile, &mut frame.scratch);
        frame.expect_weights(tally.mean_weight);
        frame.regulariser.apply(x, &mut self.residual, &mut frame.scratch);
        combine(-1.0, &mut self.residual, -1.0, &frame.normal_of_x);
        combine(1.0, &mut self.residual, 1.0, &self.right_side);
        let misfit = self.misfit(x);
        let smoothed = misfit + tally.smoothed_penalty;
        self.objective = misfit + tally.penalty;

        let cg_steps = self.descend(x, CG_STEPS)?;
        assign(&mut self.residual, 1.0, x);
        combine(1.0, &mut self.residual, -1.0, &self.previous[0]);
        let change = space.norm(&self.residual) / space.norm(x).max(f64::MIN_POSITIVE);
        // The misfit is a difference of large numbers, so a small rise may be rounding.
        let overshot = smoothed > self.last_smoothed + 1e-7 * self.data_energy;
        (self.streak, self.last_smoothed) = (if overshot { 0 } else { self.streak + 1 }, smoothed);
        self.profile.epsilon = (0.5 * profile.epsilon).max(self.last_epsilon);
        self.idle = if change < 0.99 * self.least_change { 0 } else { self.idle + 1 };
        self.least_change = self.least_change.min(change);

        let is_final = profile.epsilon <= self.last_epsilon || profile.lambda == 0.0;
        let status = match self.frame.watch.alarm() {
            None if is_final && cg_steps == 0 && self.tolerance < ROUNDING => Some(Status::Stalled),
            None if is_final && (cg_steps == 0 || change <= self.tolerance) => Some(Status::Converged),
            None if self.idle > STALL => Some(Status::Stalled),
            alarm => alarm,
        };
        let iteration = Iteration {
            epsilon: self.profile.epsilon * self.units.image(),
            system: System::Full,
            objective: self.objective * self.units.kspace.powi(2),
            smoothed_objective: smoothed * self.units.kspace.powi(2),
            error: change,
            active: tally.active,
            cg_steps,
            products: self.frame.products,
        };
        Ok((iteration, status))
    }

    fn conclude(&mut self, x: &mut [Complex32], status: Status) -> Result<Conclusion<Complex32>, Error> {
        require_finite(x, "the image")?;
        Ok(Conclusion {
            status,
            dual: Vec::new(),
            objective: self.objective * self.units.kspace.powi(2),
            lower_bound: 0.0,
            residual: (2.0 * self.misfit(x)).sqrt() * self.units.kspace,
            infeasibility: 0.0,
            lambda: self.lambda,
            products: self.frame.products,
            operator_seconds: 0.0,
        })
    }

    fn fingerprint(&mut self, _x: &mut [Complex32]) -> Result<Fingerprint, Error> {
        Err(Error::Invalid("a reconstruction takes no checkpoint".into()))
    }

    fn save(&mut self, _x: &mut [Complex32], _saver: &mut Saver) {}

    fn restore(&mut self, _x: &mut [Complex32], loader: &mut Loader) -> Result<(), Error> {
        Err(loader.refuse("a reconstruction takes no checkpoint"))
    }
}
