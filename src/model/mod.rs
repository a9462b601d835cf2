//! What a problem and its answer are, apart from any method.

pub(crate) mod checks;
pub(crate) mod choice;
pub(crate) mod form;
mod given;
#[cfg(feature = "serde")]
pub(crate) mod number;
pub(crate) mod options;
pub(crate) mod penalty;
pub(crate) mod settings;
pub(crate) mod solution;
