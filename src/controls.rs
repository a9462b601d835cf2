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

/// The part of a problem's builder that all problems share.
pub(crate) struct Controls<'a, T> {
    pub settings: Settings,
    pub start: Option<&'a [T]>,
    pub callback: Option<Callback<'a>>,
    pub observers: Vec<(Observer<T>, ObserverMode)>,
    pub cancel: Option<&'a AtomicBool>,
    pub pool: Option<&'a ThreadPool>,
    pub checkpoint: Option<(PathBuf, Duration)>,
}

impl<T> Default for Controls<'_, T> {
    fn default() -> Self {
        Self {
            settings: Settings::default(),
            start: None,
            callback: None,
            observers: Vec::new(),
            cancel: None,
            pool: None,
            checkpoint: None,
        }
    }
}

/// Runs `work` on a thread of the pool. Each parallel pass then starts on the spot, where from
/// outside it would queue a job and sleep.
pub(crate) fn in_pool<R: Send>(pool: Option<&ThreadPool>, work: impl FnOnce() -> R + Send) -> R {
    match pool {
        Some(pool) => pool.install(work),
        None => rayon::scope(|_| work()),
    }
}

/// The builder methods of a problem `<'a, T>` that has a field `controls`.
macro_rules! control_methods {
    () => {
        /// Replaces all the settings.
        #[must_use]
        pub fn settings(mut self, settings: $crate::Settings) -> Self {
            self.controls.settings = settings;
            self
        }

        /// Bounds the relative gap and the relative infeasibility.
        #[must_use]
        pub fn tolerance(mut self, tolerance: f64) -> Self {
            self.controls.settings.tolerance = Some(tolerance);
            self
        }

        /// Limits the outer iterations.
        #[must_use]
        pub fn max_iterations(mut self, limit: usize) -> Self {
            self.controls.settings.max_iterations = limit;
            self
        }

        /// Limits the wall-clock time. The last iterate is then checked, at a few products more.
        #[must_use]
        pub fn time_limit(mut self, limit: std::time::Duration) -> Self {
            self.controls.settings.time_limit = Some(limit);
            self
        }

        /// Starts from `x`, which need not be feasible.
        #[must_use]
        pub fn warm_start(mut self, x: &'a [T]) -> Self {
            self.controls.start = Some(x);
            self
        }

        /// Calls `callback` after each outer iteration. `Break` ends the solve as `Interrupted`.
        #[must_use]
        pub fn on_progress(
            mut self,
            callback: impl FnMut(&$crate::Iteration) -> std::ops::ControlFlow<()> + Send + 'a,
        ) -> Self {
            self.controls.callback = Some(Box::new(callback));
            self
        }

        /// Ends the solve as `Interrupted` once `flag` is set, also in the middle of an iteration.
        #[must_use]
        pub fn cancel_on(mut self, flag: &'a std::sync::atomic::AtomicBool) -> Self {
            self.controls.cancel = Some(flag);
            self
        }

        /// Adds an `argmin` observer. It borrows the iterate through `State::get_param`.
        #[must_use]
        pub fn observer(
            mut self,
            observer: impl argmin::core::observers::Observe<$crate::IrlsState<T>> + Send + 'static,
            mode: argmin::core::observers::ObserverMode,
        ) -> Self {
            self.controls.observers.push((Box::new(observer), mode));
            self
        }

        /// Runs on `pool` instead of the current one.
        #[must_use]
        pub fn thread_pool(mut self, pool: &'a rayon::ThreadPool) -> Self {
            self.controls.pool = Some(pool);
            self
        }

        /// Saves the state to `path` every `interval` and on an early stop, and resumes from the
        /// file if it exists. A damaged file, or one from another problem, is refused untouched.
        #[must_use]
        pub fn checkpoint(mut self, path: impl Into<std::path::PathBuf>, interval: std::time::Duration) -> Self {
            self.controls.checkpoint = Some((path.into(), interval));
            self
        }
    };
}

pub(crate) use control_methods;
