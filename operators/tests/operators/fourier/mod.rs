//! The Fourier and cosine transforms against their definitions.

mod definitions;
mod large;
mod refusals;
mod subsampled;
mod whole;
