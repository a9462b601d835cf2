//! The time of whole solves with default settings, certificate included, on one thread and on two.
//!
//! `cargo bench --bench solves -- FILTER` runs those whose names match, such as `fft` or `lasso/2-threads`.

mod support;

use criterion::{BenchmarkId, Criterion, SamplingMode};
use pursuit::operators::{Error, SubsampledDct, SubsampledFft};
use pursuit::{BasisPursuit, LinearOperator, Scalar, Status};

use support::{Inputs, pools, settings};

/// The noise of the noisy forms, relative to the data.
const NOISE: f64 = 0.01;

fn norm<T: Scalar>(vector: &[T]) -> f64 {
    vector.iter().map(|entry| entry.magnitude_squared()).sum::<f64>().sqrt()
}

/// Times the recovery of a signal with m/10 nonzeros, from exact data and from noisy data.
fn time<T: Scalar>(
    criterion: &mut Criterion,
    name: &str,
    operator: &dyn LinearOperator<Scalar = T>,
    inputs: &mut Inputs,
) -> Result<(), Error> {
    let (rows, mut truth) = (operator.rows(), vec![T::ZERO; operator.cols()]);
    for (place, value) in inputs.indices(truth.len(), rows / 10).into_iter().zip(inputs.gaussian(rows / 10)) {
        truth[place] = value;
    }
    let (exact, noise) = (operator.matvec(&truth)?, inputs.gaussian::<T>(rows));
    let sigma = NOISE * norm(&exact);
    let scale = T::of(sigma / norm(&noise));
    let noisy: Vec<T> = exact.iter().zip(noise).map(|(&entry, noise)| entry + scale * noise).collect();
    let lambda = NOISE * operator.rmatvec(&noisy)?.iter().map(|entry| entry.magnitude()).fold(0.0, f64::max);

    let mut group = criterion.benchmark_group(name);
    group.sampling_mode(SamplingMode::Flat);
    let forms: [(&str, &dyn Fn() -> _); 3] = [
        ("exact", &|| BasisPursuit::new(operator, &exact)),
        ("denoising", &|| BasisPursuit::new(operator, &noisy).sigma(sigma)),
        ("lasso", &|| BasisPursuit::new(operator, &noisy).lambda(lambda)),
    ];
    let pools = pools();
    for (form, problem) in forms {
        for (threads, pool) in &pools {
            group.bench_function(BenchmarkId::new(form, threads), |bencher| {
                bencher.iter(|| assert_eq!(problem().thread_pool(pool).solve().unwrap().status, Status::Optimal));
            });
        }
    }
    Ok(())
}

fn main() -> Result<(), Error> {
    let (mut criterion, mut inputs) = (settings().configure_from_args(), Inputs::new());
    let len = 1 << 18;
    let samples = inputs.indices(len, len / 4);
    time(&mut criterion, "fft-2^18", &SubsampledFft::<f64>::new(&[len], &samples)?, &mut inputs)?;
    time(&mut criterion, "fft-512x512", &SubsampledFft::<f64>::centered(&[512, 512], &samples)?, &mut inputs)?;
    time(&mut criterion, "dct-2^18", &SubsampledDct::<f64>::new(&[len], &samples)?, &mut inputs)?;
    time(&mut criterion, "dense-1000x4000", &inputs.dense(1000, 4000), &mut inputs)?;
    time(&mut criterion, "sparse-20000x100000", &inputs.sparse(20_000, 100_000), &mut inputs)?;
    criterion.final_summary();
    Ok(())
}
