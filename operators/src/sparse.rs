//! A matrix with only its nonzero entries stored.

use std::borrow::Cow;
use std::ops::Range;

use sprs::{CsMatI, CsMatViewI, SpIndex};

use crate::dense::not_finite_entry;
use crate::parallel::{GRAIN, Runs, for_each, join};
use crate::vector::first_not_finite;
use crate::{ActiveColumns, Complex64, Error, Gram, LinearOperator, Scalar, gram, memory};

/// Stored entries that are worth waking a thread for.
const TASK: usize = 1 << 14;
/// The most partial sums of y that Ax is split into.
const MAX_SHARES: usize = 8;
/// Columns that are sorted together when a CSR matrix is converted.
const BAND: usize = 4096;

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
        // Entries go first to their band of columns, then to their column, so that both steps stay in cache.
        let mut starts = memory::zeroed::<usize>(cols.saturating_add(1), "the sparse matrix")?;
        let mut next = vec![0; cols.div_ceil(BAND) + 1];
        indices.iter().for_each(|column| next[column.index() / BAND + 1] += 1);
        (1..next.len()).for_each(|band| next[band] += next[band - 1]);
        let band_starts = next.clone();
        let mut sorted = memory::zeroed(values.len(), "the sparse matrix")?;
        let mut offsets = memory::zeroed(values.len(), "the sparse matrix")?;
        for (row, span) in outer_starts.windows(2).enumerate() {
            for (column, &value) in indices[span[0]..span[1]].iter().zip(&values[span[0]..span[1]]) {
                let at = &mut next[column.index() / BAND];
                (row_indices[*at], sorted[*at], offsets[*at]) = (row as u32, value, (column.index() % BAND) as u16);
                *at += 1;
            }
        }
        sort_bands(&band_starts, &offsets, &mut row_indices, &mut sorted, &mut starts[1..]);
        Ok(Self { rows, starts, row_indices, values: sorted.into() })
    }

    #[inline(always)]
    fn column(&self, column: usize) -> impl Iterator<Item = (usize, Complex64)> {
        let span = self.starts[column]..self.starts[column + 1];
        self.row_indices[span.clone()].iter().zip(&self.values[span]).map(|(&row, value)| (row as usize, value.widen()))
    }

    /// The inner product of a column with `y`.
    #[inline(always)]
    fn dot(&self, column: usize, y: &[T]) -> Complex64 {
        self.column(column).map(|(row, value)| product::<T>(value.conj(), y[row].widen())).sum()
    }

    /// How many partial sums Ax is split into. Clearing and adding up each must cost less than
    /// filling it. The sizes alone decide, so that threads change no bit.
    fn shares(&self) -> usize {
        1 << (self.values.len() / TASK.max(self.rows)).clamp(1, MAX_SHARES).ilog2()
    }

    /// The most entries that `count` columns can have.
    fn most_entries(&self, count: usize) -> usize {
        let longest = self.starts.windows(2).map(|span| span[1] - span[0]).max().unwrap_or(0);
        count.saturating_mul(longest).min(self.values.len())
    }

    /// A matrix of no columns, with room for `count` of these.
    fn room_for(&self, count: usize) -> Self {
        let (mut starts, entries) = (Vec::with_capacity(count + 1), self.most_entries(count));
        starts.push(0);
        let (row_indices, values) = (Vec::with_capacity(entries), Vec::with_capacity(entries).into());
        Self { rows: self.rows, starts, row_indices, values }
    }

    /// Appends `columns` of `other`.
    fn append(&mut self, other: &Self, columns: Range<usize>) {
        let (span, len) = (other.starts[columns.start]..other.starts[columns.end], self.row_indices.len());
        self.starts.extend(other.starts[columns.start + 1..=columns.end].iter().map(|end| end - span.start + len));
        self.row_indices.extend_from_slice(&other.row_indices[span.clone()]);
        self.values.to_mut().extend_from_slice(&other.values[span]);
    }

    fn scatter(&self, v: &[T], y: &mut [T], scratch: &mut [T]) {
        if y.is_empty() {
            return;
        }
        let (shares, parts) = (self.shares(), 1 + usize::from(T::IS_COMPLEX));
        let len = self.rows * parts;
        let sums = &mut bytemuck::pod_align_to_mut::<T, f64>(scratch).1[..shares * len];
        for_each((0..shares, Runs(&mut *sums, len)), 1, |(share, Runs(sums, _))| {
            sums.fill(0.0);
            let columns = v.len() * share.start / shares..v.len() * share.end / shares;
            for (index, weight) in columns.clone().zip(&v[columns]).filter(|(_, weight)| **weight != T::ZERO) {
                let weight = weight.widen();
                for (row, value) in self.column(index) {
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

    fn gather(&self, y: &[T], v: &mut [T]) {
        let grain = v.len().div_ceil((self.values.len() / TASK).max(1));
        for_each((0..v.len(), v), grain, |(range, v)| {
            for (index, v) in range.zip(v) {
                let sum = self.dot(index, y);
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

/// Sorts the entries of each band by their `offsets` into it, and writes where each column `ends`.
fn sort_bands<T: Scalar>(bands: &[usize], offsets: &[u16], rows: &mut [u32], values: &mut [T], ends: &mut [usize]) {
    let origin = bands[0];
    if bands.len() > 2 {
        let middle = bands.len() / 2;
        let at = bands[middle] - origin;
        let (rows, values, ends) = (rows.split_at_mut(at), values.split_at_mut(at), ends.split_at_mut(middle * BAND));
        let mut left = || sort_bands(&bands[..=middle], &offsets[..at], rows.0, values.0, ends.0);
        return join(&mut left, &mut || sort_bands(&bands[middle..], &offsets[at..], rows.1, values.1, ends.1));
    }
    offsets.iter().for_each(|&offset| ends[usize::from(offset)] += 1);
    ends.iter_mut().fold(origin, |start, count| start + std::mem::replace(count, start));
    let unsorted = (rows.to_vec(), values.to_vec());
    for ((&offset, row), value) in offsets.iter().zip(unsorted.0).zip(unsorted.1) {
        let end = &mut ends[usize::from(offset)];
        (rows[*end - origin], values[*end - origin]) = (row, value);
        *end += 1;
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
        self.scatter(x, y, scratch);
    }
    fn adjoint(&self, y: &[T], x: &mut [T], _scratch: &mut [T]) {
        self.gather(y, x);
    }
    fn scratch_len(&self) -> usize {
        // The partial sums are in double precision, and one more element leaves room to align them.
        self.shares() * self.rows * (size_of::<f64>() / size_of::<T::Real>()) + 1
    }
    fn squared_row_norms(&self, norms: &mut [f64]) -> bool {
        norms.fill(0.0);
        for (&row, value) in self.row_indices.iter().zip(self.values.iter()) {
            norms[row as usize] += value.magnitude_squared();
        }
        norms.iter().all(|norm| norm.is_finite())
    }
    fn active_columns(&self, capacity: usize) -> Option<Box<dyn ActiveColumns<T> + '_>> {
        let count = capacity.min(self.cols());
        memory::require(self.active_columns_bytes(count) as u64, "the selected columns").ok()?;
        let (packed, spare) = (self.room_for(count), self.room_for(count));
        Some(Box::new(SparseColumns { matrix: self, selected: Vec::with_capacity(count), packed, spare }))
    }
    fn active_columns_bytes(&self, capacity: usize) -> usize {
        let count = capacity.min(self.cols());
        (3 * count + 2) * size_of::<usize>() + 2 * self.most_entries(count) * (size_of::<u32>() + size_of::<T>())
    }
    fn nonzeros(&self, visit: &mut dyn FnMut(usize, usize, T)) -> bool {
        for (column, span) in self.starts.windows(2).enumerate() {
            (span[0]..span[1]).for_each(|at| visit(self.row_indices[at] as usize, column, self.values[at]));
        }
        true
    }
    fn gram(&self, _capacity: usize) -> Option<Box<dyn Gram + '_>> {
        let (mean_len, mut dense) = (self.values.len() as f64 / self.cols().max(1) as f64, Vec::new());
        let costs = [mean_len + 1.0, (self.values.len() + self.cols()) as f64];
        Some(gram::from_fn(costs.map(|cost| cost * gram::multiply_adds::<T>()), move |rows, columns, out| {
            dense.resize(self.rows, T::ZERO);
            for (&column, out) in columns.iter().zip(out.chunks_mut(rows.len())) {
                self.column(column).for_each(|(row, value)| dense[row] = T::from_parts(value.re, value.im));
                for_each((rows, out), TASK / (mean_len as usize + 1), |(rows, out)| {
                    rows.iter().zip(out).for_each(|(&row, out)| *out = self.dot(row, &dense));
                });
                self.column(column).for_each(|(row, _)| dense[row] = T::ZERO);
            }
        }))
    }
    fn gram_bytes(&self, _capacity: usize) -> usize {
        self.rows * size_of::<T>()
    }
}

/// The selected columns are packed, since reading them where they lie misses the cache at each.
struct SparseColumns<'a, T: Scalar> {
    matrix: &'a Sparse<'a, T>,
    selected: Vec<usize>,
    packed: Sparse<'a, T>,
    /// Where the next selection is packed, mostly from the last.
    spare: Sparse<'a, T>,
}

impl<T: Scalar> ActiveColumns<T> for SparseColumns<'_, T> {
    fn select(&mut self, columns: &[usize]) {
        self.spare.starts.truncate(1);
        self.spare.row_indices.clear();
        self.spare.values.to_mut().clear();
        let (mut old, mut new) = (0, 0);
        while let Some(&column) = columns.get(new) {
            old += self.selected[old..].iter().take_while(|&&selected| selected < column).count();
            match self.selected[old..].iter().zip(&columns[new..]).take_while(|(old, new)| old == new).count() {
                0 => {
                    self.spare.append(self.matrix, column..column + 1);
                    new += 1;
                }
                kept => {
                    self.spare.append(&self.packed, old..old + kept);
                    (old, new) = (old + kept, new + kept);
                }
            }
        }
        std::mem::swap(&mut self.packed, &mut self.spare);
        columns.clone_into(&mut self.selected);
    }
    fn apply(&mut self, v: &[T], y: &mut [T], scratch: &mut [T]) {
        self.packed.scatter(v, y, scratch);
    }
    fn adjoint(&mut self, y: &[T], v: &mut [T], _scratch: &mut [T]) {
        self.packed.gather(y, v);
    }
    fn adjoint_all(&mut self, y: &[T], x: &mut [T], _scratch: &mut [T]) {
        self.matrix.gather(y, x);
    }
    fn squared_norms(&mut self, norms: &mut [f64]) -> bool {
        for (span, norm) in self.packed.starts.windows(2).zip(&mut *norms) {
            *norm = self.packed.values[span[0]..span[1]].iter().map(|value| value.magnitude_squared()).sum();
        }
        norms.iter().all(|norm| norm.is_finite())
    }
}
