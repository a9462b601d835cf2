//! Losses, bounds, ridges and sums of penalties, against closed forms and a certificate that is computed here.

use std::time::Duration;

use pursuit::operators::{Diagonal, Gradient, Repeated};
use pursuit::{Analysis, AnalysisSolution, BasisPursuit, Complex64, LinearOperator, Loss, Method, Penalty, Status};
use rand::RngExt;

use crate::families::*;
use crate::support::{self, Matrix, l1, least_squares, norm, normal, planted, relative_error, rng, sparse, with_noise};

const INFINITY: f64 = f64::INFINITY;

/// Σ wℓ(Ax, y) + λ₁‖Dx‖₁ + λ₂‖x‖₁ + ½μ‖x‖² within the bounds, for first differences D.
struct Stated {
    a: Matrix<f64>,
    y: Vec<f64>,
    loss: Loss,
    weights: Vec<f64>,
    lambdas: [f64; 2],
    ridge: f64,
    bounds: [f64; 2],
}

const BACKGROUND: f64 = 0.5;

impl Stated {
    fn draw(loss: Loss, cols: usize, seed: u64) -> Self {
        let (rng, a) = (&mut rng(seed), blur::<f64>(cols, 1.5));
        let x = Vec::from_iter((0..cols).map(|k| (k / 9 * 7 % 5) as f64));
        let outlier =
            |y: f64| if rng.random_bool(0.1) { 30.0 } else { (y + rng.random_range(-1.0..1.0)).round().abs() };
        let y = a.times(&x).into_iter().map(outlier).collect();
        let weights = (0..cols).map(|_| f64::from(rng.random_bool(0.8)) * decades(-1.0..1.0, rng)).collect();
        let bounds =
            [[0.0, INFINITY], [0.5, 3.0], [-INFINITY, 3.5]][seed as usize % if loss == Loss::Poisson { 2 } else { 3 }];
        Self { a, y, loss, weights, lambdas: [decades(-2.0..0.0, rng), 0.02], ridge: (seed % 2) as f64 * 0.1, bounds }
    }

    fn solve(&self, turn: u64, limit: impl FnOnce(Analysis<f64>) -> Analysis<f64>) -> AnalysisSolution<f64> {
        let (a, d) = (self.a.in_turn(turn), Gradient::new(&[self.a.cols]).unwrap());
        let penalties = [Penalty::new(self.lambdas[0]).of(&d), Penalty::new(self.lambdas[1])];
        let problem = Analysis::with_penalties(&a, &self.y, &penalties).loss(self.loss).data_weights(&self.weights);
        let problem = problem.ridge(self.ridge).bounds(&self.bounds[..1], &self.bounds[1..]);
        limit(if self.loss == Loss::Poisson { problem.background(&[BACKGROUND]) } else { problem }).solve().unwrap()
    }

    fn objective(&self, x: &[f64]) -> f64 {
        assert!(x.iter().all(|x| (self.bounds[0]..=self.bounds[1]).contains(x)));
        let loss = |fit: f64, y: f64| match (self.loss, (fit - y).abs()) {
            (Loss::Squares, r) => r * r / 2.0,
            (Loss::Absolute, r) => r,
            (Loss::Huber { threshold }, r) => {
                if r < threshold {
                    r * r / 2.0
                } else {
                    threshold * (r - threshold / 2.0)
                }
            }
            _ => fit + BACKGROUND - y + if y > 0.0 { y * (y / (fit + BACKGROUND)).ln() } else { 0.0 },
        };
        let data: f64 =
            self.a.times(x).iter().zip(&self.y).zip(&self.weights).map(|((&fit, &y), w)| w * loss(fit, y)).sum();
        let variation: f64 = x.windows(2).map(|pair| (pair[1] - pair[0]).abs()).sum();
        data + self.lambdas[0] * variation + self.lambdas[1] * l1(x) + self.ridge * norm(x).powi(2) / 2.0
    }

    /// The least of the Lagrangian, from z and u alone.
    fn lower_bound(&self, solution: &AnalysisSolution<f64>) -> f64 {
        let (z, (u, v)) = (&solution.dual, solution.subgradient.split_at(self.a.cols));
        assert!(u.iter().all(|u| u.abs() <= self.lambdas[0]) && v.iter().all(|v| v.abs() <= self.lambdas[1]));
        let of_datum = |z: f64, y: f64, w: f64| match self.loss {
            _ if w == 0.0 => {
                if z == 0.0 {
                    0.0
                } else {
                    -INFINITY
                }
            }
            Loss::Absolute if z.abs() <= w => z * y,
            Loss::Squares => z * y - z * z / (2.0 * w),
            Loss::Huber { threshold } if z.abs() <= w * threshold => z * y - z * z / (2.0 * w),
            Loss::Poisson if z >= -w => -z * BACKGROUND + if y > 0.0 { w * y * (z / w).ln_1p() } else { 0.0 },
            _ => -INFINITY,
        };
        let data: f64 = (0..z.len()).map(|row| of_datum(z[row], self.y[row], self.weights[row])).sum();
        let (pull, hold) = (self.a.adjoint_times(z), Gradient::new(&[u.len()]).unwrap().rmatvec(u).unwrap());
        let of_entry = |k: usize| {
            // Where a bound is infinite, rounding may only be charged at the size of x.
            let (force, far) = (pull[k].re - hold[k] - v[k], 1e3);
            let x = (force / self.ridge.max(1e-300)).clamp(self.bounds[0].max(-far), self.bounds[1].min(far));
            self.ridge * x * x / 2.0 - force * x
        };
        data + (0..u.len()).map(of_entry).sum::<f64>()
    }

    #[track_caller]
    fn assert_certified(&self, solution: &AnalysisSolution<f64>, tolerance: f64) {
        let (objective, bound) = (self.objective(&solution.x), self.lower_bound(solution));
        assert_eq!(solution.status, Status::Optimal, "{:?}: gap {}", self.loss, solution.gap);
        assert!(objective - bound <= 1.01 * tolerance * objective, "{:?}: {objective} against {bound}", self.loss);
        assert!(
            (solution.objective / objective - 1.0).abs() < 1e-12 && solution.lower_bound <= bound + 1e-9 * objective
        );
    }
}

const LOSSES: [Loss; 4] = [Loss::Squares, Loss::Absolute, Loss::Huber { threshold: 0.7 }, Loss::Poisson];

#[test]
fn every_loss_is_certified_under_weights_bounds_a_ridge_and_two_penalties() {
    let seeds = std::env::var("PURSUIT_STRESS").map_or(6, |seeds| seeds.parse().unwrap());
    for (loss, seed) in LOSSES.into_iter().flat_map(|loss| (0..seeds).map(move |seed| (loss, seed))) {
        let stated = Stated::draw(loss, 60, seed);
        stated.assert_certified(&stated.solve(seed / 2, |problem| problem), 1e-6);
    }
}

#[test]
fn the_first_order_method_certifies_every_loss_and_resumes_to_the_same_bits() {
    for (seed, loss) in (0..).zip(LOSSES) {
        // Too many unknowns for a dense factor at once, behind a black box.
        let (stated, folder) = (Stated::draw(loss, 1030, seed), tempfile::tempdir().unwrap());
        let turn = (0..3).find(|&turn| !stated.a.in_turn(turn).nonzeros(&mut |_, _, _| ())).unwrap();
        let whole = stated.solve(turn, |problem| problem.tolerance(2e-2));
        stated.assert_certified(&whole, 2e-2);
        assert!(whole.history.iter().all(|step| step.phase == pursuit::Phase::FirstOrder));
        let saved = |limit| {
            stated.solve(turn, |problem| {
                problem.tolerance(2e-2).checkpoint(folder.path().join("state"), Duration::MAX).max_iterations(limit)
            })
        };
        assert!(saved(1).lower_bound <= whole.objective && saved(999).x == whole.x, "{loss:?}");
    }
}

#[test]
fn under_the_identity_each_entry_has_its_closed_form() {
    let (a, y) = (Diagonal::new(vec![1.0; 4]).unwrap(), [0.0, 1.0, 4.0, 9.0]);
    let problem = || BasisPursuit::new(&a, &y).tolerance(1e-10);
    for (problem, truth) in [
        (problem().lambda(0.5).loss(Loss::Absolute), y),
        (problem().lambda(0.5).loss(Loss::Absolute).data_weights(&[1.0, 0.4, 1.0, 0.0]), [0.0, 0.0, 4.0, 0.0]),
        (problem().lambda(0.5).loss(Loss::Huber { threshold: 0.6 }), [0.0, 0.5, 3.5, 8.5]),
        (problem().lambda(1.0).loss(Loss::Poisson).background(&[1.0]).nonnegative(), [0.0, 0.0, 1.0, 3.5]),
        (problem().lambda(1.0).loss(Loss::Poisson), [0.0, 0.5, 2.0, 4.5]),
        (problem().lambda(2.0).ridge(1.0), [0.0, 0.0, 1.0, 3.5]),
        (problem().lambda(2.0).data_weights(&[1.0, 4.0, 2.0, 0.0]), [0.0, 0.5, 3.0, 0.0]),
        (problem().lambda(2.0).bounds(&[-1.0, 0.2, -1.0, -INFINITY], &[5.0]), [0.0, 0.2, 2.0, 5.0]),
        (problem().lambda(0.0).bounds(&[0.5], &[5.0]), [0.5, 1.0, 4.0, 5.0]),
        (problem().tau(6.0).bounds(&[0.0], &[4.0]), [0.0, 0.0, 2.0, 4.0]),
        (problem().sigma(27f64.sqrt()).bounds(&[0.0], &[4.0]), [0.0, 0.0, 3.0, 4.0]),
    ] {
        let solution = problem.solve().unwrap();
        assert_eq!(solution.status, Status::Optimal, "{truth:?}");
        assert!(relative_error(&solution.x, &truth) < 1e-4, "{:?} for {truth:?}", solution.x);
    }
}

#[test]
fn outliers_leave_a_complex_or_grouped_signal_whole_and_its_zeros_exact() {
    let (a, x, mut y) = planted::<Complex64>(60, 80, 4, 1);
    y.iter_mut().step_by(12).for_each(|entry| *entry += Complex64::new(5.0, -7.0));
    let (operator, labels) = (a.operator(), Vec::from_iter((0..80).map(|entry| entry.min(entry / 2 + 30))));
    let problem = || BasisPursuit::new(&operator, &y).loss(Loss::Absolute).lambda(2.0);
    let solutions = [problem(), problem().groups(&labels)].map(|problem| problem.solve().unwrap());
    assert!(
        solutions.iter().all(|solution| solution.status == Status::Optimal && relative_error(&solution.x, &x) < 1e-4)
    );
    assert!(solutions[0].x.iter().filter(|entry| **entry != Complex64::ZERO).count() <= 8);
}

#[test]
fn a_datum_of_weight_zero_is_left_out_even_if_it_is_not_a_number() {
    let (a, x, mut y) = planted::<f64>(40, 80, 4, 2);
    let weights = Vec::from_iter((0..40).map(|row| f64::from(row % 7) / 3.0));
    y.iter_mut().step_by(7).for_each(|entry| *entry = f64::NAN);
    let (operator, d) = (a.operator(), Diagonal::new(vec![1.0; 80]).unwrap());
    let sparse = BasisPursuit::new(&operator, &y).data_weights(&weights).solve().unwrap();
    let general = Analysis::new(&operator, &y, &d).data_weights(&weights).solve().unwrap();
    for solution in [&sparse, &general] {
        assert!(
            solution.status == Status::Optimal && relative_error(&solution.x, &x) < 1e-5 && solution.dual[7] == 0.0
        );
        assert!(a.adjoint_times(&solution.dual).iter().all(|correlation| correlation.norm() <= 1.0 + 1e-9));
    }
}

#[test]
fn with_d_the_identity_both_builders_solve_every_form_alike() {
    let (a, x, clean) = planted::<f64>(30, 70, 8, 3);
    let (y, weights) = (with_noise(&clean, 0.05, 4), Vec::from_iter((0..70).map(|entry| f64::from(entry % 9) / 4.0)));
    let (operator, d) = (a.operator(), Diagonal::new(vec![1.0; 70]).unwrap());
    let penalty = support::Penalty { weights: Some(&weights), ..Default::default() };
    let (sparse, general) =
        (|| BasisPursuit::new(&operator, &y).weights(&weights), || Analysis::new(&operator, &y, &d).weights(&weights));
    let tau = 0.3 * l1(&x);
    for (form, sparse, general) in [
        (support::Form::Sigma(0.2), sparse().sigma(0.2), general().sigma(0.2)),
        (support::Form::Lambda(0.1), sparse().lambda(0.1), general().lambda(0.1)),
        (support::Form::Tau(tau), sparse().tau(tau), general().tau(tau)),
    ] {
        let (sparse, general) = (sparse.solve().unwrap(), general.solve().unwrap());
        support::assert_certified(&a, &y, form, penalty, &general, 1e-6);
        assert!((general.lambda / sparse.lambda - 1.0).abs() < 1e-2, "{form:?}: {} {}", general.lambda, sparse.lambda);
    }
}

#[test]
fn a_lambda_or_tau_of_zero_gives_least_squares_in_the_analysis_form() {
    let (tall, y) = (Matrix::<f64>::gaussian(50, 12, &mut rng(5)), normal(50, &mut rng(6)));
    let (operator, d) = (tall.operator(), Gradient::new(&[12]).unwrap());
    let solution = Analysis::new(&operator, &y, &d).lambda(0.0).solve().unwrap();
    assert!(solution.status == Status::Optimal && relative_error(&solution.x, &least_squares(&tall, &y)) < 1e-5);

    let sums = Matrix { rows: 50, cols: 1, entries: tall.times(&[1.0; 12]) };
    let flat = Analysis::new(&operator, &y, &d).tau(0.0).solve().unwrap();
    assert!(flat.status == Status::Optimal && relative_error(&flat.x, &[least_squares(&sums, &y)[0]; 12]) < 1e-2);

    // Of the many exact fits it is the one of least penalty.
    let (wide, x) = (Matrix::<f64>::gaussian(8, 12, &mut rng(7)), Vec::from_iter((0..12).map(|k| f64::from(k / 7))));
    let exact = Analysis::new(&wide.operator(), &wide.times(&x), &d).lambda(0.0).solve().unwrap();
    assert!(exact.status == Status::Optimal && relative_error(&exact.x, &x) < 1e-4);
}

#[test]
fn bounds_that_no_fit_meets_are_shown_infeasible() {
    let (a, y) = (Diagonal::new(vec![1.0_f64; 3]).unwrap(), [1.0, 5.0, -3.0]);
    let solution = BasisPursuit::new(&a, &y).sigma(4.9).bounds(&[0.0], &[1.0]).solve().unwrap();
    // No x in the box reaches ⟨z, y⟩ − σ‖z‖.
    let shortfall: f64 = solution.dual.iter().zip(y).map(|(z, y)| z * y - z.max(0.0)).sum();
    assert!(solution.status == Status::Infeasible && shortfall > 4.9 * norm(&solution.dual), "{solution:?}");
}

#[test]
fn groups_span_vectors_that_share_a_support_whichever_is_said_first() {
    let (a, rng) = (Matrix::<f64>::gaussian(20, 30, &mut rng(8)), &mut rng(9));
    let (operator, labels) = (Repeated::new(a.operator(), 2).unwrap(), Vec::from_iter((0..30).map(|entry| entry / 3)));
    let (y, both) = (operator.matvec(&sparse(60, 5, rng)).unwrap(), labels.repeat(2));
    let (problem, whole) = (|| BasisPursuit::new(&operator, &y).lambda(0.05), Matrix::of(&operator));
    let penalty = support::Penalty { groups: Some(&both), ..Default::default() };
    for problem in [problem().groups(&labels).shared_support(2), problem().shared_support(2).groups(&both)] {
        support::assert_certified(&whole, &y, support::Form::Lambda(0.05), penalty, &problem.solve().unwrap(), 1e-6);
    }
}

#[test]
fn what_does_not_go_together_is_refused_by_name() {
    let (a, _, y) = planted::<f64>(6, 10, 2, 1);
    let (operator, apart) = (a.operator(), Vec::from_iter(0..10));
    let (plain, lasso) = (|| BasisPursuit::new(&operator, &y), || BasisPursuit::new(&operator, &y).lambda(0.1));
    for (problem, words) in [
        (plain().loss(Loss::Absolute), "without lambda does not take a loss"),
        (plain().sigma(1.0).ridge(1.0), "a ridge"),
        (plain().cross_validate(0).data_weights(&[1.0; 6]), "data weights"),
        (plain().bounds(&[0.0], &[1.0]).method(Method::Textbook { sparsity: 2 }), "textbook"),
        (lasso().loss(Loss::Absolute).power(0.5), "a power"),
        (lasso().loss(Loss::Huber { threshold: 0.0 }), "threshold is 0"),
        (lasso().loss(Loss::Poisson), "counts cannot be negative"),
        (lasso().background(&[1.0]), "Poisson"),
        (lasso().ridge(-1.0), "ridge is -1"),
        (lasso().data_weights(&[1.0; 5]), "5 entries"),
        (lasso().data_weights(&[0.0; 6]), "every data weight"),
        (lasso().bounds(&[2.0], &[1.0]), "no number lies between"),
        (lasso().bounds(&[f64::NAN], &[1.0]), "NaN"),
        (lasso().bounds(&[0.0; 3], &[1.0]), "3 entries"),
        (lasso().shared_support(2).groups(&apart), "the same groups"),
    ] {
        let message = problem.solve().unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
    assert!(plain().cross_validate(0).path(None).unwrap_err().to_string().contains("cross-validation"));
}
