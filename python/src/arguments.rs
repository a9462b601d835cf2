//! The keywords of a Python call, read by name.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use pursuit::{Choice, Iteration};
use pyo3::conversion::FromPyObjectOwned;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::error::unknown;
use crate::pool;

type Callback = Box<dyn Fn(usize, usize, &Iteration) -> ControlFlow<()> + Send + Sync>;

/// The mapping that the Python side has checked.
#[derive(FromPyObject)]
pub struct Arguments<'py>(pub Bound<'py, PyAny>);

impl<'py> Arguments<'py> {
    pub fn get<T: FromPyObjectOwned<'py>>(&self, name: &str) -> PyResult<Option<T>> {
        self.0.get_item(name)?.extract::<Option<T>>().map_err(Into::into)
    }

    pub fn choice<C: Choice>(&self, name: &str) -> PyResult<Option<C>> {
        self.get::<String>(name)?.map(|value| C::named(&value).ok_or_else(|| unknown(name, &value))).transpose()
    }

    pub fn choices<C: Choice>(&self, name: &str) -> PyResult<Option<Vec<C>>> {
        let named = |value: &String| C::named(value).ok_or_else(|| unknown(name, value));
        self.get::<Vec<String>>(name)?.map(|values| values.iter().map(named).collect()).transpose()
    }

    pub fn seconds(&self, name: &str) -> PyResult<Option<Duration>> {
        match self.get::<f64>(name)? {
            Some(seconds) if seconds.is_nan() || seconds < 0.0 => {
                Err(PyValueError::new_err(format!("{name} is {seconds}: it must be 0 seconds or more")))
            }
            seconds => Ok(seconds.map(|seconds| Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))),
        }
    }

    /// The user's callback, which takes the frames done, the frames in all and the iteration. A true
    /// result or an exception stops the solve.
    pub fn callback(&self) -> PyResult<Option<Callback>> {
        Ok(self.get::<Py<PyAny>>("callback")?.map(Arc::new).map(|callback| {
            Box::new(move |done, frames, step: &Iteration| {
                let (callback, row) = (Arc::clone(&callback), row(step));
                match pool::ask(move |py| callback.bind(py).call1((done, frames, row))?.is_truthy()) {
                    Some(false) => ControlFlow::Continue(()),
                    _ => ControlFlow::Break(()),
                }
            }) as Callback
        }))
    }
}

/// The fields of `pursuit.Iteration` in order, and its phase.
type Row = ((f64, &'static str, f64, f64, f64, usize, usize, usize), &'static str);

pub fn row(step: &Iteration) -> Row {
    let Iteration { epsilon, system, objective, smoothed_objective, error, active, cg_steps, products, .. } = *step;
    ((epsilon, system.name(), objective, smoothed_objective, error, active, cg_steps, products), step.phase.name())
}

/// Applies the limits among `arguments` to a builder, and each of its methods whose value is given.
macro_rules! with_given {
    ($builder:expr, $arguments:expr, $($method:ident: $value:expr),* $(,)?) => {
        pursuit::with_given!(
            $builder,
            tolerance: $arguments.get("tol")?,
            max_iterations: $arguments.get("max_iterations")?,
            time_limit: $arguments.seconds("time_limit")?
            $(, $method: $value)*
        )
    };
}

pub(crate) use with_given;
