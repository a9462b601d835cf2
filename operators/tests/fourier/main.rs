//! The Fourier and cosine transforms against their definitions.

mod definitions;
mod large;
mod refusals;
#[path = "../simd/mod.rs"]
mod simd;
mod subsampled;
mod whole;
