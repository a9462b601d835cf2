//! Why a file could not be read or written.

use std::fmt::Display;

/// A failed read or write. It prints as `file: cause`.
#[derive(Debug, thiserror::Error)]
#[error("{file}: {cause}")]
pub struct Error {
    file: String,
    cause: String,
}

impl Error {
    /// Blames `file` for `cause`.
    pub fn new(file: impl Display, cause: impl Display) -> Self {
        Self { file: file.to_string(), cause: cause.to_string() }
    }
}

/// What is wrong, before it is known which file to blame.
#[derive(Debug)]
pub(super) struct Cause(pub String);

pub(super) type Result<T, E = Cause> = std::result::Result<T, E>;

impl Cause {
    pub fn in_file(self, file: impl Display) -> Error {
        Error::new(file, self.0)
    }

    pub fn cut_short() -> Self {
        Self("the file is cut short or damaged: it ends before its data do".into())
    }
}

impl From<std::io::Error> for Cause {
    fn from(error: std::io::Error) -> Self {
        if error.kind() == std::io::ErrorKind::UnexpectedEof { Self::cut_short() } else { Self(error.to_string()) }
    }
}

impl From<pursuit_operators::Error> for Cause {
    fn from(error: pursuit_operators::Error) -> Self {
        Self(error.to_string())
    }
}

macro_rules! cause {
    ($($text:tt)*) => { $crate::io::error::Cause(format!($($text)*)) };
}

macro_rules! bail {
    ($($text:tt)*) => { return Err($crate::io::error::cause!($($text)*)) };
}

pub(super) use {bail, cause};

/// A piece of a file, made short and safe to print.
pub(super) fn quoted(bytes: &[u8]) -> String {
    const LONGEST: usize = 60;
    let text = String::from_utf8_lossy(&bytes[..bytes.len().min(LONGEST)]);
    format!("`{}{}`", text.trim().replace(char::is_control, " "), if bytes.len() > LONGEST { "…" } else { "" })
}

/// A shape as people write it: `256 × 256`.
pub(super) fn sizes(shape: &[usize]) -> String {
    if shape.is_empty() { "1".into() } else { shape.iter().map(usize::to_string).collect::<Vec<_>>().join(" × ") }
}
