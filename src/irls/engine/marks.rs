//! A set of blocks, as one bit for each.

use pursuit_operators::Scalar;
use pursuit_operators::parallel::{self, Runs};

use crate::model::penalty::BlockPenalty;
use crate::numeric::reduce::Space;

const WORD: usize = u64::BITS as usize;

#[derive(Default)]
pub(crate) struct BlockSet {
    words: Vec<u64>,
    /// The marks before each word, as of the last `list`.
    ranks: Vec<usize>,
}

impl BlockSet {
    /// No marks, among `blocks` blocks.
    pub fn reset(&mut self, blocks: usize) {
        self.words.clear();
        self.words.resize(blocks.div_ceil(WORD), 0);
        self.ranks.resize(self.words.len(), 0);
    }

    /// The bytes that `reset` allocates.
    pub fn bytes(blocks: usize) -> f64 {
        (blocks.div_ceil(WORD) * (size_of::<u64>() + size_of::<usize>())) as f64
    }

    #[inline(always)]
    pub fn has(&self, id: usize) -> bool {
        self.words[id / WORD] >> (id % WORD) & 1 == 1
    }

    pub fn add(&mut self, id: usize) {
        self.words[id / WORD] |= 1 << (id % WORD);
    }

    /// The marks below `id`, as of the last `list`.
    #[inline(always)]
    pub fn rank(&self, id: usize) -> usize {
        self.ranks[id / WORD] + (self.words[id / WORD] & !(u64::MAX << (id % WORD))).count_ones() as usize
    }

    /// Marks those of the ascending `ids` at whose place `wanted` holds, and no others.
    pub fn set_to(&mut self, ids: &[usize], wanted: impl Fn(usize) -> bool + Sync) {
        parallel::for_each((0..self.words.len(), &mut self.words[..]), 2048, |(range, words)| {
            words.fill(0);
            let [first, end] = [range.start, range.end].map(|word| ids.partition_point(|&id| id < word * WORD));
            for (place, id) in (first..end).zip(&ids[first..end]) {
                words[id / WORD - range.start] |= u64::from(wanted(place)) << (id % WORD);
            }
        });
    }

    /// Replaces `ids` by the marked blocks, ascending.
    pub fn list(&mut self, ids: &mut Vec<usize>) {
        let count = parallel::vectorized(
            #[inline(always)]
            || {
                self.words.iter().zip(&mut self.ranks).fold(0, |count, (word, rank)| {
                    *rank = count;
                    count + word.count_ones() as usize
                })
            },
        );
        ids.resize(count, 0);
        parallel::for_each(
            (0..count, &mut ids[..]),
            8192,
            #[inline(always)]
            |(places, ids)| {
                let Some(mut index) = self.ranks.partition_point(|&rank| rank <= places.start).checked_sub(1) else {
                    return;
                };
                let mut word = (self.ranks[index]..places.start).fold(self.words[index], |word, _| word & (word - 1));
                for id in ids {
                    while word == 0 {
                        index += 1;
                        word = self.words[index];
                    }
                    *id = index * WORD + word.trailing_zeros() as usize;
                    word &= word - 1;
                }
            },
        );
    }

    /// Also marks each block for which `wanted` holds.
    pub fn add_where(&mut self, blocks: usize, wanted: impl Fn(usize) -> bool + Sync) {
        parallel::for_each((Runs(0..blocks, WORD), &mut self.words[..]), 128, |(Runs(ids, _), words)| {
            let first = ids.start;
            ids.filter(|&id| wanted(id)).for_each(|id| words[(id - first) / WORD] |= 1 << (id % WORD));
        });
    }

    /// Also marks each unpenalised block, and each whose `correlation` is above `threshold`
    /// times its weight. Returns ‖correlation‖².
    pub fn add_violators<T: Scalar>(
        &mut self,
        penalty: &BlockPenalty,
        correlation: &[T],
        threshold: f64,
        space: Space,
    ) -> f64 {
        if penalty.weights.is_some() || penalty.groups.is_some() || penalty.nonnegative {
            self.add_where(penalty.blocks(), |id| {
                let weight = penalty.weight(id);
                (weight == 0.0 && penalty.members(id).len() > 0)
                    || penalty.squared_correlation(correlation, id) > (threshold * weight).powi(2)
            });
            return space.dot(correlation, correlation);
        }
        let limit = threshold * threshold;
        let [energy] = space.sum(
            (Runs(correlation, WORD), &mut self.words[..]),
            512,
            #[inline(always)]
            |(Runs(correlation, _), words)| {
                let (mut energy, (runs, rest)) = ([0.0; WORD], correlation.as_chunks::<WORD>());
                for (run, word) in runs.iter().zip(&mut *words) {
                    *word |= violators(run, limit, &mut energy);
                }
                if let Some(word) = words.get_mut(runs.len()) {
                    *word |= violators(rest, limit, &mut energy);
                }
                [energy.iter().sum()]
            },
        );
        energy
    }
}

/// One bit for each entry of `run` whose square is above `limit`. The squares are added to `energy`.
#[inline(always)]
fn violators<T: Scalar>(run: &[T], limit: f64, energy: &mut [f64; WORD]) -> u64 {
    let mut word = 0;
    for (bit, (entry, energy)) in run.iter().zip(energy).enumerate() {
        let squared = entry.magnitude_squared();
        *energy += squared;
        word |= u64::from(squared > limit) << bit;
    }
    word
}
