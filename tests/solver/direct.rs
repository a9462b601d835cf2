//! Paths, batches, intercepts and signals on a line, against their conditions of optimality.

use pursuit::operators::sprs::TriMat;
use pursuit::operators::{Dense, Diagonal, Gradient, Sparse};
use pursuit::{Analysis, BasisPursuit, LinearOperator, Loss, Phase, Solution, Status};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

type Matrix<'a> = &'a dyn LinearOperator<Scalar = f64>;

fn draws(len: usize, seed: u64) -> Vec<f64> {
    let mut source = ChaCha8Rng::seed_from_u64(seed);
    (0..len).map(|_| source.random_range(-1.0..1.0)).collect()
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Columns with a mean, of which the second repeats the first, the third is 0 and the fourth constant.
fn dense(rows: usize, cols: usize) -> Dense<'static, f64> {
    let mut entries = Vec::from_iter(draws(rows * cols, 1).iter().map(|entry| entry + 0.5));
    entries.copy_within(..rows, rows);
    entries[2 * rows..3 * rows].fill(0.0);
    entries[3 * rows..4 * rows].fill(1.0);
    Dense::column_major(rows, cols, entries).unwrap()
}

fn sparse(rows: usize, cols: usize) -> Sparse<'static, f64> {
    let mut entries = TriMat::new((rows, cols));
    for (at, draw) in draws(8 * cols, 2).into_iter().enumerate() {
        entries.add_triplet((draw * draw * rows as f64) as usize, at % cols, 1.0 + draw.abs());
    }
    Sparse::new(entries.to_csc::<usize>()).unwrap()
}

fn data(a: Matrix, offset: f64) -> Vec<f64> {
    let x = Vec::from_iter(draws(a.cols(), 3).into_iter().map(|draw| if draw.abs() > 0.9 { draw } else { 0.0 }));
    a.matvec(&x).unwrap().iter().zip(draws(a.rows(), 4)).map(|(value, noise)| value + 0.1 * noise + offset).collect()
}

/// The relative gap, from x, the intercept and the dual alone.
fn gap(a: Matrix, y: &[f64], weights: &[f64], ridge: f64, found: &Solution<f64>) -> f64 {
    let (fit, correlations) = (a.matvec(&found.x).unwrap(), a.rmatvec(&found.dual).unwrap());
    let misfit: f64 = (0..y.len()).map(|row| weights[row] * (fit[row] + found.intercept - y[row]).powi(2)).sum();
    let penalty = found.lambda * found.x.iter().map(|entry| entry.abs()).sum::<f64>();
    let objective = 0.5 * (misfit + ridge * dot(&found.x, &found.x)) + penalty;
    let excess = Vec::from_iter(correlations.iter().map(|own| (own.abs() - found.lambda).max(0.0)));
    assert!(ridge > 0.0 || excess.iter().all(|&excess| excess < 1e-9 * found.lambda));
    assert!(
        found.intercept == 0.0 || found.dual.iter().sum::<f64>().abs() < 1e-10 * dot(&found.dual, &found.dual).sqrt()
    );
    let square = |(z, weight): (&f64, &f64)| if *z == 0.0 { 0.0 } else { z * z / weight };
    let squares = found.dual.iter().zip(weights).map(square).sum::<f64>() + dot(&excess, &excess) / ridge.max(1e-3);
    assert!((found.objective / objective - 1.0).abs() < 1e-9);
    1.0 - (dot(&found.dual, y) - 0.5 * squares) / objective
}

#[test]
fn a_path_on_a_stored_matrix_is_certified_at_every_lambda() {
    for a in [&dense(30, 150) as Matrix, &dense(90, 20), &sparse(60, 100), &sparse(600, 700)] {
        for (has_intercept, ridge) in [(false, 0.0), (true, 0.0), (true, 0.3)] {
            let y = data(a, if has_intercept { 50.0 } else { 0.0 });
            let weights = Vec::from_iter((0..a.rows()).map(|row| if ridge > 0.0 { (row % 3) as f64 } else { 1.0 }));
            let problem = BasisPursuit::new(a, &y).ridge(ridge).data_weights(&weights);
            let path = if has_intercept { problem.intercept() } else { problem }.path(None).unwrap();
            assert!(path[0].x.iter().all(|entry| entry.abs() < 1e-9) && path[1].x.iter().any(|&entry| entry != 0.0));
            for found in &path[..30] {
                assert_eq!((found.status, found.history[0].phase), (Status::Optimal, Phase::Direct));
                assert!(gap(a, &y, &weights, ridge, found) < 1.01e-6);
            }
        }
    }
}

#[test]
fn a_batch_is_certified_vector_by_vector() {
    let (a, mut y) = (dense(12, 40), draws(12 * 100, 5));
    y[12..24].fill(0.0);
    y[30] = f64::NAN;
    let each = BasisPursuit::new(&a, &y).lambda(0.05).intercept().solve_each().unwrap();
    assert!(each[1].as_ref().is_ok_and(|found| found.objective == 0.0) && each[2].is_err());
    for (found, y) in each.into_iter().zip(y.chunks(12)).skip(3) {
        let found = found.unwrap();
        assert!(found.history[0].phase == Phase::Direct && gap(&a, y, &[1.0; 12], 0.0, &found) < 1.01e-6);
    }
}

#[test]
fn a_single_solve_has_a_free_intercept() {
    let a = sparse(60, 100);
    let (y, weights) = (data(&a, -30.0), Vec::from_iter((0..60).map(|row| f64::from(row % 4))));
    let found = BasisPursuit::new(&a, &y).lambda(0.4).ridge(0.2).data_weights(&weights).intercept().solve().unwrap();
    assert!(found.status == Status::Optimal && gap(&a, &y, &weights, 0.2, &found) < 1.01e-6);
}

#[test]
fn under_a_large_lambda_the_intercept_is_the_losss_own_average() {
    let (a, y) = (dense(7, 5), [1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 28.0]);
    for (loss, average) in
        [(Loss::Squares, 7.0), (Loss::Absolute, 4.0), (Loss::Poisson, 7.0), (Loss::Huber { threshold: 6.0 }, 4.5)]
    {
        for ridge in [0.0, 5.0] {
            let found = BasisPursuit::new(&a, &y)
                .loss(loss)
                .lambda(100.0)
                .ridge(ridge)
                .intercept()
                .tolerance(1e-8)
                .solve()
                .unwrap();
            assert_eq!((found.status, found.x.len()), (Status::Optimal, 5), "{loss:?} {ridge}");
            assert!((found.intercept - average).abs() < 5e-3, "{loss:?} {ridge}: {}", found.intercept);
        }
    }
}

#[test]
fn cross_validation_takes_an_intercept_a_ridge_and_a_loss() {
    let a = dense(120, 30);
    let clean = Vec::from_iter(data(&a, 40.0).iter().zip(draws(120, 4)).map(|(value, noise)| value - 0.1 * noise));
    for (loss, ridge, outlier) in [(Loss::Squares, 0.0, 0.0), (Loss::Squares, 0.01, 0.0), (Loss::Absolute, 0.0, 30.0)] {
        let mut y = data(&a, 40.0);
        y.iter_mut().step_by(15).for_each(|value| *value += outlier);
        let found = BasisPursuit::new(&a, &y).loss(loss).ridge(ridge).intercept().cross_validate(0).solve().unwrap();
        let misses =
            Vec::from_iter(a.matvec(&found.x).unwrap().iter().zip(&clean).map(|(fit, y)| fit + found.intercept - y));
        // The noise has a root mean square of 0.058.
        assert!(found.status == Status::Optimal && (dot(&misses, &misses) / 120.0).sqrt() < 0.045, "{loss:?}");
    }
}

#[test]
fn a_signal_on_a_line_is_denoised_directly() {
    for (len, lambda) in [(2, 0.1), (300, 1e-3), (300, 0.7), (300, 1e4)] {
        let y = Vec::from_iter(draws(len, 6).iter().enumerate().map(|(at, noise)| 1e3 + (at / 40) as f64 + noise));
        let weights = Vec::from_iter((0..len).map(|at| ((at + 1) % 7) as f64));
        let (a, d) = (Diagonal::new(vec![1.0; len]).unwrap(), Gradient::new(&[len]).unwrap());
        let found = Analysis::new(&a, &y, &d).lambda(lambda).weights(&weights).solve().unwrap();
        assert_eq!((found.status, found.history[0].phase), (Status::Optimal, Phase::Direct));
        let (jumps, z) = (d.matvec(&found.x).unwrap(), d.rmatvec(&found.subgradient).unwrap());
        for at in 0..len {
            let (u, limit) = (found.subgradient[at], lambda * weights[at]);
            assert!(u.abs() <= limit && u * jumps[at] == limit * jumps[at].abs());
            assert!((found.x[at] + z[at] - y[at]).abs() < 1e-8 && (z[at] - found.dual[at]).abs() < 1e-12);
        }
    }
}
