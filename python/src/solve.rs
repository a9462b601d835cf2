//! The native half of `pursuit.solve`.

use std::path::PathBuf;

use numpy::PyArray1;
use pursuit::{Analysis, BasisPursuit, Iteration, Loss, Method, Penalty, Settings, Solution};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arguments::{Arguments, row, with_given};
use crate::element::{Element, Vector, for_dtype, slice_of};
use crate::error::{raise, unknown};
use crate::operator::Native;
use crate::pool;

/// For each solve, what the argument `result` makes of its solution's fields, or of its exception if a column has failed.
type Results<'py> = Vec<Bound<'py, PyAny>>;

/// Each penalty's λ, its D unless that is the identity, and its bands.
type Penalties = Vec<(f64, Option<Py<Native>>, usize)>;

#[pyfunction]
pub fn solve<'py>(operator: &Native, given: Arguments<'py>) -> PyResult<Results<'py>> {
    let mut others = vec![given.get::<Py<Native>>("analysis")?, given.get("preconditioner")?];
    others.extend(given.get::<Penalties>("penalties")?.into_iter().flatten().map(|(_, d, _)| d));
    let natives = others.iter().flatten().map(Py::get).chain([operator]);
    let _borrows = natives.map(|native| native.borrow_arrays(given.0.py())).collect::<PyResult<Vec<_>>>()?;
    for_dtype!(operator.dtype, solve_typed(operator, &given))
}

fn solve_typed<'py, T: Element>(operator: &Native, given: &Arguments<'py>) -> PyResult<Results<'py>> {
    let (py, threads, a) = (given.0.py(), given.get("threads")?.unwrap_or(0), operator.typed::<T>()?);
    let (y, x0) = (given.get("y")?, given.get("x0")?);
    let y = slice_of(&y)?.unwrap_or_default();
    let mut settings = Settings::default();
    settings.method = given.get("sparsity")?.map_or(Method::Accelerated, |sparsity| Method::Textbook { sparsity });
    settings.system = given.choice("system")?.unwrap_or(settings.system);
    let loss = match given.get::<String>("loss")?.as_deref() {
        None | Some("squares") => Loss::Squares,
        Some("absolute") => Loss::Absolute,
        Some("huber") => Loss::Huber { threshold: given.get("threshold")?.unwrap_or(f64::NAN) },
        Some("poisson") => Loss::Poisson,
        Some(other) => return Err(unknown("loss", other)),
    };
    let (weights, data_weights, background) =
        (given.get("weights")?, given.get("data_weights")?, given.get("background")?);
    let bounds = given.get::<(Vector<f64>, Vector<f64>)>("bounds")?;

    // The two builders have these methods in common, and no trait.
    macro_rules! configured {
        ($problem:expr, $($more:tt)*) => {{
            let mut problem = with_given!(
                $problem.settings(settings).loss(loss),
                given,
                sigma: given.get("sigma")?,
                lambda: given.get("lam")?,
                tau: given.get("tau")?,
                ridge: given.get("ridge")?,
                weights: slice_of(&weights)?,
                data_weights: slice_of(&data_weights)?,
                background: slice_of(&background)?,
                cross_validate: given.get("seed")?,
                warm_start: slice_of(&x0)?,
                on_progress: given.callback()?.map(|callback| move |step: &Iteration| callback(0, 1, step)),
                $($more)*
            );
            if given.get("nonnegative")? == Some(true) {
                problem = problem.nonnegative();
            }
            if given.get("intercept")? == Some(true) {
                problem = problem.intercept();
            }
            if let Some((low, high)) = &bounds {
                problem = problem.bounds(low.as_slice()?, high.as_slice()?);
            }
            match given.get::<PathBuf>("checkpoint")?.zip(given.seconds("checkpoint_interval")?) {
                Some((path, interval)) => problem.checkpoint(path, interval),
                None => problem,
            }
        }};
    }
    let (call, lambdas) = (given.get::<String>("call")?, given.get::<Vec<f64>>("lams")?);
    macro_rules! solved {
        ($problem:expr, $fields:expr) => {{
            let answers = pool::run(py, threads, |cancel| {
                let problem = $problem.cancel_on(cancel);
                match call.as_deref() {
                    Some("path") => problem.path(lambdas.as_deref()).map(|path| path.into_iter().map(Ok).collect()),
                    Some("solve_each") => problem.solve_each(),
                    _ => problem.solve().map(|answer| vec![Ok(answer)]),
                }
                .map_err(raise)
            })?;
            let exception = |error| Ok(raise(error).into_value(py).into_bound(py).into_any());
            let result = given.0.get_item("result")?;
            let results = answers.into_iter().map(|answer| result.call1((answer.map_or_else(exception, $fields)?,)));
            uncollected(py, || results.collect())
        }};
    }
    let (d, stated) = (given.get::<Py<Native>>("analysis")?, given.get::<Penalties>("penalties")?);
    let mut penalties = Vec::new();
    for (lambda, d, bands) in stated.iter().flatten() {
        let penalty = Penalty::new(*lambda).group_bands(*bands);
        penalties.push(if let Some(d) = d { penalty.of(&**d.get().typed::<T>()?) } else { penalty });
    }
    let analysis = match &d {
        Some(d) => Some(Analysis::new(&**a, y, &**d.get().typed::<T>()?)),
        None => stated.as_ref().map(|_| Analysis::with_penalties(&**a, y, &penalties)),
    };
    if let Some(problem) = analysis {
        let problem = configured!(problem, group_bands: given.get("bands")?);
        return solved!(problem, |found| fields(py, found.solution, Some(found.subgradient)));
    }
    let start_weights = given.get("start_weights")?;
    let (groups, dual0) = (given.get("groups")?, given.get("dual0")?);
    let preconditioner = given.get::<Py<Native>>("preconditioner")?;
    let problem = configured!(
        BasisPursuit::new(&**a, y),
        power: given.get("power")?,
        shared_support: given.get("vectors")?.filter(|&count| count > 1),
        groups: slice_of(&groups)?,
        warm_dual: slice_of(&dual0)?,
        start_weights: slice_of(&start_weights)?,
        preconditioner: preconditioner.as_ref().map(|given| given.get().typed::<T>()).transpose()?.map(|given| given as _),
    );
    solved!(problem, |found| fields(py, found, None))
}

/// Thousands of new objects would set Python's collector to search the whole heap, which can take as long as their solves.
fn uncollected<R>(py: Python<'_>, make: impl FnOnce() -> PyResult<R>) -> PyResult<R> {
    let collector = py.import("gc")?;
    if !collector.call_method0("isenabled")?.is_truthy()? {
        return make();
    }
    collector.call_method0("disable")?;
    let made = make();
    collector.call_method0("enable")?;
    made
}

/// The fields of `pursuit.Solution`.
fn fields<T: Element>(
    py: Python<'_>,
    solution: Solution<T>,
    subgradient: Option<Vec<T>>,
) -> PyResult<Bound<'_, PyAny>> {
    let fields = PyDict::new(py);
    // Each name is made once, since a batch may have many thousands of solutions.
    macro_rules! set {
        ($($name:literal: $value:expr),+ $(,)?) => { $(fields.set_item(pyo3::intern!(py, $name), $value)?;)+ };
    }
    set! {
        "x": PyArray1::from_vec(py, solution.x),
        "dual": PyArray1::from_vec(py, solution.dual),
        "status": solution.status.name(),
        "objective": solution.objective,
        "lower_bound": solution.lower_bound,
        "gap": solution.gap,
        "residual": solution.residual,
        "infeasibility": solution.infeasibility,
        "lam": solution.lambda,
        "iterations": solution.iterations,
        "products": solution.products,
        "seconds": solution.seconds,
        "operator_seconds": solution.operator_seconds,
        "history": solution.history.iter().map(row).collect::<Vec<_>>(),
        "subgradient": subgradient.map(|vector| PyArray1::from_vec(py, vector)),
        "error": py.None(),
        "notes": solution.notes,
    }
    match solution.intercept.widen() {
        complex if T::IS_COMPLEX => {
            set!("intercept": pyo3::types::PyComplex::from_doubles(py, complex.re, complex.im));
        }
        real => {
            set!("intercept": real.re);
        }
    }
    Ok(fields.into_any())
}
