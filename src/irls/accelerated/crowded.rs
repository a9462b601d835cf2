//! The first-order method, for a minimiser that fills the measurements.
//!
//! Such a support makes the reduced system square and ill-conditioned at any ε that is small. The first-order method has no
//! system. Here the penalty is its g, and its one term is that of the data, with K = −A so that its dual is z. It runs under
//! an anchor, since the problem is a linear programme or near one.

use pursuit_operators::parallel::{self, GRAIN};
use pursuit_operators::{Real, Scalar};

use super::common::{Common, Next, PROGRESS, PhaseStep};
use crate::first_order::{BATCH, FirstOrder, Metric, Saddle};
use crate::irls::engine::{Engine, StepSummary};
use crate::model::checks::not_finite;
use crate::model::form::{Form, Pair};
use crate::numeric::layout::Layout;
use crate::numeric::probes::eigenvalue_bound;
use crate::numeric::reduce::Space;
use crate::numeric::stall::Stall;
use crate::numeric::vector::{assign, parts, parts_mut, scale, update, width_of, zeros};
use crate::terms::{Ball, Squares, Term};
use crate::{Error, System};

/// The phases before it leave x nearer its limit than z, by about this factor.
const FIRST_BALANCE: f64 = 0.1;
/// The iterations without a tenth off the error after which it gives up, on top of twice those before them.
const STALL: usize = 200;

pub(super) struct Crowded<T: Scalar> {
    pub method: FirstOrder<T::Real>,
    pub errors: Stall,
}

/// The engine's problem, as the first-order method sees it.
struct View<'e, 'a, T> {
    engine: &'e mut Engine<'a, T>,
    term: Term<'a>,
    /// ‖y − Ax‖ for the latest x.
    residual: f64,
}

fn elements<R: Real, T: Scalar>(parts: &[R]) -> &[T] {
    bytemuck::cast_slice(parts)
}

impl<'e, 'a, T: Scalar> View<'e, 'a, T> {
    fn new(engine: &'e mut Engine<'a, T>) -> Self {
        let mut term = Term::new(Box::new(Squares), engine.rows.len, width_of::<T>());
        match engine.form {
            Form::Lasso(lambda) => term.level = 1.0 / lambda,
            form => term.function = Box::new(Ball { radius: form.allowed_residual().unwrap_or(0.0) }),
        }
        Self { term: Term { space: engine.rows.space, ..term }, engine, residual: 0.0 }
    }
}

impl<T: Scalar> Saddle<T::Real> for View<'_, '_, T> {
    fn term(&self, _index: usize) -> &Term<'_> {
        &self.term
    }

    /// M(y − Ax). The metric M is the identity unless the constraint is Ax = y, which it does not change.
    fn image(&mut self, _index: usize, x: &[T::Real], out: &mut [T::Real]) -> Result<(), Error> {
        let Engine { products, problem, rows, columns, unit, .. } = self.engine;
        let factor = 1.0 / *unit;
        products.counted.apply(elements(x), products.image);
        update(parts_mut(products.image), parts(problem.y), move |fit, y| {
            Scalar::of(factor * y.widen().re - fit.widen().re)
        });
        self.residual = rows.space.norm(products.image);
        if !self.residual.is_finite() {
            return Err(not_finite(products.image, "a product of the operator", columns.space));
        }
        assign(out, 1.0, products.metric.weigh(products.image, products.spare));
        Ok(())
    }

    /// Also leaves A*z in the engine's correlation.
    fn adjoint(&mut self, _index: usize, dual: &[T::Real], out: &mut [T::Real]) -> Result<(), Error> {
        self.engine.products.counted.adjoint(elements(dual), self.engine.correlation.lend());
        assign(out, -1.0, &self.engine.correlation);
        Ok(())
    }

    fn shrink(&self, state: &[T::Real], step: f64, x: &mut [T::Real]) {
        soft_threshold(self.engine, elements(state), step, bytemuck::cast_slice_mut(x));
    }

    fn space(&self) -> Space<'_> {
        self.engine.columns.space
    }
}

impl<T: Scalar> Crowded<T> {
    /// With vectors of zeros. `None` if there is no memory for them.
    pub fn new(engine: &Engine<T>) -> Option<Self> {
        let [x, dual] = [engine.columns.len, engine.rows.len].map(|len| zeros(len * width_of::<T>()));
        let method = x.and_then(|x| FirstOrder::new(Metric::flat(1.0, 1.0), x, vec![dual?], true));
        Some(Self { method: engine.clock.space.agree(method).ok()?, errors: Stall::default() })
    }

    /// Starts from γ, and the dual that goes with it at this ε.
    pub fn begin(&mut self, engine: &mut Engine<T>, smoothing: f64) -> Result<(), Error> {
        let (squared_norm, FirstOrder { primal, duals, metric, .. }) = (squared_norm(engine)?, &mut self.method);
        engine.correlate();
        let largest =
            engine.problem.penalty.dual_norm(&engine.correlation, engine.columns.space).largest.max(smoothing);
        assign(&mut duals[0].point, 1.0 / largest, engine.current_dual());
        engine.store(bytemuck::cast_slice_mut(&mut primal.point));
        scale(&mut primal.point, 1.0 / engine.unit);
        // The dual step is ‖z‖ / ‖A‖‖x‖, for the sizes that they are expected to move by.
        let step = engine.rows.space.norm(&duals[0].point) / (FIRST_BALANCE * engine.data_norms.weighted);
        *metric = Metric::flat(squared_norm, step);
        self.method.start(&mut View::new(engine))
    }

    /// The vectors that a checkpoint holds.
    pub fn vectors<'l>(
        &mut self,
        columns: Layout<'l>,
        rows: Layout<'l>,
    ) -> impl Iterator<Item = (&mut Vec<T::Real>, Layout<'l>)> {
        let sides = [(&mut self.method.primal, columns), (&mut self.method.duals[0], rows)].into_iter();
        sides.flat_map(|(side, layout)| {
            [&mut side.state, &mut side.anchor, &mut side.restart_point].map(|vector| (vector, layout))
        })
    }

    /// Writes the latest x in the caller's units.
    pub fn store(&self, engine: &Engine<T>, x: &mut [T]) {
        assign(x, engine.unit, &self.method.primal.point);
    }

    pub fn step(&mut self, common: &mut Common<T>, x: &mut [T]) -> Result<PhaseStep, Error> {
        let mut view = View::new(&mut common.engine);
        self.method.advance(&mut view)?;
        let View { engine, residual, .. } = view;
        let (penalty, rows, columns) = (&engine.problem.penalty, engine.rows.space, engine.columns.space);
        let (point, dual): (&[T], &[T]) = (elements(&self.method.primal.point), elements(&self.method.duals[0].point));
        let pair = Pair {
            penalty: penalty.value(point, 1.0, columns),
            residual,
            data: engine.data_norms.plain,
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
        common.smoothing = 1.0 / self.method.metric.steps[0];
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
        if step.next.is_none() && 3 * waited > STALL + 2 * (self.method.schedule.total / BATCH) {
            step.next = Some(Next::Lasso);
        }
        Ok(PhaseStep { summary: Some(summary), ..step })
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

/// An estimate from above of the largest eigenvalue of A*MA.
fn squared_norm<T: Scalar>(Engine { products, problem, columns, .. }: &mut Engine<T>) -> Result<f64, Error> {
    if problem.operator.has_orthonormal_rows() && products.metric.is_identity() {
        return Ok(1.0);
    }
    eigenvalue_bound::<T::Real>(*columns, width_of::<T>(), &mut |x| {
        products.counted.apply(elements(x), products.image);
        products.counted.adjoint(products.metric.weigh(products.image, products.spare), bytemuck::cast_slice_mut(x));
        Ok(())
    })
}
