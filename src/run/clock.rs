//! The clock and the cancel flag, which inner loops consult too.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use crate::numeric::reduce::Space;
use crate::run::controls::Limits;
use crate::{Error, Status};

/// After a stop, the closing certificate may take this long, or this share of the time limit.
const GRACE: Duration = Duration::from_millis(300);
const GRACE_SHARE: f64 = 0.07;
/// How often the clock is read while another thread works.
const GLANCE: Duration = Duration::from_millis(10);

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

    /// The same for work that the other processes have no part in.
    pub fn alone(self) -> Self {
        Self { space: Space::default(), ..self }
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

    /// [`Error::Stopped`] if the solve must stop.
    pub fn check(&self) -> Result<(), Error> {
        self.stop_reason().map_or(Ok(()), |_| Err(Error::Stopped))
    }

    /// The clock for concluding. If this one has run out, it has a little longer.
    pub fn with_grace(&self) -> Self {
        let limit = match (self.stop_reason(), self.limit) {
            (None, _) => return *self,
            (Some(Status::TimeLimit), Some(limit)) => limit + GRACE.max(limit.mul_f64(GRACE_SHARE)),
            _ => self.elapsed() + GRACE,
        };
        Self { limit: Some(limit), cancel: None, ..*self }
    }

    /// Does long `work` that cannot look at the clock. At a stop it is left to end on a thread of its own.
    pub fn unless_stopped<R: Send + 'static>(&self, work: impl FnOnce() -> R + Send + 'static) -> Result<R, Error> {
        self.check()?;
        let ((hand_over, jobs), (reply, answer)) = (channel(), channel());
        let serve = move || jobs.iter().for_each(|job: Box<dyn FnOnce() -> R + Send>| _ = reply.send(job()));
        let may_stop = self.limit.is_some() || self.cancel.is_some();
        let Some(Ok(helper)) = may_stop.then(|| std::thread::Builder::new().spawn(serve)) else { return Ok(work()) };
        _ = hand_over.send(Box::new(work));
        drop(hand_over);
        loop {
            match answer.recv_timeout(GLANCE) {
                Ok(result) => return Ok(result),
                Err(RecvTimeoutError::Timeout) => self.check()?,
                Err(RecvTimeoutError::Disconnected) => {
                    return helper
                        .join()
                        .map_or_else(|panic| std::panic::resume_unwind(panic), |()| Err(Error::Stopped));
                }
            }
        }
    }
}
