//! The builder of a problem whose penalty is on x itself.

use pursuit_operators::{LinearOperator, Scalar};

use super::core::{Core, compiled};
use super::methods::shared_methods;
use crate::run::controls::setters;
use crate::{Error, Method, Solution, System, Workspace};

/// Basis pursuit, min ‖x‖₁ subject to Ax = y, and its noisy and structured forms.
///
/// One of [`sigma`](Self::sigma), [`lambda`](Self::lambda) and [`tau`](Self::tau) changes how x is
/// tied to the data. [`weights`](Self::weights), [`groups`](Self::groups),
/// [`nonnegative`](Self::nonnegative) and [`power`](Self::power) change the penalty, and combine.
///
/// ```
/// use pursuit::operators::Dense;
/// use pursuit::{BasisPursuit, Status};
///
/// let a = Dense::row_major(2, 3, vec![1.0, 0.0, 1.0, 0.0, 1.0, 1.0])?;
/// let solution = BasisPursuit::new(&a, &[2.0_f64, 2.0]).solve()?;
/// assert_eq!(solution.status, Status::Optimal);
/// assert!((solution.x[2] - 2.0).abs() < 1e-5);
/// # Ok::<(), pursuit::Error>(())
/// ```
pub struct BasisPursuit<'a, T: Scalar> {
    core: Core<'a, T>,
}

impl<'a, T: Scalar> BasisPursuit<'a, T> {
    /// min ‖x‖₁ subject to Ax = y.
    pub fn new(operator: &'a (dyn LinearOperator<Scalar = T> + 'a), y: &'a [T]) -> Self {
        Self { core: Core::new(operator, y, Default::default()) }
    }

    setters! {
        /// Penalises the sum of the groups' Euclidean norms. `labels` is each entry's group, from 0.
        groups(self, labels: &'a [usize]) => self.core.problem.options.groups = Some(labels);
        /// x is `count` vectors, one after the other, that share a support. The operator is usually
        /// [`Repeated`](crate::operators::Repeated). Any [`groups`](Self::groups) are those of one vector, and span them all.
        shared_support(self, count: usize) => self.core.problem.options.shared_support = Some(count);
        /// Penalises Σ|xᵢ|ᵖ, for 0 < p ≤ 1. Below 1 the problem is not convex, and a solve claims only `Converged`.
        power(self, power: f64) => self.core.problem.options.power = Some(power);
        /// A positive definite m × m operator near a multiple of (AA*)⁻¹.
        ///
        /// It preconditions the full system, and for Ax = y it is the metric of the reduced one.
        preconditioner(self, preconditioner: &'a (dyn LinearOperator<Scalar = T> + 'a))
            => self.core.problem.options.preconditioner = Some(preconditioner);
        /// The dual vector that goes with [`warm_start`](Self::warm_start), as an earlier solve left it.
        warm_dual(self, dual: &'a [T]) => self.core.problem.options.warm_dual = Some(dual);
        /// The positive weights w⁰ that the textbook method starts from, in place of ones.
        start_weights(self, weights: &'a [f64]) => self.core.problem.options.start_weights = Some(weights);
        /// Keeps the solver's vectors in `workspace`, for the next solve to use again.
        workspace(self, workspace: &'a mut Workspace<T>) => self.core.workspace = Some(workspace);
        /// Chooses the variant of IRLS.
        method(self, method: Method) => self.core.controls.limits.settings.method = method;
        /// Forces the full or the reduced system.
        system(self, system: System) => self.core.controls.limits.settings.system = system;
    }

    shared_methods!(Solution<T>, |answer| answer.solution);

    /// The bytes that `solve` allocates on this process, the solution included.
    ///
    /// It counts the largest factor, which few solves make, and which a solve does without if memory is short.
    /// For an operator that processes share, it leaves that out.
    /// `docs/limits.md` says what a minimiser that is not sparse adds.
    pub fn memory_estimate(&self) -> Result<u64, Error> {
        (compiled().memory_estimate)(&self.core)
    }
}
