//! Newton's system of the subproblem. On the support J of x(w) it is the Woodbury system of IRLS, with the weights
//! D = 1/T + (λω / ‖xᵦ‖)(I − ssᵀ) for a block of sign s:
//!
//! ```text
//! (D + G_JJ) d_J = D e_J − G_JN e_N,    d_N = e_N,    where e = x(w) − w.
//! ```
//!
//! For blocks of one number D depends on T alone, so while T stays the factor only gains and loses rows.

use crate::numeric::factors::GrowingFactor;

use super::dot;
use super::gram::GramMatrix;
use crate::Error;
use crate::numeric::cg::{CgGoal, CgVectors, PositiveSystem, conjugate_gradient};
use crate::numeric::reduce::Space;

/// The factor is exact but for rounding, which a second step removes if it matters.
const REFINED: CgGoal = CgGoal { reduction: 1e-6, floor: 0.0, max_steps: 2 };
/// A new factor costs about as much as removing one row in so many.
const REMOVALS: usize = 8;

pub(crate) struct NewtonSystem<'s> {
    gram: &'s GramMatrix,
    factor: GrowingFactor<'s>,
    /// The t of the factor.
    step: f64,
    /// The numbers of J in the factor's order, and ωs on them.
    support: Vec<usize>,
    signs: Vec<f64>,
    /// The nonzeros of D, as a column and a row of the factor and a value, by columns.
    weights: Vec<(usize, usize, f64)>,
    /// G times the whole of d so far, and times the last search direction.
    images: [Vec<f64>; 2],
    pub cg_steps: usize,
}

impl<'s> NewtonSystem<'s> {
    /// `room` is as large as G.
    pub fn new(gram: &'s GramMatrix, room: &'s mut [f64]) -> Self {
        let (factor, (support, signs, weights, images)) = (GrowingFactor::new(room, gram.order()), Default::default());
        Self { gram, factor, step: 0.0, support, signs, weights, images, cg_steps: 0 }
    }

    /// Factors the system at x(w) = `point`, whose numbers above `floor` are free, for `blocks` of a weight ω and a
    /// curvature. Returns false if it cannot be factored.
    pub fn factor(&mut self, point: &[f64], floor: f64, blocks: &[[f64; 2]], [lambda, step]: [f64; 2]) -> bool {
        let gram = self.gram;
        let sizes: Vec<f64> = gram.spans().map(|span| dot(&point[span.clone()], &point[span]).sqrt()).collect();
        let mut order = self.keep_rows(&sizes, step);
        // The largest come first, since they are the least likely to leave.
        let mut is_new: Vec<bool> = sizes.iter().map(|&size| size > 0.0).collect();
        order.iter().for_each(|&block| is_new[block] = false);
        let (held, scale) = (order.len(), |block: usize| sizes[block] * blocks[block][1].sqrt());
        order.extend((0..sizes.len()).filter(|&block| is_new[block]));
        order[held..].sort_by(|&a, &b| scale(b).total_cmp(&scale(a)));

        let Self { support, signs, weights, .. } = self;
        support.clear();
        signs.clear();
        weights.clear();
        for block in order {
            let (first, size, [weight, curvature]) = (support.len(), sizes[block], blocks[block]);
            support.extend(gram.span(block).filter(|&k| point[k] > floor));
            let members = &support[first..];
            signs.extend(members.iter().map(|&k| weight * point[k] / size));
            for (i, j) in (0..members.len()).flat_map(|i| (0..members.len()).map(move |j| (i, j))) {
                let across = f64::from(i == j) - (point[members[i]] / size) * (point[members[j]] / size);
                let value = f64::from(i == j) * curvature / step + lambda * weight / size * across;
                weights.push((first + i, first + j, value));
            }
        }
        let mut weights = weights.iter().peekable();
        let is_definite = self.factor.extend(support.len(), &mut |column, first, entries| {
            let source = gram.column(support[column]);
            entries.iter_mut().zip(&support[first..]).for_each(|(entry, &row)| *entry = source[row]);
            while let Some(&(_, row, weight)) = weights.next_if(|weight| weight.0 == column) {
                row.checked_sub(first).into_iter().for_each(|row| entries[row] += weight);
            }
        });
        if !is_definite {
            support.clear();
            signs.clear();
        }
        is_definite
    }

    /// Removes the rows of the blocks whose size is now zero, or all if that is quicker or D has changed. Returns the
    /// blocks that are left.
    fn keep_rows(&mut self, sizes: &[f64], step: f64) -> Vec<usize> {
        if std::mem::replace(&mut self.step, step) == step && sizes.len() == self.gram.order() {
            let (kept, leaving): (Vec<usize>, Vec<usize>) =
                (0..self.support.len()).partition(|&row| sizes[self.support[row]] > 0.0);
            if REMOVALS * leaving.len() <= kept.len() {
                leaving.into_iter().rev().for_each(|row| self.factor.remove(row));
                return kept.into_iter().map(|row| self.support[row]).collect();
            }
        }
        self.factor.clear();
        Vec::new()
    }

    /// d and Gd, for e = `offset`.
    pub fn direction(&mut self, offset: &[f64]) -> Result<[Vec<f64>; 2], Error> {
        let mut direction = offset.to_vec();
        self.support.iter().for_each(|&k| direction[k] = 0.0);
        self.images[0] = self.gram.times(&direction);
        let mut residual: Vec<f64> = self.support.iter().map(|&k| -self.images[0][k]).collect();
        self.weights.iter().for_each(|&(column, row, weight)| residual[row] += weight * offset[self.support[column]]);
        let [solution, search, product] = &mut [(); 3].map(|()| vec![0.0; residual.len()]);
        let vectors = CgVectors { solution, residual: &mut residual, direction: search, product };
        self.cg_steps += conjugate_gradient(self, Space::default(), vectors, REFINED)?;
        self.support.iter().zip(solution).for_each(|(&k, entry)| direction[k] = *entry);
        Ok([direction, std::mem::take(&mut self.images[0])])
    }

    /// −dw/dλ on the present support, and −dP/dλ for the penalty P.
    pub fn tangent(&self) -> (Vec<f64>, f64) {
        let mut solved = self.signs.clone();
        self.factor.solve(&mut solved);
        (self.spread(&solved), dot(&solved, &self.signs))
    }

    /// The vector that is `packed` on J, and zero elsewhere.
    fn spread(&self, packed: &[f64]) -> Vec<f64> {
        let mut whole = vec![0.0; self.gram.order()];
        self.support.iter().zip(packed).for_each(|(&k, &entry)| whole[k] = entry);
        whole
    }
}

impl PositiveSystem<f64> for NewtonSystem<'_> {
    fn apply(&mut self, direction: &[f64], product: &mut [f64]) -> Result<(), Error> {
        self.images[1] = self.gram.times(&self.spread(direction));
        product.iter_mut().zip(&self.support).for_each(|(out, &k)| *out = self.images[1][k]);
        self.weights.iter().for_each(|&(column, row, weight)| product[row] += weight * direction[column]);
        Ok(())
    }

    fn advance(&mut self, step: f64) {
        let [sum, last] = &mut self.images;
        sum.iter_mut().zip(last).for_each(|(sum, last)| *sum += step * *last);
    }

    fn precondition(&mut self, residual: &[f64], out: &mut [f64]) -> Result<(), Error> {
        out.copy_from_slice(residual);
        self.factor.solve(out);
        Ok(())
    }
}
