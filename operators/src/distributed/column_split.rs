//! An operator whose columns are split over the ranks.

use super::{Distribution, Ranks};
use crate::gram::FnGram;
use crate::{Accuracy, ActiveColumns, Complex64, Error, Failure, Gram, LinearOperator, Partition, Scalar};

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
    /// Those of the whole operator, if every block has cheap Gram entries.
    gram_costs: Option<[f64; 2]>,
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
        let mut costs = local.gram(0).map_or([f64::NAN; 2], |gram| gram.costs());
        ranks.sum(&mut costs);
        let gram_costs = (has_active_columns && !costs[0].is_nan()).then(|| [costs[0] / ranks.size() as f64, costs[1]]);
        Ok(Self { local, distribution, norm_bound, has_active_columns, gram_costs })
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

    /// The rank that has a column sends it to all, and each takes its inner products with those that it has.
    fn gram(&self, capacity: usize) -> Option<Box<dyn Gram + '_>> {
        let (costs, ranks, own) = (self.gram_costs?, &self.distribution.ranks, &self.distribution.columns.first);
        let (mut sent, mut held) = (self.local.active_columns(1)?, self.local.active_columns(capacity.min(own.len()))?);
        let local = |column: &usize| own.contains(column).then(|| column - own.start);
        let entries = move |rows: &[usize], columns: &[usize], out: &mut [Complex64]| {
            let mut picks = Vec::from_iter(rows.iter().filter_map(local));
            picks.sort_unstable();
            picks.dedup();
            held.select(&picks);
            let places = Vec::from_iter(rows.iter().map(|row| picks.binary_search(&local(row)?).ok()));
            let [mut image, mut products, mut scratch] =
                [self.rows(), picks.len(), self.scratch_len()].map(|len| vec![A::Scalar::ZERO; len]);
            for (column, out) in columns.iter().map(local).zip(out.chunks_mut(rows.len())) {
                sent.select(column.as_slice());
                sent.apply(column.map(|_| Scalar::of(1.0)).as_slice(), &mut image, &mut scratch);
                ranks.sum(&mut image);
                held.adjoint(&image, &mut products, &mut scratch);
                let entry = |place: &Option<usize>| place.map_or(Complex64::ZERO, |place| products[place].widen());
                out.iter_mut().zip(&places).for_each(|(out, place)| *out = entry(place));
            }
            ranks.sum(out);
        };
        Some(Box::new(FnGram { costs, entries, is_collective: true }))
    }

    fn gram_bytes(&self, capacity: usize) -> usize {
        let vectors = (self.rows() + capacity + self.scratch_len()) * size_of::<A::Scalar>();
        self.gram_costs.map_or(0, |_| vectors + self.active_columns_bytes(1) + self.active_columns_bytes(capacity))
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
