//! Subsampled transforms after a wavelet synthesis.

use std::f64::consts::PI;
use std::sync::Arc;

use pursuit_operators::{
    Accuracy, Adjoint, Complex32, Complex64, Composition, LinearOperator, Scalar, Scaled, SubsampledDct, SubsampledFft,
    Wavelet, WaveletTransform, check_operator,
};

use crate::support::{random, real};
use crate::wavelets::{filters, reference};

/// Operators as the Python package holds them.
type Shared<T> = Arc<dyn LinearOperator<Scalar = T> + Send>;

fn in_wavelets<T: Scalar>(outer: impl LinearOperator<Scalar = T> + Send + 'static, shape: &[usize]) -> Shared<T> {
    let analysis: Shared<T> = Arc::new(WaveletTransform::new(shape, Wavelet::Daubechies(2), 4).unwrap());
    let (outer, synthesis): (Shared<T>, Shared<T>) = (Arc::new(outer), Arc::new(Adjoint::new(analysis)));
    Arc::new(Composition::new(outer, synthesis).unwrap())
}

fn fourier(k: usize, j: usize, n: usize) -> Complex64 {
    Complex64::from_polar((n as f64).sqrt().recip(), -2.0 * PI * (k * j % n) as f64 / n as f64)
}

fn cosine(k: usize, j: usize, n: usize) -> Complex64 {
    let angle = PI * (k * (2 * j + 1) % (4 * n)) as f64 / (2 * n) as f64;
    real((if k == 0 { 1.0 } else { 2.0 } / n as f64).sqrt() * angle.cos())
}

/// The rows of the composition: the wavelet coefficients of the transform's rows.
fn matrix(along: fn(usize, usize, usize) -> Complex64, shape: &[usize], samples: &[usize]) -> Vec<Vec<Complex64>> {
    let entry = |sample: usize, column: usize| {
        let axis = |(product, k, j): (Complex64, usize, usize), &n| (product * along(k % n, j % n, n), k / n, j / n);
        shape.iter().rev().fold((real(1.0), sample, column), axis).0
    };
    let row = |&sample: &usize| {
        let entries = Vec::from_iter((0..shape.iter().product()).map(|column| entry(sample, column)));
        let parts: [Vec<f64>; 2] = [entries.iter().map(|z| z.re).collect(), entries.iter().map(|z| z.im).collect()];
        let [re, im] = parts.map(|part| reference(part, shape, &filters(2), 4));
        re.into_iter().zip(im).map(|(re, im)| Complex64::new(re, im)).collect()
    };
    samples.iter().map(row).collect()
}

#[test]
fn compositions_match_their_matrices() {
    fn check<T: Scalar>(a: Shared<T>, matrix: &[Vec<Complex64>], factor: f64) {
        check_operator(&a, |row, column| factor * matrix[row][column]).unwrap();
    }
    for shape in [&[32, 64][..], &[15, 21], &[300], &[1009], &[5, 6, 32]] {
        let len: usize = shape.iter().product();
        let samples = Vec::from_iter((0..20).map(|row| row * row * 7 % len));
        let (cosines, waves) = (matrix(cosine, shape, &samples), matrix(fourier, shape, &samples));
        let dct = || SubsampledDct::<f64>::new(shape, &samples).unwrap();
        check(in_wavelets(dct(), shape), &cosines, 1.0);
        for factor in [-3.0, 1e60] {
            check(in_wavelets(Scaled::new(dct(), factor).unwrap(), shape), &cosines, factor);
        }
        check(in_wavelets(SubsampledDct::<f32>::new(shape, &samples).unwrap(), shape), &cosines, 1.0);
        check(in_wavelets(SubsampledDct::<Complex64>::new(shape, &samples).unwrap(), shape), &cosines, 1.0);
        check(in_wavelets(SubsampledFft::<f64>::new(shape, &samples).unwrap(), shape), &waves, 1.0);
        check::<Complex32>(in_wavelets(SubsampledFft::new(shape, &samples).unwrap(), shape), &waves, 1.0);
    }
}

#[test]
fn claims_follow_the_samples() {
    let claims = |samples: &[usize]| {
        let a = in_wavelets(SubsampledDct::<f64>::new(&[4, 4], samples).unwrap(), &[4, 4]);
        check_operator(&a, |row, column| matrix(cosine, &[4, 4], &samples[row..=row])[0][column]).unwrap();
        (a.has_orthonormal_rows(), a.has_orthonormal_columns(), a.norm_bound())
    };
    assert_eq!(claims(&[3, 9]), (true, false, Some(1.0)));
    assert_eq!(claims(&Vec::from_iter(0..16)), (true, true, Some(1.0)));
    assert_eq!(claims(&[5; 16]), (false, false, Some(4.0)));
}

#[test]
fn selected_products_reach_single_precision_with_the_same_bits_on_any_threads() {
    let (shape, len) = ([256, 512], 1 << 17);
    let a = in_wavelets(SubsampledDct::<f64>::new(&shape, &Vec::from_iter((0..len).step_by(3))).unwrap(), &shape);
    let selection = Vec::from_iter((0..len).step_by(5));
    let normal = |threads, accuracy| {
        let (v, mut columns) = (random::<f64>(selection.len(), 1), a.active_columns(selection.len()).unwrap());
        let (mut out, mut rows, mut scratch) = (v.clone(), vec![0.0; a.rows()], vec![f64::NAN; a.scratch_len()]);
        columns.select(&selection);
        columns.set_accuracy(accuracy);
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| columns.normal(&v, &mut out, &mut rows, &mut scratch));
        out
    };
    let (full, single) = (normal(1, Accuracy::Full), normal(1, Accuracy::Single));
    assert!(full == normal(3, Accuracy::Full) && single == normal(3, Accuracy::Single));
    let error = full.iter().zip(&single).map(|(full, single)| (full - single).abs()).fold(0.0, f64::max);
    assert!(1e-9 < error && error < 1e-6, "{error}");
}
