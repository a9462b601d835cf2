//! The native half of `pursuit.restore`.

use numpy::{PyArray1, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pursuit::{Loss, Psf, Restoration, Restore};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arguments::{Arguments, with_given};
use crate::error::raise;
use crate::pool;

#[pyfunction]
pub fn restore<'py>(given: Arguments<'py>) -> PyResult<Bound<'py, PyDict>> {
    let (py, image): (_, PyReadonlyArrayDyn<f32>) = (given.0.py(), given.0.get_item("image")?.extract()?);
    let mask: Option<PyReadonlyArrayDyn<bool>> = given.get("mask")?;
    let (angles, spacing): (Option<Vec<f64>>, Option<Vec<f64>>) = (given.get("angles")?, given.get("spacing")?);
    let psf = match given.get::<PyReadonlyArrayDyn<f64>>("taps")? {
        Some(taps) => Some(Psf::new(taps.as_slice()?, taps.shape())),
        None => given.get::<String>("psf")?.map(|name| name.parse::<Psf>()).transpose().map_err(raise)?,
    };
    let loss = given.get::<String>("loss")?;
    let mut restore = with_given!(
        Restore::new(image.as_slice()?, image.shape()),
        given,
        psf: psf,
        angles: angles.as_deref(),
        spacing: spacing.as_deref(),
        colour: given.get("colour")?,
        ceiling: given.get("ceiling")?,
        loss: [Loss::Squares, Loss::Poisson, Loss::Absolute].into_iter().find(|own| Some(own.name()) == loss.as_deref()),
        lambda: given.get("lam")?,
        strength: given.get("strength")?,
    );
    if let Some(mask) = &mask {
        restore = restore.mask(mask.as_slice()?, mask.shape());
    }
    let threads = given.get("threads")?.unwrap_or(0);
    fields(py, pool::run(py, threads, |cancel| restore.cancel_on(cancel).solve().map_err(raise))?)
}

/// The fields of `pursuit.Restoration`, with the image flat.
fn fields(py: Python<'_>, result: Restoration) -> PyResult<Bound<'_, PyDict>> {
    let fields = PyDict::new(py);
    fields.set_item("image", PyArray1::from_vec(py, result.image))?;
    fields.set_item("shape", result.shape)?;
    fields.set_item("status", result.status.name())?;
    fields.set_item("loss", result.loss.name())?;
    fields.set_item("lam", result.lambda)?;
    fields.set_item("noise", result.noise)?;
    fields.set_item("misfit", result.misfit)?;
    fields.set_item("fits", result.fits)?;
    fields.set_item("left_out", result.left_out)?;
    fields.set_item("gap", result.gap)?;
    fields.set_item("iterations", result.iterations)?;
    fields.set_item("seconds", result.seconds)?;
    fields.set_item("notes", result.notes)?;
    Ok(fields)
}
