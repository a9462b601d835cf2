//! The clock and the cancel flag, which inner loops consult too.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::Status;
use crate::controls::Controls;
use crate::reduce::Space;

/// Tells when a solve must stop for reasons from outside.
#[derive(Clone, Copy)]
pub(crate) struct Watch<'a> {
    started: Instant,
    limit: Option<Duration>,
    cancel: Option<&'a AtomicBool>,
    /// The processes that must agree.
    pub space: Space<'a>,
}

impl<'a> Watch<'a> {
    /// Starts the clock.
    pub fn start<T>(controls: &Controls<'a, T>, space: Space<'a>) -> Self {
        Self { started: Instant::now(), limit: controls.settings.time_limit, cancel: controls.cancel, space }
    }

    pub fn elapsed(&self) -> Duration {
        self.started.elapsed()
    }

    /// Why the solve must stop now, if it must. All processes get the same answer.
    pub fn alarm(&self) -> Option<Status> {
        let cancelled = self.cancel.is_some_and(|flag| flag.load(Ordering::Relaxed));
        let late = self.limit.is_some_and(|limit| self.elapsed() >= limit);
        let [cancelled, late] = self.space.greatest([cancelled.into(), late.into()]);
        (cancelled > 0.0).then_some(Status::Interrupted).or((late > 0.0).then_some(Status::TimeLimit))
    }
}
