//! What an embedding program hands to a solve: settings, callbacks, a pool and a start.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use argmin::core::observers::{Observe, ObserverMode};
use rayon::ThreadPool;

use crate::{IrlsState, Iteration, Settings};

pub(crate) type Callback<'a> = Box<dyn FnMut(&Iteration) -> ControlFlow<()> + Send + 'a>;
pub(crate) type Observer<T> = Box<dyn Observe<IrlsState<T>> + Send>;

/// What bounds the work of any builder.
#[derive(Clone, Default)]
pub(crate) struct Limits<'a> {
    pub settings: Settings,
    pub cancel: Option<&'a AtomicBool>,
    pub pool: Option<&'a ThreadPool>,
}

/// The part that the builders of certified problems share.
#[derive(Default)]
pub(crate) struct Controls<'a, T> {
    pub limits: Limits<'a>,
    pub start: Option<&'a [T]>,
    pub callback: Option<Callback<'a>>,
    pub observers: Vec<(Observer<T>, ObserverMode)>,
    pub checkpoint: Option<(PathBuf, Duration)>,
}

/// Runs `work` on a thread of the pool. Each parallel pass then starts on the spot, where from
/// outside it would queue a job and sleep.
pub(crate) fn in_pool<R: Send>(pool: Option<&ThreadPool>, work: impl FnOnce() -> R + Send) -> R {
    match pool {
        Some(pool) => pool.install(work),
        None => rayon::scope(|_| work()),
    }
}

/// Builder methods that each make one assignment, written `name(self, parameters) => assignment;`.
macro_rules! setters {
    ($($(#[$doc:meta])* $name:ident($self:ident $(, $argument:ident: $type:ty)*) => $assignment:expr;)+) => {$(
        $(#[$doc])*
        #[must_use]
        pub fn $name(mut $self $(, $argument: $type)*) -> Self {
            $assignment;
            $self
        }
    )+};
}

/// The methods of a builder `<'a>` that has [`Limits`] at this path.
macro_rules! limit_methods {
    ($($limits:ident).+) => {
        $crate::run::controls::setters! {
            /// Bounds the relative gap and the relative infeasibility. An MRI reconstruction instead stops
            /// a frame when an iteration changes it by less than this share of its norm (default 5e-3).
            /// A restoration has no default, and proves a gap only if one is asked for.
            tolerance(self, tolerance: f64) => self.$($limits).+.settings.tolerance = Some(tolerance);
            /// Limits the outer iterations; for images, those of each frame or tile.
            max_iterations(self, limit: usize) => self.$($limits).+.settings.max_iterations = limit;
            /// Limits the wall-clock time. What has been found is then checked, at a few products more.
            time_limit(self, limit: std::time::Duration) => self.$($limits).+.settings.time_limit = Some(limit);
            /// Ends the work as `Interrupted` once `flag` is set, also in the middle of an iteration.
            cancel_on(self, flag: &'a std::sync::atomic::AtomicBool) => self.$($limits).+.cancel = Some(flag);
            /// Runs on `pool` instead of the current one.
            thread_pool(self, pool: &'a rayon::ThreadPool) => self.$($limits).+.pool = Some(pool);
        }
    };
}

pub(crate) use {limit_methods, setters};
