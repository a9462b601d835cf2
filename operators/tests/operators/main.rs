//! Every operator against its dense matrix.

#[macro_use]
mod support;

mod adapters;
mod bases;
mod checker;
mod combinations;
#[cfg(feature = "mpi")]
mod distributed;
mod fourier;
mod gram;
mod matrices;
mod nufft;
mod radon;
#[path = "../simd/mod.rs"]
mod simd;
mod wavelets;
