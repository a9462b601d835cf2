//! The losses by name.

use pursuit_operators::Scalar;

use crate::terms::{Absolute, Function, Huber, Poisson, Squares};

/// What the misfit of one datum costs, in the forms with λ. Below, r is its entry of Ax − y.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[non_exhaustive]
pub enum Loss {
    /// ½|r|², for Gaussian noise.
    #[default]
    Squares,
    /// |r|, for outliers and impulses.
    Absolute,
    /// ½|r|² up to the threshold, and linear beyond.
    Huber {
        /// The |r| past which a datum counts as an outlier. It is positive.
        threshold: f64,
    },
    /// t − y + y log(y / t), for counts y with the mean t = Ax + b. The background b is 0 unless it is given.
    Poisson,
}

impl Loss {
    /// The name in reports, such as `squares`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Squares => "squares",
            Self::Absolute => "absolute",
            Self::Huber { .. } => "huber",
            Self::Poisson => "poisson",
        }
    }

    /// Its function of data `y` that have been divided by `unit`, and the power of that unit in its values.
    pub(crate) fn function(self, y: &[f64], unit: f64) -> (Box<dyn Function>, i32) {
        match self {
            Self::Squares => (Box::new(Squares), 2),
            Self::Absolute => (Box::new(Absolute), 1),
            Self::Huber { threshold } => (Box::new(Huber { threshold: threshold / unit }), 2),
            Self::Poisson => (Box::new(Poisson { counts: y.to_vec() }), 1),
        }
    }
}

impl Loss {
    /// What it costs to predict `fit` for y, up to a factor, in numbers near 1 for data of the size `unit`.
    pub(crate) fn of_prediction<T: Scalar>(self, fit: T, y: T, background: f64, unit: f64) -> f64 {
        let miss = (fit - y).magnitude() / unit;
        match self {
            Self::Squares => miss * miss,
            Self::Absolute => miss,
            Self::Huber { threshold } => miss.min(threshold / unit) * (2.0 * miss - miss.min(threshold / unit)),
            Self::Poisson => {
                // Nothing keeps the mean positive on rows that were not fitted, and one such row must not decide.
                let count = y.widen().re;
                let mean = (fit.widen().re + background).max(1e-3 * count);
                (mean - count + if count > 0.0 { count * (count / mean).ln() } else { 0.0 }) / unit
            }
        }
    }
}
