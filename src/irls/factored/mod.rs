//! The Lasso on a few columns whose Gram matrix is stored, so that its systems can be factored and
//! its iterations cost no product.

mod gram;
mod newton;
mod subproblem;

pub(super) use gram::GramMatrix;
pub(super) use subproblem::{MAX_STEPS, Subproblem};

fn dot(a: &[f64], b: &[f64]) -> f64 {
    pursuit_operators::parallel::sum_pairs(a, b, |a, b| a * b)
}
