//! One operator after another.

use crate::basis::BasisColumns;
use crate::scaled::row_norms;
use crate::{Accuracy, ActiveColumns, Error, Failure, Gram, LinearOperator, Scalar};

/// AB: first the inner operator B, then the outer A.
///
/// Rows or columns that are orthonormal in both stay so, and norm bounds multiply. `normal` uses
/// A's own, so a fused or Toeplitz A*A is kept. Products on selected columns are B's if it has them.
/// Otherwise, for a unitary B such as a wavelet basis, they use A's fused A*A, and at single accuracy
/// the [`single_precision`](LinearOperator::single_precision) forms of both.
///
/// ```
/// use pursuit_operators::{Adjoint, Composition, LinearOperator, Restriction, Wavelet, WaveletTransform};
///
/// // Three pixels of an image, as a function of its wavelet coefficients.
/// let synthesis = Adjoint::new(WaveletTransform::<f64>::new(&[8, 8], Wavelet::Daubechies(2), 2)?);
/// let a = Composition::new(Restriction::new(64, &[3, 17, 40])?, synthesis)?;
/// assert!(a.has_orthonormal_rows());
/// # Ok::<(), pursuit_operators::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Composition<A, B> {
    outer: A,
    inner: B,
}

impl<A: LinearOperator, B: LinearOperator<Scalar = A::Scalar>> Composition<A, B> {
    /// The product `outer` · `inner`.
    pub fn new(outer: A, inner: B) -> Result<Self, Error> {
        require_local(&outer)?;
        require_local(&inner)?;
        if outer.cols() != inner.rows() {
            let (left, right) = (size_of_operator(&outer), size_of_operator(&inner));
            return Err(Error::Shape(format!("a {left} operator cannot follow a {right} one")));
        }
        Ok(Self { outer, inner })
    }
}

/// The size as text, such as `3 x 4`.
pub(crate) fn size_of_operator(operator: &impl LinearOperator) -> String {
    format!("{} x {}", operator.rows(), operator.cols())
}

/// Refuses a distributed operator, whose layout a combination would lose.
pub(crate) fn require_local(operator: &impl LinearOperator) -> Result<(), Error> {
    match operator.partition() {
        Some(_) => Err(Error::Invalid("a distributed operator cannot be composed, stacked or repeated".into())),
        None => Ok(()),
    }
}

impl<T: Scalar, A: LinearOperator<Scalar = T>, B: LinearOperator<Scalar = T>> LinearOperator for Composition<A, B> {
    type Scalar = T;

    fn rows(&self) -> usize {
        self.outer.rows()
    }
    fn cols(&self) -> usize {
        self.inner.cols()
    }
    fn apply(&self, x: &[T], y: &mut [T], scratch: &mut [T]) {
        let (between, scratch) = scratch.split_at_mut(self.inner.rows());
        self.inner.apply(x, between, scratch);
        self.outer.apply(between, y, scratch);
    }
    fn adjoint(&self, y: &[T], x: &mut [T], scratch: &mut [T]) {
        let (between, scratch) = scratch.split_at_mut(self.inner.rows());
        self.outer.adjoint(y, between, scratch);
        self.inner.adjoint(between, x, scratch);
    }
    fn scratch_len(&self) -> usize {
        self.inner.rows() + self.outer.scratch_len().max(self.inner.scratch_len())
    }
    fn normal(&self, x: &[T], out: &mut [T], scratch: &mut [T]) {
        if self.outer.has_orthonormal_columns() {
            return self.inner.normal(x, out, scratch);
        }
        let (before, scratch) = scratch.split_at_mut(self.inner.rows());
        let (after, scratch) = scratch.split_at_mut(self.inner.rows());
        self.inner.apply(x, before, scratch);
        self.outer.normal(before, after, scratch);
        self.inner.adjoint(after, out, scratch);
    }
    fn normal_scratch_len(&self) -> usize {
        if self.outer.has_orthonormal_columns() {
            return self.inner.normal_scratch_len();
        }
        2 * self.inner.rows() + self.outer.normal_scratch_len().max(self.inner.scratch_len())
    }
    fn has_orthonormal_rows(&self) -> bool {
        self.outer.has_orthonormal_rows() && self.inner.has_orthonormal_rows()
    }
    fn has_orthonormal_columns(&self) -> bool {
        self.outer.has_orthonormal_columns() && self.inner.has_orthonormal_columns()
    }
    fn norm_bound(&self) -> Option<f64> {
        Some(self.outer.norm_bound()? * self.inner.norm_bound()?)
    }
    fn squared_row_norms(&self, norms: &mut [f64]) -> bool {
        self.inner.has_orthonormal_rows() && row_norms(&self.outer, norms)
    }
    fn active_columns(&self, capacity: usize) -> Option<Box<dyn ActiveColumns<T> + '_>> {
        match self.inner.active_columns(capacity) {
            Some(inner) => Some(Box::new(ComposedColumns { outer: &self.outer, inner })),
            None => Some(Box::new(BasisColumns::new(&self.outer, &self.inner, capacity, self.scratch_len())?)),
        }
    }
    fn active_columns_bytes(&self, capacity: usize) -> usize {
        match self.inner.active_columns(0) {
            Some(_) => self.inner.active_columns_bytes(capacity) + size_of::<ComposedColumns<T>>(),
            None => BasisColumns::bytes(&self.outer, &self.inner, capacity),
        }
    }
    fn nonzeros(&self, visit: &mut dyn FnMut(usize, usize, T)) -> bool {
        let mut inner = Vec::new();
        if !self.outer.nonzeros(&mut |_, _, _| ()) || !self.inner.nonzeros(&mut |i, j, value| inner.push((i, j, value)))
        {
            return false;
        }
        inner.sort_by_key(|entry| entry.0);
        self.outer.nonzeros(&mut |row, between, factor| {
            let from = &inner[inner.partition_point(|entry| entry.0 < between)..];
            for &(_, column, value) in from.iter().take_while(|entry| entry.0 == between) {
                visit(row, column, factor * value);
            }
        })
    }
    fn single_precision(&self) -> Option<Box<dyn LinearOperator<Scalar = <A::Scalar as Scalar>::Single> + Send + '_>> {
        Some(Box::new(Composition { outer: self.outer.single_precision()?, inner: self.inner.single_precision()? }))
    }
    fn laplacian_grid(&self) -> Option<&[usize]> {
        self.inner.laplacian_grid().filter(|_| self.outer.has_orthonormal_columns())
    }
    fn grid(&self) -> Option<&[usize]> {
        self.inner.grid()
    }
    fn cosine_spectrum(&self, eigenvalues: &mut [f64]) -> bool {
        self.outer.has_orthonormal_columns() && self.inner.cosine_spectrum(eigenvalues)
    }
    fn gram(&self, capacity: usize) -> Option<Box<dyn Gram + '_>> {
        self.outer.has_orthonormal_columns().then(|| self.inner.gram(capacity))?
    }
    fn gram_bytes(&self, capacity: usize) -> usize {
        if self.outer.has_orthonormal_columns() { self.inner.gram_bytes(capacity) } else { 0 }
    }
    fn failure(&self) -> Option<Failure> {
        self.inner.failure().or_else(|| self.outer.failure())
    }
}

struct ComposedColumns<'a, T> {
    outer: &'a dyn LinearOperator<Scalar = T>,
    inner: Box<dyn ActiveColumns<T> + 'a>,
}

impl<T: Scalar> ComposedColumns<'_, T> {
    /// The outer adjoint of `y` at the front of `scratch`, and the rest of it.
    fn pull_back<'s>(&self, y: &[T], scratch: &'s mut [T]) -> (&'s [T], &'s mut [T]) {
        let (between, scratch) = scratch.split_at_mut(self.outer.cols());
        self.outer.adjoint(y, between, scratch);
        (between, scratch)
    }
}

impl<T: Scalar> ActiveColumns<T> for ComposedColumns<'_, T> {
    fn select(&mut self, columns: &[usize]) {
        self.inner.select(columns);
    }
    fn apply(&mut self, v: &[T], y: &mut [T], scratch: &mut [T]) {
        let (between, scratch) = scratch.split_at_mut(self.outer.cols());
        self.inner.apply(v, between, scratch);
        self.outer.apply(between, y, scratch);
    }
    fn adjoint(&mut self, y: &[T], v: &mut [T], scratch: &mut [T]) {
        let (between, scratch) = self.pull_back(y, scratch);
        self.inner.adjoint(between, v, scratch);
    }
    fn adjoint_all(&mut self, y: &[T], x: &mut [T], scratch: &mut [T]) {
        let (between, scratch) = self.pull_back(y, scratch);
        self.inner.adjoint_all(between, x, scratch);
    }
    fn set_accuracy(&mut self, accuracy: Accuracy) {
        // Any other outer operator could magnify the inner one's rounding, or take it out of range.
        if self.outer.has_orthonormal_rows() || self.outer.has_orthonormal_columns() {
            self.inner.set_accuracy(accuracy);
        }
    }
    fn squared_norms(&mut self, norms: &mut [f64]) -> bool {
        self.outer.has_orthonormal_columns() && self.inner.squared_norms(norms)
    }
}
