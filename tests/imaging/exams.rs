//! Scans as clinics take them: folded, noisy, barely calibrated, off centre, or past what the model can fit.

use pursuit::mri::{Penalty, Reconstruction};
use pursuit::{Complex32, Scalar};

use crate::simulation::*;

const GRID: [usize; 2] = [60, 64];
const POINTS: usize = 60 * 64;
const SHAPE: [usize; 3] = [8, 60, 64];

/// Every `step`th line along the first axis of `grid`, and those within `reach` of the centre.
fn lines(grid: [usize; 2], step: usize, reach: f64) -> Vec<bool> {
    centred(&grid).iter().map(|k| k[0].abs() <= reach || (k[0].abs() as usize).is_multiple_of(step)).collect()
}

fn root_sum_of_squares(images: &[Complex32], points: usize) -> Vec<Complex32> {
    let size = |point: usize| images[point..].iter().step_by(points).map(Complex32::norm_sqr).sum::<f32>().sqrt();
    (0..points).map(|point| size(point).into()).collect()
}

/// The phantom, and the whole k-space of eight coils.
fn exam() -> [Vec<Complex32>; 2] {
    let image = phantom(&GRID);
    let kspace = transform(&coil_images(&image, &coil_maps(&GRID, 8)), &GRID);
    [image, kspace]
}

fn solve(kspace: &[Complex32]) -> Reconstruction {
    recon(kspace, &SHAPE).axes("cyx").solve().unwrap()
}

fn says(result: &Reconstruction, words: &str) -> bool {
    result.notes.iter().any(|note| note.contains(words))
}

#[test]
fn folded_anatomy_gets_two_sets_of_maps_and_one_image() {
    let (images, grid) = (coil_images(&phantom(&GRID), &coil_maps(&GRID, 8)), [36, 64]);
    let mut folded = vec![Complex32::ZERO; 8 * 36 * 64];
    for (place, value) in images.iter().enumerate() {
        folded[(place / POINTS * 36 + (place % POINTS / 64 + 24) % 36) * 64 + place % 64] += value;
    }
    let (kspace, truth) =
        (measure(&transform(&folded, &grid), &lines(grid, 2, 8.0), 0.003), root_sum_of_squares(&folded, 36 * 64));
    let result = recon(&kspace, &[8, 36, 64]).axes("cyx").solve().unwrap();
    assert_eq!((&result.shape[..], &result.maps_shape[..], result.fits), (&grid[..], &[2, 8, 36, 64][..], true));
    assert!(magnitude_error(&result.image, &truth) < 0.03, "{}", magnitude_error(&result.image, &truth));
    // The maps go back in, and then give one image for each set.
    let again =
        recon(&kspace, &[8, 36, 64]).axes("cyx").maps(tensor(&result.maps, &result.maps_shape)).solve().unwrap();
    let sets = again.image.chunks(36 * 64).zip(result.maps.chunks(8 * 36 * 64));
    let seen: Vec<_> = sets.map(|(image, maps)| coil_images(image, maps)).collect();
    let coils: Vec<_> = seen[0].iter().zip(&seen[1]).map(|(first, second)| first + second).collect();
    let error = magnitude_error(&root_sum_of_squares(&coils, 36 * 64), &truth);
    assert!(error < 0.04, "{error} {:?}", again.shape);
}

#[test]
fn a_noisy_coil_is_whitened_with_and_without_a_noise_scan() {
    let ([image, full], mask) = (exam(), lines(GRID, 2, 8.0));
    let noise = |len: usize, seed| -> Vec<Complex32> {
        gaussian::<Complex32>(8 * len, seed)
            .iter()
            .enumerate()
            .map(|(k, value)| value * if k / len == 2 { 0.2 } else { 0.01 })
            .collect()
    };
    let noisy: Vec<Complex32> = full.iter().zip(noise(POINTS, 1)).map(|(value, noise)| value + noise).collect();
    let (kspace, noise_scan, even) = (measure(&noisy, &mask, 0.0), noise(500, 2), gaussian(8 * 500, 3));
    let with =
        |scan: &[Complex32]| recon(&kspace, &SHAPE).axes("cyx").noise_scan(tensor(scan, &[8, 500])).solve().unwrap();
    let unwhitened = magnitude_error(&with(&scaled(&even, 0.01)).image, &image);
    for result in [solve(&kspace), with(&noise_scan)] {
        let error = magnitude_error(&result.image, &image);
        assert!(says(&result, "whitened") && error < 0.06 && error < 0.5 * unwhitened, "{error} against {unwhitened}");
    }
    let refusal = recon(&kspace, &SHAPE).axes("cyx").noise_scan(tensor(&even, &[5, 800])).solve().unwrap_err();
    assert!(refusal.to_string().contains("8 coils"), "{refusal}");
}

#[test]
fn many_coils_are_compressed_without_loss() {
    let image = phantom(&GRID);
    let kspace = measure(&transform(&coil_images(&image, &coil_maps(&GRID, 24)), &GRID), &lines(GRID, 3, 8.0), 0.003);
    let result = recon(&kspace, &[24, 60, 64]).axes("cyx").solve().unwrap();
    assert!(says(&result, "compressed 24 coils") && magnitude_error(&result.image, &image) < 0.03);
    assert_eq!(result.maps_shape[result.maps_shape.len() - 3..], [24, 60, 64]);
}

#[test]
fn three_central_lines_or_a_separate_scan_calibrate() {
    let [image, full] = exam();
    let few = solve(&measure(&full, &lines(GRID, 3, 1.0), 0.003));
    assert!(
        says(&few, "joint fit") && magnitude_error(&few.image, &image) < 0.06,
        "{}",
        magnitude_error(&few.image, &image)
    );
    let kspace = measure(&full, &lines(GRID, 3, 0.0), 0.003);
    assert!(recon(&kspace, &SHAPE).axes("cyx").solve().is_err());
    let other: Vec<Complex32> = image.iter().map(|value| Complex32::new(0.0, 0.3 * value.norm().sqrt())).collect();
    let reference =
        measure(&transform(&coil_images(&other, &coil_maps(&GRID, 8)), &GRID), &lines(GRID, 99, 10.0), 0.003);
    let result = recon(&kspace, &SHAPE).axes("cyx").calibration(tensor(&reference, &SHAPE)).solve().unwrap();
    assert!(magnitude_error(&result.image, &image) < 0.04);
}

#[test]
fn partial_fourier_uses_a_smooth_phase_and_not_a_rough_one() {
    let (sizes, mask) = (phantom(&GRID), centred(&GRID).iter().map(|k| k[0] >= -8.0).collect::<Vec<_>>());
    let gain = |angles: Vec<f64>| {
        let image: Vec<Complex32> =
            sizes.iter().zip(angles).map(|(size, angle)| Complex32::from_polar(size.norm(), angle as f32)).collect();
        let kspace = measure(&transform(&image, &GRID), &mask, 0.003);
        let plain = recon(&kspace, &GRID).penalty(Penalty::Local).solve().unwrap();
        error(&recon(&kspace, &GRID).solve().unwrap().image, &image) / error(&plain.image, &image)
    };
    let smooth = gain(centred(&GRID).iter().map(|k| 0.03 * k[0] + 1e-3 * k[1] * k[1]).collect());
    let rough = gain(scaled(&gaussian::<f64>(POINTS, 4), 0.5));
    assert!(smooth < 0.7 && rough < 1.02, "{smooth}, {rough}");
}

#[test]
fn a_shifted_echo_dust_and_a_column_mask_change_nothing() {
    let [_, full] = exam();
    let kspace = measure(&full, &lines(GRID, 3, 8.0), 0.003);
    let plain = solve(&kspace);
    let rolled: Vec<Complex32> = (0..8 * POINTS).map(|k| kspace[k / 64 * 64 + (k + 50) % 64]).collect();
    let shifted = solve(&rolled);
    let change = magnitude_error(&shifted.image, &plain.image);
    assert!(says(&shifted, "shifted 14") && change < 2e-3, "{change} {:?}", shifted.notes);
    let dusty: Vec<Complex32> =
        kspace.iter().zip(gaussian::<Complex32>(8 * POINTS, 5)).map(|(value, dust)| value + dust * 1e-8).collect();
    assert_eq!(solve(&dusty).sampled_fraction, plain.sampled_fraction);

    let (square, column) =
        (measure(&gaussian(2 * 16 * 16, 6), &[true; 256], 0.0), Vec::from_iter((0..16).map(|row| row > 2)));
    let one = |shape: &[usize], mask: &[bool]| {
        recon(&square[..256], &[1, 16, 16]).axes("cyx").mask(tensor(mask, shape)).solve().unwrap().image
    };
    assert_eq!(one(&[16, 1], &column), one(&[16, 16], &Vec::from_iter((0..256).map(|k| column[k / 16]))));
}

#[test]
fn a_model_that_does_not_fit_is_reported_and_no_worse_than_zero_filling() {
    let ([image, full], mut maps) = (exam(), coil_maps(&GRID, 8));
    let kspace = measure(&full, &lines(GRID, 3, 6.0), 0.003);
    // The transform applied twice mirrors an image, which leaves its magnitudes and their error alone.
    let mirrored = |images: &[Complex32]| root_sum_of_squares(&transform(images, &GRID), POINTS);
    let zero_filled = magnitude_error(&mirrored(&kspace), &mirrored(&full));
    assert!(solve(&kspace).fits);
    maps.rotate_left(2 * POINTS);
    let result = recon(&kspace, &SHAPE).axes("cyx").maps(tensor(&maps, &SHAPE)).solve().unwrap();
    assert!(!result.fits && result.misfit > 4.0 && says(&result, "does not fit"));
    let error = magnitude_error(&result.image, &image);
    assert!(error <= 1.05 * zero_filled, "{error} against {zero_filled}");
    assert!(result.image.iter().all(|value| value.all_finite()));
}
