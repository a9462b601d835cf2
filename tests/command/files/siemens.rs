//! From a Siemens raw file to a viewer's. `make_siemens.py` describes the scans.

use std::f64::consts::{PI, TAU};
use std::io::Read;

use num_complex::Complex64;
use pursuit::io::{self, Scan, ScanOptions};

use super::convert::run;
use super::{Scratch, assert_refused, fixture, load};

fn scan(name: &str) -> Scan {
    io::read_scan(&fixture(name)).unwrap().unwrap()
}

/// The k-space of the fixtures' spot, with the readout oversampled twice.
fn spot(at: usize) -> Complex64 {
    let (kx, ky) = ((at % 32) as f64 / 2.0 - 8.0, (at / 32 % 16) as f64 - 8.0);
    Complex64::from_polar((-2.0 * (PI * 0.07).powi(2) * (kx * kx + ky * ky)).exp(), -TAU * (0.125 * kx - 0.1875 * ky))
}

fn values(scan: Scan) -> Vec<Complex64> {
    scan.kspace.into_vec().unwrap()
}

/// Reconstructs a fixture to these `outputs`.
fn recon(name: &str, outputs: &[&str], options: &[&str]) -> Scratch {
    let (scratch, input) = (Scratch::new(), fixture(name));
    let outputs = Vec::from_iter(outputs.iter().flat_map(|output| ["--out", output]));
    let outcome = run(&scratch, &[&["recon", input.to_str().unwrap()], &outputs[..], options].concat());
    assert!(outcome.status.success(), "{}", String::from_utf8_lossy(&outcome.stderr));
    scratch
}

fn floats(bytes: &[u8]) -> Vec<f32> {
    bytes.chunks(4).map(|bytes| f32::from_le_bytes(bytes.try_into().unwrap())).collect()
}

fn sizes(nifti: &[u8]) -> Vec<u8> {
    nifti[42..].iter().step_by(2).take(nifti[40].into()).copied().collect()
}

#[test]
fn both_layouts_give_the_k_space_with_its_slices_in_order() {
    for name in ["vb.dat", "vd.dat", "vd.dat:2"] {
        let scan = scan(name);
        assert_eq!((scan.encoded, scan.recon), ([32, 16, 1], Some([16, 16, 1])), "{name}");
        assert_eq!((scan.kspace.shape()[3], scan.kspace.shape()[13]), (2, 3), "{name}");
        for (at, value) in values(scan).into_iter().enumerate() {
            let coil = [Complex64::ONE, 0.5 * Complex64::I][at / 512 % 2];
            assert!((value - spot(at) * coil * (1 + at / 1024) as f64).norm() < 1e-6, "{name} at {at}");
        }
    }
    for (name, cause) in [("vd.dat:1", "noise or adjustment"), ("vd.dat:3", "from 1 to 2")] {
        assert_refused(io::read_scan(&fixture(name)), &fixture(name), cause);
    }
}

#[test]
fn noise_comes_from_the_adjustment_by_channel() {
    let noise: Vec<Complex64> = scan("vd.dat").noise.unwrap().into_vec().unwrap();
    // A quarter of the dwell time, and a filter that passes 0.793.
    let level = |at: usize| [4e-4, 7e-4][at / 64] * (0.25f64 / 0.793).sqrt();
    assert!(noise.len() == 128 && noise.iter().enumerate().all(|(at, value)| (value.norm() - level(at)).abs() < 1e-9));
    recon("vb.dat", &["x.npy"], &["--noise-scan", fixture("vd.dat:1").to_str().unwrap()]);
}

#[test]
fn a_file_is_read_a_few_slices_at_a_time() {
    let (mut options, mut all) = (ScanOptions::default(), Vec::new());
    options.room = Some(2 * 8 * 1024);
    for (first, left) in [(0, 1), (2, 0)] {
        options.first_slice = first;
        let part = io::read_scan_with(&fixture("vd.dat"), &options).unwrap().unwrap();
        assert_eq!(part.slices_left, left);
        all.extend(values(part));
    }
    assert_eq!(all, values(scan("vd.dat")));
}

#[test]
fn a_file_that_is_cut_short_is_refused() {
    for name in ["vb.dat", "vd.dat"] {
        let (scratch, whole) = (Scratch::new(), std::fs::read(fixture(name)).unwrap());
        let path = scratch.with(name, &whole[..whole.len() - 1000]);
        assert_refused(io::read_scan(&path), &path, "cut short");
    }
}

#[test]
fn echo_planar_readouts_are_regridded_and_aligned() {
    let kspace = values(scan("epi.dat"));
    let worst = kspace.iter().enumerate().map(|(at, value)| (value - spot(at)).norm()).fold(0.0, f64::max);
    assert!(kspace.len() == 1024 && worst < 0.01, "{worst}");
    let nifti = std::fs::read(recon("epi.dat", &["x.nii"], &[]).path("x.nii")).unwrap();
    assert_eq!((sizes(&nifti), floats(&nifti[80..96])), (vec![16, 16, 1, 2], vec![10.0, 10.0, 4.0, 1.5]));
}

#[test]
fn a_nifti_puts_the_spot_in_its_place_by_both_forms() {
    let (scratch, mut nifti) = (recon("vd.dat", &["x.nii.gz"], &[]), Vec::new());
    flate2::read::GzDecoder::new(std::fs::File::open(scratch.path("x.nii.gz")).unwrap())
        .read_to_end(&mut nifti)
        .unwrap();
    assert_eq!(
        (sizes(&nifti), &nifti[344..348], &nifti[252..256]),
        (vec![16, 16, 3], &b"n+1\0"[..], &[1, 0, 1, 0][..])
    );
    let voxels = floats(&nifti[352..]);
    let peak = (0..16 * 16 * 3).max_by(|&a, &b| voxels[a].total_cmp(&voxels[b])).unwrap();
    let index = [peak % 16, peak / 16 % 16, peak / 256].map(|index| index as f32);
    // The leftmost slice, 30 mm behind its centre and 20 mm towards the feet.
    let (place, dot) = ([-20.0, -50.0, 10.0], |a: &[f32], b: &[f32]| (0..3).map(|at| a[at] * b[at]).sum::<f32>());
    assert_eq!(Vec::from_iter(floats(&nifti[280..328]).chunks(4).map(|row| dot(row, &index) + row[3])), place);

    let (steps, form) = (floats(&nifti[76..92]), floats(&nifti[256..280]));
    let v = [index[0] * steps[1], index[1] * steps[2], index[2] * steps[3] * steps[0]];
    let (q, w) = (&form[..3], (1.0 - dot(&form, &form)).sqrt());
    for (at, next, last) in [(0, 1, 2), (1, 2, 0), (2, 0, 1)] {
        let turned =
            (2.0 * w * w - 1.0) * v[at] + 2.0 * dot(q, &v) * q[at] + 2.0 * w * (q[next] * v[last] - q[last] * v[next]);
        assert!((turned + form[3 + at] - place[at]).abs() < 1e-3);
    }
}

#[test]
fn a_viewers_file_holds_the_part_that_was_asked_for_and_no_name() {
    let outputs = ["x.cfl", "m.nii", "p.nii:phase", "c.nii:complex", "m.h5", "c.mrd:complex"];
    let scratch = recon("vd.dat", &outputs, &["--report", "report.json"]);
    let image: Vec<Complex64> = io::read_dense(&scratch.path("x.cfl")).unwrap().into_vec().unwrap();
    let nifti = |name: &str| floats(&std::fs::read(scratch.path(name)).unwrap()[352..]);
    assert_eq!(nifti("m.nii"), Vec::from_iter(image.iter().map(|value| value.norm() as f32)));
    assert_eq!(nifti("p.nii"), Vec::from_iter(image.iter().map(|value| value.arg() as f32)));
    assert_eq!(nifti("c.nii"), Vec::from_iter(image.iter().flat_map(|value| [value.re as f32, value.im as f32])));
    assert_eq!(load(&scratch.path("c.mrd:dataset/image_0/data")), (vec![3, 1, 1, 16, 16], image));
    for name in scratch.names() {
        assert!(!std::fs::read(scratch.path(&name)).unwrap().windows(5).any(|bytes| bytes == b"Nomen"), "{name}");
    }
    let outcome = run(&scratch, &["recon", "x.cfl", "--out", "y.nii:real"]);
    assert!(String::from_utf8_lossy(&outcome.stderr).contains("magnitude, phase or complex"));
}
