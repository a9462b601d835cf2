//! The accelerated method's part of a checkpoint. `docs/checkpoints.md` lists the fields.

use pursuit_operators::{Accuracy, Scalar};

use super::{Accelerated, CG_STEPS, Certifier, Phase, Steering};
use crate::irls::engine::Descent;
use crate::numeric::stall::Stall;
use crate::run::checkpoint::{Loader, Saver};
use crate::{Error, System};

const PHASES: [Phase; 7] = [
    Phase::Continuation,
    Phase::Finish,
    Phase::Certificate,
    Phase::Multiplier,
    Phase::Steering,
    Phase::Annealing,
    Phase::Settling,
];

impl<T: Scalar> Accelerated<'_, T> {
    /// Whether x holds an iterate other than γ.
    pub(super) fn keeps_x(&self) -> bool {
        self.phase == Phase::Certificate || (self.phase == Phase::Finish && self.has_multiplier)
    }

    pub(super) fn save_state(&mut self, x: &[T], saver: &mut Saver) {
        let engine = &self.engine;
        let flags = [self.has_multiplier, self.is_strengthened, engine.accuracy() == Accuracy::Full].map(f64::from);
        let patience = if self.phase == Phase::Certificate { self.certifier.patience } else { self.patience };
        saver.numbers(&[
            self.phase as usize as f64,
            self.iterations as f64,
            engine.products.counted.counter.products as f64,
        ]);
        saver.numbers(&flags);
        saver.numbers(&[engine.unit, self.smoothing, self.lambda, self.certifier.cut, self.certifier.margin]);
        saver.numbers(&[engine.curvature, engine.stride, self.damping, self.finish_below, self.suspended_smoothing]);
        saver.numbers(&[patience.best, patience.waited as f64, self.moved[0], self.moved[1]]);
        saver.numbers(&self.steering.to_numbers());
        saver.numbers(
            &self.last.map_or([f64::NAN; 3], |last| [last.penalty, last.smoothed_objective, last.cg_steps as f64]),
        );
        self.engine.store_in_correlation();
        self.is_correlated = false;
        let engine = &self.engine;
        saver.vector(engine.correlation, engine.columns);
        saver.vector(engine.residual, engine.rows);
        if self.has_multiplier {
            saver.vector(engine.multiplier, engine.rows);
        }
        if self.keeps_x() {
            saver.vector(x, engine.columns);
        }
    }

    pub(super) fn restore_state(&mut self, x: &mut [T], loader: &mut Loader) -> Result<(), Error> {
        let [phase, iterations, products] = loader.numbers()?;
        let [has_multiplier, is_strengthened, is_accurate] = loader.numbers()?.map(|flag| flag > 0.0);
        let [unit, smoothing, lambda, cut, margin] = loader.numbers()?;
        let [curvature, stride, damping, finish_below, suspended_smoothing] = loader.numbers()?;
        let [best, waited, moved, moved_ratio] = loader.numbers()?;
        (self.moved, self.steering) = ([moved, moved_ratio], Steering::from_numbers(loader.numbers()?));
        let [penalty, smoothed_objective, cg_steps] = loader.numbers()?;
        let last = Descent {
            system: System::Reduced,
            cg_steps: (cg_steps as usize).min(CG_STEPS[1]),
            length: 1.0,
            moved: 0.0,
            penalty,
            smoothed_objective,
        };
        self.last = (!penalty.is_nan()).then_some(last);
        let is_sane = [unit, smoothing, stride].iter().all(|number| number.is_normal() && *number > 0.0);
        self.phase = *PHASES.get(phase as usize).filter(|_| is_sane).ok_or_else(|| loader.malformed())?;
        // ‖y‖ may round to the other side of a power of two on another number of processes.
        self.engine.set_unit(unit);
        self.engine.curvature = curvature;
        if is_strengthened {
            self.engine.strengthen()?;
        }
        self.engine.restart()?;
        self.patience = Stall { best, waited: waited as usize };
        self.certifier = Certifier { cut, margin, patience: self.patience, damping, is_fresh: false };
        (self.iterations, self.has_multiplier, self.is_strengthened) =
            (iterations as usize, has_multiplier, is_strengthened);
        (self.smoothing, self.lambda, self.damping) = (smoothing, lambda, damping);
        (self.finish_below, self.suspended_smoothing) = (finish_below, suspended_smoothing);

        let keeps_x = self.keeps_x();
        let engine = &mut self.engine;
        engine.stride = stride;
        engine.products.counted.counter.products += products as usize;
        engine.set_accuracy(if is_accurate { Accuracy::Full } else { Accuracy::Single });
        loader.vector(engine.correlation, engine.columns)?;
        engine.load(None, 1.0)?;
        loader.vector(engine.residual, engine.rows)?;
        engine.measure_residual()?;
        if has_multiplier {
            loader.vector(engine.multiplier, engine.rows)?;
        }
        if keeps_x {
            loader.vector(x, engine.columns)?;
        }
        if self.phase == Phase::Certificate { engine.pin(x, cut) } else { Ok(()) }
    }
}
