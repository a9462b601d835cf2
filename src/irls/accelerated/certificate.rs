//! Finding the dual vector of a sparse x that fits the data.
//!
//! It must have A*z equal to the signs of x on the support, and below 1 elsewhere. The shortest
//! such z is −MAv for the minimiser v of
//!
//! ```text
//! ½‖Av‖²_M + Re⟨sign(x), v⟩ + margin · ‖v off the support‖₁,
//! ```
//!
//! which is the engine's problem with the support pinned and no data.

use pursuit_operators::Scalar;

use super::common::{FIRST_DAMPING, GUESS, ONE_STEP, adapt_damping};
use crate::Error;
use crate::irls::engine::{Diagnostics, Engine, StepSummary, WeightRule, Weighting};
use crate::numeric::cg::CgGoal;
use crate::numeric::stall::Stall;

/// Off the support A*z aims at the first of these, and at the second if it cannot get there.
/// The room below 1 lets the last, long solve ignore those blocks.
const WIDE_MARGIN: f64 = 0.97;
const NARROW_MARGIN: f64 = 0.997;
/// The smallest blocks of x are left out of its support, up to this share of the tolerance. Each
/// adds at most twice its size to the gap.
const NEGLIGIBLE: f64 = 0.15;
/// The dual may use this share of the tolerance. The residual and the negligible blocks have the rest.
const GAP_SHARE: f64 = 0.6;
/// The iterations without progress after which the margin narrows, and after which the search fails.
const NARROW_AFTER: usize = 2;
const FAIL_AFTER: usize = 8;
/// The most steps of a solve. While blocks off the support still come and go it takes 2, and more without progress.
const CG_STEPS: usize = 64;

/// The state of the search.
#[derive(Clone, Copy, Default)]
pub(crate) struct Certifier {
    /// The support is the blocks above this size, in the engine's units.
    pub cut: f64,
    pub margin: f64,
    pub errors: Stall,
    pub damping: f64,
    /// Whether the set's correlation is at hand, as it is at v = 0.
    pub is_fresh: bool,
}

/// What an iteration of the search came to.
pub(crate) struct CertifierStep {
    pub summary: Option<StepSummary>,
    pub active: f64,
    /// The gap that the dual leaves, or is expected to.
    pub error: f64,
    /// The engine's dual should pass verification.
    pub is_ready: bool,
    /// x seems not to be a minimiser.
    pub has_failed: bool,
}

impl Certifier {
    /// Starts the search for x, which the engine holds as γ.
    pub fn begin<T: Scalar>(&mut self, engine: &mut Engine<T>, x: &[T]) -> Result<(), Error> {
        let cut = engine.negligible_size(NEGLIGIBLE * engine.goal());
        *self = Self { cut, margin: WIDE_MARGIN, errors: Stall::default(), damping: FIRST_DAMPING, is_fresh: true };
        engine.restart_without_data();
        engine.pin(x, cut)
    }

    pub fn step<T: Scalar>(&mut self, engine: &mut Engine<T>, x: &[T]) -> Result<CertifierStep, Error> {
        let (is_fresh, goal) = (std::mem::take(&mut self.is_fresh), engine.goal());
        if !is_fresh {
            engine.correlate();
            engine.screen_for(x, self.cut, self.margin, false)?;
        }
        let mut diagnostics = self.reweight(engine);
        let mismatch = diagnostics.pinned_error.max(diagnostics.correlation.unpenalised);
        let highest = diagnostics.correlation.largest.max(self.margin);
        let error = mismatch.max(highest - 1.0);
        let mut progress =
            CertifierStep { summary: None, active: diagnostics.blocks, error, is_ready: false, has_failed: false };
        let is_last = highest + 0.5 * mismatch <= 1.0 && !is_fresh;
        let waited = self.errors.note(error, GUESS);
        if error <= GAP_SHARE * goal {
            engine.form_dual();
            return Ok(CertifierStep { is_ready: true, ..progress });
        } else if waited > FAIL_AFTER {
            return Ok(CertifierStep { has_failed: true, ..progress });
        } else if waited > NARROW_AFTER {
            self.margin = NARROW_MARGIN;
        }
        let mut cg = CgGoal { max_steps: (2 << waited).min(CG_STEPS), ..ONE_STEP };
        if is_last {
            engine.screen_for(x, self.cut, 1.0, true)?;
            diagnostics = self.reweight(engine);
            cg = CgGoal { reduction: GAP_SHARE * goal / mismatch, floor: 0.0, max_steps: CG_STEPS };
        }
        let summary = engine.descend(&diagnostics, cg, None)?;
        self.damping = adapt_damping(self.damping, summary.length);
        progress.summary = Some(summary);
        progress.is_ready = is_last && summary.cg_steps < cg.max_steps;
        engine.form_dual();
        Ok(progress)
    }

    fn reweight<T: Scalar>(&self, engine: &mut Engine<T>) -> Diagnostics {
        engine.reweight(Weighting { smoothing: self.margin, rule: WeightRule::Convex, damping: self.damping })
    }
}
