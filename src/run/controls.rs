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
            /// Bounds the relative gap and the relative infeasibility. A reconstruction instead stops
            /// a frame when an iteration changes it by less than this share of its norm (default 5e-3).
            tolerance(self, tolerance: f64) => self.$($limits).+.settings.tolerance = Some(tolerance);
            /// Limits the outer iterations; in a reconstruction, those of each frame.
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

/// The methods of a builder `<'a, T>` that has [`Controls`] in its field `controls`.
macro_rules! control_methods {
    () => {
        $crate::run::controls::limit_methods!(controls.limits);
        $crate::run::controls::setters! {
            /// Replaces all the settings.
            settings(self, settings: $crate::Settings) => self.controls.limits.settings = settings;
            /// Starts from `x`, which need not be feasible.
            warm_start(self, x: &'a [T]) => self.controls.start = Some(x);
            /// Calls `callback` after each outer iteration. `Break` ends the solve as `Interrupted`.
            on_progress(self, callback: impl FnMut(&$crate::Iteration) -> std::ops::ControlFlow<()> + Send + 'a)
                => self.controls.callback = Some(Box::new(callback));
            /// Adds an `argmin` observer. It borrows the iterate through `State::get_param`.
            observer(
                self,
                observer: impl argmin::core::observers::Observe<$crate::IrlsState<T>> + Send + 'static,
                mode: argmin::core::observers::ObserverMode
            ) => self.controls.observers.push((Box::new(observer), mode));
            /// Saves the state to `path` every `interval` and on an early stop, and resumes from the
            /// file if it exists. A damaged file, or one from another problem, is refused untouched.
            checkpoint(self, path: impl Into<std::path::PathBuf>, interval: std::time::Duration)
                => self.controls.checkpoint = Some((path.into(), interval));
        }
    };
}

pub(crate) use {control_methods, limit_methods, setters};
