//! `pursuit_solve`.

use std::ffi::c_void;
use std::ops::ControlFlow;

use pursuit::{Analysis, BasisPursuit, Error, LinearOperator, Scalar, Settings, Solution};

use crate::buffers::{Output, read, read_optional, require_zeros};
use crate::control::Watch;
use crate::limits::{PursuitLimits, configured, given};
use crate::operator::{PursuitOperator, with_element};
use crate::outcome::{code_of, fenced};

/// The form min |x|_1 subject to Ax = y.
pub const PURSUIT_EXACT: i32 = 0;
/// min |x|_1 subject to |Ax - y|_2 <= parameter.
pub const PURSUIT_SIGMA: i32 = 1;
/// min |Ax - y|_2^2 / 2 + parameter |x|_1.
pub const PURSUIT_LAMBDA: i32 = 2;
/// min |Ax - y|_2 subject to |x|_1 <= parameter.
pub const PURSUIT_TAU: i32 = 3;

/// The problem and its limits. A struct that is all zero asks for basis pursuit.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct PursuitOptions {
    /// `PURSUIT_EXACT`, `PURSUIT_SIGMA`, `PURSUIT_LAMBDA` or `PURSUIT_TAU`.
    pub form: i32,
    /// Adds the constraint x >= 0, for a real type.
    pub nonnegative: bool,
    /// The form's sigma, lambda or tau.
    pub parameter: f64,
    /// A weight for each entry of x, or with `analysis` for each group of Dx, or null.
    pub weights: *const f64,
    /// An x to start from, or null. It may be the output.
    pub start: *const c_void,
    /// An operator D to penalise |Dx|_1 in place of |x|_1, or null.
    pub analysis: *const PursuitOperator,
    /// Cuts Dx into so many equal parts, and groups one entry of each: 2 for isotropic total variation of an image.
    pub bands: usize,
    /// Tolerance, time, iterations and threads.
    pub limits: PursuitLimits,
    /// Must be 0.
    pub reserved: [u64; 8],
}

/// The figures of a solve, recomputed from x and the dual.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct PursuitReport {
    /// The objective at x.
    pub objective: f64,
    /// No feasible point has an objective below this.
    pub lower_bound: f64,
    /// (objective - lower_bound) / objective.
    pub gap: f64,
    /// |Ax - y|_2.
    pub residual: f64,
    /// The lambda at which the Lasso has this minimiser.
    pub lambda: f64,
    /// The wall-clock time.
    pub seconds: f64,
    /// Outer iterations.
    pub iterations: usize,
    /// Applications of A and of its adjoint.
    pub products: usize,
}

/// Solves for x, and returns `PURSUIT_OK` if the certificate `dual` proves it optimal.
/// `options`, `dual` and `report` may be null.
///
/// # Safety
///
/// `y` and `dual` have one element of the operator's type for each row, and `x` one for each column.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pursuit_solve(
    a: *const PursuitOperator,
    y: *const c_void,
    options: *const PursuitOptions,
    x: *mut c_void,
    dual: *mut c_void,
    report: *mut PursuitReport,
) -> i32 {
    // SAFETY: the caller's promise.
    unsafe { pursuit_solve_analysis(a, y, options, x, dual, std::ptr::null_mut(), report) }
}

/// `pursuit_solve`, which also writes the rest of the analysis form's certificate: the `subgradient` u with A*z = D*u.
/// It may be null, and must be unless `options` has an `analysis` operator.
///
/// # Safety
///
/// As for `pursuit_solve`, and `subgradient` has one element for each row of D.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pursuit_solve_analysis(
    a: *const PursuitOperator,
    y: *const c_void,
    options: *const PursuitOptions,
    x: *mut c_void,
    dual: *mut c_void,
    subgradient: *mut c_void,
    report: *mut PursuitReport,
) -> i32 {
    fenced(|watch| {
        // SAFETY: each pointer is null or as the caller promises, and no input is read after the first write.
        unsafe {
            let a = &read::<PursuitOperator>(a.cast(), 1, "the operator")?[0];
            let options =
                read_optional(options.cast(), 1, "options")?.map_or_else(PursuitOptions::default, |one| one[0]);
            let report = Output::optional(report.cast(), 1, "report")?;
            with_element!(a.element, T => {
                let (rows, cols) = a.typed::<T>().map(|a| (a.rows(), a.cols()))?;
                let (x, dual) = (Output::new(x, cols, "x")?, Output::optional(dual, rows, "dual")?);
                let d = read_optional::<PursuitOperator>(options.analysis.cast(), 1, "the analysis operator")?;
                let d = d.map(|d| d[0].typed::<T>()).transpose()?;
                if d.is_none() && !subgradient.is_null() {
                    return Err(Error::Invalid("only the analysis form has a subgradient".into()));
                }
                let subgradient = Output::optional(subgradient, d.map_or(0, |d| d.rows()), "subgradient")?;
                let (solution, found) = solve::<T>(a, read(y, rows, "y")?, d.map(|d| &**d as _), &options, watch)?;
                subgradient.inspect(|subgradient| subgradient.write(&found));
                x.write(&solution.x);
                dual.inspect(|dual| dual.write(&solution.dual));
                let Solution { objective, lower_bound, gap, residual, lambda, seconds, iterations, products, .. } = solution;
                let figures = PursuitReport { objective, lower_bound, gap, residual, lambda, seconds, iterations, products };
                report.inspect(|report| report.write(&[figures]));
                Ok((code_of(solution.status), solution.status.to_string()))
            })
        }
    })
}

/// The solution, and under a `d` the subgradient.
///
/// # Safety
///
/// The pointers in `options` are null or as their fields say.
unsafe fn solve<T: Scalar>(
    a: &PursuitOperator,
    y: &[T],
    d: Option<&dyn LinearOperator<Scalar = T>>,
    options: &PursuitOptions,
    watch: &Watch,
) -> Result<(Solution<T>, Vec<T>), Error> {
    require_zeros(&options.reserved)?;
    let (a, pool, PursuitOptions { form, parameter, limits, .. }) = (a.typed::<T>()?, options.limits.pool()?, *options);
    if !(PURSUIT_EXACT..=PURSUIT_TAU).contains(&form) || form == PURSUIT_EXACT && parameter != 0.0 {
        return Err(Error::Invalid(format!(
            "the form {form} takes no parameter {parameter}: give PURSUIT_SIGMA, _LAMBDA or _TAU"
        )));
    }
    let [sigma, lambda, tau] =
        [PURSUIT_SIGMA, PURSUIT_LAMBDA, PURSUIT_TAU].map(|own| (form == own).then_some(parameter));
    let (bands, tolerance) =
        (options.bands.max(1), given(limits.tolerance).unwrap_or(Settings::default().tolerance_for::<T>()?));
    // SAFETY: the caller's promise.
    let (start, weights) = unsafe {
        (
            read_optional::<T>(options.start, a.cols(), "the start")?,
            read_optional::<f64>(options.weights.cast(), d.map_or(a.cols(), |d| d.rows() / bands), "weights")?,
        )
    };
    // The two builders have these methods in common, and no trait.
    macro_rules! solved {
        ($problem:expr) => {{
            let problem =
                configured!($problem, limits, pool, watch, sigma: sigma, lambda: lambda, tau: tau, weights: weights, warm_start: start);
            let problem = problem.on_progress(|step| {
                watch.tell(step.error.ln() / tolerance.ln(), step.error);
                ControlFlow::Continue(())
            });
            if options.nonnegative { problem.nonnegative() } else { problem }.solve()
        }};
    }
    match d {
        None => solved!(BasisPursuit::new(a, y)).map(|solution| (solution, Vec::new())),
        Some(d) => solved!(Analysis::new(a, y, d).group_bands(bands)).map(|found| (found.solution, found.subgradient)),
    }
}
