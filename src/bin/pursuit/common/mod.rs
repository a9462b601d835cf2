//! What the commands share.

pub mod allocator;
mod completions;
mod interrupt;
mod limits;
mod progress;
mod report;
mod shape;
mod threads;

use std::sync::atomic::{AtomicBool, Ordering};

pub use completions::{CompletionArgs, completions};
pub use interrupt::{catch_interrupts, interrupt_flag, interrupted};
pub(crate) use limits::{LimitArgs, choice, not_negative, number, positive, seconds};
pub use progress::Progress;
pub(crate) use pursuit::with_given;
pub use report::{Report, ReportArg};
pub use shape::Shape;
pub use threads::ThreadsArg;

static IS_SILENT: AtomicBool = AtomicBool::new(false);

/// Stops all printing by this process, because another speaks for it.
#[cfg(feature = "mpi")]
pub fn silence() {
    IS_SILENT.store(true, Ordering::Relaxed);
}

pub fn is_silent() -> bool {
    IS_SILENT.load(Ordering::Relaxed)
}

/// `println!`, except that a closed pipe is not worth a panic.
macro_rules! say {
    ($($text:tt)*) => {{
        use std::io::Write as _;
        if !$crate::common::is_silent() {
            let _ = writeln!(std::io::stdout(), $($text)*);
        }
    }};
}

/// `eprintln!`, except that a closed pipe is not worth a panic.
macro_rules! note {
    ($($text:tt)*) => {{
        use std::io::Write as _;
        if !$crate::common::is_silent() {
            let _ = writeln!(std::io::stderr(), $($text)*);
        }
    }};
}

pub(crate) use {note, say};
