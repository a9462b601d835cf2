//! A matrix with every entry stored.

mod columns;
mod gram;
mod lines;

use std::borrow::Cow;

use crate::fourier::workers::cores;
use crate::parallel::{for_each, sum_pairs};
use crate::{ActiveColumns, Error, Gram, LinearOperator, Scalar, memory};
use columns::DenseColumns;
use lines::{MatrixLines, TASK, parts};

/// A dense matrix in either memory order, borrowed (from a slice) or owned (from a `Vec`).
///
/// Sums are accumulated in double precision for every element type.
///
/// ```
/// use pursuit_operators::{Dense, LinearOperator};
///
/// let a = Dense::row_major(2, 3, vec![1.0, 2.0, 3.0, 4.0, 5.0, 6.0])?;
/// assert_eq!(a.matvec(&[1.0, 0.0, -1.0])?, [-2.0, -2.0]);
/// # Ok::<(), pursuit_operators::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Dense<'a, T: Scalar> {
    rows: usize,
    cols: usize,
    is_row_major: bool,
    entries: Cow<'a, [T]>,
    squared_row_norms: Vec<f64>,
}

impl<'a, T: Scalar> Dense<'a, T> {
    /// The matrix whose rows follow one another in `entries` (C order). All must be finite.
    pub fn row_major(rows: usize, cols: usize, entries: impl Into<Cow<'a, [T]>>) -> Result<Self, Error> {
        Self::new(rows, cols, true, entries.into())
    }

    /// The matrix whose columns follow one another in `entries` (Fortran order). All must be finite.
    pub fn column_major(rows: usize, cols: usize, entries: impl Into<Cow<'a, [T]>>) -> Result<Self, Error> {
        Self::new(rows, cols, false, entries.into())
    }

    fn new(rows: usize, cols: usize, is_row_major: bool, entries: Cow<'a, [T]>) -> Result<Self, Error> {
        if rows.checked_mul(cols) != Some(entries.len()) {
            return Err(Error::Shape(format!("{} entries do not make a {rows} x {cols} matrix", entries.len())));
        }
        let mut matrix = Self { rows, cols, is_row_major, entries, squared_row_norms: Vec::new() };
        matrix.squared_row_norms = matrix.find_squared_row_norms()?;
        // A bad entry spoils the norm of its row, so one pass both measures and checks.
        for (row, _) in matrix.squared_row_norms.iter().enumerate().filter(|(_, norm)| !norm.is_finite()) {
            let at = |col| if is_row_major { row * cols + col } else { col * rows + row };
            if let Some(col) = (0..cols).find(|&col| !matrix.entries[at(col)].all_finite()) {
                return Err(not_finite_entry(row, col));
            }
        }
        Ok(matrix)
    }

    fn find_squared_row_norms(&self) -> Result<Vec<f64>, Error> {
        let mut norms = memory::zeroed(self.rows, "the matrix's row norms")?;
        let least_rows = if self.is_row_major { 1 } else { self.rows.div_ceil(cores()).max(128) };
        for_each(
            (0..self.rows, &mut norms[..]),
            (TASK / self.cols.max(1)).max(least_rows),
            #[inline(always)]
            |(rows, norms)| {
                if self.is_row_major {
                    for (row, norm) in rows.zip(norms) {
                        *norm = squared_norm(self.lines(None).line(row));
                    }
                } else {
                    for column in self.entries.chunks_exact(self.rows.max(1)) {
                        for (norm, entry) in norms.iter_mut().zip(&column[rows.clone()]) {
                            *norm += entry.magnitude_squared();
                        }
                    }
                }
            },
        );
        Ok(norms)
    }

    #[inline(always)]
    fn lines<'b>(&'b self, picks: Option<&'b [usize]>) -> MatrixLines<'b, T::Real> {
        let len = if self.is_row_major { self.cols } else { self.rows };
        MatrixLines { reals: bytemuck::cast_slice(&self.entries), len: len * parts::<T>(), picks }
    }
}

/// Borrows a view that is contiguous in either order, as a whole array and its transpose are.
#[cfg(feature = "ndarray")]
impl<'a, T: Scalar> TryFrom<ndarray::ArrayView2<'a, T>> for Dense<'a, T> {
    type Error = Error;

    fn try_from(view: ndarray::ArrayView2<'a, T>) -> Result<Self, Error> {
        match (view.to_slice(), view.reversed_axes().to_slice()) {
            (Some(entries), _) => Self::row_major(view.nrows(), view.ncols(), entries),
            (_, Some(entries)) => Self::column_major(view.nrows(), view.ncols(), entries),
            _ => Err(Error::Invalid("the matrix is not contiguous: copy it with `as_standard_layout`".into())),
        }
    }
}

#[inline(always)]
fn squared_norm<T: Scalar>(line: &[T]) -> f64 {
    sum_pairs(line, line, T::inner)
}

/// The error for a NaN or an infinity in a matrix.
pub(crate) fn not_finite_entry(row: usize, col: usize) -> Error {
    Error::NotFinite(format!("the matrix entry at row {row}, column {col} (counting from 0)"))
}

impl<T: Scalar> LinearOperator for Dense<'_, T> {
    type Scalar = T;

    fn rows(&self) -> usize {
        self.rows
    }
    fn cols(&self) -> usize {
        self.cols
    }
    fn apply(&self, x: &[T], y: &mut [T], _scratch: &mut [T]) {
        if self.is_row_major { self.lines(None).dots(x, y, false) } else { self.lines(None).combine(x, y, false) }
    }
    fn adjoint(&self, y: &[T], x: &mut [T], _scratch: &mut [T]) {
        if self.is_row_major { self.lines(None).combine(y, x, true) } else { self.lines(None).dots(y, x, true) }
    }
    fn squared_row_norms(&self, norms: &mut [f64]) -> bool {
        norms.copy_from_slice(&self.squared_row_norms);
        norms.iter().all(|norm| norm.is_finite())
    }
    fn active_columns(&self, capacity: usize) -> Option<Box<dyn ActiveColumns<T> + '_>> {
        Some(Box::new(DenseColumns::new(self, capacity.min(self.cols)).ok()?))
    }
    fn active_columns_bytes(&self, capacity: usize) -> usize {
        DenseColumns::bytes(self, capacity.min(self.cols))
    }
    fn gram(&self, capacity: usize) -> Option<Box<dyn Gram + '_>> {
        memory::require(self.gram_bytes(capacity) as u64, "the selected columns").ok()?;
        Some(gram::new(self, capacity.min(self.cols).max(1)))
    }
    fn dense_entries(&self) -> Option<(&[T], bool)> {
        Some((&self.entries, self.is_row_major))
    }
    fn gram_bytes(&self, capacity: usize) -> usize {
        gram::bytes(self, capacity.min(self.cols).max(1))
    }
}
