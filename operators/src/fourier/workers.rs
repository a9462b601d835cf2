//! Threads that each have a buffer of their own, and that write interleaved parts of one slice.

use std::marker::PhantomData;
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::parallel;

const MOST_WORKERS: usize = 128;

/// A worker is worth waking for so many points.
const POINTS_PER_WORKER: usize = 1 << 14;

/// The cores that this process may use. Asking rayon would start its global pool.
pub fn cores() -> usize {
    static CORES: OnceLock<usize> = OnceLock::new();
    *CORES.get_or_init(|| std::thread::available_parallelism().map_or(MOST_WORKERS, usize::from))
}

/// The most threads worth using on `tasks` tasks that cover `points` points between them.
pub fn worth_using(tasks: usize, points: usize) -> usize {
    cores().min(tasks).min(points / POINTS_PER_WORKER).clamp(1, MOST_WORKERS)
}

/// Runs `task(index, buffer)` once for each index below `tasks`, on up to `workers` threads that
/// each have `buffer_len` elements of `buffers`.
///
/// A worker goes through a run of neighbouring tasks, since neighbours share cache lines, and
/// then helps the others.
pub fn run<T: Send>(
    tasks: usize,
    workers: usize,
    buffers: &mut [T],
    buffer_len: usize,
    task: &(dyn Fn(usize, &mut [T]) + Sync),
) {
    let workers = if workers > 1 { workers.min(tasks).min(rayon::current_num_threads()) } else { 1 };
    if workers <= 1 {
        return (0..tasks).for_each(|index| task(index, &mut buffers[..buffer_len]));
    }
    let taken = [const { AtomicUsize::new(0) }; MOST_WORKERS];
    fork(0..workers, &mut buffers[..workers * buffer_len], &|worker, buffer| {
        for owner in (worker..workers).chain(0..worker) {
            let run = share(tasks, owner, workers);
            while let Some(index) = run.clone().nth(taken[owner].fetch_add(1, Ordering::Relaxed)) {
                task(index, buffer);
            }
        }
    });
}

fn fork<T: Send>(workers: Range<usize>, buffers: &mut [T], work: &(dyn Fn(usize, &mut [T]) + Sync)) {
    if workers.len() == 1 {
        return work(workers.start, buffers);
    }
    let middle = workers.start + workers.len() / 2;
    let (left, right) = buffers.split_at_mut(buffers.len() / workers.len() * (workers.len() / 2));
    parallel::join(&mut || fork(workers.start..middle, left, work), &mut || fork(middle..workers.end, right, work));
}

/// Part `part` of `0..len` cut into `parts` nearly equal runs.
pub fn share(len: usize, part: usize, parts: usize) -> Range<usize> {
    let start = |part: usize| len / parts * part + (len % parts).min(part);
    start(part)..start(part + 1)
}

/// A slice whose parts go to different threads in a pattern that `split_at_mut` cannot express,
/// such as the columns of a matrix. The safe way is a transposed copy, and so one more pass.
pub struct SharedSlice<'a, T> {
    start: *mut T,
    len: usize,
    borrow: PhantomData<&'a mut [T]>,
}

// SAFETY: threads reach the elements only through `part`, whose callers keep them apart.
unsafe impl<T: Send> Sync for SharedSlice<'_, T> {}

impl<'a, T> SharedSlice<'a, T> {
    pub fn new(slice: &'a mut [T]) -> Self {
        Self { start: slice.as_mut_ptr(), len: slice.len(), borrow: PhantomData }
    }

    /// The `len` elements from `start`.
    ///
    /// # Safety
    ///
    /// No other part that overlaps this one may be in use at the same time.
    #[inline(always)]
    #[allow(clippy::mut_from_ref)]
    pub unsafe fn part(&self, start: usize, len: usize) -> &mut [T] {
        assert!(start <= self.len && len <= self.len - start, "a vector is shorter than the operator needs");
        // SAFETY: the range is inside the borrowed slice, and the caller has it alone.
        unsafe { std::slice::from_raw_parts_mut(self.start.add(start), len) }
    }

    /// The address of element `index`, to prefetch. It may be past the end.
    #[inline(always)]
    pub fn address(&self, index: usize) -> *const T {
        self.start.wrapping_add(index)
    }
}
