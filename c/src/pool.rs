//! The threads that calls run on.

use std::sync::atomic::{AtomicPtr, Ordering};

use pursuit::Error;
use rayon::{ThreadPool, ThreadPoolBuilder};

/// Callbacks run on these threads, and may need as much stack as a program's first thread has.
const STACK: usize = 16 << 20;
const MOST_THREADS: usize = 1024;

/// The pool that calls share, and the process that has its threads. It is never freed, and there is no lock for a fork to inherit.
static SHARED: AtomicPtr<(u32, ThreadPool)> = AtomicPtr::new(std::ptr::null_mut());

/// A pool of so many `threads`, or for 0 of one for each core.
pub(crate) fn start(threads: usize) -> Result<ThreadPool, Error> {
    if threads > MOST_THREADS {
        return Err(Error::Invalid(format!("{threads} threads are more than {MOST_THREADS}")));
    }
    let pool = ThreadPoolBuilder::new().num_threads(threads).stack_size(STACK).build();
    pool.map_err(|error| Error::Invalid(format!("the threads could not be started: {error}")))
}

/// A child of `fork` has none of its parent's threads, so it starts its own.
pub(crate) fn shared() -> Result<&'static ThreadPool, Error> {
    loop {
        let known = SHARED.load(Ordering::Acquire);
        // SAFETY: it is null, or a box that is never freed.
        if let Some((_, pool)) = unsafe { known.as_ref() }.filter(|(process, _)| *process == std::process::id()) {
            return Ok(pool);
        }
        let fresh = Box::into_raw(Box::new((std::process::id(), start(0)?)));
        if SHARED.compare_exchange(known, fresh, Ordering::AcqRel, Ordering::Acquire).is_err() {
            // SAFETY: another thread came first, so this box was never shared.
            drop(unsafe { Box::from_raw(fresh) });
        }
    }
}
