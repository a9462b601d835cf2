//! The conjugate transpose of an operator.

use crate::{Failure, LinearOperator, Scalar};

/// A*, for an operator A that is not distributed. Orthonormal rows and columns trade places.
#[derive(Debug, Clone)]
pub struct Adjoint<A>(A);

impl<A: LinearOperator> Adjoint<A> {
    /// The adjoint of `operator`.
    pub fn new(operator: A) -> Self {
        Self(operator)
    }
}

impl<A: LinearOperator> LinearOperator for Adjoint<A> {
    type Scalar = A::Scalar;

    fn rows(&self) -> usize {
        self.0.cols()
    }
    fn cols(&self) -> usize {
        self.0.rows()
    }
    fn apply(&self, x: &[A::Scalar], y: &mut [A::Scalar], scratch: &mut [A::Scalar]) {
        self.0.adjoint(x, y, scratch);
    }
    fn adjoint(&self, y: &[A::Scalar], x: &mut [A::Scalar], scratch: &mut [A::Scalar]) {
        self.0.apply(y, x, scratch);
    }
    fn scratch_len(&self) -> usize {
        self.0.scratch_len()
    }
    fn has_orthonormal_rows(&self) -> bool {
        self.0.has_orthonormal_columns()
    }
    fn has_orthonormal_columns(&self) -> bool {
        self.0.has_orthonormal_rows()
    }
    fn norm_bound(&self) -> Option<f64> {
        self.0.norm_bound()
    }
    fn nonzeros(&self, visit: &mut dyn FnMut(usize, usize, A::Scalar)) -> bool {
        self.0.nonzeros(&mut |row, column, value| visit(column, row, value.conjugate()))
    }
    fn single_precision(&self) -> Option<Box<dyn LinearOperator<Scalar = <A::Scalar as Scalar>::Single> + Send + '_>> {
        Some(Box::new(Adjoint(self.0.single_precision()?)))
    }
    fn failure(&self) -> Option<Failure> {
        self.0.failure()
    }
}
