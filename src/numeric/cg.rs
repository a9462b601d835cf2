//! Preconditioned conjugate gradients, warm-started and without allocation.

use pursuit_operators::Scalar;

use crate::Error;
use crate::numeric::reduce::Space;
use crate::numeric::vector::{assign, combine, zeros};

/// A positive semi-definite system, and its preconditioner.
pub(crate) trait PositiveSystem<T> {
    /// Writes the system's product with `direction`.
    fn apply(&mut self, direction: &[T], product: &mut [T]) -> Result<(), Error>;

    /// Writes an approximation of the inverse's product with `residual`.
    fn precondition(&mut self, residual: &[T], out: &mut [T]) -> Result<(), Error>;

    /// The solution has moved by `step` along the direction last applied. A system can follow it
    /// with by-products of `apply`, and save a product afterwards.
    fn advance(&mut self, _step: f64) {}

    /// Whether to give up now, whatever the residual.
    fn should_stop(&mut self) -> bool {
        false
    }
}

/// The vectors of a solve, all of one length.
pub(crate) struct CgVectors<'v, T> {
    /// The start, and then the solution.
    pub solution: &'v mut [T],
    /// The right-hand side less the system's product with `solution`, before and after.
    pub residual: &'v mut [T],
    /// Scratch.
    pub direction: &'v mut [T],
    /// Scratch.
    pub product: &'v mut [T],
}

/// When to stop. Residuals are measured in the preconditioner's norm.
#[derive(Clone, Copy)]
pub(crate) struct CgGoal {
    /// Stop when the residual is this fraction of the first.
    pub reduction: f64,
    /// Stop when the residual is this small.
    pub floor: f64,
    pub max_steps: usize,
}

/// Hestenes and Stiefel's iteration. It also stops at a direction without curvature. Returns the steps taken.
pub(crate) fn conjugate_gradient<T: Scalar>(
    system: &mut dyn PositiveSystem<T>,
    space: Space,
    vectors: CgVectors<T>,
    goal: CgGoal,
) -> Result<usize, Error> {
    let CgVectors { solution, residual, direction, product } = vectors;
    system.precondition(residual, product)?;
    assign(direction, 1.0, product);
    let mut energy = space.dot(residual, product);
    let first_residual = energy.max(0.0).sqrt();
    let target = (goal.reduction * first_residual).max(goal.floor).powi(2);
    let mut steps = 0;
    while steps < goal.max_steps && energy > target && !system.should_stop() {
        system.apply(direction, product)?;
        steps += 1;
        let curvature = space.dot(direction, product);
        if curvature.is_nan() && space.dot(direction, direction).is_finite() {
            return Err(Error::NotFinite("the operator's product".into()));
        }
        let step = energy / curvature;
        if !(step > 0.0 && step.is_finite()) {
            break;
        }
        combine(1.0, solution, step, direction);
        combine(1.0, residual, -step, product);
        system.advance(step);
        system.precondition(residual, product)?;
        let previous = std::mem::replace(&mut energy, space.dot(residual, product));
        if steps < goal.max_steps && energy > target {
            combine(energy / previous, direction, 1.0, product);
        }
    }
    Ok(steps)
}

/// A function that writes a product of its first argument into the second.
pub(crate) type Product<'p, R = ()> = &'p mut dyn FnMut(&[f64], &mut [f64]) -> Result<R, Error>;

struct Closures<'p, 'q> {
    apply: Product<'p>,
    precondition: Product<'q, bool>,
    is_done: bool,
}

impl PositiveSystem<f64> for Closures<'_, '_> {
    fn apply(&mut self, direction: &[f64], product: &mut [f64]) -> Result<(), Error> {
        (self.apply)(direction, product)
    }

    fn precondition(&mut self, residual: &[f64], out: &mut [f64]) -> Result<(), Error> {
        (self.precondition)(residual, out).map(|is_done| self.is_done = is_done)
    }

    fn should_stop(&mut self) -> bool {
        self.is_done
    }
}

/// CG from zero, which also stops when `precondition` returns true. Returns the solution and the steps, and
/// leaves the residual in place of the right-hand side.
pub(crate) fn solve(
    space: Space,
    apply: Product,
    precondition: Product<bool>,
    residual: &mut [f64],
    goal: CgGoal,
) -> Result<(Vec<f64>, usize), Error> {
    let len = residual.len();
    let (mut solution, direction, product) = (zeros(len)?, &mut zeros(len)?, &mut zeros(len)?);
    let vectors = CgVectors { solution: &mut solution, residual, direction, product };
    let mut system = Closures { apply, precondition, is_done: false };
    conjugate_gradient(&mut system, space, vectors, goal).map(|steps| (solution, steps))
}
