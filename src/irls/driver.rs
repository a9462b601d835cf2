//! The one outer loop: an `argmin` solver that drives a [`Scheme`].

use argmin::core::observers::Observe;
use argmin::core::{Executor, KV, Problem, Solver, State, TerminationReason, TerminationStatus};
use pursuit_operators::Scalar;

use super::watch::Watch;
use crate::checkpoint::{Checkpointer, Fingerprint, Loader, Saver};
use crate::controls::{Callback, Controls, Observer};
use crate::{Error, IrlsState, Iteration, Solution, Status};

/// The entries that the history has room for before it has to grow.
pub(crate) const HISTORY_RESERVE: usize = 256;

/// The weights and the linear system of one form of IRLS.
///
/// Each method gets the state's x. A scheme may iterate in it, or keep its own representation and
/// fill x in `expose` and `conclude`.
pub(crate) trait Scheme<T: Scalar> {
    /// Sets up the first iterate. Returns a status if that already ends the solve.
    fn start(&mut self, x: &mut [T]) -> Result<Option<Status>, Error>;

    /// Reweights and solves once. Returns a status too if that ends the solve.
    fn step(&mut self, x: &mut [T]) -> Result<(Iteration, Option<Status>), Error>;

    /// Makes x the current iterate, in the problem's units, for observers.
    fn expose(&mut self, _x: &mut [T]) {}

    /// Makes x the answer of a solve that ends with `status`, and recomputes what is claimed of it.
    fn conclude(&mut self, x: &mut [T], status: Status) -> Result<Conclusion<T>, Error>;

    /// What tells this problem from others, without the limits and the tolerance.
    fn fingerprint(&mut self, x: &mut [T]) -> Result<Fingerprint, Error>;

    /// Writes what `restore` needs to go on from here.
    fn save(&mut self, x: &mut [T], saver: &mut Saver);

    /// Takes the place of `start`, and reads what `save` wrote, in the same order.
    fn restore(&mut self, x: &mut [T], loader: &mut Loader) -> Result<(), Error>;
}

/// The fields of a [`Solution`] that its scheme supplies.
pub(crate) struct Conclusion<T> {
    pub status: Status,
    pub dual: Vec<T>,
    pub objective: f64,
    pub lower_bound: f64,
    pub residual: f64,
    pub infeasibility: f64,
    pub lambda: f64,
    pub products: usize,
    pub operator_seconds: f64,
}

/// (objective − lower bound) / objective, and 0 where the two are equal.
pub(crate) fn relative_gap(objective: f64, lower_bound: f64) -> f64 {
    if objective == lower_bound { 0.0 } else { (objective - lower_bound) / objective.max(lower_bound) }
}

/// Runs `scheme` to its end, with `x` as the state's vector. Call it from
/// [`in_pool`](crate::controls::in_pool).
pub(crate) fn run<T: Scalar>(
    scheme: &mut dyn Scheme<T>,
    x: Vec<T>,
    controls: Controls<T>,
    watch: Watch,
) -> Result<Solution<T>, Error> {
    let mut state = IrlsState::new();
    state.x = x;
    state.max_iterations = controls.settings.max_iterations as u64;
    state.history.reserve(HISTORY_RESERVE);
    let checkpointer = match controls.checkpoint {
        Some((path, interval)) => Some(Checkpointer::new(path, interval, scheme.fingerprint(&mut state.x)?, watch)),
        None => None,
    };
    let observed = !controls.observers.is_empty();
    let solver = Irls { scheme, watch, callback: controls.callback, checkpointer, observed, status: None };
    let mut executor = Executor::new((), solver).configure(|_| state).ctrlc(false);
    for (observer, mode) in controls.observers {
        executor = executor.add_observer(Boxed(observer), mode);
    }
    let result = executor.run().map_err(|error| match error.downcast() {
        Ok(error) => error,
        Err(error) => Error::Observer(error.to_string()),
    })?;
    let (mut solver, mut state) = (result.solver, result.state);
    let status = solver.status.unwrap_or(Status::IterationLimit);
    if matches!(status, Status::Interrupted | Status::TimeLimit | Status::IterationLimit)
        && let Some(checkpointer) = &mut solver.checkpointer
    {
        checkpointer.save(solver.scheme, &mut state)?;
    }
    let end = solver.scheme.conclude(&mut state.x, status)?;
    Ok(Solution {
        x: state.x,
        dual: end.dual,
        status: end.status,
        objective: end.objective,
        lower_bound: end.lower_bound,
        gap: relative_gap(end.objective, end.lower_bound),
        residual: end.residual,
        infeasibility: end.infeasibility,
        lambda: end.lambda,
        iterations: state.history.len(),
        products: end.products,
        seconds: watch.elapsed().as_secs_f64(),
        operator_seconds: end.operator_seconds,
        history: state.history,
    })
}

struct Irls<'s, 'c, 'w, T> {
    scheme: &'s mut dyn Scheme<T>,
    watch: Watch<'w>,
    callback: Option<Callback<'c>>,
    checkpointer: Option<Checkpointer<'w>>,
    observed: bool,
    status: Option<Status>,
}

type Advanced<T> = Result<(IrlsState<T>, Option<KV>), argmin::core::Error>;

impl<T: Scalar> Irls<'_, '_, '_, T> {
    /// Hands the state back, with x and the last iteration's figures if anyone is looking.
    fn publish(&mut self, mut state: IrlsState<T>) -> Advanced<T> {
        self.status = self.status.or_else(|| self.watch.alarm());
        state.time(Some(self.watch.elapsed()));
        if !self.observed {
            return Ok((state, None));
        }
        self.scheme.expose(&mut state.x);
        let figures = state.history.last().map(|last| {
            argmin::kv!(
                "epsilon" => last.epsilon;
                "smoothed_objective" => last.smoothed_objective;
                "error" => last.error;
                "active" => last.active as u64;
            )
        });
        Ok((state, figures))
    }
}

impl<T: Scalar> Solver<(), IrlsState<T>> for Irls<'_, '_, '_, T> {
    fn name(&self) -> &str {
        "IRLS"
    }

    fn init(&mut self, _problem: &mut Problem<()>, mut state: IrlsState<T>) -> Advanced<T> {
        let resumed = match &mut self.checkpointer {
            Some(checkpointer) => checkpointer.resume(self.scheme, &mut state)?,
            None => false,
        };
        if !resumed {
            self.status = self.scheme.start(&mut state.x)?;
        }
        state.iteration = state.history.len() as u64;
        self.publish(state)
    }

    fn next_iter(&mut self, _problem: &mut Problem<()>, mut state: IrlsState<T>) -> Advanced<T> {
        let (iteration, status) = self.scheme.step(&mut state.x)?;
        state.history.push(iteration);
        let cancelled = self.callback.as_mut().is_some_and(|callback| callback(&iteration).is_break());
        self.status = status.or(self.watch.space.any(cancelled).then_some(Status::Interrupted));
        if self.status.is_none()
            && let Some(checkpointer) = self.checkpointer.as_mut().filter(|checkpointer| checkpointer.is_due())
        {
            checkpointer.save(self.scheme, &mut state)?;
        }
        self.publish(state)
    }

    fn terminate(&mut self, _state: &IrlsState<T>) -> TerminationStatus {
        self.status.map_or(TerminationStatus::NotTerminated, |status| {
            TerminationStatus::Terminated(match status {
                Status::Optimal | Status::Converged => TerminationReason::SolverConverged,
                Status::IterationLimit => TerminationReason::MaxItersReached,
                Status::TimeLimit => TerminationReason::Timeout,
                Status::Interrupted => TerminationReason::Interrupt,
                Status::Infeasible | Status::Stalled => TerminationReason::SolverExit(status.name().into()),
            })
        })
    }
}

/// `argmin` takes observers by value, and has no implementation for a box.
struct Boxed<T>(Observer<T>);

impl<T> Observe<IrlsState<T>> for Boxed<T> {
    fn observe_init(&mut self, name: &str, state: &IrlsState<T>, figures: &KV) -> Result<(), argmin::core::Error> {
        self.0.observe_init(name, state, figures)
    }

    fn observe_iter(&mut self, state: &IrlsState<T>, figures: &KV) -> Result<(), argmin::core::Error> {
        self.0.observe_iter(state, figures)
    }

    fn observe_final(&mut self, state: &IrlsState<T>) -> Result<(), argmin::core::Error> {
        self.0.observe_final(state)
    }
}
