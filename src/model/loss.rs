//! The losses by name.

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
