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
    /// An operator could not be built, failed a probe or failed in a product, or memory is short.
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
    /// A limit or a cancel, on its way from an inner loop to the outer one, which makes a status of it.
    #[doc(hidden)]
    #[error("the work was stopped")]
    Stopped,
}

impl Error {
    /// Puts an operator's own `failure`, if it has one, in place of the NaN that it caused.
    pub(crate) fn or_failure(self, failure: Option<operators::Failure>) -> Self {
        match (&self, failure) {
            (Self::NotFinite(_) | Self::Operator(operators::Error::NotFinite(_)), Some(failure)) => {
                operators::Error::Failed(failure).into()
            }
            _ => self,
        }
    }
}
