//! One operator applied to several vectors.

use std::ops::Range;

use crate::composition::require_local;
use crate::{Accuracy, ActiveColumns, Complex64, Error, Failure, Gram, LinearOperator, Scalar, gram};

/// diag(A, …, A): A applied to each of several vectors that are stored one after the other.
///
/// Every claim of A carries over.
#[derive(Debug, Clone)]
pub struct Repeated<A> {
    operator: A,
    count: usize,
    /// The copies, and then the axes of A's grid if it has one.
    grid: Option<Vec<usize>>,
}

impl<T: Scalar, A: LinearOperator<Scalar = T>> Repeated<A> {
    /// `operator` on `count` vectors.
    pub fn new(operator: A, count: usize) -> Result<Self, Error> {
        require_local(&operator)?;
        match operator.rows().max(operator.cols()).checked_mul(count) {
            Some(_) => Ok(Self { grid: operator.grid().map(|grid| [&[count], grid].concat()), operator, count }),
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
    fn active_columns(&self, capacity: usize) -> Option<Box<dyn ActiveColumns<T> + '_>> {
        let (rows, cols) = (self.operator.rows(), self.operator.cols());
        Some(Box::new(RepeatedColumns {
            columns: self.operator.active_columns(capacity.min(cols)).filter(|_| rows > 0 && cols > 0)?,
            rows,
            cols,
            selection: Vec::with_capacity(capacity.min(self.cols())),
            starts: vec![0; self.count + 1],
            selected: None,
        }))
    }
    fn active_columns_bytes(&self, capacity: usize) -> usize {
        let own = (capacity.min(self.cols()) + self.count + 1) * size_of::<usize>() + size_of::<RepeatedColumns<T>>();
        self.operator.active_columns_bytes(capacity.min(self.operator.cols())) + own
    }
    fn single_precision(&self) -> Option<Box<dyn LinearOperator<Scalar = <A::Scalar as Scalar>::Single> + Send + '_>> {
        Some(Box::new(Repeated::new(self.operator.single_precision()?, self.count).ok()?))
    }
    fn nonzeros(&self, visit: &mut dyn FnMut(usize, usize, T)) -> bool {
        let (rows, cols) = (self.operator.rows(), self.operator.cols());
        self.operator.nonzeros(&mut |row, column, value| {
            (0..self.count).for_each(|copy| visit(copy * rows + row, copy * cols + column, value));
        })
    }
    fn grid(&self) -> Option<&[usize]> {
        self.grid.as_deref()
    }
    fn cosine_spectrum(&self, eigenvalues: &mut [f64]) -> bool {
        eigenvalues.chunks_mut(self.operator.cols().max(1)).all(|own| self.operator.cosine_spectrum(own))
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

/// The copies take turns at one selection of A's columns, which changes only where theirs differ.
struct RepeatedColumns<'a, T> {
    columns: Box<dyn ActiveColumns<T> + 'a>,
    /// The size of A.
    rows: usize,
    cols: usize,
    /// Each copy's columns of A, and where they start in that list.
    selection: Vec<usize>,
    starts: Vec<usize>,
    /// The part of the list that `columns` has selected.
    selected: Option<Range<usize>>,
}

impl<T> RepeatedColumns<'_, T> {
    /// Calls `work` for each copy, with its part of the selection and its rows.
    fn each(&mut self, mut work: impl FnMut(&mut dyn ActiveColumns<T>, Range<usize>, Range<usize>)) {
        for (copy, ends) in self.starts.windows(2).enumerate() {
            let wanted = &self.selection[ends[0]..ends[1]];
            if self.selected.replace(ends[0]..ends[1]).is_none_or(|present| self.selection[present] != *wanted) {
                self.columns.select(wanted);
            }
            work(&mut *self.columns, ends[0]..ends[1], copy * self.rows..(copy + 1) * self.rows);
        }
    }
}

impl<T: Scalar> ActiveColumns<T> for RepeatedColumns<'_, T> {
    fn select(&mut self, columns: &[usize]) {
        self.selection.clear();
        self.selection.extend(columns.iter().map(|column| column % self.cols));
        for (copy, start) in self.starts.iter_mut().enumerate() {
            *start = columns.partition_point(|&column| column < copy * self.cols);
        }
        self.selected = None;
    }
    fn apply(&mut self, v: &[T], y: &mut [T], scratch: &mut [T]) {
        self.each(|columns, own, rows| columns.apply(&v[own], &mut y[rows], scratch));
    }
    fn adjoint(&mut self, y: &[T], v: &mut [T], scratch: &mut [T]) {
        self.each(|columns, own, rows| columns.adjoint(&y[rows], &mut v[own], scratch));
    }
    fn normal(&mut self, v: &[T], out: &mut [T], image: &mut [T], scratch: &mut [T]) {
        self.each(|columns, own, rows| columns.normal(&v[own.clone()], &mut out[own], &mut image[rows], scratch));
    }
    fn adjoint_all(&mut self, y: &[T], x: &mut [T], scratch: &mut [T]) {
        y.chunks(self.rows).zip(x.chunks_mut(self.cols)).for_each(|(y, x)| self.columns.adjoint_all(y, x, scratch));
    }
    fn set_accuracy(&mut self, accuracy: Accuracy) {
        self.columns.set_accuracy(accuracy);
    }
    fn squared_norms(&mut self, norms: &mut [f64]) -> bool {
        let mut are_known = true;
        self.each(|columns, own, _| are_known &= columns.squared_norms(&mut norms[own]));
        are_known
    }
}
