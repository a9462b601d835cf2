//! Small subsampled transforms against their dense matrices.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use pursuit_operators::{
    Complex32, Complex64, LinearOperator, Scalar, SubsampledDct, SubsampledFft, SubsampledRealFft, check_operator,
};

use super::definitions::{Definition, centered, cosine, distinct, entry, fourier};

fn check<T: Scalar>(operator: &dyn LinearOperator<Scalar = T>, along: Definition, shape: &[usize], samples: &[usize]) {
    let checked = check_operator(operator, |row, column| entry(along, shape, samples[row], column));
    assert_eq!(checked, Ok(()), "{shape:?} in {}", std::any::type_name::<T>());
}

fn check_real<T: Scalar>(
    operator: &dyn LinearOperator<Scalar = T>,
    along: Definition,
    shape: &[usize],
    samples: &[usize],
) {
    let part = |value: Complex64, row: usize| [value.re, value.im][row % 2].into();
    let checked = check_operator(operator, |row, column| part(entry(along, shape, samples[row / 2], column), row));
    assert_eq!(checked, Ok(()), "{shape:?} in {}", std::any::type_name::<T>());
}

fn check_all(shape: &[usize], samples: &[usize]) {
    check_real(&SubsampledRealFft::<f32>::new(shape, samples).unwrap(), fourier, shape, samples);
    check_real(&SubsampledRealFft::<f64>::centered(shape, samples).unwrap(), centered, shape, samples);
    check(&SubsampledFft::<f64>::new(shape, samples).unwrap(), fourier, shape, samples);
    check(&SubsampledFft::<f32>::new(shape, samples).unwrap(), fourier, shape, samples);
    check(&SubsampledFft::<f64>::centered(shape, samples).unwrap(), centered, shape, samples);
    check(&SubsampledDct::<f64>::new(shape, samples).unwrap(), cosine, shape, samples);
    check(&SubsampledDct::<Complex32>::new(shape, samples).unwrap(), cosine, shape, samples);
}

#[test]
fn every_short_length_fully_sampled() {
    for len in 1..=36 {
        check_all(&[len], &distinct(len, len, 1));
    }
}

#[test]
fn awkward_shapes() {
    let shapes: [&[usize]; 12] = [
        &[1, 1],
        &[1, 9, 1],
        &[15, 18],
        &[67],
        &[67, 5],
        &[1009],
        &[2, 1009],
        &[71 * 67],
        &[1024],
        &[3, 700],
        &[6, 5, 4, 7],
        &[1155],
    ];
    for shape in shapes {
        let len = shape.iter().product();
        let mut samples = distinct(len, 24, 2);
        samples.extend([0, len / 2, len - 1]);
        check_all(shape, &samples);
    }
}

#[test]
fn last_axes_of_whole_cosine_tiles() {
    for shape in [&[32, 32][..], &[31, 96], &[64, 64], &[128, 32], &[6, 10, 64], &[30, 3, 32]] {
        let samples = distinct(shape.iter().product(), 24, 4);
        check(&SubsampledDct::<f64>::new(shape, &samples).unwrap(), cosine, shape, &samples);
        check(&SubsampledDct::<Complex32>::new(shape, &samples).unwrap(), cosine, shape, &samples);
    }
}

#[test]
fn a_real_transform_with_opposite_frequencies_on_every_kind_of_cut() {
    for shape in [&[32, 32][..], &[2048], &[33, 65], &[6, 10, 64], &[3, 5, 12, 16], &[4, 600]] {
        let samples = distinct(shape.iter().product(), 150, 5);
        let operator = SubsampledRealFft::<f64>::new(shape, &samples).unwrap();
        check_real(&operator, fourier, shape, &samples);
        check_real(&SubsampledRealFft::<f32>::centered(shape, &samples).unwrap(), centered, shape, &samples);
        assert_eq!(operator.norm_bound(), Some(1.0));
    }
}

#[test]
fn the_remaining_element_types() {
    let (shape, samples) = ([12, 35], distinct(420, 100, 3));
    check(&SubsampledFft::<f32>::centered(&shape, &samples).unwrap(), centered, &shape, &samples);
    check(&SubsampledDct::<f32>::new(&shape, &samples).unwrap(), cosine, &shape, &samples);
    check(&SubsampledDct::<Complex64>::new(&shape, &samples).unwrap(), cosine, &shape, &samples);
}

#[test]
fn repeats_are_summed_and_change_the_claims() {
    for len in [600, 1009] {
        let samples = [7, 300, 7, 599, 7, 300, 0];
        check_all(&[len], &samples);
        let repeated = SubsampledFft::<f64>::new(&[len], &samples).unwrap();
        assert_eq!((repeated.has_orthonormal_rows(), repeated.norm_bound()), (false, Some(3f64.sqrt())));
        let plain = SubsampledDct::<f64>::new(&[len], &[7, len - 7]).unwrap();
        assert_eq!((plain.has_orthonormal_rows(), plain.has_orthonormal_columns()), (true, false));
    }
}

#[test]
fn no_samples_give_a_zero_adjoint() {
    let operator = SubsampledFft::<f64>::new(&[5, 8], &[]).unwrap();
    assert_eq!(operator.rmatvec(&[]).unwrap(), [Complex64::ZERO; 40]);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_shape_and_samples(shape in prop::collection::vec(1..14usize, 1..4), picks in prop::collection::vec(0..1usize << 20, 1..24)) {
        let len: usize = shape.iter().product();
        check_all(&shape, &Vec::from_iter(picks.iter().map(|pick| pick % len)));
    }
}
