//! The trait that stands in for a matrix.

use std::sync::Arc;

use crate::{ActiveColumns, Error, Failure, Gram, Partition, Scalar};

/// A linear map A from vectors of length [`cols`](Self::cols) to vectors of length
/// [`rows`](Self::rows), known through its products.
///
/// Four methods are required. The rest let an operator say what it knows, which saves a solver
/// work; each has a default that claims nothing.
///
/// A product overwrites all of its output. It may find anything in the output and the scratch,
/// NaN included, and the scratch may be longer than it asked for. Callers of the slice methods
/// must pass the right lengths; [`matvec`](Self::matvec) and [`rmatvec`](Self::rmatvec) check them.
pub trait LinearOperator: Sync {
    /// The element type of both the input and the output.
    type Scalar: Scalar;

    /// The number of measurements, m.
    fn rows(&self) -> usize;

    /// The number of unknowns, N.
    fn cols(&self) -> usize;

    /// y = Ax.
    fn apply(&self, x: &[Self::Scalar], y: &mut [Self::Scalar], scratch: &mut [Self::Scalar]);

    /// x = A*y, with A* the conjugate transpose.
    fn adjoint(&self, y: &[Self::Scalar], x: &mut [Self::Scalar], scratch: &mut [Self::Scalar]);

    /// The scratch elements that `apply`, `adjoint` and the [`ActiveColumns`] products need.
    fn scratch_len(&self) -> usize {
        0
    }

    /// out = A*Ax. Override it, with `normal_scratch_len`, where the two products can be fused.
    fn normal(&self, x: &[Self::Scalar], out: &mut [Self::Scalar], scratch: &mut [Self::Scalar]) {
        let (y, scratch) = scratch.split_at_mut(self.rows());
        self.apply(x, y, scratch);
        self.adjoint(y, out, scratch);
    }

    /// The scratch elements that `normal` needs.
    fn normal_scratch_len(&self) -> usize {
        self.rows() + self.scratch_len()
    }

    /// Whether AA* = I.
    fn has_orthonormal_rows(&self) -> bool {
        false
    }

    /// Whether A*A = I.
    fn has_orthonormal_columns(&self) -> bool {
        false
    }

    /// An upper bound on the spectral norm ‖A‖₂.
    fn norm_bound(&self) -> Option<f64> {
        (self.has_orthonormal_rows() || self.has_orthonormal_columns()).then_some(1.0)
    }

    /// Writes the diagonal of AA* and returns true, if it is cheap to find.
    fn squared_row_norms(&self, _norms: &mut [f64]) -> bool {
        false
    }

    /// Products restricted to a few columns, if they are cheaper than whole ones.
    ///
    /// Selections of up to `capacity` columns must not allocate. Larger ones may.
    fn active_columns(&self, _capacity: usize) -> Option<Box<dyn ActiveColumns<Self::Scalar> + '_>> {
        None
    }

    /// The bytes that `active_columns(capacity)` allocates.
    fn active_columns_bytes(&self, _capacity: usize) -> usize {
        0
    }

    /// The same operator on vectors in single precision, if its products are faster there.
    ///
    /// A [`Composition`](crate::Composition) runs on these at [`Accuracy::Single`](crate::Accuracy). The result
    /// should borrow the operator's tables rather than copy them, and need not repeat its claims.
    fn single_precision(
        &self,
    ) -> Option<Box<dyn LinearOperator<Scalar = <Self::Scalar as Scalar>::Single> + Send + '_>> {
        None
    }

    /// Entries of A*A, if they are cheaper than products. `capacity` is about the most distinct
    /// columns that will be in use at once.
    ///
    /// A solver may call this just to read the costs, so any set-up waits for the first entries.
    fn gram(&self, _capacity: usize) -> Option<Box<dyn Gram + '_>> {
        None
    }

    /// The most bytes that `gram(capacity)` and its entries allocate.
    fn gram_bytes(&self, _capacity: usize) -> usize {
        0
    }

    /// Calls `visit` with the row, column and value of each entry and returns true, if A is sparse and they are at hand.
    ///
    /// They may come in any order, and values at one place add up. The analysis form factors such an operator.
    fn nonzeros(&self, _visit: &mut dyn FnMut(usize, usize, Self::Scalar)) -> bool {
        false
    }

    /// The entries of a dense matrix, and whether they lie by rows. Paths and batches work on them directly.
    #[doc(hidden)]
    fn dense_entries(&self) -> Option<(&[Self::Scalar], bool)> {
        None
    }

    /// The shape of a grid, if A*A is its Laplacian with reflecting boundaries, which a cosine transform inverts.
    fn laplacian_grid(&self) -> Option<&[usize]> {
        None
    }

    /// The shape of x, if it is an array in C order.
    ///
    /// The analysis form then looks for a spectrum of A*A on that grid, and takes far fewer steps if there nearly is one.
    fn grid(&self) -> Option<&[usize]> {
        self.laplacian_grid()
    }

    /// Writes the eigenvalues of A*A and returns true, if the cosine transform of the [`grid`](Self::grid) diagonalises it.
    fn cosine_spectrum(&self, eigenvalues: &mut [f64]) -> bool {
        self.laplacian_grid().map(|grid| crate::analysis::laplacian_spectrum(grid, 1.0, 0, eigenvalues)).is_some()
    }

    /// How the vectors are split, if several processes share the operator. `rows` and `cols`
    /// are then the lengths of this process's parts, and every product is collective.
    fn partition(&self) -> Option<&dyn Partition> {
        None
    }

    /// Why the latest product that failed did so.
    ///
    /// A product that cannot be made fills its output with NaN, and keeps the cause for this. The solve then ends with
    /// [`Error::Failed`]. [`FallibleOperator`](crate::FallibleOperator) does that for closures that return a `Result`.
    fn failure(&self) -> Option<Failure> {
        None
    }

    /// Ax in a new vector.
    fn matvec(&self, x: &[Self::Scalar]) -> Result<Vec<Self::Scalar>, Error> {
        let (mut y, mut scratch) = buffers(x.len(), self.cols(), "columns", self.rows(), self.scratch_len())?;
        self.apply(x, &mut y, &mut scratch);
        require_success(&y, self.failure()).map(|()| y)
    }

    /// A*y in a new vector.
    fn rmatvec(&self, y: &[Self::Scalar]) -> Result<Vec<Self::Scalar>, Error> {
        let (mut x, mut scratch) = buffers(y.len(), self.rows(), "rows", self.cols(), self.scratch_len())?;
        self.adjoint(y, &mut x, &mut scratch);
        require_success(&x, self.failure()).map(|()| x)
    }
}

pub(crate) fn require_success<T: Scalar>(product: &[T], failure: Option<Failure>) -> Result<(), Error> {
    match failure {
        Some(failure) if crate::vector::first_not_finite(product).is_some() => Err(Error::Failed(failure)),
        _ => Ok(()),
    }
}

/// The output and scratch of an allocating product, once the input's length is checked.
fn buffers<T: Scalar>(
    given: usize,
    expected: usize,
    side: &str,
    output: usize,
    scratch: usize,
) -> Result<(Vec<T>, Vec<T>), Error> {
    if given != expected {
        return Err(Error::Shape(format!("the vector has {given} entries and the operator has {expected} {side}")));
    }
    Ok((crate::memory::zeroed(output, "the product")?, crate::memory::zeroed(scratch, "the product")?))
}

macro_rules! forward_through {
    ($pointer:ty $(, $bound:path)?) => {
        impl<A: LinearOperator + ?Sized $(+ $bound)?> LinearOperator for $pointer {
            type Scalar = A::Scalar;

            fn rows(&self) -> usize {
                (**self).rows()
            }
            fn cols(&self) -> usize {
                (**self).cols()
            }
            fn apply(&self, x: &[A::Scalar], y: &mut [A::Scalar], scratch: &mut [A::Scalar]) {
                (**self).apply(x, y, scratch);
            }
            fn adjoint(&self, y: &[A::Scalar], x: &mut [A::Scalar], scratch: &mut [A::Scalar]) {
                (**self).adjoint(y, x, scratch);
            }
            fn scratch_len(&self) -> usize {
                (**self).scratch_len()
            }
            fn normal(&self, x: &[A::Scalar], out: &mut [A::Scalar], scratch: &mut [A::Scalar]) {
                (**self).normal(x, out, scratch);
            }
            fn normal_scratch_len(&self) -> usize {
                (**self).normal_scratch_len()
            }
            fn has_orthonormal_rows(&self) -> bool {
                (**self).has_orthonormal_rows()
            }
            fn has_orthonormal_columns(&self) -> bool {
                (**self).has_orthonormal_columns()
            }
            fn norm_bound(&self) -> Option<f64> {
                (**self).norm_bound()
            }
            fn squared_row_norms(&self, norms: &mut [f64]) -> bool {
                (**self).squared_row_norms(norms)
            }
            fn active_columns(&self, capacity: usize) -> Option<Box<dyn ActiveColumns<A::Scalar> + '_>> {
                (**self).active_columns(capacity)
            }
            fn active_columns_bytes(&self, capacity: usize) -> usize {
                (**self).active_columns_bytes(capacity)
            }
            fn single_precision(&self) -> Option<Box<dyn LinearOperator<Scalar = <A::Scalar as Scalar>::Single> + Send + '_>> {
                (**self).single_precision()
            }
            fn gram(&self, capacity: usize) -> Option<Box<dyn Gram + '_>> {
                (**self).gram(capacity)
            }
            fn gram_bytes(&self, capacity: usize) -> usize {
                (**self).gram_bytes(capacity)
            }
            fn nonzeros(&self, visit: &mut dyn FnMut(usize, usize, A::Scalar)) -> bool {
                (**self).nonzeros(visit)
            }
            fn dense_entries(&self) -> Option<(&[A::Scalar], bool)> {
                (**self).dense_entries()
            }
            fn laplacian_grid(&self) -> Option<&[usize]> {
                (**self).laplacian_grid()
            }
            fn grid(&self) -> Option<&[usize]> {
                (**self).grid()
            }
            fn cosine_spectrum(&self, eigenvalues: &mut [f64]) -> bool {
                (**self).cosine_spectrum(eigenvalues)
            }
            fn partition(&self) -> Option<&dyn Partition> {
                (**self).partition()
            }
            fn failure(&self) -> Option<Failure> {
                (**self).failure()
            }
        }
    };
}

forward_through!(&A);
forward_through!(Box<A>);
forward_through!(Arc<A>, Send);
