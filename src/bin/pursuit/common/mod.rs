//! What the commands share.

mod completions;
mod interrupt;
mod progress;
mod report;
mod shape;
mod threads;

pub use completions::{CompletionArgs, completions};
pub use interrupt::{catch_interrupts, interrupted};
pub use progress::Progress;
pub use report::{Report, ReportArg};
pub use shape::Shape;
pub use threads::ThreadsArg;

/// `println!`, except that a closed pipe is not worth a panic.
macro_rules! say {
    ($($text:tt)*) => {{
        use std::io::Write as _;
        let _ = writeln!(std::io::stdout(), $($text)*);
    }};
}

/// `eprintln!`, except that a closed pipe is not worth a panic.
macro_rules! note {
    ($($text:tt)*) => {{
        use std::io::Write as _;
        let _ = writeln!(std::io::stderr(), $($text)*);
    }};
}

pub(crate) use {note, say};
