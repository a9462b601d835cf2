//! NumPy's borrows, by which Rust extensions keep each other from writing to an array that one is reading.

use numpy::{PyArray1, PyArrayMethods};
use pursuit::{Complex32, Complex64};
use pyo3::prelude::*;

/// Anything that is kept only to be dropped later.
trait Guard {}

impl<T> Guard for T {}

#[derive(Default)]
pub struct Borrows<'py>(Vec<Box<dyn Guard + 'py>>);

impl<'py> Borrows<'py> {
    /// Borrows `value` if it is a vector of a type that operators hold.
    pub fn add(&mut self, value: &Bound<'py, PyAny>) -> PyResult<()> {
        self.add_as::<f32>(value)?;
        self.add_as::<f64>(value)?;
        self.add_as::<Complex32>(value)?;
        self.add_as::<Complex64>(value)?;
        self.add_as::<u32>(value)?;
        self.add_as::<usize>(value)
    }

    fn add_as<T: numpy::Element + 'py>(&mut self, value: &Bound<'py, PyAny>) -> PyResult<()> {
        if let Ok(array) = value.cast::<PyArray1<T>>() {
            self.0.push(Box::new(array.try_readonly()?));
        }
        Ok(())
    }
}
