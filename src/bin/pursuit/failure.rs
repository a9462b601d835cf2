//! How a command ends, and the exit code of each way.

use std::io::Write;
use std::process::ExitCode;

/// The exit code of a command that ran, or why it could not.
pub type Outcome = Result<ExitCode, Failure>;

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
        let (message, code) = match self {
            Self::Input(message) => (message, 1),
            Self::Usage(message) => (message, 2),
        };
        // With standard error closed there is nowhere left to complain.
        let _ = writeln!(std::io::stderr(), "error: {message}");
        ExitCode::from(code)
    }
}

impl<E: std::error::Error> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::Input(error.to_string())
    }
}
