//! The time of one product with each operator and with its adjoint, on one thread and on two.
//!
//! `cargo bench --bench operators -- FILTER` runs those whose names match, such as `fft` or `adjoint/2-threads`.

mod support;

use std::hint::black_box;

use criterion::{BenchmarkId, Criterion, Throughput};
use pursuit::mri::Sense;
use pursuit::operators::{
    Accuracy, Adjoint, Boundary, Composition, Convolution, Dense, Diagonal, Error, Fft, Gradient, Nufft, RealSignal,
    Repeated, Restriction, Scaled, Stack, SubsampledDct, SubsampledFft, SubsampledRealFft, UndecimatedWavelet, Wavelet,
    WaveletTransform,
};
use pursuit::{LinearOperator, Scalar};

use support::{Inputs, pools, settings};

const LEN: usize = 1 << 20;
const SQUARE: [usize; 2] = [1024, 1024];
const SCAN: [usize; 2] = [256, 256];

fn time<T: Scalar>(criterion: &mut Criterion, name: &str, operator: &dyn LinearOperator<Scalar = T>) {
    let mut inputs = Inputs::new();
    let (x, y) = (inputs.gaussian(operator.cols()), inputs.gaussian(operator.rows()));
    let (mut image, mut lifted, mut scratch) = (y.clone(), x.clone(), vec![T::ZERO; operator.scratch_len()]);
    let mut group = criterion.benchmark_group(name);
    group.throughput(Throughput::Elements(operator.cols() as u64));
    for (threads, pool) in pools() {
        // Entering the pool is timed too. It takes microseconds, and the products far longer.
        group.bench_function(BenchmarkId::new("apply", threads), |bencher| {
            bencher.iter(|| pool.install(|| operator.apply(black_box(&x), &mut image, &mut scratch)));
        });
        group.bench_function(BenchmarkId::new("adjoint", threads), |bencher| {
            bencher.iter(|| pool.install(|| operator.adjoint(black_box(&y), &mut lifted, &mut scratch)));
        });
    }
}

/// A*A on a fifth of the columns, which is where a solve spends its time.
fn time_selected<T: Scalar>(criterion: &mut Criterion, name: &str, operator: &dyn LinearOperator<Scalar = T>) {
    let mut inputs = Inputs::new();
    let selection = inputs.indices(operator.cols(), operator.cols() / 5);
    let mut columns = operator.active_columns(selection.len()).expect("the operator has products on selected columns");
    columns.select(&selection);
    let v: Vec<T> = inputs.gaussian(selection.len());
    let (mut out, mut rows) = (v.clone(), vec![T::ZERO; operator.rows()]);
    let mut scratch = vec![T::ZERO; operator.scratch_len()];
    let mut group = criterion.benchmark_group(name);
    group.throughput(Throughput::Elements(operator.cols() as u64));
    for (threads, pool) in pools() {
        for (product, accuracy) in [("selected-normal", Accuracy::Full), ("selected-normal-single", Accuracy::Single)] {
            columns.set_accuracy(accuracy);
            group.bench_function(BenchmarkId::new(product, threads), |bencher| {
                bencher.iter(|| pool.install(|| columns.normal(black_box(&v), &mut out, &mut rows, &mut scratch)));
            });
        }
    }
}

/// A random quarter of the indices of an array.
fn quarter(shape: &[usize]) -> Vec<usize> {
    let len = shape.iter().product();
    Inputs::new().indices(len, len / 4)
}

fn matrices(criterion: &mut Criterion) -> Result<(), Error> {
    let mut inputs = Inputs::new();
    time(criterion, "dense-rows-1000x4000", &inputs.dense(1000, 4000));
    time::<f64>(criterion, "dense-columns-1000x4000", &Dense::column_major(1000, 4000, inputs.gaussian(4_000_000))?);
    time(criterion, "sparse-40000x200000", &inputs.sparse(40_000, 200_000));
    time::<f64>(criterion, "diagonal-2^20", &Diagonal::new(inputs.gaussian(LEN))?);
    time::<f64>(criterion, "restriction-2^20", &Restriction::new(LEN, &quarter(&[LEN]))?);
    Ok(())
}

fn transforms(criterion: &mut Criterion) -> Result<(), Error> {
    for (name, shape) in [("2^20", &[LEN][..]), ("10^6", &[1_000_000]), ("1024x1024", &SQUARE)] {
        time(criterion, &format!("subsampled-fft-{name}"), &SubsampledFft::<f64>::new(shape, &quarter(shape))?);
        time(
            criterion,
            &format!("subsampled-real-fft-{name}"),
            &SubsampledRealFft::<f64>::new(shape, &quarter(shape))?,
        );
    }
    for width in [5, 31] {
        let blur = Convolution::new(&SQUARE, &Inputs::new().gaussian(width * width), &[width; 2], Boundary::Reflect)?;
        time::<f64>(criterion, &format!("convolution-{width}x{width}-1024x1024"), &blur);
    }
    time::<f64>(criterion, "subsampled-dct-2^20", &SubsampledDct::new(&[LEN], &quarter(&[LEN]))?);
    time(criterion, "fft-1024x1024", &Fft::<f64>::centered(&SQUARE)?);
    time::<f64>(criterion, "wavelet-db4-1024x1024", &WaveletTransform::new(&SQUARE, Wavelet::Daubechies(4), 5)?);
    time::<f64>(criterion, "undecimated-db2-1024x1024", &UndecimatedWavelet::new(&SQUARE, Wavelet::Daubechies(2), 2)?);
    time::<f64>(criterion, "gradient-1024x1024", &Gradient::new(&SQUARE)?);
    Ok(())
}

/// In single precision, as MRI uses them.
fn imaging(criterion: &mut Criterion) -> Result<(), Error> {
    let (mut inputs, points, coils) = (Inputs::new(), SCAN[0] * SCAN[1], 8);
    let trajectory: Vec<f64> =
        inputs.gaussian::<f64>(2 * points).iter().map(|k| (40.0 * k).clamp(-127.0, 127.0)).collect();
    let nufft = Nufft::<f32>::new(&SCAN, &trajectory, 1e-3)?;
    time(criterion, "nufft-f32-256x256", &nufft);
    time(criterion, "toeplitz-f32-256x256", &nufft.toeplitz()?);
    let fourier = SubsampledFft::<f32>::centered(&SCAN, &quarter(&SCAN))?;
    time(criterion, "sense-f32-256x256x8", &Sense::new(fourier, inputs.gaussian(coils * points), coils).unwrap());
    Ok(())
}

fn combinations(criterion: &mut Criterion) -> Result<(), Error> {
    let dct = SubsampledDct::<f64>::new(&SQUARE, &quarter(&SQUARE))?;
    let synthesis = Adjoint::new(WaveletTransform::new(&SQUARE, Wavelet::Daubechies(4), 5)?);
    time(criterion, "composition-dct-wavelet", &Composition::new(&dct, synthesis)?);
    time(criterion, "scaled-dct", &Scaled::new(&dct, 2.0)?);
    time(criterion, "stack-2-dct", &Stack::vertical(vec![&dct, &dct])?);
    time(criterion, "repeated-2-dct", &Repeated::new(&dct, 2)?);
    time(criterion, "real-signal-fft", &RealSignal::new(SubsampledFft::<f64>::new(&SQUARE, &quarter(&SQUARE))?));
    Ok(())
}

/// A subsampled transform alone, and after a wavelet synthesis.
fn in_wavelets<T: Scalar>(
    criterion: &mut Criterion,
    name: &str,
    shape: &[usize],
    transform: &dyn LinearOperator<Scalar = T>,
) -> Result<(), Error> {
    let synthesis = Adjoint::new(WaveletTransform::<T>::new(shape, Wavelet::Daubechies(2), 4)?);
    let composition = Composition::new(transform, synthesis)?;
    for (kind, operator) in [("subsampled", transform), ("composition-db2", &composition as _)] {
        time(criterion, &format!("{kind}-{name}"), operator);
        time_selected(criterion, &format!("{kind}-{name}"), operator);
    }
    Ok(())
}

fn bases(criterion: &mut Criterion) -> Result<(), Error> {
    let (small, large) = ([512, 512], [4096, 4096]);
    in_wavelets(criterion, "dct-512x512", &small, &SubsampledDct::<f64>::new(&small, &quarter(&small))?)?;
    in_wavelets(criterion, "fft-4096x4096", &large, &SubsampledFft::<f64>::new(&large, &quarter(&large))?)
}

fn main() -> Result<(), Error> {
    let mut criterion = settings().configure_from_args();
    [matrices, transforms, imaging, combinations, bases].iter().try_for_each(|family| family(&mut criterion))?;
    criterion.final_summary();
    Ok(())
}
