//! The analysis form, whose penalty is ‖Dx‖₁ for an operator D.

mod certificate;
pub(crate) mod image;
mod lagrangian;
mod normalised;
mod problem;
mod scheme;

pub use problem::{Analysis, AnalysisSolution};
