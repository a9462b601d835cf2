//! Copies between the caller's vectors and the tiles.

use super::buckets::{Buckets, Entry};
use super::layout::Tiling;
use crate::fourier::lanes::cache::{prefetch, prefetch_run};
use crate::fourier::lanes::simd::with_simd;
use crate::fourier::lanes::{self, Float, LANES, Lanes, convert, cosine_source};
use crate::fourier::numbers::map_axes;
use crate::fourier::workers::SharedSlice;

/// How many entries, or rows, ahead a copy asks for its cache lines.
const ENTRIES_AHEAD: usize = 24;
const ROWS_AHEAD: usize = 4;
const REAL_ROWS_AHEAD: usize = 8;

/// One end of a product: which numbers of a vector go with which slots.
#[derive(Clone, Copy)]
pub struct End<'a> {
    pub layout: &'a Tiling,
    /// The entries of the vector, or none if it is all of x.
    pub listed: Option<&'a Buckets>,
    /// The numbers in each entry, and the one that a real transform works on.
    pub stride: usize,
    pub offset: usize,
    /// Whether an entry goes with one slot, and not with two.
    pub is_real: bool,
    /// The factors of an entry whose slot is among the first 16 of an element, and of the others. For a complex entry they
    /// are those of its imaginary part, so that the others are conjugated.
    pub scales: [f64; 2],
}

impl End<'_> {
    /// Fills tile number `index` from `vector`.
    pub fn load<T: Float, R: Float>(&self, vector: &[T], index: usize, tile: &mut [Lanes<R>]) {
        let scales = self.scales.map(R::of);
        match self.listed {
            Some(buckets) => {
                let slots = tile.as_flattened_mut();
                slots.fill(R::ZERO);
                if self.is_real {
                    self.each_listed(buckets, index, vector.as_ptr(), |at, slot| {
                        slots[slot] += convert::<T, R>(vector[at]) * scales[slot / LANES % 2];
                    });
                } else {
                    self.each_listed(buckets, index, vector.as_ptr(), |at, slot| {
                        let (value, slots) = (&vector[at..at + 2], &mut slots[slot & !LANES..=slot | LANES]);
                        slots[0] += convert::<T, R>(value[0]) * scales[0];
                        slots[LANES] += convert::<T, R>(value[1]) * scales[slot / LANES % 2];
                    });
                }
            }
            None if self.has_real_runs() => with_simd!(simd => {
                self.each_real_run(index, vector.as_ptr(), #[inline(always)] |at, row| {
                    let mut element = [R::ZERO; 2 * LANES];
                    lanes::deinterleave(simd, &vector[at..][..2 * LANES], &mut element, scales[0]);
                    tile[row] = mirrored(&element);
                });
            }),
            None if self.layout.cut.is_cosine => {
                let slots = tile.as_flattened_mut();
                slots.fill(R::ZERO);
                self.each_reordered(index, |at, slot| slots[slot] = convert::<T, R>(vector[at]) * scales[0]);
            }
            None => with_simd!(simd => {
                let (first, len, step) = self.runs(index);
                for (row, element) in tile.iter_mut().enumerate() {
                    prefetch_run(vector.as_ptr().wrapping_add(first + (row + ROWS_AHEAD) * step), 2 * LANES);
                    let run = &vector[first + row * step..][..len];
                    if self.is_real {
                        element[len..].fill(R::ZERO);
                        element.iter_mut().zip(run).for_each(|(slot, &x)| *slot = convert::<T, R>(x) * scales[0]);
                    } else {
                        lanes::deinterleave(simd, run, element, scales[0]);
                    }
                }
            }),
        }
    }

    /// Writes the entries of `vector` that belong to tile number `index`.
    ///
    /// # Safety
    ///
    /// Calls that overlap in time must be for different tiles.
    pub unsafe fn store<T: Float, R: Float>(&self, tile: &[Lanes<R>], index: usize, vector: &SharedSlice<T>) {
        let (scales, slots) = (self.scales.map(R::of), tile.as_flattened());
        // SAFETY: each entry of the vector belongs to one tile, and the caller has that tile alone.
        let part = |at, len| unsafe { vector.part(at, len) };
        let store_real = |at, slot: usize| part(at, 1)[0] = convert(slots[slot] * scales[slot / LANES % 2]);
        match self.listed {
            Some(buckets) if self.is_real => self.each_listed(buckets, index, vector.address(0), store_real),
            Some(buckets) => self.each_listed(buckets, index, vector.address(0), |at, slot| {
                let value =
                    [slots[slot & !LANES] * scales[0], slots[slot | LANES] * scales[slot / LANES % 2]].map(convert);
                part(at, 2).copy_from_slice(&value);
            }),
            None if self.has_real_runs() => with_simd!(simd => {
                self.each_real_run(index, vector.address(0), #[inline(always)] |at, row| {
                    lanes::interleave(simd, &mirrored(&tile[row]), part(at, 2 * LANES), scales[0]);
                });
            }),
            None if self.layout.cut.is_cosine => self.each_reordered(index, store_real),
            None => with_simd!(simd => {
                let (first, len, step) = self.runs(index);
                for (row, element) in tile.iter().enumerate() {
                    prefetch_run(vector.address(first + (row + ROWS_AHEAD) * step), 2 * LANES);
                    let run = part(first + row * step, len);
                    if self.is_real {
                        run.iter_mut().zip(element).for_each(|(x, &slot)| *x = convert(slot * scales[0]));
                    } else {
                        lanes::interleave(simd, element, run, scales[0]);
                    }
                }
            }),
        }
    }

    /// The start, length and spacing of the runs of x that make up a Fourier transform's column tile.
    fn runs(&self, index: usize) -> (usize, usize, usize) {
        let step = self.stride * self.layout.columns.len();
        (2 * index * LANES, (2 * LANES).min(step - 2 * index * LANES), step)
    }

    /// Whether each row of a cosine transform's column tile is 32 neighbouring numbers of x.
    fn has_real_runs(&self) -> bool {
        self.stride == 1 && self.layout.cut.is_mirrored()
    }

    /// Calls `copy(start in x, row)` for each of those runs.
    #[inline(always)]
    fn each_real_run<T>(&self, index: usize, vector: *const T, mut copy: impl FnMut(usize, usize)) {
        let cut = &self.layout.cut;
        let (len, inner, first) = (cut.axis_len(), cut.inner(), cut.blocks(index)[0]);
        let (along, within) = (first / inner, map_axes(first, &cut.trailing, cosine_source));
        for outer in 0..cut.outer() {
            let line = map_axes(outer, &cut.leading, cosine_source) * len;
            let start = |row: usize| (line + cosine_source(row * cut.width + along, len)) * inner + within;
            for row in 0..cut.height {
                prefetch_run(vector.wrapping_add(start((row + REAL_ROWS_AHEAD).min(cut.height - 1))), 2 * LANES);
                copy(start(row), outer * cut.height + row);
            }
        }
    }

    /// Calls `copy(place in the vector, slot)` for the listed entries of a tile.
    #[inline(always)]
    fn each_listed<T>(&self, buckets: &Buckets, index: usize, vector: *const T, mut copy: impl FnMut(usize, usize)) {
        let (stride, offset) = (self.stride, self.offset);
        for run in buckets.runs(index) {
            for (at, &entry) in run.iter().enumerate() {
                if let Some(&later) = run.get(at + ENTRIES_AHEAD) {
                    prefetch(vector.wrapping_add(Entry(later).index() * stride));
                }
                copy(Entry(entry).index() * stride + offset, Entry(entry).slot());
            }
        }
    }

    /// Calls `copy(place in x, slot)` for all of a column tile, in the cosine transform's order.
    #[inline(always)]
    fn each_reordered(&self, index: usize, mut copy: impl FnMut(usize, usize)) {
        let cut = &self.layout.cut;
        let (len, inner, blocks) = (cut.axis_len(), cut.inner(), cut.blocks(index));
        let count = (2 * LANES).min(cut.columns() - index * 2 * LANES);
        let column = |lane: usize| blocks[lane / LANES] + lane % LANES;
        let along: [usize; 2 * LANES] = std::array::from_fn(|lane| column(lane) / inner);
        let within: [usize; 2 * LANES] =
            std::array::from_fn(|lane| map_axes(column(lane), &cut.trailing, cosine_source));
        // Within the even entries, or the odd ones, a step along the axis is a fixed step in x.
        let offsets = |sign: isize| -> [isize; 2 * LANES] {
            let offset = |lane: usize| sign * (2 * (along[lane] - along[0]) * inner) as isize + within[lane] as isize;
            std::array::from_fn(|lane| offset(lane) * self.stride as isize)
        };
        let offsets = [offsets(1), offsets(-1)];
        for outer in 0..cut.outer() {
            let line = map_axes(outer, &cut.leading, cosine_source) * len;
            for row in 0..cut.height {
                let (slot, base) = ((outer * cut.height + row) * 2 * LANES, row * cut.width);
                let start =
                    |lane: usize| (line + cosine_source(base + along[lane], len)) * inner * self.stride + self.offset;
                let is_odd = |lane: usize| 2 * (base + along[lane]) >= len;
                if is_odd(0) == is_odd(count - 1) {
                    let (start, offsets) = (start(0), &offsets[usize::from(is_odd(0))]);
                    (0..count).for_each(|lane| copy(start.wrapping_add_signed(offsets[lane]), slot + lane));
                } else {
                    (0..count).for_each(|lane| copy(start(lane) + within[lane] * self.stride, slot + lane));
                }
            }
        }
    }
}

/// `element` with its second half backwards, as the cosine transform takes the odd entries.
#[inline(always)]
fn mirrored<R: Float>(element: &Lanes<R>) -> Lanes<R> {
    let mut mirrored = *element;
    for lane in 0..LANES {
        mirrored[LANES + lane] = element[2 * LANES - 1 - lane];
    }
    mirrored
}
