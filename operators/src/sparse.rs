//! A matrix with only its nonzero entries stored.

use std::borrow::Cow;
use std::ops::Range;

use sprs::{CsMatI, CsMatViewI, SpIndex};

use crate::dense::not_finite_entry;
use crate::parallel::{GRAIN, Runs, for_each, join};
use crate::vector::first_not_finite;
use crate::{ActiveColumns, Complex64, Error, LinearOperator, Scalar, memory};

/// Stored entries that are worth waking a thread for.
const TASK: usize = 1 << 14;
/// The most partial sums of y that Ax is split into.
const MAX_SHARES: usize = 16;

/// A sparse matrix, from `sprs` in CSR or CSC form.
///
/// It is held by columns with 32-bit row indices, so it has at most 2³² − 1 rows. The values of a
/// CSC matrix are used where they are, and those of a CSR matrix are copied. Sums are accumulated
/// in double precision for every element type.
#[derive(Debug, Clone)]
pub struct Sparse<'a, T: Scalar> {
    rows: usize,
    /// Where each column starts, and where the last ends.
    starts: Vec<usize>,
    row_indices: Vec<u32>,
    values: Cow<'a, [T]>,
}

impl<'a, T: Scalar> Sparse<'a, T> {
    /// Takes over `matrix`, whose entries must be finite.
    pub fn new<I: SpIndex, P: SpIndex>(matrix: CsMatI<T, I, P>) -> Result<Self, Error> {
        let Sparse { rows, starts, row_indices, values } = Sparse::borrowed(matrix.view())?;
        let values = match values {
            Cow::Owned(values) => values,
            Cow::Borrowed(_) => matrix.into_raw_storage().2,
        };
        Ok(Self { rows, starts, row_indices, values: values.into() })
    }

    /// Borrows `matrix`, whose entries must be finite.
    pub fn borrowed<I: SpIndex, P: SpIndex>(matrix: CsMatViewI<'a, T, I, P>) -> Result<Self, Error> {
        let ((rows, cols), by_columns) = (matrix.shape(), matrix.is_csc());
        if u32::try_from(rows).is_err() {
            return Err(Error::Invalid(format!("a sparse matrix has at most {} rows, not {rows}", u32::MAX)));
        }
        let (pointers, indices, values) = matrix.into_raw_storage();
        // A view of part of a matrix counts from where that part began.
        let origin = pointers.first().map_or(0, |first| first.index());
        let outer_starts: Vec<usize> = pointers.iter().map(|pointer| pointer.index() - origin).collect();
        if let Some(at) = first_not_finite(values) {
            let (outer, inner) = (outer_starts.partition_point(|&start| start <= at) - 1, indices[at].index());
            return Err(if by_columns { not_finite_entry(inner, outer) } else { not_finite_entry(outer, inner) });
        }
        let mut row_indices = memory::zeroed(values.len(), "the sparse matrix")?;
        if by_columns {
            for_each((indices, &mut row_indices[..]), 8 * GRAIN, |(wide, narrow)| {
                narrow.iter_mut().zip(wide).for_each(|(narrow, wide)| *narrow = wide.index() as u32);
            });
            return Ok(Self { rows, starts: outer_starts, row_indices, values: values.into() });
        }
        let mut starts = memory::zeroed::<usize>(cols.saturating_add(1), "the sparse matrix")?;
        indices.iter().for_each(|column| starts[column.index() + 1] += 1);
        (0..cols).for_each(|column| starts[column + 1] += starts[column]);
        let mut sorted = memory::zeroed(values.len(), "the sparse matrix")?;
        let by_rows = ByRows { starts: &outer_starts, columns: indices, values, column_starts: &starts };
        by_rows.sort(0..cols, &mut row_indices, &mut sorted, rayon::current_num_threads());
        Ok(Self { rows, starts, row_indices, values: sorted.into() })
    }

    #[inline(always)]
    fn column(&self, column: usize) -> impl Iterator<Item = (usize, Complex64)> {
        let span = self.starts[column]..self.starts[column + 1];
        self.row_indices[span.clone()].iter().zip(&self.values[span]).map(|(&row, value)| (row as usize, value.widen()))
    }

    /// The stored entries of `count` average columns.
    fn entries_in(&self, count: usize) -> usize {
        (self.values.len() as f64 * (count as f64 / self.cols().max(1) as f64)) as usize
    }

    /// How many partial sums a product with `count` columns is split into. Clearing and adding up
    /// each must cost less than filling it. The sizes alone decide, so that threads change no bit.
    fn shares(&self, count: usize) -> usize {
        1 << (self.entries_in(count) / TASK.max(3 * self.rows / 2)).clamp(1, MAX_SHARES).ilog2()
    }

    /// y = A_I v, for the columns `picks` or else all.
    fn scatter(&self, picks: Option<&[usize]>, v: &[T], y: &mut [T], scratch: &mut [T]) {
        if y.is_empty() {
            return;
        }
        let (shares, parts) = (self.shares(v.len()), 1 + usize::from(T::IS_COMPLEX));
        let len = self.rows * parts;
        let sums = &mut bytemuck::pod_align_to_mut::<T, f64>(scratch).1[..shares * len];
        for_each((0..shares, Runs(&mut *sums, len)), 1, |(share, Runs(sums, _))| {
            sums.fill(0.0);
            for index in v.len() * share.start / shares..v.len() * share.end / shares {
                if v[index] == T::ZERO {
                    continue;
                }
                let weight = v[index].widen();
                for (row, value) in self.column(picks.map_or(index, |picks| picks[index])) {
                    let term = product::<T>(value, weight);
                    sums[row * parts] += term.re;
                    if T::IS_COMPLEX {
                        sums[row * parts + 1] += term.im;
                    }
                }
            }
        });
        let (total, others) = sums.split_at_mut(len);
        let y: &mut [T::Real] = bytemuck::cast_slice_mut(y);
        for_each((0..len, total, y), 2 * GRAIN, |(range, total, y)| {
            for other in others.chunks_exact(len) {
                total.iter_mut().zip(&other[range.clone()]).for_each(|(total, other)| *total += other);
            }
            y.iter_mut().zip(total).for_each(|(y, total)| *y = Scalar::of(*total));
        });
    }

    /// v = A_I* y, for the columns `picks` or else all.
    fn gather(&self, picks: Option<&[usize]>, y: &[T], v: &mut [T]) {
        let grain = v.len().div_ceil((self.entries_in(v.len()) / TASK).max(1));
        for_each((0..v.len(), v), grain, |(range, v)| {
            for (index, v) in range.zip(v) {
                let column = self.column(picks.map_or(index, |picks| picks[index]));
                let sum: Complex64 = column.map(|(row, value)| product::<T>(value.conj(), y[row].widen())).sum();
                *v = T::from_parts(sum.re, sum.im);
            }
        });
    }
}

/// ab, without the work on imaginary parts that a real `T` does not have.
#[inline(always)]
fn product<T: Scalar>(a: Complex64, b: Complex64) -> Complex64 {
    if T::IS_COMPLEX { a * b } else { (a.re * b.re).into() }
}

/// A CSR matrix on its way to column storage.
struct ByRows<'a, T, I> {
    starts: &'a [usize],
    columns: &'a [I],
    values: &'a [T],
    column_starts: &'a [usize],
}

impl<T: Scalar, I: SpIndex> ByRows<'_, T, I> {
    /// Writes the entries of the columns in `range` in column order, on up to `threads` threads.
    fn sort(&self, range: Range<usize>, rows: &mut [u32], values: &mut [T], threads: usize) {
        let origin = self.column_starts[range.start];
        if threads > 1 && range.len() > 1 && values.len() > 4 * TASK {
            let middle = range.start + range.len() / 2;
            let at = self.column_starts[middle] - origin;
            let (rows, values) = (rows.split_at_mut(at), values.split_at_mut(at));
            return join(&mut || self.sort(range.start..middle, rows.0, values.0, threads / 2), &mut || {
                self.sort(middle..range.end, rows.1, values.1, threads.div_ceil(2));
            });
        }
        let mut next = self.column_starts[range.clone()].to_vec();
        for (row, span) in self.starts.windows(2).enumerate() {
            let first = span[0] + self.columns[span[0]..span[1]].partition_point(|column| column.index() < range.start);
            for at in (first..span[1]).take_while(|&at| self.columns[at].index() < range.end) {
                let place = &mut next[self.columns[at].index() - range.start];
                (rows[*place - origin], values[*place - origin]) = (row as u32, self.values[at]);
                *place += 1;
            }
        }
    }
}

impl<T: Scalar> LinearOperator for Sparse<'_, T> {
    type Scalar = T;

    fn rows(&self) -> usize {
        self.rows
    }
    fn cols(&self) -> usize {
        self.starts.len() - 1
    }
    fn apply(&self, x: &[T], y: &mut [T], scratch: &mut [T]) {
        self.scatter(None, x, y, scratch);
    }
    fn adjoint(&self, y: &[T], x: &mut [T], _scratch: &mut [T]) {
        self.gather(None, y, x);
    }
    fn scratch_len(&self) -> usize {
        // The partial sums are in double precision, and one more element leaves room to align them.
        self.shares(self.cols()) * self.rows * (size_of::<f64>() / size_of::<T::Real>()) + 1
    }
    fn squared_row_norms(&self, norms: &mut [f64]) -> bool {
        norms.fill(0.0);
        for (&row, value) in self.row_indices.iter().zip(self.values.iter()) {
            norms[row as usize] += value.magnitude_squared();
        }
        norms.iter().all(|norm| norm.is_finite())
    }
    fn active_columns(&self, capacity: usize) -> Option<Box<dyn ActiveColumns<T> + '_>> {
        Some(Box::new(SparseColumns { matrix: self, selected: Vec::with_capacity(capacity.min(self.cols())) }))
    }
    fn active_columns_bytes(&self, capacity: usize) -> usize {
        capacity.min(self.cols()) * size_of::<usize>()
    }
}

/// The columns are read where they lie: a selection serves too few products to repay packing them.
struct SparseColumns<'a, T: Scalar> {
    matrix: &'a Sparse<'a, T>,
    selected: Vec<usize>,
}

impl<T: Scalar> ActiveColumns<T> for SparseColumns<'_, T> {
    fn select(&mut self, columns: &[usize]) {
        columns.clone_into(&mut self.selected);
    }
    fn apply(&mut self, v: &[T], y: &mut [T], scratch: &mut [T]) {
        self.matrix.scatter(Some(&self.selected), v, y, scratch);
    }
    fn adjoint(&mut self, y: &[T], v: &mut [T], _scratch: &mut [T]) {
        self.matrix.gather(Some(&self.selected), y, v);
    }
    fn adjoint_all(&mut self, y: &[T], x: &mut [T], _scratch: &mut [T]) {
        self.matrix.gather(None, y, x);
    }
    fn squared_norms(&mut self, norms: &mut [f64]) -> bool {
        for_each((&self.selected[..], &mut *norms), GRAIN / 2, |(columns, norms)| {
            for (&column, norm) in columns.iter().zip(norms) {
                *norm = self.matrix.column(column).map(|(_, value)| value.norm_sqr()).sum();
            }
        });
        norms.iter().all(|norm| norm.is_finite())
    }
}
