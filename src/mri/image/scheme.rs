//! The analysis form for images, as a scheme of the IRLS loop that stops once the image has settled.
//!
//! Each step extrapolates, reweights, and takes a few preconditioned CG steps on
//! (A*A + D*WD) x = A*y. It never stores Dx and never leaves the image domain.

use pursuit_operators::Complex32;
use pursuit_operators::memory::zeroed;
use pursuit_operators::parallel::{GRAIN, sum_pairs};

use super::system::ImageSystem;
use crate::mri::regulariser::weights::{PenaltySums, Profile};
use crate::numeric::cg::{CgGoal, CgVectors, conjugate_gradient};
use crate::numeric::reduce::Space;
use crate::numeric::stall::Stall;
use crate::numeric::vector::{assign, clear, combine, require_finite};
use crate::run::scheme::{Conclusion, Scheme};
use crate::{Error, Iteration, Status, System};

/// The CG steps for each reweighting. A series has more, since its weights cost more to find.
const CG_STEPS: usize = 3;
const SERIES_CG_STEPS: usize = 5;
/// The threshold across frames where there is no noise, as a share of the intensity.
const LEAST_SERIES_THRESHOLD: f64 = 1e-3;
/// The first and the last ε, as shares of the image's intensity. A series keeps the first: the weights of its still parts are
/// λ/ε, and a smaller ε slows CG for little gain.
const FIRST_EPSILON: f64 = 0.02;
const LAST_EPSILON: f64 = 0.003;
/// The momentum starts at the first, and grows as Nesterov's does until the second, past which it overshoots.
const MOMENTUM: [f64; 2] = [0.65, 0.9];
/// CG stops early at this reduction, since the weights are about to change.
const CG_REDUCTION: f64 = 0.1;
/// The weight of the first, quadratic step where nothing is sampled. It only damps what the data leave open.
const FIRST_WEIGHT: f64 = 0.1;
/// The range of λ, as shares of the intensity. The least keeps the system definite. Any larger than
/// the most flattens the image just the same, and its weights would overflow.
const LAMBDA_RANGE: [f64; 2] = [1e-4, 1e4];
/// The relative size of what single precision leaves in a residual.
const ROUNDING: f64 = 1e-6;
/// The iterations without a smaller change that count as a stall.
const STALL: usize = 100;

/// What one normalised unit is in the data's own.
#[derive(Clone, Copy)]
pub(crate) struct ImageUnits {
    pub kspace: f64,
    pub maps: f64,
}

impl ImageUnits {
    pub fn image(self) -> f64 {
        self.kspace / self.maps
    }

    fn lambda(self) -> f64 {
        self.kspace * self.maps
    }
}

/// How λ is to be found.
#[derive(Clone, Copy)]
pub(crate) struct Strength {
    /// In the data's units, if it is given.
    pub lambda: Option<f64>,
    /// The normalised noise level that it otherwise follows from.
    pub noise: f64,
}

pub(crate) struct ImageScheme<'a> {
    system: ImageSystem<'a>,
    units: ImageUnits,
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
    /// What the noise level would make it.
    pub automatic_lambda: f64,
    /// Is told those two as soon as they are known.
    pub on_lambda: Option<&'a dyn Fn(f64, f64)>,
    /// The first term's, with the intensity as its knee.
    profile: Profile,
    last_epsilon: f64,
    /// The steps since momentum was last dropped.
    streak: usize,
    last_smoothed: f64,
    objective: f64,
    changes: Stall,
}

impl<'a> ImageScheme<'a> {
    pub fn new(
        mut system: ImageSystem<'a>,
        y: &[Complex32],
        units: ImageUnits,
        strength: Strength,
        tolerance: f64,
    ) -> Result<Self, Error> {
        let len = system.encoding.cols();
        let vector = || zeroed(len, "the reconstruction");
        let mut right_side = vector()?;
        system.counter.count(system.frames, || system.encoding.adjoint(y, &mut right_side, &mut system.scratch));
        Ok(Self {
            system,
            units,
            strength,
            tolerance,
            right_side,
            data_energy: Space::default().dot(y, y),
            previous: [vector()?, vector()?],
            residual: vector()?,
            cg_work: [vector()?, vector()?],
            lambda: strength.lambda.unwrap_or(0.0),
            automatic_lambda: 0.0,
            on_lambda: None,
            profile: Profile { epsilon: 0.0, knee: f64::INFINITY, lambda: 0.0 },
            last_epsilon: 0.0,
            streak: 0,
            last_smoothed: f64::INFINITY,
            objective: 0.0,
            changes: Stall::default(),
        })
    }

    fn descend(&mut self, x: &mut [Complex32], max_steps: usize) -> Result<usize, Error> {
        let [direction, product] = &mut self.cg_work;
        let vectors = CgVectors { solution: x, residual: &mut self.residual, direction, product };
        // Below the floor the residual is rounding, and a step along it would swamp the unsampled frequencies.
        let floor = ROUNDING * (self.data_energy * self.system.magnification()).sqrt();
        let goal = CgGoal { reduction: CG_REDUCTION, floor, max_steps };
        conjugate_gradient(&mut self.system, Space::default(), vectors, goal)
    }

    /// ½‖Ax − y‖², from A*Ax.
    fn misfit(&self, x: &[Complex32]) -> f64 {
        let space = Space::default();
        (0.5 * (self.data_energy + space.dot(x, &self.system.normal_of_x)) - space.dot(x, &self.right_side)).max(0.0)
    }

    /// Moves x and A*Ax on along their last change, and remembers where they were.
    fn extrapolate(&mut self, x: &mut [Complex32], momentum: f64) {
        for (current, previous) in [x, &mut self.system.normal_of_x].into_iter().zip(&mut self.previous) {
            combine(-momentum, previous, 1.0 + momentum, current);
            current.swap_with_slice(previous);
        }
    }

    /// The λ of one term, from the noise level and the first image x.
    ///
    /// Across frames it is the threshold of the noise that A*y has, which is σ times the root of the share that is sampled.
    ///
    /// Under Gaussian noise and Laplace-distributed coefficients, the most probable image has
    /// λ ∝ σ² / b, with b their mean size. Sampling and coils colour b, so it is taken against the
    /// size that noise alone would have given by the same step: λ ∝ σq, where q is noise's share.
    /// The factors are fitted, and `docs/mri.md` says on what.
    fn lambda_for(&mut self, term: usize, x: &[Complex32], noise: f64, intensity: f64) -> f64 {
        let (sampling, system) = (self.system.sampling_factor(term), &mut self.system);
        let regulariser = system.terms[term].weights.regulariser;
        if let Some(coupling) = regulariser.coupling() {
            return (coupling.threshold * noise * system.noise_gain).max(LEAST_SERIES_THRESHOLD * intensity) * sampling;
        }
        system.terms[term].weights.measure(x, &mut system.scratch);
        let (noise, groups) =
            (noise * system.noise_gain, (regulariser.groups() / regulariser.transform().cols()) as f64);
        let [white, solved] = system.noise_energies(term).map(|energy| (energy * groups).sqrt());
        let size = system.terms[term].weights.total_size() / (system.frames * system.maps.covered) as f64;
        // The mean size of noise is about 0.8 of its root mean square.
        let share = (0.8 * noise * solved / size.max(f64::MIN_POSITIVE)).min(1.0);
        // With one coil the estimate of σ holds signal too, so σq stands in for it; and the system
        // has no small eigenvalues that would magnify noise.
        let strength = if system.maps.coils == 1 { (1.2 * share.powi(3)).min(0.35) } else { share };
        (strength * noise / white).max(LAMBDA_RANGE[0] * intensity) * sampling
    }
}

impl ImageSystem<'_> {
    /// How a term's λ goes with the sampling. More samples bring in more noise, and complete ones need no prior.
    pub fn sampling_factor(&self, term: usize) -> f64 {
        let is_coupling = self.terms[term].weights.regulariser.coupling().is_some();
        (if is_coupling { self.coverage.sqrt() } else { 1.0 + self.coverage }) * (1.0 - self.coverage.powi(4)).max(0.0)
    }
}

/// ‖x‖₂² / ‖x‖₁: the brightness of the object, however much empty space surrounds it.
pub(crate) fn intensity(x: &[Complex32]) -> f64 {
    let space = Space::default();
    let [total] = space.sum(x, GRAIN, |x| [sum_pairs(x, x, |value, _| value.norm_sqr().sqrt().into())]);
    if total > 0.0 { space.dot(x, x) / total } else { 0.0 }
}

impl Scheme<Complex32> for ImageScheme<'_> {
    fn start(&mut self, x: &mut [Complex32]) -> Result<Option<Status>, Error> {
        // One step with equal weights gives a density-compensated image to take scales from.
        let weight = FIRST_WEIGHT * (1.0 - self.system.coverage).max(0.0);
        if let Some(term) = self.system.terms.iter_mut().find(|term| term.weights.regulariser.coupling().is_none()) {
            term.weights.fill(weight as f32);
            (term.share, term.mean) = (1.0, weight);
        }
        self.system.fit_preconditioner();
        clear(x);
        assign(&mut self.residual, 1.0, &self.right_side);
        self.descend(x, 1)?;
        self.objective = self.misfit(x);
        let intensity = intensity(x);
        if intensity == 0.0 {
            return Ok(self.system.clock.stop_reason().or(Some(Status::Converged)));
        }
        let terms = 0..self.system.terms.len();
        let lambdas: Vec<f64> = terms.map(|term| self.lambda_for(term, x, self.strength.noise, intensity)).collect();
        // The terms explain the same noise, so each has an equal part of the λ that it would have alone.
        for (term, lambda) in self.system.terms.iter_mut().zip(&lambdas) {
            term.share = if lambdas[0] > 0.0 { lambda / lambdas[0] } else { 1.0 };
        }
        self.automatic_lambda = lambdas[0] / lambdas.len() as f64 * self.units.lambda();
        self.lambda = self.strength.lambda.unwrap_or(self.automatic_lambda);
        self.on_lambda.inspect(|tell| tell(self.lambda, self.automatic_lambda));
        let lambda = (self.lambda / self.units.lambda()).min(LAMBDA_RANGE[1] * intensity);
        self.profile = Profile { epsilon: FIRST_EPSILON * intensity, knee: intensity, lambda };
        self.last_epsilon = if self.system.frames > 1 { FIRST_EPSILON } else { LAST_EPSILON } * intensity;
        Ok(None)
    }

    fn step(&mut self, x: &mut [Complex32]) -> Result<(Iteration, Option<Status>), Error> {
        let (space, profile) = (Space::default(), self.profile);
        let streak = self.streak as f64;
        let momentum =
            if streak < 2.0 { 0.0 } else { ((streak - 1.0) / (streak + 2.0)).clamp(MOMENTUM[0], MOMENTUM[1]) };
        self.extrapolate(x, momentum);
        let system = &mut self.system;
        let mut sums = PenaltySums::default();
        for term in &mut system.terms {
            term.weights.measure(x, &mut system.scratch);
            let (knee, lambda) = (term.weights.regulariser.knee() * profile.knee, term.share * profile.lambda);
            let own = term.weights.reweight(Profile { knee, lambda, ..profile }, &mut system.scratch);
            term.mean = own.mean_weight;
            sums.penalty += own.penalty;
            sums.smoothed_penalty += own.smoothed_penalty;
            sums.active += own.active;
        }
        system.fit_preconditioner();
        system.apply_weights(x, &mut self.residual);
        combine(-1.0, &mut self.residual, -1.0, &system.normal_of_x);
        combine(1.0, &mut self.residual, 1.0, &self.right_side);
        let misfit = self.misfit(x);
        let smoothed = misfit + sums.smoothed_penalty;
        self.objective = misfit + sums.penalty;

        let cg_steps = self.descend(x, if self.system.frames > 1 { SERIES_CG_STEPS } else { CG_STEPS })?;
        assign(&mut self.residual, 1.0, x);
        combine(1.0, &mut self.residual, -1.0, &self.previous[0]);
        let change = space.norm(&self.residual) / space.norm(x).max(f64::MIN_POSITIVE);
        // The misfit is a difference of large numbers, so a small rise may be rounding.
        let overshot = smoothed > self.last_smoothed + 1e-7 * self.data_energy;
        (self.streak, self.last_smoothed) = (if overshot { 0 } else { self.streak + 1 }, smoothed);
        self.profile.epsilon = (0.5 * profile.epsilon).max(self.last_epsilon);
        let idle = self.changes.note(change, 0.99);

        let is_final = profile.epsilon <= self.last_epsilon || profile.lambda == 0.0;
        let status = match self.system.clock.stop_reason() {
            None if is_final && cg_steps == 0 && self.tolerance < ROUNDING => Some(Status::Stalled),
            None if is_final && (cg_steps == 0 || change <= self.tolerance) => Some(Status::Converged),
            None if idle > STALL => Some(Status::Stalled),
            alarm => alarm,
        };
        let iteration = Iteration {
            epsilon: self.profile.epsilon * self.units.image(),
            system: System::Full,
            objective: self.objective * self.units.kspace.powi(2),
            smoothed_objective: smoothed * self.units.kspace.powi(2),
            error: change,
            active: sums.active,
            cg_steps,
            products: self.system.counter.products,
            phase: crate::Phase::Image,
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
            gap: 1.0,
            residual: (2.0 * self.misfit(x)).sqrt() * self.units.kspace,
            infeasibility: 0.0,
            lambda: self.lambda,
            products: self.system.counter.products,
            operator_seconds: self.system.counter.time.as_secs_f64(),
        })
    }
}
