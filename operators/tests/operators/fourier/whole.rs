//! The whole transform.

use pursuit_operators::{Complex, Complex64, Fft, LinearOperator, Real, Scalar, check_operator};

use super::definitions::{Definition, assert_close, centered, dirty, distinct, entry, fourier, random};

#[test]
fn small_transforms_match_their_matrices() {
    let shapes: [&[usize]; 9] = [&[1], &[7], &[64], &[67], &[9, 20], &[23, 8], &[17, 1, 3], &[3, 5, 6], &[2, 58]];
    for shape in shapes {
        assert_eq!(check_operator(&Fft::<f64>::new(shape).unwrap(), |k, j| entry(fourier, shape, k, j)), Ok(()));
        assert_eq!(check_operator(&Fft::<f32>::centered(shape).unwrap(), |k, j| entry(centered, shape, k, j)), Ok(()));
    }
}

#[test]
fn other_axes_are_left_alone() {
    let fft = Fft::<f64>::centered_along(&[3, 5, 4], &[1]).unwrap();
    let same_line = |k: usize, j: usize| k / 20 == j / 20 && k % 4 == j % 4;
    let along = |k, j| if same_line(k, j) { centered(k / 4 % 5, j / 4 % 5, 5) } else { Complex64::ZERO };
    assert_eq!(check_operator(&fft, along), Ok(()));
}

#[test]
fn a_centred_impulse_has_a_flat_real_spectrum() {
    for len in 4..=7 {
        let impulse = Vec::from_iter((0..len).map(|at| Complex64::from(f64::from(at == len / 2))));
        let spectrum = Fft::centered(&[len]).unwrap().matvec(&impulse).unwrap();
        assert_close(&spectrum, |_| (len as f64).sqrt().recip().into(), 1e-15, "impulse");
    }
}

fn check_in_place<R: Real>(fft: &Fft<R>, along: Definition) {
    let (shape, len, tolerance) = (fft.shape(), fft.cols(), 20.0 * R::PRECISION);
    let (case, scratch) = (&format!("{shape:?}"), || dirty(fft.scratch_len()));
    let few = distinct(len, 2, 1);
    let mut data = vec![Complex::<R>::ZERO; len];
    few.iter().for_each(|&at| data[at] = Complex::from_parts(1.0, 0.0));
    fft.forward(&mut data, &mut scratch());
    assert_close(&data, |k| few.iter().map(|&j| entry(along, shape, k, j)).sum(), tolerance, case);

    let (x, weights) = (random::<Complex<R>>(len, 2), random::<R>(len, 3));
    let spectrum = fft.matvec(&x).unwrap();
    let mut data = spectrum.clone();
    fft.inverse(&mut data, &mut scratch());
    assert_close(&data, |at| x[at].widen(), tolerance, case);
    fft.filter(&mut data, &weights, &mut scratch());
    fft.forward(&mut data, &mut scratch());
    assert_close(&data, |at| spectrum[at].widen() * weights[at].widen(), tolerance, case);
}

#[test]
fn large_transforms_filter_and_invert_in_place() {
    let shapes: [&[usize]; 9] = [
        &[230, 180],
        &[29, 464],
        &[20, 33, 18],
        &[1000, 3],
        &[134, 67],
        &[1 << 16],
        &[2, 17_325, 2],
        &[20_011],
        &[500, 1],
    ];
    for shape in shapes {
        check_in_place(&Fft::<f32>::new(shape).unwrap(), fourier);
        check_in_place(&Fft::<f64>::centered(shape).unwrap(), centered);
    }
}
