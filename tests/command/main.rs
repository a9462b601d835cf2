//! The command, run as a user runs it, with its answers checked against dense matrices.
#![cfg(feature = "cli")]

mod bench;
#[cfg(feature = "mpi")]
mod cluster;
mod demo;
mod endings;
mod files;
mod images;
mod options;
mod refusals;
mod restore;
#[cfg(unix)]
mod signals;
mod support;
mod terms;
