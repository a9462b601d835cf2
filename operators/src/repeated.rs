//! One operator applied to several vectors.

use crate::composition::require_local;
use crate::{Complex64, Error, Failure, Gram, LinearOperator, Scalar, gram};

/// diag(A, …, A): A applied to each of several vectors that are stored one after the other.
///
/// Every claim of A carries over.
#[derive(Debug, Clone)]
pub struct Repeated<A> {
    operator: A,
    count: usize,
}

impl<T: Scalar, A: LinearOperator<Scalar = T>> Repeated<A> {
    /// `operator` on `count` vectors.
    pub fn new(operator: A, count: usize) -> Result<Self, Error> {
        require_local(&operator)?;
        match operator.rows().max(operator.cols()).checked_mul(count) {
            Some(_) => Ok(Self { operator, count }),
            None => Err(Error::Invalid(format!("{count} copies of the operator are too large to address"))),
        }
    }

    fn each(&self, product: fn(&A, &[T], &mut [T], &mut [T]), from: &[T], to: &mut [T], scratch: &mut [T]) {
        let (Some(from_len), Some(to_len @ 1..)) =
            (from.len().checked_div(self.count), to.len().checked_div(self.count))
        else {
            return;
        };
        for (index, to) in to.chunks_exact_mut(to_len).enumerate() {
            product(&self.operator, &from[index * from_len..][..from_len], to, scratch);
        }
    }
}

impl<T: Scalar, A: LinearOperator<Scalar = T>> LinearOperator for Repeated<A> {
    type Scalar = T;

    fn rows(&self) -> usize {
        self.count * self.operator.rows()
    }
    fn cols(&self) -> usize {
        self.count * self.operator.cols()
    }
    fn apply(&self, x: &[T], y: &mut [T], scratch: &mut [T]) {
        self.each(A::apply, x, y, scratch);
    }
    fn adjoint(&self, y: &[T], x: &mut [T], scratch: &mut [T]) {
        self.each(A::adjoint, y, x, scratch);
    }
    fn normal(&self, x: &[T], out: &mut [T], scratch: &mut [T]) {
        self.each(A::normal, x, out, scratch);
    }
    fn scratch_len(&self) -> usize {
        self.operator.scratch_len()
    }
    fn normal_scratch_len(&self) -> usize {
        self.operator.normal_scratch_len()
    }
    fn has_orthonormal_rows(&self) -> bool {
        self.operator.has_orthonormal_rows()
    }
    fn has_orthonormal_columns(&self) -> bool {
        self.operator.has_orthonormal_columns()
    }
    fn norm_bound(&self) -> Option<f64> {
        self.operator.norm_bound()
    }
    fn squared_row_norms(&self, norms: &mut [f64]) -> bool {
        norms.chunks_mut(self.operator.rows().max(1)).all(|norms| self.operator.squared_row_norms(norms))
    }
    fn gram(&self, capacity: usize) -> Option<Box<dyn Gram + '_>> {
        let (mut gram, len, mut within) = (self.operator.gram(capacity)?, self.operator.cols(), Vec::new());
        let [entry, product] = gram.costs();
        Some(gram::from_fn([entry, product * self.count as f64], move |rows, columns, out| {
            within.clear();
            within.reserve_exact(rows.len() + columns.len());
            within.extend(rows.iter().chain(columns).map(|index| index % len));
            gram.entries(&within[..rows.len()], &within[rows.len()..], out);
            // Columns of different copies are orthogonal.
            for (column, out) in columns.iter().zip(out.chunks_mut(rows.len())) {
                let copy = column / len * len..(column / len + 1) * len;
                rows.iter().zip(out).filter(|(row, _)| !copy.contains(row)).for_each(|(_, out)| *out = Complex64::ZERO);
            }
        }))
    }
    fn gram_bytes(&self, capacity: usize) -> usize {
        self.operator.gram_bytes(capacity) + 2 * capacity.min(self.cols()) * size_of::<usize>()
    }
    fn failure(&self) -> Option<Failure> {
        self.operator.failure()
    }
}
