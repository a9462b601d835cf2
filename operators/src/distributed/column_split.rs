//! An operator whose columns are split over the ranks.

use super::{Distribution, Ranks};
use crate::{Accuracy, ActiveColumns, Error, Failure, LinearOperator, Partition, Scalar};

/// A = \[A₀ A₁ …\], where rank r has A_r and its block of x, and every rank has all of y.
///
/// Ax is a sum over the ranks, of m numbers. A*y sends nothing.
#[derive(Debug)]
pub struct ColumnSplit<A> {
    local: A,
    distribution: Distribution,
    norm_bound: Option<f64>,
    /// Whether every rank's block has them, since a solver must take one path on all.
    has_active_columns: bool,
}

impl<A: LinearOperator> ColumnSplit<A> {
    /// Joins the `local` blocks, which must have equally many rows. Collective.
    pub fn new(ranks: &Ranks, local: A) -> Result<Self, Error> {
        if ranks.any(local.partition().is_some()) {
            return Err(Error::Invalid("a block of a column split must not itself be distributed".into()));
        }
        let distribution = Distribution::with_shared_rows(ranks, local.rows(), local.cols())?;
        let mut square = [local.norm_bound().map_or(f64::INFINITY, |bound| bound * bound)];
        ranks.sum(&mut square);
        let norm_bound = square[0].is_normal().then(|| square[0].sqrt());
        let has_active_columns = !ranks.any(local.active_columns(0).is_none());
        Ok(Self { local, distribution, norm_bound, has_active_columns })
    }

    /// Which entries of x this rank has.
    pub fn distribution(&self) -> &Distribution {
        &self.distribution
    }
}

impl<A: LinearOperator> LinearOperator for ColumnSplit<A> {
    type Scalar = A::Scalar;

    fn rows(&self) -> usize {
        self.local.rows()
    }

    fn cols(&self) -> usize {
        self.local.cols()
    }

    fn apply(&self, x: &[A::Scalar], y: &mut [A::Scalar], scratch: &mut [A::Scalar]) {
        self.local.apply(x, y, scratch);
        self.distribution.ranks.sum(y);
    }

    fn adjoint(&self, y: &[A::Scalar], x: &mut [A::Scalar], scratch: &mut [A::Scalar]) {
        self.local.adjoint(y, x, scratch);
    }

    fn scratch_len(&self) -> usize {
        self.local.scratch_len()
    }

    fn norm_bound(&self) -> Option<f64> {
        self.norm_bound
    }

    fn squared_row_norms(&self, norms: &mut [f64]) -> bool {
        let ranks = &self.distribution.ranks;
        let known = !ranks.any(!self.local.squared_row_norms(norms));
        if known {
            ranks.sum(norms);
        }
        known
    }

    fn active_columns(&self, capacity: usize) -> Option<Box<dyn ActiveColumns<A::Scalar> + '_>> {
        let local = self.has_active_columns.then(|| self.local.active_columns(capacity))??;
        Some(Box::new(Summed { local, ranks: &self.distribution.ranks }))
    }

    fn active_columns_bytes(&self, capacity: usize) -> usize {
        if self.has_active_columns { self.local.active_columns_bytes(capacity) } else { 0 }
    }

    fn partition(&self) -> Option<&dyn Partition> {
        Some(&self.distribution)
    }
    fn failure(&self) -> Option<Failure> {
        self.local.failure()
    }
}

struct Summed<'a, T> {
    local: Box<dyn ActiveColumns<T> + 'a>,
    ranks: &'a Ranks,
}

impl<T: Scalar> ActiveColumns<T> for Summed<'_, T> {
    fn select(&mut self, columns: &[usize]) {
        self.local.select(columns);
    }

    fn apply(&mut self, v: &[T], y: &mut [T], scratch: &mut [T]) {
        self.local.apply(v, y, scratch);
        self.ranks.sum(y);
    }

    fn adjoint(&mut self, y: &[T], v: &mut [T], scratch: &mut [T]) {
        self.local.adjoint(y, v, scratch);
    }

    fn adjoint_all(&mut self, y: &[T], x: &mut [T], scratch: &mut [T]) {
        self.local.adjoint_all(y, x, scratch);
    }

    fn set_accuracy(&mut self, accuracy: Accuracy) {
        self.local.set_accuracy(accuracy);
    }

    fn squared_norms(&mut self, norms: &mut [f64]) -> bool {
        self.local.squared_norms(norms)
    }
}
