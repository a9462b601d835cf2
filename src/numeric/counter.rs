//! Counting and timing the products of an operator.

use std::time::{Duration, Instant};

/// The applications of A and of A* so far, and the time spent inside the operator.
#[derive(Default)]
pub(crate) struct Counter {
    pub products: usize,
    pub time: Duration,
}

impl Counter {
    /// Runs `work`, which makes this many `products`. A fused A*A counts as two.
    pub fn count<R>(&mut self, products: usize, work: impl FnOnce() -> R) -> R {
        let started = Instant::now();
        let result = work();
        self.products += products;
        self.time += started.elapsed();
        result
    }
}
