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
const FALL: [f64; 2] = [0.2, 0.85];
/// The blocks that a stage admits, as a share of those that the data can determine. An early false one stays for good.
const NEWCOMERS: f64 = 0.02;
/// A stage ends when the gradient is this share of what a change of ε by itself would make.
const SETTLED: f64 = 0.1;
/// At this error the support is fixed, and the weights become exact below the knee too.
const EXACT_FROM: f64 = 1e-3;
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
            common.set_smoothing(FALL[1] * common.smoothing);
            common.prepare(WeightRule::Convex)?;
        }
        common.prepare(rule(common, self.is_exact))?;
        let (residual, data) = (common.engine.residual_norms[0], common.engine.data_norms[0]);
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
        let is_exact = self.is_exact;
        if error <= common.engine.goal().max(EXACT_FROM) && !is_far && !is_exact {
            (self.is_exact, self.errors, common.damping) = (true, Stall::default(), FIRST_DAMPING);
            common.prepare(rule(common, true))?;
        } else if let Some(step) =
            common.try_to_end(x, error, common.diagnostics.correlation.largest.max(common.smoothing))?
        {
            return Ok(step);
        } else if common.has_stalled(&mut self.errors, error) {
            return Ok(common.without_step(error, Some(Status::Stalled)));
        } else if common.smoothing > common.floor {
            common.floor = common.floor.min(FALL[1] * common.smoothing);
        } else if is_far && common.diagnostics.gradient <= SETTLED * common.smoothing * stage_size(common) {
            let level = common.engine.entry_threshold(NEWCOMERS * common.engine.max_support);
            common.set_smoothing(level.clamp(FALL[0] * common.smoothing, FALL[1] * common.smoothing).max(least));
            common.prepare(rule(common, is_exact))?;
        }
        common.descend(common.converging(), error)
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

fn rule<T>(Common { engine, smoothing, .. }: &Common<T>, exact: bool) -> WeightRule {
    WeightRule::Power { power: engine.problem.penalty.power, knee: smoothing * unit_knee(engine), exact }
}

/// The ε whose weights above the knee, ε (t / knee)ᵖ⁻¹, are those of λtᵖ.
fn smoothing_for<T>(engine: &Engine<T>, lambda: f64) -> f64 {
    let power = engine.problem.penalty.power;
    (lambda * power * unit_knee(engine).powf(power - 1.0)).powf(1.0 / (2.0 - power))
}
