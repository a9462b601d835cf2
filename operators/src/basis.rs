//! Selected columns of AB, for a unitary B such as a wavelet basis.
//!
//! B has no cheaper product with a few columns. But A*A is fused, and at single accuracy every vector
//! between the caller's own is in single precision, which halves the traffic to memory.

use bytemuck::cast_slice_mut;

use crate::parallel::{GRAIN, for_each};
use crate::vector::{CACHE_LINE, aligned, convert, convert_all};
use crate::{Accuracy, ActiveColumns, LinearOperator, Scalar, memory};

type Operator<'a, T> = &'a dyn LinearOperator<Scalar = T>;
type Owned<'a, T> = Box<dyn LinearOperator<Scalar = T> + Send + 'a>;

/// A bound on what A and B take in single precision. They share their tables with the originals.
const SINGLE_BYTES: usize = 1024;

pub struct BasisColumns<'a, T: Scalar> {
    /// A and B.
    full: [Operator<'a, T>; 2],
    single: Option<[Owned<'a, T::Single>; 2]>,
    accuracy: Accuracy,
    selected: Vec<usize>,
    /// Room for a whole vector, or for two in single precision.
    whole: Vec<T>,
}

impl<'a, T: Scalar> BasisColumns<'a, T> {
    /// The products take `scratch_len` elements: a whole vector, and what either operator needs.
    pub fn new(outer: Operator<'a, T>, basis: Operator<'a, T>, capacity: usize, scratch_len: usize) -> Option<Self> {
        if !Self::suits(outer, basis) {
            return None;
        }
        let fits = |[a, b]: &[Owned<T::Single>; 2]| {
            let len = (a.rows() + a.scratch_len()).max(a.normal_scratch_len()).max(a.rows() + b.scratch_len());
            2 * size_of::<T::Single>() == size_of::<T>() && len <= 2 * scratch_len
        };
        let single = outer.single_precision().zip(basis.single_precision()).map(Into::into).filter(fits);
        let whole = memory::zeroed(Self::whole_len(basis), "the coefficients").ok()?;
        let mut selected = Vec::new();
        selected.try_reserve_exact(capacity.min(basis.cols())).ok()?;
        Some(Self { full: [outer, basis], single, accuracy: Accuracy::Full, selected, whole })
    }

    pub fn bytes(outer: Operator<T>, basis: Operator<T>, capacity: usize) -> usize {
        let vectors = Self::whole_len(basis) * size_of::<T>() + capacity.min(basis.cols()) * size_of::<usize>();
        if Self::suits(outer, basis) { size_of::<Self>() + SINGLE_BYTES + vectors } else { 0 }
    }

    /// Whether B is unitary, so keeps vectors in range, and A*A is fused.
    fn suits(outer: Operator<T>, basis: Operator<T>) -> bool {
        basis.has_orthonormal_rows()
            && basis.has_orthonormal_columns()
            && outer.normal_scratch_len() <= outer.scratch_len()
    }

    fn whole_len(basis: Operator<T>) -> usize {
        basis.cols() + CACHE_LINE / size_of::<T>()
    }

    fn chain<'s>(&'s mut self, scratch: &'s mut [T]) -> Precision<'s, T> {
        let ([outer, basis], selected) = (self.full, &self.selected[..]);
        let whole = &mut aligned(&mut self.whole)[..basis.cols()];
        if let (Some([outer, basis]), Accuracy::Single) = (&self.single, self.accuracy) {
            let (coefficients, signal) = cast_slice_mut(whole).split_at_mut(basis.cols());
            let (outer, basis, scratch) = (&**outer, &**basis, cast_slice_mut(scratch));
            return Precision::Single(Chain { outer, basis, selected, coefficients, signal, scratch });
        }
        let (signal, scratch) = scratch.split_at_mut(basis.cols());
        Precision::Full(Chain { outer, basis, selected, coefficients: whole, signal, scratch })
    }
}

impl<T: Scalar> ActiveColumns<T> for BasisColumns<'_, T> {
    fn select(&mut self, columns: &[usize]) {
        columns.clone_into(&mut self.selected);
    }
    fn apply(&mut self, v: &[T], y: &mut [T], scratch: &mut [T]) {
        match self.chain(scratch) {
            Precision::Full(chain) => chain.apply(v, y),
            Precision::Single(chain) => {
                let (chain, rows) = chain.with_rows();
                chain.apply(v, rows);
                convert_all(rows, y);
            }
        }
    }
    fn adjoint(&mut self, y: &[T], v: &mut [T], scratch: &mut [T]) {
        match self.chain(scratch) {
            Precision::Full(chain) => gather(chain.selected, chain.adjoint(y), v),
            Precision::Single(chain) => gather(chain.selected, chain.converted_adjoint(y), v),
        }
    }
    fn normal(&mut self, v: &[T], out: &mut [T], _rows: &mut [T], scratch: &mut [T]) {
        match self.chain(scratch) {
            Precision::Full(chain) => chain.normal(v, out),
            Precision::Single(chain) => chain.normal(v, out),
        }
    }
    fn adjoint_all(&mut self, y: &[T], x: &mut [T], scratch: &mut [T]) {
        match self.chain(scratch) {
            Precision::Full(chain) => _ = Chain { coefficients: x, ..chain }.adjoint(y),
            Precision::Single(chain) => convert_all(chain.converted_adjoint(y), x),
        }
    }
    fn set_accuracy(&mut self, accuracy: Accuracy) {
        self.accuracy = accuracy;
    }
}

enum Precision<'a, T: Scalar> {
    Full(Chain<'a, T>),
    Single(Chain<'a, T::Single>),
}

/// The operators and the buffers of one product, whose inner vectors have elements `U`.
struct Chain<'a, U> {
    outer: Operator<'a, U>,
    basis: Operator<'a, U>,
    selected: &'a [usize],
    coefficients: &'a mut [U],
    signal: &'a mut [U],
    scratch: &'a mut [U],
}

impl<'a, U: Scalar> Chain<'a, U> {
    /// Takes a vector with an entry for each row from the scratch.
    fn with_rows(self) -> (Self, &'a mut [U]) {
        let (rows, scratch) = self.scratch.split_at_mut(self.outer.rows());
        (Self { scratch, ..self }, rows)
    }

    /// signal = B_I v.
    fn synthesise<T: Scalar>(&mut self, v: &[T]) {
        let selected = self.selected;
        for_each((0..self.coefficients.len(), &mut *self.coefficients), GRAIN, |(range, coefficients)| {
            coefficients.fill(U::ZERO);
            let [first, end] = [range.start, range.end].map(|at| selected.partition_point(|&column| column < at));
            for (column, &v) in selected[first..end].iter().zip(&v[first..]) {
                coefficients[column - range.start] = convert(v);
            }
        });
        self.basis.apply(self.coefficients, self.signal, self.scratch);
    }

    fn apply<T: Scalar>(mut self, v: &[T], y: &mut [U]) {
        self.synthesise(v);
        self.outer.apply(self.signal, y, self.scratch);
    }

    /// B*A*y.
    fn adjoint(self, y: &[U]) -> &'a [U] {
        self.outer.adjoint(y, self.signal, self.scratch);
        self.basis.adjoint(self.signal, self.coefficients, self.scratch);
        self.coefficients
    }

    fn converted_adjoint<T: Scalar>(self, y: &[T]) -> &'a [U] {
        let (chain, rows) = self.with_rows();
        convert_all(y, rows);
        chain.adjoint(rows)
    }

    fn normal<T: Scalar>(mut self, v: &[T], out: &mut [T]) {
        self.synthesise(v);
        // Each vector is spent once the next is made, so the two buffers take turns.
        self.outer.normal(self.signal, self.coefficients, self.scratch);
        self.basis.adjoint(self.coefficients, self.signal, self.scratch);
        gather(self.selected, self.signal, out);
    }
}

fn gather<U: Scalar, T: Scalar>(selected: &[usize], whole: &[U], v: &mut [T]) {
    for_each((selected, v), GRAIN, |(selected, v)| {
        v.iter_mut().zip(selected).for_each(|(v, &column)| *v = convert(whole[column]));
    });
}
