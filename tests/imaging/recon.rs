//! Reconstructions of simulated scans, against the images that they were made from.

use std::ops::ControlFlow;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use pursuit::mri::{Penalty, Recon, Sense, Tensor};
use pursuit::operators::{Gradient, SubsampledFft, check_operator};
use pursuit::{Analysis, Complex32, Scalar, Status};

use crate::simulation::*;

const SHAPE: [usize; 2] = [45, 50];

#[test]
fn full_sampling_inverts_the_centred_transform() {
    for shape in [&[3][..], &[4], &[5, 6], &[7, 4], &[10, 9, 11]] {
        let image = gaussian(shape.iter().product(), 1);
        let result = recon(&transform(&image, shape), shape).axes(&"xyz"[..shape.len()]).solve().unwrap();
        assert_eq!((result.status, result.lambda, &result.shape[..]), (Status::Converged, 0.0, shape));
        assert!(error(&result.image, &image) < 1e-5, "{shape:?}");
    }
}

#[test]
fn sense_is_its_matrix() {
    let (shape, samples, coils) = ([3, 4], [7, 0, 5, 11, 2], 5);
    let maps = gaussian::<Complex32>(2 * coils * 12, 2);
    let sense = Sense::new(SubsampledFft::centered(&shape, &samples).unwrap(), &maps[..], coils).unwrap();
    let entry = |row: usize, column: usize| {
        let mut image = [Complex32::ZERO; 12];
        image[column % 12] = maps[(column / 12 * coils + row / samples.len()) * 12 + column % 12];
        transform(&image, &shape)[samples[row % samples.len()]].widen()
    };
    check_operator(&sense, entry).unwrap();
}

#[test]
fn every_penalty_recovers_one_coil_without_maps() {
    let [image, _, kspace] = scan(&SHAPE, 1);
    let zero_filled = error(&recon(&kspace, &SHAPE).lambda(0.0).solve().unwrap().image, &image);
    let errors = [Penalty::Local, Penalty::Wavelet, Penalty::TotalVariation]
        .map(|penalty| error(&recon(&kspace, &SHAPE).penalty(penalty).solve().unwrap().image, &image));
    assert!(errors.iter().all(|&error| error < 0.6 * zero_filled), "{errors:?} against {zero_filled}");
    assert!(errors[0] < errors[1]);
}

#[test]
fn without_a_penalty_one_coil_gives_the_zero_filled_image() {
    for shape in [[45, 50], [128, 128]] {
        let [_, _, kspace] = scan(&shape, 1);
        for tolerance in [5e-3, 1e-6] {
            let result = recon(&kspace, &shape).lambda(0.0).tolerance(tolerance).solve().unwrap();
            assert!(result.status.is_success() && error(&transform(&result.image, &shape), &kspace) < 1e-3);
        }
    }
}

#[test]
fn total_variation_approaches_the_certified_minimiser() {
    let [_, maps, kspace] = scan(&SHAPE, 4);
    let samples: Vec<usize> = (0..45 * 50).filter(|&k| kspace[k] != Complex32::ZERO).collect();
    let y: Vec<Complex32> = kspace.iter().copied().filter(|&value| value != Complex32::ZERO).collect();
    let a = Sense::new(SubsampledFft::centered(&SHAPE, &samples).unwrap(), &maps[..], 4).unwrap();
    let exact = Analysis::new(&a, &y, &Gradient::new(&SHAPE).unwrap()).group_bands(2).lambda(0.02).solve().unwrap();
    let problem = recon(&kspace, &[4, 45, 50]).maps(tensor(&maps, &[4, 45, 50])).penalty(Penalty::TotalVariation);
    let result = problem.lambda(0.02).tolerance(1e-5).solve().unwrap();
    assert_eq!((exact.status, result.status), (Status::Optimal, Status::Converged));
    assert!(error(&result.image, &exact.x) < 0.01);
    assert!((result.residual / exact.residual - 1.0).abs() < 0.05);
}

#[test]
fn several_coils_work_with_given_and_with_estimated_maps() {
    for grid in [&SHAPE[..], &[21, 24, 26]] {
        let ([image, maps, kspace], shape) = (scan(grid, 6), [&[6], grid].concat());
        let given = recon(&kspace, &shape).maps(tensor(&maps, &shape)).solve().unwrap();
        let estimated = recon(&kspace, &shape).solve().unwrap();
        let errors = [error(&given.image, &image), magnitude_error(&estimated.image, &image)];
        assert!(errors.iter().all(|&error| error < 0.07), "{errors:?}");
        assert_eq!((estimated.coils, &estimated.shape[..]), (6, grid));
    }
}

#[test]
fn radial_scans_work_with_given_and_with_estimated_maps() {
    let (image, maps, points) = (phantom(&[40, 40]), coil_maps(&[40, 40], 4), spokes(40, 24));
    let kspace = transform_at(&coil_images(&image, &maps), 40, &points);
    let trajectory: Vec<Complex32> = points.as_flattened().iter().map(|&k| Complex32::of(k)).collect();
    let problem = || recon(&kspace, &[4, 24, 80]).trajectory(tensor(&trajectory, &[24, 80, 2]));
    let given = problem().maps(tensor(&maps, &[4, 40, 40])).solve().unwrap();
    let errors = [error(&given.image, &image), magnitude_error(&problem().solve().unwrap().image, &image)];
    assert!(errors.iter().all(|&error| error < 0.08), "{errors:?}");
}

#[test]
fn partial_fourier_goes_through_the_mask() {
    let (image, maps) = (phantom(&SHAPE), coil_maps(&SHAPE, 4));
    let kspace = transform(&coil_images(&image, &maps), &SHAPE);
    let lines: Vec<bool> = (0..45).map(|line| line >= 17).collect();
    let problem = || recon(&kspace, &[4, 45, 50]).mask(tensor(&lines, &[45, 1]));
    let (result, zero_filled) = (problem().solve().unwrap(), problem().lambda(0.0).max_iterations(0).solve().unwrap());
    assert_eq!(result.sampled_fraction, 28.0 / 45.0);
    assert!(magnitude_error(&result.image, &image) < 0.6 * magnitude_error(&zero_filled.image, &image));
}

#[test]
fn the_image_and_lambda_are_in_the_units_of_the_data() {
    let [_, maps, kspace] = scan(&SHAPE, 4);
    let solve = |kspace: &[Complex32], maps: &[Complex32], lambda: Option<f64>| {
        let problem = recon(kspace, &[4, 45, 50]).maps(tensor(maps, &[4, 45, 50]));
        if let Some(lambda) = lambda { problem.lambda(lambda) } else { problem }.solve().unwrap()
    };
    let plain = solve(&kspace, &maps, None);
    for (data, gain) in [(1e14, 1.0), (1e-14, 1.0), (1e14, 1e-14), (1e25, 1e20)] {
        let (kspace, maps) = (scaled(&kspace, data), scaled(&maps, gain));
        let result = solve(&kspace, &maps, None);
        assert!(error(&result.image, &scaled(&plain.image, data / gain)) < 1e-3);
        assert!((result.lambda / (plain.lambda * data * gain) - 1.0).abs() < 1e-3);
        assert_eq!(solve(&kspace, &maps, Some(result.lambda)).image, result.image);
    }
}

#[test]
fn the_automatic_lambda_follows_the_noise() {
    let (image, maps) = (phantom(&SHAPE), coil_maps(&SHAPE, 8));
    let full = transform(&coil_images(&image, &maps), &SHAPE);
    for noise in [0.02, 0.06, 0.2] {
        let kspace = measure(&full, &random_mask(&SHAPE, 0.3, 1), noise);
        let problem = || recon(&kspace, &[8, 45, 50]).maps(tensor(&maps, &[8, 45, 50]));
        let result = problem().solve().unwrap();
        // The phantom's sharp edges reach the rim of so small a k-space, and add to the estimate.
        let from_edges = recon(&measure(&full, &random_mask(&SHAPE, 0.3, 1), 0.0), &[8, 45, 50]).solve().unwrap().noise;
        let plausible = 0.9 * f64::from(noise)..1.1 * f64::from(noise) + from_edges;
        assert!(from_edges < 0.02 && plausible.contains(&result.noise), "{} for {noise}", result.noise);
        for factor in [0.1, 10.0] {
            assert!(
                error(&result.image, &image)
                    < error(&problem().lambda(factor * result.lambda).solve().unwrap().image, &image)
            );
        }
        assert!(problem().noise(2.0 * result.noise).solve().unwrap().lambda > result.lambda);
    }
}

#[test]
fn pixels_that_no_coil_sees_are_zero() {
    let [image, maps, _] = scan(&SHAPE, 4);
    let support: Vec<bool> = image.iter().map(|value| value.re > 0.0).collect();
    let maps = measure(&maps, &support, 0.0);
    let kspace = measure(&transform(&coil_images(&image, &maps), &SHAPE), &random_mask(&SHAPE, 0.3, 1), 0.005);
    let result = recon(&kspace, &[4, 45, 50]).maps(tensor(&maps, &[4, 45, 50])).solve().unwrap();
    assert!(result.image.iter().zip(&support).all(|(&value, &seen)| seen || value == Complex32::ZERO));
    assert!(error(&result.image, &image) < 0.05);
}

#[test]
fn two_sets_of_maps_give_two_images() {
    // Two coils, and two sets that are orthogonal at each pixel.
    let (image, half) = (phantom(&SHAPE), Complex32::of(0.5f64.sqrt()));
    let maps: Vec<Complex32> = [half, half, half, -half].into_iter().flat_map(|value| [value; 45 * 50]).collect();
    let kspace = transform(&[scaled(&image, 3.0 * 0.5f64.sqrt()), scaled(&image, -(0.5f64.sqrt()))].concat(), &SHAPE);
    let problem = Recon::new(Tensor::bart(&kspace, &[50, 45, 1, 2]).unwrap());
    let result = problem.maps(Tensor::bart(&maps, &[50, 45, 1, 2, 2]).unwrap()).solve().unwrap();
    assert_eq!(result.shape, [50, 45, 1, 1, 2]);
    assert!(error(&result.image, &[scaled(&image, 1.0), scaled(&image, 2.0)].concat()) < 1e-4);
}

#[test]
fn slices_are_reconstructed_apart_with_the_same_bits_on_any_threads() {
    let shape = [4, 130, 140];
    let [_, _, kspace] = scan(&shape[1..], 4);
    let slices = [scaled(&kspace, 0.5), scaled(&kspace, 0.0), kspace.clone()].concat();
    let run = |threads| recon(&slices, &[3, 4, 130, 140]).axes("scyx").thread_pool(&pool(threads)).solve().unwrap();
    let (result, points) = (run(1), 130 * 140);
    assert_eq!((&result.image, &result.image), (&run(2).image, &run(7).image));
    assert_eq!((result.frames, &result.shape[..]), (3, &[3, 130, 140][..]));
    assert_eq!(result.image[2 * points..], recon(&kspace, &shape).solve().unwrap().image);
    assert!(result.image[points..2 * points].iter().all(|&value| value == Complex32::ZERO));
    assert!(error(&result.image[..points], &scaled(&result.image[2 * points..], 0.5)) < 0.03);
}

#[test]
fn frames_in_time_calibrate_together() {
    let (image, maps) = (phantom(&SHAPE), coil_maps(&SHAPE, 6));
    let full = transform(&coil_images(&image, &maps), &SHAPE);
    let frame = |time: usize| measure(&full, &(0..45 * 50).map(|k| k / 50 % 2 == time).collect::<Vec<_>>(), 0.002);
    let kspace = [frame(0), frame(1)].concat();
    let result = recon(&kspace, &[2, 6, 45, 50]).axes("tcyx").solve().unwrap();
    assert!(magnitude_error(&result.image, &image.repeat(2)) < 0.05);
    assert!(recon(&kspace, &[2, 6, 45, 50]).axes("scyx").solve().is_err());
}

#[test]
fn limits_and_tolerances_take_effect() {
    let ([_, _, kspace], raised) = (scan(&SHAPE, 1), AtomicBool::new(true));
    let problem = || recon(&kspace, &SHAPE);
    for (problem, status) in [
        (problem().max_iterations(0), Status::IterationLimit),
        (problem().max_iterations(1), Status::IterationLimit),
        (problem().time_limit(Duration::ZERO), Status::TimeLimit),
        (problem().cancel_on(&raised), Status::Interrupted),
        (problem().on_progress(|_, _, _| ControlFlow::Break(())), Status::Interrupted),
        (problem().tolerance(1e-14), Status::Stalled),
        (problem().lambda(1e30), Status::Converged),
    ] {
        let result = problem.solve().unwrap();
        assert_eq!(result.status, status);
        assert!(result.image.iter().all(|value| value.is_finite()));
    }
    assert!(problem().tolerance(1e-5).solve().unwrap().iterations > problem().solve().unwrap().iterations);
}
