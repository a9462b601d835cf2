//! Independent pieces of work that each need scratch.

use rayon::prelude::*;

/// Does `work` on each of `items`, on as many threads as `scratch` has room for at `needed` entries each.
pub(crate) fn share_scratch<I: Send, T: Send>(
    items: impl Iterator<Item = I>,
    scratch: &mut [T],
    needed: usize,
    work: impl Fn(&mut I, &mut [T]) + Sync,
) {
    let mut items: Vec<I> = items.collect();
    let lanes = (scratch.len() / needed.max(1)).min(items.len()).min(rayon::current_num_threads());
    if lanes < 2 {
        return items.iter_mut().for_each(|item| work(item, scratch));
    }
    let share = items.len().div_ceil(lanes);
    let parts = items.par_chunks_mut(share).zip(scratch.par_chunks_mut(needed.max(1)));
    parts.for_each(|(items, scratch)| items.iter_mut().for_each(|item| work(item, scratch)));
}
