//! Limits, cancelling, warm starts, workspaces and threads.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use pursuit::operators::FnOperator;
use pursuit::{BasisPursuit, Complex64, LinearOperator, Solution, Status, Workspace};

use crate::support::*;

fn assert_same_bits(a: &Solution<Complex64>, b: &Solution<Complex64>) {
    assert!(a.x == b.x && a.dual == b.dual && a.history == b.history && a.gap == b.gap);
}

#[test]
fn every_early_stop_has_an_iterate_and_honest_bounds() {
    let (a, x, y) = fourier(1024, 30, 1);
    let (problem, cancelled, mut calls) = (|| BasisPursuit::new(&a, &y), AtomicBool::new(true), 0);
    let third_call = |_: &_| {
        calls += 1;
        if calls == 3 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    let last = problem().solve().unwrap().iterations - 2;
    let stops = [
        (problem().max_iterations(0), Status::IterationLimit, 0),
        (problem().max_iterations(1), Status::IterationLimit, 1),
        (problem().max_iterations(last), Status::IterationLimit, last),
        (problem().time_limit(Duration::ZERO), Status::TimeLimit, 0),
        (problem().cancel_on(&cancelled), Status::Interrupted, 0),
        (problem().on_progress(third_call), Status::Interrupted, 3),
    ];
    for (problem, status, iterations) in stops {
        let solution = problem.solve().unwrap();
        assert_eq!((solution.status, solution.iterations), (status, iterations));
        assert!(relative_error(&a.matvec(&solution.x).unwrap(), &y) <= 1e-6);
        assert!(solution.lower_bound <= l1(&x) && (solution.objective / l1(&solution.x) - 1.0).abs() < 1e-12);
    }
}

#[test]
fn a_warm_start_saves_products() {
    let (a, x, y) = fourier(2048, 80, 2);
    let cold = BasisPursuit::new(&a, &y).solve().unwrap();
    let warm = BasisPursuit::new(&a, &y).warm_start(&cold.x).solve().unwrap();
    let pair = BasisPursuit::new(&a, &y).warm_start(&cold.x).warm_dual(&cold.dual).solve().unwrap();
    assert_eq!((warm.status, pair.status, pair.products), (Status::Optimal, Status::Optimal, 2));
    assert!(10 * warm.products < 6 * cold.products, "{} and {}", warm.products, cold.products);

    for size in [1e-3, 1.0, 1e9] {
        let far = scaled(&normal::<Complex64>(2048, &mut rng(3)), size);
        assert!(relative_error(&BasisPursuit::new(&a, &y).warm_start(&far).solve().unwrap().x, &x) < 1e-6);
    }

    let y = with_noise(&y, 0.03, 4);
    let problem = || BasisPursuit::new(&a, &y).sigma(0.03 * norm(&y));
    let cold = problem().solve().unwrap();
    let warm = problem().warm_start(&cold.x).solve().unwrap();
    assert!(
        warm.status == Status::Optimal && 3 * warm.products < cold.products,
        "{} and {}",
        warm.products,
        cold.products
    );
}

#[test]
fn a_workspace_carries_nothing_over() {
    let mut workspace = Workspace::new();
    for (len, nonzeros) in [(512, 100), (2048, 40), (256, 8)] {
        let (a, _, y) = fourier(len, nonzeros, 5);
        let problem = || BasisPursuit::new(&a, &y).tolerance(1e-4);
        assert_same_bits(&problem().workspace(&mut workspace).solve().unwrap(), &problem().solve().unwrap());
    }
}

#[test]
fn any_number_of_threads_gives_the_same_bits() {
    let (a, _, y) = fourier(1 << 17, 4000, 6);
    let solve = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let on_the_pool = |_: &_| {
            assert_eq!(rayon::current_num_threads(), threads);
            ControlFlow::Continue(())
        };
        BasisPursuit::new(&a, &y).thread_pool(&pool).on_progress(on_the_pool).solve().unwrap()
    };
    let alone = solve(1);
    assert_eq!(alone.status, Status::Optimal);
    assert_same_bits(&solve(2), &alone);
    assert_same_bits(&solve(7), &alone);
}

#[test]
fn every_product_is_counted() {
    let ((a, _, y), calls) = (planted::<f64>(30, 90, 25, 7), AtomicUsize::new(0));
    let dense = a.operator();
    let counted = |product: Vec<f64>, out: &mut [f64]| {
        calls.fetch_add(1, Ordering::Relaxed);
        out.copy_from_slice(&product);
    };
    let operator = FnOperator::new(
        30,
        90,
        |x: &[f64], y: &mut [f64]| counted(dense.matvec(x).unwrap(), y),
        |y: &[f64], x: &mut [f64]| {
            counted(dense.rmatvec(y).unwrap(), x);
        },
    );
    assert_eq!(BasisPursuit::new(&operator, &y).solve().unwrap().products, calls.load(Ordering::Relaxed));
}
