//! Many vectors of data under one small matrix, whose whole Gram matrix they share.

use super::Alarm;
use super::lasso::{Candidate, Found, Lasso, Rows};
use super::pivoting::{Packed, Pivoting};

/// The Gram matrix costs a product for each column, and a solve of its own at least about this many.
const PRODUCTS_OF_A_SOLVE: usize = 32;

pub(crate) struct Batch<'a> {
    lasso: &'a Lasso<'a>,
    rows: Rows,
    packed: Packed,
}

impl<'a> Batch<'a> {
    /// `None` unless the Gram matrix pays for so many vectors.
    pub fn new(lasso: &'a Lasso<'a>, weights: Option<&[f64]>, count: usize, alarm: Alarm) -> Option<Self> {
        let (rows, mut packed, cols) = (lasso.rows(weights), Packed::default(), lasso.matrix.cols);
        (cols <= PRODUCTS_OF_A_SOLVE * count).then_some(())?;
        packed.extend(lasso, &rows, &Vec::from_iter(0..cols), alarm)?;
        Some(Self { lasso, rows, packed })
    }

    /// The answer for each of the vectors in `data`, where it is certified. They go through the matrix together.
    pub fn solve(&self, mut data: Vec<f64>, lambda: f64, tolerance: f64, alarm: Alarm) -> Vec<Option<Found>> {
        let (lasso, len, cols) = (self.lasso, self.rows.roots.len(), self.lasso.matrix.cols);
        let means = Vec::from_iter(data.chunks_mut(len).map(|y| self.rows.apply(y)));
        let (mut correlations, mut duals, mut pivoting) =
            (self.packed.correlate(&data, len), data.clone(), Pivoting::default());
        let solve = |(at, dual): (usize, &mut [f64])| {
            pivoting.clear();
            (!alarm()).then_some(())?;
            pivoting.solve(
                lasso,
                &self.packed,
                &correlations[at * cols..][..cols],
                [lambda, 0.1 * tolerance],
                alarm,
            )?;
            let x = Vec::from_iter(pivoting.x.iter().map(|&(place, value)| (place, (lasso.round)(value))));
            let intercept = means[at] - self.packed.subtract(&x, dual);
            Some(Candidate::new(x, intercept, lambda, dual, &data[at * len..][..len], &self.rows))
        };
        let candidates = Vec::from_iter(duals.chunks_mut(len).enumerate().map(solve));
        lasso.matrix.correlate(&duals, &mut correlations);
        let checked = candidates.into_iter().zip(duals.chunks(len)).zip(correlations.chunks_mut(cols));
        checked.map(|((candidate, dual), own)| lasso.certify(candidate?, dual, own, tolerance)).collect()
    }
}
