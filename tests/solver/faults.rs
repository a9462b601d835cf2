//! Degenerate problems get the right answer, and bad input an error that names its cause.

use std::sync::atomic::{AtomicUsize, Ordering};

use pursuit::operators::{FnOperator, SubsampledFft};
use pursuit::{BasisPursuit, Complex64, LinearOperator, Method, Scalar, Status};

use crate::support::*;

#[track_caller]
fn assert_refused<T: Scalar>(problem: BasisPursuit<T>, cause: &str) {
    let message = problem.solve().expect_err(cause).to_string();
    assert!(message.contains(cause), "{message}");
}

fn is_scale_invariant<T: Scalar>(scales: [(f64, f64); 4]) {
    let (a, x, _) = planted::<T>(30, 80, 4, 1);
    for (of_a, of_x) in scales {
        let (a, x) = (Matrix { entries: scaled(&a.entries, of_a), ..a.clone() }, scaled(&x, of_x));
        let y = a.times(&x);
        let solution = BasisPursuit::new(&a.operator(), &y).solve().unwrap();
        assert_minimiser(&a, &y, &solution);
        assert!(relative_error(&solution.x, &x) < 1e-4);
    }
}

#[test]
fn scale_does_not_matter() {
    is_scale_invariant::<f32>([(1.0, 1e14), (1.0, 1e-14), (1e14, 1e14), (1e-14, 1e28)]);
    is_scale_invariant::<Complex64>([(1.0, 1e200), (1.0, 1e-200), (1e50, 1.0), (1e-14, 1e-14)]);
}

#[test]
fn zero_is_found_at_once() {
    let (a, _, y) = planted::<f64>(10, 30, 3, 2);
    let (operator, zeros) = (a.operator(), [0.0; 10]);
    let largest = a.adjoint_times(&y).iter().map(|c| c.norm()).fold(0.0, f64::max);
    let problem = || BasisPursuit::new(&operator, &y);
    for problem in
        [BasisPursuit::new(&operator, &zeros), problem().sigma(norm(&y)), problem().lambda(largest), problem().tau(0.0)]
    {
        let solution = problem.solve().unwrap();
        assert_eq!((solution.status, solution.iterations, norm(&solution.x)), (Status::Optimal, 0, 0.0));
        assert!(solution.gap.abs() < 1e-12);
    }
}

#[test]
fn the_smallest_problems_are_exact() {
    let cases = [
        (1, &[-1.0, 0.0][..], &[-3.0][..], &[3.0, 0.0]),
        (2, &[1.0, 0.0, 0.0, 1.0], &[0.0, 2.0], &[0.0, 2.0]),
        (2, &[0.0, 2.0, 0.0, 0.0], &[1.0, 0.0], &[0.0, 0.5]),
    ];
    for (rows, entries, y, x) in cases {
        let a = Matrix { rows, cols: 2, entries: entries.to_vec() };
        let solution = BasisPursuit::new(&a.operator(), y).solve().unwrap();
        assert_minimiser(&a, y, &solution);
        assert!(relative_error(&solution.x, x) < 1e-6);
    }
}

#[test]
fn repeated_samples_are_solved_or_infeasible() {
    let a = SubsampledFft::<f64>::new(&[32], &[1, 4, 5, 9, 14, 20, 27, 4, 9]).unwrap();
    let mut y = a.matvec(&sparse(32, 2, &mut rng(3))).unwrap();
    assert_minimiser(&Matrix::of(&a), &y, &BasisPursuit::new(&a, &y).solve().unwrap());
    y[8] += 0.1;
    for sigma in [0.0, 0.05] {
        let solution = BasisPursuit::new(&a, &y).sigma(sigma).solve().unwrap();
        assert_eq!(solution.status, Status::Infeasible);
        // The dual is the proof: it sees the data, and no x.
        let seen: f64 = solution.dual.iter().zip(&y).map(|(z, y)| z.inner(*y)).sum();
        assert!(
            seen > sigma * norm(&solution.dual)
                && norm(&a.rmatvec(&solution.dual).unwrap()) < 1e-10 * norm(&solution.dual)
        );
    }
    assert_eq!(BasisPursuit::new(&a, &y).sigma(0.08).solve().unwrap().status, Status::Optimal);
}

#[test]
fn data_out_of_reach_are_infeasible() {
    let (tall, _, y) = planted::<f32>(30, 10, 3, 4);
    assert_eq!(
        BasisPursuit::new(&tall.operator(), &with_noise(&y, 0.01, 5)).solve().unwrap().status,
        Status::Infeasible
    );
    // Nearly square, so that its rows are ill-conditioned too.
    let (mut repeated, _, mut y) = planted::<f64>(29, 33, 6, 8);
    repeated.entries.extend_from_within(..2 * 33);
    repeated.rows += 2;
    y.extend([y[0] + 1.0, y[1]]);
    assert_eq!(
        BasisPursuit::new(&repeated.operator(), &y).max_iterations(300).solve().unwrap().status,
        Status::Infeasible
    );
    let zero = Matrix { rows: 1, cols: 2, entries: vec![0.0; 2] };
    assert_eq!(BasisPursuit::new(&zero.operator(), &[1.0]).solve().unwrap().status, Status::Infeasible);
    let positive = Matrix { rows: 2, cols: 2, entries: vec![1.0, 2.0, 3.0, 1.0] };
    assert_eq!(
        BasisPursuit::new(&positive.operator(), &[-1.0, 4.0]).nonnegative().solve().unwrap().status,
        Status::Infeasible
    );
}

#[test]
fn a_tolerance_below_the_precision_stalls_soon() {
    let (a, x, y) = planted::<f32>(30, 80, 4, 6);
    let operator = a.operator();
    for problem in [BasisPursuit::new(&operator, &y), BasisPursuit::new(&operator, &y).lambda(1e-3)] {
        let solution = problem.tolerance(1e-12).solve().unwrap();
        assert_eq!(solution.status, Status::Stalled);
        assert!(solution.iterations < 300 && solution.gap.abs() < 1e-4 && relative_error(&solution.x, &x) < 0.01);
    }
}

#[test]
fn a_dual_that_rounding_would_spoil_certifies_nothing() {
    let (a, y) = (Matrix { rows: 3, cols: 3, entries: vec![1.0, 0.0, 1.0, 1.0, 0.0, 1.0, 0.0, 1.0, 1.0] }, [1.0; 3]);
    // Its first entries cancel exactly, until it is divided by 3 to make it feasible.
    let (operator, dual) = (a.operator(), [2f64.powi(45) + 2.0, -2f64.powi(45), 1.0]);
    let solution = BasisPursuit::new(&operator, &y).warm_start(&[0.0, 0.0, 1.0]).warm_dual(&dual).solve().unwrap();
    assert_certified(&a, &y, Form::Sigma(0.0), Penalty::default(), &solution, 1e-6);
}

#[test]
fn a_faulty_operator_is_named() {
    let (a, _, y) = planted::<f64>(30, 80, 4, 7);
    let (dense, calls) = (a.operator(), AtomicUsize::new(0));
    let apply = |x: &[f64], y: &mut [f64]| y.copy_from_slice(&dense.matvec(x).unwrap());
    let adjoint = |y: &[f64], x: &mut [f64]| x.copy_from_slice(&dense.rmatvec(y).unwrap());
    let wrong = FnOperator::new(30, 80, apply, |y: &[f64], x: &mut [f64]| {
        x.copy_from_slice(&scaled(&dense.rmatvec(y).unwrap(), 1.01))
    });
    assert_refused(BasisPursuit::new(&wrong, &y), "adjoint is wrong");
    assert_refused(BasisPursuit::new(&wrong, &y).lambda(1e6), "adjoint is wrong");
    assert_refused(BasisPursuit::new(&wrong, &y).method(Method::Textbook { sparsity: 4 }), "adjoint is wrong");
    assert_refused(
        BasisPursuit::new(&FnOperator::new(30, 80, apply, adjoint).with_orthonormal_rows(), &y),
        "not orthonormal",
    );

    for healthy_calls in [0, 1, 2, 3, 4, 9, 30] {
        calls.store(0, Ordering::Relaxed);
        let spoil = |out: &mut [f64]| {
            out[7] += if calls.fetch_add(1, Ordering::Relaxed) >= healthy_calls { f64::NAN } else { 0.0 }
        };
        let failing = FnOperator::new(
            30,
            80,
            |x: &[f64], y: &mut [f64]| {
                apply(x, y);
                spoil(y);
            },
            |y: &[f64], x: &mut [f64]| {
                adjoint(y, x);
                spoil(x);
            },
        );
        assert_refused(BasisPursuit::new(&failing, &y), "operator's product");
    }
}

#[test]
fn bad_input_is_refused_by_name() {
    let a = Matrix { rows: 2, cols: 3, entries: vec![1.0, 0.0, 1.0, 0.0, 1.0, 1.0] };
    let operator = a.operator();
    let problem = || BasisPursuit::new(&operator, &[1.0, 2.0]);
    assert_refused(BasisPursuit::new(&operator, &[1.0]), "y has 1 entries and the problem has 2 rows");
    assert_refused(BasisPursuit::new(&operator, &[1.0, f64::NAN]), "entry 1 of y");
    assert_refused(problem().warm_start(&[0.0, f64::INFINITY, 0.0]), "entry 1 of the start");
    assert_refused(problem().sigma(-1.0), "sigma is -1");
    assert_refused(problem().lambda(-1.0), "lambda is -1");
    assert_refused(problem().sigma(1.0).tau(1.0), "at most one");
    assert_refused(problem().weights(&[1.0, -2.0, 1.0]), "weight 1 is -2");
    assert_refused(problem().groups(&[0, 1, 1]).weights(&[1.0; 3]), "2 groups");
    assert_refused(problem().groups(&[0, usize::MAX, 1]), "entry 1 is in group");
    assert_refused(problem().shared_support(2), "not 2 vectors");
    assert_refused(problem().power(1.5), "power is 1.5");
    assert_refused(problem().tolerance(0.0), "tolerance is 0");
    assert_refused(problem().preconditioner(&operator), "must be 2 x 2");
    assert_refused(problem().method(Method::Textbook { sparsity: 3 }), "sparsity is 3");
    assert_refused(problem().method(Method::Textbook { sparsity: 1 }).lambda(1.0), "plain basis pursuit");
    let vast = FnOperator::new(
        2,
        1 << 50,
        |_: &[f64], _: &mut [f64]| unreachable!(),
        |_: &[f64], _: &mut [f64]| unreachable!(),
    );
    assert_refused(BasisPursuit::new(&vast, &[1.0, 2.0]), "of memory");
}
