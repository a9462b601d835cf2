//! ISMRMRD and fastMRI. Each sample in the fixtures spells out where it belongs.

use num_complex::Complex32;
use pursuit::io::{self, Scan};

use super::fixture;

fn signal(kx: i32, ky: i32, coil: i32, slice: i32) -> Complex32 {
    Complex32::new((100 + kx + 10 * ky) as f32, (1 + coil + 2 * slice) as f32)
}

fn scan(name: &str) -> Scan {
    io::read_scan(&fixture(name)).unwrap().unwrap()
}

/// Checks two coils and two slices of 8 × `lines`.
fn assert_grid(scan: Scan, lines: i32, is_sampled: fn(i32, i32) -> bool) {
    assert_eq!(scan.kspace.shape(), [8, lines as usize, 1, 2, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2]);
    for (value, at) in scan.kspace.into_vec::<Complex32>().unwrap().into_iter().zip(0..) {
        let (kx, ky, plane) = (at % 8 - 4, at / 8 % lines - lines / 2, at / (8 * lines));
        let expected = if is_sampled(kx, ky) { signal(kx, ky, plane % 2, plane / 2) } else { Complex32::ZERO };
        assert_eq!(value, expected, "at {kx}, {ky} of plane {plane}");
    }
}

#[test]
fn cartesian_readouts_are_sifted_flipped_averaged_and_centred() {
    let scan = scan("cartesian.h5");
    // Along x the recon matrix has half the field of view. Along y it has the same, and finer voxels.
    assert_eq!((scan.encoded, scan.recon), ([8, 8, 1], Some([4, 8, 1])));
    assert!(scan.trajectory.is_none() && scan.notes[0].contains("2 of 14"));
    assert_grid(scan, 8, |kx, ky| kx >= -2 && (-1..=2).contains(&ky));
}

#[test]
fn fastmri_loses_its_padding_and_masked_columns() {
    let scan = scan("fastmri.h5");
    assert_eq!((scan.encoded, scan.recon), ([8, 6, 1], Some([4, 4, 1])));
    assert_grid(scan, 6, |_, ky| [-2, 0, 1].contains(&ky));
}

#[test]
fn a_trajectory_comes_in_cycles_per_field_of_view() {
    let Scan { kspace, trajectory, .. } = scan("radial.h5");
    assert_eq!(kspace.shape(), [1, 8, 3, 2]);
    let expected: Vec<_> = (0..48).map(|at| signal(at % 8 - 4, at / 8 % 3, at / 24, 0)).collect();
    assert_eq!(kspace.into_vec::<Complex32>().unwrap(), expected);
    let path = trajectory.unwrap().into_vec::<Complex32>().unwrap();
    assert_eq!(path.len(), 72);
    for (point, at) in path.chunks(3).zip(0..) {
        let expected = Complex32::from_polar((at % 8 - 4) as f32, (at / 8) as f32);
        assert!((Complex32::new(point[0].re, point[1].re) - expected).norm() < 1e-5 && point[2].re == 0.0);
    }
}

#[test]
fn other_files_are_not_scans() {
    for name in ["plain.h5", "v73.mat", "half.npy", "fastmri.h5:kspace"] {
        assert!(io::read_scan(&fixture(name)).unwrap().is_none(), "{name}");
    }
}

#[test]
fn an_accelerated_scan_keeps_its_calibration_lines_and_peaks_at_the_centre() {
    let kspace = scan("accelerated.h5").kspace;
    assert_eq!(kspace.shape(), [32, 32, 1, 4]);
    let values = kspace.into_vec::<Complex32>().unwrap();
    assert_eq!(values.chunks(32).take(32).filter(|line| line[16] != Complex32::ZERO).count(), 22);
    let energy = |at: usize| values.iter().skip(at).step_by(32 * 32).map(Complex32::norm_sqr).sum::<f32>();
    assert_eq!((0..32 * 32).max_by(|&a, &b| energy(a).total_cmp(&energy(b))), Some(16 * 32 + 16));
}
