//! Operators over the caller's arrays and callbacks.

use std::ffi::c_void;

use pursuit::operators::sprs::CsMatViewI;
use pursuit::operators::{Dense, FallibleOperator, Gradient, Sparse};
use pursuit::{Error, LinearOperator, Scalar};

use crate::buffers::{Output, read};
use crate::outcome::{PURSUIT_OK, fenced};

/// The element type `float`.
pub const PURSUIT_F32: i32 = 1;
/// `double`.
pub const PURSUIT_F64: i32 = 2;
/// Two `float`s, the real part first, as in `float complex` and `std::complex<float>`.
pub const PURSUIT_C32: i32 = 3;
/// Two `double`s.
pub const PURSUIT_C64: i32 = 4;

pub(crate) type Boxed<T> = Box<dyn LinearOperator<Scalar = T>>;

/// An m x N matrix of one element type. Several threads may solve with it at once.
pub struct PursuitOperator {
    pub(crate) element: i32,
    /// A `Boxed` of that type.
    operator: Box<dyn std::any::Any>,
}

impl PursuitOperator {
    pub(crate) fn typed<T: Scalar>(&self) -> Result<&Boxed<T>, Error> {
        self.operator.downcast_ref().ok_or_else(|| Error::Invalid("the operators' element types differ".into()))
    }
}

/// Evaluates `$work` with `$T` as the Rust type of an element's code.
macro_rules! with_element {
    ($element:expr, $T:ident => $work:expr) => {
        with_element!($element, $T, $work, PURSUIT_F32 f32, PURSUIT_F64 f64, PURSUIT_C32 pursuit::Complex32, PURSUIT_C64 pursuit::Complex64)
    };
    ($element:expr, $T:ident, $work:expr, $($code:ident $type:ty),+) => {
        match $element {
            $($crate::operator::$code => {
                type $T = $type;
                $work
            })+
            other => Err(Error::Invalid(format!("{other} is no element type: give PURSUIT_F32, _F64, _C32 or _C64"))),
        }
    };
}

pub(crate) use with_element;

/// Writes the operator that `build` makes to `out`.
///
/// # Safety
///
/// `out` is null or writable.
unsafe fn create(
    element: i32,
    out: *mut *mut PursuitOperator,
    build: impl FnOnce() -> Result<Box<dyn std::any::Any>, Error>,
) -> i32 {
    fenced(|_| {
        let out = Output::new(out.cast(), 1, "out")?;
        let operator = Box::into_raw(Box::new(PursuitOperator { element, operator: build()? }));
        // SAFETY: the caller's promise.
        unsafe { out.write(&[operator]) };
        Ok((PURSUIT_OK, String::new()))
    })
}

fn erased<T: Scalar>(operator: impl LinearOperator<Scalar = T> + 'static) -> Result<Box<dyn std::any::Any>, Error> {
    Ok(Box::new(Box::new(operator) as Boxed<T>))
}

/// A dense matrix, stored by rows or by columns with no gaps.
///
/// # Safety
///
/// `entries` has rows * cols elements. They are not copied, and must stay unchanged until the operator is freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pursuit_dense(
    element: i32,
    rows: usize,
    cols: usize,
    entries: *const c_void,
    by_rows: bool,
    out: *mut *mut PursuitOperator,
) -> i32 {
    let build = || {
        with_element!(element, T => {
            // SAFETY: the caller's promise.
            let entries: &[T] = unsafe { read(entries, rows.saturating_mul(cols), "the matrix") }?;
            erased(if by_rows { Dense::row_major(rows, cols, entries) } else { Dense::column_major(rows, cols, entries) }?)
        })
    };
    // SAFETY: the caller's promise.
    unsafe { create(element, out, build) }
}

/// A compressed sparse matrix: CSR if `by_rows`, and else CSC. Row or column k has the entries from `starts[k]` up to
/// `starts[k + 1]`, with ascending `indices` that count from 0.
///
/// # Safety
///
/// `starts` has one element more than there are rows, or columns. The arrays must stay unchanged until the operator is freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pursuit_sparse(
    element: i32,
    rows: usize,
    cols: usize,
    starts: *const i32,
    indices: *const i32,
    values: *const c_void,
    by_rows: bool,
    out: *mut *mut PursuitOperator,
) -> i32 {
    let malformed = |cause: &dyn std::fmt::Display| Error::Invalid(format!("the sparse matrix is malformed: {cause}"));
    let build = || {
        // SAFETY: the caller's promise.
        let starts: &[i32] =
            unsafe { read(starts.cast(), if by_rows { rows } else { cols }.saturating_add(1), "starts") }?;
        if starts[0] != 0 || !starts.is_sorted() {
            return Err(malformed(&"its starts must ascend from 0"));
        }
        let len = starts[starts.len() - 1] as usize;
        // SAFETY: the caller's promise.
        let indices: &[i32] = unsafe { read(indices.cast(), len, "indices") }?;
        if indices.iter().any(|&index| index < 0) {
            return Err(malformed(&"an index is negative"));
        }
        with_element!(element, T => {
            // SAFETY: the caller's promise.
            let values: &[T] = unsafe { read(values, len, "values") }?;
            let build = if by_rows { CsMatViewI::try_new } else { CsMatViewI::try_new_csc };
            erased(Sparse::borrowed(build((rows, cols), starts, indices, values).map_err(|(.., cause)| malformed(&cause))?)?)
        })
    };
    // SAFETY: the caller's promise.
    unsafe { create(element, out, build) }
}

/// Forward differences on a grid of these `sizes`, in C order, with one band for each axis longer than 1. As the `analysis`
/// of a solve it gives total variation, which is isotropic if `bands` is the number of those axes.
///
/// # Safety
///
/// `sizes` has `axes` elements.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pursuit_gradient(
    element: i32,
    axes: usize,
    sizes: *const usize,
    out: *mut *mut PursuitOperator,
) -> i32 {
    // SAFETY: the caller's promise.
    unsafe {
        create(
            element,
            out,
            || with_element!(element, T => erased(Gradient::<T>::new(read(sizes.cast(), axes, "sizes")?)?)),
        )
    }
}

/// Overwrites all of `output` with a product of `input`, and returns 0. Any other code ends the solve.
pub type PursuitProduct =
    Option<unsafe extern "C" fn(context: *mut c_void, input: *const c_void, output: *mut c_void) -> i32>;

/// An operator from two callbacks: `apply` for Ax, and `adjoint` for the conjugate transpose.
///
/// # Safety
///
/// A solve makes one call at a time, from a thread of its own. No exception or `longjmp` may leave a callback.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pursuit_callbacks(
    element: i32,
    rows: usize,
    cols: usize,
    apply: PursuitProduct,
    adjoint: PursuitProduct,
    context: *mut c_void,
    out: *mut *mut PursuitOperator,
) -> i32 {
    let context = context.expose_provenance();
    let build = || {
        with_element!(element, T => {
            let product = |function: PursuitProduct, name: &'static str| {
                let function = function.ok_or_else(|| Error::Invalid(format!("{name} is null")))?;
                Ok::<_, Error>(move |input: &[T], output: &mut [T]| {
                    let context = std::ptr::with_exposed_provenance_mut(context);
                    // SAFETY: the vectors have the lengths that the caller stated.
                    match unsafe { function(context, input.as_ptr().cast(), output.as_mut_ptr().cast()) } {
                        0 => Ok(()),
                        code => Err(format!("{name} returned {code}")),
                    }
                })
            };
            erased(FallibleOperator::new(rows, cols, product(apply, "apply")?, product(adjoint, "adjoint")?))
        })
    };
    // SAFETY: the caller's promise.
    unsafe { create(element, out, build) }
}

/// Frees an operator. Null is ignored.
///
/// # Safety
///
/// No solve is using it, and it is freed once.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pursuit_free(a: *mut PursuitOperator) {
    if !a.is_null() {
        // SAFETY: `create` made it from a box, and the caller gives it up.
        drop(unsafe { Box::from_raw(a) });
    }
}
