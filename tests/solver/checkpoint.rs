//! Saving a solve, and resuming it.

use std::fs;
use std::time::Duration;

use pursuit::operators::{Diagonal, FnOperator, Gradient};
use pursuit::{Analysis, BasisPursuit, Error, LinearOperator, Method, Status, System};

use crate::support::*;

type Variant = for<'a> fn(BasisPursuit<'a, f64>) -> BasisPursuit<'a, f64>;

const HOUR: Duration = Duration::from_secs(3600);

#[test]
fn a_solve_that_stops_after_every_iteration_still_ends_certified() {
    let variants: [(usize, Variant); 5] = [
        (5, |problem| problem),
        (5, |problem| problem.method(Method::Textbook { sparsity: 5 })),
        (5, |problem| problem.sigma(0.1)),
        (5, |problem| problem.power(0.5)),
        (25, |problem| problem.tolerance(1e-3)),
    ];
    for (nonzeros, variant) in variants {
        let ((a, _, y), folder) = (planted::<f64>(30, 80, nonzeros, 1), tempfile::tempdir().unwrap());
        let operator = a.operator();
        let whole = variant(BasisPursuit::new(&operator, &y)).solve().unwrap();
        let resume = |limit| {
            variant(BasisPursuit::new(&operator, &y))
                .checkpoint(folder.path().join("state"), HOUR)
                .max_iterations(limit)
                .solve()
                .unwrap()
        };
        let resumed =
            (1..=3 * whole.iterations).map(resume).find(|solution| solution.status != Status::IterationLimit).unwrap();
        assert!(whole.status.is_success() && resumed.status == whole.status);
        assert!((resumed.objective / whole.objective - 1.0).abs() < 2e-3);
        assert_eq!(resumed.history[0].epsilon, whole.history[0].epsilon);
    }
}

#[test]
fn a_damaged_or_foreign_file_is_refused_and_left_alone() {
    let ((a, _, y), (other, _, other_y)) = (planted::<f64>(20, 50, 3, 2), planted::<f64>(20, 50, 3, 3));
    let (operator, other_operator, folder) = (a.operator(), other.operator(), tempfile::tempdir().unwrap());
    let path = folder.path().join("state");
    BasisPursuit::new(&operator, &y).checkpoint(&path, HOUR).max_iterations(3).solve().unwrap();
    let saved = fs::read(&path).unwrap();
    let assert_refused = |problem: BasisPursuit<f64>, bytes: &[u8], reason: &str| {
        fs::write(&path, bytes).unwrap();
        let error = problem.checkpoint(&path, Duration::ZERO).solve().unwrap_err();
        assert!(
            matches!(&error, Error::Checkpoint { path: named, cause } if *named == path && cause.contains(reason)),
            "{error}"
        );
        assert_eq!(fs::read(&path).unwrap(), bytes);
    };
    assert_refused(BasisPursuit::new(&other_operator, &y), &saved, "another problem");
    assert_refused(BasisPursuit::new(&operator, &other_y), &saved, "another problem");
    assert_refused(BasisPursuit::new(&operator, &y).lambda(0.1), &saved, "another problem");
    assert_refused(BasisPursuit::new(&operator, &y), b"notes", "not a pursuit checkpoint");
    for place in (8..saved.len()).step_by(37) {
        let mut flipped = saved.clone();
        flipped[place] ^= 0x10;
        assert_refused(BasisPursuit::new(&operator, &y), &flipped, "damaged");
        assert_refused(BasisPursuit::new(&operator, &y), &saved[..place], "cut short");
    }
    let nowhere = BasisPursuit::new(&operator, &y).checkpoint(folder.path().join("no/folder"), HOUR).solve();
    assert!(nowhere.unwrap_err().to_string().contains("cannot write"));
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

/// The problem of the fixture, in whole numbers so that it never changes with a generator.
fn fixture_problem() -> (Matrix<f64>, Vec<f64>) {
    let a = Matrix {
        rows: 8,
        cols: 20,
        entries: (0..160u32).map(|k| f64::from((k * k * k + 7 * k) % 23) - 11.0).collect(),
    };
    let y = a.times(&(0..20).map(|k| f64::from(k % 9 == 2) * f64::from(k - 5)).collect::<Vec<_>>());
    (a, y)
}

#[test]
fn a_version_1_file_resumes() {
    let ((a, y), folder) = (fixture_problem(), tempfile::tempdir().unwrap());
    let path = folder.path().join("state");
    fs::copy(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/solver/checkpoints/v1-small.checkpoint"), &path).unwrap();
    let mut new_iterations = 0;
    let count = |_: &_| {
        new_iterations += 1;
        std::ops::ControlFlow::Continue(())
    };
    let solution = BasisPursuit::new(&a.operator(), &y).checkpoint(&path, HOUR).on_progress(count).solve().unwrap();
    assert_minimiser(&a, &y, &solution);
    assert_eq!(solution.iterations, new_iterations + 4);
}

/// The 16 × 40 problem of the other fixtures, for this `signal`, and a copy of the fixture `name`.
fn frozen(name: &str, signal: fn(i32) -> i32) -> (Matrix<f64>, Vec<f64>, tempfile::NamedTempFile) {
    let entries = (0..640u32).map(|k| f64::from((k * k * k + 7 * k) % 101) - 50.0).collect();
    let (a, file) = (Matrix { rows: 16, cols: 40, entries }, tempfile::NamedTempFile::new().unwrap());
    fs::copy(format!("{}/tests/solver/checkpoints/{name}.checkpoint", env!("CARGO_MANIFEST_DIR")), &file).unwrap();
    let y = a.times(&(0..40).map(|j| f64::from(signal(j))).collect::<Vec<_>>());
    (a, y, file)
}

#[test]
fn stored_files_of_every_phase_resume_with_their_history() {
    let sparse: fn(i32) -> i32 = |j| i32::from(j % 17 == 2) * (j - 5);
    let dense: fn(i32) -> i32 = |j| j * j % 7 - 3;
    let cases: [(_, _, _, Variant); 17] = [
        ("v1-continuation", 3, sparse, |problem| problem),
        ("v1-finish", 10, sparse, |problem| problem),
        ("v1-certificate", 29, sparse, |problem| problem),
        ("v1-multiplier", 19, dense, |problem| problem),
        ("v1-steering", 35, sparse, |problem| problem.sigma(20.0)),
        ("v1-annealing", 5, sparse, |problem| problem.power(0.5)),
        ("v1-settling", 26, sparse, |problem| problem.power(0.5).lambda(100.0)),
        ("v1-textbook", 5, sparse, |problem| problem.method(Method::Textbook { sparsity: 3 })),
        ("v2-continuation", 3, sparse, |problem| problem),
        ("v2-finish", 10, sparse, |problem| problem),
        ("v2-certificate", 24, sparse, |problem| problem),
        ("v2-factored", 19, dense, |problem| problem),
        ("v2-lasso", 29, sparse, |problem| problem.sigma(20.0).system(System::Full)),
        ("v2-halpern", 30, dense, |problem| problem.system(System::Full)),
        ("v2-annealing", 5, sparse, |problem| problem.power(0.5).lambda(100.0)),
        ("v2-settling", 25, sparse, |problem| problem.power(0.5).lambda(100.0)),
        ("v2-textbook", 5, sparse, |problem| problem.method(Method::Textbook { sparsity: 3 })),
    ];
    for (name, stored, signal, variant) in cases {
        let (a, y, file) = frozen(name, signal);
        let operator = a.operator();
        let problem = || variant(BasisPursuit::new(&operator, &y));
        let untouched = problem().checkpoint(file.path(), HOUR).max_iterations(0).solve().unwrap();
        assert_eq!(untouched.iterations, stored, "{name}");
        assert!(untouched.residual < 0.8 * norm(&y), "{name}: the iterate was not taken up");

        let file = frozen(name, signal).2;
        let (cold, resumed) = (problem().solve().unwrap(), problem().checkpoint(file.path(), HOUR).solve().unwrap());
        assert!(cold.status.is_success() && resumed.status == cold.status, "{name}: {}", resumed.status);
        assert!((resumed.objective / cold.objective - 1.0).abs() < 1e-5, "{name}");
        assert_eq!(resumed.history[..stored], untouched.history, "{name}");
    }
}

#[test]
fn stored_files_of_the_analysis_form_resume_with_their_history() {
    for name in ["v1-analysis", "v2-analysis", "v3-interior"] {
        let (a, y, file) = frozen(name, |j| j / 14);
        let (operator, d) = (a.operator(), Gradient::new(&[40]).unwrap());
        let problem = || Analysis::new(&operator, &y, &d).lambda(10.0);
        let untouched = problem().checkpoint(file.path(), HOUR).max_iterations(0).solve().unwrap();
        let file = frozen(name, |j| j / 14).2;
        let (cold, resumed) = (problem().solve().unwrap(), problem().checkpoint(file.path(), HOUR).solve().unwrap());
        assert_eq!((cold.status, resumed.status, untouched.iterations), (Status::Optimal, Status::Optimal, 5));
        assert!((resumed.objective / cold.objective - 1.0).abs() < 1e-5);
        assert_eq!(resumed.history[..5], untouched.history);
    }
}

#[test]
fn stored_files_of_the_first_order_method_resume_from_their_iterate() {
    let (y, gradient) =
        (Vec::from_iter((0..1030).map(|k| f64::from(k / 100 % 3 + k * k % 7))), Gradient::new(&[1030]).unwrap());
    // Behind a black box D has no factor at first.
    let d = FnOperator::new(1030, 1030, |x, y| gradient.apply(x, y, &mut []), |y, x| gradient.adjoint(y, x, &mut []));
    let a = Diagonal::new(vec![1.0; 1030]).unwrap();
    let problem = || Analysis::new(&a, &y, &d).lambda(2.0);
    let cold = problem().solve().unwrap();
    for name in ["v2-splitting", "v3-first-order"] {
        let untouched = problem().checkpoint(frozen(name, |_| 0).2.path(), HOUR).max_iterations(0).solve().unwrap();
        assert!(untouched.iterations == 3 && untouched.gap < 0.06, "{name}: {}", untouched.gap);
        let resumed = problem().checkpoint(frozen(name, |_| 0).2.path(), HOUR).solve().unwrap();
        assert!(resumed.status == Status::Optimal && (resumed.objective / cold.objective - 1.0).abs() < 1e-5, "{name}");
    }
}
