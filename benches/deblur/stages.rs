//! Where the time of `Restore` goes. Each stage's time is the difference of two runs, with and without it.

use std::time::Duration;

use pursuit::{Error, Psf, Restore};

use crate::{RUNS, WIDTH, blurred, kernel};

const SIDE: usize = 512;
const SHAPES: [[usize; 2]; 3] = [[512, 512], [1024, 1024], [3072, 4096]];

pub fn print() -> Result<(), Error> {
    let (tile, mirrored) =
        (blurred(SIDE, 2)?.1, |index: usize| (index % (2 * SIDE)).min(2 * SIDE - 1 - index % (2 * SIDE)));
    println!("\n| Pixels | Time | For a megapixel | Noise and copies | λ | Start and check | Rounds |");
    println!("| --- | --- | --- | --- | --- | --- | --- |");
    for shape @ [rows, columns] in SHAPES {
        let pixel = |at: usize| tile[mirrored(at / columns) * SIDE + mirrored(at % columns)] as f32;
        let data = Vec::from_iter((0..rows * columns).map(pixel));
        let job = || Restore::new(&data, &shape).psf(Psf::new(&kernel(), &[WIDTH; 2]));
        let (lambda, mut best) = (job().solve()?.lambda, [f64::INFINITY; 4]);
        for _ in 0..RUNS {
            let given = || job().lambda(lambda);
            let jobs = [given().time_limit(Duration::ZERO), given().max_iterations(0), given(), job()];
            for (best, job) in best.iter_mut().zip(jobs) {
                *best = best.min(job.solve()?.seconds);
            }
        }
        let [copied, started, solved, whole] = best;
        let shares = [copied, whole - solved, started - copied, solved - started];
        let shares = shares.map(|seconds| format!("{:.0}%", 100.0 * seconds / whole)).join(" | ");
        println!("| {rows} × {columns} | {whole:.2} s | {:.2} s | {shares} |", 1e6 * whole / data.len() as f64);
    }
    Ok(())
}
