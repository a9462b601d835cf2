//! The primal-dual iteration of Chambolle and Pock (2011) for min g(x) + Σ fₖ(Kₖx − cₖ), in a metric M.
//!
//! Term k has a step ρₖ, and M dominates Σ ρₖKₖ*Kₖ. From a state (p, q), with vₖ = Kₖx − cₖ:
//!
//! ```text
//! x = prox of g at p,    uₖ = prox of ρₖfₖ* at qₖ + 2ρₖvₖ,    T(p, q) = (x − M⁻¹ Σ Kₖ*uₖ,  uₖ − ρₖvₖ).
//! ```
//!
//! With M equal to that sum it is ADMM. T is firmly nonexpansive, so two ways of going on converge. The state may move
//! less than twice as far as T does (Condat 2013), which is the faster on images. Or it may be reflected in T and averaged
//! with an anchor (Halpern 1967), which with restarts converges linearly on a linear programme (Lu and Yang 2024).

use pursuit_operators::Real;
use pursuit_operators::parallel::GRAIN;

use super::metric::Metric;
use crate::Error;
use crate::numeric::reduce::Space;
use crate::numeric::vector::{RUN, assign, combine, relax, scaled, zeros};
use crate::terms::Term;

/// The steps in an outer iteration.
pub(crate) const BATCH: usize = 8;
/// Nearly the most that converges.
const RELAXATION: f64 = 1.8;
/// It restarts when the distance that T moves the state has fallen to this share, or when this share of all steps have
/// passed since the last restart. These are the values of Lu and Yang.
const ENOUGH_DECAY: f64 = 0.2;
const LONGEST_RUN: f64 = 0.36;
/// That distance cannot grow in a metric that dominates. If it does by this factor, a norm was underrated.
const DIVERGING: f64 = 4.0;

/// The problem, as the iteration sees it.
pub(crate) trait Saddle<R: Real> {
    fn term(&self, index: usize) -> &Term<'_>;

    /// out = Kₖx − cₖ.
    fn image(&mut self, index: usize, x: &[R], out: &mut [R]) -> Result<(), Error>;

    /// out = Kₖ*u.
    fn adjoint(&mut self, index: usize, dual: &[R], out: &mut [R]) -> Result<(), Error>;

    /// x = the prox of step · g at `state`. A problem with a g needs a metric that is a multiple of the identity.
    fn shrink(&self, state: &[R], _step: f64, x: &mut [R]) {
        assign(x, 1.0, state);
    }

    /// Whether to give up a batch half way.
    fn must_stop(&self) -> bool {
        false
    }

    /// Where x lives.
    fn space(&self) -> Space<'_> {
        Space::default()
    }
}

/// The vectors of x, or of one dual.
pub(crate) struct Side<R> {
    /// p or q.
    pub state: Vec<R>,
    /// x or u: the latest, and that of the last restart.
    pub point: Vec<R>,
    pub restart_point: Vec<R>,
    /// Σ Kₖ*uₖ or v.
    pub direction: Vec<R>,
    /// The state after the last restart. It is empty unless the iteration is anchored.
    pub anchor: Vec<R>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Schedule {
    /// The steps since the last restart, and in all.
    pub run: usize,
    pub total: usize,
    /// The distance that T moved the state in the first step of this run.
    pub first_distance: f64,
}

pub(crate) struct FirstOrder<R> {
    pub primal: Side<R>,
    pub duals: Vec<Side<R>>,
    pub metric: Metric,
    pub schedule: Schedule,
    is_anchored: bool,
    pub(super) spare: Vec<R>,
}

impl<R: Real> FirstOrder<R> {
    /// At this x and these duals. Call `start` next, or fill in a stored state.
    pub fn new(metric: Metric, x: Vec<R>, duals: Vec<Vec<R>>, is_anchored: bool) -> Result<Self, Error> {
        let side = |point: Vec<R>| {
            let (state, direction, anchor) =
                (zeros(point.len())?, zeros(point.len())?, zeros(point.len() * usize::from(is_anchored))?);
            Ok::<_, Error>(Side { state, restart_point: scaled(1.0, &point)?, direction, anchor, point })
        };
        let spare = zeros(if duals.len() > 1 || metric.is_shaped() { x.len() } else { 0 })?;
        let (primal, duals) = (side(x)?, duals.into_iter().map(side).collect::<Result<_, _>>()?);
        Ok(Self { primal, duals, metric, schedule: Schedule::default(), is_anchored, spare })
    }

    pub fn start(&mut self, problem: &mut dyn Saddle<R>) -> Result<(), Error> {
        for index in 0..self.duals.len() {
            problem.image(index, &self.primal.point, &mut self.duals[index].direction)?;
            self.add_force(problem, index)?;
        }
        self.restart();
        Ok(())
    }

    /// Takes a batch of steps, and restarts if that is due.
    pub fn advance(&mut self, problem: &mut dyn Saddle<R>) -> Result<(), Error> {
        let mut distance = 0.0;
        for _ in 0..BATCH {
            if problem.must_stop() {
                return Ok(());
            }
            distance = self.step(problem)?;
            if self.schedule.run == 1 {
                self.schedule.first_distance = distance;
            }
        }
        let Schedule { run, total, first_distance } = self.schedule;
        let is_diverging = distance > DIVERGING * first_distance;
        let is_due =
            is_diverging || distance <= ENOUGH_DECAY * first_distance || run as f64 >= LONGEST_RUN * total as f64;
        // Under an anchor, one batch says too little about the balance of the steps.
        if is_due && (run > BATCH || !self.is_anchored) {
            let sides = std::iter::once(&mut self.primal).chain(&mut self.duals);
            sides.for_each(|side| combine(1.0, &mut side.restart_point, -1.0, &side.point));
            let moved = |(index, side): (usize, &Side<R>)| problem.term(index).space.norm(&side.restart_point);
            let dual_moves = Vec::from_iter(self.duals.iter().enumerate().map(moved));
            self.metric.margin *= if is_diverging { 2.0 } else { 1.0 };
            self.metric.rebalance(&self.primal.restart_point, problem.space(), &dual_moves);
            self.restart();
        }
        Ok(())
    }

    /// Makes the state T's own, under the present steps.
    fn restart(&mut self) {
        let (length, descent) = self.metric.descent(&self.primal.direction, &mut self.spare);
        assign(&mut self.primal.state, -length, descent);
        for (side, step) in self.duals.iter_mut().zip(&self.metric.steps) {
            assign(&mut side.state, -step, &side.direction);
        }
        for side in std::iter::once(&mut self.primal).chain(&mut self.duals) {
            combine(1.0, &mut side.state, 1.0, &side.point);
            assign(&mut side.restart_point, 1.0, &side.point);
            if self.is_anchored {
                assign(&mut side.anchor, 1.0, &side.state);
            }
        }
        self.schedule.run = 0;
    }

    /// Adds Kₖ*uₖ to the sum, which the first term begins.
    fn add_force(&mut self, problem: &mut dyn Saddle<R>, index: usize) -> Result<(), Error> {
        let (dual, force) = (&self.duals[index].point, &mut self.primal.direction);
        if index == 0 {
            return problem.adjoint(index, dual, force);
        }
        problem.adjoint(index, dual, &mut self.spare).map(|()| combine(1.0, force, 1.0, &self.spare))
    }

    /// Returns the distance from the state to T's.
    fn step(&mut self, problem: &mut dyn Saddle<R>) -> Result<f64, Error> {
        let (relaxation, mut squared) = (if self.is_anchored { 2.0 } else { RELAXATION }, 0.0);
        problem.shrink(&self.primal.state, self.metric.length(), &mut self.primal.point);
        for index in 0..self.duals.len() {
            let (Side { state, point, direction, .. }, step) = (&mut self.duals[index], self.metric.steps[index]);
            problem.image(index, &self.primal.point, direction)?;
            squared += problem.term(index).ascend(point, state, direction, step, relaxation) / step;
            self.add_force(problem, index)?;
        }
        let (length, descent) = self.metric.descent(&self.primal.direction, &mut self.spare);
        let [moved] = problem.space().sum(
            (&mut self.primal.state[..], &self.primal.point[..], descent),
            GRAIN,
            #[inline(always)]
            |(state, x, descent)| {
                let (mut squared, mut way) = (0.0, [R::ZERO; RUN]);
                for ((state, x), descent) in state.chunks_mut(RUN).zip(x.chunks(RUN)).zip(descent.chunks(RUN)) {
                    squared += relax(state, x, -length, descent, relaxation, &mut way);
                }
                [squared]
            },
        );
        (self.schedule.run, self.schedule.total) = (self.schedule.run + 1, self.schedule.total + 1);
        let share = 1.0 / (self.schedule.run + 1) as f64;
        for side in std::iter::once(&mut self.primal).chain(&mut self.duals).filter(|_| self.is_anchored) {
            combine(1.0 - share, &mut side.state, share, &side.anchor);
        }
        // In a shaped metric the length of the primal move would take another transform, and the duals' says enough.
        Ok((squared + if self.metric.is_shaped() { 0.0 } else { moved / length }).sqrt())
    }
}
