//! Matrix-free linear operators for sparse recovery.
//!
//! A [`LinearOperator`] stands in for a matrix A: it applies A and its adjoint A* to slices.
//! The operators here are threaded with `rayon`, choose their SIMD at run time, give the same
//! bits for any thread count and do not allocate in a product.

mod active;
mod adjoint;
mod analysis;
mod basis;
mod check;
mod closures;
mod composition;
mod convolution;
mod dense;
mod diagonal;
#[cfg(feature = "mpi")]
pub mod distributed;
mod error;
mod fallible;
mod fourier;
mod gram;
mod nufft;
mod operator;
mod partition;
mod radon;
mod real_signal;
mod repeated;
mod restriction;
mod scalar;
mod scaled;
mod slab_grid;
mod sparse;
mod stack;
mod vector;
mod wavelet;

// Shared with the `pursuit` crate, and not part of the stable interface.
#[doc(hidden)]
pub mod memory;
#[doc(hidden)]
pub mod parallel;

pub use active::{Accuracy, ActiveColumns};
pub use adjoint::Adjoint;
pub use analysis::*;
pub use check::{check_adjoint, check_operator, check_operator_within};
pub use closures::FnOperator;
pub use composition::Composition;
pub use convolution::{Boundary, Convolution};
pub use dense::Dense;
pub use diagonal::Diagonal;
pub use error::{Error, Failure};
pub use fallible::FallibleOperator;
pub use fourier::*;
pub use gram::Gram;
pub use nufft::*;
pub use num_complex::{Complex, Complex32, Complex64};
pub use operator::LinearOperator;
pub use partition::Partition;
pub use radon::Radon;
pub use real_signal::RealSignal;
pub use repeated::Repeated;
pub use restriction::Restriction;
pub use scalar::{Real, Scalar};
pub use scaled::Scaled;
#[doc(hidden)]
pub use slab_grid::SlabGrid;
pub use sparse::Sparse;
pub use sprs;
pub use stack::Stack;
pub use wavelet::{Wavelet, WaveletTransform};

/// Compiles the README's example as a test.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
