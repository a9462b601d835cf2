//! The sampled frequencies, as lists for gathering and as a mask for A*A.

use std::ops::Range;

use super::buckets::{Buckets, Entry};
use super::layout::Tiling;
use crate::fourier::lanes::simd::{self, Isa, with_simd};
use crate::fourier::lanes::{Float, LANES, Lanes};
use crate::parallel::{self, Runs};
use crate::{Error, memory};

pub struct TileSamples {
    pub buckets: Buckets,
    /// One bit for each slot of each row tile.
    mask: Vec<u32>,
    pitch: usize,
    /// For each row tile, the slots that are sampled more than once, ascending, and how often.
    repeats: Vec<Vec<(usize, usize)>>,
    /// How often the most frequent sample occurs, or 1 if there are none.
    pub multiplicity: usize,
}

impl TileSamples {
    /// `samples` must all lie in this process's row tiles.
    pub fn new(layout: &Tiling, samples: &[usize]) -> Result<Self, Error> {
        let (tiles, pitch, cut) = (layout.row_tiles.len(), layout.cut.pitch(), &layout.cut);
        let mut buckets = Buckets::new(tiles, samples.len())?;
        buckets.fill(
            samples,
            #[inline(always)]
            |sample| {
                let (tile, slot) = layout.locate_sample(sample);
                (tile - layout.row_tiles.start, slot)
            },
        );
        let (mut mask, mut repeats) = (memory::zeroed(tiles * pitch, "the sampling mask")?, vec![Vec::new(); tiles]);
        let grain = (4 * parallel::GRAIN).div_ceil(pitch * LANES);
        let multiplicity = parallel::reduce(
            (0..tiles, Runs(&mut mask[..], pitch), &mut repeats[..]),
            grain,
            &|(tiles, mask, repeats): (Range<usize>, Runs<&mut [u32]>, &mut [Vec<_>])| {
                let mut most = 1;
                for ((tile, mask), repeats) in tiles.zip(mask.0.chunks_mut(pitch)).zip(repeats) {
                    let slots = || buckets.runs(tile).flatten().map(|&entry| Entry(entry).slot());
                    *repeats = mark(slots(), cut.real, mask);
                    most = repeats.iter().map(|&(_, count)| count).fold(most, usize::max);
                    if cut.real && !cut.is_cosine {
                        // Opposite frequencies are two samples of one stored number.
                        mask.fill(0);
                        *repeats = mark(slots().map(|slot| slot & !LANES), false, mask);
                    }
                }
                most
            },
            &usize::max,
        );
        Ok(Self { buckets, mask, pitch, repeats, multiplicity })
    }

    /// Multiplies each slot of a piece of a row tile by the number of its samples.
    pub fn weigh<R: Float>(&self, tile: usize, start: usize, piece: &mut [Lanes<R>]) {
        with_simd!(simd => keep(simd, &self.mask[tile * self.pitch + start..], piece));
        let (repeats, first, slots) = (&self.repeats[tile], start * 2 * LANES, piece.as_flattened_mut());
        for &(slot, count) in &repeats[repeats.partition_point(|&(slot, _)| slot < first)..] {
            let Some(value) = slots.get_mut(slot - first) else { break };
            *value *= R::of(count as f64);
        }
    }
}

/// Sets the bits of `slots`, with those of their imaginary parts unless `real`, and counts the repeats.
fn mark(slots: impl Iterator<Item = usize>, real: bool, mask: &mut [u32]) -> Vec<(usize, usize)> {
    let mut again = Vec::new();
    for slot in slots {
        let (word, bits) =
            (&mut mask[slot / (2 * LANES)], (if real { 1 } else { 1 | 1 << LANES }) << (slot % (2 * LANES)));
        if *word & bits != 0 {
            again.push(slot);
            again.extend((!real).then_some(slot + LANES));
        }
        *word |= bits;
    }
    again.sort_unstable();
    again.chunk_by(|a, b| a == b).map(|run| (run[0], run.len() + 1)).collect()
}

#[inline(always)]
fn keep<R: Float, S: Isa>(simd: S, mask: &[u32], piece: &mut [Lanes<R>]) {
    let width = simd::width::<R, S>();
    for (element, &word) in piece.iter_mut().zip(mask) {
        for part in 0..2 * LANES / width {
            let kept = R::keep(simd, simd::read::<R, S>(&element[part * width..]), word >> (part * width));
            simd::write::<R, S>(&mut element[part * width..], kept);
        }
    }
}
