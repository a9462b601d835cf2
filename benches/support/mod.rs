//! Seeded inputs and thread pools for the criterion benchmarks.

use std::time::Duration;

use criterion::Criterion;
use pursuit::Scalar;
use pursuit::operators::sprs::CsMat;
use pursuit::operators::{Dense, Sparse};
use rand::seq::index;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use rayon::{ThreadPool, ThreadPoolBuilder};

/// Short measurements, so that a whole suite takes a minute or two.
pub fn settings() -> Criterion {
    Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_secs(1))
}

/// A pool of one thread and a pool of two, each with its name.
pub fn pools() -> [(&'static str, ThreadPool); 2] {
    [("1-thread", 1), ("2-threads", 2)]
        .map(|(name, threads)| (name, ThreadPoolBuilder::new().num_threads(threads).build().unwrap()))
}

/// Random inputs, the same in every run.
pub struct Inputs(ChaCha8Rng);

impl Inputs {
    pub fn new() -> Self {
        Self(ChaCha8Rng::seed_from_u64(0))
    }

    pub fn gaussian<T: Scalar>(&mut self, len: usize) -> Vec<T> {
        (0..len).map(|_| T::from_parts(self.0.sample(StandardNormal), self.0.sample(StandardNormal))).collect()
    }

    /// `count` different indices below `len`, in rising order.
    pub fn indices(&mut self, len: usize, count: usize) -> Vec<usize> {
        let mut indices = index::sample(&mut self.0, len, count).into_vec();
        indices.sort_unstable();
        indices
    }

    pub fn dense(&mut self, rows: usize, columns: usize) -> Dense<'static, f64> {
        Dense::row_major(rows, columns, self.gaussian(rows * columns)).unwrap()
    }

    /// A matrix with eight entries of ±1 in each column.
    pub fn sparse(&mut self, rows: usize, columns: usize) -> Sparse<'static, f64> {
        const DEGREE: usize = 8;
        let starts = (0..=columns).map(|column| column * DEGREE).collect();
        let places = (0..columns).flat_map(|_| self.indices(rows, DEGREE)).collect();
        let signs = self.gaussian(columns * DEGREE).into_iter().map(f64::signum).collect();
        Sparse::new(CsMat::new_csc((rows, columns), starts, places, signs)).unwrap()
    }
}
