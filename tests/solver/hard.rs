//! Problems that are not a sparse signal under incoherent columns, and what they may cost.

use pursuit::operators::SubsampledDct;
use pursuit::{BasisPursuit, LinearOperator, Status, System};
use rand::seq::index;

use crate::families::*;
use crate::support::*;

#[test]
fn sigma_and_tau_cost_about_what_the_lasso_costs_under_a_blur() {
    let a = blur::<f64>(100, 3.0);
    let clean = a.times(&sparse(100, 3, &mut rng(1)));
    let (operator, y, sigma) = (a.black_box(), with_noise(&clean, 1e-3, 2), 1e-3 * norm(&clean));
    let problem = || BasisPursuit::new(&operator, &y);
    let denoised = problem().sigma(sigma).solve().unwrap();
    let lasso = problem().lambda(denoised.lambda).solve().unwrap();
    let ball = problem().tau(denoised.objective).solve().unwrap();
    let forms = [Form::Sigma(sigma), Form::Lambda(denoised.lambda), Form::Tau(denoised.objective)];
    for (form, solution) in forms.into_iter().zip([&denoised, &lasso, &ball]) {
        assert_certified(&a, &y, form, Penalty::default(), solution, 1e-6);
        assert!(solution.products <= 600.min(2 * lasso.products), "{form:?}: {} products", solution.products);
    }
}

#[test]
fn an_intercept_beside_uncentred_features_is_cheap() {
    let mut a = Matrix::<f64>::gaussian(120, 40, &mut rng(3));
    a.entries
        .iter_mut()
        .enumerate()
        .for_each(|(k, entry)| *entry = if k % 40 == 0 { 1.0 } else { 1e3 + 11.0 * *entry });
    let y = with_noise(&a.times(&(0..40).map(|j| [3.0, 1.0, -2.0, 1.0, 0.0][j.min(4)]).collect::<Vec<_>>()), 0.02, 4);
    let weights: Vec<f64> = (0..40).map(|j| f64::from(j > 0)).collect();
    let penalty = Penalty { weights: Some(&weights), ..Penalty::default() };
    for operator in (0..3).map(|turn| a.in_turn(turn)) {
        let problem = || BasisPursuit::new(&operator, &y).weights(&weights);
        for (form, problem) in [(Form::Lambda(2.0), problem().lambda(2.0)), (Form::Tau(2.0), problem().tau(2.0))] {
            let solution = problem.solve().unwrap();
            assert_certified(&a, &y, form, penalty, &solution, 1e-6);
            assert!(solution.products <= 400, "{form:?}: {} products", solution.products);
        }
    }
}

#[test]
fn a_lambda_of_zero_gives_least_squares() {
    let (a, y) = (Matrix::<f64>::gaussian(50, 12, &mut rng(5)), normal(50, &mut rng(6)));
    let truth = least_squares(&a, &y);
    for operator in (0..3).map(|turn| a.in_turn(turn)) {
        let solution = BasisPursuit::new(&operator, &y).lambda(0.0).solve().unwrap();
        assert_eq!(solution.status, Status::Optimal);
        assert!(relative_error(&solution.x, &truth) < 1e-6);
        assert!((solution.objective / (0.5 * a.residual(&truth, &y).powi(2)) - 1.0).abs() < 1e-9);
    }
}

#[test]
fn a_minimiser_that_fills_the_measurements_is_certified_with_and_without_a_factor() {
    let operator = SubsampledDct::<f64>::new(&[256], &index::sample(&mut rng(7), 256, 64).into_vec()).unwrap();
    let (a, y) = (Matrix::of(&operator), operator.matvec(&normal(256, &mut rng(8))).unwrap());
    for system in [System::Auto, System::Full] {
        assert_minimiser(&a, &y, &BasisPursuit::new(&operator, &y).system(system).solve().unwrap());
    }
}

#[test]
fn a_longer_run_never_returns_a_worse_bound_or_gap() {
    let a = blur::<f64>(80, 2.0);
    let (operator, y) = (a.black_box(), with_noise(&a.times(&sparse(80, 10, &mut rng(9))), 0.01, 10));
    let (mut bound, mut gap) = (0.0, 1.0);
    for limit in 1.. {
        let solution = BasisPursuit::new(&operator, &y).lambda(1e-3).max_iterations(limit).solve().unwrap();
        assert!(solution.lower_bound >= bound * (1.0 - 1e-9) && solution.gap <= gap + 1e-9, "iteration {limit}");
        (bound, gap) = (solution.lower_bound, solution.gap);
        if solution.status != Status::IterationLimit {
            assert!(solution.status == Status::Optimal && limit > 10);
            break;
        }
    }
}
