//! The gradient and the undecimated wavelet, against their matrices.

use pursuit::operators::{Gradient, Hessian, UndecimatedWavelet, Wavelet, check_adjoint, check_operator};
use pursuit::{Complex32, Complex64, LinearOperator, Scalar};

use crate::simulation::{error, gaussian};

const SHAPES: [&[usize]; 6] = [&[7], &[15, 18], &[1, 6], &[5, 1, 4], &[3, 4, 2], &[1, 1]];

/// The index of a flat position on each axis that is longer than 1, with that axis's length.
fn indices(shape: &[usize], mut flat: usize) -> Vec<(usize, usize)> {
    let mut indices = Vec::new();
    for &len in shape.iter().rev().filter(|&&len| len > 1) {
        indices.insert(0, (flat % len, len));
        flat /= len;
    }
    if indices.is_empty() { vec![(0, 1)] } else { indices }
}

fn check_gradient<T: Scalar>(shape: &[usize]) {
    let points: usize = shape.iter().product();
    let entry = |row: usize, column: usize| {
        let (axis, mut here, there) = (row / points, indices(shape, row % points), indices(shape, column));
        let is_own = here == there;
        here[axis].0 += 1;
        let value = if here[axis].0 == here[axis].1 { 0.0 } else { f64::from(here == there) - f64::from(is_own) };
        Complex64::from(value)
    };
    check_operator(&Gradient::<T>::new(shape).unwrap(), entry).unwrap();
}

#[test]
fn the_gradient_is_its_matrix() {
    for shape in SHAPES {
        check_gradient::<f64>(shape);
        check_gradient::<Complex32>(shape);
    }
}

fn check_hessian<T: Scalar>(shape: &[usize]) {
    let (points, axes) = (shape.iter().product::<usize>(), indices(shape, 0).len());
    let pairs = Vec::from_iter((0..axes).flat_map(|a| (a..axes).map(move |b| (a, b))));
    let entry = |row: usize, column: usize| {
        let ((a, b), here, there) = (pairs[row / points], indices(shape, row % points), indices(shape, column));
        // A step past an edge is reflected, so it stays where it is.
        let reaches = |steps: &[(usize, isize)]| {
            let mut place = here.clone();
            for &(axis, step) in steps {
                place[axis].0 = place[axis].0.saturating_add_signed(step).min(place[axis].1 - 1);
            }
            f64::from(place == there)
        };
        Complex64::from(match a == b {
            true => reaches(&[(a, 1)]) - 2.0 * reaches(&[]) + reaches(&[(a, -1)]),
            false => {
                2f64.sqrt() * (reaches(&[(a, 1), (b, 1)]) - reaches(&[(a, 1)]) - reaches(&[(b, 1)]) + reaches(&[]))
            }
        })
    };
    check_operator(&Hessian::<T>::new(shape).unwrap(), entry).unwrap();
}

#[test]
fn the_hessian_is_its_matrix() {
    for shape in SHAPES {
        check_hessian::<f64>(shape);
        check_hessian::<Complex32>(shape);
    }
}

/// One axis's circular filter from the image to a band of `level`.
fn cascade(low: &[f64], len: usize, level: usize, is_high: bool) -> Vec<f64> {
    let mut filter = vec![0.0; len];
    filter[0] = 1.0;
    for step in 0..=level {
        let mut next = vec![0.0; len];
        for (t, &tap) in low.iter().enumerate() {
            let tap = if is_high && step == level { low[low.len() - 1 - t] * (-1f64).powi(t as i32) } else { tap };
            let shift = ((t as isize + 1 - low.len() as isize / 2) << step).rem_euclid(len as isize) as usize;
            (0..len).for_each(|i| next[(i + shift) % len] += tap * filter[i]);
        }
        filter = next;
    }
    filter
}

fn check_wavelet<T: Scalar>(shape: &[usize], wavelet: Wavelet, low: &[f64], falloff: Option<f64>) {
    let (points, levels) = (shape.iter().product::<usize>(), 3);
    let details = (1 << indices(shape, 0).len()) - 1;
    let entry = |row: usize, column: usize| {
        let band = row / points;
        let (level, sides) =
            if band == levels * details { (levels - 1, 0) } else { (band / details, band % details + 1) };
        let pairs = indices(shape, row % points).into_iter().zip(indices(shape, column)).rev().enumerate();
        let along =
            |(digit, ((i, len), (j, _)))| cascade(low, len, level, sides >> digit & 1usize == 1)[(j + len - i) % len];
        Complex64::from(pairs.map(along).product::<f64>() * falloff.unwrap_or(1.0).powi(level as i32))
    };
    let frame = UndecimatedWavelet::<T>::new(shape, wavelet, levels).unwrap();
    let operator = if let Some(falloff) = falloff { frame.details(falloff).unwrap() } else { frame };
    check_operator(&operator, entry).unwrap();
}

#[test]
fn the_undecimated_wavelet_is_its_matrix() {
    let root = 3f64.sqrt();
    let db2 = [1.0 + root, 3.0 + root, 3.0 - root, 1.0 - root].map(|tap| tap / 8.0);
    for shape in SHAPES {
        check_wavelet::<Complex32>(shape, Wavelet::Haar, &[0.5, 0.5], None);
        // One point has no details but rounding, which no relative check can judge.
        if shape != [1, 1] {
            check_wavelet::<f64>(shape, Wavelet::Daubechies(2), &db2, Some(0.5));
        }
    }
}

#[test]
fn the_fused_products_agree_with_the_plain_ones() {
    for (shape, order, levels) in [(&[9000][..], 3, 1), (&[131, 97], 2, 3), (&[19, 33, 40], 4, 2), (&[2, 3], 5, 2)] {
        let frame = || UndecimatedWavelet::<Complex64>::new(shape, Wavelet::Daubechies(order), levels).unwrap();
        let x = gaussian(frame().cols(), 1);
        assert!(error(&frame().rmatvec(&frame().matvec(&x).unwrap()).unwrap(), &x) < 1e-12);
        for d in [frame(), frame().details(0.7).unwrap()] {
            let (weights, bands) = (gaussian::<f64>(d.rows(), 2), d.matvec(&x).unwrap());
            let weighted: Vec<_> = bands.iter().zip(&weights).map(|(value, weight)| value * weight).collect();
            let [mut out, mut scratch] =
                [d.cols(), d.fused_scratch_len()].map(|len| vec![Complex64::from(f64::NAN); len]);
            d.weighted_normal(&x, &weights, &mut out, &mut scratch);
            assert!(error(&out, &d.rmatvec(&weighted).unwrap()) < 1e-12);
            let mut squares = vec![f64::NAN; d.rows()];
            d.squared_magnitudes(&x, &mut squares, &mut scratch);
            assert!(error(&squares, &bands.iter().map(Complex64::norm_sqr).collect::<Vec<_>>()) < 1e-12);
        }
        check_adjoint(&Gradient::<Complex64>::new(shape).unwrap()).unwrap();
    }
}

#[test]
fn bad_shapes_and_levels_are_refused() {
    assert!(Gradient::<f64>::new(&[4, 0]).is_err());
    assert!(Gradient::<f64>::new(&[usize::MAX, 3]).is_err());
    assert!(UndecimatedWavelet::<f64>::new(&[8], Wavelet::Haar, 0).is_err());
    assert!(UndecimatedWavelet::<f64>::new(&[2; 9], Wavelet::Haar, 1).is_err());
    assert!(UndecimatedWavelet::<f64>::new(&[8], Wavelet::Haar, 1).unwrap().details(0.0).is_err());
}
