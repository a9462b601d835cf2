//! Meeting σ or τ within a step, by the choice of the threshold. That costs no product.
//!
//! Thresholding minimises the penalty plus a quadratic model of the residual. With the weights times a ratio ρ, a larger ρ
//! gives a smaller penalty and a larger model. Under τ, ρ makes the penalty τ: that is the projection onto the ball. Under σ
//! it makes the model ½σ²: that is the moving balls step of Auslender, Shefi and Teboulle (2010).

use crate::numeric::root::{FLAT, MAX_TRIALS};

/// The quantity that the form bounds.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Bounded {
    /// ½‖y − Aγ‖².
    Residual,
    /// Σ wᵦ‖γᵦ‖, with the weights of the step.
    Penalty,
}

#[derive(Clone, Copy)]
pub(crate) struct Constraint {
    pub bounded: Bounded,
    /// How far γ is above the bound.
    pub excess: f64,
    /// ρ stays above this, even where the bound is then not reached.
    pub least: f64,
}

/// What thresholding at one ratio would do.
pub(super) struct Outcome {
    /// What it adds to the bounded quantity.
    pub rise: f64,
    /// Σ tᵦwᵦ² over the blocks that it keeps.
    pub mobility: f64,
    /// Σ ‖Δᵦ‖² / tᵦ for its change Δ.
    pub size: f64,
}

impl Constraint {
    /// Whether the last step reached the bound, so that this one's solve should keep to it.
    pub fn is_tight(self) -> bool {
        self.least < 1.0
    }

    /// The ratio that meets the bound, by Newton's method from `ratio`.
    ///
    /// The penalty is convex and piecewise linear in ρ, and the model concave and piecewise linear in ρ². So after the first
    /// step the ratios rise to the root, and reach it.
    pub(super) fn settle(self, mut ratio: f64, mut threshold: impl FnMut(f64) -> Outcome) -> f64 {
        for _ in 0..MAX_TRIALS {
            let Outcome { rise, mobility, size } = threshold(ratio);
            let step = (self.excess + rise) / mobility;
            let next = match self.bounded {
                Bounded::Penalty => ratio + step,
                Bounded::Residual => (ratio * ratio - 2.0 * step).max(0.0).sqrt(),
            };
            let next = if next < f64::INFINITY { next.max(self.least) } else { ratio };
            let moved = next - std::mem::replace(&mut ratio, next);
            // The ratio is settled once its last move is a small part of the change.
            if moved == 0.0 || mobility > 0.0 && moved * moved * mobility <= FLAT * FLAT * size {
                break;
            }
        }
        ratio
    }
}
