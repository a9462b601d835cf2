//! Certificates on random operators, shapes, scales, forms and penalties.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};
use pursuit::operators::{SubsampledDct, SubsampledFft};
use pursuit::{BasisPursuit, Complex64, LinearOperator, Scalar};
use rand::RngExt;
use rand::seq::index;

use crate::support::{Form, Matrix, Penalty, Rng, assert_certified, l1, norm, rng, scaled, sparse, with_noise};

/// Runs `check` on rows, columns and a generator, from a fixed seed.
fn for_random_shapes(cases: u32, check: impl Fn(usize, usize, &mut Rng)) {
    let cases = std::env::var("PROPTEST_CASES").ok().and_then(|cases| cases.parse().ok()).unwrap_or(cases);
    let config = Config { cases, failure_persistence: None, max_shrink_iters: 0, ..Config::default() };
    let mut runner = TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::ChaCha));
    let outcome = runner.run(&(1..40usize, 1..80usize, any::<u64>()), |(rows, cols, seed)| {
        check(rows, cols, &mut rng(seed));
        Ok(())
    });
    outcome.unwrap();
}

/// Draws a signal, a form and a penalty for `a`, solves, and checks the certificate.
fn check_a_random_problem<T: Scalar>(operator: &dyn LinearOperator<Scalar = T>, a: &Matrix<T>, rng: &mut Rng) {
    let nonnegative = !T::IS_COMPLEX && rng.random_bool(0.25);
    let mut x = scaled(
        &sparse::<T>(a.cols, rng.random_range(1..=a.cols.min(a.rows)), rng),
        10f64.powi(rng.random_range(-12..=12)),
    );
    if nonnegative {
        x.iter_mut().for_each(|x| *x = T::of(x.magnitude()));
    }
    let groups: Option<Vec<usize>> =
        rng.random_bool(0.25).then(|| (0..a.cols).map(|_| rng.random_range(0..a.cols.div_ceil(3))).collect());
    let blocks = groups.as_ref().map_or(a.cols, |groups| groups.iter().max().unwrap() + 1);
    let weights: Option<Vec<f64>> = rng.random_bool(0.3).then(|| {
        (0..blocks).map(|block| if block == 5 && a.rows > 12 { 0.0 } else { rng.random_range(0.1..3.0) }).collect()
    });
    let exact = a.times(&x);
    if norm(&exact) == 0.0 {
        return;
    }
    let (level, noisy) = (10f64.powf(rng.random_range(-3.0..-0.2)), rng.random());
    let y = with_noise(&exact, 0.5 * level, noisy);
    let (form, y) = match rng.random_range(0..4) {
        0 => (Form::Sigma(level * norm(&exact)), y),
        1 => (Form::Lambda(level * a.adjoint_times(&y).iter().map(|c| c.norm()).fold(0.0, f64::max)), y),
        2 => (Form::Tau(rng.random_range(0.05..1.0) * l1(&x)), y),
        _ => (Form::Sigma(0.0), exact),
    };
    let mut problem = match form {
        Form::Sigma(sigma) => BasisPursuit::new(operator, &y).sigma(sigma),
        Form::Lambda(lambda) => BasisPursuit::new(operator, &y).lambda(lambda),
        Form::Tau(tau) => BasisPursuit::new(operator, &y).tau(tau),
    };
    if let Some(groups) = &groups {
        problem = problem.groups(groups);
    }
    if let Some(weights) = &weights {
        problem = problem.weights(weights);
    }
    let solution = if nonnegative { problem.nonnegative() } else { problem }.solve().unwrap();
    assert_certified(
        a,
        &y,
        form,
        Penalty { weights: weights.as_deref(), groups: groups.as_deref(), nonnegative },
        &solution,
        1e-6,
    );
}

fn check_matrices<T: Scalar>() {
    for_random_shapes(150, |rows, cols, rng| {
        let (mut a, size) = (Matrix::<T>::gaussian(rows, cols, rng), 10f64.powi(rng.random_range(-12..=12)));
        let is_banded = rng.random_bool(0.3);
        a.scale(|row, column| size * f64::from(!is_banded || (row + column) % 3 == 0));
        check_a_random_problem(&a.operator(), &a, rng);
    });
}

#[test]
fn real_matrices() {
    check_matrices::<f64>();
}

#[test]
fn complex_matrices() {
    check_matrices::<Complex64>();
}

#[test]
fn transforms() {
    for_random_shapes(100, |rows, cols, rng| {
        let shape = [cols, rng.random_range(1..3)];
        let samples = index::sample(rng, shape[0] * shape[1], rows.min(cols)).into_vec();
        let (fft, dct) = (
            SubsampledFft::<f64>::new(&shape, &samples).unwrap(),
            SubsampledDct::<f64>::new(&shape, &samples).unwrap(),
        );
        check_a_random_problem(&fft, &Matrix::of(&fft), rng);
        check_a_random_problem(&dct, &Matrix::of(&dct), rng);
    });
}
