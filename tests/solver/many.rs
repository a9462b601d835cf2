//! Paths, cross-validation, batches, and operators that fail.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering};

use pursuit::operators::{self, Boundary, Convolution, Diagonal, FallibleOperator, Gradient, Scaled};
use pursuit::{Analysis, BasisPursuit, Error, LinearOperator, Solution, Status};

use crate::support::*;

/// A matrix, a sparse x, and its noisy measurements.
fn regression() -> (impl LinearOperator<Scalar = f64>, Vec<f64>, Vec<f64>) {
    let rng = &mut rng(1);
    let a = operators::Dense::row_major(80, 160, Matrix::gaussian(80, 160, rng).entries).unwrap();
    let x = sparse(160, 6, rng);
    let y = noisy(&a.matvec(&x).unwrap(), 0.03, rng);
    (a, x, y)
}

fn noisy(clean: &[f64], level: f64, rng: &mut Rng) -> Vec<f64> {
    clean.iter().zip(normal::<f64>(clean.len(), rng)).map(|(clean, noise)| clean + level * noise).collect()
}

/// Whether A*(y − Ax) is nowhere above λ, and is λ times the sign where x is not small.
fn is_lasso(a: &dyn LinearOperator<Scalar = f64>, y: &[f64], Solution { x, lambda, .. }: &Solution<f64>) -> bool {
    let residual = Vec::from_iter(y.iter().zip(a.matvec(x).unwrap()).map(|(y, fit)| y - fit));
    let holds = |(c, x): (&f64, &f64)| c.abs() < 1.01 * lambda && (x.abs() < 1e-3 || c * x.signum() > 0.99 * lambda);
    a.rmatvec(&residual).unwrap().iter().zip(x).all(holds)
}

#[test]
fn a_path_is_optimal_throughout_and_cheaper_than_cold_solves() {
    let (a, _, y) = regression();
    let path = BasisPursuit::new(&a, &y).path(None).unwrap();
    assert!(l1(&path[0].x) == 0.0 && l1(&path[1].x) > 0.0);
    assert!(path.iter().all(|solution| solution.status == Status::Optimal && is_lasso(&a, &y, solution)));
    let cold = |solution: &Solution<f64>| BasisPursuit::new(&a, &y).lambda(solution.lambda).solve().unwrap().products;
    assert!(path.iter().map(|solution| solution.products).sum::<usize>() < path.iter().map(cold).sum());
    let lambdas = [0.01, 0.5, 0.1];
    let given = BasisPursuit::new(&a, &y).path(Some(&lambdas)).unwrap();
    assert!(given.iter().zip(lambdas).all(|(solution, lambda)| (solution.lambda / lambda - 1.0).abs() < 1e-12));
    assert!(BasisPursuit::new(&a, &y).path(Some(&[0.1, f64::NAN])).is_err());
}

#[test]
fn a_default_path_starts_where_an_unpenalised_entry_stands_alone() {
    let (a, y) = (Diagonal::new(vec![1.0; 3]).unwrap(), [1000.0, 2.0, 1.0]);
    let tilted = operators::Dense::row_major(3, 2, vec![1.0, 1.0, 0.0, 1.0, 0.0, 0.0]).unwrap();
    for (a, weights) in [(&a as &dyn LinearOperator<Scalar = f64>, &[0.0, 1.0, 1.0][..]), (&tilted, &[0.0, 1.0])] {
        let first = BasisPursuit::new(a, &y).weights(weights).path(None).unwrap()[0].lambda;
        assert!((first - 2.0).abs() < 1e-2, "{first}");
    }
}

#[test]
fn cross_validation_comes_near_the_best_lambda() {
    let (a, x, y) = regression();
    let path = BasisPursuit::new(&a, &y).path(None).unwrap();
    let best = path.iter().map(|solution| relative_error(&solution.x, &x)).fold(f64::MAX, f64::min);
    let chosen = BasisPursuit::new(&a, &y).cross_validate(0).solve().unwrap();
    assert!(is_lasso(&a, &y, &chosen) && relative_error(&chosen.x, &x) < 1.3 * best);

    let steps = Vec::from_iter((0..400).map(|k| 100.0 + f64::from(k / 50 % 3)));
    let (blur, d) =
        (Convolution::new(&[400], &[0.2; 5], &[5], Boundary::Reflect).unwrap(), Gradient::new(&[400]).unwrap());
    let y = noisy(&blur.matvec(&steps).unwrap(), 0.2, &mut rng(2));
    let path = Analysis::new(&blur, &y, &d).path(Some(&[0.1, 0.2, 0.4, 0.8, 1.6, 3.2])).unwrap();
    let best = path.iter().map(|solution| relative_error(&solution.x, &steps)).fold(f64::MAX, f64::min);
    let chosen = Analysis::new(&blur, &y, &d).cross_validate(0).solve().unwrap();
    assert!(chosen.status == Status::Optimal && relative_error(&chosen.x, &steps) < 1.3 * best);
}

#[test]
fn cross_validation_refuses_rows_that_predict_nothing_and_can_be_stopped() {
    let (a, _, y) = regression();
    let identity = Diagonal::new(vec![1.0; 80]).unwrap();
    let refusal = BasisPursuit::new(&identity, &y).cross_validate(0).solve().unwrap_err();
    assert!(refusal.to_string().contains("say nothing"), "{refusal}");
    let zero = BasisPursuit::new(&a, &[0.0; 80]).cross_validate(0).solve().unwrap();
    assert_eq!((zero.status, l1(&zero.x)), (Status::Optimal, 0.0));
    let stopped = BasisPursuit::new(&a, &y).cross_validate(0).on_progress(|_| ControlFlow::Break(())).solve().unwrap();
    assert_eq!(stopped.status, Status::Interrupted);
}

#[test]
fn each_vector_has_the_bits_of_its_own_solve_and_fails_alone() {
    let (a, mut y) = (regression().0, normal::<f64>(5 * 80, &mut rng(3)));
    y[100] = f64::NAN;
    let all = BasisPursuit::new(&a, &y).lambda(0.5).solve_each().unwrap();
    assert_eq!(Vec::from_iter(all.iter().map(Result::is_ok)), [true, false, true, true, true]);
    for (y, result) in y.chunks(80).zip(all) {
        assert_eq!(result.map(|one| one.x), BasisPursuit::new(&a, y).lambda(0.5).solve().map(|one| one.x));
    }
    assert!(matches!(BasisPursuit::new(&a, &y[1..]).solve_each(), Err(Error::Shape(_))));
}

#[test]
fn an_operators_own_error_comes_back_from_any_product() {
    let ((a, _, y), d) = (regression(), Gradient::new(&[160]).unwrap());
    for (form, failing) in (0..3).flat_map(|form| (0..60).map(move |at| (form, at))) {
        let calls = AtomicUsize::new(0);
        let deliver = |product: Vec<f64>, out: &mut [f64]| {
            out.copy_from_slice(&product);
            if calls.fetch_add(1, Ordering::Relaxed) == failing { Err(std::fmt::Error) } else { Ok(()) }
        };
        let flaky = FallibleOperator::new(
            80,
            160,
            |x, y| deliver(a.matvec(x).unwrap(), y),
            |y, x| deliver(a.rmatvec(y).unwrap(), x),
        );
        let wrapped = Scaled::new(&flaky, 2.0).unwrap();
        let error = match form {
            0 => Analysis::new(&wrapped, &y, &d).lambda(0.1).solve().err(),
            1 => BasisPursuit::new(&wrapped, &y).sigma(0.1).solve().err(),
            _ => BasisPursuit::new(&wrapped, &y).solve().err(),
        };
        let Some(Error::Operator(operators::Error::Failed(failure))) = error else { panic!("{failing}: {error:?}") };
        assert!(failure.downcast_ref::<std::fmt::Error>().is_some());
    }
}
