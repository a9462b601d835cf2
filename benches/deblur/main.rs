//! Deblurring: how the time of a total variation solve to a gap of 1e-3 grows, and where that of `Restore` goes.
//!
//! `cargo bench --bench deblur`, or `cargo bench --bench deblur -- restore` for the second alone.

mod stages;

use pursuit::operators::{Boundary, Convolution, Gradient};
use pursuit::{Analysis, Error, LinearOperator};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

/// A name, the pixels along a side, and how many fields of view those span.
const CASES: [(&str, usize, usize); 3] =
    [("256²", 256, 1), ("1024², a wider field", 1024, 4), ("1024², the same field", 1024, 1)];
const WIDTH: usize = 13;
const NOISE: f64 = 0.005;
const RUNS: usize = 3;

/// Overlapping discs of many sizes on a ramp, 200 to a field of view.
fn scene(side: usize, fields: usize) -> Vec<f64> {
    let (source, span) = (&mut ChaCha8Rng::seed_from_u64(0), fields as f64);
    let discs: Vec<[f64; 4]> = (0..200 * fields * fields).map(|_| source.random()).collect();
    let grey = |[row, column]: [f64; 2]| {
        let covers = |disc: &&[f64; 4]| {
            (row - disc[0]).powi(2) + (column - disc[1]).powi(2) < ((0.005 + 0.1 * disc[2].powi(3)) / span).powi(2)
        };
        0.2 * row + 0.8 * discs.iter().find(covers).map_or(0.3, |disc| disc[3])
    };
    (0..side * side).map(|pixel| grey([pixel / side, pixel % side].map(|index| index as f64 / side as f64))).collect()
}

/// A Gaussian with a standard deviation of 1.5 pixels.
fn kernel() -> Vec<f64> {
    let bell = |index: usize| (-(index.abs_diff(WIDTH / 2).pow(2) as f64) / 4.5).exp();
    let sum: f64 = (0..WIDTH).map(bell).sum();
    (0..WIDTH * WIDTH).map(|tap| bell(tap / WIDTH) * bell(tap % WIDTH) / (sum * sum)).collect()
}

/// The blur, and the noisy picture that it makes of a scene.
fn blurred(side: usize, fields: usize) -> Result<(Convolution<f64>, Vec<f64>), Error> {
    let blur = Convolution::new(&[side; 2], &kernel(), &[WIDTH; 2], Boundary::Reflect)?;
    let (mut y, mut source) = (blur.matvec(&scene(side, fields))?, ChaCha8Rng::seed_from_u64(1));
    y.iter_mut().for_each(|pixel| *pixel += NOISE * source.sample::<f64, _>(StandardNormal));
    Ok((blur, y))
}

fn main() -> Result<(), Error> {
    if !std::env::args().any(|word| word == "restore") {
        certified()?;
    }
    stages::print()
}

fn certified() -> Result<(), Error> {
    let mut problems = Vec::new();
    for (name, side, fields) in CASES {
        let (blur, y) = blurred(side, fields)?;
        problems.push((name, side, blur, y, Gradient::new(&[side; 2])?, Vec::new()));
    }
    // The sizes take turns, so that a change in the machine's load reaches all of them.
    for _ in 0..RUNS {
        for (_, side, blur, y, gradient, runs) in &mut problems {
            let problem = Analysis::new(blur, y, gradient).group_bands(2).sigma(NOISE * *side as f64);
            let solution = problem.tolerance(1e-3).solve()?;
            runs.push((solution.seconds, solution.products, solution.status));
        }
    }
    println!("| Image | Status | Products | Median time | Against the first |\n| --- | --- | --- | --- | --- |");
    let mut first = None;
    for (name, .., mut runs) in problems {
        runs.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (seconds, products, status) = runs[RUNS / 2];
        let ratio = seconds / *first.get_or_insert(seconds);
        println!("| {name} | {status} | {products} | {seconds:.2} s | {ratio:.1}× |");
    }
    Ok(())
}
