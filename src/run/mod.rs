//! The outer loop that every method runs under, and what a caller can do to it from outside.

pub(crate) mod checkpoint;
pub(crate) mod checkpointer;
pub(crate) mod clock;
pub(crate) mod controls;
pub(crate) mod driver;
pub(crate) mod family;
pub(crate) mod scheme;
pub(crate) mod state;
mod validation;
pub(crate) mod workers;
