//! `pursuit._native`, the private core of the Python package.
//!
//! The Python side checks and converts arguments. What arrives here is flat, contiguous and of one element type.

mod arguments;
mod borrows;
mod element;
mod error;
mod operator;
mod pool;
mod recon;
mod restore;
mod solve;

use pyo3::prelude::*;

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<operator::Native>()?;
    module.add_function(wrap_pyfunction!(solve::solve, module)?)?;
    module.add_function(wrap_pyfunction!(restore::restore, module)?)?;
    module.add_function(wrap_pyfunction!(recon::recon, module)?)
}
