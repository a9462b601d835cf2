//! The Lasso at λ = 0.
//!
//! Its path ends at the least-squares solution of least penalty. So does that of Ax = y, where a residual that is left
//! proves the constraint infeasible. That proof, A*z = 0, is the certificate of least squares.

use pursuit_operators::Scalar;

use super::engine::CheckedProblem;
use crate::model::form::Form;
use crate::numeric::layout::Layout;
use crate::numeric::vector::scale;
use crate::{Solution, Status};

/// Turns the `solution` of Ax = y into that of least squares.
pub(super) fn restate<T: Scalar>(mut solution: Solution<T>, problem: &CheckedProblem<T>) -> Solution<T> {
    let (rows, tolerance) = (Layout::of_rows(problem.operator).space, problem.tolerance);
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
