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

use super::adapt_damping;
use crate::Error;
use crate::irls::engine::{Descent, Engine, Figures, Taper, Weighting, width_of};
use crate::numeric::cg::CgGoal;
use crate::numeric::stall::Stall;

/// Off the support A*z aims at the first of these, and at the second if it cannot get there.
/// The room below 1 lets the last, long solve ignore those blocks.
const MARGINS: [f64; 2] = [0.97, 0.997];
/// The smallest blocks of x are left out of its support, up to this share of the tolerance. Each
/// adds at most twice its size to the gap.
const NEGLIGIBLE: f64 = 0.15;

/// The state of the search.
#[derive(Clone, Copy, Default)]
pub(crate) struct Certifier {
    /// The support is the blocks above this size, in the engine's units.
    pub cut: f64,
    pub margin: f64,
    pub patience: Stall,
    pub damping: f64,
    /// Whether the set's correlation is at hand, as it is at v = 0.
    pub is_fresh: bool,
}

/// What an iteration of the search came to.
pub(crate) struct Progress {
    pub descent: Option<Descent>,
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
    pub fn begin<T: Scalar>(&mut self, engine: &mut Engine<T>, x: &[T], goal: f64) -> Result<(), Error> {
        let cut = engine.negligible_size(NEGLIGIBLE * goal);
        *self = Self { cut, margin: MARGINS[0], patience: Stall::default(), damping: 1e-3, is_fresh: true };
        engine.restart_without_data();
        engine.pin(x, cut)
    }

    pub fn step<T: Scalar>(&mut self, engine: &mut Engine<T>, x: &[T], goal: f64) -> Result<Progress, Error> {
        let is_fresh = std::mem::take(&mut self.is_fresh);
        if !is_fresh {
            engine.correlate(0.0);
            engine.screen_for(x, self.cut, self.margin, false)?;
        }
        let mut figures = self.reweight(engine);
        let mismatch = figures.pinned_error.max(figures.correlation.unpenalised);
        let highest = figures.correlation.largest.max(self.margin);
        let error = mismatch.max(highest - 1.0);
        let mut progress =
            Progress { descent: None, active: figures.blocks, error, is_ready: false, has_failed: false };
        let is_last = highest + 0.5 * mismatch <= 1.0 && !is_fresh;
        let waited = self.patience.note(error, 0.8);
        let densest = (engine.rows.global_len * width_of::<T>()) as f64;
        if error <= 0.6 * goal {
            engine.form_dual(0.0);
            return Ok(Progress { is_ready: true, ..progress });
        } else if waited > 8 || figures.blocks > 1.5 * densest + 8.0 {
            return Ok(Progress { has_failed: true, ..progress });
        } else if waited > 2 {
            self.margin = MARGINS[1];
        }
        let mut cg = CgGoal { reduction: 0.2, floor: 0.0, max_steps: 2 << waited.min(5) };
        if is_last {
            engine.screen_for(x, self.cut, 1.0, true)?;
            figures = self.reweight(engine);
            cg = CgGoal { reduction: 0.8 * goal / mismatch, floor: 0.0, max_steps: 100 };
        }
        let descent = engine.descend(&figures, cg)?;
        self.damping = adapt_damping(self.damping, descent.length);
        progress.descent = Some(descent);
        progress.is_ready = is_last && descent.cg_steps < cg.max_steps;
        engine.form_dual(0.0);
        Ok(progress)
    }

    fn reweight<T: Scalar>(&self, engine: &mut Engine<T>) -> Figures {
        engine.reweight(Weighting { smoothing: self.margin, taper: Taper::None, damping: self.damping })
    }
}
