//! How arrays are lined up, and what is said when they do not fit.

use std::f64::consts::TAU;

use pursuit::mri::{Order, Recon, Tensor, TrajectoryUnit};
use pursuit::{Complex32, Scalar};

use crate::simulation::*;

fn refusal(problem: Recon, words: &[&str]) {
    let message = problem.solve().unwrap_err().to_string();
    assert!(words.iter().all(|word| message.contains(word)), "{message}");
}

#[test]
fn every_layout_gives_the_same_image() {
    let [_, maps, kspace] = scan(&[30, 36], 4);
    let coil_last =
        |values: &[Complex32]| (0..values.len()).map(|i| values[i % 4 * 30 * 36 + i / 4]).collect::<Vec<_>>();
    let (kspace_last, maps_last) = (coil_last(&kspace), coil_last(&maps));
    let expected = recon(&kspace, &[4, 30, 36]).maps(tensor(&maps, &[4, 30, 36])).solve().unwrap();
    assert!(expected.notes[0].contains("axis 0"));
    let bart = |values, shape: &[usize]| Tensor::bart(values, shape).unwrap();
    let fortran = |values| Tensor::new(values, &[36, 30, 4], Order::Fortran).unwrap();
    for (kspace, maps, shape) in [
        (tensor(&kspace_last, &[30, 36, 4]), tensor(&maps_last, &[30, 36, 4]), &[30, 36][..]),
        (tensor(&kspace_last, &[30, 36, 4]), tensor(&maps, &[4, 30, 36]), &[30, 36]),
        (fortran(&kspace), bart(&maps, &[36, 30, 1, 4]), &[36, 30]),
        (bart(&kspace, &[1, 36, 30, 4, 1]), bart(&maps, &[36, 30, 1, 4]), &[1, 36, 30]),
        (bart(&kspace, &[36, 1, 30, 4]), fortran(&maps), &[36, 1, 30]),
    ] {
        let result = Recon::new(kspace).maps(maps).solve().unwrap();
        assert_eq!((&result.shape[..], &result.image), (shape, &expected.image));
    }
}

#[test]
fn frames_keep_their_place_among_barts_axes() {
    let kspace = transform(&gaussian(6 * 20, 1), &[4, 5]);
    let shape = [5, 4, 1, 1, 1, 2, 1, 1, 1, 1, 1, 1, 1, 3];
    let result = Recon::new(Tensor::bart(&kspace, &shape).unwrap()).solve().unwrap();
    assert_eq!(result.shape, shape);
    assert!(error(&result.image, &gaussian(6 * 20, 1)) < 1e-5);
}

#[test]
fn a_mask_overrides_the_zeros_and_is_repeated_along_other_axes() {
    let full = transform(&phantom(&[30, 36]), &[30, 36]);
    let columns: Vec<bool> = (0..36).map(|k| k % 3 == 0 || (14..22).contains(&k)).collect();
    let full = measure(&full, &[true], 0.01);
    let expected = recon(&measure(&full, &columns, 0.0), &[30, 36]).solve().unwrap().image;
    let whole = columns.repeat(30);
    for mask in [tensor(&columns, &[36]), tensor(&columns, &[1, 36]), tensor(&whole, &[30, 36])] {
        assert_eq!(recon(&full, &[30, 36]).mask(mask).solve().unwrap().image, expected);
    }
}

#[test]
fn cropping_and_padding_keep_the_centre() {
    let image = gaussian::<Complex32>(6 * 5, 1);
    let result = recon(&transform(&image, &[6, 5]), &[6, 5]).crop(&[3, 8]).solve().unwrap();
    let entry = |i: usize| if (2..7).contains(&(i % 8)) { image[(i / 8 + 2) * 5 + i % 8 - 2] } else { Complex32::ZERO };
    assert!(error(&result.image, &(0..24).map(entry).collect::<Vec<_>>()) < 1e-5);
}

#[test]
fn without_the_centre_maps_must_be_given() {
    let [image, maps, kspace] = scan(&[45, 50], 6);
    let without = |reach: f64| {
        let outside: Vec<bool> = centred(&[45, 50]).iter().map(|k| k[0].abs().max(k[1].abs()) > reach).collect();
        measure(&kspace, &outside, 0.0)
    };
    refusal(recon(&without(3.0), &[6, 45, 50]).axes("cyx"), &["cannot calibrate", "6x45x50"]);
    let kspace = without(0.0);
    assert!(
        error(&recon(&kspace, &[6, 45, 50]).maps(tensor(&maps, &[6, 45, 50])).solve().unwrap().image, &image) < 0.1
    );
}

#[test]
fn a_trajectory_in_another_unit_is_named_and_can_be_declared() {
    let points = spokes(24, 20);
    let kspace = transform_at(&phantom(&[24, 24]), 24, &points);
    let complex =
        |factor: f64| points.iter().map(|k| Complex32::from_parts(factor * k[0], factor * k[1])).collect::<Vec<_>>();
    let expected = recon(&kspace, &[20, 48]).trajectory(tensor(&complex(1.0), &[20, 48])).solve().unwrap();
    assert_eq!(expected.shape, [24, 24]);
    for (period, unit, word) in
        [(1.0, TrajectoryUnit::CyclesPerPixel, "cycles-per-pixel"), (TAU, TrajectoryUnit::Radians, "radians")]
    {
        let trajectory = complex(period / 24.0);
        let problem = || recon(&kspace, &[20, 48]).trajectory(tensor(&trajectory, &[20, 48]));
        refusal(problem(), &[word]);
        refusal(problem().shape(&[24, 24]), &[word]);
        assert!(
            error(&problem().trajectory_unit(unit).shape(&[24, 24]).solve().unwrap().image, &expected.image) < 0.01
        );
    }
    let trajectory = complex(1.0);
    let problem = || recon(&kspace, &[20, 48]).trajectory(tensor(&trajectory, &[20, 48]));
    refusal(problem().shape(&[12, 12]), &["20x48", "12x12"]);
    refusal(problem().shape(&[1 << 20, 1 << 20]), &["memory"]);
    refusal(problem().trajectory(tensor(&trajectory, &[24, 40])), &["24x40", "20x48"]);
}

#[test]
fn arrays_that_do_not_fit_are_refused_with_both_shapes() {
    let [_, maps, mut kspace] = scan(&[30, 36], 4);
    let problem = || recon(&kspace, &[4, 30, 36]);
    refusal(problem().maps(tensor(&maps, &[4, 36, 30]).named("maps.npy")), &["maps.npy", "4x36x30", "4x30x36"]);
    refusal(problem().maps(tensor(&maps[..1080], &[30, 36])), &["(30x36)", "4x30x36"]);
    refusal(problem().mask(tensor(&[true; 35], &[5, 7])), &["5x7", "4x30x36"]);
    refusal(problem().axes("yx"), &["2 letters", "4x30x36"]);
    refusal(problem().axes("qyx"), &["`q`"]);
    refusal(problem().axes("ccx"), &["one axis of coils"]);
    refusal(problem().lambda(f64::NAN), &["lambda"]);
    refusal(problem().crop(&[4]), &["30x36"]);
    refusal(recon(&kspace.repeat(4), &[4, 4, 30, 36]), &["cannot tell", "`axes`"]);
    refusal(recon(&[], &[0, 4]), &["nothing"]);
    assert!(Tensor::new(&kspace, &[5, 5], Order::C).is_err());
    kspace[17].im = f32::INFINITY;
    refusal(recon(&kspace, &[4, 30, 36]), &["entry 17"]);
}

#[test]
fn empty_and_unshifted_kspace_get_a_note() {
    let mut kspace = vec![Complex32::ZERO; 2 * 16 * 16];
    let result = recon(&kspace, &[2, 16, 16]).axes("cyx").solve().unwrap();
    assert!(result.status.is_success() && result.notes[0].contains("image is 0"));
    kspace[0] = Complex32::ONE;
    assert!(recon(&kspace, &[32, 16]).solve().unwrap().notes[0].contains("fftshift"));
}
