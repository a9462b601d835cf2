//! The Lasso on a few columns whose Gram matrix is stored, so that its systems can be factored and
//! its iterations cost no product.

mod gram;
mod subproblem;

pub(super) use gram::GramMatrix;
pub(super) use subproblem::{MAX_STEPS, Subproblem};
