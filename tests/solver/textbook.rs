//! The paper's algorithm against a dense reference, and the descent of the smoothed objective.

use std::sync::{Arc, Mutex};

use pursuit::argmin::core::observers::{Observe, ObserverMode};
use pursuit::argmin::core::{Error, KV, State};
use pursuit::operators::Diagonal;
use pursuit::{BasisPursuit, IrlsState, Method, Phase, Status, System};

use crate::support::*;

const SPARSITY: usize = 5;
const TEXTBOOK: Method = Method::Textbook { sparsity: SPARSITY };

fn tail(x: &[f64]) -> f64 {
    let mut sizes: Vec<f64> = x.iter().map(|x| x.abs()).collect();
    sizes.sort_by(f64::total_cmp);
    sizes[..x.len() - SPARSITY].iter().sum()
}

/// Algorithm 1 by dense factorisations: the last x, and each ε.
fn reference(
    a: &Matrix<f64>,
    y: &[f64],
    mut inverse_weights: Vec<f64>,
    mut epsilon: f64,
    steps: usize,
) -> (Vec<f64>, Vec<f64>) {
    let (mut x, mut epsilons) = (Vec::new(), Vec::new());
    for _ in 0..steps {
        let lifted = |row: usize, column: usize| a.entries[row * a.cols + column] * inverse_weights[column];
        let z = solve_dense(|i, j| (0..a.cols).map(|k| lifted(i, k) * a.entries[j * a.cols + k]).sum(), y);
        x = (0..a.cols).map(|column| (0..a.rows).map(|row| lifted(row, column) * z[row]).sum()).collect();
        epsilon = epsilon.min(tail(&x) / x.len() as f64);
        epsilons.push(epsilon);
        inverse_weights = x.iter().map(|x| x.abs().max(epsilon)).collect();
    }
    (x, epsilons)
}

#[test]
fn both_systems_give_the_iterates_of_the_reference() {
    let (a, _, y) = planted::<f64>(40, 120, SPARSITY, 1);
    let (x, epsilons) = reference(&a, &y, vec![1.0; 120], f64::INFINITY, 12);
    // With a preconditioner nothing is factored, and the reduced system nests its solves.
    let (operator, identity) = (a.operator(), Diagonal::new(vec![1.0; 40]).unwrap());
    for (system, nested) in
        [(System::Full, false), (System::Reduced, false), (System::Reduced, true), (System::Auto, false)]
    {
        let problem = BasisPursuit::new(&operator, &y).method(TEXTBOOK).system(system).max_iterations(12);
        let solution = if nested { problem.preconditioner(&identity) } else { problem }.solve().unwrap();
        assert_eq!(solution.status, Status::IterationLimit);
        assert!(relative_error(&solution.x, &x) < 1e-10, "{system:?}");
        assert!(
            solution.history.iter().zip(&epsilons).all(|(step, epsilon)| (step.epsilon / epsilon - 1.0).abs() < 1e-8)
        );
        let last = if system == System::Full { System::Full } else { System::Reduced };
        assert_eq!((solution.history[0].system, solution.history[11].system), (System::Full, last));
    }
}

#[test]
fn starts_from_weights_or_from_a_vector() {
    let (a, _, y) = planted::<f64>(40, 120, SPARSITY, 2);
    let (operator, weights) = (a.operator(), (0..120).map(|entry| f64::from(1 + entry % 9)).collect::<Vec<_>>());
    let problem = || BasisPursuit::new(&operator, &y).method(TEXTBOOK).max_iterations(3);
    let (start, _) = reference(&a, &y, weights.iter().map(|weight| 1.0 / weight).collect(), f64::INFINITY, 3);
    assert!(relative_error(&problem().start_weights(&weights).solve().unwrap().x, &start) < 1e-10);

    let epsilon = tail(&start) / 120.0;
    let (x, _) = reference(&a, &y, start.iter().map(|x| x.abs().max(epsilon)).collect(), epsilon, 3);
    assert!(relative_error(&problem().warm_start(&start).solve().unwrap().x, &x) < 1e-10);
}

#[test]
fn ends_certified_or_says_why_not() {
    let (a, x, y) = planted::<f64>(40, 120, SPARSITY, 3);
    let solution = BasisPursuit::new(&a.operator(), &y).method(TEXTBOOK).solve().unwrap();
    assert_minimiser(&a, &y, &solution);
    assert!(relative_error(&solution.x, &x) < 1e-6);

    let (a, _, y) = planted::<f64>(20, 60, 60, 4);
    assert_eq!(BasisPursuit::new(&a.operator(), &y).method(TEXTBOOK).solve().unwrap().status, Status::Stalled);
    let (a, _, y) = planted::<f64>(30, 10, 3, 5);
    let solution = BasisPursuit::new(&a.operator(), &with_noise(&y, 0.1, 6)).method(TEXTBOOK).solve().unwrap();
    assert_eq!(solution.status, Status::Infeasible);
}

/// Keeps each iterate that `argmin` shows it.
#[derive(Clone, Default)]
struct Iterates(Arc<Mutex<Vec<Vec<f64>>>>);

impl Observe<IrlsState<f64>> for Iterates {
    fn observe_iter(&mut self, state: &IrlsState<f64>, _figures: &KV) -> Result<(), Error> {
        self.0.lock().unwrap().push(state.get_param().unwrap().clone());
        Ok(())
    }
}

/// Asserts that `objective(x, ε)` does not rise from one iterate to the next, whether ε stays or falls.
fn assert_descends(problem: BasisPursuit<f64>, objective: impl Fn(&[f64], f64) -> f64) {
    let iterates = Iterates::default();
    let history = problem.observer(iterates.clone(), ObserverMode::Always).solve().unwrap().history;
    let iterates = iterates.0.lock().unwrap();
    assert!(history.len() == iterates.len());
    // A factored round solves for a λ of its own choice, and its ε is not that of one step.
    let steps = history.iter().take_while(|step| step.phase != Phase::Factored).count();
    assert!(
        steps >= 8 && history[steps..].windows(2).all(|pair| pair[1].objective <= pair[0].objective * (1.0 + 1e-12))
    );
    for k in 1..steps {
        let (old, new) = (history[k - 1].epsilon, history[k].epsilon);
        let before = objective(&iterates[k - 1], old);
        assert!(new <= old && objective(&iterates[k], new) <= before * (1.0 + 1e-12), "iteration {k}");
        assert!((objective(&iterates[k], new) / history[k].smoothed_objective - 1.0).abs() < 1e-9);
    }
}

#[test]
fn the_smoothed_objective_never_rises() {
    let huber =
        |x: &[f64], eps: f64| x.iter().map(|x| if x.abs() > eps { x.abs() } else { (x * x / eps + eps) / 2.0 }).sum();
    // ε falls at every step for a sparse signal, and comes to rest for a dense one.
    for (nonzeros, lambda) in [(SPARSITY, 0.05), (120, 0.4)] {
        let (a, _, y) = planted::<f64>(40, 120, nonzeros, 7);
        let operator = a.operator();
        assert_descends(BasisPursuit::new(&operator, &y).method(TEXTBOOK).max_iterations(25), huber);
        // A black box, since a dense matrix is factored and done in a few iterations.
        let closures = a.black_box();
        let lasso = BasisPursuit::new(&closures, &y).lambda(lambda).tolerance(1e-10);
        assert_descends(lasso, |x, eps| a.residual(x, &y).powi(2) / 2.0 + eps * l1(x));
    }
}
