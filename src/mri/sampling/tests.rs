use super::Pattern::{Lines, PoissonDisc, VariableDensity};
use super::{Sampling, golden_angle_radial};

fn count(mask: &[bool]) -> usize {
    mask.iter().filter(|&&sampled| sampled).count()
}

#[test]
fn every_pattern_has_the_count_asked_for() {
    for pattern in [VariableDensity, Lines, PoissonDisc] {
        for acceleration in [1, 4, 8] {
            for shape in [&[512, 80][..], &[20, 16, 24], &[3, 8]] {
                let mask = Sampling::new(pattern, shape, acceleration as f64).mask().unwrap();
                assert_eq!(count(&mask), mask.len() / acceleration, "{pattern:?} on {shape:?}");
                assert!(mask[shape.iter().fold(0, |index, len| index * len + len / 2)], "the centre is missing");
            }
        }
    }
    assert_eq!(count(&Sampling::new(PoissonDisc, &[1001], 7.0).decay(6.0).mask().unwrap()), 143);
    assert_eq!(Sampling::new(PoissonDisc, &[1], 1.0).mask().unwrap(), [true]);
}

#[test]
fn the_seed_alone_decides_the_draw() {
    for pattern in [VariableDensity, Lines, PoissonDisc] {
        let mask = |seed| Sampling::new(pattern, &[40, 100], 3.0).seed(seed).mask().unwrap();
        assert!(mask(1) == mask(1) && mask(1) != mask(2));
    }
}

#[test]
fn the_centre_is_whole_and_the_density_falls_with_the_decay() {
    for pattern in [VariableDensity, PoissonDisc] {
        let sampling = Sampling::new(pattern, &[101, 100], 5.0);
        let mask = sampling.clone().calibration(10).mask().unwrap();
        assert!((45..55).all(|row| count(&mask[row * 100 + 45..][..10]) == 10));
        let middle_rows = |decay| count(&sampling.clone().calibration(0).decay(decay).mask().unwrap()[4000..6000]);
        assert!(middle_rows(0.0).abs_diff(400) < 60 && middle_rows(2.0) > 600);
    }
}

#[test]
fn poisson_discs_keep_their_distance() {
    let mask = Sampling::new(PoissonDisc, &[64, 64], 12.0).calibration(0).decay(0.0).mask().unwrap();
    let points: Vec<usize> = (0..mask.len()).filter(|&index| mask[index]).collect();
    for (rank, a) in points.iter().enumerate() {
        assert!(points[..rank].iter().all(|b| (a / 64).abs_diff(b / 64).pow(2) + (a % 64).abs_diff(b % 64).pow(2) > 4));
    }
}

#[test]
fn lines_run_along_the_readout() {
    let down = Sampling::new(Lines, &[6, 40], 4.0).mask().unwrap();
    assert!(down.chunks(40).all(|row| row == &down[..40]));
    let across = Sampling::new(PoissonDisc, &[16, 10, 6], 4.0).readout(2).mask().unwrap();
    assert!(across.chunks(6).all(|line| count(line).is_multiple_of(6)) && count(&across) == 240);
}

#[test]
fn partial_fourier_leaves_out_the_start_of_an_axis() {
    for (pattern, acceleration) in [(VariableDensity, 1), (PoissonDisc, 2), (Lines, 2)] {
        let mask = Sampling::new(pattern, &[32, 20], acceleration as f64).partial_fourier(0, 0.75).mask().unwrap();
        assert_eq!((count(&mask[..8 * 20]), count(&mask)), (0, 24 * 20 / acceleration));
    }
}

#[test]
fn spokes_cross_the_centre_a_golden_angle_apart() {
    let points = golden_angle_radial(&[64, 64], 5, 128).unwrap();
    for (index, spoke) in points.chunks(256).enumerate() {
        let angle = (111.246_117_975 * index as f64).to_radians();
        assert!((spoke[0] + 32.0 * angle.cos()).hypot(spoke[1] + 32.0 * angle.sin()) < 1e-8);
        assert_eq!(spoke[128..130], [0.0, 0.0]);
    }
    // Directions that are even on a sphere have a mean square of 1/3 on each axis.
    let ends = golden_angle_radial(&[2, 2, 2], 2000, 2).unwrap();
    for axis in 0..3 {
        let mean = ends.chunks(6).map(|spoke| spoke[axis].powi(2)).sum::<f64>() / 2000.0;
        assert!((mean - 1.0 / 3.0).abs() < 0.01);
    }
}

#[test]
fn impossible_requests_name_their_cause() {
    let usual = || Sampling::new(Lines, &[32, 32], 4.0);
    for (sampling, cause) in [
        (Sampling::new(Lines, &[32, 32], 0.5), "at least 1"),
        (Sampling::new(Lines, &[32, 32], f64::NAN), "at least 1"),
        (Sampling::new(Lines, &[32, 32], 100.0), "none of 32 lines"),
        (Sampling::new(Lines, &[32], 2.0), "single line"),
        (Sampling::new(PoissonDisc, &[1 << 20, 1 << 20], 2.0), "from 1 to"),
        (Sampling::new(PoissonDisc, &[], 2.0), "1 to 3 axes"),
        (usual().calibration(9), "allows 8"),
        (usual().decay(-1.0), "decay"),
        (usual().readout(2), "readout axis is 2"),
        (usual().partial_fourier(1, 0.5), "above 0.5"),
    ] {
        let message = sampling.mask().unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
    assert!(golden_angle_radial(&[8], 1, 1).is_err() && golden_angle_radial(&[8, 8], 0, 1).is_err());
}
