//! How to solve, as opposed to what.

use std::time::Duration;

use pursuit_operators::Scalar;

use super::choice::{Choice, choices};
use crate::Error;

/// How to solve. The defaults need no tuning.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(default, deny_unknown_fields))]
#[non_exhaustive]
pub struct Settings {
    /// The bound on the relative gap and on the relative infeasibility.
    /// Default: 1e-6, or 1e-4 in single precision.
    pub tolerance: Option<f64>,
    /// The limit on outer iterations. Default: 100 000.
    pub max_iterations: usize,
    /// The limit on wall-clock time. Default: none.
    pub time_limit: Option<Duration>,
    /// The variant of IRLS. Default: accelerated.
    pub method: Method,
    /// The linear system of each step. Default: the reduced one, unless the active set has more than
    /// twice as many members as there are real measurements; for the textbook method, unless it has m.
    pub system: System,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            tolerance: None,
            max_iterations: 100_000,
            time_limit: None,
            method: Method::Accelerated,
            system: System::Auto,
        }
    }
}

impl Settings {
    /// The tolerance for elements of type `T`, once it is checked.
    #[doc(hidden)]
    pub fn tolerance_for<T: Scalar>(&self) -> Result<f64, Error> {
        match self.tolerance {
            None if T::PRECISION > f64::EPSILON => Ok(1e-4),
            None => Ok(1e-6),
            Some(tolerance) if tolerance > 0.0 && tolerance < 1.0 => Ok(tolerance),
            Some(tolerance) => {
                Err(Error::Invalid(format!("the tolerance is {tolerance}: it must lie between 0 and 1")))
            }
        }
    }
}

/// The variant of IRLS.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(rename_all = "snake_case"))]
#[non_exhaustive]
pub enum Method {
    /// Loose inner solves, line searches and an exact finish. It needs no tuning.
    Accelerated,
    /// Algorithm 1 of Kümmerle, Mayrink Verdun and Stöger (2021), with accurate inner solves.
    /// It solves plain basis pursuit only, and converges where the minimiser is sparse.
    Textbook {
        /// s, an estimate from above of the number of nonzeros.
        sparsity: usize,
    },
}

choices! {
    /// The linear system of a weighted least-squares step. Both have the same answer.
    #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(rename_all = "snake_case"))]
    pub enum System {
        /// Full while the active set is large, and reduced once it is small.
        Auto = "auto",
        /// The m × m system in AW⁻¹A*.
        Full = "full",
        /// The Woodbury system on the active set, which stays well-conditioned as ε falls.
        Reduced = "reduced",
    }
}

impl System {
    /// The name in reports: `auto`, `full` or `reduced`.
    pub fn name(self) -> &'static str {
        Self::ALL[self as usize].1
    }
}
