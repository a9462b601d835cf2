//! Fast, certified, matrix-free sparse recovery.

mod analysis;
mod cg;
mod checkpoint;
mod controls;
mod counted;
mod error;
mod form;
mod irls;
mod layout;
pub mod mri;
mod penalty;
mod problem;
mod reduce;
mod settings;
mod solution;
mod vector;
mod workspace;

// The command's file formats. They are not part of the stable interface.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod io;

#[allow(unused_imports)]
pub use analysis::*;
pub use argmin;
pub use error::Error;
pub use irls::state::IrlsState;
pub use problem::BasisPursuit;
pub use pursuit_operators as operators;
pub use pursuit_operators::{Complex, Complex32, Complex64, LinearOperator, Real, Scalar};
pub use settings::{Method, Settings, System};
pub use solution::{Iteration, Solution, Status};
pub use workspace::Workspace;
