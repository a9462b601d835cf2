//! MRI reconstruction.

pub mod sampling;
