//! An operator times a number.

use crate::diagonal::is_unit;
use crate::vector::{convert, scale};
use crate::{Accuracy, ActiveColumns, Error, Failure, Gram, LinearOperator, Partition, Scalar, gram};

/// cA, for a number c. A factor of magnitude 1 keeps orthonormal rows and columns.
#[derive(Debug, Clone)]
pub struct Scaled<A: LinearOperator> {
    operator: A,
    factor: A::Scalar,
}

impl<A: LinearOperator> Scaled<A> {
    /// `operator` times `factor`, which must be finite.
    pub fn new(operator: A, factor: A::Scalar) -> Result<Self, Error> {
        if factor.all_finite() { Ok(Self { operator, factor }) } else { Err(Error::NotFinite("the factor".into())) }
    }
}

/// Multiplies by |factor| twice, since its square may be out of range.
fn scale_twice<T: Scalar>(vector: &mut [T], factor: T) {
    scale(vector, factor);
    scale(vector, factor.conjugate());
}

fn scale_squares<T: Scalar>(squares: &mut [f64], factor: T) -> bool {
    scale_twice(squares, factor.magnitude());
    squares.iter().all(|square| square.is_finite())
}

impl<T: Scalar, A: LinearOperator<Scalar = T>> LinearOperator for Scaled<A> {
    type Scalar = T;

    fn rows(&self) -> usize {
        self.operator.rows()
    }
    fn cols(&self) -> usize {
        self.operator.cols()
    }
    fn apply(&self, x: &[T], y: &mut [T], scratch: &mut [T]) {
        self.operator.apply(x, y, scratch);
        scale(y, self.factor);
    }
    fn adjoint(&self, y: &[T], x: &mut [T], scratch: &mut [T]) {
        self.operator.adjoint(y, x, scratch);
        scale(x, self.factor.conjugate());
    }
    fn scratch_len(&self) -> usize {
        self.operator.scratch_len()
    }
    fn normal(&self, x: &[T], out: &mut [T], scratch: &mut [T]) {
        self.operator.normal(x, out, scratch);
        scale_twice(out, self.factor);
    }
    fn normal_scratch_len(&self) -> usize {
        self.operator.normal_scratch_len()
    }
    fn has_orthonormal_rows(&self) -> bool {
        is_unit::<T>(self.factor.magnitude()) && self.operator.has_orthonormal_rows()
    }
    fn has_orthonormal_columns(&self) -> bool {
        is_unit::<T>(self.factor.magnitude()) && self.operator.has_orthonormal_columns()
    }
    fn norm_bound(&self) -> Option<f64> {
        Some(self.operator.norm_bound()? * self.factor.magnitude())
    }
    fn squared_row_norms(&self, norms: &mut [f64]) -> bool {
        row_norms(&self.operator, norms) && scale_squares(norms, self.factor)
    }
    fn active_columns(&self, capacity: usize) -> Option<Box<dyn ActiveColumns<T> + '_>> {
        Some(Box::new(ScaledColumns { columns: self.operator.active_columns(capacity)?, factor: self.factor }))
    }
    fn active_columns_bytes(&self, capacity: usize) -> usize {
        self.operator.active_columns_bytes(capacity)
    }
    fn single_precision(&self) -> Option<Box<dyn LinearOperator<Scalar = <A::Scalar as Scalar>::Single> + Send + '_>> {
        let single = self.operator.single_precision().filter(|_| is_moderate(self.factor))?;
        Some(Box::new(Scaled::new(single, convert(self.factor)).ok()?))
    }
    fn nonzeros(&self, visit: &mut dyn FnMut(usize, usize, T)) -> bool {
        self.operator.nonzeros(&mut |row, column, value| visit(row, column, self.factor * value))
    }
    fn laplacian_grid(&self) -> Option<&[usize]> {
        self.operator.laplacian_grid().filter(|_| is_unit::<T>(self.factor.magnitude()))
    }
    fn grid(&self) -> Option<&[usize]> {
        self.operator.grid()
    }
    fn cosine_spectrum(&self, eigenvalues: &mut [f64]) -> bool {
        self.operator.cosine_spectrum(eigenvalues) && scale_squares(eigenvalues, self.factor)
    }
    fn gram(&self, capacity: usize) -> Option<Box<dyn Gram + '_>> {
        let magnitude = self.factor.magnitude();
        Some(gram::map(self.operator.gram(capacity)?, move |entry| entry * magnitude * magnitude))
    }
    fn gram_bytes(&self, capacity: usize) -> usize {
        self.operator.gram_bytes(capacity)
    }
    fn partition(&self) -> Option<&dyn Partition> {
        self.operator.partition()
    }
    fn failure(&self) -> Option<Failure> {
        self.operator.failure()
    }
}

/// `squared_row_norms`, also where they follow from orthonormal rows.
pub(crate) fn row_norms(operator: &impl LinearOperator, norms: &mut [f64]) -> bool {
    if operator.has_orthonormal_rows() {
        norms.fill(1.0);
        return true;
    }
    operator.squared_row_norms(norms)
}

/// Whether single precision is safe. A caller vouches for the range of its vectors, not of those before the factor.
pub(crate) fn is_moderate<T: Scalar>(factor: T) -> bool {
    (1e-6..1e6).contains(&factor.magnitude())
}

struct ScaledColumns<'a, T> {
    columns: Box<dyn ActiveColumns<T> + 'a>,
    factor: T,
}

impl<T: Scalar> ActiveColumns<T> for ScaledColumns<'_, T> {
    fn select(&mut self, columns: &[usize]) {
        self.columns.select(columns);
    }
    fn apply(&mut self, v: &[T], y: &mut [T], scratch: &mut [T]) {
        self.columns.apply(v, y, scratch);
        scale(y, self.factor);
    }
    fn adjoint(&mut self, y: &[T], v: &mut [T], scratch: &mut [T]) {
        self.columns.adjoint(y, v, scratch);
        scale(v, self.factor.conjugate());
    }
    fn normal(&mut self, v: &[T], out: &mut [T], rows: &mut [T], scratch: &mut [T]) {
        self.columns.normal(v, out, rows, scratch);
        scale_twice(out, self.factor);
    }
    fn adjoint_all(&mut self, y: &[T], x: &mut [T], scratch: &mut [T]) {
        self.columns.adjoint_all(y, x, scratch);
        scale(x, self.factor.conjugate());
    }
    fn set_accuracy(&mut self, accuracy: Accuracy) {
        self.columns.set_accuracy(if is_moderate(self.factor) { accuracy } else { Accuracy::Full });
    }
    fn squared_norms(&mut self, norms: &mut [f64]) -> bool {
        self.columns.squared_norms(norms) && scale_squares(norms, self.factor)
    }
}
