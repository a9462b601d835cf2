//! Why a solve could not run. How one that ran has ended is a [`Status`](crate::Status).

use std::path::PathBuf;

use pursuit_operators as operators;

/// Why a solve could not run.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Two sizes that must agree do not. The text gives both.
    #[error("{0}")]
    Shape(String),
    /// A setting is outside its domain, or does not go with another. The text names it.
    #[error("{0}")]
    Invalid(String),
    /// A NaN or an infinity in an input, or out of an operator. The text says where.
    #[error("{0} is NaN or infinite")]
    NotFinite(String),
    /// An operator could not be built or failed a probe, or memory is short.
    #[error(transparent)]
    Operator(#[from] operators::Error),
    /// A checkpoint could not be read or written, or belongs to another problem.
    #[error("{}: {cause}", path.display())]
    Checkpoint {
        /// The checkpoint file.
        path: PathBuf,
        /// What is wrong with it.
        cause: String,
    },
    /// Another process of a distributed solve failed, with this message.
    #[error("{0}")]
    Elsewhere(String),
    /// An `argmin` observer returned an error.
    #[error("an observer failed: {0}")]
    Observer(String),
}
