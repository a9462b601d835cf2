//! The solver against independent truth: dense references, closed forms and certificates.

mod basis_pursuit;
mod checkpoint;
mod cost;
mod embedding;
mod families;
mod faults;
mod forms;
mod hard;
mod many;
mod properties;
#[path = "../../operators/tests/simd/mod.rs"]
mod simd;
mod stress;
mod support;
mod textbook;
