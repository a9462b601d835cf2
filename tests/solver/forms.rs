//! The noisy forms, and the penalties.

use pursuit::operators::Repeated;
use pursuit::{BasisPursuit, Complex64, LinearOperator, Status};

use crate::support::*;

#[test]
fn the_lasso_of_the_identity_is_soft_thresholding() {
    let a = Matrix { rows: 3, cols: 3, entries: (0..9).map(|k| Complex64::from(f64::from(k % 4 == 0))).collect() };
    let y = [Complex64::new(3.0, 4.0), Complex64::new(0.0, -0.5), Complex64::new(-2.0, 0.0)];
    let solution = BasisPursuit::new(&a.operator(), &y).lambda(1.0).tolerance(1e-12).solve().unwrap();
    assert!(relative_error(&solution.x, &[Complex64::new(2.4, 3.2), 0.0.into(), (-1.0).into()]) < 1e-6);
    assert_eq!(solution.x[1], 0.0.into());
}

#[test]
fn the_three_noisy_forms_meet_at_one_point() {
    let (a, _, y) = planted::<f64>(60, 200, 8, 1);
    let (y, operator) = (with_noise(&y, 0.05, 2), a.operator());
    let problem = || BasisPursuit::new(&operator, &y).tolerance(1e-10);
    let lasso = problem().lambda(0.05).solve().unwrap();
    let (sigma, tau) = (lasso.residual, l1(&lasso.x));
    let others = [(Form::Sigma(sigma), problem().sigma(sigma)), (Form::Tau(tau), problem().tau(tau))];
    assert_certified(&a, &y, Form::Lambda(0.05), Penalty::default(), &lasso, 1e-10);
    for (form, problem) in others {
        let solution = problem.solve().unwrap();
        assert_certified(&a, &y, form, Penalty::default(), &solution, 1e-10);
        assert!(relative_error(&solution.x, &lasso.x) < 1e-4 && (solution.lambda / 0.05 - 1.0).abs() < 1e-3);
    }
}

#[test]
fn a_tiny_sigma_or_lambda_on_data_that_are_not_sparse() {
    let (a, _, y) = planted::<f64>(30, 100, 100, 3);
    let (operator, sigma) = (a.operator(), 1e-5 * norm(&y));
    let problem = || BasisPursuit::new(&operator, &y);
    assert_certified(&a, &y, Form::Sigma(sigma), Penalty::default(), &problem().sigma(sigma).solve().unwrap(), 1e-6);
    assert_certified(&a, &y, Form::Lambda(1e-5), Penalty::default(), &problem().lambda(1e-5).solve().unwrap(), 1e-6);
}

#[test]
fn a_ball_that_holds_an_exact_solution() {
    let (a, x, y) = planted::<f64>(30, 100, 4, 4);
    let solution = BasisPursuit::new(&a.operator(), &y).tau(2.0 * l1(&x)).solve().unwrap();
    assert_certified(&a, &y, Form::Tau(2.0 * l1(&x)), Penalty::default(), &solution, 1e-6);
    assert!(solution.gap <= 1e-6);
}

#[test]
fn weights_are_a_scaling_of_the_columns() {
    let (a, _, y) = planted::<f64>(20, 60, 15, 5);
    let weights: Vec<f64> = (0..60).map(|entry| 0.2 + f64::from(entry % 7)).collect();
    let mut unweighted = a.clone();
    unweighted.scale(|_, column| 1.0 / weights[column]);
    let ours = BasisPursuit::new(&a.operator(), &y).weights(&weights).solve().unwrap();
    let plain = BasisPursuit::new(&unweighted.operator(), &y).solve().unwrap();
    assert_minimiser(&unweighted, &y, &plain);
    assert!((ours.objective / plain.objective - 1.0).abs() < 3e-6);
}

#[test]
fn a_weight_of_zero_is_no_penalty() {
    let (a, x, y) = planted::<f64>(20, 80, 12, 6);
    let weights: Vec<f64> = x.iter().map(|&x| f64::from(x == 0.0)).collect();
    let operator = a.operator();
    for problem in [BasisPursuit::new(&operator, &y), BasisPursuit::new(&operator, &y).sigma(1e-7)] {
        let solution = problem.weights(&weights).solve().unwrap();
        assert_eq!((solution.status, solution.objective), (Status::Optimal, 0.0));
        assert!(relative_error(&solution.x, &x) < 1e-5);
    }
}

#[test]
fn structure_recovers_what_the_plain_norm_misses() {
    let (a, rng) = (Matrix::<f64>::gaussian(40, 120, &mut rng(7)), &mut rng(8));
    let operator = a.operator();
    let misses = |x: &[f64]| relative_error(&BasisPursuit::new(&operator, &a.times(x)).solve().unwrap().x, x) > 0.01;

    let groups: Vec<usize> = (0..120).map(|entry| entry % 12).collect();
    let x: Vec<f64> = normal::<f64>(120, rng).iter().zip(&groups).map(|(x, &group)| x * f64::from(group < 2)).collect();
    let solution = BasisPursuit::new(&operator, &a.times(&x)).groups(&groups).solve().unwrap();
    assert!(misses(&x) && relative_error(&solution.x, &x) < 1e-5);

    let signals = (0..10).map(|_| sparse::<f64>(120, 16, rng).iter().map(|x| x.abs()).collect::<Vec<_>>());
    let (mut plain, mut signed) = (0, 0);
    for x in signals {
        let solution = BasisPursuit::new(&operator, &a.times(&x)).nonnegative().solve().unwrap();
        plain += usize::from(!misses(&x));
        signed += usize::from(relative_error(&solution.x, &x) < 1e-4);
    }
    assert!(signed >= plain + 3, "{signed} and {plain}");
}

#[test]
fn several_vectors_share_a_support() {
    let (a, pattern, _) = planted::<Complex64>(24, 80, 10, 9);
    let x: Vec<_> =
        normal::<Complex64>(320, &mut rng(10)).iter().zip(pattern.iter().cycle()).map(|(a, b)| a * b).collect();
    let repeated = Repeated::new(a.operator(), 4).unwrap();
    let y = repeated.matvec(&x).unwrap();
    let solution = BasisPursuit::new(&repeated, &y).shared_support(4).solve().unwrap();
    let groups: Vec<usize> = (0..320).map(|entry| entry % 80).collect();
    let penalty = Penalty { groups: Some(&groups), ..Penalty::default() };
    assert_certified(&Matrix::of(&repeated), &y, Form::Sigma(0.0), penalty, &solution, 1e-6);
    assert!(relative_error(&solution.x, &x) < 1e-5);
}

#[test]
fn a_power_below_one_recovers_signals_that_l1_misses() {
    let (mut convex, mut concave) = (0, 0);
    for seed in 0..8 {
        let (a, x, y) = planted::<f64>(50, 200, 19, seed);
        let operator = a.operator();
        let solution = BasisPursuit::new(&operator, &y).power(0.5).solve().unwrap();
        assert_eq!(solution.status, Status::Converged);
        assert!(a.residual(&solution.x, &y) <= 1e-6 * norm(&y));
        concave += usize::from(relative_error(&solution.x, &x) < 1e-4);
        convex += usize::from(relative_error(&BasisPursuit::new(&operator, &y).solve().unwrap().x, &x) < 1e-4);
    }
    assert!(concave >= convex + 4, "{concave} and {convex}");
}

#[test]
fn a_power_below_one_ends_at_a_stationary_point_of_the_noisy_forms() {
    let (a, _, y) = planted::<f64>(60, 200, 8, 11);
    let (y, operator) = (with_noise(&y, 0.02, 12), a.operator());
    let sigma = 0.025 * norm(&y);
    // λ as each nonzero's stationarity condition gives it.
    let lambdas = |x: &[f64]| -> Vec<f64> {
        let residual: Vec<f64> = y.iter().zip(a.times(x)).map(|(y, fit)| y - fit).collect();
        let pairs = x.iter().zip(a.adjoint_times(&residual)).filter(|(x, _)| **x != 0.0);
        pairs.map(|(x, c)| c.re * x.signum() / (0.5 * x.abs().powf(-0.5))).collect()
    };
    let lasso = BasisPursuit::new(&operator, &y).power(0.5).lambda(0.01).solve().unwrap();
    let denoised = BasisPursuit::new(&operator, &y).power(0.5).sigma(sigma).solve().unwrap();
    for (solution, lambda) in [(&lasso, 0.01), (&denoised, lambdas(&denoised.x)[0])] {
        assert_eq!(solution.status, Status::Converged);
        let found = lambdas(&solution.x);
        assert!(
            (5..=10).contains(&found.len()) && found.iter().all(|found| (found / lambda - 1.0).abs() < 0.01),
            "{found:?}"
        );
    }
    assert!((denoised.residual - sigma).abs() <= 1e-6 * norm(&y));
}

#[test]
fn the_history_holds_the_objective_of_the_power() {
    let (a, x, _) = planted::<f64>(40, 120, 6, 12);
    let y = a.times(&scaled(&x, 1e3));
    let solution = BasisPursuit::new(&a.operator(), &y).power(0.5).solve().unwrap();
    let objective: f64 = solution.x.iter().map(|x| x.abs().sqrt()).sum();
    assert!((solution.history.last().unwrap().objective / objective - 1.0).abs() < 1e-6);
}
