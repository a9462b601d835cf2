//! A real signal under complex measurements.

use bytemuck::{cast_slice, cast_slice_mut};

use crate::parallel::{GRAIN, for_each};
use crate::{Accuracy, ActiveColumns, Complex, Failure, Gram, LinearOperator, Partition, Real, SlabGrid, gram};

/// x ↦ (Re y₀, Im y₀, Re y₁, …) with y = Ax: a complex operator seen as a real one from N reals to 2m.
///
/// The data are the complex measurements viewed as reals, and the adjoint is Re(A*y). Orthonormal
/// rows of A do not make these rows orthonormal: an FFT's frequencies k and −k give the same two
/// rows up to sign, and its DC term gives a zero row. Orthonormal columns and the norm bound carry over.
///
/// For an FFT, [`SubsampledRealFft`](crate::SubsampledRealFft) is faster.
#[derive(Debug, Clone)]
pub struct RealSignal<A>(Interleaved<A>);

/// The complex operator, and through [`Partition`] its layout with two rows for each of its own.
#[derive(Debug, Clone)]
struct Interleaved<A>(A);

impl<R: Real, A: LinearOperator<Scalar = Complex<R>>> RealSignal<A> {
    /// Restricts `operator` to real signals.
    pub fn new(operator: A) -> Self {
        Self(Interleaved(operator))
    }

    /// The complex operator.
    pub fn inner(&self) -> &A {
        &self.0.0
    }
}

/// `len` complex numbers from the front of `scratch`, and the rest of it.
fn carve<R: Real>(scratch: &mut [R], len: usize) -> (&mut [Complex<R>], &mut [Complex<R>]) {
    cast_slice_mut(scratch.as_chunks_mut::<2>().0).split_at_mut(len)
}

/// `x` as complex numbers at the front of `scratch`, and the rest of it.
fn embed<'a, R: Real>(x: &[R], scratch: &'a mut [R]) -> (&'a [Complex<R>], &'a mut [Complex<R>]) {
    let (complex, rest) = carve(scratch, x.len());
    for_each((x, &mut *complex), 4 * GRAIN, |(x, complex)| {
        complex.iter_mut().zip(x).for_each(|(complex, &x)| *complex = Complex::new(x, R::ZERO));
    });
    (complex, rest)
}

fn real_parts<R: Real>(complex: &[Complex<R>], x: &mut [R]) {
    for_each((complex, x), 4 * GRAIN, |(complex, x)| x.iter_mut().zip(complex).for_each(|(x, z)| *x = z.re));
}

impl<R: Real, A: LinearOperator<Scalar = Complex<R>>> LinearOperator for RealSignal<A> {
    type Scalar = R;

    fn rows(&self) -> usize {
        2 * self.inner().rows()
    }
    fn cols(&self) -> usize {
        self.inner().cols()
    }
    fn apply(&self, x: &[R], y: &mut [R], scratch: &mut [R]) {
        let (x, scratch) = embed(x, scratch);
        self.inner().apply(x, cast_slice_mut(y), scratch);
    }
    fn adjoint(&self, y: &[R], x: &mut [R], scratch: &mut [R]) {
        let (complex, scratch) = carve(scratch, x.len());
        self.inner().adjoint(cast_slice(y), complex, scratch);
        real_parts(complex, x);
    }
    fn scratch_len(&self) -> usize {
        2 * (self.cols() + self.inner().scratch_len())
    }
    fn normal(&self, x: &[R], out: &mut [R], scratch: &mut [R]) {
        let (x, scratch) = embed(x, scratch);
        let (complex, scratch) = scratch.split_at_mut(out.len());
        self.inner().normal(x, complex, scratch);
        real_parts(complex, out);
    }
    fn normal_scratch_len(&self) -> usize {
        2 * (2 * self.cols() + self.inner().normal_scratch_len())
    }
    fn has_orthonormal_columns(&self) -> bool {
        self.inner().has_orthonormal_columns()
    }
    fn norm_bound(&self) -> Option<f64> {
        self.inner().norm_bound()
    }
    fn active_columns(&self, capacity: usize) -> Option<Box<dyn ActiveColumns<R> + '_>> {
        let columns = self.inner().active_columns(capacity)?;
        Some(Box::new(RealColumns { columns, product: vec![Complex::default(); capacity.min(self.cols())] }))
    }
    fn active_columns_bytes(&self, capacity: usize) -> usize {
        self.inner().active_columns_bytes(capacity) + capacity.min(self.cols()) * size_of::<Complex<R>>()
    }
    fn single_precision(&self) -> Option<Box<dyn LinearOperator<Scalar = f32> + Send + '_>> {
        Some(Box::new(RealSignal::new(self.inner().single_precision()?)))
    }
    fn nonzeros(&self, visit: &mut dyn FnMut(usize, usize, R)) -> bool {
        self.inner().nonzeros(&mut |row, column, value| {
            visit(2 * row, column, value.re);
            visit(2 * row + 1, column, value.im);
        })
    }
    fn laplacian_grid(&self) -> Option<&[usize]> {
        self.inner().laplacian_grid()
    }
    fn grid(&self) -> Option<&[usize]> {
        self.inner().grid()
    }
    fn cosine_spectrum(&self, eigenvalues: &mut [f64]) -> bool {
        self.inner().cosine_spectrum(eigenvalues)
    }
    fn gram(&self, capacity: usize) -> Option<Box<dyn Gram + '_>> {
        Some(gram::map(self.inner().gram(capacity)?, |entry| entry.re.into()))
    }
    fn gram_bytes(&self, capacity: usize) -> usize {
        self.inner().gram_bytes(capacity)
    }
    fn partition(&self) -> Option<&dyn Partition> {
        self.inner().partition().map(|_| &self.0 as &dyn Partition)
    }
    fn failure(&self) -> Option<Failure> {
        self.inner().failure()
    }
}

struct RealColumns<'a, R> {
    columns: Box<dyn ActiveColumns<Complex<R>> + 'a>,
    /// The complex result of `normal`, whose input takes up the spare scratch.
    product: Vec<Complex<R>>,
}

impl<R: Real> ActiveColumns<R> for RealColumns<'_, R> {
    fn select(&mut self, columns: &[usize]) {
        self.product.resize(columns.len(), Complex::default());
        self.columns.select(columns);
    }
    fn apply(&mut self, v: &[R], y: &mut [R], scratch: &mut [R]) {
        let (v, scratch) = embed(v, scratch);
        self.columns.apply(v, cast_slice_mut(y), scratch);
    }
    fn adjoint(&mut self, y: &[R], v: &mut [R], scratch: &mut [R]) {
        self.columns.adjoint(cast_slice(y), &mut self.product, carve(scratch, 0).1);
        real_parts(&self.product, v);
    }
    fn normal(&mut self, v: &[R], out: &mut [R], rows: &mut [R], scratch: &mut [R]) {
        let (v, scratch) = embed(v, scratch);
        self.columns.normal(v, &mut self.product, cast_slice_mut(rows), scratch);
        real_parts(&self.product, out);
    }
    fn adjoint_all(&mut self, y: &[R], x: &mut [R], scratch: &mut [R]) {
        let (complex, scratch) = carve(scratch, x.len());
        self.columns.adjoint_all(cast_slice(y), complex, scratch);
        real_parts(complex, x);
    }
    fn set_accuracy(&mut self, accuracy: Accuracy) {
        self.columns.set_accuracy(accuracy);
    }
    fn squared_norms(&mut self, norms: &mut [f64]) -> bool {
        self.columns.squared_norms(norms)
    }
}

impl<A: LinearOperator> Interleaved<A> {
    fn parts(&self) -> &dyn Partition {
        self.0.partition().expect("handed out only for an operator with a partition")
    }
}

impl<A: LinearOperator> Partition for Interleaved<A> {
    fn rank(&self) -> usize {
        self.parts().rank()
    }
    fn ranks(&self) -> usize {
        self.parts().ranks()
    }
    fn global_shape(&self) -> (usize, usize) {
        let (rows, cols) = self.parts().global_shape();
        (2 * rows, cols)
    }
    fn shares_rows(&self) -> bool {
        self.parts().shares_rows()
    }
    fn global_row(&self, local: usize) -> usize {
        2 * self.parts().global_row(local / 2) + local % 2
    }
    fn global_col(&self, local: usize) -> usize {
        self.parts().global_col(local)
    }
    fn sum(&self, values: &mut [f64]) {
        self.parts().sum(values);
    }
    fn max(&self, values: &mut [f64]) {
        self.parts().max(values);
    }
    fn slabs(&self) -> Option<&SlabGrid> {
        self.parts().slabs()
    }
}
