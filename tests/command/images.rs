//! `pursuit solve` on images: kernels, bases, denoising, and many columns.

use std::f64::consts::TAU;

use pursuit::Complex64;
use pursuit::io::{Kind, Order, Output, Style, View};

use crate::support::*;

const SHAPE: [usize; 2] = [16, 24];
const POINTS: usize = 16 * 24;

fn block(pixel: usize) -> f64 {
    if (4..12).contains(&(pixel / 24)) && (8..16).contains(&(pixel % 24)) { 200.0 } else { 40.0 }
}

fn worst_miss(folder: &Folder, name: &str, truth: impl Fn(usize) -> f64) -> f64 {
    folder.load(name).iter().enumerate().map(|(at, value)| (value - truth(at)).norm()).fold(0.0, f64::max)
}

#[test]
fn a_blurred_picture_comes_back_with_its_shape_and_grey_levels() {
    let folder = Folder::new();
    // The kernel (1, 3) has its centre on the 3, so each pixel gets a quarter of its right neighbour.
    let blurred = |pixel: usize| ((3.0 * block(pixel) + block(pixel + usize::from(pixel % 24 < 23))) / 4.0) as u8;
    folder.save_view("y.png", View::grey(&Vec::from_iter((0..POINTS).map(blurred)), &SHAPE, Order::C));
    folder.save_view("k.npy", View::new(&[1.0, 3.0], &[1, 2], Order::C));
    folder.run("solve --data y.png --kernel k.npy --boundary reflect --analysis tv --sigma 1 --out x.png").optimal();
    assert_eq!(folder.array("x.png").shape(), SHAPE);
    assert!(worst_miss(&folder, "x.png", block) <= 1.0);

    folder.save("line.npy", &[1.0, 3.0]);
    let refusal = folder.run("solve --data y.png --kernel line.npy --sigma 1 --out x.png");
    assert!(refusal.code == Some(1) && refusal.stderr.contains("line.npy"), "{refusal:?}");
}

#[test]
fn twelve_bits_keep_their_levels_and_a_seam_points_to_restore() {
    let (folder, ramp) = (Folder::new(), |pixel: usize| 10.0 * pixel as f64);
    let (levels, output) = (Vec::from_iter((0..POINTS).map(ramp)), Output::create(&folder.path("y.png")).unwrap());
    output.write_picture(View::new(&levels, &SHAPE, Order::C), &Style::of(Kind::U16, 1)).unwrap().commit().unwrap();
    folder.run("solve --data y.png --lambda 0.1 --out x.png").optimal();
    assert!(worst_miss(&folder, "x.png", ramp) < 0.5);

    folder.save_view("k.npy", View::new(&[0.1, 0.8, 0.1], &[3, 1], Order::C));
    let warns = |option| {
        let ending = folder.run(&format!("solve --data y.png --kernel k.npy --lambda 1 --out x.png {option}"));
        ending.optimal().stderr.contains("pursuit restore")
    };
    assert!(warns("") && !warns("--boundary reflect"));
}

#[test]
fn each_boundary_fills_the_place_that_a_shift_leaves() {
    let folder = Folder::new();
    // yᵢ = xᵢ₊₁ + 2xᵢ, for x = (1, 0, 3).
    folder.save("k.npy", &[1.0, 2.0, 0.0]);
    for (option, last) in [("", 7.0), ("--boundary zero", 6.0), ("--boundary reflect", 9.0)] {
        folder.save("y.npy", &[2.0, 3.0, last]);
        folder.run(&format!("solve {FILES} --kernel k.npy {option}")).optimal();
        assert!(worst_miss(&folder, "x.npy", |at| [1.0, 0.0, 3.0][at]) < 1e-4, "{option}");
    }
}

#[test]
fn with_no_operator_the_data_or_their_coefficients_are_thresholded() {
    let folder = Folder::new();
    folder.save_view("y.npy", View::new(&Vec::from_iter((0..POINTS).map(block)), &SHAPE, Order::C));
    folder.run(&format!("solve {FILES} --lambda 50")).optimal();
    assert_eq!(folder.array("x.npy").shape(), SHAPE);
    assert!(worst_miss(&folder, "x.npy", |pixel| (block(pixel) - 50.0).max(0.0)) < 1e-2);
    // Sixteen equal samples are one Haar coefficient, four times as large.
    folder.save("y.npy", &[5.0; 16]);
    for option in ["", "--nonnegative", "--start y.npy"] {
        folder.run(&format!("solve {FILES} --lambda 4 --basis haar {option}")).optimal();
        assert!(worst_miss(&folder, "x.npy", |_| 4.0) < 1e-2, "{option}");
    }
    for misuse in ["", "--lambda 1 --boundary zero", "--lambda 1 --seed 1", "--power 0.5 --basis haar --nonnegative"] {
        assert_eq!(folder.run(&format!("solve {FILES} {misuse}")).code, Some(2), "{misuse}");
    }
}

#[test]
fn the_inverse_transform_finds_a_tone_at_its_frequency() {
    let (folder, samples) = (Folder::new(), Vec::from_iter((0..60).map(|k| k * k * 7 % 383)));
    let tone = |&at: &usize| Complex64::cis(TAU * (3.0 * (at / 24) as f64 / 16.0 + 5.0 * (at % 24) as f64 / 24.0));
    folder.save("y.npy", &Vec::from_iter(samples.iter().map(tone)));
    folder.save_view("rows.npy", View::indices(&samples, &[60], Order::C));
    for option in ["", "--real"] {
        folder.run(&format!("solve {FILES} --transform ifft --shape 16x24 --samples rows.npy {option}")).optimal();
        assert!(worst_miss(&folder, "x.npy", |at| f64::from(at == 3 * 24 + 5) * (POINTS as f64).sqrt()) < 1e-3);
    }
}

#[test]
fn each_column_is_solved_and_a_bad_one_is_named() {
    let folder = Folder::new();
    folder.save_view("y.npy", View::new(&[3.0, 1.0, -4.0, 0.5, f64::NAN, 2.0], &[2, 3], Order::C));
    let ending = folder.run(&format!("solve {FILES} --lambda 1 --each"));
    assert!(ending.code == Some(3) && ending.stderr.contains("column 1"), "{ending:?}");
    assert_eq!([0, 1, 2].map(|k| &ending.report["columns"][k]["status"]), ["optimal", "failed", "optimal"]);
    let x = folder.load("x.npy");
    assert!([(0, 2.0), (2, -3.0), (3, 0.0), (5, 1.0)].iter().all(|&(at, value)| (x[at] - value).norm() < 1e-4));
    assert!(x[1].is_nan() && folder.array("z.npy").shape() == [2, 3]);
}

#[test]
fn the_lambda_of_cross_validation_repeats_the_solve() {
    let folder = Folder::new();
    let planted = Planted::gaussian(&folder, [40, 121], 4);
    let chosen = planted.solve(&folder, "--lambda cv --seed 2").optimal().number("lambda");
    let x = folder.bytes("x.npy");
    planted.solve(&folder, &format!("--lambda {chosen}")).optimal();
    assert!(chosen > 0.0 && x == folder.bytes("x.npy"));
}
