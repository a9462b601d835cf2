//! Entry-by-entry multiplication.

use std::borrow::Cow;

use crate::parallel::{GRAIN, for_each, reduce};
use crate::vector::first_not_finite;
use crate::{Error, Gram, LinearOperator, Scalar, gram};

/// yᵢ = dᵢ xᵢ, with d borrowed or owned. It is unitary if every |dᵢ| is 1.
#[derive(Debug, Clone)]
pub struct Diagonal<'a, T: Scalar> {
    entries: Cow<'a, [T]>,
    /// The least and the greatest magnitude.
    range: (f64, f64),
}

impl<'a, T: Scalar> Diagonal<'a, T> {
    /// The matrix with `entries` on its diagonal. All must be finite.
    pub fn new(entries: impl Into<Cow<'a, [T]>>) -> Result<Self, Error> {
        let entries = entries.into();
        if let Some(at) = first_not_finite(&entries) {
            return Err(Error::NotFinite(format!("entry {at} of the diagonal (counting from 0)")));
        }
        let widest = |a: (f64, f64), b: (f64, f64)| (a.0.min(b.0), a.1.max(b.1));
        let size = |entry: &T| match entry.magnitude_squared() {
            square if square.is_normal() => square.sqrt(),
            _ => entry.magnitude(),
        };
        let range_of = |part: &[T]| part.iter().map(size).map(|size| (size, size)).fold((f64::INFINITY, 0.0), widest);
        let range = reduce(&entries[..], 2 * GRAIN, &range_of, &widest);
        Ok(Self { entries, range })
    }

    fn multiply(&self, from: &[T], to: &mut [T], product: impl Fn(T, T) -> T + Sync) {
        for_each((&self.entries[..], from, to), 2 * GRAIN, |(entries, from, to)| {
            to.iter_mut().zip(entries.iter().zip(from)).for_each(|(to, (&entry, &from))| *to = product(entry, from));
        });
    }
}

/// Whether `magnitude` is 1 up to the rounding of a `T`.
pub(crate) fn is_unit<T: Scalar>(magnitude: f64) -> bool {
    (magnitude - 1.0).abs() <= 2.0 * T::PRECISION
}

impl<T: Scalar> LinearOperator for Diagonal<'_, T> {
    type Scalar = T;

    fn rows(&self) -> usize {
        self.entries.len()
    }
    fn cols(&self) -> usize {
        self.entries.len()
    }
    fn apply(&self, x: &[T], y: &mut [T], _scratch: &mut [T]) {
        self.multiply(x, y, |entry, x| entry * x);
    }
    fn adjoint(&self, y: &[T], x: &mut [T], _scratch: &mut [T]) {
        self.multiply(y, x, |entry, y| entry.conjugate() * y);
    }
    fn normal(&self, x: &[T], out: &mut [T], _scratch: &mut [T]) {
        self.multiply(x, out, |entry, x| entry.conjugate() * (entry * x));
    }
    fn normal_scratch_len(&self) -> usize {
        0
    }
    fn has_orthonormal_rows(&self) -> bool {
        is_unit::<T>(self.range.0) && is_unit::<T>(self.range.1)
    }
    fn has_orthonormal_columns(&self) -> bool {
        self.has_orthonormal_rows()
    }
    fn norm_bound(&self) -> Option<f64> {
        Some(self.range.1)
    }
    fn squared_row_norms(&self, norms: &mut [f64]) -> bool {
        norms.iter_mut().zip(self.entries.iter()).for_each(|(norm, entry)| *norm = entry.magnitude_squared());
        self.range.1.powi(2).is_finite()
    }
    fn nonzeros(&self, visit: &mut dyn FnMut(usize, usize, T)) -> bool {
        self.entries.iter().enumerate().for_each(|(place, &entry)| visit(place, place, entry));
        true
    }
    fn gram(&self, _capacity: usize) -> Option<Box<dyn Gram + '_>> {
        Some(gram::from_fn([1.0, gram::multiply_adds::<T>() * self.cols() as f64], |rows, columns, out| {
            for (&column, out) in columns.iter().zip(out.chunks_mut(rows.len())) {
                let square = self.entries[column].magnitude_squared();
                rows.iter().zip(out).for_each(|(&row, out)| *out = if row == column { square } else { 0.0 }.into());
            }
        }))
    }
}
