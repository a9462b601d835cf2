//! The two products with a matrix that is stored as contiguous lines, its rows or its columns.
//!
//! Sums run in double precision whatever the storage. Each output is summed in an order of its
//! own, so the work may be cut among threads anywhere.

use std::hint::black_box;

use crate::parallel::for_each;
use crate::{Complex64, Real, Scalar};

/// Multiplications that are worth waking a thread for.
pub const TASK: usize = 1 << 16;
/// Reals in a vector register.
const LANES: usize = 8;
/// Lines that are read together, to share loads and keep several memory streams going.
const GROUP: usize = 4;
/// Reals of the output that are summed at a time: few enough for the first-level cache.
const WINDOW: usize = 2048;
/// The same for short outputs, where clearing a whole window would cost as much as the product.
const SHORT_WINDOW: usize = 128;

/// Reals in one `T`.
pub const fn parts<T: Scalar>() -> usize {
    if T::IS_COMPLEX { 2 } else { 1 }
}

/// Lines of `len` reals each. Complex entries are pairs of reals.
#[derive(Clone, Copy)]
pub struct MatrixLines<'a, S> {
    pub reals: &'a [S],
    pub len: usize,
    /// Which lines take part, if not all.
    pub picks: Option<&'a [usize]>,
}

impl<'a, S: Real> MatrixLines<'a, S> {
    #[inline(always)]
    pub fn line(&self, index: usize) -> &'a [S] {
        &self.reals[self.picks.map_or(index, |picks| picks[index]) * self.len..][..self.len]
    }

    /// The lines from `first` on, where `last` stands in for any past it.
    #[inline(always)]
    fn group(&self, first: usize, last: usize) -> [&'a [S]; GROUP] {
        let line = |offset: usize| self.line((first + offset).min(last));
        [line(0), line(1), line(2), line(3)]
    }

    /// outₗ = Σⱼ lineₗⱼ xⱼ, with the lines conjugated if asked.
    pub fn dots<T: Scalar>(self, x: &[T], out: &mut [T], conjugate: bool) {
        let whole = self.len / LANES * LANES;
        let (x, x_rest): (&[T::Real], _) = (bytemuck::cast_slice(x), &x[whole / parts::<T>()..]);
        let sign = if conjugate { -1.0 } else { 1.0 };
        for_each(
            (0..out.len(), out),
            (TASK / self.len.max(1) + 1).next_multiple_of(GROUP),
            #[inline(always)]
            |(range, out)| {
                for (first, out) in range.clone().step_by(GROUP).zip(out.chunks_mut(GROUP)) {
                    let lines = self.group(first, range.end - 1);
                    let (straight, crossed) = lane_sums::<S, T>(lines, x);
                    for (line, out) in out.iter_mut().enumerate() {
                        let ((re_re, im_im), (re_im, im_re)) = (fold(&straight[line]), fold(&crossed[line]));
                        let rest = lines[line][whole..].chunks_exact(parts::<T>()).zip(x_rest);
                        *out = if T::IS_COMPLEX {
                            let sum = Complex64::new(re_re - sign * im_im, re_im + sign * im_re);
                            let entry = |a: &[S]| Complex64::new(wide(a[0]), sign * wide(a[1]));
                            let sum = rest.fold(sum, |sum, (a, x)| sum + entry(a) * x.widen());
                            T::from_parts(sum.re, sum.im)
                        } else {
                            T::of(rest.fold(re_re + im_im, |sum, (a, x)| sum + wide(a[0]) * x.widen().re))
                        };
                    }
                }
            },
        );
    }

    /// out = Σₗ weightₗ lineₗ, with the lines conjugated if asked.
    pub fn combine<T: Scalar>(self, weights: &[T], out: &mut [T], conjugate: bool) {
        let sign = if conjugate { -1.0 } else { 1.0 };
        let threads = if weights.len() * self.len < 2 * TASK { 1 } else { rayon::current_num_threads() };
        let pieces = self.len.div_ceil(WINDOW).max(1).next_multiple_of(threads);
        for_each(
            (0..out.len(), &mut *out),
            (self.len / parts::<T>()).div_ceil(pieces).next_multiple_of(2 * LANES),
            #[inline(always)]
            |(range, out)| {
                let (mut short, mut long);
                let len = out.len() * parts::<T>();
                let sums = if len <= SHORT_WINDOW {
                    short = [0.0; SHORT_WINDOW];
                    &mut short[..len]
                } else {
                    long = [0.0; WINDOW];
                    &mut long[..len]
                };
                for (index, group) in weights.chunks(GROUP).enumerate() {
                    // conj(a) w = conj(a conj(w)), so one loop serves both cases.
                    let mut factors = [Complex64::ZERO; GROUP];
                    for (factor, weight) in factors.iter_mut().zip(group) {
                        *factor = Complex64::new(weight.widen().re, sign * weight.widen().im);
                    }
                    if factors != [Complex64::ZERO; GROUP] {
                        let lines = self.group(index * GROUP, weights.len() - 1);
                        accumulate::<S, T>(sums, lines, range.start * parts::<T>(), factors);
                    }
                }
                for (out, sum) in out.iter_mut().zip(sums.chunks_exact(parts::<T>())) {
                    *out = T::from_parts(sum[0], sign * sum[parts::<T>() - 1]);
                }
            },
        );
    }
}

#[inline(always)]
fn wide<S: Real>(value: S) -> f64 {
    value.widen().re
}

type LaneSums = [[f64; LANES]; GROUP];

/// Over whole runs and lane by lane, the sums of aⱼ xⱼ and of aⱼ times the other part of a complex xⱼ.
#[inline(always)]
fn lane_sums<S: Real, T: Scalar>(lines: [&[S]; GROUP], x: &[T::Real]) -> (LaneSums, LaneSums) {
    let (mut straight, mut crossed) = ([[0.0; LANES]; GROUP], [[0.0; LANES]; GROUP]);
    let runs = x.as_chunks::<LANES>().0;
    let runs_of = |line: usize| &lines[line].as_chunks::<LANES>().0[..runs.len()];
    let line_runs = [runs_of(0), runs_of(1), runs_of(2), runs_of(3)];
    for (at, run) in runs.iter().enumerate() {
        for line in 0..GROUP {
            let a = &line_runs[line][at];
            for lane in 0..LANES {
                straight[line][lane] += wide(a[lane]) * wide(run[lane]);
                if T::IS_COMPLEX {
                    crossed[line][lane] += wide(a[lane]) * wide(run[lane ^ 1]);
                }
            }
        }
    }
    // Seeing how the lanes are added up later, the optimiser would vectorise across the lines instead.
    (black_box(straight), if T::IS_COMPLEX { black_box(crossed) } else { crossed })
}

/// The sums of the even and of the odd lanes.
#[inline(always)]
fn fold(lanes: &[f64; LANES]) -> (f64, f64) {
    ((lanes[0] + lanes[4]) + (lanes[2] + lanes[6]), (lanes[1] + lanes[5]) + (lanes[3] + lanes[7]))
}

/// sums += Σₗ factorₗ lineₗ, over the reals of each line from `start` on.
#[inline(always)]
fn accumulate<S: Real, T: Scalar>(sums: &mut [f64], lines: [&[S]; GROUP], start: usize, f: [Complex64; GROUP]) {
    let window = |line: usize| &lines[line][start..][..sums.len()];
    let (a, b, c, d) = (window(0), window(1), window(2), window(3));
    if T::IS_COMPLEX {
        let pairs = |line| <[S]>::as_chunks::<2>(line).0;
        let entry = |&[re, im]: &[S; 2]| Complex64::new(wide(re), wide(im));
        let entries = pairs(a).iter().zip(pairs(b)).zip(pairs(c)).zip(pairs(d));
        for (sum, (((a, b), c), d)) in sums.as_chunks_mut::<2>().0.iter_mut().zip(entries) {
            let term = (entry(a) * f[0] + entry(b) * f[1]) + (entry(c) * f[2] + entry(d) * f[3]);
            *sum = [sum[0] + term.re, sum[1] + term.im];
        }
    } else {
        for (sum, (((&a, &b), &c), &d)) in sums.iter_mut().zip(a.iter().zip(b).zip(c).zip(d)) {
            *sum += (wide(a) * f[0].re + wide(b) * f[1].re) + (wide(c) * f[2].re + wide(d) * f[3].re);
        }
    }
}
