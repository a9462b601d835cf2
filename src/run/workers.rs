//! Large pieces of work, a few at a time.

use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

/// `work` for each index below `count`, `workers` at a time, with the results in order. A parallel iterator would let a
/// waiting thread begin ever more of them, and so take ever more memory.
pub(crate) fn share_out<R: Send>(count: usize, workers: usize, work: &(dyn Fn(usize) -> R + Sync)) -> Vec<R> {
    let next = AtomicUsize::new(0);
    let take = || Some(next.fetch_add(1, Ordering::Relaxed)).filter(|&index| index < count);
    let worker = |_| std::iter::from_fn(take).map(|index| (index, work(index))).collect::<Vec<_>>();
    let mut results: Vec<_> = (0..workers).into_par_iter().flat_map_iter(worker).collect();
    results.sort_by_key(|(index, _)| *index);
    results.into_iter().map(|(_, result)| result).collect()
}
