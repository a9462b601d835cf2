//! Picking entries of a vector.

use std::marker::PhantomData;

use crate::parallel::{GRAIN, for_each};
use crate::{Error, LinearOperator, Scalar};

/// yᵢ = x\[indicesᵢ\]. Indices come in any order, and the rows are orthonormal unless one repeats.
#[derive(Debug, Clone)]
pub struct Restriction<T> {
    cols: usize,
    indices: Vec<usize>,
    /// The rows in the order of their indices, so that threads can each fill a part of A*y.
    sorted_rows: Vec<usize>,
    most_repeats: usize,
    scalar: PhantomData<T>,
}

impl<T: Scalar> Restriction<T> {
    /// Picks the entries at `indices` from vectors of length `len`.
    pub fn new(len: usize, indices: &[usize]) -> Result<Self, Error> {
        if let Some(position) = indices.iter().position(|&index| index >= len) {
            return Err(Error::IndexOutOfRange { position, index: indices[position], len });
        }
        let mut sorted_rows: Vec<usize> = (0..indices.len()).collect();
        sorted_rows.sort_by_key(|&row| indices[row]);
        let most_repeats = sorted_rows.chunk_by(|&a, &b| indices[a] == indices[b]).map(<[_]>::len).max().unwrap_or(0);
        Ok(Self { cols: len, indices: indices.to_vec(), sorted_rows, most_repeats, scalar: PhantomData })
    }
}

impl<T: Scalar> LinearOperator for Restriction<T> {
    type Scalar = T;

    fn rows(&self) -> usize {
        self.indices.len()
    }
    fn cols(&self) -> usize {
        self.cols
    }
    fn apply(&self, x: &[T], y: &mut [T], _scratch: &mut [T]) {
        for_each((&self.indices[..], y), 2 * GRAIN, |(indices, y)| {
            y.iter_mut().zip(indices).for_each(|(y, &index)| *y = x[index]);
        });
    }
    fn adjoint(&self, y: &[T], x: &mut [T], _scratch: &mut [T]) {
        for_each((0..self.cols, x), 4 * GRAIN, |(range, x)| {
            x.fill(T::ZERO);
            let first = self.sorted_rows.partition_point(|&row| self.indices[row] < range.start);
            for &row in self.sorted_rows[first..].iter().take_while(|&&row| self.indices[row] < range.end) {
                x[self.indices[row] - range.start] += y[row];
            }
        });
    }
    fn has_orthonormal_rows(&self) -> bool {
        self.most_repeats <= 1
    }
    fn has_orthonormal_columns(&self) -> bool {
        self.has_orthonormal_rows() && self.rows() == self.cols
    }
    fn norm_bound(&self) -> Option<f64> {
        Some((self.most_repeats as f64).sqrt())
    }
    fn nonzeros(&self, visit: &mut dyn FnMut(usize, usize, T)) -> bool {
        self.indices.iter().enumerate().for_each(|(row, &column)| visit(row, column, T::of(1.0)));
        true
    }
    fn squared_row_norms(&self, norms: &mut [f64]) -> bool {
        norms.fill(1.0);
        true
    }
}
