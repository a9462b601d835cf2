//! The project's own FFT beside `rustfft`. One thread, and the best of several runs.

use std::hint::black_box;
use std::time::Instant;

use pursuit::operators::{Error, SubsampledFft};
use pursuit::{Complex, LinearOperator, Real, Scalar};
use rand::SeedableRng;
use rand::seq::index;
use rand_chacha::ChaCha8Rng;

fn compare(name: &str, own: &mut dyn FnMut(), other: &mut dyn FnMut()) {
    let best = |work: &mut dyn FnMut()| {
        let seconds = |_| {
            let started = Instant::now();
            work();
            started.elapsed().as_secs_f64()
        };
        (0..15).map(seconds).fold(f64::INFINITY, f64::min)
    };
    let (own, other) = (best(own), best(other));
    println!("{name}: {:.2} ms against {:.2} ms, {:.1} times as fast", 1e3 * own, 1e3 * other, other / own);
}

/// A quarter of a spectrum. `rustfft` transforms a copy, with a blocked transpose between the axes.
fn fft<R: Real>(name: &str, [height, width]: [usize; 2]) -> Result<(), Error> {
    let len = height * width;
    let mut samples = index::sample(&mut ChaCha8Rng::seed_from_u64(0), len, len / 4).into_vec();
    samples.sort_unstable();
    let (own, mut planner) = (SubsampledFft::<R>::new(&[height, width], &samples)?, rustfft::FftPlanner::new());
    let (rows, columns) = (planner.plan_fft_forward(width), planner.plan_fft_forward(height));
    let zeros = |len| vec![Complex::<R>::ZERO; len];
    let (x, mut y, mut scratch) = (vec![Complex::<R>::of(1.0); len], zeros(len / 4), zeros(own.scratch_len()));
    let (mut copy, mut transposed, mut spare, mut picked) = (zeros(len), zeros(len), zeros(2 * len), zeros(len / 4));
    compare(name, &mut || own.apply(black_box(&x), &mut y, &mut scratch), &mut || {
        copy.copy_from_slice(black_box(&x));
        rows.process_with_scratch(&mut copy, &mut spare);
        if height > 1 {
            for (top, column) in (0..height).step_by(8).flat_map(|top| (0..width).map(move |column| (top, column))) {
                (top..top + 8).for_each(|row| transposed[column * height + row] = copy[row * width + column]);
            }
            columns.process_with_scratch(&mut transposed, &mut spare);
        }
        let spectrum = if height > 1 { &transposed } else { &copy };
        picked.iter_mut().zip(&samples).for_each(|(out, &sample)| *out = spectrum[sample]);
        black_box(&picked);
    });
    Ok(())
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    rayon::ThreadPoolBuilder::new().num_threads(1).build()?.install(|| {
        fft::<f64>("FFT, 2^20", [1, 1 << 20])?;
        fft::<f32>("FFT, 2^20, single", [1, 1 << 20])?;
        fft::<f64>("FFT, 1024 x 1024", [1024, 1024])?;
        fft::<f32>("FFT, 256 x 256, single", [256, 256])
    })?;
    Ok(())
}
