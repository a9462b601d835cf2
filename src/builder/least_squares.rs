//! The Lasso at λ = 0.
//!
//! Its path ends at the least-squares solution of least penalty. So does that of Ax = y, where a residual that is left
//! proves the constraint infeasible. That proof, A*z = 0, is the certificate of least squares.

use pursuit_operators::Scalar;

use super::core::Answer;
use crate::model::form::Form;
use crate::model::problem::{Options, Problem};
use crate::model::repair::ROUNDING;
use crate::numeric::layout::Layout;
use crate::numeric::map::Map;
use crate::numeric::probes::ORTHOGONAL;
use crate::numeric::vector::{assign, clear, combine, norm, scale, scaled, zeros};
use crate::run::clock::Clock;
use crate::{Solution, Status};

/// Takes from y what no x can fit, and has `solve` fit the rest exactly with the least penalty.
pub(super) fn by_projection<T: Scalar>(
    problem: &Problem<T>,
    tolerance: f64,
    clock: Clock,
    solve: impl FnOnce(&Problem<T>) -> Answer<T>,
) -> Answer<T> {
    /// CG would end within the rank's worth of steps, but for rounding.
    const STEPS_FOR_EACH_RANK: usize = 4;
    let (Problem { operator, y, options }, mut map) = (problem, Map::new(problem.operator, "A")?);
    let (unit, rounding) = (norm(y).max(f64::MIN_POSITIVE), ROUNDING * T::PRECISION);
    let (mut left, mut correlation) = (scaled::<f64, T>(1.0 / unit, y)?, zeros(map.cols)?);
    map.remove_range(&mut left, rounding, STEPS_FOR_EACH_RANK * map.rows.min(map.cols), &|| {
        clock.stop_reason().is_some()
    })?;
    map.adjoint(&left, &mut correlation)?;
    let is_orthogonal = norm(&correlation) <= ORTHOGONAL * norm(&left) + rounding;

    let (mut fitted, witness) = (y.to_vec(), scaled::<T, f64>(unit, &left)?);
    combine(1.0, &mut fitted, -1.0, &witness);
    let options = Options { lambda: None, is_sum: false, ..options.clone() };
    let mut answer = solve(&Problem { operator: *operator, y: &fitted, options })?;
    let (mut residual, solution) = (operator.matvec(&answer.x)?, &mut answer.solution);
    combine(1.0, &mut residual, -1.0, y);
    (solution.residual, solution.products) = (norm(&residual), solution.products + map.counter.products + 1);
    assign(&mut solution.dual, 1.0, &witness);
    if solution.status.is_success() && solution.residual > tolerance * unit {
        solution.status =
            if is_orthogonal { Status::Infeasible } else { clock.stop_reason().unwrap_or(Status::Stalled) };
    }
    clear(&mut answer.subgradient);
    answer.solution = restate(answer.solution, problem, tolerance);
    Ok(answer)
}

/// Turns the `solution` of Ax = y into that of least squares.
pub(super) fn restate<T: Scalar>(mut solution: Solution<T>, problem: &Problem<T>, tolerance: f64) -> Solution<T> {
    let rows = Layout::of_rows(problem.operator).space;
    let (data, norm) = (rows.norm(problem.y), rows.norm(&solution.dual));
    // The bound Re⟨z, y⟩ − ½‖z‖² is largest at this length of z.
    let length = if solution.status == Status::Infeasible { rows.dot(&solution.dual, problem.y) / norm } else { 0.0 };
    scale(&mut solution.dual, if length > 0.0 { length / norm } else { 0.0 });
    (solution.objective, solution.lower_bound) = (0.5 * solution.residual.powi(2), 0.5 * length * length);
    // As in the ball, a residual that passes for zero has its gap taken relative to that of x = 0.
    solution.gap =
        Form::Ball(0.0).gap(solution.objective, solution.lower_bound, 0.5 * data * data, tolerance * tolerance);
    if solution.status == Status::Infeasible {
        solution.status = if solution.gap.abs() <= tolerance { Status::Optimal } else { Status::Stalled };
    }
    Solution { infeasibility: 0.0, ..solution }
}
