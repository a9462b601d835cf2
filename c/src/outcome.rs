//! Codes, messages, and the fence that no panic crosses.

use std::cell::RefCell;
use std::ffi::{CString, c_char};
use std::panic::{AssertUnwindSafe, catch_unwind};

use pursuit::{Error, Status, operators};

use crate::control::Watch;
use crate::pool;

/// Done. For a solve, the certificate holds.
pub const PURSUIT_OK: i32 = 0;
/// Done, with no certificate: the iterates have settled. A reconstruction that succeeds ends so.
pub const PURSUIT_CONVERGED: i32 = 1;
/// No x meets the constraint. With this and every other positive code, the best iterate is written.
pub const PURSUIT_INFEASIBLE: i32 = 2;
/// The limit on iterations was reached.
pub const PURSUIT_ITERATION_LIMIT: i32 = 3;
/// The limit on time was reached.
pub const PURSUIT_TIME_LIMIT: i32 = 4;
/// Progress stopped short of the tolerance.
pub const PURSUIT_STALLED: i32 = 5;
/// The model cannot explain the data, so the image is not to be trusted. The message says why.
pub const PURSUIT_DOES_NOT_FIT: i32 = 6;
/// The call was cancelled.
pub const PURSUIT_INTERRUPTED: i32 = 7;
/// Bad input. With this and every other negative code, no output is written.
pub const PURSUIT_INVALID: i32 = -1;
/// The work needs more memory than there is.
pub const PURSUIT_OUT_OF_MEMORY: i32 = -2;
/// An operator's callback returned a code other than 0.
pub const PURSUIT_OPERATOR_FAILED: i32 = -3;
/// A fault in pursuit itself.
pub const PURSUIT_INTERNAL: i32 = -4;

thread_local! {
    static MESSAGE: RefCell<CString> = RefCell::default();
}

/// What the calling thread's last call had to say: the cause of a negative code, or else a status and any notes.
/// It is UTF-8, never null, and valid until that thread's next call.
#[unsafe(no_mangle)]
pub extern "C" fn pursuit_message() -> *const c_char {
    MESSAGE.try_with(|message| message.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

pub(crate) fn code_of(status: Status) -> i32 {
    match status {
        Status::Optimal => PURSUIT_OK,
        Status::Converged => PURSUIT_CONVERGED,
        Status::Infeasible => PURSUIT_INFEASIBLE,
        Status::IterationLimit => PURSUIT_ITERATION_LIMIT,
        Status::TimeLimit => PURSUIT_TIME_LIMIT,
        Status::Interrupted => PURSUIT_INTERRUPTED,
        _ => PURSUIT_STALLED,
    }
}

/// The code and the message of a call that makes an image.
pub(crate) fn image_ending(status: Status, fits: bool, notes: &[String]) -> (i32, String) {
    (if fits { code_of(status) } else { PURSUIT_DOES_NOT_FIT }, [&[status.to_string()], notes].concat().join("\n"))
}

/// A call's work, with the caller's pointers.
struct Lent<W>(W);

// SAFETY: the calling thread waits while another uses them.
unsafe impl<W> Send for Lent<W> {}

/// Runs the `work` of a call on the library's threads, and keeps its message.
pub(crate) fn fenced(work: impl FnOnce(&Watch) -> Result<(i32, String), Error>) -> i32 {
    let work = Lent(work);
    let run = || Watch::current().and_then(|watch| pool::shared()?.install(|| { work }.0(&watch)));
    let (code, text) = match catch_unwind(AssertUnwindSafe(run)) {
        Ok(Ok(ending)) => ending,
        Ok(Err(error @ Error::Operator(operators::Error::OutOfMemory { .. }))) => {
            (PURSUIT_OUT_OF_MEMORY, error.to_string())
        }
        Ok(Err(error @ Error::Operator(operators::Error::Failed(_)))) => (PURSUIT_OPERATOR_FAILED, error.to_string()),
        Ok(Err(error)) => (PURSUIT_INVALID, error.to_string()),
        Err(panic) => {
            let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref().copied());
            (PURSUIT_INTERNAL, format!("pursuit has failed: {}", text.unwrap_or("no cause is known")))
        }
    };
    let _ = MESSAGE.try_with(|message| message.replace(CString::new(text.replace('\0', " ")).unwrap_or_default()));
    code
}
