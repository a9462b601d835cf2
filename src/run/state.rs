//! The state that `argmin` passes from one iteration to the next.

use std::collections::HashMap;
use std::time::Duration;

use argmin::core::{Problem, State, TerminationReason, TerminationStatus};

use crate::Iteration;

/// The outer loop's `argmin` state, which observers see.
///
/// It holds the one copy of x. `get_param` and `get_best_param` both borrow it, and the cost is
/// the objective.
pub struct IrlsState<T> {
    pub(crate) x: Vec<T>,
    pub(crate) history: Vec<Iteration>,
    pub(crate) iteration: u64,
    pub(crate) max_iterations: u64,
    pub(crate) termination: TerminationStatus,
    best_cost: f64,
    best_iteration: u64,
    counts: HashMap<String, u64>,
    time: Option<Duration>,
}

impl<T> IrlsState<T> {
    /// The outer iterations so far.
    pub fn history(&self) -> &[Iteration] {
        &self.history
    }
}

impl<T> State for IrlsState<T> {
    type Param = Vec<T>;
    type Float = f64;

    fn new() -> Self {
        Self {
            x: Vec::new(),
            history: Vec::new(),
            iteration: 0,
            max_iterations: u64::MAX,
            termination: TerminationStatus::NotTerminated,
            best_cost: f64::INFINITY,
            best_iteration: 0,
            counts: HashMap::from([("products".into(), 0)]),
            time: None,
        }
    }

    fn update(&mut self) {
        if self.get_cost() < self.best_cost {
            (self.best_cost, self.best_iteration) = (self.get_cost(), self.iteration);
        }
    }

    fn get_param(&self) -> Option<&Vec<T>> {
        Some(&self.x)
    }

    fn get_best_param(&self) -> Option<&Vec<T>> {
        Some(&self.x)
    }

    fn get_max_iters(&self) -> u64 {
        self.max_iterations
    }

    fn increment_iter(&mut self) {
        self.iteration += 1;
    }

    fn get_iter(&self) -> u64 {
        self.iteration
    }

    fn get_cost(&self) -> f64 {
        self.history.last().map_or(f64::INFINITY, |last| last.objective)
    }

    fn get_best_cost(&self) -> f64 {
        self.best_cost
    }

    fn get_target_cost(&self) -> f64 {
        f64::NEG_INFINITY
    }

    fn func_counts<O>(&mut self, _problem: &Problem<O>) {
        if let (Some(count), Some(last)) = (self.counts.get_mut("products"), self.history.last()) {
            *count = last.products as u64;
        }
    }

    fn get_func_counts(&self) -> &HashMap<String, u64> {
        &self.counts
    }

    fn time(&mut self, time: Option<Duration>) -> &mut Self {
        self.time = time;
        self
    }

    fn get_time(&self) -> Option<Duration> {
        self.time
    }

    fn get_last_best_iter(&self) -> u64 {
        self.best_iteration
    }

    fn is_best(&self) -> bool {
        self.best_iteration == self.iteration
    }

    fn terminate_with(mut self, reason: TerminationReason) -> Self {
        self.termination = TerminationStatus::Terminated(reason);
        self
    }

    fn get_termination_status(&self) -> &TerminationStatus {
        &self.termination
    }

    fn get_termination_reason(&self) -> Option<&TerminationReason> {
        match &self.termination {
            TerminationStatus::Terminated(reason) => Some(reason),
            TerminationStatus::NotTerminated => None,
        }
    }
}
