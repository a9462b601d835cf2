//! The clock and the cancel flag, which inner loops consult too.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::Status;
use crate::numeric::reduce::Space;
use crate::run::controls::Limits;

/// Tells when a solve must stop for reasons from outside.
#[derive(Clone, Copy)]
pub(crate) struct Clock<'a> {
    started: Instant,
    limit: Option<Duration>,
    cancel: Option<&'a AtomicBool>,
    /// The processes that must agree.
    pub space: Space<'a>,
}

impl<'a> Clock<'a> {
    /// Starts the clock.
    pub fn start(limits: &Limits<'a>, space: Space<'a>) -> Self {
        Self { started: Instant::now(), limit: limits.settings.time_limit, cancel: limits.cancel, space }
    }

    pub fn elapsed(&self) -> Duration {
        self.started.elapsed()
    }

    /// Why the solve must stop now, if it must. All processes get the same answer.
    pub fn stop_reason(&self) -> Option<Status> {
        let cancelled = self.cancel.is_some_and(|flag| flag.load(Ordering::Relaxed));
        let late = self.limit.is_some_and(|limit| self.elapsed() >= limit);
        let [cancelled, late] = self.space.greatest([cancelled.into(), late.into()]);
        (cancelled > 0.0).then_some(Status::Interrupted).or((late > 0.0).then_some(Status::TimeLimit))
    }
}
