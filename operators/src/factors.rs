//! Cholesky factors and eigenvalues, on one thread so that their bits do not depend on the thread count.
//!
//! Nothing here is generic, so that `faer`'s kernels are compiled once.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt;
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::sparse::linalg::cholesky::{LltRef, SymbolicCholesky, factorize_symbolic_cholesky};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, MatRef, Par, Side};

use crate::{Complex32, Error, memory};

/// Replaces the lower triangle of the column-major `matrix` of this `order` by its factor L. Returns
/// false if the matrix is not positive definite.
pub fn cholesky(matrix: &mut [f64], order: usize) -> bool {
    let mut scratch =
        MemBuffer::new(llt::factor::cholesky_in_place_scratch::<f64>(order, Par::Seq, Default::default()));
    let (matrix, stack) = (MatMut::from_column_major_slice_mut(matrix, order, order), MemStack::new(&mut scratch));
    llt::factor::cholesky_in_place(matrix, Default::default(), Par::Seq, stack, Default::default()).is_ok()
}

/// vector = (LLᵀ)⁻¹ vector, for the L that [`cholesky`] left in `matrix`.
pub fn solve(matrix: &[f64], vector: &mut [f64]) {
    let order = vector.len();
    let lower = MatRef::from_column_major_slice(matrix, order, order);
    let mut vector = MatMut::from_column_major_slice_mut(vector, order, 1);
    solve_lower_triangular_in_place(lower, vector.as_mut(), Par::Seq);
    solve_upper_triangular_in_place(lower.transpose(), vector, Par::Seq);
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
