//! The augmented Lagrangian of the analysis form, and its weighted least-squares system.
//!
//! With multipliers u and ζ it is the smoothed objective J_ε(Dx + εu), plus the data term smoothed
//! alike by μ at Ax − y + μζ. The multipliers take over the bias of smoothing, so ε need not
//! vanish and the system keeps a bounded condition. All is in units where A, D and y have norm 1.

use pursuit_operators::Scalar;
use pursuit_operators::memory::zeroed;
use pursuit_operators::parallel::{GRAIN, sum_pairs};

use super::normalised::Normalised;
use crate::Error;
use crate::numeric::cg::PositiveSystem;
use crate::numeric::root::root_of_increasing;
use crate::numeric::vector::{assign, clear, combine, update};
use crate::regulariser::groups;
use crate::run::clock::Clock;

/// The share of an active group's weight 1/|v| that acts along the group itself. Plain IRLS has 1,
/// and Newton's method 0.
const RADIAL_SHARE: f64 = 0.03;

/// The farthest that a step is stretched. Where the weights overrate the curvature, that can be far.
const LONGEST: f64 = 1e9;

/// μ as a share of ε.
const DATA_SMOOTHING: f64 = 0.5;

/// One of the two terms: the penalty on Dx, or the data term on Ax − y.
pub(super) struct Term<'a, T> {
    pub operator: Normalised<'a, T>,
    /// Dx, or Ax − y.
    pub value: Vec<T>,
    pub multiplier: Vec<T>,
    /// The smoothed term's gradient, which is also the next multiplier.
    pub dual: Vec<T>,
    pub work: Vec<T>,
}

impl<'a, T: Scalar> Term<'a, T> {
    pub fn new(operator: Normalised<'a, T>, rows: usize) -> Result<Self, Error> {
        let vector = || zeroed(rows, "the analysis form");
        Ok(Self { operator, value: vector()?, multiplier: vector()?, dual: vector()?, work: vector()? })
    }

    /// Writes value + smoothing · multiplier to `dual`.
    fn shift(&mut self, smoothing: f64) {
        assign(&mut self.dual, 1.0, &self.value);
        combine(1.0, &mut self.dual, smoothing, &self.multiplier);
    }
}

/// The matrix that CG sees.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum SystemMatrix {
    Weighted,
    /// A*A + D*D.
    Unweighted,
    /// A*A.
    DataOnly,
}

pub(super) struct Lagrangian<'a, T> {
    pub data: Term<'a, T>,
    pub penalty: Term<'a, T>,
    pub y: Vec<T>,
    /// The objective is ‖Dx‖₁ + ‖Ax − y‖² / 2λ, or with λ = 0 it is ‖Dx‖₁ on ‖Ax − y‖ ≤ σ.
    pub lambda: f64,
    pub sigma: f64,
    pub epsilon: f64,
    pub clock: Clock<'a>,
    pub system: SystemMatrix,
    /// |v| of each group, for v = Dx + εu.
    sizes: Vec<f64>,
    weights: Vec<f64>,
    per_group: [Vec<f64>; 2],
    /// ‖s‖ for s = Ax − y + μζ.
    data_size: f64,
    column_work: Vec<T>,
}

impl<'a, T: Scalar> Lagrangian<'a, T> {
    pub fn new(
        terms: [Term<'a, T>; 2],
        y: Vec<T>,
        columns: usize,
        groups: usize,
        clock: Clock<'a>,
    ) -> Result<Self, Error> {
        let [data, penalty] = terms;
        let numbers = || zeroed(groups, "the weights");
        Ok(Self {
            data,
            penalty,
            y,
            lambda: 0.0,
            sigma: 0.0,
            epsilon: 1.0,
            clock,
            system: SystemMatrix::Weighted,
            sizes: numbers()?,
            weights: numbers()?,
            per_group: [numbers()?, numbers()?],
            data_size: 0.0,
            column_work: zeroed(columns, "the analysis form")?,
        })
    }

    pub fn groups(&self) -> usize {
        self.sizes.len()
    }

    /// λ + μ, the inverse of the data term's weight.
    fn data_smoothing(&self) -> f64 {
        self.lambda.max(DATA_SMOOTHING * self.epsilon)
    }

    /// The share of s that lies outside the ball of radius σ.
    fn outside(&self, size: f64) -> f64 {
        if self.sigma == 0.0 { 1.0 } else { (1.0 - self.sigma / size).max(0.0) }
    }

    /// Recomputes Dx and Ax − y, and returns the objective and ‖Ax − y‖.
    pub fn move_to(&mut self, x: &[T]) -> Result<(f64, f64), Error> {
        self.penalty.operator.apply(x, &mut self.penalty.value)?;
        self.data.operator.apply(x, &mut self.data.value)?;
        combine(1.0, &mut self.data.value, -1.0, &self.y);
        let residual = self.clock.space.norm(&self.data.value);
        let misfit = if self.lambda > 0.0 { residual * residual / (2.0 * self.lambda) } else { 0.0 };
        Ok((self.penalty_value() + misfit, residual))
    }

    /// ‖Dx‖₁.
    pub fn penalty_value(&mut self) -> f64 {
        let [squares, _] = &mut self.per_group;
        groups::inner_products(&self.penalty.value, &self.penalty.value, squares);
        self.clock.space.sum(&squares[..], GRAIN, |squares| [sum_pairs(squares, squares, |square, _| square.sqrt())])[0]
    }

    /// Sets the weights and both duals, and writes the negative gradient.
    pub fn reweight(&mut self, descent: &mut [T]) -> Result<(), Error> {
        let (epsilon, data_smoothing) = (self.epsilon, self.data_smoothing());
        self.penalty.shift(epsilon);
        let [squares, _] = &mut self.per_group;
        groups::inner_products(&self.penalty.dual, &self.penalty.dual, squares);
        update(&mut self.sizes, squares, |_, square| square.sqrt());
        update(&mut self.weights, &self.sizes, |_, size| 1.0 / size.max(epsilon));
        groups::scale(&mut self.penalty.dual, &self.weights);
        self.data.shift(data_smoothing - self.lambda);
        self.data_size = self.clock.space.norm(&self.data.dual);
        let factor = self.outside(self.data_size) / data_smoothing;
        crate::numeric::vector::scale(&mut self.data.dual, factor);
        self.imbalance(descent)
    }

    /// Writes −(D*u + A*ζ) for the two duals.
    pub fn imbalance(&mut self, out: &mut [T]) -> Result<(), Error> {
        self.penalty.operator.adjoint(&self.penalty.dual, out)?;
        self.data.operator.adjoint(&self.data.dual, &mut self.column_work)?;
        combine(-1.0, out, -1.0, &self.column_work);
        Ok(())
    }

    /// ‖A*ζ‖ as of the last `imbalance`: the size that an imbalance is measured against.
    pub fn force(&self) -> f64 {
        self.clock.space.norm(&self.column_work)
    }

    /// The dual objective at the data term's dual times `factor`.
    pub fn dual_objective(&self, factor: f64) -> f64 {
        let size = factor * self.clock.space.norm(&self.data.dual);
        -factor * self.clock.space.dot(&self.data.dual, &self.y) - self.sigma * size - 0.5 * self.lambda * size * size
    }

    /// The largest group norm of the penalty's dual.
    pub fn largest_dual(&mut self) -> f64 {
        let [squares, _] = &mut self.per_group;
        groups::inner_products(&self.penalty.dual, &self.penalty.dual, squares);
        self.clock.space.max(&squares[..], GRAIN, |squares| [squares.iter().copied().fold(0.0, f64::max)])[0].sqrt()
    }

    /// The smoothed objective and the number of groups above ε, as of the last `reweight`.
    pub fn smoothed(&self) -> (f64, usize) {
        let epsilon = self.epsilon;
        let [penalty, active] = self.clock.space.sum(&self.sizes[..], GRAIN, |sizes| {
            let huber = |size: f64, _| if size > epsilon { size } else { 0.5 * (size * size / epsilon + epsilon) };
            [sum_pairs(sizes, sizes, huber), sum_pairs(sizes, sizes, |size, _| f64::from(size > epsilon))]
        });
        (penalty + (self.data_size - self.sigma).max(0.0).powi(2) / (2.0 * self.data_smoothing()), active as usize)
    }

    /// How far the duals are from the multipliers.
    pub fn multiplier_change(&mut self) -> f64 {
        let (space, has_data_multiplier) = (self.clock.space, self.data_smoothing() > self.lambda);
        let change = |term: &mut Term<T>| {
            assign(&mut term.work, 1.0, &term.dual);
            combine(1.0, &mut term.work, -1.0, &term.multiplier);
            space.norm(&term.work)
        };
        change(&mut self.penalty).hypot(if has_data_multiplier { change(&mut self.data) } else { 0.0 })
    }

    /// The step along `direction` that minimises the Lagrangian. It spends both duals.
    pub fn line_search(&mut self, direction: &[T]) -> Result<f64, Error> {
        let (space, epsilon, data_smoothing) = (self.clock.space, self.epsilon, self.data_smoothing());
        for (term, smoothing) in [(&mut self.penalty, epsilon), (&mut self.data, data_smoothing - self.lambda)] {
            term.operator.apply(direction, &mut term.work)?;
            term.shift(smoothing);
        }
        let [cross, squares] = &mut self.per_group;
        groups::inner_products(&self.penalty.dual, &self.penalty.work, cross);
        groups::inner_products(&self.penalty.work, &self.penalty.work, squares);
        let data_cross = space.dot(&self.data.dual, &self.data.work);
        let data_square = space.dot(&self.data.work, &self.data.work);
        let mut slope = |t: f64| {
            let pieces = (&self.sizes[..], &self.per_group[0][..], &self.per_group[1][..]);
            let [penalty] = space.sum(pieces, GRAIN, |(sizes, cross, squares)| {
                let term = |((size, cross), square): ((&f64, &f64), &f64)| {
                    (cross + t * square) / (size * size + t * (2.0 * cross + t * square)).max(epsilon * epsilon).sqrt()
                };
                [sizes.iter().zip(cross).zip(squares).map(term).sum()]
            });
            let size = (self.data_size.powi(2) + t * (2.0 * data_cross + t * data_square)).max(0.0).sqrt();
            penalty + self.outside(size) * (data_cross + t * data_square) / data_smoothing
        };
        Ok(root_of_increasing(&mut slope, LONGEST))
    }

    /// Writes to each term's `work` the change of its dual that a move along `direction` predicts.
    pub fn dual_changes(&mut self, direction: &[T]) -> Result<(), Error> {
        let (epsilon, weight, outside) = (self.epsilon, 1.0 / self.data_smoothing(), self.outside(self.data_size));
        let (data, penalty) = (&mut self.data, &mut self.penalty);
        data.operator.apply(direction, &mut data.work)?;
        match self.system {
            SystemMatrix::DataOnly => clear(&mut penalty.work),
            _ => penalty.operator.apply(direction, &mut penalty.work)?,
        }
        if self.system != SystemMatrix::Weighted {
            return Ok(());
        }
        groups::scale(&mut penalty.work, &self.weights);
        let [radial, _] = &mut self.per_group;
        groups::inner_products(&penalty.dual, &penalty.work, radial);
        update(radial, &self.sizes, |radial, size| if size > epsilon { (1.0 - RADIAL_SHARE) * radial } else { 0.0 });
        groups::subtract(&mut penalty.work, radial, &penalty.dual);

        // Outside the ball, the squared distance to it curves less across s than along it.
        let (space, across) = (self.clock.space, if outside > 0.0 { outside } else { RADIAL_SHARE });
        let square = if outside > 0.0 && outside < 1.0 { space.dot(&data.dual, &data.dual) } else { 0.0 };
        let along = if square > 0.0 { (1.0 - across) * space.dot(&data.dual, &data.work) / square } else { 0.0 };
        combine(weight * across, &mut data.work, weight * along, &data.dual);
        Ok(())
    }
}

impl<T: Scalar> PositiveSystem<T> for Lagrangian<'_, T> {
    fn apply(&mut self, direction: &[T], product: &mut [T]) -> Result<(), Error> {
        self.dual_changes(direction)?;
        self.penalty.operator.adjoint(&self.penalty.work, product)?;
        self.data.operator.adjoint(&self.data.work, &mut self.column_work)?;
        combine(1.0, product, 1.0, &self.column_work);
        Ok(())
    }

    fn precondition(&mut self, residual: &[T], out: &mut [T]) -> Result<(), Error> {
        assign(out, 1.0, residual);
        Ok(())
    }

    fn should_stop(&mut self) -> bool {
        self.clock.stop_reason().is_some()
    }
}
