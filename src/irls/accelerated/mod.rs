//! The default method: the engine's step, under a schedule that needs no tuning.
//!
//! Each phase is a file with its own state, and `scheme.rs` moves between them. `docs/method.md` says when.

mod best;
mod certificate;
mod common;
mod continuation;
mod crowded;
mod factored;
mod finish;
mod lasso;
mod nonconvex;
mod persist;
mod scheme;
mod start;
mod target;

pub(super) use certificate::Certifier;
pub(super) use scheme::Accelerated;
