//! A problem for each phase, which must reach it and still end right.

use pursuit::operators::{Gradient, Restriction};
use pursuit::{Analysis, BasisPursuit, Choice, LinearOperator, Method, Phase, Solution, Status, System};

use crate::support::*;

fn phases<T>(solution: &Solution<T>) -> Vec<Phase> {
    let mut phases = Vec::from_iter(solution.history.iter().map(|step| step.phase));
    phases.dedup();
    phases
}

#[test]
fn every_phase_is_reached() {
    let mut reached = vec![Phase::Unknown, Phase::Image];
    let mut expect = |solution: &Solution<f64>, expected: &[Phase]| {
        assert!(solution.status.is_success() && phases(solution).ends_with(expected), "{:?}", phases(solution));
        reached.extend(expected);
    };
    let ((a, _, y), (full, _, dense)) = (planted::<f64>(100, 400, 8, 1), planted::<f64>(30, 80, 80, 2));
    let (operator, noisy) = (a.black_box(), with_noise(&y, 0.02, 3));
    let exact = BasisPursuit::new(&operator, &y).solve().unwrap();
    expect(&exact, &[Phase::Continuation, Phase::Finish, Phase::Certificate]);
    assert_minimiser(&a, &y, &exact);
    let lasso = BasisPursuit::new(&operator, &noisy).lambda(0.05).solve().unwrap();
    expect(&lasso, &[Phase::Lasso]);
    assert_certified(&a, &noisy, Form::Lambda(0.05), Penalty::default(), &lasso, 1e-6);
    expect(&BasisPursuit::new(&operator, &y).power(0.5).solve().unwrap(), &[Phase::Nonconvex]);
    expect(
        &BasisPursuit::new(&operator, &y).method(Method::Textbook { sparsity: 8 }).solve().unwrap(),
        &[Phase::Textbook],
    );
    expect(&BasisPursuit::new(&a.operator(), &noisy).path(Some(&[0.05])).unwrap()[0], &[Phase::Direct]);
    for (system, phase) in [(System::Auto, Phase::Factored), (System::Full, Phase::FirstOrder)] {
        let solution = BasisPursuit::new(&full.operator(), &dense).system(system).solve().unwrap();
        expect(&solution, &[phase]);
        assert_minimiser(&full, &dense, &solution);
    }

    let a = Restriction::new(66 * 66, &Vec::from_iter((0..66 * 66).filter(|pixel| pixel % 5 > 0))).unwrap();
    let (y, d) = (normal(a.rows(), &mut rng(4)), Gradient::new(&[66, 66]).unwrap());
    expect(
        &Analysis::new(&a, &y, &d).group_bands(2).lambda(0.8).solve().unwrap(),
        &[Phase::FirstOrder, Phase::Interior],
    );
    assert!(Phase::ALL.iter().all(|(phase, ..)| reached.contains(phase)));
}

#[test]
fn a_small_power_under_sigma_settles() {
    for seed in 0..40 {
        let (a, _, clean) = planted::<f64>(30, 90, 14, seed);
        let (y, sigma) = (with_noise(&clean, 0.02, seed), 0.025 * norm(&clean));
        let solution = BasisPursuit::new(&a.operator(), &y).sigma(sigma).power(0.1).solve().unwrap();
        assert!(
            solution.status == Status::Converged && a.residual(&solution.x, &y) <= sigma + 1e-6 * norm(&y),
            "{seed}"
        );
    }
}
