//! A real matrix whose entries are at hand.

use std::borrow::Cow;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use pursuit_operators::{Scalar, memory};
use rayon::prelude::*;

use crate::numeric::Operator;

/// The columns that one thread takes at a time. It is fixed, so that the bits do not depend on the thread count.
const PANEL: usize = 256;

pub(super) struct Matrix<'a> {
    pub rows: usize,
    pub cols: usize,
    storage: Storage<'a>,
}

enum Storage<'a> {
    Dense { entries: Cow<'a, [f64]>, is_row_major: bool },
    Sparse(Columns),
}

/// Sparse columns, one after another.
pub(super) struct Columns {
    pub starts: Vec<usize>,
    pub rows: Vec<u32>,
    pub values: Vec<f64>,
}

impl Columns {
    pub fn new() -> Self {
        Self { starts: vec![0], rows: Vec::new(), values: Vec::new() }
    }

    pub fn get(&self, column: usize) -> (&[u32], &[f64]) {
        let span = self.starts[column]..self.starts[column + 1];
        (&self.rows[span.clone()], &self.values[span])
    }

    #[inline]
    pub fn dot(&self, column: usize, vector: &[f64]) -> f64 {
        let (rows, values) = self.get(column);
        let ((rows, odd_rows), (values, odd_values), mut sums) =
            (rows.as_chunks::<4>(), values.as_chunks::<4>(), [0.0; 4]);
        for (rows, values) in rows.iter().zip(values) {
            (0..4).for_each(|lane| sums[lane] += values[lane] * vector[rows[lane] as usize]);
        }
        let rest: f64 = odd_rows.iter().zip(odd_values).map(|(&row, value)| value * vector[row as usize]).sum();
        (sums[0] + sums[1]) + (sums[2] + sums[3]) + rest
    }

    #[inline]
    pub fn add_to(&self, vector: &mut [f64], factor: f64, column: usize) {
        let (rows, values) = self.get(column);
        rows.iter().zip(values).for_each(|(&row, value)| vector[row as usize] += factor * value);
    }
}

impl<'a> Matrix<'a> {
    /// `None` unless the operator is a dense matrix, or lists its entries by columns, and there is memory for any copy.
    pub fn of<T: Scalar>(operator: Operator<'a, T>) -> Option<Self> {
        let (rows, cols) = (operator.rows(), operator.cols());
        if let Some((entries, is_row_major)) = operator.dense_entries() {
            let entries = match size_of::<T>() {
                8 => Cow::Borrowed(bytemuck::cast_slice(entries)),
                _ => {
                    memory::require(16 * entries.len() as u64, "a copy of the matrix").ok()?;
                    entries.iter().map(|entry| entry.widen().re).collect()
                }
            };
            return Some(Self { rows, cols, storage: Storage::Dense { entries, is_row_major } });
        }
        let (mut count, mut last, mut is_ordered) = (0, None, u32::try_from(rows).is_ok());
        // An operator on a grid computes its entries, and has too many to store.
        let is_listed = operator.grid().is_none()
            && operator.nonzeros(&mut |row, column, _| {
                (count, is_ordered, last) = (count + 1, is_ordered && last < Some((column, row)), Some((column, row)));
            });
        if !is_listed || !is_ordered || memory::require(48 * count as u64, "a copy of the matrix").is_err() {
            return None;
        }
        let mut columns =
            Columns { starts: Vec::new(), rows: Vec::with_capacity(count), values: Vec::with_capacity(count) };
        operator.nonzeros(&mut |row, column, value| {
            columns.starts.resize(column + 1, columns.rows.len());
            columns.rows.push(row as u32);
            columns.values.push(value.widen().re);
        });
        columns.starts.resize(cols + 1, count);
        Some(Self { rows, cols, storage: Storage::Sparse(columns) })
    }

    pub fn sparse(&self) -> Option<&Columns> {
        if let Storage::Sparse(columns) = &self.storage { Some(columns) } else { None }
    }

    /// Writes a column to `out`, which is 0.
    pub fn copy_column(&self, column: usize, out: &mut [f64]) {
        match &self.storage {
            Storage::Sparse(columns) => columns.add_to(out, 1.0, column),
            Storage::Dense { entries, is_row_major: false } => {
                out.copy_from_slice(&entries[column * self.rows..][..self.rows])
            }
            Storage::Dense { entries, .. } => {
                out.iter_mut().zip(entries[column..].iter().step_by(self.cols)).for_each(|(out, entry)| *out = *entry);
            }
        }
    }

    /// Aᵀ times each of the `vectors`, one after another. A dense matrix is read once for them all.
    pub fn correlate(&self, vectors: &[f64], out: &mut Vec<f64>) {
        out.resize(vectors.len() / self.rows * self.cols, 0.0);
        match &self.storage {
            Storage::Dense { entries, is_row_major: true } => {
                transposed_times(MatRef::from_row_major_slice(entries, self.rows, self.cols), vectors, out);
            }
            Storage::Dense { entries, .. } => {
                transposed_times(MatRef::from_column_major_slice(entries, self.rows, self.cols), vectors, out);
            }
            Storage::Sparse(columns) => {
                for (out, vector) in out.chunks_mut(self.cols).zip(vectors.chunks(self.rows)) {
                    let entries = out.par_iter_mut().enumerate().with_min_len(8 * PANEL);
                    entries.for_each(|(column, out)| *out = columns.dot(column, vector));
                }
            }
        }
    }
}

/// out = matrixᵀ · vectors, both by columns.
pub(super) fn transposed_times(matrix: MatRef<'_, f64>, vectors: &[f64], out: &mut [f64]) {
    let count = vectors.len() / matrix.nrows();
    let vectors = MatRef::from_column_major_slice(vectors, matrix.nrows(), count);
    let (mut rest, mut panels) = (MatMut::from_column_major_slice_mut(out, matrix.ncols(), count), Vec::new());
    for first in (0..matrix.ncols()).step_by(PANEL) {
        let len = PANEL.min(matrix.ncols() - first);
        let (panel, others) = rest.split_at_row_mut(len);
        panels.push((panel, matrix.subcols(first, len)));
        rest = others;
    }
    panels
        .into_par_iter()
        .for_each(|(out, panel)| matmul(out, Accum::Replace, panel.transpose(), vectors, 1.0, Par::Seq));
}
