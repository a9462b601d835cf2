//! `pursuit_solve`.

use std::ffi::c_void;

use pursuit::{Analysis, BasisPursuit, Error, Scalar, Solution};

use crate::buffers::{Output, read, read_optional, require_zeros};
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
    /// A weight for each entry of x, or null.
    pub weights: *const f64,
    /// An x to start from, or null. It may be the output.
    pub start: *const c_void,
    /// An operator D to penalise |Dx|_1 in place of |x|_1, or null. It takes no weights and no tau.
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
    fenced(|| {
        // SAFETY: each pointer is null or as the caller promises, and no input is read after the first write.
        unsafe {
            let a = &read::<PursuitOperator>(a.cast(), 1, "the operator")?[0];
            let options =
                read_optional(options.cast(), 1, "options")?.map_or_else(PursuitOptions::default, |one| one[0]);
            let report = Output::optional(report.cast(), 1, "report")?;
            with_element!(a.element, T => {
                let (rows, cols) = a.typed::<T>().map(|a| (a.rows(), a.cols()))?;
                let (x, dual) = (Output::new(x, cols, "x")?, Output::optional(dual, rows, "dual")?);
                let solution = solve::<T>(a, read(y, rows, "y")?, &options)?;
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

/// # Safety
///
/// The pointers in `options` are null or as their fields say.
unsafe fn solve<T: Scalar>(a: &PursuitOperator, y: &[T], options: &PursuitOptions) -> Result<Solution<T>, Error> {
    require_zeros(&options.reserved)?;
    let (a, pool, PursuitOptions { form, parameter, limits, .. }) = (a.typed::<T>()?, options.limits.pool()?, *options);
    if !(PURSUIT_EXACT..=PURSUIT_TAU).contains(&form) || form == PURSUIT_EXACT && parameter != 0.0 {
        return Err(Error::Invalid(format!(
            "the form {form} takes no parameter {parameter}: give PURSUIT_SIGMA, _LAMBDA or _TAU"
        )));
    }
    let [sigma, lambda, tau] =
        [PURSUIT_SIGMA, PURSUIT_LAMBDA, PURSUIT_TAU].map(|own| (form == own).then_some(parameter));
    // SAFETY: the caller's promise.
    let (start, weights, analysis) = unsafe {
        (
            read_optional::<T>(options.start, a.cols(), "the start")?,
            read_optional::<f64>(options.weights.cast(), a.cols(), "weights")?,
            read_optional::<PursuitOperator>(options.analysis.cast(), 1, "the analysis operator")?,
        )
    };
    let Some([d]) = analysis else {
        let problem = BasisPursuit::new(a, y);
        let problem = configured!(problem, limits, pool, sigma: sigma, lambda: lambda, tau: tau, weights: weights, warm_start: start);
        return if options.nonnegative { problem.nonnegative() } else { problem }.solve();
    };
    if tau.is_some() || weights.is_some() {
        return Err(Error::Invalid("the analysis form takes no tau and no weights".into()));
    }
    let problem = Analysis::new(a, y, d.typed::<T>()?).group_bands(options.bands.max(1));
    let problem = configured!(problem, limits, pool, sigma: sigma, lambda: lambda, warm_start: start);
    Ok(if options.nonnegative { problem.nonnegative() } else { problem }.solve()?.solution)
}
