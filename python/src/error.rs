//! The library's errors as Python exceptions.

use pursuit::{Error, operators};
use pyo3::PyErr;
use pyo3::exceptions::{PyMemoryError, PyOSError, PyValueError};

pub fn raise(error: impl Into<Error>) -> PyErr {
    let error = error.into();
    match error {
        Error::Operator(operators::Error::OutOfMemory { .. }) => PyMemoryError::new_err(error.to_string()),
        Error::Checkpoint { .. } => PyOSError::new_err(error.to_string()),
        _ => PyValueError::new_err(error.to_string()),
    }
}

pub fn unknown(what: &str, name: &str) -> PyErr {
    PyValueError::new_err(format!("there is no {what} named {name:?}"))
}
