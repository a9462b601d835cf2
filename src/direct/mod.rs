//! Methods for problems whose structure is at hand. Each proposes an answer and checks its gap, and what it cannot
//! certify is left to the two solvers.

mod batch;
mod descent;
mod lasso;
mod line;
mod matrix;
mod pivoting;
mod tracker;

pub(crate) use batch::Batch;
pub(crate) use lasso::{Found, Lasso};
pub(crate) use line::denoise_line;
use pursuit_operators::parallel::{sum_pairs, vectorized};
pub(crate) use tracker::Tracker;

use crate::{Iteration, Phase, Solution, Status, System};

/// Numbers of these sizes can be squared and summed with no thought for their range.
const SAFE: std::ops::Range<f64> = 1e-60..1e60;

/// Whether the work must stop, for reasons from outside.
pub(crate) type Alarm<'a> = &'a (dyn Fn() -> bool + Sync);

#[inline(always)]
fn dot(a: &[f64], b: &[f64]) -> f64 {
    sum_pairs(a, b, |a, b| a * b)
}

/// target += factor · source.
fn add(target: &mut [f64], factor: f64, source: &[f64]) {
    vectorized(
        #[inline(always)]
        || target.iter_mut().zip(source).for_each(|(target, source)| *target += factor * source),
    );
}

/// A certified answer, as one iteration.
fn solution<T: Default>(
    [x, dual]: [Vec<T>; 2],
    bounds: [f64; 3],
    residual: f64,
    lambda: f64,
    active: usize,
) -> Solution<T> {
    let ([objective, lower_bound, gap], products) = (bounds, 2);
    let iteration = Iteration {
        epsilon: 0.0,
        system: System::Reduced,
        objective,
        smoothed_objective: objective,
        error: gap.abs(),
        active,
        cg_steps: 0,
        products,
        phase: Phase::Direct,
    };
    Solution {
        x,
        dual,
        status: Status::Optimal,
        objective,
        lower_bound,
        gap,
        residual,
        infeasibility: 0.0,
        lambda,
        iterations: 1,
        products,
        seconds: 0.0,
        operator_seconds: 0.0,
        history: vec![iteration],
        notes: Vec::new(),
        intercept: T::default(),
    }
}
