//! What scanners and their converters do to a raw file. The fixtures' k-space peaks at its centre.

use std::f64::consts::TAU;

use num_complex::{Complex32, Complex64};
use pursuit::io::{self, Array, Order, Output, Scan, View};

use super::convert::run;
use super::{Scratch, fixture, load};

fn scan(name: &str) -> Scan {
    io::read_scan(&fixture(name)).unwrap().unwrap()
}

fn values(array: Array) -> Vec<Complex32> {
    array.into_vec().unwrap()
}

/// Checks every square plane of `kspace` against the fixtures' echo.
#[track_caller]
fn assert_echo(name: &str, kspace: Array, height: f32, is_sampled: impl Fn(i32, i32) -> bool) {
    let size = kspace.shape()[0] as i32;
    for (value, at) in values(kspace).into_iter().zip(0..) {
        let (kx, ky) = (at % size - size / 2, at / size % size - size / 2);
        let expected = if is_sampled(kx, ky) { height / (1 + kx * kx + ky * ky) as f32 } else { 0.0 };
        assert!((value - expected).norm() < 1e-5, "{name} has {value} at {kx}, {ky}, and not {expected}");
    }
}

/// The image's shape and values.
fn recon(scratch: &Scratch, input: &str, options: &[&str]) -> (Vec<usize>, Vec<Complex64>) {
    let outcome = run(scratch, &[&["recon", input, "--out", "x.npy"], options].concat());
    assert!(outcome.status.success(), "{}", String::from_utf8_lossy(&outcome.stderr));
    load(&scratch.path("x.npy"))
}

fn save(scratch: &Scratch, name: &str, values: &[Complex64], shape: &[usize]) {
    Output::create(&scratch.path(name)).unwrap().write(View::new(values, shape, Order::C)).unwrap().commit().unwrap();
}

fn path_of(name: &str) -> String {
    fixture(name).to_str().unwrap().into()
}

#[test]
fn a_separate_reference_stays_out_of_the_data() {
    for name in ["from_0", "one_set", "own_echo", "own_space", "unstated"] {
        let Scan { kspace, calibration, .. } = scan(&format!("references.h5:{name}"));
        assert_eq!(kspace.len(), if name == "one_set" { 128 } else { 64 }, "{name}");
        assert_echo(name, kspace, 1.0, |_, ky| ky % 2 == 0 || name == "unstated");
        let calibration = calibration.expect(name);
        assert_eq!((&calibration.shape()[..2], calibration.len()), (&[8, 8][..], 64), "{name}");
        assert_echo(name, calibration, 3.0, |_, ky| (-2..2).contains(&ky));
    }
    assert!(scan("accelerated.h5").calibration.is_none());
}

#[test]
fn a_reference_is_resampled_to_the_images_field_of_view_slice_by_slice() {
    let Scan { kspace, calibration, .. } = scan("references.h5:own_view");
    let calibration = calibration.unwrap();
    assert_eq!(calibration.shape(), kspace.shape());
    for (value, at) in values(calibration).into_iter().zip(0..) {
        let (kx, ky, height) = (at % 8 - 4, at / 8 % 8 - 4, (1 + at / 64) as f32);
        assert!((value / height - (-(kx * kx + ky * ky) as f32 / 3.0).exp()).norm() < 0.01, "{value} at {kx}, {ky}");
    }
}

#[test]
fn noise_is_scaled_for_dwell_time_and_averages() {
    // The images' dwell time is a quarter of the noise's, and `own` has four averages.
    for (name, scale) in [("noise.h5:dataset_2", 2.0), ("noise.h5:own", 1.0)] {
        let noise = scan(name).noise.unwrap();
        assert_eq!(noise.shape(), [2, 1, 1, 2]);
        let expected =
            [(11.0, 0.0), (12.0, 0.0), (0.0, 2.0), (0.0, 3.0)].map(|(re, im)| Complex32::new(re, im) * scale);
        assert_eq!(values(noise), expected, "{name}");
    }
    assert!(scan("cartesian.h5").noise.is_none(), "its noise readout has other coils");
}

#[test]
fn oversampling_is_cropped_and_a_coarser_matrix_is_cut_from_kspace() {
    for (name, size, recon) in [("long", 8, [4, 8, 1]), ("one_view", 8, [4, 8, 1]), ("coarser", 4, [4, 4, 1])] {
        let scan = scan(&format!("quirks.h5:{name}"));
        assert_eq!((scan.encoded, scan.recon), ([size, size, 1], Some(recon)), "{name}");
        assert_echo(name, scan.kspace, 1.0, |_, _| true);
    }
}

#[test]
fn the_peak_settles_a_centre_that_can_be_read_in_two_ways() {
    let cases = [
        ("as_stored", -2, -4),
        ("as_flipped", -1, -4),
        ("stored_late", -1, -4),
        ("user_centre", -4, -2),
        ("user_other", -4, -4),
    ];
    for (name, first_x, first_y) in cases {
        assert_echo(name, scan(&format!("quirks.h5:{name}")).kspace, 1.0, |kx, ky| kx >= first_x && ky >= first_y);
    }
}

#[test]
fn a_trajectory_is_fitted_to_the_recon_matrix() {
    for (name, size, reach) in [("finer", 12, 4.0), ("coarser", 4, 2.0)] {
        let scan = scan(&format!("spokes.h5:{name}"));
        assert_eq!((scan.encoded, scan.recon), ([size, size, 1], Some([size, size, 1])));
        let path = values(scan.trajectory.unwrap());
        assert_eq!(path.iter().map(|k| k.re.abs()).fold(0.0, f32::max), reach);
        for (point, value) in path.chunks(3).zip(values(scan.kspace)) {
            assert!((value.re * (1.0 + point[0].norm_sqr() + point[1].norm_sqr()) - 1.0).abs() < 1e-5);
        }
    }
}

#[test]
fn a_true_kz_outranks_the_second_counter() {
    let scan = scan("spokes.h5:shots");
    assert_eq!(scan.encoded, [8, 8, 8]);
    assert_eq!(values(scan.trajectory.unwrap())[24..27], [0.0, -2.4, -3.2].map(Complex32::from));
}

#[test]
fn a_stated_unit_is_applied_once() {
    let (scratch, input) = (Scratch::new(), path_of("spokes.h5:finer"));
    let (shape, expected) = recon(&scratch, &input, &[]);
    let (stated_shape, stated) = recon(&scratch, &input, &["--trajectory-unit", "cycles-per-pixel"]);
    assert_eq!(shape, stated_shape);
    let peak = expected.iter().map(|value| value.norm()).fold(0.0, f64::max);
    assert!(expected.iter().zip(stated).all(|(a, b)| (a - b).norm() < 0.02 * peak));
}

#[test]
fn readouts_with_no_coordinates_take_the_users() {
    let (scratch, input) = (Scratch::new(), path_of("spokes.h5:bare"));
    let refusal = run(&scratch, &["recon", &input, "--out", "x.npy"]);
    assert!(!refusal.status.success() && String::from_utf8_lossy(&refusal.stderr).contains("--trajectory"));
    assert!(run(&scratch, &["convert", &path_of("spokes.h5:finer"), "k", "--trajectory", "t"]).status.success());
    assert_eq!(recon(&scratch, &input, &["--trajectory", "t"]).0, [8, 8]);
}

#[test]
fn fastmri_is_cropped_as_its_reference_images_are() {
    // Flat k-space is a point at (4, 3), and the crop starts at (1, 1).
    let (shape, image) = recon(&Scratch::new(), &path_of("fastmri-odd.h5"), &[]);
    assert_eq!(shape, [5, 4]);
    assert_eq!((0..20).max_by(|&a, &b| image[a].norm().total_cmp(&image[b].norm())), Some(3 * 4 + 2));
}

#[test]
fn a_spiral_with_no_shape_gets_a_grid_that_holds_it() {
    // Four arms of four turns fill a grid of 32. They start a rounding error apart.
    let point = |at: usize| {
        let time = (at % 256) as f64 / 256.0 + 1e-9;
        Complex64::from_polar(0.5 * time, TAU * (4.0 * time + (at / 256) as f64 / 4.0))
    };
    let scratch = Scratch::new();
    let blob: Vec<_> = (0..1024).map(|at| Complex64::from((-50.0 * point(at).norm_sqr()).exp())).collect();
    save(&scratch, "k.npy", &blob, &[4, 256]);
    for (unit, period) in [("cycles-per-pixel", 1.0), ("radians", TAU)] {
        save(&scratch, "t.npy", &(0..1024).map(|at| period * point(at)).collect::<Vec<_>>(), &[4, 256]);
        let (shape, _) = recon(&scratch, "k.npy", &["--trajectory", "t.npy", "--trajectory-unit", unit]);
        assert!(shape.len() == 2 && shape.iter().all(|size| (30..=48).contains(size)), "{shape:?}");
    }
}

#[test]
fn a_user_counter_tells_images_apart_only_if_it_repeats_lines() {
    let kspace = scan("sessions.h5:users").kspace;
    assert_eq!(kspace.shape(), [8, 8, 1, 1, 1, 1, 1, 2]);
    assert_eq!(values(kspace).iter().skip(36).step_by(64).map(|peak| peak.re).collect::<Vec<_>>(), [1.0, 2.0]);
    assert_eq!(scan("sessions.h5:shots").kspace.shape(), [8, 8]);
}

#[test]
fn a_centre_of_0_stands_if_the_echo_is_there() {
    assert_echo("early", scan("sessions.h5:early").kspace, 1.0, |kx, _| kx >= 0);
    assert_echo("unstated", scan("sessions.h5:unstated").kspace, 1.0, |_, _| true);
}

#[test]
fn the_number_of_spokes_is_no_size() {
    let path = values(scan("sessions.h5:spokes").trajectory.unwrap());
    assert!((path[3 * 8 + 1].re + 4.0 * 1f32.sin()).abs() < 1e-5);
}

#[test]
fn noise_is_matched_to_the_coils_by_name_and_scaled_for_its_bandwidth() {
    let noise = fixture("sessions.h5:noise");
    let matched = io::read_noise(&noise, Some(&scan("sessions.h5:coils"))).unwrap().unwrap();
    assert_eq!(values(matched), [[Complex32::from(2.0); 8], [Complex32::from(4.0); 8]].concat());
    assert_eq!(io::read_noise(&noise, None).unwrap().unwrap().shape(), [8, 1, 1, 3]);
    super::assert_refused(io::read_noise(&noise, Some(&scan("sessions.h5:others"))), &noise, "other coils");
}

#[test]
fn a_multiband_scan_is_not_reconstructed() {
    let scratch = Scratch::new();
    let outcome = run(&scratch, &["recon", &path_of("sessions.h5:multiband"), "--out", "x.npy"]);
    assert!(outcome.status.code() == Some(1) && String::from_utf8_lossy(&outcome.stderr).contains("is a multiband"));
    assert!(scratch.names().is_empty());
}
