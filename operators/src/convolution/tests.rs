//! Both methods against the definition.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::{Complex32, Complex64, check_operator};

/// Walks back into the axis, one period or one mirror at a time.
fn inside(place: isize, len: isize, boundary: Boundary) -> Option<isize> {
    match boundary {
        _ if (0..len).contains(&place) => Some(place),
        Boundary::Zero => None,
        Boundary::Periodic => inside(place - len * place.signum(), len, boundary),
        Boundary::Reflect => inside(if place < 0 { -1 - place } else { 2 * len - 1 - place }, len, boundary),
    }
}

fn check<T: Scalar>(shape: &[usize], widths: &[usize], kernel: &[T]) {
    for boundary in [Boundary::Periodic, Boundary::Zero, Boundary::Reflect] {
        let joins = |mut indices: [usize; 3]| {
            shape.iter().zip(widths).rev().all(|(&len, &width)| {
                let [row, column, tap] = [indices[0] % len, indices[1] % len, indices[2] % width].map(|at| at as isize);
                indices = [indices[0] / len, indices[1] / len, indices[2] / width];
                inside(row + width as isize / 2 - tap, len as isize, boundary) == Some(column)
            })
        };
        let entry = |row, column| -> Complex64 {
            (0..kernel.len()).filter(|&tap| joins([row, column, tap])).map(|tap| kernel[tap].widen()).sum()
        };
        for is_direct in [true, false] {
            let stencil = Convolution::new(shape, kernel, widths, boundary).unwrap().stencil;
            let checked = check_operator(&Convolution::<T>::by(stencil, is_direct).unwrap(), entry);
            assert_eq!(checked, Ok(()), "{shape:?} by {widths:?}, {boundary:?}, direct: {is_direct}");
        }
    }
}

fn check_random<T: Scalar>(shape: &[usize], widths: &[usize]) {
    let source = &mut ChaCha8Rng::seed_from_u64(0);
    let tap = |_| T::from_parts(source.random_range(-1.0..1.0), source.random_range(-1.0..1.0));
    check(shape, widths, &Vec::from_iter((0..widths.iter().product()).map(tap)));
}

#[test]
fn kernels_of_any_width_on_any_axes() {
    let cases: [(&[usize], &[usize]); 11] = [
        (&[1], &[1]),
        (&[1], &[4]),
        (&[37], &[5]),
        (&[32], &[32]),
        (&[5], &[18]),
        (&[11, 7], &[3, 4]),
        (&[12, 6], &[2, 9]),
        (&[1, 20, 1], &[1, 3, 1]),
        (&[1, 9], &[3, 3]),
        (&[8, 8], &[1, 5]),
        (&[5, 3, 4], &[2, 3, 3]),
    ];
    for (shape, widths) in cases {
        check_random::<f64>(shape, widths);
        check_random::<Complex32>(shape, widths);
    }
    check_random::<f32>(&[9, 10], &[4, 3]);
    check_random::<Complex64>(&[9, 10], &[4, 3]);
}

#[test]
fn the_norm_bound_is_the_peak_of_the_spectrum() {
    let laplacian = [0.0, -1.0, 0.0, -1.0, 4.0, -1.0, 0.0, -1.0, 0.0];
    check(&[6, 8], &[3, 3], &laplacian);
    check(&[7], &[3], &[1.0, 2.0, 0.5]);
    check(&[7], &[2], &[0.0; 2]);
    let bound = |boundary| Convolution::new(&[6, 8], &laplacian, &[3, 3], boundary).unwrap().norm_bound().unwrap();
    assert!((bound(Boundary::Periodic) - 8.0).abs() < 1e-12 && (bound(Boundary::Reflect) - 8.0).abs() < 1e-12);
}

#[test]
fn bad_input_is_refused() {
    let refusal = |shape: &[usize], kernel: &[f64], widths: &[usize]| {
        Convolution::new(shape, kernel, widths, Boundary::Zero).unwrap_err().to_string()
    };
    assert!(refusal(&[4, 4], &[1.0], &[1]).contains("as many axes"));
    assert!(refusal(&[4], &[1.0], &[2]).contains("1 entries"));
    assert!(refusal(&[4], &[], &[0]).contains("size 0"));
    assert!(refusal(&[4], &[1.0, f64::NAN], &[2]).contains("entry 1"));
    assert!(refusal(&[1 << 30, 1 << 30], &[1.0], &[1, 1]).contains("memory"));
}
