use std::f64::consts::TAU;

use pursuit_operators::{
    Boundary, Complex32, Complex64, Convolution, Dense, FnOperator, LinearOperator, RealSignal, check_operator,
};

use crate::support::{random_matrix, real};

fn interleaved(entry: impl Fn(usize, usize) -> Complex64) -> impl Fn(usize, usize) -> Complex64 {
    move |row, col| real(if row % 2 == 0 { entry(row / 2, col).re } else { entry(row / 2, col).im })
}

#[test]
fn a_real_signal_sees_interleaved_rows() {
    for (rows, cols) in [(0, 2), (3, 0), (7, 19)] {
        let (a, entry) = random_matrix::<Complex32>(rows, cols, 1);
        check_operator(&RealSignal::new(a), interleaved(entry)).unwrap();
    }
}

#[test]
fn a_real_signal_under_a_whole_dft_keeps_dc_and_nyquist() {
    for n in [8, 9] {
        let entry = |k: usize, j: usize| Complex64::cis(-TAU * (k * j % n) as f64 / n as f64) / (n as f64).sqrt();
        let dft = Dense::row_major(n, n, (0..n * n).map(|at| entry(at / n, at % n)).collect::<Vec<_>>()).unwrap();
        let unitary = FnOperator::new(n, n, |x, y| dft.apply(x, y, &mut []), |y, x| dft.adjoint(y, x, &mut []));
        let a = RealSignal::new(unitary.with_orthonormal_rows().with_orthonormal_columns());
        assert!(a.has_orthonormal_columns() && !a.has_orthonormal_rows() && a.norm_bound() == Some(1.0));
        check_operator(&a, interleaved(entry)).unwrap();
    }
}

#[test]
fn a_convolution_has_the_same_bits_on_any_threads() {
    for width in [3, 31] {
        let kernel = crate::support::random::<f64>(width * width, 1);
        crate::support::assert_same_bits(|| {
            Convolution::new(&[200, 190], &kernel, &[width; 2], Boundary::Reflect).unwrap()
        });
    }
}
