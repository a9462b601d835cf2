//! The multiplier iteration, anchored and restarted, for a minimiser that fills the measurements.
//!
//! Such a support makes the reduced system square and ill-conditioned at any ε that is small. With uniform weights and a
//! multiplier z no system is left but AA*, for which ‖A‖² stands in; that is exact for orthonormal rows. With the steps
//! t and s, ts‖A‖² = 1, the iteration is that of Chambolle and Pock (2011):
//!
//! ```text
//! x = soft threshold of v at t,    r = M(y − Ax),    z = prox(q + 2sr),    T(v, q) = (x + tA*z, z − sr).
//! ```
//!
//! T is firmly nonexpansive, so Halpern's average of the anchor and the reflection 2T − I converges at the rate 1/k, and
//! linearly on a linear programme if it is restarted (Lu and Yang 2024; Chen, Sun, Yuan, Zhang and Zhao 2024).

use pursuit_operators::parallel::{self, GRAIN};
use pursuit_operators::{Scalar, memory};

use super::common::{Common, Next, PROGRESS, PhaseStep};
use crate::irls::engine::{Engine, StepSummary};
use crate::model::checks::not_finite;
use crate::model::form::{Form, Pair};
use crate::numeric::layout::Layout;
use crate::numeric::reduce::Space;
use crate::numeric::stall::Stall;
use crate::numeric::vector::{assign, combine, parts, parts_mut, scale, width_of};
use crate::{Error, System};

/// The steps in an outer iteration. The last is measured.
const BATCH: usize = 8;
/// It restarts when the fixed-point residual has fallen to the first share, or when the second share of all steps have
/// passed since the last restart. These are the values of Lu and Yang.
const RESTART: [f64; 2] = [0.2, 0.36];
/// The steps between restarts, at least. Shorter runs say too little about the balance of the steps.
const LEAST_RUN: f64 = (2 * BATCH) as f64;
/// The phases before it leave x nearer its limit than z, by about this factor.
const FIRST_BALANCE: f64 = 0.1;
/// The power iterations for ‖A‖², and the margin on their result unless they converge.
const POWER_STEPS: usize = 16;
const NORM_MARGIN: f64 = 1.1;
/// A fixed-point residual that grows by this factor shows that ‖A‖ was underrated.
const DIVERGING: f64 = 4.0;
/// The iterations without a tenth off the error after which it gives up, on top of twice those before them.
const STALL: usize = 200;

/// The primal or the dual half of the state.
struct Half<T> {
    /// v or q.
    state: Vec<T>,
    anchor: Vec<T>,
    /// x or z: the latest, and that of the last restart.
    point: Vec<T>,
    restart_point: Vec<T>,
}

/// The numbers of the state.
#[derive(Default, Clone, Copy)]
pub(super) struct Schedule {
    pub squared_norm: f64,
    /// t.
    pub primal_step: f64,
    /// The steps since the last restart, and in all.
    pub steps: [f64; 2],
    /// The fixed-point residual after the last restart.
    pub first_residual: f64,
}

pub(super) struct Halpern<T> {
    primal: Half<T>,
    dual: Half<T>,
    pub schedule: Schedule,
    pub errors: Stall,
}

impl<T: Scalar> Half<T> {
    fn new(len: usize) -> Result<Self, Error> {
        let vector = || memory::zeroed(len, "the multiplier iteration");
        Ok(Self { state: vector()?, anchor: vector()?, point: vector()?, restart_point: vector()? })
    }

    /// Averages the anchor, at this `share`, with the state's reflection in point + step · direction. Returns the square
    /// of the distance to that.
    fn average(&mut self, share: f64, step: f64, direction: &[T], space: Space) -> f64 {
        let operands = (parts_mut(&mut self.state), parts(&self.anchor), parts(&self.point), parts(direction));
        let [squared] = space.sum(
            operands,
            GRAIN,
            #[inline(always)]
            |(state, anchor, point, direction)| {
                let mut sums = [0.0; 8];
                for (k, state) in state.iter_mut().enumerate() {
                    let (old, new) = (state.widen().re, point[k].widen().re + step * direction[k].widen().re);
                    *state = Scalar::of(share * anchor[k].widen().re + (1.0 - share) * (2.0 * new - old));
                    sums[k % 8] += (new - old) * (new - old);
                }
                [sums.iter().sum()]
            },
        );
        squared
    }

    /// The distance of the point from that of the last restart, which it replaces.
    fn moved(&mut self, space: Space) -> f64 {
        combine(1.0, &mut self.restart_point, -1.0, &self.point);
        let distance = space.norm(&self.restart_point);
        assign(&mut self.restart_point, 1.0, &self.point);
        distance
    }

    fn restart(&mut self, step: f64, direction: &[T]) {
        assign(&mut self.state, 1.0, &self.point);
        combine(1.0, &mut self.state, step, direction);
        assign(&mut self.anchor, 1.0, &self.state);
    }
}

impl<T: Scalar> Halpern<T> {
    /// `None` if there is no memory for it.
    pub fn new(engine: &Engine<T>) -> Option<Self> {
        let halves = Half::new(engine.columns.len).and_then(|primal| Ok((primal, Half::new(engine.rows.len)?)));
        let (primal, dual) = engine.clock.space.agree(halves).ok()?;
        Some(Self { primal, dual, schedule: Schedule::default(), errors: Stall::default() })
    }

    /// Starts from γ, and the dual that goes with it at this ε.
    pub fn begin(&mut self, engine: &mut Engine<T>, smoothing: f64) {
        self.schedule.squared_norm = squared_norm(engine, &mut self.primal.state);
        engine.correlate();
        let largest =
            engine.problem.penalty.dual_norm(&engine.correlation, engine.columns.space).largest.max(smoothing);
        assign(&mut self.dual.point, 1.0 / largest, engine.current_dual());
        engine.store(&mut self.primal.point);
        scale(&mut self.primal.point, 1.0 / engine.unit);
        // The steps are in the ratio of the sizes that x and z are expected to have.
        let sizes =
            [engine.data_norms[1] / self.schedule.squared_norm.sqrt(), engine.rows.space.norm(&self.dual.point)];
        self.schedule.primal_step = FIRST_BALANCE * sizes[0] / sizes[1] / self.schedule.squared_norm.sqrt();
        self.primal.moved(engine.columns.space);
        self.dual.moved(engine.rows.space);
        self.primal.restart(self.schedule.primal_step / largest, &engine.correlation);
        self.dual.restart(-self.dual_step(), engine.current_dual());
    }

    /// The vectors that a checkpoint holds.
    pub fn vectors<'l>(
        &mut self,
        columns: Layout<'l>,
        rows: Layout<'l>,
    ) -> impl Iterator<Item = (&mut Vec<T>, Layout<'l>)> {
        let halves = [(&mut self.primal, columns), (&mut self.dual, rows)].into_iter();
        halves.flat_map(|(half, layout)| {
            [&mut half.state, &mut half.anchor, &mut half.restart_point].map(|vector| (vector, layout))
        })
    }

    /// Writes the latest x in the caller's units.
    pub fn store(&self, engine: &Engine<T>, x: &mut [T]) {
        assign(x, engine.unit, &self.primal.point);
    }

    fn dual_step(&self) -> f64 {
        1.0 / (self.schedule.primal_step * self.schedule.squared_norm)
    }

    pub fn step(&mut self, common: &mut Common<T>, x: &mut [T]) -> Result<PhaseStep, Error> {
        let engine = &mut common.engine;
        let mut residual = 0.0;
        for _ in 0..BATCH {
            residual = self.iterate(engine)?;
        }
        let (penalty, rows, columns) = (&engine.problem.penalty, engine.rows.space, engine.columns.space);
        let (point, dual) = (&self.primal.point, &self.dual.point);
        let pair = Pair {
            penalty: penalty.value(point, 1.0, columns),
            residual,
            data: engine.data_norms[0],
            alignment: rows.dot(dual, engine.problem.y) / engine.unit
                - penalty.unpenalised_charge(&engine.correlation, point, 1.0, columns),
            dual: rows.norm(dual),
            correlation: penalty.dual_norm(&engine.correlation, columns),
        };
        let bounds = engine.form.bounds(&pair, 0.5 * engine.goal());
        if common.best.offer(&bounds, dual, engine) {
            self.store(engine, x);
        }
        let [support] = columns.sum(0..penalty.blocks(), GRAIN, |blocks| {
            [blocks.filter(|&block| penalty.squared(point, 1.0, block) > 0.0).count() as f64]
        });
        (common.diagnostics.support, common.diagnostics.blocks) = (support, support);
        common.smoothing = 1.0 / self.dual_step();
        let smoothed_objective = 0.5 * residual * residual + common.smoothing * pair.penalty;
        let summary = StepSummary {
            system: System::Full,
            cg_steps: 0,
            length: 1.0,
            ratio: 1.0,
            objective: bounds.objective,
            penalty: pair.penalty,
            smoothed_objective,
        };
        let error = common.best.error(engine);
        common.last = Some(summary);
        let mut step = common.try_to_end(x, error, f64::INFINITY)?.unwrap_or(common.without_step(error, None));
        let waited = self.errors.note(error, PROGRESS);
        if step.next.is_none() && 3 * waited > STALL + 2 * (self.schedule.steps[1] as usize / BATCH) {
            step.next = Some(Next::Lasso);
        }
        Ok(PhaseStep { summary: Some(summary), ..step })
    }

    /// One step. Leaves A*z in the engine's correlation, and returns ‖y − Ax‖.
    fn iterate(&mut self, engine: &mut Engine<T>) -> Result<f64, Error> {
        let (rows, columns) = (engine.rows.space, engine.columns.space);
        let (primal_step, dual_step) = (self.schedule.primal_step, self.dual_step());
        let Self { primal, dual, schedule, .. } = self;
        soft_threshold(engine, &primal.state, primal_step, &mut primal.point);
        let products = &mut engine.products;
        products.counted.apply(&primal.point, products.image);
        let unit = 1.0 / engine.unit;
        crate::numeric::vector::update(parts_mut(products.image), parts(engine.problem.y), move |fit, y| {
            Scalar::of(unit * y.widen().re - fit.widen().re)
        });
        let misfit = rows.norm(products.image);
        if !misfit.is_finite() {
            return Err(not_finite(products.image, "a product of the operator", columns));
        }
        let residual = products.metric.weigh(products.image, products.spare);
        assign(&mut dual.point, 1.0, &dual.state);
        combine(1.0, &mut dual.point, 2.0 * dual_step, residual);
        match engine.form {
            Form::Denoising(sigma) => {
                let kept = (1.0 - dual_step * sigma / rows.norm(&dual.point)).max(0.0);
                scale(&mut dual.point, kept);
            }
            Form::Lasso(lambda) => scale(&mut dual.point, 1.0 / (1.0 + dual_step * lambda)),
            Form::Equality | Form::Ball(_) => {}
        }
        products.counted.adjoint(&dual.point, engine.correlation.lend());

        schedule.steps = schedule.steps.map(|steps| steps + 1.0);
        let share = 1.0 / (schedule.steps[0] + 1.0);
        let squares = [
            primal.average(share, primal_step, &engine.correlation, columns),
            dual.average(share, -dual_step, residual, rows),
        ];
        let (now, first) = ((squares[0] / primal_step + squares[1] / dual_step).sqrt(), schedule.first_residual);
        schedule.first_residual = if schedule.steps[0] == 1.0 { now } else { first };
        let is_due = now <= RESTART[0] * first || schedule.steps[0] >= RESTART[1] * schedule.steps[1];
        if schedule.steps[0] >= LEAST_RUN && (is_due || now > DIVERGING * first) {
            schedule.squared_norm *= if now > DIVERGING * first { 2.0 } else { 1.0 };
            // The steps move halfway, in the logarithm, to the ratio in which x and z have moved.
            let balanced = primal.moved(columns) / dual.moved(rows) / schedule.squared_norm.sqrt();
            if balanced.is_normal() {
                schedule.primal_step = (primal_step * balanced).sqrt();
            }
            schedule.steps[0] = 0.0;
            primal.restart(schedule.primal_step, &engine.correlation);
            dual.restart(-1.0 / (schedule.primal_step * schedule.squared_norm), residual);
        }
        Ok(misfit)
    }
}

/// out = the proximal point of `step` times the penalty at `vector`.
fn soft_threshold<T: Scalar>(engine: &Engine<T>, vector: &[T], step: f64, out: &mut [T]) {
    let penalty = &engine.problem.penalty;
    let shrunk = |entry: T, squared: f64, weight: f64| {
        let kept = if penalty.nonnegative && entry.widen().re < 0.0 {
            0.0
        } else {
            (1.0 - step * weight / squared.sqrt()).max(0.0)
        };
        entry.times(Scalar::of(kept))
    };
    if penalty.groups.is_some() {
        for block in 0..penalty.blocks() {
            let squared = penalty.squared_correlation(vector, block);
            penalty.members(block).for_each(|entry| out[entry] = shrunk(vector[entry], squared, penalty.weight(block)));
        }
        return;
    }
    parallel::for_each(
        (0..out.len(), out, vector),
        GRAIN,
        #[inline(always)]
        |(places, out, vector)| {
            let entries = places.zip(out).zip(vector);
            entries.for_each(|((place, out), &entry)| {
                *out = shrunk(entry, entry.magnitude_squared(), penalty.weight(place))
            });
        },
    );
}

/// An estimate from above of the largest eigenvalue of A*MA, by power iterations in `vector`.
fn squared_norm<T: Scalar>(engine: &mut Engine<T>, vector: &mut [T]) -> f64 {
    let products = &mut engine.products;
    if engine.problem.operator.has_orthonormal_rows() && products.metric.is_identity() {
        return 1.0;
    }
    engine.columns.fill_with_noise(parts_mut(vector), width_of::<T>(), 3);
    let mut estimate = engine.columns.space.norm(vector);
    for _ in 0..POWER_STEPS {
        scale(vector, 1.0 / estimate);
        products.counted.apply(vector, products.image);
        products.counted.adjoint(products.metric.weigh(products.image, products.spare), vector);
        let previous = std::mem::replace(&mut estimate, engine.columns.space.norm(vector));
        if (estimate / previous - 1.0).abs() <= T::PRECISION.sqrt() {
            return estimate;
        }
    }
    NORM_MARGIN * estimate
}
