//! Small seeded problems of every family and form, each of which must be certified.
//!
//! `PURSUIT_STRESS=500 cargo test --release --test solver stress` runs 500 seeds of each.

use std::panic::{AssertUnwindSafe, catch_unwind};

use pursuit::{Analysis, BasisPursuit, Complex64, Scalar, Status};
use rand::RngExt;

use crate::families::*;
use crate::support::*;

/// Runs `case` for each family, each of so many `forms` and each seed, and names those that fail.
fn for_each_case(forms: u64, case: impl Fn(Family, u64, u64, &mut Rng)) {
    let seeds = std::env::var("PURSUIT_STRESS").map_or(3, |seeds| seeds.parse().unwrap());
    let mut failures = Vec::new();
    for (seed, form) in (0..seeds).flat_map(|seed| (0..forms).map(move |form| (seed, form))) {
        for family in FAMILIES {
            let rng = &mut rng(seed << 16 | form << 8 | family as u64);
            if catch_unwind(AssertUnwindSafe(|| case(family, form, seed, rng))).is_err() {
                failures.push((family, form, seed));
            }
        }
    }
    assert!(failures.is_empty(), "{} failed, as (family, form, seed): {failures:?}", failures.len());
}

fn synthesis<T: Scalar>(family: Family, form: u64, seed: u64, rng: &mut Rng) {
    let a = family.draw::<T>(rng.random_range(30..120), form == 0, rng);
    let nonzeros = 1 + (a.rows.min(a.cols) as f64 * rng.random_range(0.0..0.6)) as usize;
    let mut x = scaled(&sparse::<T>(a.cols, nonzeros, rng), decades(-3.0..3.0, rng));
    let weights: Vec<f64> = (0..a.cols).map(|_| decades(-1.0..1.0, rng)).collect();
    let labels: Vec<usize> = (0..a.cols).map(|entry| entry / 3).collect();
    let penalty = match rng.random_range(0..5) {
        0 => Penalty { weights: Some(&weights), ..Penalty::default() },
        1 => Penalty { groups: Some(&labels), ..Penalty::default() },
        choice => Penalty { nonnegative: choice == 2 && !T::IS_COMPLEX, ..Penalty::default() },
    };
    if penalty.nonnegative {
        x.iter_mut().for_each(|entry| *entry = T::of(entry.magnitude()));
    }
    let (clean, level) = (a.times(&x), if form == 0 { 0.0 } else { decades(-4.0..-1.0, rng) });
    let y = with_noise(&clean, level, rng.random());
    let largest = a.adjoint_times(&y).iter().map(|c| c.norm()).fold(0.0, f64::max);
    let form = match form {
        0 | 1 => Form::Sigma(level * norm(&clean) * rng.random_range(1.0..1.5)),
        2 => Form::Lambda(largest * decades(-5.0..-0.5, rng)),
        _ => Form::Tau(l1(&x) * rng.random_range(0.1..0.5)),
    };
    let operator = a.in_turn(seed);
    let problem = BasisPursuit::new(&operator, &y).max_iterations(2000);
    let problem = match form {
        Form::Sigma(sigma) => problem.sigma(sigma),
        Form::Lambda(lambda) => problem.lambda(lambda),
        Form::Tau(tau) => problem.tau(tau),
    };
    let problem = match penalty {
        Penalty { weights: Some(weights), .. } => problem.weights(weights),
        Penalty { groups: Some(labels), .. } => problem.groups(labels),
        Penalty { nonnegative: true, .. } => problem.nonnegative(),
        _ => problem,
    };
    assert_certified(&a, &y, form, penalty, &problem.solve().unwrap(), 1e-6);
}

#[test]
fn real_synthesis_problems_are_certified() {
    for_each_case(4, synthesis::<f64>);
}

#[test]
fn complex_synthesis_problems_are_certified() {
    for_each_case(4, synthesis::<Complex64>);
}

/// First or second differences of a signal whose own are sparse: exactly, with σ and with λ.
fn analysis<T: Scalar>(family: Family, form: u64, seed: u64, rng: &mut Rng) {
    let (order, form) = (1 + form as usize % 2, form / 2);
    let a = family.draw::<T>(rng.random_range(30..90), form == 0, rng);
    let taps: &[f64] = if order == 1 { &[-1.0, 1.0] } else { &[1.0, -2.0, 1.0] };
    let tap = |i: f64, j: f64| T::of(*taps.get((j - i) as usize).filter(|_| j >= i).unwrap_or(&0.0));
    let d = from_fn(a.cols - order, a.cols, tap);
    let mut x = scaled(&sparse::<T>(a.cols, 3 + a.rows.min(a.cols) / 8, rng), decades(-3.0..3.0, rng));
    (0..order).for_each(|_| (1..a.cols).for_each(|k| x[k] = x[k] + x[k - 1]));
    let nonnegative = !T::IS_COMPLEX && form > 0 && rng.random_bool(0.3);
    if nonnegative {
        x.iter_mut().for_each(|entry| *entry = T::of(entry.magnitude()));
    }
    let (clean, level) = (a.times(&x), if form == 0 { 0.0 } else { decades(-4.0..-1.5, rng) });
    let y = with_noise(&clean, level, rng.random());
    let sigma = level * norm(&clean) * rng.random_range(1.0..1.5);
    let lambda = a.adjoint_times(&y).iter().map(|c| c.norm()).fold(0.0, f64::max) * decades(-5.0..-0.5, rng);
    let (operator, transform) = (a.in_turn(seed), d.in_turn(seed + 2));
    let problem = Analysis::new(&operator, &y, &transform);
    let problem = if form == 2 { problem.lambda(lambda) } else { problem.sigma(sigma) };
    let solution = if nonnegative { problem.nonnegative() } else { problem }.solve().unwrap();

    let (x, z, u) = (&solution.x, &solution.dual, &solution.subgradient);
    let (penalty, residual) = (l1(&d.times(x)), a.residual(x, &y));
    assert!(form == 2 || residual <= sigma + 1e-6 * norm(&y));
    assert!(!nonnegative || x.iter().all(|entry| entry.widen().re >= 0.0));
    if form < 2 && solution.status == Status::Converged && penalty <= 1e-9 * l1(x) {
        return; // The minimum is 0, on which no relative gap closes.
    }
    assert_eq!(solution.status, Status::Optimal, "gap {}", solution.gap);
    assert!(u.iter().all(|u| u.magnitude() <= if form == 2 { lambda } else { 1.0 }));
    let excess = |(left, right): (Complex64, Complex64)| {
        if nonnegative { (left - right).re.max(0.0).into() } else { left - right }
    };
    let imbalance: Vec<Complex64> = a.adjoint_times(z).into_iter().zip(d.adjoint_times(u)).map(excess).collect();
    let alignment = z.iter().zip(&y).map(|(z, y)| z.inner(*y)).sum::<f64>() - norm(&imbalance) * norm(x);
    let (objective, bound) = match form {
        2 => (0.5 * residual * residual + lambda * penalty, alignment - 0.5 * norm(z).powi(2)),
        _ => (penalty, alignment - sigma * norm(z)),
    };
    assert!((objective - bound).abs() <= 1.1e-6 * objective, "objective {objective}, bound {bound}");
}

#[test]
fn real_analysis_problems_are_certified() {
    for_each_case(6, analysis::<f64>);
}

#[test]
fn complex_analysis_problems_are_certified() {
    for_each_case(6, analysis::<Complex64>);
}
