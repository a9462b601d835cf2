//! The problem that a caller states, and the checks on it.

use pursuit_operators::{LinearOperator, Scalar, memory};

use super::accelerated::Accelerated;
use super::engine::{CheckedProblem, Engine, Workspace};
use super::least_squares;
use super::textbook::{Origin, Textbook};
use crate::model::checks::{require, require_len, require_weights};
use crate::model::form::Form;
use crate::model::options::options;
use crate::model::penalty::{BlockPenalty, Groups};
use crate::numeric::Operator;
use crate::numeric::reduce::Space;
use crate::numeric::vector::require_finite;
use crate::run::clock::Clock;
use crate::run::controls::{Controls, control_methods, in_pool, setters};
use crate::run::driver::{self, HISTORY_RESERVE};
use crate::run::family::{Family, Member, Statement, family_methods};
use crate::{Error, Iteration, Method, Solution, System};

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
    operator: Operator<'a, T>,
    y: &'a [T],
    options: ProblemOptions<'a, T>,
    controls: Controls<'a, T>,
}

#[derive(Clone, Copy)]
pub(super) enum Grouping<'a> {
    Labels(&'a [usize]),
    Shared(usize),
}

options! {
    impl['a, T: Scalar] BasisPursuit<'a, T>, ProblemOptions<'a, T>;

    /// Denoising: min ‖x‖₁ subject to ‖Ax − y‖₂ ≤ σ.
    sigma(sigma: f64): f64 = sigma;
    /// The Lasso: min ½‖Ax − y‖₂² + λ‖x‖₁. With λ = 0 it is the least-squares solution of least penalty.
    lambda(lambda: f64): f64 = lambda;
    /// The Lasso at the λ that best predicts rows that are left out, in five folds that `seed` deals. The solution has that λ.
    cross_validate(seed: u64): u64 = seed;
    /// Least squares on a ball: min ‖Ax − y‖₂ subject to ‖x‖₁ ≤ τ.
    tau(tau: f64): f64 = tau;
    /// Penalises Σ wᵢ|xᵢ|, with one weight for each entry, or for each group. Zero is no penalty.
    weights(weights: &'a [f64]): &'a [f64] = weights;
    /// Penalises the sum of the groups' Euclidean norms. `labels` is each entry's group, from 0.
    groups(labels: &'a [usize]): Grouping<'a> = Grouping::Labels(labels);
    /// Adds the constraint x ≥ 0. x must be real.
    nonnegative(): () = ();
    /// Penalises Σ|xᵢ|ᵖ, for 0 < p ≤ 1. Below 1 the problem is not convex, and a solve claims only
    /// `Converged`.
    power(power: f64): f64 = power;
    /// A positive definite m × m operator near a multiple of (AA*)⁻¹.
    ///
    /// It preconditions the full system, and for Ax = y it is the metric of the reduced one.
    preconditioner(preconditioner: &'a (dyn LinearOperator<Scalar = T> + 'a)): Operator<'a, T> = preconditioner;
    /// The dual vector that goes with [`warm_start`](Self::warm_start), as an earlier solve left it.
    warm_dual(dual: &'a [T]): &'a [T] = dual;
    /// The positive weights w⁰ that the textbook method starts from, in place of ones.
    start_weights(weights: &'a [f64]): &'a [f64] = weights;
    /// Keeps the solver's vectors in `workspace`, for the next solve to use again.
    workspace(workspace: &'a mut Workspace<T>): &'a mut Workspace<T> = workspace;
}

impl<'a, T: Scalar> BasisPursuit<'a, T> {
    /// min ‖x‖₁ subject to Ax = y.
    pub fn new(operator: &'a (dyn LinearOperator<Scalar = T> + 'a), y: &'a [T]) -> Self {
        Self { operator, y, options: ProblemOptions::default(), controls: Controls::default() }
    }

    setters! {
        /// x is `count` vectors, one after the other, that share a support. The operator is usually
        /// [`Repeated`](crate::operators::Repeated).
        shared_support(self, count: usize) => self.options.groups = Some(Grouping::Shared(count));
        /// Chooses the variant of IRLS.
        method(self, method: Method) => self.controls.limits.settings.method = method;
        /// Forces the full or the reduced system.
        system(self, system: System) => self.controls.limits.settings.system = system;
    }

    control_methods!();
    family_methods!(Solution<T>);

    /// The bytes that `solve` allocates on this process, the solution included.
    ///
    /// It counts the largest factor, which few solves make, and which a solve does without if memory is short.
    /// `docs/limits.md` says what a minimiser that is not sparse adds.
    pub fn memory_estimate(&self) -> Result<u64, Error> {
        let problem = self.problem()?;
        let is_accelerated = self.controls.limits.settings.method == Method::Accelerated;
        Ok(self.bytes(&problem) + if is_accelerated { Accelerated::bytes(&problem)[1] as u64 } else { 0 })
    }

    /// Solves the problem. `Err` means that it could not be attempted; how a solve ended is the
    /// solution's status.
    pub fn solve(self) -> Result<Solution<T>, Error> {
        if let Some(seed) = self.options.cross_validate {
            return Family::new(&self.options, self.operator, self.y, self.controls).cross_validated(seed);
        }
        let operators = [Some(self.operator), self.options.preconditioner];
        in_pool(self.controls.limits.pool, || self.solve_here())
            .map_err(|error| error.or_failure(operators.iter().flatten().find_map(|operator| operator.failure())))
    }

    fn solve_here(mut self) -> Result<Solution<T>, Error> {
        let space = Space::of_columns(self.operator.partition());
        let clock = Clock::start(&self.controls.limits, space);
        let problem = space.agree(self.problem())?;
        let is_reused = self
            .options
            .workspace
            .as_ref()
            .is_some_and(|workspace| workspace.correlation.len() >= self.operator.cols());
        let needed = if is_reused { 0 } else { self.bytes(&problem) };
        let x = memory::require(needed, "the solve").and_then(|()| memory::zeroed(self.operator.cols(), "x"));
        let x = space.agree(x.map_err(Error::from))?;
        let mut own = Workspace::new();
        let engine = Engine::new(&problem, self.options.workspace.take().unwrap_or(&mut own), clock)?;
        let (start, options) = (self.controls.start, self.options);
        match self.controls.limits.settings.method {
            Method::Accelerated => {
                let solution =
                    driver::run(&mut Accelerated::new(engine, start, options.warm_dual)?, x, self.controls, clock)?;
                Ok(if options.lambda == Some(0.0) { least_squares::restate(solution, &problem) } else { solution })
            }
            Method::Textbook { sparsity } => {
                let origin = start.map(Origin::Vector).or(options.start_weights.map(Origin::Weights));
                let mut scheme = Textbook::new(engine, origin.unwrap_or(Origin::Uniform), sparsity)?;
                driver::run(&mut scheme, x, self.controls, clock)
            }
        }
    }

    fn bytes(&self, problem: &CheckedProblem<T>) -> u64 {
        let (rows, columns) = (self.operator.rows(), self.operator.cols());
        let method = if self.controls.limits.settings.method == Method::Accelerated {
            Accelerated::bytes(problem)[0]
        } else {
            Textbook::<T>::bytes(rows, columns)
        };
        let groups =
            problem.penalty.groups.as_ref().map_or(0, |_| (columns + problem.penalty.blocks()) * size_of::<usize>());
        let own = columns as f64 * size_of::<T>() as f64 + (HISTORY_RESERVE * size_of::<Iteration>() + groups) as f64;
        (own + method + Engine::bytes(problem)) as u64
    }

    /// Checks the parts against each other.
    fn problem(&self) -> Result<CheckedProblem<'a, T>, Error> {
        let (rows, columns) = (self.operator.rows(), self.operator.cols());
        let (all_rows, all_columns) =
            self.operator.partition().map_or((rows, columns), |partition| partition.global_shape());
        if all_rows == 0 || all_columns == 0 {
            return Err(Error::Shape(format!(
                "the operator is {all_rows} x {all_columns}: it needs a row and a column"
            )));
        }
        let vectors = [
            (Some(self.y), "y", rows, "rows"),
            (self.controls.start, "the start", columns, "columns"),
            (self.options.warm_dual, "the starting dual", rows, "rows"),
        ];
        for (vector, name, len, side) in vectors {
            if let Some(vector) = vector {
                require_len(vector.len(), name, len, side)?;
                require_finite(vector, name)?;
            }
        }
        if let Some(given) = self.options.preconditioner.filter(|given| (given.rows(), given.cols()) != (rows, rows)) {
            return Err(Error::Shape(format!(
                "the preconditioner is {} x {}, and must be {rows} x {rows}",
                given.rows(),
                given.cols()
            )));
        }
        let is_least_squares = self.options.lambda == Some(0.0);
        require(!is_least_squares || self.options.power.unwrap_or(1.0) == 1.0, || {
            "lambda = 0 needs the power 1".into()
        })?;
        let form = Form::new(self.options.sigma, self.options.lambda, self.options.tau)?;
        let problem = CheckedProblem {
            operator: self.operator,
            y: self.y,
            form: if is_least_squares { Form::Equality } else { form },
            has_free_metric: form == Form::Equality,
            penalty: self.penalty()?,
            preconditioner: self.options.preconditioner,
            system: self.controls.limits.settings.system,
            tolerance: self.controls.limits.settings.tolerance_for::<T>()?,
        };
        self.check_method(&problem, all_columns).map(|()| problem)
    }

    fn penalty(&self) -> Result<BlockPenalty<'a>, Error> {
        let (entries, power) = (self.operator.cols(), self.options.power.unwrap_or(1.0));
        let nonnegative = self.options.nonnegative.is_some();
        require(power == 1.0 || self.options.tau.is_none(), || "tau needs the power 1: use sigma or lambda".into())?;
        require(power > 0.0 && power <= 1.0, || format!("the power is {power}: it must be above 0 and at most 1"))?;
        require(!(nonnegative && T::IS_COMPLEX), || {
            "a complex x cannot be non-negative: wrap the operator in RealSignal".into()
        })?;
        require(self.options.groups.is_none() || self.operator.partition().is_none(), || {
            "groups cannot be split over processes".into()
        })?;
        let groups = match self.options.groups {
            None => None,
            Some(Grouping::Labels(labels)) => {
                require_len(labels.len(), "the list of groups", entries, "columns")?;
                Some(Groups::new(entries, |entry| labels[entry])?)
            }
            Some(Grouping::Shared(count)) => {
                require(count > 0 && entries.is_multiple_of(count), || {
                    format!("{entries} unknowns are not {count} vectors of one length")
                })?;
                Some(Groups::new(entries, |entry| entry % (entries / count))?)
            }
        };
        let penalty = BlockPenalty { weights: self.options.weights, groups, nonnegative, power, entries };
        if let Some(weights) = self.options.weights {
            require_len(
                weights.len(),
                "the list of weights",
                penalty.blocks(),
                if penalty.groups.is_some() { "groups" } else { "columns" },
            )?;
            require_weights(
                weights,
                "weight",
                |weight| weight == 0.0 || (1e-40..=1e40).contains(&weight),
                "0, or between 1e-40 and 1e40",
            )?;
        }
        Ok(penalty)
    }

    fn check_method(&self, problem: &CheckedProblem<T>, unknowns: usize) -> Result<(), Error> {
        let Method::Textbook { sparsity } = self.controls.limits.settings.method else {
            return require(self.options.start_weights.is_none(), || {
                "starting weights need the textbook method".into()
            });
        };
        let is_plain = problem.has_free_metric && problem.penalty.is_plain() && self.options.warm_dual.is_none();
        require(is_plain, || "the textbook method solves plain basis pursuit only, and takes no starting dual".into())?;
        require((1..unknowns).contains(&sparsity), || {
            format!("the sparsity is {sparsity}: it must be at least 1 and below the {unknowns} unknowns")
        })?;
        let Some(weights) = self.options.start_weights else { return Ok(()) };
        require(self.controls.start.is_none(), || "give starting weights or a starting vector, not both".into())?;
        require_len(weights.len(), "the list of starting weights", self.operator.cols(), "columns")?;
        require_weights(weights, "starting weight", |weight| weight > 0.0, "positive")
    }
}

impl<T: Scalar> ProblemOptions<'_, T> {
    fn builder<'m>(&'m self, Member { operator, y, lambda, controls }: Member<'m, T>) -> BasisPursuit<'m, T> {
        let options = ProblemOptions {
            lambda: lambda.or(self.lambda),
            cross_validate: self.cross_validate.filter(|_| lambda.is_none()),
            // A fold has fewer rows.
            preconditioner: self.preconditioner.filter(|given| lambda.is_none() || given.rows() == operator.rows()),
            warm_dual: None,
            workspace: None,
            ..*self
        };
        BasisPursuit { operator, y, options, controls }
    }
}

impl<T: Scalar> Statement<T> for ProblemOptions<'_, T> {
    type Answer = Solution<T>;

    fn solve(&self, member: Member<T>) -> Result<Solution<T>, Error> {
        self.builder(member).solve()
    }

    fn memory_estimate(&self, member: Member<T>) -> Result<u64, Error> {
        self.builder(member).memory_estimate()
    }

    fn largest_lambda(&self, member: Member<T>) -> Result<f64, Error> {
        /// So many times the correlation of y keeps out every penalised entry.
        const FAR_ABOVE: f64 = 1e3;
        let (operator, y) = (member.operator, member.y);
        let builder = self.builder(Member { lambda: Some(1.0), ..member });
        let penalty = builder.penalty()?;
        let largest = |residual: &[T]| {
            let correlation = operator.rmatvec(residual)?;
            require_finite(&correlation, "a product of the operator")?;
            Ok::<_, Error>(penalty.dual_norm(&correlation, Space::default()).largest)
        };
        match largest(y)? {
            // The unpenalised entries are fitted first. The dual is what they leave of y.
            lambda if lambda > 0.0 && self.weights.is_some_and(|weights| weights.contains(&0.0)) => {
                largest(&builder.lambda(FAR_ABOVE * lambda).solve()?.dual)
            }
            lambda => Ok(lambda),
        }
    }

    fn has_form(&self) -> bool {
        self.sigma.or(self.lambda).or(self.tau).is_some()
    }
}
