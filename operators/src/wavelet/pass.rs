//! One level of the wavelet transform along one axis.
//!
//! A line of n samples becomes ⌈n/2⌉ coarse coefficients, then ⌊n/2⌋ details. The filters wrap
//! around the even part of the line, and an odd last sample passes into the coarse part as it is.

use bytemuck::{cast_slice, cast_slice_mut};

use super::filters::MAX_TAPS;
use crate::Scalar;
use crate::parallel::{GRAIN, for_each};

/// Pairs of samples that are filtered at a time along the contiguous axis.
const PAIRS: usize = 128;
/// Those, and the further ones that the filters reach.
const WINDOW: usize = PAIRS + MAX_TAPS / 2;

/// A pass along the middle axis of an array of shape (any, `len`, `inner`).
pub struct FilterPass<'a, T: Scalar> {
    pub low: &'a [T::Real],
    pub high: &'a [T::Real],
    pub len: usize,
    pub inner: usize,
    pub inverse: bool,
}

impl<T: Scalar> FilterPass<'_, T> {
    pub fn run(&self, from: &[T], to: &mut [T]) {
        let block = self.len * self.inner;
        for_each(
            (0..to.len(), to),
            2 * GRAIN,
            #[inline(always)]
            |(range, to)| {
                let mut windows = [[T::ZERO; WINDOW]; 4];
                let mut at = range.start;
                while at < range.end {
                    let from = &from[at / block * block..][..block];
                    let (place, offset) = (at % block / self.inner, at % self.inner);
                    let to = &mut to[at - range.start..];
                    at += match (self.inner, self.inverse) {
                        (1, false) => self.analyse_run(from, place, to, &mut windows),
                        (1, true) => self.synthesise_run(from, place, to, &mut windows),
                        _ => self.row(&from[offset..], place, to, self.inner - offset),
                    };
                }
            },
        );
    }

    /// The samples that the filters see, the details, and where those start.
    #[inline(always)]
    fn layout(&self) -> (usize, usize, usize) {
        (self.len & !1, self.len / 2, self.len.div_ceil(2))
    }

    /// How far before sample 2k the filters of coefficient k start.
    #[inline(always)]
    fn lead(&self) -> usize {
        self.low.len() / 2 - 1
    }

    /// For coefficient `place`: its filter, its first sample, and the end of its band. `None` for the odd sample.
    #[inline(always)]
    fn band(&self, place: usize) -> Option<(&[T::Real], usize, usize)> {
        let (even, half, details) = self.layout();
        let first = |k: usize| (2 * k + self.lead() * (even - 1)) % even;
        match place.checked_sub(details) {
            Some(k) => Some((self.high, first(k), self.len)),
            None => (place < half).then(|| (self.low, first(place), half)),
        }
    }

    /// Writes up to `most` elements of the row at `place`, and returns how many.
    #[inline(always)]
    fn row(&self, from: &[T], place: usize, to: &mut [T], most: usize) -> usize {
        let (count, (even, half, details)) = (most.min(to.len()), self.layout());
        let (to, row) = (&mut to[..count], |index: usize| &from[index * self.inner..][..count]);
        if self.inverse && place < even {
            let (k, phase) = ((place + self.lead()) / 2, (place + self.lead()) % 2);
            for j in 0..=self.lead() {
                let (source, tap) = ((k + j * (half - 1)) % half, 2 * j + phase);
                mix(to, j == 0, (self.low[tap], row(source)), (self.high[tap], row(details + source)));
            }
        } else if self.inverse {
            to.copy_from_slice(row(half));
        } else if let Some((filter, first, _)) = self.band(place) {
            for tap in (0..filter.len()).step_by(2) {
                let term = |tap: usize| (filter[tap], row((first + tap) % even));
                mix(to, tap == 0, term(tap), term(tap + 1));
            }
        } else {
            to.copy_from_slice(row(even));
        }
        count
    }

    /// Writes coefficients of a contiguous line from `place` on, and returns how many.
    #[inline(always)]
    fn analyse_run(&self, line: &[T], place: usize, to: &mut [T], windows: &mut [[T; WINDOW]; 4]) -> usize {
        let even = self.layout().0;
        let Some((filter, mut sample, end)) = self.band(place) else {
            to[0] = line[even];
            return 1;
        };
        let count = PAIRS.min(end - place).min(to.len());
        let [firsts, seconds, ..] = windows;
        let mut filled = 0;
        while filled < count + self.lead() {
            let pairs = line[sample..even].as_chunks::<2>().0;
            let run = pairs.len().min(count + self.lead() - filled);
            for ((first, second), pair) in firsts[filled..].iter_mut().zip(&mut seconds[filled..]).zip(&pairs[..run]) {
                (*first, *second) = (pair[0], pair[1]);
            }
            (filled, sample) = (filled + run, sample % 2);
            if sample == 1 && filled < WINDOW {
                // This pair straddles the end of the line.
                (firsts[filled], seconds[filled]) = (line[even - 1], line[0]);
                filled += 1;
            }
        }
        for j in 0..=self.lead() {
            mix(&mut to[..count], j == 0, (filter[2 * j], &firsts[j..]), (filter[2 * j + 1], &seconds[j..]));
        }
        count
    }

    /// Writes samples of a contiguous line from `place` on, and returns how many.
    #[inline(always)]
    fn synthesise_run(&self, line: &[T], place: usize, to: &mut [T], windows: &mut [[T; WINDOW]; 4]) -> usize {
        let ((even, half, details), lead) = (self.layout(), self.lead());
        if place == even {
            to[0] = line[half];
            return 1;
        }
        let count = (2 * PAIRS).min(even - place).min(to.len());
        let [coarse, fine, firsts, seconds] = windows;
        let (mut filled, mut source) = (0, ((place + lead) / 2 + lead * (half - 1)) % half);
        let (pairs, needed) = (count.div_ceil(2), count.div_ceil(2) + lead + 1);
        while filled < needed {
            let run = (half - source).min(needed - filled);
            coarse[filled..][..run].copy_from_slice(&line[source..][..run]);
            fine[filled..][..run].copy_from_slice(&line[details + source..][..run]);
            (filled, source) = (filled + run, 0);
        }
        for (step, samples) in [&mut *firsts, &mut *seconds].into_iter().enumerate() {
            let shifted = (place + lead) % 2 + step;
            for j in 0..=lead {
                let (start, tap) = (lead + shifted / 2 - j, 2 * j + shifted % 2);
                mix(&mut samples[..pairs], j == 0, (self.low[tap], &coarse[start..]), (self.high[tap], &fine[start..]));
            }
        }
        let (whole, last) = to[..count].as_chunks_mut::<2>();
        whole.iter_mut().zip(firsts.iter().zip(seconds)).for_each(|(pair, (first, second))| *pair = [*first, *second]);
        last.fill(firsts[pairs - 1]);
        count
    }
}

/// Sets `to` to f a + g b, or adds that to it.
#[inline(always)]
fn mix<T: Scalar>(to: &mut [T], overwrite: bool, (f, a): (T::Real, &[T]), (g, b): (T::Real, &[T])) {
    let terms = cast_slice::<T, T::Real>(a).iter().zip(cast_slice::<T, T::Real>(b));
    for (to, (&a, &b)) in cast_slice_mut::<T, T::Real>(to).iter_mut().zip(terms) {
        *to = if overwrite { f * a + g * b } else { *to + (f * a + g * b) };
    }
}
