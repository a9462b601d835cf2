//! The entries of a short vector, sorted by the tile that they belong to.

use crate::Error;
use crate::memory;
use crate::parallel::{self, Runs};

/// The list is sorted in up to so many parts, for threads.
const MOST_PARTS: usize = 8;
const SHORTEST_PART: usize = 8192;

const SLOT_BITS: u32 = 24;

/// A place in a vector, and a slot: the index of a number in a tile.
#[derive(Clone, Copy)]
pub struct Entry(pub u64);

impl Entry {
    #[inline(always)]
    pub fn index(self) -> usize {
        (self.0 >> SLOT_BITS) as usize
    }

    #[inline(always)]
    pub fn slot(self) -> usize {
        (self.0 & ((1 << SLOT_BITS) - 1)) as usize
    }
}

/// Each place in the vector is in exactly one bucket, and a bucket lists its places in ascending order.
pub struct Buckets {
    entries: Vec<u64>,
    len: usize,
    part_len: usize,
    /// For each part, where each of its buckets starts within it, and where the last one ends.
    bounds: Vec<usize>,
    bounds_per_part: usize,
}

impl Buckets {
    pub fn new(tiles: usize, capacity: usize) -> Result<Self, Error> {
        let (entries, bounds_per_part) = (memory::zeroed(capacity, "a list of indices")?, Self::bounds_per_part(tiles));
        Ok(Self { entries, len: 0, part_len: 1, bounds: vec![0; MOST_PARTS * bounds_per_part], bounds_per_part })
    }

    /// With a cache line between the counters of different threads.
    fn bounds_per_part(tiles: usize) -> usize {
        tiles + 9
    }

    pub fn bytes(tiles: usize, capacity: usize) -> usize {
        capacity * size_of::<u64>() + MOST_PARTS * Self::bounds_per_part(tiles) * size_of::<usize>()
    }

    /// Sorts `items`, for each of which `locate` gives the tile and the slot.
    pub fn fill(&mut self, items: &[usize], locate: impl Fn(usize) -> (usize, usize) + Sync) {
        if self.entries.len() < items.len() {
            self.entries = Vec::new();
            self.entries = vec![0; items.len()];
        }
        let part_len = items.len().div_ceil(MOST_PARTS).max(SHORTEST_PART);
        (self.len, self.part_len) = (items.len(), part_len);
        let entries = Runs(&mut self.entries[..items.len()], part_len);
        let parts = (Runs(0..items.len(), part_len), entries, Runs(&mut self.bounds[..], self.bounds_per_part));
        parallel::for_each(parts, 1, |(Runs(places, _), Runs(entries, _), Runs(bounds, _))| {
            let (items, cursors) = (&items[places.clone()], &mut bounds[1..self.bounds_per_part]);
            cursors.fill(0);
            for &item in items {
                cursors[locate(item).0] += 1;
            }
            cursors.iter_mut().fold(0, |start, cursor| start + std::mem::replace(cursor, start));
            for (place, &item) in places.zip(items) {
                let (tile, slot) = locate(item);
                entries[cursors[tile]] = (place as u64) << SLOT_BITS | slot as u64;
                cursors[tile] += 1;
            }
        });
    }

    /// The entries of one tile, in runs.
    pub fn runs(&self, tile: usize) -> impl Iterator<Item = &[u64]> {
        let parts = self.entries[..self.len].chunks(self.part_len).zip(self.bounds.chunks(self.bounds_per_part));
        parts.map(move |(entries, bounds)| &entries[bounds[tile]..bounds[tile + 1]])
    }
}
