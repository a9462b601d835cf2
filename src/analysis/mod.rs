//! The analysis form, whose penalty is ‖Dx‖₁ for an operator D.
//!
//! Only `problem.rs`, `scheme.rs`, `persist.rs` and `map.rs` know the element type. The rest works on real numbers in
//! double precision, in units where A, D and y have norms near 1.

mod blocks;
mod certificate;
mod cones;
mod cosine;
mod factor;
mod interior;
mod map;
mod model;
mod persist;
mod problem;
mod scheme;
mod splitting;

pub use problem::{Analysis, AnalysisSolution};
