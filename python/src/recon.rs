//! The native half of `pursuit.recon`.

use std::sync::Arc;

use numpy::{PyArray1, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pursuit::mri::{Order, Penalty, Recon, Reconstruction, Tensor, TrajectoryUnit};
use pursuit::{Complex32, Iteration};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::error::{raise, unknown};
use crate::session;
use crate::solve::{Limits, report, row, seconds, with_given};

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Inputs<'py> {
    kspace: PyReadonlyArrayDyn<'py, Complex32>,
    maps: Option<PyReadonlyArrayDyn<'py, Complex32>>,
    mask: Option<PyReadonlyArrayDyn<'py, bool>>,
    trajectory: Option<PyReadonlyArrayDyn<'py, Complex32>>,
    /// Whether the arrays have BART's axes, and so Fortran order.
    bart: bool,
    axes: Option<String>,
    trajectory_unit: Option<String>,
    shape: Option<Vec<usize>>,
    crop: Option<Vec<usize>>,
    penalty: Option<String>,
    lam: Option<f64>,
    noise: Option<f64>,
}

fn tensor<'a, T: numpy::Element>(array: &'a PyReadonlyArrayDyn<'_, T>, bart: bool) -> PyResult<Tensor<'a, T>> {
    let (data, shape) = (array.as_slice()?, array.shape());
    let order = if array.is_c_contiguous() { Order::C } else { Order::Fortran };
    if bart { Tensor::bart(data, shape) } else { Tensor::new(data, shape, order) }.map_err(raise)
}

fn penalty(name: &str) -> PyResult<Penalty> {
    match name {
        "local" => Ok(Penalty::Local),
        "wavelet" => Ok(Penalty::Wavelet),
        "tv" => Ok(Penalty::TotalVariation),
        _ => Err(unknown("penalty", name)),
    }
}

fn unit(name: &str) -> PyResult<TrajectoryUnit> {
    match name {
        "cycles-per-fov" => Ok(TrajectoryUnit::CyclesPerFieldOfView),
        "cycles-per-pixel" => Ok(TrajectoryUnit::CyclesPerPixel),
        "radians" => Ok(TrajectoryUnit::Radians),
        _ => Err(unknown("unit", name)),
    }
}

#[pyfunction]
pub fn recon<'py>(arguments: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyDict>> {
    let (limits, inputs): (Limits, Inputs) = (arguments.extract()?, arguments.extract()?);
    let callback = limits.callback.map(Arc::new);
    let recon = with_given!(
        Recon::new(tensor(&inputs.kspace, inputs.bart)?),
        maps: inputs.maps.as_ref().map(|maps| tensor(maps, inputs.bart)).transpose()?,
        mask: inputs.mask.as_ref().map(|mask| tensor(mask, inputs.bart)).transpose()?,
        trajectory: inputs.trajectory.as_ref().map(|points| tensor(points, inputs.bart)).transpose()?,
        axes: inputs.axes.as_deref(),
        trajectory_unit: inputs.trajectory_unit.as_deref().map(unit).transpose()?,
        shape: inputs.shape.as_deref(),
        crop: inputs.crop.as_deref(),
        penalty: inputs.penalty.as_deref().map(penalty).transpose()?,
        lambda: inputs.lam,
        noise: inputs.noise,
        tolerance: limits.tol,
        max_iterations: limits.max_iterations,
        time_limit: limits.time_limit.map(seconds),
        on_progress: callback.map(|callback| move |done, frames, step: &Iteration| report(&callback, (done, frames), step)),
    );
    let result = session::run(arguments.py(), limits.threads, |cancel| recon.cancel_on(cancel).solve().map_err(raise))?;
    fields(arguments.py(), result)
}

/// The fields of `pursuit.Reconstruction`, with the image flat.
fn fields(py: Python<'_>, result: Reconstruction) -> PyResult<Bound<'_, PyDict>> {
    let fields = PyDict::new(py);
    fields.set_item("image", PyArray1::from_vec(py, result.image))?;
    fields.set_item("shape", result.shape)?;
    fields.set_item("order", if result.order == Order::C { "C" } else { "F" })?;
    fields.set_item("status", result.status.name())?;
    fields.set_item("lam", result.lambda)?;
    fields.set_item("noise", result.noise)?;
    fields.set_item("sampled_fraction", result.sampled_fraction)?;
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
