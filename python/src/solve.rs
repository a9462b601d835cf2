//! The native half of `pursuit.solve`.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use numpy::PyArray1;
use pursuit::{Analysis, BasisPursuit, Iteration, Method, Settings, Solution, System};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::element::{Element, Vector, for_dtype, slice_of};
use crate::error::{raise, unknown};
use crate::operator::Native;
use crate::session;

/// What `solve` and `recon` both take.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Limits {
    pub tol: Option<f64>,
    pub max_iterations: Option<usize>,
    pub time_limit: Option<f64>,
    pub callback: Option<Py<PyAny>>,
    pub threads: usize,
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Options {
    sigma: Option<f64>,
    lam: Option<f64>,
    tau: Option<f64>,
    nonnegative: bool,
    power: f64,
    vectors: usize,
    bands: usize,
    analysis: Option<Py<Native>>,
    preconditioner: Option<Py<Native>>,
    sparsity: Option<usize>,
    system: String,
    checkpoint: Option<PathBuf>,
    checkpoint_interval: f64,
}

/// The fields of `pursuit.Iteration`, in order.
type Row = (f64, &'static str, f64, f64, f64, usize, usize, usize);

pub fn row(step: &Iteration) -> Row {
    let Iteration { epsilon, system, objective, smoothed_objective, error, active, cg_steps, products, .. } = *step;
    (epsilon, system.name(), objective, smoothed_objective, error, active, cg_steps, products)
}

pub fn seconds(seconds: f64) -> Duration {
    Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX)
}

/// Calls the user's callback. A true result or an exception stops the solve.
pub fn report(callback: &Arc<Py<PyAny>>, frames: (usize, usize), step: &Iteration) -> ControlFlow<()> {
    let (callback, row) = (Arc::clone(callback), row(step));
    match session::ask(move |py| callback.bind(py).call1((frames.0, frames.1, row))?.is_truthy()) {
        Some(false) => ControlFlow::Continue(()),
        _ => ControlFlow::Break(()),
    }
}

/// Applies each builder method whose value is given.
macro_rules! with_given {
    ($builder:expr, $($method:ident: $value:expr),* $(,)?) => {{
        let mut builder = $builder;
        $(if let Some(value) = $value {
            builder = builder.$method(value);
        })*
        builder
    }};
}

pub(crate) use with_given;

#[pyfunction]
pub fn solve<'py>(operator: &Native, arguments: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyDict>> {
    for_dtype!(operator.dtype, solve_typed(operator, arguments))
}

fn settings(limits: &Limits, options: &Options) -> PyResult<Settings> {
    let mut settings = Settings::default();
    settings.tolerance = limits.tol;
    settings.max_iterations = limits.max_iterations.unwrap_or(settings.max_iterations);
    settings.time_limit = limits.time_limit.map(seconds);
    settings.method = options.sparsity.map_or(Method::Accelerated, |sparsity| Method::Textbook { sparsity });
    settings.system = [System::Auto, System::Full, System::Reduced]
        .into_iter()
        .find(|system| system.name() == options.system)
        .ok_or_else(|| unknown("system", &options.system))?;
    Ok(settings)
}

fn array<'py, T: numpy::Element>(arguments: &Bound<'py, PyAny>, name: &str) -> PyResult<Option<Vector<'py, T>>> {
    arguments.get_item(name)?.extract()
}

fn solve_typed<'py, T: Element>(operator: &Native, arguments: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyDict>> {
    let (limits, options): (Limits, Options) = (arguments.extract()?, arguments.extract()?);
    let (settings, callback) = (settings(&limits, &options)?, limits.callback.map(Arc::new));
    let a = operator.typed::<T>()?;
    let analysis = options.analysis.as_ref().map(|given| given.get().typed::<T>()).transpose()?;
    let preconditioner = options.preconditioner.as_ref().map(|given| given.get().typed::<T>()).transpose()?;

    let (y, x0, dual0) = (array::<T>(arguments, "y")?, array(arguments, "x0")?, array(arguments, "dual0")?);
    let (weights, start_weights) = (array(arguments, "weights")?, array(arguments, "start_weights")?);
    let groups = array(arguments, "groups")?;
    let (y, x0, dual0) = (slice_of(&y)?.unwrap_or_default(), slice_of(&x0)?, slice_of(&dual0)?);
    let (weights, start_weights, groups) = (slice_of(&weights)?, slice_of(&start_weights)?, slice_of(&groups)?);

    let (solution, subgradient) = session::run(arguments.py(), limits.threads, |cancel| {
        // The two builders have these methods in common, and no trait.
        macro_rules! configured {
            ($problem:expr) => {{
                let problem = with_given!(
                    $problem.settings(settings).cancel_on(cancel),
                    sigma: options.sigma,
                    lambda: options.lam,
                    warm_start: x0,
                    on_progress: callback.as_ref().map(|callback| |step: &Iteration| report(callback, (0, 1), step)),
                );
                match &options.checkpoint {
                    Some(path) => problem.checkpoint(path, seconds(options.checkpoint_interval)),
                    None => problem,
                }
            }};
        }
        if let Some(d) = analysis {
            let found = configured!(Analysis::new(&**a, y, &**d)).group_bands(options.bands).solve().map_err(raise)?;
            return Ok((found.solution, Some(found.subgradient)));
        }
        let problem = with_given!(
            configured!(BasisPursuit::new(&**a, y)).power(options.power),
            tau: options.tau,
            weights: weights,
            shared_support: Some(options.vectors).filter(|&count| count > 1 && groups.is_none()),
            groups: groups,
            warm_dual: dual0,
            start_weights: start_weights,
            preconditioner: preconditioner.map(|given| given as _),
        );
        Ok((if options.nonnegative { problem.nonnegative() } else { problem }.solve().map_err(raise)?, None))
    })?;
    fields(arguments.py(), solution, subgradient)
}

/// The fields of `pursuit.Solution`.
fn fields<T: Element>(
    py: Python<'_>,
    solution: Solution<T>,
    subgradient: Option<Vec<T>>,
) -> PyResult<Bound<'_, PyDict>> {
    let fields = PyDict::new(py);
    for (name, value) in [
        ("objective", solution.objective),
        ("lower_bound", solution.lower_bound),
        ("gap", solution.gap),
        ("residual", solution.residual),
        ("infeasibility", solution.infeasibility),
        ("lam", solution.lambda),
        ("seconds", solution.seconds),
        ("operator_seconds", solution.operator_seconds),
    ] {
        fields.set_item(name, value)?;
    }
    for (name, vector) in [("x", Some(solution.x)), ("dual", Some(solution.dual)), ("subgradient", subgradient)] {
        fields.set_item(name, vector.map(|vector| PyArray1::from_vec(py, vector)))?;
    }
    fields.set_item("status", solution.status.name())?;
    fields.set_item("iterations", solution.iterations)?;
    fields.set_item("products", solution.products)?;
    fields.set_item("history", solution.history.iter().map(row).collect::<Vec<_>>())?;
    Ok(fields)
}
