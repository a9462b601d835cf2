//! Cholesky factors and eigenvalues, on one thread so that their bits do not depend on the thread count.
//!
//! Nothing here is generic, so that `faer`'s kernels are compiled once.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt;
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::sparse::linalg::cholesky::{LltRef, SymbolicCholesky, factorize_symbolic_cholesky};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Accum, Conj, MatMut, MatRef, Par, Side};
use pursuit_operators::parallel::vectorized;
use pursuit_operators::{Complex32, Error, memory};

/// Replaces the lower triangle of the column-major `matrix` of this `order` by its factor L. Returns
/// false if the matrix is not positive definite.
pub fn cholesky(matrix: &mut [f64], order: usize) -> bool {
    GrowingFactor::new(matrix, order).extend(order, &mut |_, _, _| ())
}

/// Adds BᵀB to `matrix`, for the B whose `rows` follow one another.
pub fn add_gram(matrix: &mut [f64], order: usize, rows: &[f64]) {
    let transposed = MatRef::from_column_major_slice(rows, order, rows.len() / order);
    let matrix = MatMut::from_column_major_slice_mut(matrix, order, order);
    matmul(matrix, Accum::Add, transposed, transposed.transpose(), 1.0, Par::Seq);
}

/// vector = (LLᵀ)⁻¹ vector, for the L that [`cholesky`] left in `matrix`.
pub fn solve(matrix: &[f64], vector: &mut [f64]) {
    substitute(matrix, vector.len(), vector);
}

fn substitute(matrix: &[f64], stride: usize, vector: &mut [f64]) {
    let order = vector.len();
    let lower = MatRef::from_column_major_slice_with_stride(matrix, order, order, stride);
    let mut vector = MatMut::from_column_major_slice_mut(vector, order, 1);
    solve_lower_triangular_in_place(lower, vector.as_mut(), Par::Seq);
    solve_upper_triangular_in_place(lower.transpose(), vector, Par::Seq);
}

/// The factor L of a symmetric matrix that gains and loses rows, each with its column, at a cost of order² a row.
pub struct GrowingFactor<'r> {
    room: &'r mut [f64],
    /// The largest order, and the distance between columns.
    stride: usize,
    order: usize,
}

impl<'r> GrowingFactor<'r> {
    /// An empty factor, in `room` for a matrix of the `largest` order.
    pub fn new(room: &'r mut [f64], largest: usize) -> Self {
        Self { room, stride: largest, order: 0 }
    }

    /// Removes every row.
    pub fn clear(&mut self) {
        self.order = 0;
    }

    /// Appends rows up to `order`. For each column in turn, `fill(column, row, entries)` writes the new entries of the lower
    /// triangle, which start at `row`. Returns false, and is left empty, if the matrix is not positive definite.
    pub fn extend(&mut self, order: usize, fill: &mut dyn FnMut(usize, usize, &mut [f64])) -> bool {
        let done = std::mem::take(&mut self.order);
        for column in 0..order {
            let row = column.max(done);
            fill(column, row, &mut self.room[column * self.stride..][row..order]);
        }
        let matrix = MatMut::from_column_major_slice_mut(&mut self.room[..self.stride * order], self.stride, order);
        let (old, _, mut rows, mut corner) = matrix.subrows_mut(0, order).split_at_mut(done, done);
        if done > 0 {
            solve_lower_triangular_in_place(old.rb(), rows.rb_mut().transpose_mut(), Par::Seq);
            matmul(corner.rb_mut(), Accum::Add, rows.rb(), rows.rb().transpose(), -1.0, Par::Seq);
        }
        let needs = llt::factor::cholesky_in_place_scratch::<f64>(order - done, Par::Seq, Default::default());
        let (mut scratch, (regularisation, parameters)) = (MemBuffer::new(needs), Default::default());
        let stack = MemStack::new(&mut scratch);
        let is_definite = llt::factor::cholesky_in_place(corner, regularisation, Par::Seq, stack, parameters).is_ok();
        self.order = if is_definite { order } else { 0 };
        is_definite
    }

    /// Removes the row at `place`. Givens rotations then restore the triangle, so a late row costs the least.
    pub fn remove(&mut self, place: usize) {
        for (column, entries) in self.room.chunks_exact_mut(self.stride).take(self.order).enumerate() {
            let first = column.max(place + 1);
            entries.copy_within(first..self.order, first - 1);
        }
        self.order -= 1;
        vectorized(
            #[inline(always)]
            || {
                for column in place..self.order {
                    let (left, right) = self.room[column * self.stride..].split_at_mut(self.stride);
                    let (left, right) = (&mut left[column..self.order], &mut right[column..self.order]);
                    let pivot = left[0].hypot(right[0]);
                    let (cos, sin) = (left[0] / pivot, right[0] / pivot);
                    for (a, b) in left.iter_mut().zip(right) {
                        (*a, *b) = (cos * *a + sin * *b, cos * *b - sin * *a);
                    }
                }
            },
        );
    }

    /// vector = (LLᵀ)⁻¹ vector.
    pub fn solve(&self, vector: &mut [f64]) {
        substitute(self.room, self.stride, &mut vector[..self.order]);
    }
}

/// Replaces the column-major Hermitian `matrix` by its unit eigenvectors, and writes their eigenvalues in ascending order.
/// A matrix that is not finite gives zeros.
pub fn diagonalise(matrix: &mut [Complex32], eigenvalues: &mut [f32]) {
    let order = eigenvalues.len();
    let Ok(found) = MatRef::from_column_major_slice(matrix, order, order).self_adjoint_eigen(Side::Lower) else {
        matrix.fill(Complex32::ZERO);
        return eigenvalues.fill(0.0);
    };
    MatMut::from_column_major_slice_mut(matrix, order, order).copy_from(found.U());
    eigenvalues.iter_mut().zip(found.S().column_vector().iter()).for_each(|(out, value)| *out = value.re);
}

/// The factor of any matrix with one pattern of nonzeros, under an ordering that keeps it sparse.
pub struct SparseFactor {
    starts: Vec<usize>,
    rows: Vec<usize>,
    symbolic: SymbolicCholesky<usize>,
    values: Vec<f64>,
    scratch: MemBuffer,
}

impl SparseFactor {
    /// Plans for an upper triangle whose column j has the ascending `rows[starts[j]..starts[j + 1]]`.
    /// Returns `None` if the factor would have more than `most_entries`.
    pub fn new(starts: Vec<usize>, rows: Vec<usize>, most_entries: usize) -> Result<Option<Self>, Error> {
        let order = starts.len() - 1;
        let pattern = SymbolicSparseColMatRef::new_checked(order, order, &starts, None, &rows);
        let symbolic = factorize_symbolic_cholesky(pattern, Side::Upper, Default::default(), Default::default());
        let Some(symbolic) = symbolic.ok().filter(|symbolic| symbolic.len_val() <= most_entries) else {
            return Ok(None);
        };
        let needs = symbolic.factorize_numeric_llt_scratch::<f64>(Par::Seq, Default::default());
        let Ok(scratch) = MemBuffer::try_new(needs.or(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq))) else {
            return Ok(None);
        };
        Ok(Some(Self {
            values: memory::zeroed(symbolic.len_val(), "a sparse factor")?,
            starts,
            rows,
            symbolic,
            scratch,
        }))
    }

    /// Factors the matrix with these `entries`, in the pattern's order. Returns false if it is not positive definite.
    pub fn factor(&mut self, entries: &[f64]) -> bool {
        let order = self.starts.len() - 1;
        let pattern = SymbolicSparseColMatRef::new_checked(order, order, &self.starts, None, &self.rows);
        let (matrix, stack) = (SparseColMatRef::new(pattern, entries), MemStack::new(&mut self.scratch));
        let (regularisation, parameters) = Default::default();
        self.symbolic
            .factorize_numeric_llt(&mut self.values, matrix, Side::Upper, regularisation, Par::Seq, stack, parameters)
            .is_ok()
    }

    /// Multiplies `vector` by the inverse of the matrix that was last factored.
    pub fn solve(&mut self, vector: &mut [f64]) {
        let vector = MatMut::from_column_major_slice_mut(vector, self.starts.len() - 1, 1);
        let stack = MemStack::new(&mut self.scratch);
        LltRef::new(&self.symbolic, &self.values).solve_in_place_with_conj(Conj::No, vector, Par::Seq, stack);
    }
}

#[cfg(test)]
mod tests {
    use super::GrowingFactor;

    #[test]
    fn a_factor_that_gains_and_loses_rows_inverts_the_matrix_of_those_it_holds() {
        let entry = |i: usize, j: usize| 0.9f64.powi(i.abs_diff(j) as i32) * ((1 + i) * (1 + j)) as f64;
        let (mut room, mut members) = (vec![f64::NAN; 100 * 100], Vec::new());
        let mut factor = GrowingFactor::new(&mut room, 100);
        for (removed, added) in [(vec![], 0..70), (vec![69, 31, 0], 70..71), (vec![5, 5], 71..71), (vec![], 71..105)] {
            for place in removed {
                factor.remove(place);
                members.remove(place);
            }
            members.extend(added);
            assert!(factor.extend(members.len(), &mut |column, row, entries| {
                entries.iter_mut().zip(&members[row..]).for_each(|(out, &i)| *out = entry(i, members[column]));
            }));
            let truth = |i: usize| (i as f64).sin() / (1 + i) as f64;
            let image = |&i: &usize| members.iter().map(|&j| entry(i, j) * truth(j)).sum();
            let mut vector: Vec<f64> = members.iter().map(image).collect();
            factor.solve(&mut vector);
            assert!(vector.iter().zip(&members).all(|(found, &i)| (found - truth(i)).abs() < 1e-11));
        }
        factor.remove(0);
        assert!(!factor.extend(100, &mut |_, _, entries| entries.fill(-1.0)));
    }
}
