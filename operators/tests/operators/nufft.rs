use std::f64::consts::{PI, TAU};

use pursuit_operators::{Complex, Complex64, LinearOperator, Nufft, Real, check_operator_within};

use crate::support::{assert_same_bits, random};

/// Points over a little more than one period, after some on its centre and edges.
fn points(shape: &[usize], count: usize) -> Vec<f64> {
    let special = [0.0, 0.5, -0.5].into_iter().flat_map(|cycles| shape.iter().map(move |_| cycles));
    let drawn = random::<f64>(count * shape.len(), 9).into_iter().map(|draw| 0.6 * draw);
    special.chain(drawn).zip(shape.iter().cycle()).map(|(cycles, &len)| cycles * len as f64).collect()
}

/// The place of a flat index on each axis.
fn places(shape: &[usize], index: usize) -> impl Iterator<Item = usize> {
    (0..shape.len()).map(move |axis| index / shape[axis + 1..].iter().product::<usize>() % shape[axis])
}

fn direct(shape: &[usize], points: &[f64], row: usize, col: usize) -> Complex64 {
    let terms = places(shape, col).zip(shape).zip(&points[row * shape.len()..]);
    let turns: f64 = terms.map(|((place, &len), k)| k * (place as f64 - (len / 2) as f64) / len as f64).sum();
    Complex64::cis(-TAU * turns) / (shape.iter().product::<usize>() as f64).sqrt()
}

const SHAPES: [&[usize]; 9] = [&[1], &[2], &[32], &[45], &[12, 16], &[15, 7], &[9, 1, 6], &[8, 8, 8], &[5, 9, 3]];

#[test]
fn products_meet_their_tolerance_against_the_direct_sum() {
    fn check<R: Real>(tolerances: &[f64]) {
        for shape in SHAPES {
            let (points, weights) = (points(shape, 70), random::<f64>(73, 3));
            for &tolerance in tolerances {
                let a = Nufft::<R>::new(shape, &points, tolerance).unwrap().with_weights(&weights).unwrap();
                // The checker allows √(3/2) of the tolerance relative to its probes' norm.
                check_operator_within(&a, |row, col| weights[row] * direct(shape, &points, row, col), 0.8 * tolerance)
                    .unwrap_or_else(|error| panic!("{shape:?} at {tolerance:e}: {error}"));
            }
        }
    }
    check::<f32>(&[1e-1, 1e-2, 1e-3, 1e-4, 1e-6]);
    check::<f64>(&[4e-3, 6e-5, 8e-7, 1e-8, 2e-10, 3e-12, 1e-13]);
}

#[test]
fn grids_of_several_slabs_match_the_direct_sum() {
    for shape in [&[20_001][..], &[130, 101], &[26, 21, 24]] {
        let points = points(shape, 20);
        let a = Nufft::<f64>::new(shape, &points, 1e-7).unwrap();
        check_operator_within(&a, |row, col| direct(shape, &points, row, col), 1e-7).unwrap();
        let many = self::points(shape, 9000);
        pursuit_operators::check_adjoint(&Nufft::<f64>::new(shape, &many, 1e-7).unwrap()).unwrap();
        assert_same_bits(|| Nufft::<f32>::new(shape, &many, 1e-4).unwrap());
        assert_same_bits(|| Nufft::<f32>::new(shape, &many, 1e-4).unwrap().toeplitz().unwrap());
    }
}

#[test]
fn toeplitz_is_the_weighted_normal_operator() {
    fn check<R: Real>(tolerance: f64) {
        for shape in SHAPES {
            let (points, weights) = (points(shape, 20), random::<f64>(23, 3));
            let a = Nufft::<R>::new(shape, &points, tolerance).unwrap().with_weights(&weights).unwrap();
            let (n, normal) = (a.cols(), a.toeplitz().unwrap());
            let row = |j: usize| (0..n).map(|col| weights[j] * direct(shape, &points, j, col)).collect();
            let rows: Vec<Vec<Complex64>> = (0..23).map(row).collect();
            check_operator_within(&normal, |i, j| rows.iter().map(|row| row[i].conj() * row[j]).sum(), tolerance)
                .unwrap_or_else(|error| panic!("{shape:?}: {error}"));

            let spectrum = normal.circulant_spectrum().unwrap();
            let peak = spectrum.iter().copied().fold(0.0, f64::max);
            for (index, found) in spectrum.into_iter().enumerate().step_by(5) {
                let k: Vec<f64> = places(shape, index).map(|place| place as f64).collect();
                let wave: Vec<_> = (0..n).map(|col| direct(shape, &k, 0, col).conj()).collect();
                let response = |row: &Vec<Complex64>| row.iter().zip(&wave).map(|(a, x)| a * x).sum::<Complex64>();
                let expected: f64 = rows.iter().map(|row| response(row).norm_sqr()).sum();
                assert!((found - expected).abs() <= tolerance * peak, "{shape:?}: {found} against {expected}");
            }
        }
    }
    check::<f32>(1e-4);
    check::<f64>(1e-10);
}

#[test]
fn density_weights_are_the_area_of_each_point() {
    let cartesian: Vec<f64> = (0..20 * 15).flat_map(|i| [f64::from(i / 15 - 10), f64::from(i % 15 - 7)]).collect();
    let weights = Nufft::<f32>::new(&[20, 15], &cartesian, 1e-4).unwrap().density_weights().unwrap();
    assert!(weights.iter().all(|weight| (weight - 1.0).abs() < 0.03), "{weights:?}");

    let radius = |i: usize| (i % 64) as f64 / 2.0 - 15.75;
    let spoke = |i: usize| Complex::from_polar(radius(i), PI * (i / 64) as f64 / 80.0);
    let radial: Vec<f64> = (0..80 * 64).flat_map(|i| [spoke(i).re, spoke(i).im]).collect();
    let weights = Nufft::<f64>::new(&[32, 32], &radial, 1e-4).unwrap().density_weights().unwrap();
    for (i, weight) in weights.into_iter().enumerate().filter(|(i, _)| (3.0..12.0).contains(&radius(*i).abs())) {
        assert!((weight / (0.5 * radius(i).abs() * PI / 80.0) - 1.0).abs() < 0.03, "point {i}: {weight}");
    }
}

#[test]
fn no_points_work_and_bad_arguments_are_named() {
    let empty = Nufft::<f32>::new(&[6, 5], &[], 1e-3).unwrap();
    check_operator_within(&empty, |_, _| Complex64::ZERO, 0.0).unwrap();
    check_operator_within(&empty.toeplitz().unwrap(), |_, _| Complex64::ZERO, 0.0).unwrap();
    let refusal = |shape: &[usize], points: &[f64], tolerance| Nufft::<f32>::new(shape, points, tolerance).unwrap_err();
    for (error, cause) in [
        (refusal(&[2; 4], &[], 1e-3), "1 to 3 axes"),
        (refusal(&[4, 4], &[0.0; 3], 1e-3), "3 coordinates"),
        (refusal(&[4, 4], &[0.0, 0.0, f64::NAN, 0.0], 1e-3), "coordinate 0 of point 1"),
        (refusal(&[4], &[], 1e-9), "tolerance"),
        (refusal(&[1 << 15; 3], &[], 1e-3), "of memory"),
        (empty.with_weights(&[1.0]).unwrap_err(), "1 weights for 0 points"),
    ] {
        assert!(error.to_string().contains(cause), "{error}");
    }
}
