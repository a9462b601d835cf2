//! An operator from two closures.

use std::marker::PhantomData;

use crate::{Error, LinearOperator, Scalar};

/// An operator from two closures, `apply(x, y)` for y = Ax and `adjoint(y, x)` for x = A*y.
///
/// Each closure overwrites all of its second argument.
///
/// ```
/// use pursuit_operators::{FnOperator, check_adjoint};
///
/// let reverse = |from: &[f64], to: &mut [f64]| {
///     to.copy_from_slice(from);
///     to.reverse();
/// };
/// let a = FnOperator::new(5, 5, reverse, reverse).with_orthonormal_rows();
/// check_adjoint(&a)?;
/// # Ok::<(), pursuit_operators::Error>(())
/// ```
#[derive(Clone)]
pub struct FnOperator<T, F, G> {
    rows: usize,
    cols: usize,
    apply: F,
    adjoint: G,
    orthonormal_rows: bool,
    orthonormal_columns: bool,
    norm_bound: Option<f64>,
    scalar: PhantomData<T>,
}

impl<T: Scalar, F: Fn(&[T], &mut [T]) + Sync, G: Fn(&[T], &mut [T]) + Sync> FnOperator<T, F, G> {
    /// An operator of size `rows` × `cols` that claims nothing.
    pub fn new(rows: usize, cols: usize, apply: F, adjoint: G) -> Self {
        let (orthonormal_rows, orthonormal_columns) = (false, false);
        Self {
            rows,
            cols,
            apply,
            adjoint,
            orthonormal_rows,
            orthonormal_columns,
            norm_bound: None,
            scalar: PhantomData,
        }
    }

    /// Claims that AA* = I.
    pub fn with_orthonormal_rows(self) -> Self {
        Self { orthonormal_rows: true, ..self }
    }

    /// Claims that A*A = I.
    pub fn with_orthonormal_columns(self) -> Self {
        Self { orthonormal_columns: true, ..self }
    }

    /// Claims that ‖A‖₂ ≤ `bound`.
    pub fn with_norm_bound(self, bound: f64) -> Result<Self, Error> {
        if !(bound.is_finite() && bound >= 0.0) {
            return Err(Error::Invalid(format!("the norm bound is {bound}, and must be finite and not negative")));
        }
        Ok(Self { norm_bound: Some(bound), ..self })
    }
}

impl<T: Scalar, F: Fn(&[T], &mut [T]) + Sync, G: Fn(&[T], &mut [T]) + Sync> LinearOperator for FnOperator<T, F, G> {
    type Scalar = T;

    fn rows(&self) -> usize {
        self.rows
    }
    fn cols(&self) -> usize {
        self.cols
    }
    fn apply(&self, x: &[T], y: &mut [T], _scratch: &mut [T]) {
        (self.apply)(x, y);
    }
    fn adjoint(&self, y: &[T], x: &mut [T], _scratch: &mut [T]) {
        (self.adjoint)(y, x);
    }
    fn has_orthonormal_rows(&self) -> bool {
        self.orthonormal_rows
    }
    fn has_orthonormal_columns(&self) -> bool {
        self.orthonormal_columns
    }
    fn norm_bound(&self) -> Option<f64> {
        (self.orthonormal_rows || self.orthonormal_columns).then_some(1.0).or(self.norm_bound)
    }
}
