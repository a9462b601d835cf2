//! Small versions of the paper's experiments. `docs/paper.md` has the full ones.

#[path = "../../benches/paper/model/mod.rs"]
mod model;

use pursuit::{BasisPursuit, LinearOperator, Status};

use model::instance::{Instance, Size};
use model::trace::{first_ratios, trace};
use model::transition::{donoho_tanner, recovers, threshold};
use model::{l1_distance, l1_norm, mean, tail};

fn draw(size: Size, trial: usize) -> Instance {
    Instance::draw(size, &mut size.source(0, trial))
}

#[test]
fn the_error_falls_at_the_papers_rate() {
    // An eighth of Figure 1, where the rate is 0.69. It varies more between small problems.
    let rates: Vec<f64> = (0..4)
        .map(|trial| {
            let instance = draw(Size::new(1000, 25, 2.0), trial);
            let (matrix, y) = instance.orthonormal_equations().unwrap();
            let steps = trace(BasisPursuit::new(&matrix, &y), &instance, 40).unwrap();
            assert!(steps.windows(2).all(|pair| pair[1].error < pair[0].error && pair[1].excess < pair[0].excess));
            assert!(!steps[0].has_support && steps[39].has_support);
            let (earlier, rate) = (steps[34].error / steps[33].error, steps[39].error / steps[38].error);
            assert!((rate - earlier).abs() < 0.01, "the rate went from {earlier} to {rate}");
            rate
        })
        .collect();
    assert!((mean(&rates) - 0.69).abs() < 0.07, "{rates:?}");
}

#[test]
fn orthonormal_rows_leave_the_iterates_alone() {
    let instance = draw(Size::new(300, 10, 2.0), 0);
    let ((matrix, y), (orthonormal, mapped)) =
        (instance.equations().unwrap(), instance.orthonormal_equations().unwrap());
    assert!(l1_distance(&orthonormal.matvec(&orthonormal.rmatvec(&y).unwrap()).unwrap(), &y) < 1e-12 * l1_norm(&y));
    let [plain, steps] = [BasisPursuit::new(&matrix, &y), BasisPursuit::new(&orthonormal, &mapped)]
        .map(|problem| trace(problem, &instance, 15).unwrap());
    assert_eq!((plain.len(), steps.len()), (15, 15));
    assert!(plain.iter().zip(steps).all(|(plain, step)| (step.error / plain.error - 1.0).abs() < 1e-8));
}

#[test]
fn the_adversarial_start_fits_the_data_off_the_support() {
    let instance = draw(Size::new(250, 40, 2.0), 0);
    let (start, (matrix, y)) = (instance.adversary().unwrap(), instance.equations().unwrap());
    assert_eq!(start.status, Status::Optimal);
    assert!(start.x.iter().zip(&instance.truth).all(|(entry, truth)| entry * truth == 0.0));
    assert!(l1_distance(&matrix.matvec(&start.x).unwrap(), &y) < 1e-4 * l1_norm(&y));
    assert!(tail(&start.x, 40) > 0.1 * l1_norm(&start.x));
    assert!(draw(Size::new(125, 40, 2.0), 0).adversary().is_err());
}

#[test]
fn the_first_step_from_the_adversarial_start_slows_with_the_dimension() {
    for (unknowns, paper) in [(250, 2.48), (500, 4.91)] {
        let trials: Vec<_> =
            (0..6).map(|trial| first_ratios(&draw(Size::new(unknowns, 40, 2.0), trial)).unwrap()).collect();
        assert!(trials.iter().all(|ratios| ratios.is_certified && ratios.from_start < 1.0));
        let factor = 1.0 / (1.0 - mean(&trials.iter().map(|ratios| ratios.from_first).collect::<Vec<_>>()));
        assert!((factor / paper - 1.0).abs() < 0.25, "{factor} at N = {unknowns}");
    }
}

#[test]
fn the_curve_of_donoho_and_tanner_has_its_known_values() {
    assert!((donoho_tanner(0.5) - 0.385).abs() < 1e-3 && (donoho_tanner(0.25) - 0.267).abs() < 1e-3);
}

/// The s/m at which recovery fails, with N = 160.
fn measured_threshold(measurements: usize, power: f64) -> f64 {
    let rate = |tenths: usize| {
        let size = Size { unknowns: 160, measurements, sparsity: tenths * measurements / 10 };
        let recovered = (0..8).map(|trial| f64::from(recovers(&draw(size, trial), power).unwrap().0));
        (tenths as f64 / 10.0, mean(&recovered.collect::<Vec<_>>()))
    };
    threshold(&(1..=7).map(rate).collect::<Vec<_>>())
}

#[test]
fn recovery_ends_at_the_curve_for_l1_and_later_for_a_smaller_power() {
    for (measurements, theory) in [(40, 0.267), (80, 0.385)] {
        let found = measured_threshold(measurements, 1.0);
        assert!((found - theory).abs() < 0.06, "{found} at m = {measurements}");
    }
    let found = measured_threshold(80, 0.5);
    assert!(found > 0.385 + 0.06, "{found}");
}
