//! The limits of a call, and how they reach a builder.

use std::time::Duration;

use pursuit::Error;

/// What bounds the work of a call. 0 asks for each default.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct PursuitLimits {
    /// For a solve, the bound on the relative gap and infeasibility. Default: 1e-6, or 1e-4 in single precision.
    pub tolerance: f64,
    /// In seconds. Default: none.
    pub time_limit: f64,
    /// Outer iterations. Default: 100000.
    pub max_iterations: usize,
    /// At most 1024. Default: one for each core, shared by all calls.
    pub threads: usize,
}

/// `value`, unless it is the zero that asks for the default.
pub(crate) fn given<V: Default + PartialEq>(value: V) -> Option<V> {
    (value != V::default()).then_some(value)
}

impl PursuitLimits {
    pub(crate) fn duration(&self) -> Result<Option<Duration>, Error> {
        match self.time_limit {
            seconds if seconds >= 0.0 => {
                Ok(given(seconds).and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()))
            }
            seconds => Err(Error::Invalid(format!("the time limit is {seconds}: it must not be negative"))),
        }
    }

    pub(crate) fn pool(&self) -> Result<Option<rayon::ThreadPool>, Error> {
        given(self.threads).map(crate::pool::start).transpose()
    }
}

/// Applies the `limits`, the `pool`, the `watch` and each `method` whose value is `Some` to a builder.
macro_rules! configured {
    ($builder:expr, $limits:expr, $pool:expr, $watch:expr, $($method:ident: $value:expr),* $(,)?) => {
        pursuit::with_given!(
            $builder,
            tolerance: given($limits.tolerance),
            max_iterations: given($limits.max_iterations),
            time_limit: $limits.duration()?,
            cancel_on: $watch.cancelled,
            thread_pool: $pool.as_ref()
            $(, $method: $value)*
        )
    };
}

pub(crate) use configured;
