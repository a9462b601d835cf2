//! Why an operator could not be built, or failed a check.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use crate::memory::Bytes;

/// Why an operator could not be built, or failed a check.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Two sizes that must agree do not. The text gives both.
    #[error("{0}")]
    Shape(String),
    /// An argument is outside its domain. The text names it.
    #[error("{0}")]
    Invalid(String),
    /// An index points past the end of what it selects from.
    #[error("index {index} at position {position} is out of range: indices start at 0 and must be below {len}")]
    IndexOutOfRange {
        /// Where in the list of indices it stands.
        position: usize,
        /// The offending index.
        index: usize,
        /// The number of things to select from.
        len: usize,
    },
    /// A NaN or an infinity. The text says where.
    #[error("{0} is NaN or infinite")]
    NotFinite(String),
    /// The work needs more memory than this process can have.
    #[error("{what} needs {} of memory, and {} is available", Bytes(*needed), Bytes(*available))]
    OutOfMemory {
        /// What was to be allocated.
        what: String,
        /// The bytes it needs.
        needed: u64,
        /// The bytes to be had.
        available: u64,
    },
    /// An operator does not do what it claims. The text names the claim.
    #[error("{0}")]
    Check(String),
    /// A product could not be made, for the operator's own reason.
    #[error("the operator failed: {0}")]
    Failed(Failure),
}

type Cause = dyn std::error::Error + Send + Sync;

/// An error of an operator's own. Clones share it, and are equal.
#[derive(Debug, Clone)]
pub struct Failure(Arc<Cause>);

impl Failure {
    /// Wraps any error, or a message.
    pub fn new(error: impl Into<Box<Cause>>) -> Self {
        Self(error.into().into())
    }

    /// The error, if it has the type `E`.
    pub fn downcast_ref<E: std::error::Error + 'static>(&self) -> Option<&E> {
        self.0.downcast_ref()
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl PartialEq for Failure {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

// The error is only ever read, so a panic cannot leave it half changed.
impl UnwindSafe for Failure {}
impl RefUnwindSafe for Failure {}
