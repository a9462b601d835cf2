//! An operator from two closures that can fail.

use std::sync::{Mutex, PoisonError};

use crate::{Failure, LinearOperator, Scalar};

type Product<'a, T> = Box<dyn Fn(&[T], &mut [T]) -> Result<(), Failure> + Send + Sync + 'a>;

/// Like [`FnOperator`](crate::FnOperator), for closures that return a `Result`. An `Err` ends a solve, which returns it.
///
/// ```
/// use pursuit_operators::{Error, FallibleOperator, LinearOperator};
///
/// let lost = |_: &[f64], _: &mut [f64]| Err(std::io::Error::other("the device was lost"));
/// let a = FallibleOperator::new(2, 2, lost, lost);
/// let Err(Error::Failed(failure)) = a.matvec(&[1.0, 2.0]) else { panic!() };
/// assert!(failure.downcast_ref::<std::io::Error>().is_some());
/// ```
pub struct FallibleOperator<'a, T> {
    rows: usize,
    cols: usize,
    apply: Product<'a, T>,
    adjoint: Product<'a, T>,
    latest: Mutex<Option<Failure>>,
}

impl<'a, T: Scalar> FallibleOperator<'a, T> {
    /// An operator of size `rows` × `cols` that claims nothing.
    pub fn new<E: Into<Box<dyn std::error::Error + Send + Sync>>>(
        rows: usize,
        cols: usize,
        apply: impl Fn(&[T], &mut [T]) -> Result<(), E> + Send + Sync + 'a,
        adjoint: impl Fn(&[T], &mut [T]) -> Result<(), E> + Send + Sync + 'a,
    ) -> Self {
        Self {
            rows,
            cols,
            apply: Box::new(move |x, y| apply(x, y).map_err(Failure::new)),
            adjoint: Box::new(move |y, x| adjoint(y, x).map_err(Failure::new)),
            latest: Mutex::new(None),
        }
    }

    fn run(&self, product: &Product<T>, input: &[T], output: &mut [T]) {
        // A solver may make another product before it looks at the NaN of a failed one. The closures are spared that.
        if self.failure().is_some() && crate::vector::first_not_finite(input).is_some() {
            return output.fill(T::of(f64::NAN));
        }
        if let Err(failure) = product(input, output) {
            *self.latest.lock().unwrap_or_else(PoisonError::into_inner) = Some(failure);
            output.fill(T::of(f64::NAN));
        }
    }
}

impl<T: Scalar> LinearOperator for FallibleOperator<'_, T> {
    type Scalar = T;

    fn rows(&self) -> usize {
        self.rows
    }
    fn cols(&self) -> usize {
        self.cols
    }
    fn apply(&self, x: &[T], y: &mut [T], _scratch: &mut [T]) {
        self.run(&self.apply, x, y);
    }
    fn adjoint(&self, y: &[T], x: &mut [T], _scratch: &mut [T]) {
        self.run(&self.adjoint, y, x);
    }
    fn failure(&self) -> Option<Failure> {
        self.latest.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}
