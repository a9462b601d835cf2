//! What real acquisitions get wrong: each fault is corrected, or else reported.

use std::f64::consts::TAU;

use pursuit::Complex32;
use pursuit::mri::{Recon, Reconstruction, Tensor};

use crate::simulation::*;

const SIZE: usize = 32;
const GRID: [usize; 2] = [SIZE; 2];
const SPOKES: usize = 41;

fn images(size: usize) -> Vec<Complex32> {
    coil_images(&phantom(&[size; 2]), &coil_maps(&[size; 2], 4))
}

fn radial(kspace: &[Complex32], points: &[[f64; 2]], with: impl FnOnce(Recon<'_>) -> Recon<'_>) -> Reconstruction {
    let path = Vec::from_iter(points.as_flattened().iter().map(|&k| Complex32::from(k as f32)));
    let recon = recon(kspace, &[4, SPOKES, 2 * SIZE]).axes("cyx").trajectory(tensor(&path, &[SPOKES, 2 * SIZE, 2]));
    with(recon).solve().unwrap()
}

fn warns(result: &Reconstruction, words: &str) -> bool {
    !result.fits && result.notes.iter().any(|note| note.starts_with("warning:") && note.contains(words))
}

/// Every second line of a 64 × 64 grid, and the central 24.
fn half() -> Vec<bool> {
    centred(&[64, 64]).iter().map(|k| k[0].abs() <= 12.0 || k[0] % 2.0 == 0.0).collect()
}

#[test]
fn gradient_delays_are_found_despite_a_phase_on_each_spoke() {
    let (nominal, [xx, yy, xy]) = (spokes(SIZE, SPOKES), [1.3, -0.6, 0.2]);
    let moved = |(at, [a, b]): (usize, &[f64; 2])| {
        let spoke = &nominal[at - at % (2 * SIZE)..];
        let [u, v] = [0, 1].map(|axis| spoke[1][axis] - spoke[0][axis]);
        [a + xx * u + xy * v, b + xy * u + yy * v]
    };
    let real = Vec::from_iter(nominal.iter().enumerate().map(moved));
    let kspace = measure(&transform_at(&images(SIZE), SIZE, &real), &[true], 0.003);
    let (corrected, known) = (radial(&kspace, &nominal, |recon| recon), radial(&kspace, &real, |recon| recon));
    assert_eq!((&known.shape[..], known.delays), (&GRID[..], Some([0.0; 3])));
    assert!(corrected.fits && magnitude_error(&corrected.image, &known.image) < 0.01);
    let kept = radial(&kspace, &nominal, |recon| recon.delays([0.0; 3]));
    assert!(magnitude_error(&kept.image, &known.image) > 0.1);

    let turn = |at: usize| Complex32::cis(0.3 * (at / (2 * SIZE) % SPOKES) as f32 % 0.7);
    let turned = Vec::from_iter(kspace.iter().enumerate().map(|(at, value)| value * turn(at)));
    let found = radial(&turned, &nominal, |recon| recon).delays.unwrap();
    assert!(error(&found, &[xx, yy, xy]) < 0.05, "{found:?}");
}

#[test]
fn a_body_wider_than_the_field_of_view_comes_from_the_oversampled_readout() {
    let (points, wide) = (spokes(SIZE, SPOKES), 2 * SIZE);
    let doubled = Vec::from_iter(points.iter().map(|point| point.map(|k| 2.0 * k)));
    let result = radial(&measure(&transform_at(&images(wide), wide, &doubled), &[true], 0.002), &points, |recon| recon);
    let rows = phantom(&[wide; 2]);
    // The transform's factor is that of the grid, which is half as wide.
    let middle = Vec::from_iter(rows.chunks(wide).skip(16).take(SIZE).flat_map(|row| scaled(&row[16..48], 0.5)));
    assert!(
        result.fits && magnitude_error(&result.image, &middle) < 0.04 && result.maps_shape.ends_with(&[4, SIZE, SIZE])
    );
}

#[test]
fn samples_that_were_weighted_by_their_density_are_reported() {
    let points = spokes(SIZE, SPOKES);
    let mut kspace = transform_at(&images(SIZE), SIZE, &points);
    assert!(radial(&kspace, &points, |recon| recon).fits);
    kspace.iter_mut().zip(points.iter().cycle()).for_each(|(value, [a, b])| *value *= a.hypot(*b).max(0.1) as f32);
    assert!(warns(&radial(&kspace, &points, |recon| recon), "weighted by their density"));
}

#[test]
fn a_field_map_undoes_off_resonance() {
    let image = phantom(&GRID);
    let hertz = Vec::from_iter(centred(&GRID).iter().map(|at| (30.0 + 4.0 * at[0] - 0.2 * at[1] * at[1]) as f32));
    let times = Vec::from_iter((0..400).map(|at| 1e-3 + 4e-5 * at as f32));
    let point = |at: usize| {
        let radius = ((at % 400) as f64 / 400.0).sqrt();
        let angle = TAU * (4.0 * radius + (at / 400) as f64 / 5.0);
        [16.0 * radius * angle.cos(), 16.0 * radius * angle.sin()]
    };
    let sample = |at: usize| {
        let turned =
            image.iter().zip(&hertz).map(|(value, f)| value * Complex32::cis(-TAU as f32 * f * times[at % 400]));
        transform_at(&Vec::from_iter(turned), SIZE, &[point(at)])[0]
    };
    let (kspace, path) = ((0..2000).map(sample).collect::<Vec<_>>(), (0..2000).flat_map(point));
    let path = Vec::from_iter(path.map(|k| Complex32::from(k as f32)));
    let spiral = || recon(&kspace, &[5, 400]).trajectory(tensor(&path, &[5, 400, 2])).shape(&GRID).noise(0.005);
    let with = |times| spiral().field_map(tensor(&hertz, &GRID)).times(tensor(times, &[400])).solve();
    let errors = [with(&times).unwrap(), spiral().solve().unwrap()].map(|result| error(&result.image, &image));
    assert!(errors[0] < 0.08 && errors[1] > 0.3, "{errors:?}");
    let milliseconds = Vec::from_iter(times.iter().map(|time| 1e3 * time));
    assert!(with(&milliseconds).unwrap_err().to_string().contains("hertz and seconds"));
    assert!(spiral().field_map(tensor(&hertz, &GRID)).solve().is_err());
}

#[test]
fn motion_between_lines_is_reported() {
    let (mut moved, still) = (images(64), transform(&images(64), &[64, 64]));
    moved.rotate_left(2 * 64);
    let moved = transform(&moved, &[64, 64]);
    let mixed = Vec::from_iter((0..still.len()).map(|at| if at / 64 % 8 == 2 { moved[at] } else { still[at] }));
    let solve = |kspace| recon(&measure(kspace, &half(), 0.005), &[4, 64, 64]).axes("cyx").solve().unwrap();
    assert!(solve(&still).fits && warns(&solve(&mixed), "motion"));
}

#[test]
fn a_full_slice_leaves_the_others_their_lambda() {
    let full = transform(&images(64), &[64, 64]);
    let slices = [measure(&scaled(&full, 1.2), &[true], 0.01), measure(&full, &half(), 0.01)];
    let alone = recon(&slices[1], &[4, 64, 64]).axes("cyx").solve().unwrap();
    let both = slices.concat();
    let beside = recon(&both, &[2, 4, 64, 64]).axes("scyx").noise(alone.noise).solve().unwrap();
    assert!(magnitude_error(&beside.image[64 * 64..], &alone.image) < 0.005 && beside.lambda > 0.9 * alone.lambda);
    let again = recon(&both, &[2, 4, 64, 64]).axes("scyx").noise(alone.noise).lambda(beside.lambda).solve().unwrap();
    assert_eq!(again.image, beside.image);
}

#[test]
fn images_on_any_axis_keep_their_difference_in_phase() {
    let change = Vec::from_iter(
        centred(&[64, 64]).iter().map(|at| Complex32::from_polar(1.0 + at[0] as f32 / 40.0, 1.0 + at[1] as f32 / 16.0)),
    );
    let pair = [images(64), coil_images(&change, &images(64))].concat();
    let kspace = measure(&transform(&pair, &[64, 64]), &half(), 0.001);
    let result = Recon::new(Tensor::bart(&kspace, &[64, 64, 1, 4, 1, 1, 2]).unwrap()).solve().unwrap();
    for (at, _) in phantom(&[64, 64]).iter().enumerate().filter(|(_, value)| value.re > 0.5) {
        assert!((result.image[64 * 64 + at] * (result.image[at] * change[at]).conj()).arg().abs() < 0.05);
    }
}

#[test]
fn lines_that_were_never_acquired_stay_empty() {
    let is_inside = |at: usize| (16..=48).contains(&(at / 64));
    let mask = Vec::from_iter(half().into_iter().enumerate().map(|(at, is_kept)| is_kept && is_inside(at)));
    let kspace = measure(&transform(&phantom(&[64, 64]), &[64, 64]), &mask, 0.001);
    let spectrum = transform(&recon(&kspace, &[64, 64]).solve().unwrap().image, &[64, 64]);
    assert!(spectrum.iter().enumerate().all(|(at, value)| is_inside(at) || value.norm() < 1e-4));
}
