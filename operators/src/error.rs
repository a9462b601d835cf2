//! Why an operator could not be built, or failed a check.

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
}
