//! The default method on plain basis pursuit.

use pursuit::operators::{Diagonal, FnOperator, RealSignal};
use pursuit::{BasisPursuit, Complex32, Complex64, LinearOperator, Scalar, Status, System};

use crate::support::*;

fn recovers<T: Scalar>() {
    let (a, x, y) = planted::<T>(60, 200, 8, 1);
    let solution = BasisPursuit::new(&a.operator(), &y).solve().unwrap();
    assert_minimiser(&a, &y, &solution);
    assert!(relative_error(&solution.x, &x) < if T::PRECISION > 1e-10 { 1e-4 } else { 1e-6 });
    assert_eq!(solution.iterations, solution.history.len());
}

#[test]
fn recovers_a_sparse_signal_in_every_type() {
    recovers::<f32>();
    recovers::<f64>();
    recovers::<Complex32>();
    recovers::<Complex64>();
}

#[test]
fn recovers_from_a_quarter_of_a_spectrum_at_any_tolerance() {
    let (a, x, y) = fourier(1 << 13, 200, 2);
    for tolerance in [1e-3, 1e-6, 1e-12] {
        let solution = BasisPursuit::new(&a, &y).tolerance(tolerance).solve().unwrap();
        assert_eq!(solution.status, Status::Optimal);
        assert!(relative_error(&solution.x, &x) <= tolerance);
    }
}

#[test]
fn reaches_a_minimiser_that_is_not_sparse() {
    let (a, x, y) = planted::<f64>(40, 160, 30, 3);
    let solution = BasisPursuit::new(&a.operator(), &y).solve().unwrap();
    assert_minimiser(&a, &y, &solution);
    assert!(solution.objective < 0.99 * l1(&x));
}

#[test]
fn a_sparse_solution_that_is_not_the_minimiser_is_not_certified() {
    // The one large column that explains y is beaten by the two unit ones.
    let a = Matrix { rows: 2, cols: 3, entries: vec![0.4, 1.0, 0.0, 0.4, 0.0, 1.0] };
    let y = [0.4, 0.4];
    let solution = BasisPursuit::new(&a.operator(), &y).warm_start(&[1.0, 0.0, 0.0]).solve().unwrap();
    assert_minimiser(&a, &y, &solution);
    assert!(relative_error(&solution.x, &[0.0, 0.4, 0.4]) < 1e-5);
}

#[test]
fn solves_tall_and_badly_scaled_problems() {
    let (a, x, y) = planted::<f64>(50, 20, 20, 4);
    let solution = BasisPursuit::new(&a.operator(), &y).solve().unwrap();
    assert_minimiser(&a, &y, &solution);
    assert!(relative_error(&solution.x, &x) < 1e-5);

    let (mut a, x, _) = planted::<f64>(30, 80, 5, 5);
    a.scale(|row, column| 10f64.powf(row as f64 / 4.0 - 4.0 + (column % 5) as f64 / 2.0));
    let y = a.times(&x);
    assert_minimiser(&a, &y, &BasisPursuit::new(&a.operator(), &y).solve().unwrap());
}

/// Rows mixed by a matrix of condition about 1e4, behind closures that tell the solver nothing.
fn ill_conditioned() -> (Matrix<f64>, Vec<f64>, Vec<f64>) {
    let (mut a, x, _) = planted::<f64>(30, 90, 4, 6);
    a.scale(|row, _| 10f64.powf(-(row as f64) / 7.5));
    let mixing = Matrix::<f64>::gaussian(34, 30, &mut rng(7));
    let rows = mixing.entries.chunks(30).flat_map(|row| a.adjoint_times(row)).map(|entry| entry.re);
    let mixed = Matrix { rows: 34, cols: 90, entries: rows.collect() };
    let y = mixed.times(&x);
    (mixed, x, y)
}

#[test]
fn solves_a_matrix_free_problem_with_dependent_and_ill_conditioned_rows() {
    let (a, x, y) = ill_conditioned();
    let operator = FnOperator::new(
        a.rows,
        a.cols,
        |x: &[f64], y: &mut [f64]| y.copy_from_slice(&a.times(x)),
        |y: &[f64], x: &mut [f64]| x.iter_mut().zip(a.adjoint_times(y)).for_each(|(x, value)| *x = value.re),
    );
    let solution = BasisPursuit::new(&operator, &y).solve().unwrap();
    assert_minimiser(&a, &y, &solution);
    assert!(relative_error(&solution.x, &x) < 1e-4);
}

#[test]
fn a_preconditioner_saves_products() {
    let (mut a, x, _) = planted::<f64>(60, 200, 8, 8);
    let size = |row: usize| 10f64.powf(row as f64 / 20.0);
    a.scale(|row, _| size(row));
    let (y, dense) = (a.times(&x), a.operator());
    let opaque = FnOperator::new(
        60,
        200,
        |x: &[f64], y: &mut [f64]| y.copy_from_slice(&dense.matvec(x).unwrap()),
        |y: &[f64], x: &mut [f64]| {
            x.copy_from_slice(&dense.rmatvec(y).unwrap());
        },
    );
    let inverse = Diagonal::new((0..60).map(|row| size(row).powi(-2)).collect::<Vec<_>>()).unwrap();
    let plain = BasisPursuit::new(&opaque, &y).solve().unwrap();
    let helped = BasisPursuit::new(&opaque, &y).preconditioner(&inverse).solve().unwrap();
    assert_minimiser(&a, &y, &plain);
    assert_minimiser(&a, &y, &helped);
    assert!(2 * helped.products < plain.products, "{} and {}", helped.products, plain.products);
}

#[test]
fn either_system_can_be_forced() {
    let (a, x, y) = planted::<Complex64>(40, 120, 6, 9);
    for system in [System::Full, System::Reduced] {
        let solution = BasisPursuit::new(&a.operator(), &y).system(system).solve().unwrap();
        assert_minimiser(&a, &y, &solution);
        assert!(relative_error(&solution.x, &x) < 1e-6);
        assert!(solution.history.iter().all(|step| step.system == system));
    }
}

#[test]
fn finds_a_real_signal_under_complex_measurements() {
    let (a, _, _) = fourier(256, 1, 10);
    let (a, x) = (RealSignal::new(a), sparse::<f64>(256, 25, &mut rng(11)));
    let y = a.matvec(&x).unwrap();
    let solution = BasisPursuit::new(&a, &y).solve().unwrap();
    assert_minimiser(&Matrix::of(&a), &y, &solution);
    assert!(relative_error(&solution.x, &x) < 1e-5);
}
