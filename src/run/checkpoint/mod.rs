//! The checkpoint file. `docs/checkpoints.md` has the format.
//!
//! Vectors are stored by their global indices, so any number of processes can resume. Only the
//! first process touches the file, and the others reach it through reductions.

mod fingerprint;
mod loader;
mod saver;

pub(crate) use fingerprint::Fingerprint;
pub(crate) use loader::Loader;
pub(crate) use saver::Saver;
