//! Meeting σ or τ within a step, by the choice of the threshold. That costs no product.
//!
//! Thresholding minimises the penalty plus a quadratic model of the residual. With the weights times a ratio ρ, a larger ρ
//! gives a smaller penalty and a larger model. Under τ, ρ makes the penalty τ: that is the projection onto the ball. Under σ
//! it makes the model ½σ²: that is the moving balls step of Auslender, Shefi and Teboulle (2010).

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

impl Constraint {
    /// Whether the last step reached the bound, so that this one's solve should keep to it.
    pub fn is_tight(self) -> bool {
        self.least < 1.0
    }

    /// Newton's step from a `ratio` at which thresholding adds `rise` to the bounded quantity. `mobility` is Σ tᵦwᵦ² over the
    /// blocks that it keeps.
    ///
    /// The penalty is convex and piecewise linear in ρ, and the model concave and piecewise linear in ρ². So after the first
    /// step the ratios rise to the root, and reach it.
    pub(super) fn next_ratio(self, ratio: f64, rise: f64, mobility: f64) -> f64 {
        let step = (self.excess + rise) / mobility;
        let next = match self.bounded {
            Bounded::Penalty => ratio + step,
            Bounded::Residual => (ratio * ratio - 2.0 * step).max(0.0).sqrt(),
        };
        if next < f64::INFINITY { next.max(self.least) } else { ratio }
    }
}
