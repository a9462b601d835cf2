//! What both builders do with a problem: check it, choose its solver, and run it alone or as one of a family.

use std::any::Any;

use pursuit_operators::{Complex32, Complex64, Scalar, memory};

use super::{intercept, least_squares, rewriting};
use crate::analysis::{Footprint, TermScheme};
use crate::direct::denoise_line;
use crate::irls::{self, Workspace};
use crate::model::checks::require;
use crate::model::form::Form;
use crate::model::problem::{Options, Problem, refuse};
use crate::numeric::Operator;
use crate::numeric::map::Map;
use crate::numeric::reduce::Space;
use crate::numeric::vector::{require_finite, zeros};
use crate::run::clock::Clock;
use crate::run::controls::{Controls, in_pool};
use crate::run::driver;
use crate::run::family::{Family, Member, Statement};
use crate::{AnalysisSolution, Error, Loss, Method, Settings, System};

pub(super) type Answer<T> = Result<AnalysisSolution<T>, Error>;

pub(super) struct Core<'a, T> {
    pub problem: Problem<'a, T>,
    pub controls: Controls<'a, T>,
    pub workspace: Option<&'a mut Workspace<T>>,
}

/// The entry points for one element type.
#[expect(clippy::type_complexity, reason = "they are the signatures of the builders' methods")]
pub(super) struct Compiled<T> {
    pub solve: fn(Core<T>) -> Answer<T>,
    pub path: fn(Core<T>, Option<&[f64]>) -> Result<Vec<AnalysisSolution<T>>, Error>,
    pub each: fn(Core<T>) -> Result<Vec<Answer<T>>, Error>,
    pub memory_estimate: fn(&Core<T>) -> Result<u64, Error>,
}

impl<T: Scalar> Compiled<T> {
    const NEW: Self = Self {
        solve: |core| core.solve(),
        path: |core, lambdas| core.path(lambdas),
        each: |Core { problem, controls, .. }| Family::new(&problem.options, &problem, controls).each(),
        memory_estimate: |core| core.memory_estimate(),
    };
}

/// The solvers are compiled here for all four element types, so that no crate that calls them compiles them again.
static COMPILED: [&(dyn Any + Sync); 4] =
    [&Compiled::<f32>::NEW, &Compiled::<f64>::NEW, &Compiled::<Complex32>::NEW, &Compiled::<Complex64>::NEW];

pub(super) fn compiled<T: Scalar>() -> &'static Compiled<T> {
    COMPILED.iter().find_map(|&own| (own as &dyn Any).downcast_ref()).expect("`Scalar` is sealed to these four types")
}

impl<T: Scalar> Options<'_, T> {
    /// The member of a family that these options state.
    fn core<'m>(&'m self, Member { operator, y, lambda, share, controls }: Member<'m, T>) -> Core<'m, T> {
        let options = Options {
            lambda: lambda.map(|lambda| share * lambda).or(self.lambda),
            ridge: share * self.ridge,
            seed: self.seed.filter(|_| lambda.is_none()),
            // A fold has fewer rows.
            preconditioner: self.preconditioner.filter(|given| lambda.is_none() || given.rows() == operator.rows()),
            warm_dual: None,
            ..self.clone()
        };
        Core { problem: Problem { operator, y, options }, controls, workspace: None }
    }
}

impl<'a, T: Scalar> Core<'a, T> {
    pub fn new(operator: Operator<'a, T>, y: &'a [T], options: Options<'a, T>) -> Self {
        Self { problem: Problem { operator, y, options }, controls: Controls::default(), workspace: None }
    }

    fn solve(self) -> Answer<T> {
        let Self { problem, controls, workspace } = self;
        let Problem { operator, options, .. } = &problem;
        if let Some(seed) = options.seed {
            require(!options.has_form(), || "cross-validation sets lambda: give no sigma, lambda or tau".into())?;
            let misfits = [
                ("data weights", options.data_weights.is_some()),
                ("a background for each datum", options.background.is_some_and(|levels| levels.len() > 1)),
            ];
            refuse("cross-validation", &misfits)?;
            return Family::new(options, &problem, controls).cross_validated(seed);
        }
        let start = controls.start;
        let answer = in_pool(controls.limits.pool, || {
            let clock = Clock::start(&controls.limits, Space::of_columns(operator.partition()));
            clock.space.agree(check(&problem, &controls))?;
            let solve = |plain: &Problem<T>, start: Option<&[T]>| {
                solve_plain(plain, Controls { start, ..controls }, workspace, clock)
            };
            intercept::solve_with(&problem, start, solve)
        });
        let mut operators = [*operator]
            .into_iter()
            .chain(options.preconditioner)
            .chain(options.penalties().filter_map(|own| own.transform));
        answer.map_err(|error| error.or_failure(operators.find_map(|operator| operator.failure())))
    }

    fn path(self, lambdas: Option<&[f64]>) -> Result<Vec<AnalysisSolution<T>>, Error> {
        let options = &self.problem.options;
        require(!options.has_form(), || "a path sets lambda itself: give no sigma, lambda or tau".into())?;
        refuse("a path", &[("cross-validation", options.seed.is_some())])?;
        Family::new(options, &self.problem, self.controls).path(lambdas)
    }

    fn memory_estimate(&self) -> Result<u64, Error> {
        check(&self.problem, &self.controls)?;
        rewriting::with_plain(&self.problem, |plain| match plain.options.is_sparse() {
            true => irls::memory_estimate(plain, &self.controls),
            false => Ok(Footprint::of(plain)).map(|Footprint { least, factor }| (least + factor) as u64),
        })
    }
}

/// Refuses what is wrong with a problem, and by name each option that its solver does not take.
fn check<T: Scalar>(problem: &Problem<T>, controls: &Controls<T>) -> Result<(), Error> {
    problem.check(controls.start)?;
    let (options, Settings { method, system, .. }) = (&problem.options, &controls.limits.settings);
    let is_split = problem.operator.partition().is_some()
        || options.penalties().filter_map(|own| own.transform).any(|d| d.partition().is_some());
    let of_plain_rows = [
        ("an operator that is split over processes", is_split),
        ("a preconditioner", options.preconditioner.is_some()),
        ("a starting dual", options.warm_dual.is_some()),
    ];
    if options.is_sparse() {
        let is_plain = options.data_weights.is_none() && options.ridge == 0.0 && !options.has_intercept;
        return refuse(
            "a problem with data weights, a ridge or an intercept",
            if is_plain { &[] } else { &of_plain_rows },
        );
    }
    let what = if options.penalties.is_some() { "the analysis form" } else { "a problem with a loss or bounds" };
    if is_split {
        check_slabs(problem, what)?;
    }
    let of_the_engine = [
        ("the textbook method", *method != Method::Accelerated || options.start_weights.is_some()),
        ("the reduced system", *system == System::Reduced),
        ("a power", options.power.is_some_and(|power| power != 1.0)),
    ];
    refuse(what, &of_plain_rows[1..]).and(refuse(what, &of_the_engine))
}

/// Refuses what the general solver cannot do on several processes.
fn check_slabs<T: Scalar>(Problem { operator, options, .. }: &Problem<T>, what: &str) -> Result<(), Error> {
    let grid = |own: Operator<T>| Some(own.partition()?.slabs()?.shape.clone());
    let is_alike = options.penalties().filter_map(|own| own.transform).all(|d| grid(d) == grid(*operator));
    require(grid(*operator).is_some() && is_alike, || {
        format!("{what} runs on one process, unless A and each D are on the slabs of one grid")
    })?;
    let (low, high) = options.bounds.given.unwrap_or_default();
    let of_one_process = [
        (
            "weights",
            options.data_weights.is_some()
                || options.weights.is_some()
                || options.penalties().any(|own| own.weights.is_some()),
        ),
        (
            "a list of bounds or backgrounds",
            [low, high, options.background.unwrap_or_default()].iter().any(|own| own.len() > 1),
        ),
        ("groups", options.groups.is_some() || options.shared_support.is_some()),
        ("an intercept", options.has_intercept),
        ("a lambda of 0", options.lambda == Some(0.0)),
    ];
    refuse("a problem on slabs", &of_one_process)
}

/// Solves a problem that [`rewriting`] has left.
fn solve_plain<T: Scalar>(
    problem: &Problem<T>,
    mut controls: Controls<T>,
    workspace: Option<&mut Workspace<T>>,
    clock: Clock,
) -> Answer<T> {
    let (options, tolerance) = (&problem.options, controls.limits.settings.tolerance_for::<T>()?);
    let is_least_squares = options.form()? == Form::Lasso(0.0) && options.loss == Loss::Squares && options.ridge == 0.0;
    if options.is_sparse() {
        let solution = irls::solve(problem, controls, workspace, clock)?;
        let solution = if is_least_squares { least_squares::restate(solution, problem, tolerance) } else { solution };
        return Ok(AnalysisSolution { solution, subgradient: Vec::new() });
    }
    let is_unwatched = clock.space.slabs().is_none()
        && controls.observers.is_empty()
        && controls.checkpoint.is_none()
        && controls.limits.settings.max_iterations > 0
        && clock.stop_reason().is_none();
    if let Some(mut answer) = is_unwatched.then(|| denoise_line(problem, tolerance)).flatten() {
        answer.solution.seconds = clock.elapsed().as_secs_f64();
        controls.callback.iter_mut().for_each(|callback| _ = callback(&answer.history[0]));
        return Ok(answer);
    }
    clock
        .space
        .agree(memory::require(Footprint::of(problem).least as u64, "the analysis form").map_err(Error::from))?;
    let solve = |problem: &Problem<T>| {
        let mut scheme = TermScheme::new(problem, controls.start, tolerance, clock)?;
        let solution = driver::run(&mut scheme, zeros(problem.operator.cols())?, controls, clock)?;
        Ok(AnalysisSolution { solution, subgradient: scheme.subgradient })
    };
    if is_least_squares && options.bounds.is_free() {
        least_squares::by_projection(problem, tolerance, clock, solve)
    } else {
        solve(problem)
    }
}

impl<T: Scalar> Statement<T> for Options<'_, T> {
    fn solve(&self, member: Member<T>) -> Answer<T> {
        self.core(member).solve()
    }

    fn memory_estimate(&self, member: Member<T>) -> Result<u64, Error> {
        let lambda = member.lambda.or(self.seed.map(|_| 1.0));
        self.core(Member { lambda, ..member }).memory_estimate()
    }

    /// The size of A*s, for the slope s of the loss at x = 0. That is exact for a penalty on x, and otherwise a guess.
    fn largest_lambda(&self, member: Member<T>) -> Result<f64, Error> {
        /// So many times that keeps out every penalised entry.
        const FAR_ABOVE: f64 = 1e3;
        let mut core = self.core(Member { lambda: Some(1.0), ..member });
        check(&core.problem, &core.controls)?;
        let (operator, mut penalty) = (core.problem.operator, None);
        let mut strength = 0.0;
        for own in self.penalties() {
            strength += own.lambda * own.transform.map_or(Ok(1.0), |d| Map::new(d, "D").map(|map| map.unit))?;
        }
        if self.penalties.is_none() {
            (penalty, strength) = (Some(irls::block_penalty(&core.problem)?), 1.0);
        }
        let largest = |slope: &[T]| {
            let correlation = operator.rmatvec(slope)?;
            require_finite(&correlation, "a product of the operator")?;
            let plain = || correlation.iter().map(|entry| entry.magnitude()).fold(0.0, f64::max);
            Ok::<_, Error>(
                penalty.as_ref().map_or_else(plain, |own| own.dual_norm(&correlation, Space::default()).largest)
                    / strength,
            )
        };
        let has_free_entries = self.weights.is_some_and(|weights| weights.contains(&0.0))
            || self.has_intercept && self.loss != Loss::Squares;
        match largest(&core.problem.slope_at_zero())? {
            // The unpenalised entries are fitted first. The dual is what they leave of y.
            lambda if lambda > 0.0 && penalty.is_some() && has_free_entries => {
                core.problem.options.lambda = Some(FAR_ABOVE * lambda);
                largest(&core.solve()?.dual)
            }
            lambda => Ok(lambda),
        }
    }
}
