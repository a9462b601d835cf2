//! Ctrl-C and SIGTERM, as a request to stop and keep what there is.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::note;

/// What shells report for a process that Ctrl-C ended.
const ABORTED: i32 = 130;
/// `timeout` and job schedulers signal the process and then its group, which is one request and not two.
const ECHO: Duration = Duration::from_millis(200);

static FIRST_SIGNAL: OnceLock<Instant> = OnceLock::new();
static IS_INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// From now on the first signal only makes [`interrupted`] true, and a second one exits.
pub fn catch_interrupts() {
    // If no handler can be set, a signal ends the process, and earlier outputs are still whole.
    let _ = ctrlc::set_handler(|| match FIRST_SIGNAL.get() {
        Some(first) if first.elapsed() > ECHO => std::process::exit(ABORTED),
        Some(_) => {}
        None => {
            FIRST_SIGNAL.get_or_init(Instant::now);
            IS_INTERRUPTED.store(true, Ordering::Relaxed);
            note!("\ninterrupted: finishing with the best result so far (interrupt again to quit at once)");
        }
    });
}

/// Whether the user has asked to stop.
pub fn interrupted() -> bool {
    IS_INTERRUPTED.load(Ordering::Relaxed)
}

/// The same as a flag, which a solver consults inside an iteration too.
pub fn interrupt_flag() -> &'static AtomicBool {
    &IS_INTERRUPTED
}
