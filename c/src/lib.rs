//! pursuit's C interface. `include/pursuit.h` is generated from this crate.
//!
//! What C passes in is read as integers and checked, since a Rust enum with any other value would be undefined.

mod buffers;
mod control;
mod limits;
mod operator;
mod outcome;
mod pool;
mod recon;
mod restore;
mod solve;

/// The version of this header. A library with the same major version and at least this minor one serves it.
pub const PURSUIT_VERSION_MAJOR: u32 = 0;
/// See `PURSUIT_VERSION_MAJOR`.
pub const PURSUIT_VERSION_MINOR: u32 = 2;

/// The version of the library that is loaded, such as "0.2.0".
#[unsafe(no_mangle)]
pub extern "C" fn pursuit_version() -> *const std::ffi::c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}
