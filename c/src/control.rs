//! Cancelling a call, and following its progress.

use std::cell::Cell;
use std::ffi::c_void;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};

use pursuit::Error;

use crate::buffers::require_size;

/// How far a call has come.
#[repr(C)]
pub struct PursuitProgress {
    /// The size of this struct in the library, which may have more fields than this header.
    pub size: usize,
    /// An estimate of the share of the work that is done, from 0 to 1.
    pub done: f64,
    /// In a solve, the larger of the relative gap and the infeasibility so far. Otherwise NaN.
    pub error: f64,
}

/// A way to follow and to cancel calls. Set `size` to `sizeof(PursuitControl)`, and leave what is not needed zero.
#[repr(C)]
pub struct PursuitControl {
    /// `sizeof(PursuitControl)`.
    pub size: usize,
    /// Called after each iteration, one call at a time, from a thread of the library's. Any code but 0 cancels.
    pub progress: Option<unsafe extern "C" fn(context: *mut c_void, progress: *const PursuitProgress) -> i32>,
    /// Passed to `progress`.
    pub context: *mut c_void,
    /// Set by `pursuit_cancel`, or when `progress` cancels. Clear it between calls to go on using the control.
    pub is_cancelled: bool,
}

thread_local! {
    static CONTROL: Cell<*mut PursuitControl> = const { Cell::new(std::ptr::null_mut()) };
}

/// Puts the calling thread's later solves, reconstructions and restorations under `control`, or with null under none.
///
/// # Safety
///
/// `control` stays valid until this thread gives another.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pursuit_control(control: *mut PursuitControl) {
    _ = CONTROL.try_with(|own| own.set(control));
}

/// Ends the calls under `control` as `PURSUIT_INTERRUPTED`. It may be called from any thread, and from a signal handler.
///
/// # Safety
///
/// `control` is null or valid.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pursuit_cancel(control: *mut PursuitControl) {
    if !control.is_null() {
        // SAFETY: the caller's promise, and the library touches the flag only atomically.
        unsafe { AtomicBool::from_ptr(&raw mut (*control).is_cancelled) }.store(true, Ordering::Relaxed);
    }
}

type Report = Box<dyn Fn(&PursuitProgress) -> i32 + Send>;

/// A call's view of its control.
#[derive(Default)]
pub(crate) struct Watch {
    pub cancelled: Option<&'static AtomicBool>,
    report: Mutex<Option<Report>>,
}

impl Watch {
    /// Of the calling thread's control, which must outlive it.
    pub fn current() -> Result<Self, Error> {
        let control = CONTROL.try_with(Cell::get).unwrap_or(std::ptr::null_mut());
        if control.is_null() {
            return Ok(Self::default());
        }
        // SAFETY: the promise of `pursuit_control`. The size is checked before any other field is read.
        unsafe {
            require_size(control, "the control")?;
            let context = (*control).context.expose_provenance();
            let report = (*control).progress.map(|function| {
                Box::new(move |progress: &PursuitProgress| {
                    function(std::ptr::with_exposed_provenance_mut(context), progress)
                }) as Report
            });
            Ok(Self {
                cancelled: Some(AtomicBool::from_ptr(&raw mut (*control).is_cancelled)),
                report: Mutex::new(report),
            })
        }
    }

    pub fn tell(&self, done: f64, error: f64) {
        let progress = PursuitProgress { size: size_of::<PursuitProgress>(), done: done.clamp(0.0, 1.0), error };
        let report = self.report.lock().unwrap_or_else(PoisonError::into_inner);
        if report.as_ref().is_some_and(|report| report(&progress) != 0) {
            self.cancelled.inspect(|flag| flag.store(true, Ordering::Relaxed));
        }
    }
}
