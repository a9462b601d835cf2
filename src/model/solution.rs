//! What a solve returns.

use std::fmt;
use std::ops::Deref;

use super::choice::{Choice, choices};
use crate::System;
use crate::numeric::reduce::Space;

/// How a solve ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(rename_all = "snake_case"))]
#[non_exhaustive]
pub enum Status {
    /// The gap and the infeasibility, recomputed from `x` and `dual`, are within the tolerance.
    Optimal,
    /// The iterates have settled, and there is no certificate.
    Converged,
    /// No x meets the constraint.
    Infeasible,
    /// The limit on iterations was reached.
    IterationLimit,
    /// The limit on time was reached.
    TimeLimit,
    /// Progress stopped short of the tolerance, as when it is below what the precision allows.
    Stalled,
    /// The caller cancelled.
    Interrupted,
}

impl Status {
    /// The name in reports, such as `iteration_limit`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Optimal => "optimal",
            Self::Converged => "converged",
            Self::Infeasible => "infeasible",
            Self::IterationLimit => "iteration_limit",
            Self::TimeLimit => "time_limit",
            Self::Stalled => "stalled",
            Self::Interrupted => "interrupted",
        }
    }

    /// Whether the solve ran to its end: `Optimal` or `Converged`.
    pub fn is_success(self) -> bool {
        matches!(self, Self::Optimal | Self::Converged)
    }

    /// The `own` of the first process that has one.
    pub(crate) fn first_of(space: Space, own: Option<Self>) -> Option<Self> {
        use Status::*;
        const ALL: [Status; 7] = [Optimal, Converged, Infeasible, IterationLimit, TimeLimit, Stalled, Interrupted];
        space.gather_rows(own.map(|status| [f64::from(status as u8)])).first().map(|own| ALL[own[0] as usize])
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

choices! {
    /// The part of a method that took an iteration. `docs/method.md` describes each.
    // Checkpoints store a phase by its place here, so a new one goes at the end.
    #[derive(Default)]
    pub enum Phase {
        /// The iteration was read from something that does not record it.
        Unknown = "unknown" (default),
        /// ε falls, and blocks enter the support.
        Continuation = "continuation",
        /// Least squares on a support that looks right.
        Finish = "finish",
        /// The search for a dual that certifies it.
        Certificate = "certificate",
        /// Matrix-free steps on the Lasso's path.
        Lasso = "lasso",
        /// Newton's method on a factored working set.
        Factored = "factored",
        /// Primal-dual steps that need only products.
        FirstOrder = "first_order",
        /// Reweighting for a power below 1.
        Nonconvex = "nonconvex",
        /// The textbook method.
        Textbook = "textbook",
        /// Reweighting by an interior-point method.
        Interior = "interior",
        /// The reweighting of an MRI reconstruction.
        Image = "image",
        /// An active-set method, coordinate descent or dynamic programming, on a problem whose entries are at hand.
        Direct = "direct",
    }
}

impl Phase {
    /// The name in reports, such as `first_order`.
    pub fn name(self) -> &'static str {
        Self::ALL[self as usize].1
    }
}

/// One outer iteration, in the units of the problem as given.
///
/// The numbers are running estimates. Those of the [`Solution`] are recomputed.
#[derive(Debug, Clone, Copy, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Iteration {
    /// The smoothing parameter ε that it ends on.
    #[cfg_attr(feature = "serde", serde(with = "super::number"))]
    pub epsilon: f64,
    /// The system that it solved: `Full` or `Reduced`.
    pub system: System,
    /// The objective at the iterate.
    #[cfg_attr(feature = "serde", serde(with = "super::number"))]
    pub objective: f64,
    /// The smoothed objective that the step lowers.
    #[cfg_attr(feature = "serde", serde(with = "super::number"))]
    pub smoothed_objective: f64,
    /// The larger of the relative gap and the relative infeasibility, as far as they are known.
    #[cfg_attr(feature = "serde", serde(with = "super::number"))]
    pub error: f64,
    /// The size of the active set, |I|.
    pub active: usize,
    /// Its conjugate gradient steps.
    pub cg_steps: usize,
    /// The products of the solve so far.
    pub products: usize,
    /// What took it. Of `serde`'s formats only those of text record it.
    #[cfg_attr(feature = "serde", serde(default, with = "super::number::phase"))]
    pub phase: Phase,
}

/// The answer, with the certificate that proves how good it is.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(
    feature = "serde",
    serde(bound(
        serialize = "T: serde::Serialize + Default + PartialEq",
        deserialize = "T: serde::Deserialize<'de> + Default"
    ))
)]
#[non_exhaustive]
pub struct Solution<T> {
    /// The minimiser, or the best iterate if the solve stopped early.
    pub x: Vec<T>,
    /// The dual vector z, of length m, scaled to be feasible. `lower_bound` follows from it alone.
    pub dual: Vec<T>,
    /// How the solve ended.
    pub status: Status,
    /// The objective at `x`.
    #[cfg_attr(feature = "serde", serde(with = "super::number"))]
    pub objective: f64,
    /// No feasible point has an objective below this.
    #[cfg_attr(feature = "serde", serde(with = "super::number"))]
    pub lower_bound: f64,
    /// (objective − lower bound) / objective.
    #[cfg_attr(feature = "serde", serde(with = "super::number"))]
    pub gap: f64,
    /// ‖Ax − y‖₂.
    pub residual: f64,
    /// How far `x` is outside the constraint, relative to the constraint's size.
    #[cfg_attr(feature = "serde", serde(with = "super::number"))]
    pub infeasibility: f64,
    /// The λ at which the Lasso has this minimiser. It is 0 for basis pursuit.
    #[cfg_attr(feature = "serde", serde(with = "super::number"))]
    pub lambda: f64,
    /// The outer iterations.
    pub iterations: usize,
    /// Every application of A and of A*. A fused A*A counts as two.
    pub products: usize,
    /// The wall-clock time.
    pub seconds: f64,
    /// The part of `seconds` spent inside the operator.
    pub operator_seconds: f64,
    /// One entry for each outer iteration.
    pub history: Vec<Iteration>,
    /// Warnings for the user, such as that the last checkpoint could not be written.
    #[cfg_attr(feature = "serde", serde(default))]
    pub notes: Vec<String>,
    /// The constant that is added to Ax, or 0 if none was asked for. Of `serde`'s formats only those of text take another value.
    #[cfg_attr(feature = "serde", serde(default, with = "super::number::later"))]
    pub intercept: T,
}

/// A [`Solution`], to which it dereferences, and the second half of its certificate.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(
    feature = "serde",
    serde(bound(
        serialize = "T: serde::Serialize + Default + PartialEq",
        deserialize = "T: serde::Deserialize<'de> + Default"
    ))
)]
#[non_exhaustive]
pub struct AnalysisSolution<T> {
    /// The answer. Its `dual` z gives the lower bound as for the other forms.
    pub solution: Solution<T>,
    /// The u, one entry for each row of D, that shows z to be feasible: A*z = D*u to rounding, or A*z ≤ D*u under x ≥ 0, and no
    /// group of u is longer than its weight times 1, or λ. Those of several penalties follow one another. Both are 0 if no
    /// bound could be proven.
    pub subgradient: Vec<T>,
}

impl<T> Deref for AnalysisSolution<T> {
    type Target = Solution<T>;

    fn deref(&self) -> &Solution<T> {
        &self.solution
    }
}
