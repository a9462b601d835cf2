//! The transform along one axis of an array, sixteen lines at a time.

use bytemuck::Zeroable;

use super::Axis;
use crate::fourier::lanes::simd::{self, Isa, Pack, with_simd};
use crate::fourier::lanes::{self, Float, LANES, LaneFft, Lanes, Way, cache};
use crate::fourier::numbers::uncentered;
use crate::fourier::workers::{self, SharedSlice};

/// How far ahead a strided copy asks for its cache lines.
const ROWS_AHEAD: usize = 6;

pub struct Lines<R> {
    axis: Axis,
    fft: LaneFft<R>,
    /// The place in a tile of each entry of a line, before the forward transform and after it.
    places: [Vec<u32>; 2],
    workers: usize,
}

/// The lines of one tile, by the index of their first entries. A short tile repeats its last line.
struct Group {
    starts: [usize; LANES],
    count: usize,
    /// Whether the lines lie side by side, so that their entries can be copied as runs.
    adjacent: bool,
}

#[allow(clippy::needless_range_loop, reason = "counted loops unroll, which keeps a square in registers")]
impl<R: Float> Lines<R> {
    pub fn new(axis: Axis) -> Self {
        let Axis { len, centered, .. } = axis;
        let plain = (0..len).map(|index| if centered { uncentered(index, len) } else { index });
        let positions = lanes::positions(&[len]);
        let places = [plain.clone().map(|index| index as u32).collect(), plain.map(|index| positions[index]).collect()];
        let workers = workers::worth_using(axis.lines().div_ceil(LANES), axis.lines() * len / 2);
        Self { axis, fft: LaneFft::new(&[len]), places, workers }
    }

    /// A tile, its weights and the spare elements.
    fn buffer_len(&self) -> usize {
        self.axis.len + self.axis.len.div_ceil(2) + self.fft.spare_len()
    }

    pub fn scratch_len(&self) -> usize {
        self.workers * self.buffer_len()
    }

    /// Transforms interleaved complex `data`. Going both ways multiplies the spectrum by `weights`.
    pub fn run(&self, way: Way, data: &mut [R], weights: &[R], scratch: &mut [Lanes<R>]) {
        let (len, data) = (self.axis.len, SharedSlice::new(data));
        let scale = R::of(if way == Way::Both { 1.0 / len as f64 } else { (len as f64).sqrt().recip() });
        let (from, to) =
            (&self.places[usize::from(way == Way::Inverse)], &self.places[usize::from(way == Way::Forward)]);
        workers::run(self.axis.lines().div_ceil(LANES), self.workers, scratch, self.buffer_len(), &|index, buffer| {
            let group = self.group(index);
            let (tile, buffer) = buffer.split_at_mut(len);
            let (factors, spare) = buffer.split_at_mut(len.div_ceil(2));
            // SAFETY: a task touches only the entries of its own lines, one part at a time.
            let part = |start, len| unsafe { data.part(start, len) };
            with_simd!(simd => self.load::<_, 2>(simd, &group, #[inline(always)] |start, len| part(start, len), from, tile.as_flattened_mut()));
            if way == Way::Both {
                let (factors, places) = (factors.as_flattened_mut(), &self.places[1]);
                with_simd!(simd => self.load::<_, 1>(simd, &group, #[inline(always)] |start, len| &weights[start..][..len], places, factors));
                self.fft.visit(way, tile, spare, &mut |start, piece| {
                    with_simd!(simd => weigh(simd, piece, &factors[start * LANES..]));
                });
            } else {
                self.fft.run(way, tile, spare);
            }
            with_simd!(simd => self.store(simd, &group, part, to, tile, scale));
        });
    }

    fn group(&self, index: usize) -> Group {
        let count = LANES.min(self.axis.lines() - index * LANES);
        let starts = std::array::from_fn(|lane| self.axis.start(index * LANES + lane.min(count - 1)));
        Group { starts, count, adjacent: starts[count - 1] - starts[0] == count - 1 }
    }

    /// Fills `tile` from an array that has `PARTS` numbers in each entry.
    #[inline(always)]
    fn load<'a, S: Isa, const PARTS: usize>(
        &self,
        simd: S,
        group: &Group,
        part: impl Fn(usize, usize) -> &'a [R],
        places: &[u32],
        tile: &mut [R],
    ) {
        let (Axis { len, inner, .. }, width) = (self.axis, simd::width::<R, S>());
        if group.adjacent {
            let origin = part(PARTS * group.starts[0], 0).as_ptr();
            for (index, &place) in places.iter().enumerate() {
                cache::prefetch_run(origin.wrapping_add(PARTS * (index + ROWS_AHEAD) * inner), PARTS * LANES);
                let run = part(PARTS * (group.starts[0] + index * inner), PARTS * group.count);
                if PARTS == 2 {
                    lanes::deinterleave(simd, run, &mut tile.as_chunks_mut().0[place as usize], R::one());
                } else if let Some(run) = run.first_chunk::<LANES>() {
                    tile.as_chunks_mut().0[place as usize] = *run;
                } else {
                    let element = &mut tile[place as usize * LANES..][..LANES];
                    element.fill(R::ZERO);
                    element[..run.len()].copy_from_slice(run);
                }
            }
        } else if inner == 1 && PARTS * len >= width {
            let mut square = [Zeroable::zeroed(); LANES];
            for first in (0..LANES).step_by(width) {
                for at in (0..PARTS * len).step_by(width) {
                    let at = at.min(PARTS * len - width);
                    for row in 0..width {
                        square[row] = simd::read::<R, S>(part(PARTS * group.starts[first + row] + at, width));
                    }
                    simd::transpose::<R, S>(simd, &mut square);
                    for row in 0..width {
                        let place = PARTS * places[(at + row) / PARTS] as usize + (at + row) % PARTS;
                        simd::write::<R, S>(&mut tile[place * LANES + first..], square[row]);
                    }
                }
            }
        } else {
            for (index, &place) in places.iter().enumerate() {
                let element = &mut tile[place as usize * PARTS * LANES..][..PARTS * LANES];
                for (lane, start) in group.starts.iter().enumerate() {
                    for (component, &value) in part(PARTS * (start + index * inner), PARTS).iter().enumerate() {
                        element[component * LANES + lane] = value;
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn store<'a, S: Isa>(
        &self,
        simd: S,
        group: &Group,
        part: impl Fn(usize, usize) -> &'a mut [R],
        places: &[u32],
        tile: &[Lanes<R>],
        scale: R,
    ) {
        let (Axis { len, inner, .. }, width) = (self.axis, simd::width::<R, S>());
        if group.adjacent {
            for (index, &place) in places.iter().enumerate() {
                let run = part(2 * (group.starts[0] + index * inner), 2 * group.count);
                lanes::interleave(simd, &tile[place as usize], run, scale);
            }
        } else if inner == 1 && 2 * len >= width {
            let (mut square, scale) = ([Zeroable::zeroed(); LANES], R::splat(simd, scale));
            for first in (0..LANES).step_by(width) {
                for at in (0..2 * len).step_by(width) {
                    let at = at.min(2 * len - width);
                    for row in 0..width {
                        let element = &tile[places[(at + row) / 2] as usize];
                        square[row] =
                            R::product(simd, simd::read::<R, S>(&element[(at + row) % 2 * LANES + first..]), scale);
                    }
                    simd::transpose::<R, S>(simd, &mut square);
                    for row in 0..width {
                        simd::write::<R, S>(part(2 * group.starts[first + row] + at, width), square[row]);
                    }
                }
            }
        } else {
            for (index, &place) in places.iter().enumerate() {
                let element = &tile[place as usize];
                for (lane, start) in group.starts[..group.count].iter().enumerate() {
                    let value = [element[lane] * scale, element[LANES + lane] * scale];
                    part(2 * (start + index * inner), 2).copy_from_slice(&value);
                }
            }
        }
    }
}

#[inline(always)]
fn weigh<R: Float, S: Isa>(simd: S, piece: &mut [Lanes<R>], weights: &[R]) {
    for (element, weights) in piece.iter_mut().zip(weights.as_chunks::<LANES>().0) {
        for part in 0..Pack::<R, S>::PARTS {
            let weights = simd::read::<R, S>(&weights[part * simd::width::<R, S>()..]);
            Pack::load(simd, element, part).weighted(weights).store(element, part);
        }
    }
}
