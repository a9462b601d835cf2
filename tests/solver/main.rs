//! The solver against independent truth: dense references, closed forms and certificates.

mod basis_pursuit;
mod checkpoint;
mod cost;
mod direct;
mod embedding;
mod families;
mod faults;
mod forms;
mod hard;
#[cfg(all(feature = "io", feature = "ndarray", feature = "serde"))]
mod interop;
mod many;
mod paper;
mod phases;
mod properties;
#[path = "../../operators/tests/simd/mod.rs"]
mod simd;
mod stops;
mod stress;
mod support;
mod terms;
mod textbook;
