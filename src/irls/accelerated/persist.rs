//! The accelerated method's part of a checkpoint. `docs/checkpoints.md` lists the fields.

use pursuit_operators::{Accuracy, Scalar};

use super::certificate::Certifier;
use super::common::CG_STEPS;
use super::continuation::Continuation;
use super::finish::Finish;
use super::lasso::Lasso;
use super::nonconvex::Nonconvex;
use super::scheme::{Accelerated, Phase};
use crate::irls::engine::StepSummary;
use crate::numeric::stall::Stall;
use crate::run::checkpoint::{Fingerprint, Loader, Saver};
use crate::run::scheme::Resumable;
use crate::{Error, System};

impl<T: Scalar> Resumable<T> for Accelerated<'_, T> {
    fn fingerprint(&mut self) -> Result<Fingerprint, Error> {
        Ok(self.common.engine.fingerprint([0.0, 0.0]))
    }

    fn save(&mut self, x: &mut [T], saver: &mut Saver) {
        let (keeps_x, common, multiplier) = (self.keeps_x(), &mut self.common, self.multiplier.as_ref());
        let (mut search, mut certifier) = (Lasso::default(), Certifier::default());
        let phase;
        (phase, search.errors) = match &self.phase {
            Phase::Continuation(phase) => (0, phase.residuals),
            Phase::Finish(phase) => (1, phase.residuals),
            Phase::Certificate(phase) => (2, phase.errors),
            Phase::Multiplier => (3, multiplier.map_or(search.errors, |multiplier| multiplier.errors)),
            Phase::Lasso(phase) => (4, phase.errors),
            Phase::Nonconvex(phase) => (5 + u8::from(phase.is_exact), phase.root.errors),
        };
        match &self.phase {
            Phase::Certificate(phase) => certifier = *phase,
            Phase::Lasso(root) | Phase::Nonconvex(Nonconvex { root, .. }) => search = *root,
            _ => {}
        }
        let [lambda, finish_below, suspended, moved, moved_ratio] = multiplier
            .map_or([0.0, 1.0, f64::INFINITY, 0.0, 1.0], |m| {
                [m.lambda, m.finish_below, m.suspended_smoothing, m.moved[0], m.moved[1]]
            });
        let (engine, [place, value]) = (&mut common.engine, search.previous.unwrap_or([f64::NAN; 2]));
        let counted = &engine.products.counted;
        saver.numbers(&[phase.into(), common.iterations as f64, counted.counter.products as f64]);
        saver.numbers(&[multiplier.is_some(), self.is_conditioned, counted.accuracy == Accuracy::Full].map(f64::from));
        saver.numbers(&[engine.unit, common.smoothing, lambda, certifier.cut, certifier.margin]);
        saver.numbers(&[engine.curvature, engine.step_size, common.damping, finish_below, suspended]);
        saver.numbers(&[search.errors.best, search.errors.waited as f64, moved, moved_ratio]);
        saver.numbers(&[place, value, search.last_change, search.trust_radius, search.accuracy]);
        saver.numbers(
            &common.last.map_or([f64::NAN; 3], |last| [last.penalty, last.smoothed_objective, last.cg_steps as f64]),
        );
        let (columns, rows) = (engine.columns, engine.rows);
        saver.vector(engine.unpack(), columns);
        saver.vector(engine.residual, rows);
        if let Some(multiplier) = multiplier {
            saver.vector(&multiplier.z, rows);
        }
        if keeps_x {
            saver.vector(x, columns);
        }
    }

    fn restore(&mut self, x: &mut [T], loader: &mut Loader) -> Result<(), Error> {
        let [phase, iterations, products] = loader.numbers()?;
        let [has_multiplier, is_conditioned, is_accurate] = loader.numbers()?.map(|flag| flag > 0.0);
        let [unit, smoothing, lambda, cut, margin] = loader.numbers()?;
        let [curvature, step_size, damping, finish_below, suspended] = loader.numbers()?;
        let [best, waited, moved, moved_ratio] = loader.numbers()?;
        let [place, value, last_change, trust_radius, accuracy] = loader.numbers()?;
        let [penalty, smoothed_objective, cg_steps] = loader.numbers()?;
        let (errors, previous) = (Stall { best, waited: waited as usize }, (!place.is_nan()).then_some([place, value]));
        let root = Lasso { errors, previous, last_change, trust_radius: trust_radius.abs().min(f64::MAX), accuracy };
        let is_sane = [unit, smoothing, step_size].iter().all(|number| number.is_normal() && *number > 0.0);
        self.phase = match phase as usize {
            _ if !is_sane => return Err(loader.malformed()),
            0 => Phase::Continuation(Continuation { residuals: errors }),
            1 => Phase::Finish(Finish { residuals: errors }),
            2 => Phase::Certificate(Certifier { cut, margin, errors, damping, is_fresh: false }),
            3 => Phase::Multiplier,
            4 => Phase::Lasso(root),
            phase @ (5 | 6) => Phase::Nonconvex(Nonconvex { is_exact: phase == 6, root, searched: 0 }),
            _ => return Err(loader.malformed()),
        };
        let (common, cg_steps) = (&mut self.common, (cg_steps as usize).min(CG_STEPS[1]));
        let last =
            StepSummary { system: System::Reduced, cg_steps, length: 1.0, moved: 0.0, penalty, smoothed_objective };
        (common.last, self.is_conditioned) = ((!penalty.is_nan()).then_some(last), is_conditioned);
        (common.iterations, common.smoothing, common.damping) = (iterations as usize, smoothing, damping);

        let engine = &mut common.engine;
        // ‖y‖ may round to the other side of a power of two on another number of processes.
        engine.set_unit(unit);
        (engine.curvature, engine.step_size) = (curvature, step_size);
        if is_conditioned {
            engine.improve_conditioning()?;
        }
        engine.restart()?;
        engine.products.counted.counter.products += products as usize;
        engine.products.counted.set_accuracy(if is_accurate { Accuracy::Full } else { Accuracy::Single });
        loader.vector(engine.correlation.lend(), engine.columns)?;
        engine.load(None, 1.0)?;
        loader.vector(engine.residual, engine.rows)?;
        engine.measure_residual()?;
        if has_multiplier {
            let (multiplier, common) = self.multiplier()?;
            (multiplier.lambda, multiplier.finish_below, multiplier.suspended_smoothing) =
                (lambda, finish_below, suspended);
            (multiplier.moved, multiplier.errors) = ([moved, moved_ratio], errors);
            loader.vector(&mut multiplier.z, common.engine.rows)?;
        }
        if self.keeps_x() {
            loader.vector(x, self.common.engine.columns)?;
        }
        if let Phase::Certificate(_) = self.phase { self.common.engine.pin(x, cut) } else { Ok(()) }
    }
}
