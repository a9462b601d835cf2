//! Sizes with many tiles and threads, where a few columns of the matrix stand in for all of it.

use pursuit_operators::{Accuracy, Complex64, LinearOperator, Scalar, SubsampledDct, SubsampledFft, check_adjoint};

use super::definitions::{Definition, assert_close, centered, cosine, dirty, distinct, entry, fourier, random};

const SHAPES: [&[usize]; 10] = [
    &[1 << 18],
    &[512, 512],
    &[2048, 32],
    &[20, 30, 96],
    &[100_000],
    &[230, 180],
    &[3, 20_000],
    &[9000, 7],
    &[40, 33, 50],
    &[40_009],
];

fn check<T: Scalar>(operator: &dyn LinearOperator<Scalar = T>, along: Definition, shape: &[usize], samples: &[usize]) {
    let (rows, cols, case) = (operator.rows(), operator.cols(), &format!("{shape:?}"));
    let (few, values) = (distinct(cols, 3, 5), random::<T>(3, 6));
    let mut x = vec![T::ZERO; cols];
    few.iter().zip(&values).for_each(|(&column, &value)| x[column] = value);
    let sum =
        |row: usize| few.iter().map(|&at| entry(along, shape, samples[row], at) * x[at].widen()).sum::<Complex64>();
    assert_close(&operator.matvec(&x).unwrap(), sum, 1e-14, case);
    assert_eq!(check_adjoint(operator), Ok(()), "{case}");

    let mut selection = distinct(cols, cols / 10, 7);
    selection.sort_unstable();
    let v = random::<T>(selection.len(), 8);
    x.fill(T::ZERO);
    selection.iter().zip(&v).for_each(|(&column, &value)| x[column] = value);
    let y = operator.matvec(&x).unwrap();
    let back = operator.rmatvec(&y).unwrap();
    let Some(mut active) = operator.active_columns(10) else { return };
    active.select(&selection);
    for (accuracy, tolerance) in [(Accuracy::Full, 1e-14), (Accuracy::Single, 1e-6)] {
        active.set_accuracy(accuracy);
        let (mut short, mut middle, mut long) = (dirty(v.len()), dirty(rows), dirty(cols));
        active.normal(&v, &mut short, &mut middle, &mut dirty(operator.scratch_len()));
        assert_close(&short, |at| back[selection[at]].widen(), tolerance, case);
        active.apply(&v, &mut middle, &mut dirty(operator.scratch_len()));
        assert_close(&middle, |at| y[at].widen(), tolerance, case);
        active.adjoint_all(&y, &mut long, &mut dirty(operator.scratch_len()));
        assert_close(&long, |at| back[at].widen(), tolerance, case);
    }
}

#[test]
fn products_match_the_definition() {
    for shape in SHAPES {
        let len: usize = shape.iter().product();
        let mut samples = distinct(len, len / 8, 4);
        samples.extend_from_within(..100);
        check(&SubsampledFft::<f64>::new(shape, &samples).unwrap(), fourier, shape, &samples);
        check(&SubsampledFft::<f64>::centered(shape, &samples).unwrap(), centered, shape, &samples);
        check(&SubsampledDct::<f64>::new(shape, &samples).unwrap(), cosine, shape, &samples);
    }
}

#[test]
fn any_thread_count_gives_the_same_bits() {
    let (len, samples) = (120_000, distinct(120_000, 30_000, 9));
    let on = |threads| {
        rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| {
            let operator = SubsampledFft::<f32>::new(&[len], &samples).unwrap();
            operator.rmatvec(&operator.matvec(&random(len, 10)).unwrap()).unwrap()
        })
    };
    assert!(on(1) == on(2) && on(1) == on(7));
}
