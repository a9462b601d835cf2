//! A cancel takes effect within a few products, wherever it falls, and what it leaves is right and can be resumed.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use pursuit::operators::{Boundary, Convolution, FnOperator, Gradient};
use pursuit::{Analysis, BasisPursuit, LinearOperator, Phase, Solution, Status};

use crate::support::*;

const HOUR: Duration = Duration::from_secs(3600);

/// Runs `solve` under an operator that cancels at its product number `at`. Also returns the products that came after.
fn cancelled(
    a: &dyn LinearOperator<Scalar = f64>,
    at: usize,
    solve: impl FnOnce(&dyn LinearOperator<Scalar = f64>, &AtomicBool) -> Solution<f64>,
) -> (Solution<f64>, usize) {
    let (count, flag) = (AtomicUsize::new(0), AtomicBool::new(false));
    let tick = || flag.fetch_or(count.fetch_add(1, SeqCst) + 1 >= at, SeqCst);
    let apply = |x: &[f64], y: &mut [f64]| _ = (y.copy_from_slice(&a.matvec(x).unwrap()), tick());
    let adjoint = |y: &[f64], x: &mut [f64]| _ = (x.copy_from_slice(&a.rmatvec(y).unwrap()), tick());
    let solution = solve(&FnOperator::new(a.rows(), a.cols(), apply, adjoint), &flag);
    (solution, count.into_inner().saturating_sub(at))
}

#[test]
fn the_general_solver_resumes_from_a_cancel_in_any_phase() {
    let (shape, kernel) = ([36, 36], [0.06, 0.12, 0.06, 0.12, 0.28, 0.12, 0.06, 0.12, 0.06]);
    let (a, d) =
        (Convolution::new(&shape, &kernel, &[3, 3], Boundary::Reflect).unwrap(), Gradient::new(&shape).unwrap());
    let y = Vec::from_iter(
        (0..36 * 36).map(|at: i32| f64::from(at / 300 % 2 + at % 36 / 20) + 0.01 * f64::from(at * at % 17)),
    );
    let run = |at, file: &std::path::Path| {
        cancelled(&a, at, |a, flag| {
            let problem = Analysis::new(a, &y, &d).group_bands(2).lambda(0.02).tolerance(1e-9);
            problem.checkpoint(file, HOUR).cancel_on(flag).solve().unwrap().solution
        })
    };
    let folder = tempfile::tempdir().unwrap();
    let (whole, mut phases) = (run(usize::MAX, &folder.path().join("whole")).0, Vec::new());
    for at in [1, 25, 61, whole.products / 4, whole.products / 2, whole.products * 3 / 4, whole.products * 9 / 10] {
        let file = folder.path().join(at.to_string());
        let (stopped, resumed) = (run(at, &file).0, run(usize::MAX, &file).0);
        assert_eq!((stopped.status, resumed.status), (Status::Interrupted, Status::Optimal), "{at}");
        // The products of the last iteration that was begun, or of the set-up.
        assert!(stopped.history.last().is_none_or(|last| last.products <= at), "{at}");
        assert!(stopped.lower_bound <= whole.objective && whole.lower_bound <= stopped.objective, "{at}");
        assert!(
            stopped.residual < 0.5 * norm(&y) && resumed.products < whole.products * 13 / 10,
            "{at}: {}",
            resumed.products
        );
        assert_eq!(resumed.history[..stopped.iterations], stopped.history);
        phases.extend(stopped.history.last().map(|last| last.phase));
    }
    assert!(phases.contains(&Phase::FirstOrder) && phases.contains(&Phase::Interior), "{phases:?}");
}

#[test]
fn the_sparse_engine_stops_within_a_few_products() {
    let (a, _, y) = planted::<f64>(100, 300, 60, 4);
    let run = |at| {
        cancelled(&a.operator(), at, |a, flag| BasisPursuit::new(a, &y).lambda(0.01).cancel_on(flag).solve().unwrap())
    };
    let whole = run(usize::MAX).0;
    assert!(whole.history.iter().any(|step| step.phase == Phase::Factored));
    for at in (20..whole.products - 20).step_by(whole.products / 23) {
        let (stopped, later) = run(at);
        assert!(stopped.status == Status::Interrupted && later <= 40, "{later} products after number {at}");
        assert!(stopped.lower_bound <= whole.objective && stopped.residual < norm(&y));
    }
}

#[test]
fn a_search_for_lambda_that_is_stopped_gives_its_best_and_resumes() {
    let ((a, _, mut y), folder) = (planted::<f64>(80, 120, 6, 2), tempfile::tempdir().unwrap());
    y.iter_mut().enumerate().for_each(|(row, y)| *y += 0.003 * ((row * row % 13) as f64 - 6.0));
    let run = |at, name: &str| {
        cancelled(&a.operator(), at, |a, flag| {
            let problem =
                BasisPursuit::new(a, &y).cross_validate(1).checkpoint(folder.path().join(name), Duration::ZERO);
            problem.cancel_on(flag).solve().unwrap()
        })
        .0
    };
    let whole = run(usize::MAX, "whole");
    let stopped = run(whole.products / 2, "half");
    assert!(stopped.status == Status::Interrupted && stopped.residual < 0.3 * norm(&y));
    // Cancels that come too late show how few products are left to do.
    for (name, allowed) in [("half", whole.products * 3 / 4), ("whole", whole.products / 10)] {
        let resumed = run(allowed, name);
        assert_eq!((resumed.status, resumed.lambda), (Status::Optimal, whole.lambda), "{name}");
    }
}

#[test]
fn a_checkpoint_that_cannot_be_written_leaves_a_warning_and_the_answer() {
    let ((a, _, y), folder) = (planted::<f64>(30, 80, 5, 1), tempfile::tempdir().unwrap());
    let (operator, path) = (a.operator(), folder.path().join("state"));
    let solution = BasisPursuit::new(&operator, &y).checkpoint(&path, Duration::ZERO).on_progress(|_| {
        _ = std::fs::remove_dir_all(folder.path());
        std::ops::ControlFlow::Continue(())
    });
    let solution = solution.solve().unwrap();
    assert_minimiser(&a, &y, &solution);
    assert!(solution.notes[0].starts_with("warning:") && solution.notes[0].contains("state"));
}
