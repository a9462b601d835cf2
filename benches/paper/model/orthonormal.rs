//! Rewrites Ax = y as L⁻¹Ax = L⁻¹y, where LL* = AA*. The solutions are the same, and the rows orthonormal.

use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{MatMut, MatRef, Par, Side};
use pursuit::LinearOperator;
use pursuit::operators::{ActiveColumns, Dense};

use super::Result;

/// A dense matrix that tells the solver that AA* = I.
pub struct OrthonormalRows(Dense<'static, f64>);

/// `entries` is A, column after column. AA* must be well-conditioned, as it is for a wide Gaussian matrix.
pub fn orthonormalise(entries: &[f64], y: &[f64]) -> Result<(OrthonormalRows, Vec<f64>)> {
    let (rows, columns) = (y.len(), entries.len() / y.len());
    let matrix = MatRef::from_column_major_slice(entries, rows, columns);
    let factor = (matrix * matrix.transpose()).llt(Side::Lower).map_err(|_| "the rows are dependent")?;
    let [entries, y] = [entries, y].map(|sides| {
        let mut solved = sides.to_vec();
        let view = MatMut::from_column_major_slice_mut(&mut solved, rows, sides.len() / rows);
        solve_lower_triangular_in_place(factor.L(), view, Par::Seq);
        solved
    });
    Ok((OrthonormalRows(Dense::column_major(rows, columns, entries)?), y))
}

impl LinearOperator for OrthonormalRows {
    type Scalar = f64;

    fn rows(&self) -> usize {
        self.0.rows()
    }
    fn cols(&self) -> usize {
        self.0.cols()
    }
    fn apply(&self, x: &[f64], y: &mut [f64], scratch: &mut [f64]) {
        self.0.apply(x, y, scratch);
    }
    fn adjoint(&self, y: &[f64], x: &mut [f64], scratch: &mut [f64]) {
        self.0.adjoint(y, x, scratch);
    }
    fn scratch_len(&self) -> usize {
        self.0.scratch_len()
    }
    fn has_orthonormal_rows(&self) -> bool {
        true
    }
    fn active_columns(&self, capacity: usize) -> Option<Box<dyn ActiveColumns<f64> + '_>> {
        self.0.active_columns(capacity)
    }
    fn active_columns_bytes(&self, capacity: usize) -> usize {
        self.0.active_columns_bytes(capacity)
    }
}
