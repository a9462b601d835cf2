//! The paper's method, with accurate inner solves.

mod scheme;
mod woodbury;

pub(super) use scheme::{Origin, Textbook};
