//! Fast, certified, matrix-free sparse recovery.

// The command's file formats. They are not part of the stable interface.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod io;
pub mod mri;

pub use pursuit_operators as operators;
