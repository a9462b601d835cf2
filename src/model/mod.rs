//! What a problem and its answer are, apart from any method.

pub(crate) mod checks;
pub(crate) mod choice;
pub(crate) mod form;
pub(crate) mod gap;
mod given;
pub(crate) mod loss;
#[cfg(feature = "serde")]
pub(crate) mod number;
pub(crate) mod options;
pub(crate) mod penalty;
pub(crate) mod problem;
pub(crate) mod repair;
pub(crate) mod settings;
pub(crate) mod solution;
pub(crate) mod sum;
