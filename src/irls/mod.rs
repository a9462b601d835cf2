//! Iteratively reweighted least squares: one outer loop, and the schemes that it drives.

pub(crate) mod accelerated;
pub(crate) mod driver;
pub(crate) mod engine;
mod metric;
mod patience;
mod row_system;
pub(crate) mod state;
pub(crate) mod textbook;
pub(crate) mod watch;
mod woodbury;
