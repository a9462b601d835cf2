//! Fast, certified, matrix-free sparse recovery.
//!
//! [`BasisPursuit`] states and solves min ‖x‖₁ subject to Ax = y and its noisy forms, and
//! [`Analysis`] those with a penalty ‖Dx‖₁. A is any [`LinearOperator`]; [`operators`] has the
//! common ones. Each [`Solution`] carries a dual vector that proves how near the minimum it is.
//! [`Restore`] mends pictures with nothing to tune, and [`mri`] reconstructs images from k-space.
//!
//! | Feature | Adds |
//! | --- | --- |
//! | `cli` (default) | The `pursuit` command, and `io` |
//! | `io` | The module `io`: pictures, NumPy, MATLAB, BART, ISMRMRD and other files |
//! | `ndarray` | The module `views`: arrays as matrices, data and images |
//! | `serde` | `Serialize` and `Deserialize` for settings and solutions |
//! | `mpi` | Operators that are split over ranks |

mod analysis;
mod builder;
mod direct;
mod error;
mod first_order;
mod irls;
mod model;
pub mod mri;
mod numeric;
mod restore;
mod run;
mod terms;

#[cfg(feature = "io")]
pub mod io;
#[cfg(feature = "ndarray")]
pub mod views;

pub use argmin;
pub use builder::{Analysis, BasisPursuit};
pub use error::Error;
pub use irls::Workspace;
#[doc(hidden)]
pub use model::choice::Choice;
pub use model::loss::Loss;
pub use model::problem::Penalty;
pub use model::settings::{Method, Settings, System};
pub use model::solution::{AnalysisSolution, Iteration, Phase, Solution, Status};
pub use pursuit_operators as operators;
pub use pursuit_operators::{Complex, Complex32, Complex64, LinearOperator, Real, Scalar};
#[doc(hidden)]
pub use restore::Share;
pub use restore::{Psf, Restoration, Restore};
pub use run::state::IrlsState;

/// Compiles and runs the examples of the README and the manual.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/analysis.md")]
#[doc = include_str!("../docs/mri.md")]
#[doc = include_str!("../docs/operators.md")]
struct Manual;
