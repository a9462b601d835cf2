//! What `check_operator` cannot know of the entries of A*A: who supplies them, and how exactly.

use std::f64::consts::PI;
use std::sync::Arc;

use pursuit_operators::sprs::CsMat;
use pursuit_operators::*;

use crate::support::{random, random_matrix};

/// The block of A*A on `indices`.
fn block(a: &impl LinearOperator, indices: &[usize]) -> Vec<Complex64> {
    let mut out = vec![Complex64::ZERO; indices.len().pow(2)];
    a.gram(indices.len()).expect("the operator supplies entries").entries(indices, indices, &mut out);
    out
}

fn assert_double_precision(a: impl LinearOperator, rows: usize, entry: impl Fn(usize, usize) -> Complex64) {
    let indices = [a.cols() - 1, 0, a.cols() / 2, 1, a.cols() / 2 - 1];
    let inner = |i, j| (0..rows).map(|row| entry(row, i).conj() * entry(row, j)).sum::<Complex64>();
    let largest = indices.iter().map(|&i| inner(i, i).re).fold(0.0, f64::max);
    // The scale of the rounding in A*(Aeⱼ).
    let scale = a.norm_bound().map_or(largest, |norm| norm * largest.sqrt());
    for (at, found) in block(&a, &indices).into_iter().enumerate() {
        let error = (found - inner(indices[at % 5], indices[at / 5])).norm();
        assert!(error <= 1e-14 * scale, "{error:e} in {}", std::any::type_name_of_val(&a));
    }
}

#[test]
fn single_precision_operators_give_double_precision_entries() {
    let (a, entry) = random_matrix::<Complex32>(300, 6, 1);
    let factor = Complex32::new(0.3, -2.0);
    assert_double_precision(Arc::new(&a), 300, &entry);
    assert_double_precision(Scaled::new(&a, factor).unwrap(), 300, |i, j| factor.widen() * entry(i, j));
    assert_double_precision(RealSignal::new(&a), 600, |i, j| [entry(i / 2, j).re, entry(i / 2, j).im][i % 2].into());
    let copies = |i, j| if i / 300 == j / 6 { entry(i % 300, j % 6) } else { Complex64::ZERO };
    assert_double_precision(Repeated::new(&a, 2).unwrap(), 600, copies);
    assert_double_precision(Composition::new(Fft::new(&[300]).unwrap(), &a).unwrap(), 300, &entry);

    let values = random::<f32>(6, 2);
    let diagonal = |i: usize, j| if i == j { values[i].widen() } else { Complex64::ZERO };
    assert_double_precision(Diagonal::new(&values).unwrap(), 6, diagonal);
    let row = CsMat::new((1, 6), vec![0, 6], (0..6).collect(), values.clone());
    assert_double_precision(Sparse::new(row).unwrap(), 1, |_, j| values[j].widen());

    let (len, samples) = (1 << 14, [3, 77, 3, 9001, 16383]);
    let angle = |steps: usize, half_turn: usize| PI * (steps % (2 * half_turn)) as f64 / half_turn as f64;
    let fourier = |i: usize, j| Complex64::cis(-angle(2 * samples[i] * j, len)) / (len as f64).sqrt();
    assert_double_precision(SubsampledFft::<f32>::new(&[len], &samples).unwrap(), 5, fourier);
    let cosine = |i: usize, j| (angle(samples[i] * (2 * j + 1), 2 * len).cos() * (2.0 / len as f64).sqrt()).into();
    assert_double_precision(SubsampledDct::<f32>::new(&[len], &samples).unwrap(), 5, cosine);
}

#[test]
fn threads_change_no_bit_of_an_entry() {
    let (a, indices) = (random_matrix::<f64>(600, 150, 3).0, Vec::from_iter((0..150).rev()));
    let on =
        |threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| block(&a, &indices));
    assert!(on(1) == on(3));
}
