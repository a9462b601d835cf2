//! Seeded inputs and dense references.

use pursuit_operators::{Complex64, Dense, LinearOperator, Scalar};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Calls a generic function for each of the four element types.
macro_rules! for_all_scalars {
    ($function:ident) => {
        $function::<f32>();
        $function::<f64>();
        $function::<pursuit_operators::Complex32>();
        $function::<pursuit_operators::Complex64>();
    };
}

pub fn random<T: Scalar>(len: usize, seed: u64) -> Vec<T> {
    let mut source = ChaCha8Rng::seed_from_u64(seed);
    (0..len).map(|_| T::from_parts(source.random_range(-1.0..1.0), source.random_range(-1.0..1.0))).collect()
}

/// A random matrix, and its entries.
pub fn random_matrix<T: Scalar>(
    rows: usize,
    cols: usize,
    seed: u64,
) -> (Dense<'static, T>, impl Fn(usize, usize) -> Complex64 + Clone) {
    let entries = random::<T>(rows * cols, seed);
    (Dense::row_major(rows, cols, entries.clone()).unwrap(), move |row: usize, col: usize| {
        entries[row * cols + col].widen()
    })
}

pub fn real(value: f64) -> Complex64 {
    value.into()
}

/// Builds an operator and runs its products on 1, 2 and 7 threads.
pub fn assert_same_bits<A: LinearOperator>(build: impl Fn() -> A + Sync) {
    let run = |threads| {
        rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| {
            let a = build();
            let x = random(a.cols(), 1);
            let mut normal = x.clone();
            a.normal(&x, &mut normal, &mut vec![Scalar::ZERO; a.normal_scratch_len()]);
            [a.matvec(&x).unwrap(), a.rmatvec(&random(a.rows(), 2)).unwrap(), normal]
        })
    };
    let serial = run(1);
    assert!(serial == run(2) && serial == run(7), "the thread count changed the result");
}
