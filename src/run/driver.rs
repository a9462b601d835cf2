//! The one outer loop: an `argmin` solver that drives a [`Scheme`].

use argmin::core::observers::Observe;
use argmin::core::{Executor, KV, Problem, Solver, State, TerminationReason, TerminationStatus};
use pursuit_operators::Scalar;

use super::checkpointer::Checkpointer;
use super::clock::Clock;
use super::controls::{Callback, Controls, Observer};
use super::scheme::Scheme;
use crate::{Error, IrlsState, Solution, Status};

/// The entries that the history has room for before it has to grow.
pub(crate) const HISTORY_RESERVE: usize = 256;

/// Runs `scheme` to its end, with `x` as the state's vector. Call it from
/// [`in_pool`](crate::run::controls::in_pool).
pub(crate) fn run<T: Scalar>(
    scheme: &mut dyn Scheme<T>,
    x: Vec<T>,
    controls: Controls<T>,
    clock: Clock,
) -> Result<Solution<T>, Error> {
    let mut state = IrlsState::new();
    state.x = x;
    state.max_iterations = controls.limits.settings.max_iterations as u64;
    state.history.reserve(HISTORY_RESERVE);
    let checkpointer = match controls.checkpoint.zip(scheme.resumable()) {
        Some(((path, interval), scheme)) => Some(Checkpointer::new(path, interval, scheme.fingerprint()?, clock)),
        None => None,
    };
    let observed = !controls.observers.is_empty();
    let solver = Irls { scheme, clock, callback: controls.callback, checkpointer, observed, status: None };
    let mut executor = Executor::new((), solver).configure(|_| state).ctrlc(false);
    for (observer, mode) in controls.observers {
        executor = executor.add_observer(BoxedObserver(observer), mode);
    }
    let result = executor.run().map_err(|error| match error.downcast() {
        Ok(error) => error,
        Err(error) => Error::Observer(error.to_string()),
    })?;
    let (mut solver, mut state) = (result.solver, result.state);
    let status = solver.status.unwrap_or(Status::IterationLimit);
    if matches!(status, Status::Interrupted | Status::TimeLimit | Status::IterationLimit)
        && let Some((checkpointer, scheme)) = solver.checkpointer.as_mut().zip(solver.scheme.resumable())
    {
        checkpointer.save(scheme, &mut state);
    }
    let end = solver.scheme.conclude(&mut state.x, status)?;
    Ok(Solution {
        intercept: T::ZERO,
        x: state.x,
        dual: end.dual,
        status: end.status,
        objective: end.objective,
        lower_bound: end.lower_bound,
        gap: end.gap,
        residual: end.residual,
        infeasibility: end.infeasibility,
        lambda: end.lambda,
        iterations: state.history.len(),
        products: end.products,
        seconds: clock.elapsed().as_secs_f64(),
        operator_seconds: end.operator_seconds,
        history: state.history,
        notes: Vec::from_iter(solver.checkpointer.and_then(|checkpointer| checkpointer.failure)),
    })
}

struct Irls<'s, 'c, 'w, T> {
    scheme: &'s mut dyn Scheme<T>,
    clock: Clock<'w>,
    callback: Option<Callback<'c>>,
    checkpointer: Option<Checkpointer<'w>>,
    observed: bool,
    status: Option<Status>,
}

type Advanced<T> = Result<(IrlsState<T>, Option<KV>), argmin::core::Error>;

impl<T: Scalar> Irls<'_, '_, '_, T> {
    /// Hands the state back, with x and the last iteration's numbers if anyone is looking.
    fn publish(&mut self, mut state: IrlsState<T>) -> Advanced<T> {
        self.status = self.status.or_else(|| self.clock.stop_reason());
        state.time(Some(self.clock.elapsed()));
        if !self.observed {
            return Ok((state, None));
        }
        self.scheme.expose(&mut state.x);
        let values = state.history.last().map(|last| {
            argmin::kv!(
                "epsilon" => last.epsilon;
                "smoothed_objective" => last.smoothed_objective;
                "error" => last.error;
                "active" => last.active as u64;
            )
        });
        Ok((state, values))
    }
}

impl<T: Scalar> Solver<(), IrlsState<T>> for Irls<'_, '_, '_, T> {
    fn name(&self) -> &str {
        "IRLS"
    }

    fn init(&mut self, _problem: &mut Problem<()>, mut state: IrlsState<T>) -> Advanced<T> {
        let resumed = match self.checkpointer.as_mut().zip(self.scheme.resumable()) {
            Some((checkpointer, scheme)) => checkpointer.resume(scheme, &mut state),
            None => Ok(false),
        };
        self.status = match resumed.and_then(|resumed| if resumed { Ok(None) } else { self.scheme.start(&mut state.x) })
        {
            Err(Error::Stopped) => None,
            status => status?,
        };
        state.iteration = state.history.len() as u64;
        self.publish(state)
    }

    fn next_iter(&mut self, _problem: &mut Problem<()>, mut state: IrlsState<T>) -> Advanced<T> {
        let (iteration, status) = match self.scheme.step(&mut state.x) {
            Err(Error::Stopped) => return self.publish(state),
            step => step?,
        };
        state.history.push(iteration);
        let cancelled = self.callback.as_mut().is_some_and(|callback| callback(&iteration).is_break());
        self.status = status.or(self.clock.space.any(cancelled).then_some(Status::Interrupted));
        if self.status.is_none()
            && let Some((checkpointer, scheme)) = self.checkpointer.as_mut().zip(self.scheme.resumable())
            && checkpointer.is_due()
        {
            checkpointer.save(scheme, &mut state);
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
struct BoxedObserver<T>(Observer<T>);

impl<T> Observe<IrlsState<T>> for BoxedObserver<T> {
    fn observe_init(&mut self, name: &str, state: &IrlsState<T>, values: &KV) -> Result<(), argmin::core::Error> {
        self.0.observe_init(name, state, values)
    }

    fn observe_iter(&mut self, state: &IrlsState<T>, values: &KV) -> Result<(), argmin::core::Error> {
        self.0.observe_iter(state, values)
    }

    fn observe_final(&mut self, state: &IrlsState<T>) -> Result<(), argmin::core::Error> {
        self.0.observe_final(state)
    }
}
