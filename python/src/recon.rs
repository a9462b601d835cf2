//! The native half of `pursuit.recon`.

use numpy::{PyArray1, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pursuit::mri::{Order, Recon, Reconstruction, Tensor};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arguments::{Arguments, row, with_given};
use crate::error::raise;
use crate::pool;

/// An array with BART's axes is in Fortran order.
fn tensor<'a, T: numpy::Element>(array: &'a PyReadonlyArrayDyn<'_, T>, bart: bool) -> PyResult<Tensor<'a, T>> {
    let (data, shape) = (array.as_slice()?, array.shape());
    let order = if array.is_c_contiguous() { Order::C } else { Order::Fortran };
    if bart { Tensor::bart(data, shape) } else { Tensor::new(data, shape, order) }.map_err(raise)
}

#[pyfunction]
pub fn recon<'py>(given: Arguments<'py>) -> PyResult<Bound<'py, PyDict>> {
    let (py, axes, kspace) = (given.0.py(), given.get::<String>("axes")?, given.0.get_item("kspace")?.extract()?);
    let (maps, mask, trajectory) = (given.get("maps")?, given.get("mask")?, given.get("trajectory")?);
    let (noise_scan, calibration) = (given.get("noise_scan")?, given.get("calibration")?);
    let (field_map, times) = (given.get("field_map")?, given.get("times")?);
    let bart = axes.as_deref() == Some("bart");
    let recon = with_given!(
        Recon::new(tensor(&kspace, bart)?),
        given,
        maps: maps.as_ref().map(|maps| tensor(maps, bart)).transpose()?,
        mask: mask.as_ref().map(|mask| tensor(mask, bart)).transpose()?,
        trajectory: trajectory.as_ref().map(|points| tensor(points, bart)).transpose()?,
        noise_scan: noise_scan.as_ref().map(|noise| tensor(noise, bart)).transpose()?,
        calibration: calibration.as_ref().map(|kspace| tensor(kspace, bart)).transpose()?,
        field_map: field_map.as_ref().map(|hertz| tensor(hertz, bart)).transpose()?,
        times: times.as_ref().map(|seconds| tensor(seconds, bart)).transpose()?,
        delays: given.get("delays")?,
        axes: axes.as_deref().filter(|_| !bart),
        trajectory_unit: given.choice("trajectory_unit")?,
        shape: &given.get::<Vec<usize>>("shape")?,
        crop: &given.get::<Vec<usize>>("crop")?,
        penalties: &given.choices("penalty")?,
        lambda: given.get("lam")?,
        noise: given.get("noise")?,
        on_progress: given.callback()?,
    );
    let threads = given.get("threads")?.unwrap_or(0);
    fields(py, pool::run(py, threads, |cancel| recon.cancel_on(cancel).solve().map_err(raise))?)
}

/// The fields of `pursuit.Reconstruction`, with the image flat.
fn fields(py: Python<'_>, result: Reconstruction) -> PyResult<Bound<'_, PyDict>> {
    let fields = PyDict::new(py);
    fields.set_item("image", PyArray1::from_vec(py, result.image))?;
    fields.set_item("shape", result.shape)?;
    fields.set_item("maps", PyArray1::from_vec(py, result.maps))?;
    fields.set_item("maps_shape", result.maps_shape)?;
    fields.set_item("fits", result.fits)?;
    fields.set_item("misfit", result.misfit)?;
    fields.set_item("order", if result.order == Order::C { "C" } else { "F" })?;
    fields.set_item("status", result.status.name())?;
    fields.set_item("lam", result.lambda)?;
    fields.set_item("noise", result.noise)?;
    fields.set_item("sampled_fraction", result.sampled_fraction)?;
    fields.set_item("delays", result.delays.map(<(f64, f64, f64)>::from))?;
    fields.set_item("coils", result.coils)?;
    fields.set_item("frames", result.frames)?;
    fields.set_item("residual", result.residual)?;
    fields.set_item("iterations", result.iterations)?;
    fields.set_item("products", result.products)?;
    fields.set_item("seconds", result.seconds)?;
    fields.set_item("history", result.history.iter().map(row).collect::<Vec<_>>())?;
    fields.set_item("notes", result.notes)?;
    Ok(fields)
}
