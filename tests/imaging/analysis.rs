//! The analysis form, against closed forms and its own certificates.

use std::ops::ControlFlow;
use std::time::Duration;

use pursuit::operators::{
    Boundary, Composition, Convolution, Dense, Diagonal, FnOperator, Gradient, Hessian, Restriction, SubsampledFft,
    UndecimatedWavelet, Wavelet,
};
use pursuit::{Analysis, AnalysisSolution, Complex32, Complex64, LinearOperator, Scalar, Status};

use crate::simulation::{error, gaussian, phantom, pool, random_mask, scaled};

#[derive(Clone, Copy, Debug)]
enum Form {
    Sigma(f64),
    Lambda(f64),
}

type Operator<'a, T> = &'a dyn LinearOperator<Scalar = T>;

fn norm<T: Scalar>(values: &[T]) -> f64 {
    values.iter().map(|value| value.magnitude_squared()).sum::<f64>().sqrt()
}

fn group_norms<T: Scalar>(values: &[T], bands: usize) -> Vec<f64> {
    let groups = values.len() / bands;
    (0..groups).map(|group| norm(&values[group..].iter().step_by(groups).copied().collect::<Vec<_>>())).collect()
}

/// Solves, and checks the claim of optimality from x, z and u alone.
fn certified<T: Scalar>(a: Operator<T>, y: &[T], d: Operator<T>, bands: usize, form: Form) -> AnalysisSolution<T> {
    let problem = Analysis::new(a, y, d).group_bands(bands);
    let (problem, weight) = match form {
        Form::Sigma(sigma) => (problem.sigma(sigma), 1.0),
        Form::Lambda(lambda) => (problem.lambda(lambda), lambda),
    };
    let solution = problem.solve().unwrap();
    assert_eq!(solution.status, Status::Optimal, "{form:?}: {:?}", solution.history.last());
    let tolerance = if T::PRECISION > 1e-10 { 1.1e-4 } else { 1.001e-6 };
    let (z, u) = (&solution.dual, &solution.subgradient);
    assert!(error(&a.rmatvec(z).unwrap(), &d.rmatvec(u).unwrap()) < 1e4 * T::PRECISION);
    assert!(group_norms(u, bands).iter().all(|&size| size <= weight));
    let residual = error(&a.matvec(&solution.x).unwrap(), y) * norm(y);
    let penalty = weight * group_norms(&d.matvec(&solution.x).unwrap(), bands).iter().sum::<f64>();
    let along: f64 = z.iter().zip(y).map(|(z, &y)| z.inner(y)).sum();
    let (objective, bound) = match form {
        Form::Sigma(sigma) => {
            assert!(residual <= sigma + tolerance * norm(y));
            (penalty, along - sigma * norm(z))
        }
        Form::Lambda(_) => (penalty + 0.5 * residual * residual, along - 0.5 * norm(z).powi(2)),
    };
    assert!((objective - bound).abs() <= tolerance * objective, "{objective} against {bound}");
    assert!((solution.objective - objective).abs() <= tolerance * objective);
    solution
}

/// Gaussian measurements of a staircase.
fn staircase<T: Scalar>(seed: u64) -> (Dense<'static, T>, Vec<T>, Gradient<T>, Vec<T>) {
    let x: Vec<T> = gaussian::<T>(6, seed).into_iter().flat_map(|level| [level; 16]).collect();
    let a = Dense::row_major(36, 96, gaussian::<T>(36 * 96, seed + 100)).unwrap();
    let y = a.matvec(&x).unwrap();
    (a, y, Gradient::new(&[96]).unwrap(), x)
}

fn identity(len: usize) -> Restriction<f64> {
    Restriction::new(len, &(0..len).collect::<Vec<_>>()).unwrap()
}

#[test]
fn denoising_a_step_shrinks_it_by_the_closed_form() {
    let y = [0.0, 0.0, 0.0, 0.0, 3.0, 3.0];
    let solution = certified(&identity(6), &y, &Gradient::new(&[6]).unwrap(), 1, Form::Lambda(0.8));
    assert!(error(&solution.x, &[0.2, 0.2, 0.2, 0.2, 2.6, 2.6]) < 1e-4);
    let flattened = certified(&identity(6), &y, &Gradient::new(&[6]).unwrap(), 1, Form::Lambda(1e3));
    assert!(error(&flattened.x, &[1.0; 6]) < 1e-3);
}

fn every_form<T: Scalar>(seed: u64) {
    let (a, y, d, x) = staircase::<T>(seed);
    assert!(error(&certified(&a, &y, &d, 1, Form::Sigma(0.0)).x, &x) < 2e-3);
    let denoised = certified(&a, &y, &d, 1, Form::Sigma(0.1 * norm(&y)));
    let penalised = certified(&a, &y, &d, 1, Form::Lambda(denoised.lambda));
    assert!(error(&penalised.x, &denoised.x) < 2e-2);
    certified(&a, &y, &d, 1, Form::Lambda(0.05));
}

#[test]
fn every_form_is_certified_in_every_type() {
    for seed in 0..4 {
        every_form::<f64>(seed);
        every_form::<Complex64>(seed);
        every_form::<f32>(seed);
        every_form::<Complex32>(seed);
    }
}

#[test]
fn images_are_certified_with_total_variation_and_with_wavelets() {
    let shape = [24, 27];
    let image: Vec<Complex64> = phantom(&shape).iter().map(|value| value.widen()).collect();
    let mask = random_mask(&shape, 0.15, 3);
    let a = SubsampledFft::<f64>::centered(&shape, &(0..mask.len()).filter(|&k| mask[k]).collect::<Vec<_>>()).unwrap();
    let (y, d) = (a.matvec(&image).unwrap(), Gradient::new(&shape).unwrap());
    assert!(error(&certified(&a, &y, &d, d.bands(), Form::Sigma(0.0)).x, &image) < 1e-3);
    certified(&a, &y, &d, d.bands(), Form::Lambda(0.01));
    let d = UndecimatedWavelet::new(&shape, Wavelet::Haar, 2).unwrap().details(0.5).unwrap();
    certified(&a, &y, &d, 1, Form::Sigma(0.3));
}

/// Closures around `operator`, which hide all that it could say of itself.
fn black_box<'a>(operator: Operator<'a, f64>) -> impl LinearOperator<Scalar = f64> + 'a {
    FnOperator::new(
        operator.rows(),
        operator.cols(),
        |x: &[f64], y: &mut [f64]| y.copy_from_slice(&operator.matvec(x).unwrap()),
        |y: &[f64], x: &mut [f64]| x.copy_from_slice(&operator.rmatvec(y).unwrap()),
    )
}

/// A noisy phantom, from which a third of the pixels are missing.
fn holes(shape: [usize; 2]) -> (Restriction<f64>, Vec<f64>, Gradient<f64>) {
    let (len, noise) = (shape[0] * shape[1], gaussian::<f64>(shape[0] * shape[1], 6));
    let image: Vec<f64> =
        phantom(&shape).iter().zip(&noise).map(|(value, noise)| value.widen().norm() + 0.05 * noise).collect();
    let a = Restriction::new(len, &(0..len).filter(|&k| noise[len - 1 - k] > -0.4).collect::<Vec<_>>()).unwrap();
    let y = a.matvec(&image).unwrap();
    (a, y, Gradient::new(&shape).unwrap())
}

#[test]
fn every_kind_of_factor_and_none_reach_one_minimum() {
    // More unknowns than a dense factor is made for, and rows too long for a band.
    let (a, y, d) = holes([66, 66]);
    let sparse = certified(&a, &y, &d, 2, Form::Lambda(0.05));
    let preconditioned = certified(&black_box(&a), &y, &d, 2, Form::Lambda(0.05));
    assert!(sparse.products < 600 && preconditioned.products < 2500, "{} {}", sparse.products, preconditioned.products);
    assert!((preconditioned.objective / sparse.objective - 1.0).abs() < 2e-6);
    let plain = Analysis::new(&a, &y, &black_box(&d)).group_bands(2).lambda(0.05).tolerance(1e-4).solve().unwrap();
    assert!(plain.status == Status::Optimal && plain.history.iter().all(|step| step.cg_steps == 0));
    assert!(plain.lower_bound <= sparse.objective && (plain.objective / sparse.objective - 1.0).abs() < 1e-4);
}

#[test]
fn a_spectrum_saves_most_of_the_steps_of_a_deblurring() {
    let shape = [80, 72];
    let image: Vec<f64> = phantom(&shape).iter().map(|value| value.widen().norm()).collect();
    let bell = |k: usize| (-((k / 9) as f64 - 4.0).hypot((k % 9) as f64 - 4.0).powi(2) / 8.0).exp() / 24.0;
    let (kernel, gradient) = (Vec::from_iter((0..81).map(bell)), Gradient::new(&shape).unwrap());
    // The spectra are exact under the Fourier transform, exact under the cosine transform, and fitted.
    for boundary in [Boundary::Periodic, Boundary::Reflect, Boundary::Zero] {
        let a = Convolution::new(&shape, &kernel, &[9, 9], boundary).unwrap();
        let y = Vec::from_iter(
            a.matvec(&image).unwrap().iter().zip(gaussian::<f64>(80 * 72, 1)).map(|(y, noise)| y + 0.005 * noise),
        );
        let solve = |a: Operator<f64>, d: Operator<f64>, bands| {
            Analysis::new(a, &y, d).group_bands(bands).lambda(5e-4).tolerance(1e-3).solve().unwrap()
        };
        let (shaped, flat) = (solve(&a, &gradient, 2), solve(&black_box(&a), &black_box(&gradient), 2));
        assert!(
            shaped.status == Status::Optimal
                && shaped.lower_bound <= flat.objective
                && flat.lower_bound <= shaped.objective
        );
        assert!(2 * shaped.products < flat.products, "{boundary:?}: {} and {}", shaped.products, flat.products);
        let hessian = Hessian::new(&shape).unwrap();
        let second = solve(&a, &hessian, 3);
        assert!(
            second.status == Status::Optimal && second.products < flat.products,
            "{boundary:?}: {}",
            second.products
        );
        assert!(error(&a.rmatvec(&second.dual).unwrap(), &hessian.rmatvec(&second.subgradient).unwrap()) < 1e-10);
    }
}

#[test]
fn an_early_stop_returns_the_best_iterate() {
    let (a, y, d, _) = staircase::<f64>(1);
    let problem = || Analysis::new(&a, &y, &d).lambda(0.5);
    let near = problem().tolerance(1e-4).solve().unwrap();
    // The move inside the cones raises the objective.
    let stopped = problem().warm_start(&near.x).max_iterations(1).solve().unwrap();
    assert!(stopped.history[0].objective > near.objective * 1.0001 && stopped.x == near.x);
}

#[test]
fn a_long_trend_is_certified_in_a_few_hundred_products() {
    let (len, noise) = (20_000, gaussian::<f64>(20_000, 7));
    let y: Vec<f64> = (0..len).map(|k| (k as f64 / 5000.0 - 1.5).abs() + 0.3 * noise[k]).collect();
    // The last entry of a gradient is 0, so the second differences end with a spurious one, which gets no weight.
    let weights = Diagonal::new((0..len).map(|k| f64::from(k + 2 < len)).collect::<Vec<_>>()).unwrap();
    let twice = Composition::new(Gradient::new(&[len]).unwrap(), Gradient::new(&[len]).unwrap()).unwrap();
    let d = Composition::new(weights, twice).unwrap();
    let solution = Analysis::new(&identity(len), &y, &d).lambda(3e4).solve().unwrap();
    assert!(solution.status == Status::Optimal && solution.products < 400, "{} {}", solution.status, solution.products);
    assert!(solution.x.iter().zip(&y).zip(&noise).all(|((x, y), noise)| (x - (y - 0.3 * noise)).abs() < 0.1));
}

#[test]
fn the_sign_constraint_clips_a_denoised_step() {
    let (a, d, y) = (identity(6), Gradient::new(&[6]).unwrap(), [-1.0, -1.0, -1.0, -1.0, 3.0, 3.0]);
    let solution = Analysis::new(&a, &y, &d).lambda(0.8).nonnegative().solve().unwrap();
    assert!(solution.status == Status::Optimal && error(&solution.x, &[0.0, 0.0, 0.0, 0.0, 2.6, 2.6]) < 1e-4);
    assert_eq!(Analysis::new(&a, &y, &d).sigma(1.9).nonnegative().solve().unwrap().status, Status::Infeasible);
    let (a, y, d) = holes([66, 66]);
    let solution = Analysis::new(&a, &y, &d).group_bands(2).lambda(0.02).nonnegative().tolerance(1e-3).solve().unwrap();
    assert!(solution.status == Status::Optimal && solution.x.iter().all(|&x| x >= 0.0) && solution.x.contains(&0.0));
    let (left, right) = (a.rmatvec(&solution.dual).unwrap(), d.rmatvec(&solution.subgradient).unwrap());
    assert!(left.iter().zip(right).all(|(left, right)| left - right <= 1e-13));
}

#[test]
fn every_stop_has_a_certificate_and_resumes_to_the_same_bits() {
    let ((a, y, d), folder) = (holes([66, 66]), tempfile::tempdir().unwrap());
    let problem = || Analysis::new(&a, &y, &d).group_bands(2).lambda(0.05);
    let whole = problem().solve().unwrap();
    let saved = || problem().checkpoint(folder.path().join("state"), Duration::MAX);
    for (limit, most) in [(2, 0.9), (whole.iterations - 2, 1e-3)] {
        let stopped = saved().max_iterations(limit).solve().unwrap();
        assert!(stopped.status == Status::IterationLimit && stopped.gap < most, "{limit}: {}", stopped.gap);
        assert!(stopped.lower_bound <= whole.objective);
        assert!(error(&a.rmatvec(&stopped.dual).unwrap(), &d.rmatvec(&stopped.subgradient).unwrap()) < 1e-12);
    }
    assert_eq!(saved().solve().unwrap().x, whole.x);
}

#[test]
fn scale_changes_nothing() {
    let (_, y, d, x) = staircase::<f32>(1);
    for (a_scale, y_scale) in [(1e-14, 1.0), (1e14, 1e14), (1.0, 1e-14), (1e-14, 1e14)] {
        let a = Dense::row_major(36, 96, scaled(&gaussian::<f32>(36 * 96, 101), a_scale)).unwrap();
        let solution = certified(&a, &scaled(&y, y_scale), &d, 1, Form::Sigma(0.0));
        assert!(error(&solution.x, &scaled(&x, y_scale / a_scale)) < 2e-3);
    }
}

#[test]
fn trivial_problems_end_at_once() {
    let (a, y, d, _) = staircase::<f64>(0);
    let zeros = [0.0; 36];
    for problem in [
        Analysis::new(&a, &zeros, &d),
        Analysis::new(&a, &zeros, &d).lambda(1.0),
        Analysis::new(&a, &y, &d).sigma(norm(&y) * 1.001),
    ] {
        let solution = problem.solve().unwrap();
        assert_eq!((solution.status, solution.iterations, norm(&solution.x)), (Status::Optimal, 0, 0.0));
    }
    let constant = Analysis::new(&a, &a.matvec(&[2.0; 96]).unwrap(), &d).solve().unwrap();
    assert!(constant.status.is_success() && error(&constant.x, &[2.0; 96]) < 1e-6);
}

#[test]
fn contradictory_rows_are_infeasible() {
    let a = Dense::row_major(3, 3, vec![1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0]).unwrap();
    let d = Gradient::new(&[3]).unwrap();
    certified(&a, &[1.0, 1.0, 4.0], &d, 1, Form::Sigma(0.0));
    certified(&a, &[1.0, 2.0, 4.0], &d, 1, Form::Sigma(0.8));
    for sigma in [0.0, 0.6] {
        assert_eq!(Analysis::new(&a, &[1.0, 2.0, 4.0], &d).sigma(sigma).solve().unwrap().status, Status::Infeasible);
    }
}

#[test]
fn early_stops_are_honest() {
    let (a, y, d, _) = staircase::<f64>(2);
    let problem = || Analysis::new(&a, &y, &d).lambda(2.0);
    let best = problem().solve().unwrap().objective;
    for (problem, status) in [
        (problem().max_iterations(0), Status::IterationLimit),
        (problem().max_iterations(5), Status::IterationLimit),
        (problem().time_limit(Duration::ZERO), Status::TimeLimit),
        (problem().on_progress(|_| ControlFlow::Break(())), Status::Interrupted),
        (problem().tolerance(1e-18), Status::Stalled),
    ] {
        let solution = problem.solve().unwrap();
        assert_eq!(solution.status, status);
        assert!(solution.lower_bound <= best && solution.objective >= best * (1.0 - 1e-6));
    }
}

#[test]
fn a_warm_start_saves_products_and_a_checkpoint_resumes() {
    let (a, y, d, x) = staircase::<f64>(3);
    let cold = Analysis::new(&a, &y, &d).solve().unwrap();
    let warm = Analysis::new(&a, &y, &d).warm_start(&x).solve().unwrap();
    assert!(warm.status == Status::Optimal && warm.products < cold.products, "{} {}", warm.products, cold.products);
    let far = Analysis::new(&a, &y, &d).warm_start(&scaled(&gaussian(96, 5), 1e4)).solve().unwrap();
    assert!(far.status == Status::Optimal && error(&far.x, &x) < 1e-4);

    let folder = tempfile::tempdir().unwrap();
    let saved = || Analysis::new(&a, &y, &d).checkpoint(folder.path().join("state"), Duration::MAX);
    assert_eq!(saved().max_iterations(4).solve().unwrap().status, Status::IterationLimit);
    assert!(saved().lambda(1.0).solve().is_err());
    assert_eq!(saved().solve().unwrap().x, cold.x);
}

#[test]
fn threads_do_not_change_the_bits() {
    let (a, d, y) = (identity(200 * 190), Gradient::new(&[200, 190]).unwrap(), gaussian(200 * 190, 4));
    let run = |threads| {
        Analysis::new(&a, &y, &d)
            .group_bands(2)
            .lambda(0.3)
            .tolerance(1e-2)
            .thread_pool(&pool(threads))
            .solve()
            .unwrap()
    };
    assert_eq!(run(1).x, run(7).x);
}

#[test]
fn bad_input_is_named() {
    let (a, y, d, _) = staircase::<f64>(0);
    let (short, mut spoiled) = (Gradient::new(&[95]).unwrap(), y.clone());
    spoiled[7] = f64::NAN;
    let wrong = FnOperator::new(
        96,
        96,
        |x: &[f64], y: &mut [f64]| y.copy_from_slice(x),
        |y: &[f64], x: &mut [f64]| x.fill(y[0]),
    );
    for (problem, words) in [
        (Analysis::new(&a, &y[1..], &d), "35 entries"),
        (Analysis::new(&a, &y, &short), "95 × 95"),
        (Analysis::new(&a, &spoiled, &d), "entry 7 of y"),
        (Analysis::new(&a, &y, &wrong), "adjoint"),
        (Analysis::new(&a, &y, &d).group_bands(5), "5 equal bands"),
        (Analysis::new(&a, &y, &d).group_bands(0), "0 equal bands"),
        (Analysis::new(&a, &y, &d).lambda(-1.0), "lambda is -1"),
        (Analysis::new(&a, &y, &d).lambda(1.0).sigma(1.0), "one of them"),
    ] {
        let message = problem.solve().unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}
