//! The problem that a caller states, and the checks on it.

use pursuit_operators::{LinearOperator, Scalar, memory};

use crate::controls::{Controls, control_methods, in_pool};
use crate::counted::Operator;
use crate::form::Form;
use crate::irls::accelerated::Accelerated;
use crate::irls::driver::{self, HISTORY_RESERVE};
use crate::irls::engine::{Engine, Terms};
use crate::irls::textbook::{Origin, Textbook};
use crate::irls::watch::Watch;
use crate::penalty::{Groups, Penalty};
use crate::reduce::Space;
use crate::vector::require_finite;
use crate::{Error, Iteration, Method, Solution, System, Workspace};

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
    sigma: Option<f64>,
    lambda: Option<f64>,
    tau: Option<f64>,
    weights: Option<&'a [f64]>,
    grouping: Option<Grouping<'a>>,
    nonnegative: bool,
    power: f64,
    preconditioner: Option<Operator<'a, T>>,
    start_dual: Option<&'a [T]>,
    start_weights: Option<&'a [f64]>,
    workspace: Option<&'a mut Workspace<T>>,
    controls: Controls<'a, T>,
}

#[derive(Clone, Copy)]
enum Grouping<'a> {
    Labels(&'a [usize]),
    Shared(usize),
}

impl<'a, T: Scalar> BasisPursuit<'a, T> {
    /// min ‖x‖₁ subject to Ax = y.
    pub fn new(operator: &'a (dyn LinearOperator<Scalar = T> + 'a), y: &'a [T]) -> Self {
        Self {
            operator,
            y,
            sigma: None,
            lambda: None,
            tau: None,
            weights: None,
            grouping: None,
            nonnegative: false,
            power: 1.0,
            preconditioner: None,
            start_dual: None,
            start_weights: None,
            workspace: None,
            controls: Controls::default(),
        }
    }

    /// Denoising: min ‖x‖₁ subject to ‖Ax − y‖₂ ≤ σ.
    #[must_use]
    pub fn sigma(self, sigma: f64) -> Self {
        Self { sigma: Some(sigma), ..self }
    }

    /// The Lasso: min ½‖Ax − y‖₂² + λ‖x‖₁.
    #[must_use]
    pub fn lambda(self, lambda: f64) -> Self {
        Self { lambda: Some(lambda), ..self }
    }

    /// Least squares on a ball: min ‖Ax − y‖₂ subject to ‖x‖₁ ≤ τ.
    #[must_use]
    pub fn tau(self, tau: f64) -> Self {
        Self { tau: Some(tau), ..self }
    }

    /// Penalises Σ wᵢ|xᵢ|, with one weight for each entry, or for each group. Zero is no penalty.
    #[must_use]
    pub fn weights(self, weights: &'a [f64]) -> Self {
        Self { weights: Some(weights), ..self }
    }

    /// Penalises the sum of the groups' Euclidean norms. `labels` is each entry's group, from 0.
    #[must_use]
    pub fn groups(self, labels: &'a [usize]) -> Self {
        Self { grouping: Some(Grouping::Labels(labels)), ..self }
    }

    /// x is `count` vectors, one after the other, that share a support. The operator is usually
    /// [`Repeated`](crate::operators::Repeated).
    #[must_use]
    pub fn shared_support(self, count: usize) -> Self {
        Self { grouping: Some(Grouping::Shared(count)), ..self }
    }

    /// Adds the constraint x ≥ 0. x must be real.
    #[must_use]
    pub fn nonnegative(self) -> Self {
        Self { nonnegative: true, ..self }
    }

    /// Penalises Σ|xᵢ|ᵖ, for 0 < p ≤ 1. Below 1 the problem is not convex, and a solve claims only
    /// `Converged`.
    #[must_use]
    pub fn power(self, power: f64) -> Self {
        Self { power, ..self }
    }

    /// A positive definite m × m operator near a multiple of (AA*)⁻¹.
    ///
    /// It preconditions the full system, and for Ax = y it is the metric of the reduced one.
    #[must_use]
    pub fn preconditioner(self, preconditioner: &'a (dyn LinearOperator<Scalar = T> + 'a)) -> Self {
        Self { preconditioner: Some(preconditioner), ..self }
    }

    /// The dual vector that goes with [`warm_start`](Self::warm_start), as an earlier solve left it.
    #[must_use]
    pub fn warm_dual(self, dual: &'a [T]) -> Self {
        Self { start_dual: Some(dual), ..self }
    }

    /// The positive weights w⁰ that the textbook method starts from, in place of ones.
    #[must_use]
    pub fn start_weights(self, weights: &'a [f64]) -> Self {
        Self { start_weights: Some(weights), ..self }
    }

    /// Keeps the solver's vectors in `workspace`, for the next solve to use again.
    #[must_use]
    pub fn workspace(self, workspace: &'a mut Workspace<T>) -> Self {
        Self { workspace: Some(workspace), ..self }
    }

    /// Chooses the variant of IRLS.
    #[must_use]
    pub fn method(mut self, method: Method) -> Self {
        self.controls.settings.method = method;
        self
    }

    /// Forces the full or the reduced system.
    #[must_use]
    pub fn system(mut self, system: System) -> Self {
        self.controls.settings.system = system;
        self
    }

    control_methods!();

    /// The bytes that `solve` allocates on this process, the solution included.
    ///
    /// It holds for a sparse minimiser. `docs/limits.md` says what the others add.
    pub fn memory_estimate(&self) -> Result<u64, Error> {
        Ok(self.bytes(&self.terms()?))
    }

    /// Solves the problem. `Err` means that it could not be attempted; how a solve ended is the
    /// solution's status.
    pub fn solve(self) -> Result<Solution<T>, Error> {
        in_pool(self.controls.pool, || self.solve_here())
    }

    fn solve_here(mut self) -> Result<Solution<T>, Error> {
        let space = Space::of_columns(self.operator.partition());
        let watch = Watch::start(&self.controls, space);
        let terms = space.agree(self.terms())?;
        let is_reused =
            self.workspace.as_ref().is_some_and(|workspace| workspace.correlation.len() >= self.operator.cols());
        let needed = if is_reused { 0 } else { self.bytes(&terms) };
        let x = memory::require(needed, "the solve").and_then(|()| memory::zeroed(self.operator.cols(), "x"));
        let x = space.agree(x.map_err(Error::from))?;
        let mut own = Workspace::new();
        let engine = Engine::new(&terms, self.workspace.take().unwrap_or(&mut own), watch)?;
        let start = self.controls.start;
        let mut solution = match self.controls.settings.method {
            Method::Accelerated => {
                driver::run(&mut Accelerated::new(engine, start, self.start_dual), x, self.controls, watch)
            }
            Method::Textbook { sparsity } => {
                let origin = start.map(Origin::Vector).or(self.start_weights.map(Origin::Weights));
                driver::run(
                    &mut Textbook::new(engine, origin.unwrap_or(Origin::Uniform), sparsity)?,
                    x,
                    self.controls,
                    watch,
                )
            }
        }?;
        if let Form::Ball(_) = terms.form {
            let data = Space::of_rows(self.operator.partition()).norm(self.y);
            solution.gap = terms.form.gap(solution.objective, solution.lower_bound, data, terms.tolerance);
        }
        Ok(solution)
    }

    fn bytes(&self, terms: &Terms<T>) -> u64 {
        let (rows, columns) = (self.operator.rows(), self.operator.cols());
        let method = if self.controls.settings.method == Method::Accelerated {
            0.0
        } else {
            Textbook::<T>::bytes(rows, columns)
        };
        let groups =
            terms.penalty.groups.as_ref().map_or(0, |_| (columns + terms.penalty.blocks()) * size_of::<usize>());
        let own = columns as f64 * size_of::<T>() as f64 + (HISTORY_RESERVE * size_of::<Iteration>() + groups) as f64;
        (own + method + Engine::bytes(terms)) as u64
    }

    /// Checks the parts against each other.
    fn terms(&self) -> Result<Terms<'a, T>, Error> {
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
            (self.start_dual, "the starting dual", rows, "rows"),
        ];
        for (vector, name, len, side) in vectors {
            if let Some(vector) = vector {
                require_len(vector.len(), name, len, side)?;
                require_finite(vector, name)?;
            }
        }
        if let Some(given) = self.preconditioner.filter(|given| (given.rows(), given.cols()) != (rows, rows)) {
            return Err(Error::Shape(format!(
                "the preconditioner is {} x {}, and must be {rows} x {rows}",
                given.rows(),
                given.cols()
            )));
        }
        let terms = Terms {
            operator: self.operator,
            y: self.y,
            form: self.form()?,
            penalty: self.penalty()?,
            preconditioner: self.preconditioner,
            system: self.controls.settings.system,
            tolerance: self.controls.settings.tolerance_for::<T>()?,
        };
        self.check_method(&terms, all_columns).map(|()| terms)
    }

    fn form(&self) -> Result<Form, Error> {
        let check = |name: &str, value: f64, may_be_zero: bool| {
            let (is_valid, domain) =
                if may_be_zero { (value >= 0.0, "not negative") } else { (value > 0.0, "positive") };
            require(is_valid && value.is_finite(), || format!("{name} is {value}: it must be finite and {domain}"))
                .map(|()| value)
        };
        match (self.sigma, self.lambda, self.tau) {
            (None | Some(0.0), None, None) => Ok(Form::Equality),
            (Some(sigma), None, None) => check("sigma", sigma, true).map(Form::Denoising),
            (None, Some(lambda), None) => check("lambda", lambda, false).map(Form::Lasso),
            (None, None, Some(_)) if self.power != 1.0 => {
                Err(Error::Invalid("tau needs the power 1: use sigma or lambda".into()))
            }
            (None, None, Some(tau)) => check("tau", tau, true).map(Form::Ball),
            _ => Err(Error::Invalid("sigma, lambda and tau each state the whole problem: give at most one".into())),
        }
    }

    fn penalty(&self) -> Result<Penalty<'a>, Error> {
        let (entries, power) = (self.operator.cols(), self.power);
        require(power > 0.0 && power <= 1.0, || format!("the power is {power}: it must be above 0 and at most 1"))?;
        require(!(self.nonnegative && T::IS_COMPLEX), || {
            "a complex x cannot be non-negative: wrap the operator in RealSignal".into()
        })?;
        require(self.grouping.is_none() || self.operator.partition().is_none(), || {
            "groups cannot be split over processes".into()
        })?;
        let groups = match self.grouping {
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
        let penalty = Penalty { weights: self.weights, groups, nonnegative: self.nonnegative, power, entries };
        if let Some(weights) = self.weights {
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

    fn check_method(&self, terms: &Terms<T>, unknowns: usize) -> Result<(), Error> {
        let Method::Textbook { sparsity } = self.controls.settings.method else {
            return require(self.start_weights.is_none(), || "starting weights need the textbook method".into());
        };
        let is_plain = terms.form == Form::Equality && terms.penalty.is_plain() && self.start_dual.is_none();
        require(is_plain, || "the textbook method solves plain basis pursuit only, and takes no starting dual".into())?;
        require((1..unknowns).contains(&sparsity), || {
            format!("the sparsity is {sparsity}: it must be at least 1 and below the {unknowns} unknowns")
        })?;
        let Some(weights) = self.start_weights else { return Ok(()) };
        require(self.controls.start.is_none(), || "give starting weights or a starting vector, not both".into())?;
        require_len(weights.len(), "the list of starting weights", self.operator.cols(), "columns")?;
        require_weights(weights, "starting weight", |weight| weight > 0.0, "positive")
    }
}

fn require(holds: bool, message: impl FnOnce() -> String) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(Error::Invalid(message())) }
}

fn require_len(found: usize, name: &str, len: usize, side: &str) -> Result<(), Error> {
    if found == len {
        Ok(())
    } else {
        Err(Error::Shape(format!("{name} has {found} entries and the problem has {len} {side}")))
    }
}

fn require_weights(weights: &[f64], name: &str, is_valid: fn(f64) -> bool, domain: &str) -> Result<(), Error> {
    require_finite(weights, &format!("the {name}s"))?;
    match weights.iter().position(|&weight| !is_valid(weight)) {
        Some(place) => Err(Error::Invalid(format!("{name} {place} is {}: it must be {domain}", weights[place]))),
        None => Ok(()),
    }
}
