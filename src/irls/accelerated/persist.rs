//! The accelerated method's part of a checkpoint. `docs/checkpoints.md` lists the fields.

use pursuit_operators::{Accuracy, Scalar};

use super::certificate::Certifier;
use super::common::CG_STEPS;
use super::continuation::Continuation;
use super::crowded::Crowded;
use super::factored::Factored;
use super::finish::Finish;
use super::lasso::Lasso;
use super::nonconvex::Nonconvex;
use super::scheme::{Accelerated, Phase, Tried};
use crate::first_order::{Metric, Schedule};
use crate::irls::engine::StepSummary;
use crate::model::form::{Dual, Primal};
use crate::numeric::stall::Stall;
use crate::run::checkpoint::{Fingerprint, Loader, Saver};
use crate::run::scheme::Resumable;
use crate::{Error, System};

/// The numbers of a checkpoint, in the order of the file.
struct Stored {
    /// The phase, the iterations and the products.
    counts: [f64; 3],
    /// Whether rows were equilibrated, columns estimated, a factor and the first-order method tried, and full accuracy used.
    flags: [f64; 5],
    /// The unit, ε, the ε at which the path was left, the curvature, the step size, the damping and the coherence.
    scales: [f64; 7],
    /// The last step's objective, penalty, smoothed objective and CG steps, or NaN.
    last: [f64; 4],
    /// The best x's objective and infeasibility, and the best dual's bound and stray.
    best: [f64; 4],
    /// The phase's own.
    phase: [f64; 8],
}

impl Stored {
    fn read(loader: &mut Loader) -> Result<Self, Error> {
        let (counts, flags, scales) = (loader.numbers()?, loader.numbers()?, loader.numbers()?);
        Ok(Self { counts, flags, scales, last: loader.numbers()?, best: loader.numbers()?, phase: loader.numbers()? })
    }

    /// Version 1 had a phase with a multiplier, which goes on as Lasso steps at its ε. Also returns whether there was a multiplier.
    fn read_version_1(loader: &mut Loader) -> Result<(Self, bool), Error> {
        let [phase, iterations, products, has_multiplier, is_conditioned, is_accurate] = loader.numbers()?;
        let [unit, smoothing, _, cut, margin, curvature, step_size, damping] = loader.numbers()?;
        let [_, _, best, waited, _, _, _, _, _, _, _] = loader.numbers()?;
        let [penalty, smoothed_objective, cg_steps] = loader.numbers()?;
        let stored = Self {
            counts: [if phase == 3.0 { 4.0 } else { phase }, iterations, products],
            flags: [is_conditioned, is_conditioned, 0.0, 0.0, is_accurate],
            scales: [unit, smoothing, f64::INFINITY, curvature, step_size, damping, 1.0],
            last: [penalty, penalty, smoothed_objective, cg_steps],
            best: [f64::INFINITY, f64::INFINITY, 0.0, 0.0],
            phase: if phase == 2.0 {
                [best, waited, cut, margin, damping, 0.0, 0.0, 0.0]
            } else {
                [best, waited, smoothing, Lasso::default().refreshed_at, 0.0, 0.0, 0.0, 0.0]
            },
        };
        Ok((stored, has_multiplier > 0.0))
    }
}

impl<T: Scalar> Resumable<T> for Accelerated<'_, T> {
    fn fingerprint(&mut self) -> Result<Fingerprint, Error> {
        Ok(self.common.engine.fingerprint([0.0, 0.0]))
    }

    fn save(&mut self, x: &mut [T], saver: &mut Saver) {
        self.common.best.bring_back(x);
        let stall = |stall: Stall, rest: &[f64]| [&[stall.best, stall.waited as f64], rest].concat();
        let (phase, mut own) = match &self.phase {
            Phase::Continuation(phase) => (0, stall(phase.residuals, &[])),
            Phase::Finish(phase) => (1, stall(phase.residuals, &[])),
            Phase::Certificate(phase) => (2, stall(phase.errors, &[phase.cut, phase.margin, phase.damping])),
            Phase::FirstOrder(phase) => {
                let Crowded { method, errors } = &**phase;
                let (Schedule { run, total, first_distance }, step) = (method.schedule, method.metric.length());
                let squared_norm = 1.0 / (step * method.metric.steps[0]);
                (3, stall(*errors, &[squared_norm, step, run as f64, total as f64, first_distance]))
            }
            Phase::Lasso(phase) => (4, stall(phase.errors, &[self.common.floor, phase.refreshed_at])),
            Phase::Nonconvex(phase) => (5 + u8::from(phase.is_exact), stall(phase.errors, &[self.common.floor])),
            Phase::Factored(phase) => (7, stall(Stall::default(), &[phase.floor, phase.step])),
        };
        own.resize(8, 0.0);
        let (common, Tried { row_norms, column_norms, factor, first_order }) = (&mut self.common, self.tried);
        let (engine, best) = (&mut common.engine, &common.best);
        let counted = &engine.products.counted;
        saver.numbers(&[phase.into(), common.iterations as f64, counted.counter.products as f64]);
        let is_accurate = counted.accuracy == Accuracy::Full;
        saver.numbers(&[row_norms.into(), column_norms.into(), factor, first_order.into(), is_accurate.into()]);
        saver.numbers(&[
            engine.unit,
            common.smoothing,
            self.left_at,
            engine.curvature,
            engine.step_size,
            common.damping,
            common.coherence,
        ]);
        saver.numbers(&common.last.map_or([f64::NAN; 4], |last| {
            [last.objective, last.penalty, last.smoothed_objective, last.cg_steps as f64]
        }));
        saver.numbers(&[best.primal.objective, best.primal.violation, best.bound.lower_bound, best.bound.stray]);
        saver.numbers(&own);
        let (columns, rows) = (engine.columns, engine.rows);
        saver.vector(engine.unpack(), columns);
        saver.vector(engine.residual, rows);
        saver.vector(&best.dual, rows);
        saver.vector(x, columns);
        if let Phase::FirstOrder(phase) = &mut self.phase {
            phase.vectors(columns, rows).for_each(|(vector, layout)| saver.vector(vector, layout));
        }
    }

    fn restore(&mut self, x: &mut [T], loader: &mut Loader) -> Result<(), Error> {
        let is_old = loader.version == 1;
        let (stored, has_dual) = if is_old { Stored::read_version_1(loader)? } else { (Stored::read(loader)?, true) };
        let ([phase, iterations, products], [unit, smoothing, left_at, curvature, step_size, damping, coherence]) =
            (stored.counts, stored.scales);
        if ![unit, smoothing, step_size].iter().all(|number| number.is_normal() && *number > 0.0) {
            return Err(loader.malformed());
        }
        let [row_norms, column_norms, _, first_order, is_accurate] = stored.flags.map(|flag| flag > 0.0);
        self.tried = Tried { row_norms, column_norms, factor: stored.flags[2], first_order };
        let (common, [objective, penalty, smoothed_objective, cg_steps]) = (&mut self.common, stored.last);
        let cg_steps = (cg_steps as usize).min(CG_STEPS.end);
        let last = StepSummary {
            system: System::Reduced,
            cg_steps,
            length: 1.0,
            ratio: 1.0,
            objective,
            penalty,
            smoothed_objective,
        };
        (common.last, common.iterations) = ((!penalty.is_nan()).then_some(last), iterations as usize);
        (common.smoothing, common.damping, common.coherence) = (smoothing, damping, coherence);
        let [objective, violation, lower_bound, stray] = stored.best;
        (common.best.primal, common.best.bound) = (Primal { objective, violation }, Dual { lower_bound, stray });

        let engine = &mut common.engine;
        // ‖y‖ may round to the other side of a power of two on another number of processes.
        engine.set_unit(unit);
        (engine.curvature, engine.step_size) = (curvature, step_size);
        if row_norms {
            engine.equilibrate_rows()?;
        }
        if column_norms {
            engine.precondition_columns()?;
        }
        engine.restart()?;
        self.left_at =
            if left_at.is_finite() { left_at } else { smoothing.max(engine.curvature.sqrt() / engine.max_support) };
        engine.products.counted.counter.products += products as usize;
        engine.products.counted.set_accuracy(if is_accurate { Accuracy::Full } else { Accuracy::Single });
        loader.vector(engine.correlation.lend(), engine.columns)?;
        engine.load(None, 1.0)?;
        loader.vector(engine.residual, engine.rows)?;
        engine.measure_residual()?;
        if has_dual {
            loader.vector(&mut common.best.dual, engine.rows)?;
        }
        if !is_old || phase == 2.0 || phase == 1.0 && has_dual {
            loader.vector(x, engine.columns)?;
        }

        let [best, waited, a, b, c, d, e, _] = stored.phase;
        let errors = Stall { best, waited: waited as usize };
        common.floor = if (4.0..7.0).contains(&phase) && a > 0.0 { a.min(smoothing) } else { smoothing };
        // A phase for which there is now no memory, or no longer one process, goes on as Lasso steps.
        let fallback = || Phase::Lasso(Lasso::default());
        self.phase = match phase as usize {
            0 => Phase::Continuation(Continuation { residuals: errors }),
            1 => Phase::Finish(Finish { residuals: errors }),
            2 => {
                engine.pin(x, a)?;
                Phase::Certificate(Certifier { cut: a, margin: b, errors, damping: c, is_fresh: false })
            }
            3 => match Crowded::new(engine) {
                Some(mut phase) => {
                    (phase.method.metric, phase.errors) = (Metric::flat(a, 1.0 / (a * b)), errors);
                    phase.method.schedule = Schedule { run: c as usize, total: d as usize, first_distance: e };
                    phase
                        .vectors(engine.columns, engine.rows)
                        .try_for_each(|(vector, layout)| loader.vector(vector, layout))?;
                    Phase::FirstOrder(Box::new(phase))
                }
                None => fallback(),
            },
            4 => Phase::Lasso(Lasso { errors, refreshed_at: b }),
            phase @ (5 | 6) => Phase::Nonconvex(Nonconvex { is_exact: phase == 6, errors }),
            7 => Factored::new(engine).map_or_else(fallback, |mut phase| {
                (phase.floor, phase.step) = (a, b);
                Phase::Factored(phase)
            }),
            _ => return Err(loader.malformed()),
        };
        Ok(())
    }
}
