//! One reweighted least-squares step on a sparse iterate.
//!
//! Every phase of the accelerated method minimises, for its own weights w,
//!
//! ```text
//! ½‖y − Aγ‖²_M + Σ wᵦ‖γᵦ‖.
//! ```
//!
//! With w = ε that is ε times the paper's smoothed objective, up to a constant, written
//! in the variable γ of its Woodbury form. The engine keeps γ and the residual, in units where
//! ‖y‖ is near 1. The phases in `accelerated` choose the rest.

mod conditioning;
mod constraint;
mod diagonal;
mod full;
mod lanes;
mod line_search;
mod marks;
mod products;
mod reduced;
mod restricted;
mod screening;
mod state;
mod step;
mod sweep;
mod verify;
mod weights;
mod working_set;
mod workspace;

pub(super) use constraint::{Bounded, Constraint};
pub(super) use products::Products;
pub(super) use state::{CheckedProblem, Engine};
pub(super) use step::StepSummary;
pub(super) use verify::Verification;
pub(super) use weights::{Diagnostics, WeightRule, Weighting};
pub use workspace::Workspace;
