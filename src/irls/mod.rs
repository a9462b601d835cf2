//! Iteratively reweighted least squares: one outer loop, and the schemes that it drives.

pub(crate) mod driver;
pub(crate) mod state;
pub(crate) mod watch;
