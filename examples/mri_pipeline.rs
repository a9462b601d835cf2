//! An MRI pipeline in memory: simulate an eight-coil scan, undersample it, and reconstruct it.
//!
//! `cargo run --release --example mri_pipeline`

use std::error::Error;
use std::f32::consts::TAU;

use pursuit::mri::{Order, Recon, Sense, Tensor};
use pursuit::operators::Fft;
use pursuit::{Complex32, LinearOperator};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

const SIZE: usize = 192;
const COILS: usize = 8;
const NOISE: f32 = 0.01;

/// Each pixel's place in the square from −1 − i to 1 + i.
fn pixels() -> impl Iterator<Item = Complex32> {
    let coordinate = |index: usize| 2.0 * index as f32 / SIZE as f32 - 1.0;
    (0..SIZE * SIZE).map(move |pixel| Complex32::new(coordinate(pixel % SIZE), coordinate(pixel / SIZE)))
}

/// A disc with ever smaller inserts.
fn object(place: Complex32) -> Complex32 {
    let in_insert = |insert: u8| (place - Complex32::from_polar(0.45, insert.into())).norm() < 0.2 / f32::from(insert);
    Complex32::from(if (1..=6).any(in_insert) { 1.0 } else { 0.5 * f32::from(place.norm() < 0.8) })
}

/// The sensitivity of one of the coils on a ring, relative to that of all together.
fn sensitivity(coil: usize, place: Complex32) -> Complex32 {
    let field = |coil: usize| (place - Complex32::from_polar(1.5, TAU * coil as f32 / COILS as f32)).inv();
    field(coil) / (0..COILS).map(|coil| field(coil).norm_sqr()).sum::<f32>().sqrt()
}

fn main() -> Result<(), Box<dyn Error>> {
    let truth: Vec<Complex32> = pixels().map(object).collect();
    let maps: Vec<Complex32> =
        (0..COILS).flat_map(|coil| pixels().map(move |place| sensitivity(coil, place))).collect();
    let mut kspace = Sense::new(Fft::centered(&[SIZE, SIZE])?, maps, COILS)?.matvec(&truth)?;
    let mut source = ChaCha8Rng::seed_from_u64(1);
    for value in &mut kspace {
        *value += Complex32::new(source.sample(StandardNormal), source.sample(StandardNormal)) * NOISE / 2f32.sqrt();
    }
    // Every third line, and the central 24 for calibration.
    let lines: Vec<bool> =
        (0..SIZE).map(|line| line % 3 == 0 || (SIZE / 2 - 12..SIZE / 2 + 12).contains(&line)).collect();

    // The reconstruction is told neither the maps nor the noise level.
    let result = Recon::new(Tensor::new(&kspace, &[COILS, SIZE, SIZE], Order::C)?)
        .axes("cyx")
        .mask(Tensor::new(&lines, &[SIZE, 1], Order::C)?)
        .solve()?;

    let squares: f32 =
        result.image.iter().zip(&truth).map(|(found, truth)| (found.norm() - truth.norm()).powi(2)).sum();
    result.notes.iter().for_each(|note| println!("{note}"));
    println!(
        "{:.0} % sampled, noise {:.4}, lambda {:.2e}",
        100.0 * result.sampled_fraction,
        result.noise,
        result.lambda
    );
    println!("{} after {} iterations and {:.2} s", result.status, result.iterations, result.seconds);
    println!("PSNR {:.1} dB", -10.0 * (squares / truth.len() as f32).log10());
    Ok(())
}
