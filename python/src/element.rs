//! The four element types, chosen at run time.

use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

use crate::error::unknown;

/// A type that both the solver and NumPy know.
pub trait Element: pursuit::Scalar + numpy::Element {}

impl<T: pursuit::Scalar + numpy::Element> Element for T {}

#[derive(Clone, Copy)]
pub enum Dtype {
    Float32,
    Float64,
    Complex64,
    Complex128,
}

impl Dtype {
    pub fn named(name: &str) -> PyResult<Self> {
        match name {
            "float32" => Ok(Self::Float32),
            "float64" => Ok(Self::Float64),
            "complex64" => Ok(Self::Complex64),
            "complex128" => Ok(Self::Complex128),
            _ => Err(unknown("element type", name)),
        }
    }
}

/// Calls a generic function with the Rust type of a [`Dtype`].
macro_rules! for_dtype {
    ($dtype:expr, $function:ident($($argument:expr),*)) => {
        match $dtype {
            $crate::element::Dtype::Float32 => $function::<f32>($($argument),*),
            $crate::element::Dtype::Float64 => $function::<f64>($($argument),*),
            $crate::element::Dtype::Complex64 => $function::<pursuit::Complex32>($($argument),*),
            $crate::element::Dtype::Complex128 => $function::<pursuit::Complex64>($($argument),*),
        }
    };
}

pub(crate) use for_dtype;

pub type Vector<'py, T> = PyReadonlyArray1<'py, T>;

pub fn slice_of<'a, T: numpy::Element>(vector: &'a Option<Vector<'_, T>>) -> PyResult<Option<&'a [T]>> {
    Ok(vector.as_ref().map(Vector::as_slice).transpose()?)
}
