//! The solver against independent truth: dense references, closed forms and certificates.

mod basis_pursuit;
mod checkpoint;
mod embedding;
mod faults;
mod forms;
mod properties;
mod support;
mod textbook;
