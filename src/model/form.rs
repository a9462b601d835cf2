//! The four ways to tie x to the data, and the lower bound that a dual vector gives for each.

use super::checks::require_not_negative;
use super::penalty::DualNorm;
use crate::Error;

/// How x is tied to the data. P is the penalty.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Form {
    /// min P(x) subject to Ax = y.
    Equality,
    /// min P(x) subject to ‖Ax − y‖ ≤ σ.
    Denoising(f64),
    /// min ½‖Ax − y‖² + λP(x).
    Lasso(f64),
    /// min ‖Ax − y‖ subject to P(x) ≤ τ.
    Ball(f64),
}

/// The numbers that the bounds need of a pair x, z. The scale of z is free.
#[derive(Clone, Copy)]
pub(crate) struct Pair {
    /// P(x).
    pub penalty: f64,
    /// ‖Ax − y‖.
    pub residual: f64,
    /// ‖y‖.
    pub data: f64,
    /// Re⟨z, y⟩.
    pub alignment: f64,
    /// ‖z‖.
    pub dual: f64,
    /// The size of A*z.
    pub correlation: DualNorm,
}

/// What a pair proves.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bounds {
    pub objective: f64,
    pub lower_bound: f64,
    pub gap: f64,
    pub infeasibility: f64,
    /// The same, or under σ the share of the objective that the infeasibility may have saved, if that is more.
    pub violation: f64,
    /// The factor that makes z feasible.
    pub dual_scale: f64,
    /// How far A*z is from zero on unpenalised blocks, as a share of what it may be on the others.
    pub stray: f64,
    /// What the tolerance is held against.
    pub error: f64,
}

/// The part of [`Bounds`] that depends on x alone.
#[derive(Clone, Copy)]
pub(crate) struct Primal {
    pub objective: f64,
    pub violation: f64,
}

impl Primal {
    /// That of no x.
    pub const NONE: Self = Self { objective: f64::INFINITY, violation: f64::INFINITY };
}

/// The part that depends on z alone.
#[derive(Clone, Copy, Default)]
pub(crate) struct Dual {
    pub lower_bound: f64,
    pub stray: f64,
}

impl Form {
    /// The form that at most one of these parameters states.
    pub fn new(sigma: Option<f64>, lambda: Option<f64>, tau: Option<f64>) -> Result<Self, Error> {
        require_not_negative(sigma, "sigma")?;
        require_not_negative(lambda, "lambda")?;
        require_not_negative(tau, "tau")?;
        match (sigma, lambda, tau) {
            (None | Some(0.0), None, None) => Ok(Self::Equality),
            (Some(sigma), None, None) => Ok(Self::Denoising(sigma)),
            (None, Some(lambda), None) => Ok(Self::Lasso(lambda)),
            (None, None, Some(tau)) => Ok(Self::Ball(tau)),
            _ => Err(Error::Invalid(
                "sigma, lambda and tau each state the whole problem: give at most one of them".into(),
            )),
        }
    }

    /// The same problem for y / `unit`, under a penalty of degree `power`.
    pub fn in_units_of(self, unit: f64, power: f64) -> Self {
        match self {
            Self::Equality => Self::Equality,
            Self::Denoising(sigma) => Self::Denoising(sigma / unit),
            Self::Lasso(lambda) => Self::Lasso(lambda / unit / unit.powf(1.0 - power)),
            Self::Ball(tau) => Self::Ball(tau / unit),
        }
    }

    /// The factor that takes an objective from those units back to the caller's.
    pub fn objective_unit(self, unit: f64, power: f64) -> f64 {
        match self {
            Self::Equality | Self::Denoising(_) => unit.powf(power),
            Self::Lasso(_) => unit * unit,
            Self::Ball(_) => unit,
        }
    }

    /// The residual that the constraint allows, if there is a constraint on it.
    pub fn allowed_residual(self) -> Option<f64> {
        match self {
            Self::Equality => Some(0.0),
            Self::Denoising(sigma) => Some(sigma),
            Self::Lasso(_) | Self::Ball(_) => None,
        }
    }

    /// A number for the form, and its parameter.
    pub fn code(self) -> [f64; 2] {
        match self {
            Self::Equality => [0.0, 0.0],
            Self::Denoising(sigma) => [1.0, sigma],
            Self::Lasso(lambda) => [2.0, lambda],
            Self::Ball(tau) => [3.0, tau],
        }
    }

    pub fn objective(self, penalty: f64, residual: f64) -> f64 {
        match self {
            Self::Equality | Self::Denoising(_) => penalty,
            Self::Lasso(lambda) => 0.5 * residual * residual + lambda * penalty,
            Self::Ball(_) => residual,
        }
    }

    /// Inside the ball a residual can fall to zero, and no relative gap closes on zero.
    fn fits_exactly(self, objective: f64, data: f64, tolerance: f64) -> bool {
        matches!(self, Self::Ball(_)) && objective > 0.0 && objective <= tolerance * data
    }

    /// The gap over the objective, or over ‖y‖ for an x inside the ball that solves Ax = y.
    pub fn gap(self, objective: f64, lower_bound: f64, data: f64, tolerance: f64) -> f64 {
        if self.fits_exactly(objective, data, tolerance) {
            (objective - lower_bound) / data
        } else if objective == lower_bound {
            0.0
        } else {
            (objective - lower_bound) / objective.max(lower_bound)
        }
    }

    /// What the tolerance is held against, for any x and any dual.
    pub fn error(
        self,
        Primal { objective, violation }: Primal,
        Dual { lower_bound, stray }: Dual,
        data: f64,
        tolerance: f64,
    ) -> f64 {
        let gap = self.gap(objective, lower_bound, data, tolerance);
        let stray = if self.fits_exactly(objective, data, tolerance) { 0.0 } else { stray };
        if gap.is_nan() { f64::INFINITY } else { gap.abs().max(violation).max(stray) }
    }

    /// Weak duality. `tolerance` only says when a residual counts as zero.
    pub fn bounds(self, pair: &Pair, tolerance: f64) -> Bounds {
        let Pair { penalty, residual, data, alignment, dual, correlation: DualNorm { largest, unpenalised } } = *pair;
        let objective = self.objective(penalty, residual);
        let excess = |value: f64, limit: f64, size: f64| if value > limit { (value - limit) / size } else { 0.0 };
        let (scale, bound, infeasibility) = match self {
            Self::Equality | Self::Denoising(_) => {
                let sigma = self.allowed_residual().unwrap_or(0.0);
                (1.0 / largest, (alignment - sigma * dual) / largest, excess(residual, sigma, data))
            }
            Self::Lasso(lambda) => {
                let scale = (lambda / largest).min(alignment / (dual * dual));
                (scale, scale * alignment - 0.5 * (scale * dual).powi(2), 0.0)
            }
            Self::Ball(tau) => (1.0 / dual, (alignment - tau * largest) / dual, excess(penalty, tau, tau)),
        };
        // z = 0 is always feasible, and proves the bound 0.
        let is_useful = objective > 0.0 && scale > 0.0 && bound > 0.0 && bound.is_finite();
        let (dual_scale, lower_bound) = if is_useful { (scale, bound) } else { (0.0, 0.0) };
        let gap = self.gap(objective, lower_bound, data, tolerance);
        let level = match self {
            Self::Lasso(lambda) => lambda / scale,
            _ => largest,
        };
        let stray = if is_useful && unpenalised > 0.0 { unpenalised / level } else { 0.0 };
        let price = if is_useful && matches!(self, Self::Denoising(_)) { data * dual * scale / objective } else { 0.0 };
        let violation = infeasibility * price.max(1.0);
        let error = self.error(Primal { objective, violation }, Dual { lower_bound, stray }, data, tolerance);
        Bounds { objective, lower_bound, gap, infeasibility, violation, dual_scale, stray, error }
    }
}
