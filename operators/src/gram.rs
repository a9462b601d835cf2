//! Entries of the Gram matrix A*A.

use crate::Complex64;

/// Entries of A*A: the inner products of the columns a₀, a₁, … of an operator A.
pub trait Gram: Send {
    /// `out[j * rows.len() + i]` = ⟨a_`rows[i]`, a_`columns[j]`⟩ = (A*A)\[`rows[i]`, `columns[j]`\], in double
    /// precision whatever the element type. Indices come in any order.
    fn entries(&mut self, rows: &[usize], columns: &[usize], out: &mut [Complex64]);

    /// Roughly the real multiply-adds of one entry, and of one whole product with the operator.
    fn costs(&self) -> [f64; 2];

    /// Whether all processes of a [`Partition`](crate::Partition) call `entries` together, with the same indices into the
    /// whole x. Only then is it used for an operator that they share.
    fn is_collective(&self) -> bool {
        false
    }
}

/// The [`Gram`] with these `costs` and `entries`. The closure is never called for an empty block.
pub(crate) fn from_fn<'a>(
    costs: [f64; 2],
    entries: impl FnMut(&[usize], &[usize], &mut [Complex64]) + Send + 'a,
) -> Box<dyn Gram + 'a> {
    Box::new(FnGram { costs, entries, is_collective: false })
}

/// `gram` with each entry sent through `change`.
pub(crate) fn map<'a>(
    mut gram: Box<dyn Gram + 'a>,
    change: impl Fn(Complex64) -> Complex64 + Send + 'a,
) -> Box<dyn Gram + 'a> {
    let (costs, is_collective) = (gram.costs(), gram.is_collective());
    let entries = move |rows: &[usize], columns: &[usize], out: &mut [Complex64]| {
        gram.entries(rows, columns, out);
        out.iter_mut().for_each(|entry| *entry = change(*entry));
    };
    Box::new(FnGram { costs, entries, is_collective })
}

pub(crate) struct FnGram<F> {
    pub costs: [f64; 2],
    pub entries: F,
    pub is_collective: bool,
}

impl<F: FnMut(&[usize], &[usize], &mut [Complex64]) + Send> Gram for FnGram<F> {
    fn entries(&mut self, rows: &[usize], columns: &[usize], out: &mut [Complex64]) {
        if !rows.is_empty() && !columns.is_empty() {
            (self.entries)(rows, columns, &mut out[..rows.len() * columns.len()]);
        }
    }
    fn costs(&self) -> [f64; 2] {
        self.costs
    }
    fn is_collective(&self) -> bool {
        self.is_collective
    }
}

/// The real multiply-adds in one of the element type.
pub(crate) fn multiply_adds<T: crate::Scalar>() -> f64 {
    if T::IS_COMPLEX { 4.0 } else { 1.0 }
}
