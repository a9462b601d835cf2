//! Threaded, vectorised passes over slices, with results that do not depend on the thread count.
//!
//! A pass is cut by halving, at places that depend on its length alone, and partial results are
//! combined along the same tree.

use std::ops::Range;
use std::sync::LazyLock;

use pulp::Arch;

/// The elements in one piece of a pass that does little work for each.
pub const GRAIN: usize = 8192;

/// Independent accumulators in a sum, so that the compiler may vectorise it.
const LANES: usize = 8;

/// The widest SIMD of this processor, unless the variable `PURSUIT_SIMD` asks for `avx2` or `scalar`.
#[inline]
pub fn instruction_set() -> Arch {
    static CHOSEN: LazyLock<Arch> = LazyLock::new(|| match std::env::var("PURSUIT_SIMD").as_deref() {
        Ok("scalar") => Arch::Scalar,
        #[cfg(target_arch = "x86_64")]
        Ok("avx2") => pulp::x86::V3::try_new().map_or(Arch::Scalar, Arch::V3),
        _ => Arch::new(),
    });
    *CHOSEN
}

/// Runs `work` compiled for the [`instruction_set`]. Only code inlined into it
/// benefits, so mark the closure and what it calls `#[inline(always)]`.
#[inline(always)]
pub fn vectorized<R>(work: impl FnOnce() -> R) -> R {
    instruction_set().dispatch(work)
}

/// Data that can be cut in two for threads: a slice, a range, or a tuple of them cut alike.
pub trait Split: Sized + Send {
    /// The number of places to cut between. A tuple has that of its first member.
    fn extent(&self) -> usize;
    /// The first `at` items, and the rest.
    fn cut(self, at: usize) -> (Self, Self);
}

impl<T: Sync> Split for &[T] {
    fn extent(&self) -> usize {
        self.len()
    }
    fn cut(self, at: usize) -> (Self, Self) {
        self.split_at(at)
    }
}

impl<T: Send> Split for &mut [T] {
    fn extent(&self) -> usize {
        self.len()
    }
    fn cut(self, at: usize) -> (Self, Self) {
        self.split_at_mut(at)
    }
}

impl Split for Range<usize> {
    fn extent(&self) -> usize {
        self.len()
    }
    fn cut(self, at: usize) -> (Self, Self) {
        (self.start..self.start + at, self.start + at..self.end)
    }
}

/// Data whose items are runs of `.1` elements, such as the rows of a matrix. The last may be short.
pub struct Runs<S>(pub S, pub usize);

impl<S: Split> Split for Runs<S> {
    fn extent(&self) -> usize {
        self.0.extent().div_ceil(self.1.max(1))
    }
    fn cut(self, at: usize) -> (Self, Self) {
        let at = (at * self.1).min(self.0.extent());
        let (head, tail) = self.0.cut(at);
        (Runs(head, self.1), Runs(tail, self.1))
    }
}

macro_rules! split_tuple {
    ($($member:ident $index:tt),+) => {
        impl<$($member: Split),+> Split for ($($member,)+) {
            fn extent(&self) -> usize {
                self.0.extent()
            }
            fn cut(self, at: usize) -> (Self, Self) {
                let halves = ($(self.$index.cut(at),)+);
                (($(halves.$index.0,)+), ($(halves.$index.1,)+))
            }
        }
    };
}

split_tuple!(A 0, B 1);
split_tuple!(A 0, B 1, C 2);
split_tuple!(A 0, B 1, C 2, D 3);
split_tuple!(A 0, B 1, C 2, D 3, E 4);
split_tuple!(A 0, B 1, C 2, D 3, E 4, F 5);

/// Runs two closures, perhaps at once. They are `dyn` so that rayon's machinery is compiled once.
pub fn join(left: &mut (dyn FnMut() + Send), right: &mut (dyn FnMut() + Send)) {
    rayon::join(left, right);
}

/// Maps pieces of `data`, each of `grain` items but the last, through `work` and combines the
/// results. `work` runs [`vectorized`].
pub fn reduce<S: Split, R: Send>(
    data: S,
    grain: usize,
    work: &(impl Fn(S) -> R + Sync),
    combine: &(impl Fn(R, R) -> R + Sync),
) -> R {
    let grain = grain.max(1);
    let pieces = data.extent().div_ceil(grain);
    if pieces <= 1 {
        return vectorized(
            #[inline(always)]
            || work(data),
        );
    }
    let (head, tail) = data.cut(pieces / 2 * grain);
    let (mut head, mut tail, mut left, mut right) = (Some(head), Some(tail), None, None);
    let half = |data: &mut Option<S>| data.take().map(|data| reduce(data, grain, work, combine));
    join(&mut || left = half(&mut head), &mut || right = half(&mut tail));
    let (left, right) = left.zip(right).expect("join runs both halves");
    combine(left, right)
}

/// Runs `work` on pieces of `data`, each of `grain` items but the last.
pub fn for_each<S: Split>(data: S, grain: usize, work: impl Fn(S) + Sync) {
    reduce(data, grain, &work, &|(), ()| ());
}

/// Adds up the `K` numbers that `work` returns for each piece of `data`.
pub fn sum<S: Split, const K: usize>(data: S, grain: usize, work: impl Fn(S) -> [f64; K] + Sync) -> [f64; K] {
    reduce(data, grain, &work, &|a: [f64; K], b: [f64; K]| std::array::from_fn(|k| a[k] + b[k]))
}

/// Σ term(aᵢ, bᵢ) on one thread, in an order that vectorises.
#[inline(always)]
pub fn sum_pairs<A: Copy, B: Copy>(a: &[A], b: &[B], term: impl Fn(A, B) -> f64) -> f64 {
    let (a_runs, a_rest) = a.as_chunks::<LANES>();
    let (b_runs, b_rest) = b[..a.len()].as_chunks::<LANES>();
    let mut lanes = [0.0; LANES];
    for (a, b) in a_runs.iter().zip(b_runs) {
        for lane in 0..LANES {
            lanes[lane] += term(a[lane], b[lane]);
        }
    }
    lanes.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(&a, &b)| term(a, b)).sum::<f64>()
}
