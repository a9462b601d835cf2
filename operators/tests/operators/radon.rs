//! The projector, against its formula and against the chords of a disc.

use pursuit_operators::{LinearOperator, Radon, check_operator};

use crate::support::{assert_same_bits, real};

const ANGLES: [f64; 9] = [0.0, 17.0, 45.0, 90.0, 100.5, 135.0, 180.0, 271.0, -30.0];

/// Joseph's weight: a triangle about the place where the view sees the pixel.
fn weight(size: usize, row: usize, pixel: usize) -> f64 {
    let [detector, y, x] = [row % size, pixel / size, pixel % size].map(|index| index as f64 - (size / 2) as f64);
    let (sin, cos) = ANGLES[row / size].to_radians().sin_cos();
    let width = sin.abs().max(cos.abs());
    let is_seen = 4.0 * (x * x + y * y) <= (size * size) as f64;
    f64::from(is_seen) * (1.0 - (detector - x * cos + y * sin).abs() / width).max(0.0) / width
}

#[test]
fn it_is_its_dense_matrix() {
    for size in [1, 2, 7, 12] {
        let entry = |row, pixel| real(weight(size, row, pixel));
        check_operator(&Radon::<f32>::new(size, &ANGLES).unwrap(), entry).unwrap();
        check_operator(&Radon::<f64>::new(size, &ANGLES).unwrap(), entry).unwrap();
    }
    assert_same_bits(|| Radon::<f32>::new(150, &ANGLES).unwrap());
}

#[test]
fn a_disc_projects_to_its_chords() {
    let (size, radius, [down, across]) = (200, 40.0, [-25.0, 30.0]);
    let distance = |pixel: usize| ((pixel / size) as f64 - 100.0 - down).hypot((pixel % size) as f64 - 100.0 - across);
    let disc = Vec::from_iter((0..size * size).map(|pixel| (radius + 0.5 - distance(pixel)).clamp(0.0, 1.0)));
    let sinogram = Radon::new(size, &ANGLES).unwrap().matvec(&disc).unwrap();
    for (view, angle) in sinogram.chunks(size).zip(ANGLES) {
        let (sin, cos) = angle.to_radians().sin_cos();
        for (detector, found) in view.iter().enumerate() {
            let offset = detector as f64 - 100.0 - across * cos + down * sin;
            let chord = 2.0 * (radius * radius - offset * offset).max(0.0).sqrt();
            assert!((found - chord).abs() < 0.5 || (offset.abs() - radius).abs() < 2.0, "{angle}°: {found}, {chord}");
        }
    }
}

#[test]
fn a_geometry_that_cannot_be_is_refused() {
    for (size, angles, cause) in [(0, &[0.0][..], "detectors"), (4, &[], "no angles"), (4, &[0.0, f64::NAN], "angle 1")]
    {
        assert!(Radon::<f32>::new(size, angles).unwrap_err().to_string().contains(cause));
    }
}
