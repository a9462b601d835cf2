//! Pictures that the ranks cut into slabs, or share out by the frame.

use pursuit::Complex64;
use pursuit::io::{Order, View};

use super::alone_and_shared;
use crate::support::{Folder, distance, noise};

/// Writes a noisy chequerboard with a ramp, so that no part could stand in for another, and returns it without the noise.
fn chequerboard(folder: &Folder, shape: &[usize], channels: usize) -> Vec<Complex64> {
    let (len, width) = (shape.iter().product(), shape[shape.len() - 1 - usize::from(channels > 1)]);
    let level = |at: usize| {
        let (pixel, channel) = (at / channels, at % channels);
        ((pixel / width / 20 + pixel % width / 15) % 2 * (1 + channel)) as f64 + 2.0 * at as f64 / len as f64
    };
    let data = Vec::from_iter(noise(len, 2).iter().enumerate().map(|(at, noise)| level(at) + 0.1 * noise.re));
    folder.save_view("in.npy", View::new(&data, shape, Order::C));
    (0..len).map(|at| level(at).into()).collect()
}

#[track_caller]
fn assert_near(folder: &mut Folder, ranks: usize, options: &str, out: &str) -> Vec<Complex64> {
    let [(alone, expected), (shared, found)] = alone_and_shared(folder, ranks, &format!("restore {options}"), out);
    assert!(distance(&found, &expected) < 1e-2, "{options}: {}", distance(&found, &expected));
    assert!((shared.number("noise") / alone.number("noise") - 1.0).abs() < 0.02, "{options}");
    assert!(["loss", "fits", "left_out"].iter().all(|&key| alone.report[key] == shared.report[key]), "{options}");
    found
}

#[test]
fn slabs_join_without_a_seam() {
    let mut folder = Folder::new();
    let truth = chequerboard(&folder, &[150, 60, 3], 3);
    let mask = Vec::from_iter((0..150 * 60).map(|pixel| pixel * pixel % 101 > 4));
    folder.save_view("mask.npy", View::mask(&mask, &[150, 60], Order::C));
    let image = assert_near(&mut folder, 3, "in.npy --mask mask.npy", "x.npy");
    let known = |values: &[Complex64]| Vec::from_iter((0..values.len()).filter(|at| mask[at / 3]).map(|at| values[at]));
    assert!(distance(&known(&image), &known(&truth)) < 0.7 * distance(&folder.load("in.npy"), &truth));
}

#[test]
fn a_wide_picture_is_cut_across_its_rows_in_any_format() {
    let mut folder = Folder::new();
    chequerboard(&folder, &[40, 170], 1);
    assert_near(&mut folder, 2, "in.npy --psf gaussian:0.6", "x.npy");
    folder.save_view("in.tif", folder.array("in.npy").view());
    let mask = Vec::from_iter((0..40 * 170).map(|pixel| pixel * pixel % 101 > 4));
    folder.save_view("mask.npy", View::mask(&mask, &[40, 170], Order::C));
    assert_near(&mut folder, 2, "in.tif --mask mask.npy", "x.tif");
    assert_near(&mut folder, 2, "in.tif --compare both.png", "x.mat");
    assert!(folder.array("both.png").shape()[1] >= 2 * 170);
}

#[test]
fn frames_and_sinograms_are_shared_out_whole() {
    let mut folder = Folder::new();
    chequerboard(&folder, &[4, 6, 40, 30], 1);
    assert_near(&mut folder, 3, "in.npy", "x.npy");

    // Every view of a disc is the same.
    let chord = |at: usize| (1 + at / (24 * 32)) as f64 * (100.0 - ((at % 32) as f64 - 16.0).powi(2)).max(0.0).sqrt();
    let views = Vec::from_iter(noise(2 * 24 * 32, 3).iter().enumerate().map(|(at, noise)| chord(at) + 0.2 * noise.re));
    folder.save_view("in.npy", View::new(&views, &[2, 24, 32], Order::C));
    folder.save("angles.npy", &Vec::from_iter((0..24).map(|view| 7.5 * f64::from(view))));
    let [(_, expected), (_, found)] = alone_and_shared(&mut folder, 2, "restore in.npy --angles angles.npy", "x.npy");
    assert!(distance(&found, &expected) < 1e-2 && found.len() == 2 * 32 * 32);
}

#[test]
fn a_fault_is_named_by_its_place_and_a_small_picture_is_not_cut() {
    let folder = Folder::on(2);
    let mut data = vec![0.5; 120 * 50];
    data[110 * 50 + 3] = f64::INFINITY;
    folder.save_view("in.npy", View::new(&data, &[120, 50], Order::C));
    folder.run("restore in.npy --out x.npy").refused(1, &["in.npy", "entry 5503"]);
    chequerboard(&folder, &[40, 40], 1);
    assert!(
        folder.run("restore in.npy --out x.npy").with(0, "converged").stderr.contains("runs on one of the 2 ranks")
    );
}
