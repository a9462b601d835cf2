//! How a command ends, and the exit code of each way.

use std::fmt;
use std::process::ExitCode;

use crate::common::note;

/// The exit code of a command that ran, or why it could not.
pub type Outcome = Result<ExitCode, Failure>;

pub const BAD_INPUT: u8 = 1;
pub const BAD_USAGE: u8 = 2;
/// The exit code of a solve that stopped short and wrote its best iterate.
pub const STOPPED_EARLY: u8 = 3;

/// Why a command could not run.
#[derive(Debug)]
pub enum Failure {
    /// Bad input, or a failed read or write.
    Input(String),
    /// Options that do not go together.
    Usage(String),
}

impl Failure {
    /// Prints the message and returns the exit code.
    pub fn report(self) -> ExitCode {
        note!("error: {self}");
        ExitCode::from(if matches!(self, Self::Usage(_)) { BAD_USAGE } else { BAD_INPUT })
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::Input(message) | Self::Usage(message)) = self;
        f.write_str(message)
    }
}

impl<E: std::error::Error> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::Input(error.to_string())
    }
}
