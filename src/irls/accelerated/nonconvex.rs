//! ℓp for p < 1, by lowering ε slowly under weights that fall as tᵖ⁻¹ above a knee.
//!
//! This is graduated non-convexity (Blake and Zisserman 1987; for IRLS, Chartrand and Yin 2008). The
//! knee is the size at which a block's own correlation is ε, so the objective starts convex and
//! sharpens as ε falls. The end is a stationary point, and nothing proves it the lowest.

use pursuit_operators::Scalar;

use super::common::{Common, FIRST_DAMPING, PhaseStep};
use crate::irls::engine::{Engine, WeightRule};
use crate::model::form::Form;
use crate::numeric::stall::Stall;
use crate::{Error, Status};

/// The least and the most of ε that a stage keeps. The slow end is for when blocks compete.
const FALL: std::ops::Range<f64> = 0.2..0.85;
/// The blocks that a stage admits, as a share of those that the data can determine. An early false one stays for good.
const NEWCOMERS: f64 = 0.02;
/// A stage ends when the gradient is this share of what a change of ε by itself would make.
const SETTLED: f64 = 0.1;
/// At this error the support is fixed, and the weights become exact below the knee too.
const EXACT_FROM: f64 = 1e-3;
/// Under those weights a block enters only at this many ε. Below that it would fall back to zero.
const ENTRY: f64 = 2.5;
/// Under σ a small block can enter and leave for ever, since ε follows it. So after this many iterations without progress the
/// weights become exact, and after each as many more a block needs twice the correlation to enter. On a fixed support each
/// step lowers the penalty, as it majorises a concave function.
const CYCLE: usize = 30;
/// Under Ax = y the error in x is a few times the relative residual.
const RESIDUAL_GAIN: f64 = 3.0;

#[derive(Default)]
pub(super) struct Nonconvex {
    /// Whether the weights are those of tᵖ at every size.
    pub is_exact: bool,
    pub errors: Stall,
}

impl Nonconvex {
    pub fn step<T: Scalar>(&mut self, common: &mut Common<T>, x: &mut [T]) -> Result<PhaseStep, Error> {
        common.engine.correlate();
        if common.engine.curvature == 0.0 {
            common.set_smoothing(FALL.end * common.smoothing);
            common.prepare(WeightRule::Convex)?;
        }
        self.prepare(common)?;
        let (residual, data) = (common.engine.residual_norms.plain, common.engine.data_norms.plain);
        let stationarity = common.diagnostics.gradient / data;
        let mut least = f64::MIN_POSITIVE.sqrt().sqrt();
        let (error, is_far) = match common.engine.form {
            Form::Lasso(lambda) => {
                least = smoothing_for(&common.engine, lambda);
                (stationarity.max((common.smoothing / least - 1.0).abs()), common.smoothing != least)
            }
            Form::Denoising(sigma) => {
                // With no penalised block left, any feasible point will do.
                let miss = if common.diagnostics.penalty > 0.0 { (residual - sigma).abs() } else { residual - sigma };
                (stationarity.max(miss / data), residual > sigma && common.smoothing <= common.floor)
            }
            Form::Equality | Form::Ball(_) => (RESIDUAL_GAIN * residual / data, true),
        };
        if (error <= common.engine.goal().max(EXACT_FROM) || self.cycles(common) > 0) && !is_far && !self.is_exact {
            (self.is_exact, self.errors, common.damping) = (true, Stall::default(), FIRST_DAMPING);
            self.prepare(common)?;
        } else if let Some(step) =
            common.try_to_end(x, error, common.diagnostics.correlation.largest.max(common.smoothing))?
        {
            return Ok(step);
        } else if common.has_stalled(&mut self.errors, error) {
            return Ok(common.without_step(error, Some(Status::Stalled)));
        } else if common.smoothing > common.floor {
            common.floor = common.floor.min(FALL.end * common.smoothing);
        } else if is_far && common.diagnostics.gradient <= SETTLED * common.smoothing * stage_size(common) {
            let level = common.engine.entry_threshold(NEWCOMERS * common.engine.max_support);
            common.set_smoothing(level.clamp(FALL.start * common.smoothing, FALL.end * common.smoothing).max(least));
            self.prepare(common)?;
        }
        common.descend(common.converging(), error)
    }

    fn cycles<T>(&self, common: &Common<T>) -> usize {
        if let Form::Denoising(_) = common.engine.form { self.errors.waited / CYCLE } else { 0 }
    }

    fn prepare<T: Scalar>(&self, common: &mut Common<T>) -> Result<(), Error> {
        let (power, knee) = (common.engine.problem.penalty.power, common.smoothing * unit_knee(&common.engine));
        let entry = if self.is_exact { ENTRY * (self.cycles(common) as f64).exp2() } else { 1.0 };
        common.prepare_above(entry, WeightRule::Power { power, knee, exact: self.is_exact })
    }
}

/// The gradient that a change of ε by 1 makes, counting the blocks that may be about to enter.
fn stage_size<T>(Common { engine, diagnostics, .. }: &Common<T>) -> f64 {
    let entering = (NEWCOMERS * engine.max_support).max(1.0) * engine.typical_weight.powi(2) / engine.curvature;
    (diagnostics.path_slope + entering).sqrt()
}

/// The knee for ε = 1.
fn unit_knee<T>(engine: &Engine<T>) -> f64 {
    engine.typical_weight / engine.curvature
}

/// The ε whose weights above the knee, ε (t / knee)ᵖ⁻¹, are those of λtᵖ.
fn smoothing_for<T>(engine: &Engine<T>, lambda: f64) -> f64 {
    let power = engine.problem.penalty.power;
    (lambda * power * unit_knee(engine).powf(power - 1.0)).powf(1.0 / (2.0 - power))
}
