//! The primal-dual iteration of Chambolle and Pock (2011), over-relaxed (Condat 2013).
//!
//! From a state (p, q, r), with a primal step t and dual steps s such that t(s_D‖D‖² + s_A‖A‖²) ≤ 1:
//!
//! ```text
//! x = p, or its positive part,    u = q + 2s_D Dx cut to the unit balls,    z = prox(r + 2s_A (y − Ax)),
//! T(p, q, r) = (x + t(A*z − D*u),  u − s_D Dx,  z − s_A (y − Ax)).
//! ```
//!
//! T is firmly nonexpansive, so moving the state less than twice as far as T does converges. It needs only products.

use pursuit_operators::parallel::{self, GRAIN, Runs, sum_pairs};

use super::model::{Duals, Model, Progress, RUN, add_squares, dot, norm, zeros};
use crate::Error;
use crate::numeric::vector::{assign, combine, update};

/// The steps in an outer iteration. The last is measured.
pub(super) const BATCH: f64 = 8.0;
/// Nearly the most that converges. On images it halves the steps.
const RELAXATION: f64 = 1.9;
/// The first t, as a share of the mean group norm.
const FIRST_STEP: f64 = 0.1;
/// The steps are rebalanced after at least so many, and this share of all so far.
const REBALANCE: [f64; 2] = [16.0, 0.36];

pub(super) struct Splitting {
    /// x, u and z.
    pub point: [Vec<f64>; 3],
    /// p, q and r.
    pub state: [Vec<f64>; 3],
    /// The point at the last rebalancing.
    pub earlier: [Vec<f64>; 3],
    /// t.
    pub step: f64,
    /// The steps since the last rebalancing, and in all.
    pub steps: [f64; 2],
    /// s_D t and s_A t.
    pub shares: [f64; 2],
    /// A*z − D*u, Dx and y − Ax.
    directions: [Vec<f64>; 3],
    spare: Vec<f64>,
}

impl Splitting {
    /// Starts at this x, u and z, whose mean group norm is about `size`.
    pub fn new(model: &mut Model, point: [Vec<f64>; 3], size: f64) -> Result<Self, Error> {
        let alike = || Ok::<_, Error>([zeros(point[0].len())?, zeros(point[1].len())?, zeros(point[2].len())?]);
        let (mut state, mut earlier, directions) = (alike()?, alike()?, alike()?);
        for copy in [&mut state, &mut earlier] {
            copy.iter_mut().zip(&point).for_each(|(copy, vector)| assign(copy, 1.0, vector));
        }
        let spare = zeros(model.a.cols)?;
        let shares = [model.d.norm_bound()?, model.a.norm_bound()?].map(|bound| 0.5 / (bound * bound));
        Ok(Self { point, state, earlier, step: FIRST_STEP * size, steps: [0.0; 2], shares, directions, spare })
    }

    /// The multiple of each direction that T adds to the point.
    fn lengths(&self) -> [f64; 3] {
        [self.step, -self.shares[0] / self.step, -self.shares[1] / self.step]
    }

    pub fn advance(&mut self, model: &mut Model) -> Result<Progress, Error> {
        let floor = if model.is_nonnegative { 0.0 } else { f64::NEG_INFINITY };
        update(&mut self.point[0], &self.state[0], move |_, entry| entry.max(floor));
        for step in 1..=BATCH as usize {
            self.iterate(model, (step < BATCH as usize).then_some(floor))?;
        }
        let ([x, u, z], [force, coefficients, residual]) = (&self.point, &self.directions);
        let smoothing = -1.0 / self.lengths()[1];
        let [penalty, _, active] = model.sizes(coefficients, smoothing);
        let imbalance = if model.is_nonnegative {
            let free = |(x, force): (&f64, &f64)| if *x > 0.0 { force * force } else { force.max(0.0).powi(2) };
            x.iter().zip(force).map(free).sum::<f64>().sqrt()
        } else {
            norm(force)
        };
        let progress = model.progress(penalty, penalty - dot(u, coefficients), z, residual);
        self.steps = self.steps.map(|steps| steps + BATCH);
        if self.steps[0] >= REBALANCE[0].max(REBALANCE[1] * self.steps[1]) {
            self.rebalance();
        }
        Ok(Progress { imbalance, smoothing, active: active as usize, ..progress })
    }

    /// One step from the x at hand. Given its `floor`, it also forms the next x. Large images wait for memory, so each pass
    /// over a vector does all that can be done to it.
    fn iterate(&mut self, model: &mut Model, floor: Option<f64>) -> Result<(), Error> {
        let ([lambda, sigma], lengths, [p, q, r]) = (model.parameters(), self.lengths(), &mut self.state);
        let ([x, u, z], [force, coefficients, residual]) = (&mut self.point, &mut self.directions);
        model.a.apply(x, residual)?;
        let [squared] = parallel::sum(
            (&mut z[..], &mut residual[..], &r[..], &model.y[..]),
            GRAIN,
            #[inline(always)]
            |(z, residual, r, y)| {
                for (((z, residual), r), y) in z.iter_mut().zip(residual).zip(r).zip(y) {
                    *residual = y - *residual;
                    *z = r - 2.0 * lengths[2] * *residual;
                }
                [sum_pairs(z, z, |a, b| a * b)]
            },
        );
        let kept = if sigma > 0.0 { (1.0 + lengths[2] * sigma / squared.sqrt()).max(0.0) } else { 1.0 };
        let factor = kept / (1.0 - lengths[2] * lambda);
        parallel::for_each(
            (&mut r[..], &mut z[..], &residual[..]),
            GRAIN,
            #[inline(always)]
            |(r, z, residual)| {
                z.iter_mut().for_each(|z| *z *= factor);
                relax(r, z, lengths[2], residual);
            },
        );
        model.a.adjoint(z, &mut self.spare)?;
        model.d.apply(x, coefficients)?;
        project(u, q, coefficients, lengths[1], [model.groups, model.d.width]);
        model.d.adjoint(u, force)?;
        parallel::for_each(
            (&mut p[..], &mut x[..], &mut force[..], &self.spare[..]),
            GRAIN,
            #[inline(always)]
            |(p, x, force, correlation)| {
                force.iter_mut().zip(correlation).for_each(|(force, correlation)| *force = correlation - *force);
                relax(p, x, lengths[0], force);
                if let Some(floor) = floor {
                    x.iter_mut().zip(&*p).for_each(|(x, p)| *x = p.max(floor));
                }
            },
        );
        Ok(())
    }

    /// Moves t halfway, in the logarithm, to the ratio in which x and the duals have moved (Applegate and others 2021).
    fn rebalance(&mut self) {
        let moved: [f64; 3] = std::array::from_fn(|k| {
            combine(1.0, &mut self.earlier[k], -1.0, &self.point[k]);
            let distance = norm(&self.earlier[k]);
            assign(&mut self.earlier[k], 1.0, &self.point[k]);
            distance
        });
        let balanced = moved[0] / (moved[1].powi(2) / self.shares[0] + moved[2].powi(2) / self.shares[1]).sqrt();
        if balanced.is_normal() {
            self.step = (self.step * balanced).sqrt();
        }
        for (k, length) in self.lengths().into_iter().enumerate() {
            assign(&mut self.state[k], 1.0, &self.point[k]);
            combine(1.0, &mut self.state[k], length, &self.directions[k]);
        }
        self.steps[0] = 0.0;
    }

    /// A copy of the duals, after so many `steps` of FISTA (Beck and Teboulle 2009) on ½‖A*z − D*u + w‖² with u in its balls.
    ///
    /// A repair of what is left ignores the balls, and the one group that it pushes out furthest scales the whole bound. These
    /// steps spread a local imbalance to where there is room for it.
    pub fn duals(&mut self, model: &mut Model, steps: usize) -> Result<Duals, Error> {
        let ([x, u, z], [force, coefficients, image]) = (&self.point, &mut self.directions);
        let copy = |vector: &[f64]| {
            let mut copy = zeros(vector.len())?;
            assign(&mut copy, 1.0, vector);
            Ok::<_, Error>(copy)
        };
        let mut duals = Duals { z: copy(z)?, u: copy(u)?, w: Vec::new() };
        let mut measure = |model: &mut Model, u: &[f64], z: &[f64], force: &mut [f64]| {
            model.a.adjoint(z, &mut self.spare)?;
            model.d.adjoint(u, force).map(|()| combine(-1.0, force, 1.0, &self.spare))
        };
        // Where x is 0, w takes up a negative force.
        let multiplier = |x: f64, force: f64| if x > 0.0 { 0.0 } else { (-force).max(0.0) };
        let (mut u_ahead, mut z_ahead) = if steps > 0 { (copy(u)?, copy(z)?) } else { Default::default() };
        for step in 0..steps {
            measure(model, &u_ahead, &z_ahead, force)?;
            if model.is_nonnegative {
                update(force, x, |force, x| force + multiplier(x, force));
            }
            model.a.apply(force, image)?;
            combine(1.0, &mut z_ahead, -self.shares[1], image);
            model.d.apply(force, coefficients)?;
            combine(self.shares[0], coefficients, 1.0, &u_ahead);
            // With a length of 0 this only cuts, and what it does to the coefficients is not used.
            project(&mut u_ahead, coefficients, u, 0.0, [model.groups, model.d.width]);
            let momentum = step as f64 / (step as f64 + 3.0);
            for (last, next) in [(&mut duals.u, &mut u_ahead), (&mut duals.z, &mut z_ahead)] {
                combine(-momentum, last, 1.0 + momentum, next);
                std::mem::swap(last, next);
            }
        }
        if model.is_nonnegative {
            if steps > 0 {
                measure(model, &duals.u, &duals.z, force)?;
            }
            duals.w = copy(force)?;
            update(&mut duals.w, x, |force, x| multiplier(x, force));
        }
        Ok(duals)
    }
}

/// Moves `state` past point + length · direction.
#[inline(always)]
fn relax(state: &mut [f64], point: &[f64], length: f64, direction: &[f64]) {
    for ((state, point), direction) in state.iter_mut().zip(point).zip(direction) {
        *state += RELAXATION * (point + length * direction - *state);
    }
}

/// u = state − 2 length · coefficients, with each group cut to a norm of at most 1. Then relaxes `state`.
fn project(u: &mut [f64], state: &mut [f64], coefficients: &[f64], length: f64, [groups, width]: [usize; 2]) {
    let bands = u.chunks_mut(groups * width).zip(state.chunks_mut(groups * width));
    let mut bands: Vec<_> =
        bands.map(|(u, state)| u.chunks_mut(RUN * width).zip(state.chunks_mut(RUN * width))).collect();
    let count = bands.len();
    let mut runs: Vec<(&mut [f64], &mut [f64])> = Vec::with_capacity(count * groups.div_ceil(RUN));
    for _ in 0..groups.div_ceil(RUN) {
        runs.extend(bands.iter_mut().flat_map(Iterator::next));
    }
    parallel::for_each(
        (0..groups.div_ceil(RUN), Runs(&mut runs[..], count)),
        GRAIN / RUN,
        #[inline(always)]
        |(range, Runs(runs, _))| {
            for (index, bands) in range.zip(runs.chunks_mut(count)) {
                let factors = &mut [0.0; RUN][..bands[0].0.len() / width];
                let of_band = |band: usize| &coefficients[(band * groups + index * RUN) * width..];
                for (band, (run, state)) in bands.iter_mut().enumerate() {
                    let terms = state.iter().zip(of_band(band));
                    run.iter_mut()
                        .zip(terms)
                        .for_each(|(u, (state, coefficient))| *u = state - 2.0 * length * coefficient);
                    add_squares(factors, run);
                }
                factors.iter_mut().for_each(|factor| *factor = 1.0 / factor.max(1.0).sqrt());
                for (band, (run, state)) in bands.iter_mut().enumerate() {
                    if width == 1 {
                        run.iter_mut().zip(&*factors).for_each(|(u, factor)| *u *= factor);
                    } else {
                        let pairs = run.as_chunks_mut::<2>().0.iter_mut();
                        pairs.zip(&*factors).for_each(|(u, factor)| *u = [u[0] * factor, u[1] * factor]);
                    }
                    relax(state, run, length, of_band(band));
                }
            }
        },
    );
}
