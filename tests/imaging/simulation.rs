//! Simulated scans, made with direct sums so that they owe nothing to the code under test.

use std::f64::consts::TAU;

use pursuit::mri::{Order, Recon, Tensor};
use pursuit::{Complex32, Complex64, Scalar};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

/// Entries whose real and imaginary parts are standard normal.
pub fn gaussian<T: Scalar>(len: usize, seed: u64) -> Vec<T> {
    let mut source = ChaCha8Rng::seed_from_u64(seed);
    (0..len).map(|_| T::from_parts(source.sample(StandardNormal), source.sample(StandardNormal))).collect()
}

/// The distance of each index of each point of a C-ordered grid from the centre.
pub fn centred(shape: &[usize]) -> Vec<Vec<f64>> {
    shape.iter().fold(vec![Vec::new()], |points, &len| {
        let extend = |point: Vec<f64>| (0..len).map(move |i| [&point[..], &[i as f64 - (len / 2) as f64]].concat());
        points.into_iter().flat_map(extend).collect()
    })
}

/// The same, as shares of half the size.
fn positions(shape: &[usize]) -> Vec<Vec<f64>> {
    let scaled = |point: Vec<f64>| point.iter().zip(shape).map(|(i, &len)| 2.0 * i / len as f64).collect();
    centred(shape).into_iter().map(scaled).collect()
}

fn distance(point: &[f64], centre: [f64; 3]) -> f64 {
    point.iter().rev().zip(centre).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt()
}

/// Balls within a ball, with no symmetry.
pub fn phantom(shape: &[usize]) -> Vec<Complex32> {
    let balls = [([0.0; 3], 0.8, 0.6), ([0.3, 0.2, 0.1], 0.25, 0.4), ([-0.3, -0.1, 0.0], 0.2, -0.4)];
    let value = |point: &Vec<f64>| {
        let inside = balls.iter().filter(|(centre, radius, _)| distance(point, *centre) < *radius);
        Complex32::of(inside.map(|ball| ball.2).sum())
    };
    positions(shape).iter().map(value).collect()
}

/// Smooth maps of coils on a ring, with norm 1 at each pixel.
pub fn coil_maps(shape: &[usize], coils: usize) -> Vec<Complex32> {
    let raw = |point: &[f64], coil: usize| {
        let angle = TAU * coil as f64 / coils as f64;
        let reach = distance(point, [1.2 * angle.cos(), 1.2 * angle.sin(), 0.6 * (2.0 * angle).cos()]);
        Complex64::from_polar((-0.5 * reach * reach).exp(), angle + reach)
    };
    let entry = |point: &[f64], coil: usize| {
        let value = raw(point, coil) / (0..coils).map(|coil| raw(point, coil).norm_sqr()).sum::<f64>().sqrt();
        Complex32::from_parts(value.re, value.im)
    };
    let points = positions(shape);
    (0..coils).flat_map(|coil| points.iter().map(move |point| entry(point, coil))).collect()
}

pub fn coil_images(image: &[Complex32], maps: &[Complex32]) -> Vec<Complex32> {
    maps.iter().zip(image.iter().cycle()).map(|(map, value)| map * value).collect()
}

/// The centred transform of each image in `images`, one axis at a time.
pub fn transform(images: &[Complex32], shape: &[usize]) -> Vec<Complex32> {
    let mut values: Vec<Complex64> = images.iter().map(|value| value.widen()).collect();
    let mut stride = 1;
    for &len in shape.iter().rev() {
        let from_centre = |i: usize| i as f64 - (len / 2) as f64;
        let wave = |pair: usize| Complex64::cis(-TAU * from_centre(pair / len) * from_centre(pair % len) / len as f64);
        let waves: Vec<Complex64> = (0..len * len).map(|pair| wave(pair) / (len as f64).sqrt()).collect();
        let entry = |index: usize| {
            let k = index / stride % len;
            (0..len).map(|n| values[index - k * stride + n * stride] * waves[k * len + n]).sum()
        };
        values = (0..values.len()).map(entry).collect();
        stride *= len;
    }
    values.into_iter().map(|value| Complex32::from_parts(value.re, value.im)).collect()
}

/// The transform of square images at `points`.
pub fn transform_at(images: &[Complex32], size: usize, points: &[[f64; 2]]) -> Vec<Complex32> {
    let waves =
        |k: f64| (0..size).map(move |n| Complex64::cis(-TAU * k * (n as f64 - (size / 2) as f64) / size as f64));
    let sample = |image: &[Complex32], &[down, across]: &[f64; 2]| {
        let across: Vec<Complex64> = waves(across).collect();
        let row =
            |row: &[Complex32]| row.iter().zip(&across).map(|(value, wave)| value.widen() * wave).sum::<Complex64>();
        let sum = image.chunks(size).zip(waves(down)).map(|(values, wave)| row(values) * wave).sum::<Complex64>();
        Complex32::from_parts(sum.re / size as f64, sum.im / size as f64)
    };
    images.chunks(size * size).flat_map(|image| points.iter().map(move |point| sample(image, point))).collect()
}

/// Golden-angle spokes of `2 * size` samples.
pub fn spokes(size: usize, count: usize) -> Vec<[f64; 2]> {
    let point = |index: usize| {
        let (angle, radius) =
            ((index / (2 * size)) as f64 * 1.941_611, (index % (2 * size)) as f64 / 2.0 - size as f64 / 2.0);
        [radius * angle.cos(), radius * angle.sin()]
    };
    (0..2 * size * count).map(point).collect()
}

/// The central 12 lines of each axis, and about `share` of the other points.
pub fn random_mask(shape: &[usize], share: f64, seed: u64) -> Vec<bool> {
    let mut source = ChaCha8Rng::seed_from_u64(seed);
    centred(shape).iter().map(|k| k.iter().all(|k| (-6.0..6.0).contains(k)) | source.random_bool(share)).collect()
}

/// Adds noise of standard deviation `noise`, and clears what `mask` leaves out.
pub fn measure(kspace: &[Complex32], mask: &[bool], noise: f32) -> Vec<Complex32> {
    let noisy = kspace
        .iter()
        .zip(gaussian::<Complex32>(kspace.len(), 9))
        .map(|(value, draw)| value + draw * noise / 2f32.sqrt());
    noisy.zip(mask.iter().cycle()).map(|(value, &kept)| if kept { value } else { Complex32::ZERO }).collect()
}

/// A phantom, its maps, and about a third of its noisy k-space.
pub fn scan(shape: &[usize], coils: usize) -> [Vec<Complex32>; 3] {
    let image = phantom(shape);
    let maps = if coils == 1 { vec![Complex32::ONE; image.len()] } else { coil_maps(shape, coils) };
    let kspace = measure(&transform(&coil_images(&image, &maps), shape), &random_mask(shape, 0.3, 1), 0.005);
    [image, maps, kspace]
}

pub fn tensor<'a, T>(data: &'a [T], shape: &[usize]) -> Tensor<'a, T> {
    Tensor::new(data, shape, Order::C).unwrap()
}

pub fn recon<'a>(kspace: &'a [Complex32], shape: &[usize]) -> Recon<'a> {
    Recon::new(tensor(kspace, shape))
}

/// ‖a − b‖ / ‖b‖.
pub fn error<T: Scalar>(a: &[T], b: &[T]) -> f64 {
    assert_eq!(a.len(), b.len());
    let difference: f64 = a.iter().zip(b).map(|(a, b)| (a.widen() - b.widen()).norm_sqr()).sum();
    (difference / b.iter().map(|b| b.magnitude_squared()).sum::<f64>()).sqrt()
}

/// The error of the magnitudes, since estimated maps leave the phase open.
pub fn magnitude_error(a: &[Complex32], b: &[Complex32]) -> f64 {
    let magnitudes = |values: &[Complex32]| values.iter().map(|value| value.magnitude()).collect::<Vec<_>>();
    error(&magnitudes(a), &magnitudes(b))
}

pub fn scaled<T: Scalar>(values: &[T], factor: f64) -> Vec<T> {
    values.iter().map(|&value| value * T::of(factor)).collect()
}

pub fn pool(threads: usize) -> rayon::ThreadPool {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap()
}
