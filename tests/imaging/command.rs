//! `pursuit recon`, through its files.

use std::path::Path;
use std::process::Command;

use pursuit::Complex32;
use pursuit::io::{self, Order, Output, View};
use serde_json::Value;
use tempfile::TempDir;

use crate::simulation::*;

struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn write(&self, name: &str, view: View) {
        Output::create(&self.0.path().join(name)).unwrap().write(view).unwrap().commit().unwrap();
    }

    fn read(&self, name: &str) -> Vec<Complex32> {
        io::read_dense(&self.0.path().join(name)).unwrap().into_vec().unwrap()
    }

    /// The exit code, and everything printed.
    fn run(&self, kspace: impl AsRef<Path>, options: &str) -> (i32, String) {
        let mut command = Command::new(env!("CARGO_BIN_EXE_pursuit"));
        command.current_dir(&self.0).arg("recon").arg(kspace.as_ref()).args(["--report", "report.json"]);
        let output = command.args(options.split_whitespace()).output().unwrap();
        (output.status.code().unwrap(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
    }

    /// The image and the report of a run that must succeed.
    fn recon(&self, kspace: impl AsRef<Path>, options: &str) -> (Vec<Complex32>, Value) {
        let (code, text) = self.run(kspace, &format!("--out image.cfl {options}"));
        assert_eq!(code, 0, "{text}");
        let report = std::fs::read(self.0.path().join("report.json")).unwrap();
        (self.read("image.cfl"), serde_json::from_slice(&report).unwrap())
    }
}

#[test]
fn the_reported_lambda_repeats_the_run_and_each_option_has_an_effect() {
    let (folder, [image, maps, kspace]) = (Folder::new(), scan(&[45, 50], 4));
    folder.write("k.cfl", View::new(&kspace, &[50, 45, 1, 4], Order::Fortran));
    folder.write("maps.cfl", View::new(&maps, &[50, 45, 1, 4], Order::Fortran));
    folder.write("mask.npy", View::mask(&random_mask(&[45, 50], 0.2, 1), &[50, 45], Order::Fortran));
    folder
        .write("noise.cfl", View::new(&scaled(&gaussian::<Complex32>(400, 2), 0.05), &[100, 1, 1, 4], Order::Fortran));
    let (plain, report) = folder.recon("k", "--out image.png --out-maps found.cfl");
    let found = folder.read("found.cfl");
    let overlap =
        |k: usize| (0..4).map(|coil| found[coil * 2250 + k] * maps[coil * 2250 + k].conj()).sum::<Complex32>().norm();
    assert!(report["fits"] == true && (0..2250).all(|k| image[k].norm() == 0.0 || overlap(k) > 0.98));
    assert!(magnitude_error(&plain, &image) < 0.07 && report["status"] == "converged");
    assert!(std::fs::read(folder.0.path().join("image.png")).unwrap().starts_with(b"\x89PNG"));
    assert_eq!(folder.recon("k.hdr", &format!("--lambda {}", report["lambda"])).0, plain);
    for option in [
        "--maps maps.cfl",
        "--mask mask.npy",
        "--lambda 0.1",
        "--noise 0.1",
        "--tol 1e-4",
        "--penalty tv",
        "--crop 8x8",
        "--axes xyzs",
        "--noise-scan noise.cfl",
    ] {
        assert_ne!(folder.recon("k.cfl", option).0, plain, "{option}");
    }
    for (options, code, word) in [
        ("--max-iterations 1", 3, "iteration_limit"),
        ("--time-limit 0", 3, "time_limit"),
        ("--lambda -1", 2, "0 or more"),
        ("--shape 8x8", 2, "--trajectory"),
        ("--maps mask.npy", 1, "mask.npy, 50x45"),
        ("--out missing/image.npy", 1, "missing"),
    ] {
        let (found, text) = folder.run("k.cfl", &format!("--out other.npy {options}"));
        assert!(found == code && text.contains(word), "{options}: {found}, {text}");
    }
}

#[test]
fn a_trajectory_in_barts_layout_works() {
    let (folder, image, points) = (Folder::new(), phantom(&[32, 32]), spokes(32, 30));
    let trajectory: Vec<f64> = points.iter().flat_map(|&[down, across]| [across, down, 0.0]).collect();
    folder.write("t.cfl", View::new(&trajectory, &[3, 64, 30], Order::Fortran));
    folder.write("k.cfl", View::new(&transform_at(&image, 32, &points), &[1, 64, 30], Order::Fortran));
    assert!(error(&folder.recon("k.cfl", "--trajectory t.cfl").0, &image) < 0.1);
}

#[test]
fn an_ismrmrd_file_needs_no_option() {
    let (image, report) =
        Folder::new().recon(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/command/files/fixtures/accelerated.h5"), "");
    assert_eq!(report["shape"], serde_json::json!([32, 32]));
    let disc = |point: &Vec<f64>| Complex32::from(f32::from(point[0].hypot(point[1]) < 0.7 * 16.0));
    let error = magnitude_error(&image, &centred(&[32, 32]).iter().map(disc).collect::<Vec<_>>());
    assert!(error < 0.05, "{error}");
}

#[test]
fn a_masked_scan_is_close_to_the_fully_sampled_one() {
    let (folder, shape) = (Folder::new(), [60, 77]);
    let truth = phantom(&shape);
    let kspace = transform(&coil_images(&truth, &coil_maps(&shape, 8)), &shape);
    folder.write("k.cfl", View::new(&measure(&kspace, &[true; 60 * 77], 0.005), &[77, 60, 1, 8], Order::Fortran));
    folder.write("mask.npy", View::mask(&random_mask(&shape, 0.35, 1), &[77, 60], Order::Fortran));
    let error = magnitude_error(&folder.recon("k.cfl", "--mask mask.npy").0, &truth);
    assert!(error < 0.05, "{error}");
}

#[test]
fn a_series_takes_masks_that_vary_in_time_and_plays_as_a_gif() {
    let (folder, image) = (Folder::new(), phantom(&[30, 32]));
    for name in ["mask.cfl", "mask.npy"] {
        let mut command = Command::new(env!("CARGO_BIN_EXE_pursuit"));
        let options = "mask --shape 32x30 --acceleration 3 --frames 5 --out".split(' ');
        assert!(command.current_dir(&folder.0).args(options).arg(name).output().unwrap().status.success());
    }
    let masks = folder.read("mask.cfl");
    assert!(masks.chunks(960).all(|mask| mask.iter().sum::<Complex32>().re == 320.0));
    assert_ne!(masks[..960], masks[960..1920]);
    let truth: Vec<_> = (1..=5).flat_map(|frame| scaled(&image, f64::from(frame))).collect();
    folder
        .write("k.cfl", View::new(&transform(&truth, &[30, 32]), &[32, 30, 1, 1, 1, 1, 1, 1, 1, 1, 5], Order::Fortran));
    let (found, _) = folder.recon("k.cfl", "--mask mask.cfl --out series.gif");
    assert!(error(&found, &truth) < 0.05, "{}", error(&found, &truth));
    assert_eq!(found, folder.recon("k.cfl", "--mask mask.npy").0);

    let mut gif = gif::Decoder::new(std::fs::File::open(folder.0.path().join("series.gif")).unwrap()).unwrap();
    for frame in truth.chunks(960) {
        let drawn = gif.read_next_frame().unwrap().unwrap();
        assert_eq!((drawn.height, drawn.width), (32, 30));
        let grey: Vec<f32> =
            (0..960).map(|index| f32::from(drawn.buffer[index % 32 * 30 + index / 32]) / 51.0).collect();
        assert!(error(&grey, &frame.iter().map(|value| value.re).collect::<Vec<_>>()) < 0.15);
    }
    assert!(gif.read_next_frame().unwrap().is_none());
}
