//! Follows Algorithm 1 step by step, against the signal that made the data.

use std::sync::mpsc::{Sender, channel};

use pursuit::argmin::core::observers::{Observe, ObserverMode};
use pursuit::argmin::core::{Error, KV, State};
use pursuit::{BasisPursuit, IrlsState, Method, Status};

use super::instance::Instance;
use super::{Result, l1_distance, l1_norm, tail};

/// What the paper measures at an iterate xᵏ.
#[derive(Clone, Copy)]
pub struct Step {
    /// ‖xᵏ − x*‖₁.
    pub error: f64,
    /// J_ε(xᵏ) − ‖x*‖₁, at ε = εₖ.
    pub excess: f64,
    /// Whether the s largest entries are on the support of x*.
    pub has_support: bool,
}

impl Step {
    fn new(x: &[f64], smoothing: f64, truth: &[f64]) -> Self {
        let smoothed = |size: f64| if size > smoothing { size } else { 0.5 * (size * size / smoothing + smoothing) };
        let sizes = |on_support: bool| {
            x.iter().zip(truth).filter(move |(_, entry)| (**entry != 0.0) == on_support).map(|(entry, _)| entry.abs())
        };
        Self {
            error: l1_distance(x, truth),
            excess: x.iter().map(|entry| smoothed(entry.abs())).sum::<f64>() - l1_norm(truth),
            has_support: sizes(true).fold(f64::INFINITY, f64::min) > sizes(false).fold(0.0, f64::max),
        }
    }
}

struct Iterates(Sender<Vec<f64>>);

impl Observe<IrlsState<f64>> for Iterates {
    fn observe_iter(&mut self, state: &IrlsState<f64>, _figures: &KV) -> std::result::Result<(), Error> {
        Ok(self.0.send(state.get_param().cloned().unwrap_or_default())?)
    }
}

/// `problem` under Algorithm 1, with a tolerance that lets it run for `steps` steps or down to rounding.
pub fn textbook<'a>(problem: BasisPursuit<'a, f64>, instance: &Instance, steps: usize) -> BasisPursuit<'a, f64> {
    problem.method(Method::Textbook { sparsity: instance.size.sparsity }).tolerance(1e-12).max_iterations(steps)
}

/// The iterates x¹, x², … of Algorithm 1 on `problem`, which states the equations of `instance`.
pub fn trace(problem: BasisPursuit<f64>, instance: &Instance, steps: usize) -> Result<Vec<Step>> {
    let (sender, iterates) = channel();
    let solution = textbook(problem, instance, steps).observer(Iterates(sender), ObserverMode::Always).solve()?;
    let pairs = iterates.try_iter().zip(&solution.history);
    Ok(pairs.map(|(x, iteration)| Step::new(&x, iteration.epsilon, &instance.truth)).collect())
}

/// The first two ratios of the excess objective, from the adversarial start.
pub struct FirstRatios {
    /// From x⁰ to x¹.
    pub from_start: f64,
    /// From x¹ to x², which the paper plots as μ(1).
    pub from_first: f64,
    /// Whether x⁰ has a certificate.
    pub is_certified: bool,
}

pub fn first_ratios(instance: &Instance) -> Result<FirstRatios> {
    let (adversary, size) = (instance.adversary()?, instance.size);
    let start = Step::new(&adversary.x, tail(&adversary.x, size.sparsity) / size.unknowns as f64, &instance.truth);
    let (matrix, y) = instance.orthonormal_equations()?;
    let [first, second] = trace(BasisPursuit::new(&matrix, &y).warm_start(&adversary.x), instance, 2)?[..] else {
        return Err("the solve ended before its second step".into());
    };
    Ok(FirstRatios {
        from_start: first.excess / start.excess,
        from_first: second.excess / first.excess,
        is_certified: adversary.status == Status::Optimal,
    })
}
