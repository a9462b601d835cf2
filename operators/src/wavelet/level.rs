//! One level of a wavelet transform along all axes, in one pass over memory.
//!
//! A step along the first axis filters a pair of slabs into a buffer, where the other axes are
//! transformed in the same way while they are in cache. On an axis of odd length, the last sample
//! is the last coarse coefficient. Steps do not depend on each other, so threads divide them freely.

use std::ops::Range;

use super::bank::{FilterBank, before};
use super::filters::MAX_TAPS;
use crate::Scalar;
use crate::fourier::workers::{self, SharedSlice};

/// The pairs of samples in a step along an array of one axis.
const PAIRS: usize = 512;

/// The room on either side of a buffered line for the filters' reach, in whole cache lines.
const MARGIN: usize = (MAX_TAPS / 2).next_multiple_of(16);

/// Contiguous lines of coefficients, one for each place on the first axis of an array.
struct Lines<'a, T> {
    /// The array from the first line on, and the distance between lines.
    array: (&'a [T], usize),
    /// The same for the coarse bands of the first `packed_places` lines, which are held apart.
    packed: (&'a [T], usize),
    packed_places: usize,
    width: usize,
}

impl<'a, T> Lines<'a, T> {
    /// The coarse band (0) or the details (1) of the line at `place`.
    #[inline(always)]
    fn band(&self, place: usize, band: usize) -> &'a [T] {
        let (array, stride) = if band == 0 && place < self.packed_places { self.packed } else { self.array };
        let coarse = self.width.div_ceil(2);
        &array[place * stride + band * coarse..][..if band == 0 { coarse } else { self.width / 2 }]
    }
}

/// The lines that have a given index, in C order, on the axes between the first and the last.
type Source<'a, T> = &'a dyn Fn(usize) -> Lines<'a, T>;

/// Where to write a range of a band, given the numbers of the line and of the band.
type Destination<'a, T> = &'a (dyn Fn(usize, usize, Range<usize>) -> &'a mut [T] + Sync);

pub struct Level<'a, T: Scalar> {
    pub bank: &'a FilterBank<T>,
    /// The shapes of the array of coefficients, and of the corner of it that this level fills.
    pub whole: &'a [usize],
    pub corner: &'a [usize],
    /// Whether another level follows. The part that is coarse on all axes is then held apart, packed.
    pub has_next: bool,
}

impl<T: Scalar> Level<'_, T> {
    pub fn analyse(&self, samples: &[T], coefficients: &mut [T], coarse: &mut [T], buffers: &mut [T]) {
        let arrays = [SharedSlice::new(coefficients), SharedSlice::new(coarse)];
        let destination = |line, band: usize, range: Range<usize>| {
            let (array, start) = self.locate(line)[band];
            // SAFETY: each coefficient belongs to one step, which asks for it once.
            unsafe { arrays[array].part(start + range.start, range.len()) }
        };
        self.each_step(buffers, &|step, buffer| self.analyse_step(self.corner, step, samples, 0, &destination, buffer));
    }

    pub fn synthesise(&self, coefficients: &[T], coarse: &[T], samples: &mut [T], buffers: &mut [T]) {
        let (samples, width) = (SharedSlice::new(samples), self.corner[self.corner.len() - 1]);
        let stride = self.whole[1..].iter().product();
        let packed_stride = self.corner[1..].iter().map(|len| len.div_ceil(2)).product();
        let lines = |line| {
            let [(array, packed_start), (_, details)] = self.locate(line);
            let (packed, places) =
                if array == 1 { (&coarse[packed_start..], self.corner[0].div_ceil(2)) } else { (coarse, 0) };
            let array = (&coefficients[details - width.div_ceil(2)..], stride);
            Lines { array, packed: (packed, packed_stride), packed_places: places, width }
        };
        self.each_step(buffers, &|step, buffer| self.synthesise_step(self.corner, step, &lines, 0, &samples, buffer));
    }

    /// The elements of all the workers' buffers.
    pub fn buffers_len(&self) -> usize {
        self.workers() * buffer_len(self.corner)
    }

    fn workers(&self) -> usize {
        workers::worth_using(steps(self.corner), self.corner.iter().product())
    }

    fn each_step(&self, buffers: &mut [T], step: &(dyn Fn(usize, &mut [T]) + Sync)) {
        workers::run(steps(self.corner), self.workers(), buffers, buffer_len(self.corner), step);
    }

    /// For each band of a line of the corner: its array (1 for the packed coarse part, or 0), and where it starts.
    #[inline(always)]
    fn locate(&self, mut line: usize) -> [(usize, usize); 2] {
        let (mut start, mut stride, mut packed, mut packed_stride) = (0, 1, self.has_next.then_some(0), 1);
        for axis in (1..self.corner.len()).rev() {
            let len = self.corner[axis - 1];
            let (above, index) = if line < len { (0, line) } else { (line / len, line % len) };
            (stride, packed_stride) = (stride * self.whole[axis], packed_stride * self.corner[axis].div_ceil(2));
            packed = packed.filter(|_| index < len.div_ceil(2)).map(|packed| packed + index * packed_stride);
            (start, line) = (start + index * stride, above);
        }
        let details = start + self.corner[self.corner.len() - 1].div_ceil(2);
        [packed.map_or((0, start), |packed| (1, packed)), (0, details)]
    }

    /// A step of the analysis of `from`. It has `shape`, and is number `index` of the corner's parts of that shape.
    fn analyse_step(
        &self,
        shape: &[usize],
        step: usize,
        from: &[T],
        index: usize,
        to: Destination<T>,
        buffer: &mut [T],
    ) {
        let (len, rest) = (shape[0], &shape[1..]);
        if rest.is_empty() {
            return self.analyse_window(step, &from[..len], to, buffer);
        }
        let size = rest.iter().product();
        let (low, buffer) = buffer.split_at_mut(padded(size));
        let (high, buffer) = buffer.split_at_mut(padded(size));
        let mut descend = |place: usize, slab: &mut [T]| {
            if rest.len() == 1 {
                return self.analyse_line(slab, size, index * len + place, to);
            }
            for step in 0..steps(rest) {
                self.analyse_step(rest, step, &slab[MARGIN..], index * len + place, to, buffer);
            }
        };
        if step == len / 2 {
            inside(low, size).copy_from_slice(&from[(len - 1) * size..][..size]);
            return descend(step, low);
        }
        self.bank.analyse(step, len, |sample| &from[sample * size..], [inside(low, size), inside(high, size)]);
        descend(step, low);
        descend(len.div_ceil(2) + step, high);
    }

    /// Analyses line number `index`, which is `len` samples between margins.
    fn analyse_line(&self, line: &mut [T], len: usize, index: usize, to: Destination<T>) {
        let (low, odd) = to(index, 0, 0..len.div_ceil(2)).split_at_mut(len / 2);
        odd.fill(line[MARGIN + len - 1]);
        if len > 1 {
            let samples = wrap(line, len & !1, self.bank.sample_reach());
            self.bank.analyse_run(samples, [low, to(index, 1, 0..len / 2)], self.whole[self.whole.len() - 1]);
        }
    }

    /// A step of the analysis of an array of one axis.
    fn analyse_window(&self, step: usize, line: &[T], to: Destination<T>, buffer: &mut [T]) {
        let (len, (pairs, has_odd)) = (line.len(), window(line.len(), step));
        if has_odd {
            to(0, 0, len / 2..len / 2 + 1)[0] = line[len - 1];
        }
        if !pairs.is_empty() {
            let samples = periodic(&line[..len & !1], 2 * pairs.start..2 * pairs.end, self.bank.sample_reach(), buffer);
            self.bank.analyse_run(samples, [0, 1].map(|band| to(0, band, pairs.clone())), PAIRS);
        }
    }

    /// A step of the synthesis of the part of the corner that has `shape` and the number `index`.
    fn synthesise_step(
        &self,
        shape: &[usize],
        step: usize,
        from: Source<T>,
        index: usize,
        to: &SharedSlice<T>,
        buffer: &mut [T],
    ) {
        let (len, rest, half) = (shape[0], &shape[1..], shape[0] / 2);
        match *rest {
            [] => return self.synthesise_window(step, [0, 1].map(|band| from(0).band(0, band)), to, buffer),
            [width] => return self.synthesise_lines([len, width], step, from, index, to, buffer),
            _ => (),
        }
        let (size, width) = (rest.iter().product::<usize>(), shape[shape.len() - 1]);
        let (slabs, buffer) = buffer.split_at_mut(2 * padded(size));
        let mut descend = |place: usize, slab: &[T]| {
            let stride = size / rest[0];
            let lines = |line: usize| Lines {
                array: (&slab[line * width..], stride),
                packed: (&[], 0),
                packed_places: 0,
                width,
            };
            (0..steps(rest)).for_each(|step| self.synthesise_step(rest, step, &lines, index * len + place, to, buffer));
        };
        let (firsts, seconds) = slabs[..2 * size].split_at_mut(size);
        for (line, pair) in firsts.chunks_mut(width).zip(seconds.chunks_mut(width)).enumerate() {
            let (first, second) = (pair.0.split_at_mut(width.div_ceil(2)), pair.1.split_at_mut(width.div_ceil(2)));
            self.synthesise_bands(step, len, &from(line), [[first.0, second.0], [first.1, second.1]]);
        }
        if step == half {
            return descend(len - 1, firsts);
        }
        descend(self.bank.sample(step, 0, len), firsts);
        descend(self.bank.sample(step, 1, len), seconds);
    }

    /// For each band, the two lines that a step makes on an axis of `len`. An odd last step makes only the first.
    fn synthesise_bands(&self, step: usize, len: usize, from: &Lines<T>, out: [[&mut [T]; 2]; 2]) {
        for (band, out) in out.into_iter().enumerate() {
            if step == len / 2 {
                out[0].copy_from_slice(from.band(step, band));
            } else if !out[0].is_empty() {
                self.bank.synthesise(step, len, |place| from.band(place, band), out);
            }
        }
    }

    /// A step of the synthesis on the last two axes, where each band is buffered between margins.
    fn synthesise_lines(
        &self,
        [len, width]: [usize; 2],
        step: usize,
        from: Source<T>,
        index: usize,
        to: &SharedSlice<T>,
        buffer: &mut [T],
    ) {
        let (coarse, half, reach) = (width.div_ceil(2), width / 2, self.bank.band_reach());
        let (first, second) = buffer[..4 * padded(coarse)].split_at_mut(2 * padded(coarse));
        let (first, second) = (first.split_at_mut(padded(coarse)), second.split_at_mut(padded(coarse)));
        let finish = |place: usize, (low, high): (&mut [T], &mut [T])| {
            // SAFETY: each line belongs to one step, which asks for it once.
            let (even, odd) = unsafe { to.part((index * len + place) * width, width) }.split_at_mut(2 * half);
            odd.fill(low[MARGIN + coarse - 1]);
            if half > 0 {
                self.bank.synthesise_run([wrap(low, half, reach), wrap(high, half, reach)], even, 2 * width);
            }
        };
        let out =
            [[inside(first.0, coarse), inside(second.0, coarse)], [inside(first.1, half), inside(second.1, half)]];
        self.synthesise_bands(step, len, &from(0), out);
        if step == len / 2 {
            return finish(len - 1, first);
        }
        finish(self.bank.sample(step, 0, len), first);
        finish(self.bank.sample(step, 1, len), second);
    }

    /// A step of the synthesis of an array of one axis.
    fn synthesise_window(&self, step: usize, [low, high]: [&[T]; 2], to: &SharedSlice<T>, buffer: &mut [T]) {
        let ((pairs, has_odd), reach) = (window(low.len() + high.len(), step), self.bank.band_reach());
        // SAFETY: each sample belongs to one step, which asks for it once.
        let out = unsafe { to.part(2 * pairs.start, 2 * pairs.len() + usize::from(has_odd)) };
        let ((even, odd), buffers) = (out.split_at_mut(2 * pairs.len()), buffer.split_at_mut(padded(PAIRS)));
        odd.fill(low[low.len() - 1]);
        if !pairs.is_empty() {
            let low = periodic(&low[..high.len()], pairs.clone(), reach, buffers.0);
            self.bank.synthesise_run([low, periodic(high, pairs, reach, buffers.1)], even, 2 * PAIRS);
        }
    }
}

/// The steps along the first axis of `shape`: one for each coarse slab, or for each window of a single axis.
fn steps(shape: &[usize]) -> usize {
    shape[0].div_ceil(if shape.len() == 1 { 2 * PAIRS } else { 2 })
}

/// The pairs in a step along a single axis, and whether it also has an odd last sample.
fn window(len: usize, step: usize) -> (Range<usize>, bool) {
    let end = (step + 1) * PAIRS;
    (step * PAIRS..end.min(len / 2), len % 2 == 1 && end > len / 2)
}

/// The buffer of one worker: a pair of slabs for each axis but the last, or a window of either band.
fn buffer_len(shape: &[usize]) -> usize {
    match shape[1..] {
        [] => 2 * padded(PAIRS),
        [width] => 4 * padded(width.div_ceil(2)),
        ref rest => 2 * padded(rest.iter().product()) + buffer_len(rest),
    }
}

/// The length of a buffer for `len` elements between margins.
fn padded(len: usize) -> usize {
    len.next_multiple_of(MARGIN) + 2 * MARGIN
}

/// The `len` elements between the margins of `buffer`.
fn inside<T>(buffer: &mut [T], len: usize) -> &mut [T] {
    &mut buffer[MARGIN..][..len]
}

/// The `len` elements between the margins of `buffer`, continued periodically by `reach` on either side.
fn wrap<T: Copy>(buffer: &mut [T], len: usize, reach: usize) -> &[T] {
    for at in 0..reach {
        buffer[MARGIN + len + at] = buffer[MARGIN + at];
        buffer[MARGIN - 1 - at] = buffer[MARGIN + len - 1 - at];
    }
    &buffer[MARGIN - reach..MARGIN + len + reach]
}

/// A `run` of the periodic `line`, and `reach` more on either side. It is copied to `buffer` only if it wraps.
fn periodic<'a, T: Copy>(line: &'a [T], run: Range<usize>, reach: usize, buffer: &'a mut [T]) -> &'a [T] {
    let (mut start, len, mut filled) = (before(run.start, reach, line.len()), run.len() + 2 * reach, 0);
    if let Some(run) = line.get(start..start + len) {
        return run;
    }
    while filled < len {
        let count = (line.len() - start).min(len - filled);
        buffer[filled..][..count].copy_from_slice(&line[start..][..count]);
        (filled, start) = (filled + count, 0);
    }
    &buffer[..len]
}
