//! Fast, certified, matrix-free sparse recovery.
//!
//! [`BasisPursuit`] states and solves min ‖x‖₁ subject to Ax = y and its noisy forms, and
//! [`Analysis`] those with a penalty ‖Dx‖₁. A is any [`LinearOperator`]; [`operators`] has the
//! common ones. Each [`Solution`] carries a dual vector that proves how near the minimum it is.
//! [`mri`] reconstructs images from k-space.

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

/// Compiles and runs the README's example.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
