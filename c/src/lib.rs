//! pursuit's C interface. `include/pursuit.h` is generated from this crate.
//!
//! What C passes in is read as integers and checked, since a Rust enum with any other value would be undefined.

mod buffers;
mod limits;
mod operator;
mod outcome;
mod recon;
mod solve;
