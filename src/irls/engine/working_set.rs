//! The blocks that a step may change, with their numbers packed together.
//!
//! Outside the operator, an iteration reads one vector of length N once. All else happens here, in
//! double precision and on real numbers: a complex entry is a block of two.

use pursuit_operators::Scalar;
use pursuit_operators::parallel::{self, Runs};

use super::sweep::Block;
use crate::Error;
use crate::counted::fit;
use crate::penalty::Penalty;
use crate::reduce::{Space, parts, parts_mut};

/// The vectors in [`Vectors`].
const VECTORS: usize = 7;
const WORD: usize = u64::BITS as usize;

/// The working set I, and the sparse iterate γ on it.
#[derive(Default)]
pub(crate) struct WorkingSet {
    pub blocks: Vec<Block>,
    /// The number of each block in the penalty, ascending.
    pub ids: Vec<usize>,
    /// The entries of x that the blocks hold, if they are groups.
    members: Vec<usize>,
    previous_ids: Vec<usize>,
    /// One bit for each block of the penalty.
    marks: Vec<u64>,
    value: Vec<f64>,
    others: [Vec<f64>; VECTORS - 1],
    /// The real numbers in each vector.
    len: usize,
}

/// The set's blocks and vectors.
pub(crate) struct Vectors<'v> {
    pub blocks: &'v mut [Block],
    /// γ.
    pub value: &'v mut [f64],
    /// c = A*r.
    pub correlation: &'v mut [f64],
    /// Each block's direction.
    pub unit: &'v mut [f64],
    /// δ, the solution of the weighted least-squares system.
    pub step: &'v mut [f64],
    /// That system's residual, and after its solve A*Aδ.
    pub residual: &'v mut [f64],
    /// Scratch.
    pub direction: &'v mut [f64],
    /// Scratch, and after a proximal step the change in γ.
    pub change: &'v mut [f64],
}

impl WorkingSet {
    /// Empties the set, and makes room for `capacity` entries of `width` real numbers.
    pub fn prepare(&mut self, penalty: &Penalty, capacity: usize, width: usize) -> Result<(), Error> {
        self.clear();
        let blocks = capacity.min(penalty.blocks());
        self.blocks.reserve_exact(blocks);
        self.ids.reserve_exact(blocks);
        self.previous_ids.clear();
        self.previous_ids.reserve_exact(blocks);
        self.members.reserve_exact(if penalty.groups.is_some() { capacity } else { 0 });
        self.marks.clear();
        self.marks.resize(penalty.blocks().div_ceil(WORD), 0);
        self.others.iter_mut().chain([&mut self.value]).try_for_each(|vector| fit(vector, capacity * width).map(drop))
    }

    /// The bytes that `prepare` allocates.
    pub fn bytes(penalty: &Penalty, capacity: usize, width: usize) -> f64 {
        let block = size_of::<Block>() + 2 * size_of::<usize>();
        let entry = VECTORS * width * size_of::<f64>() + usize::from(penalty.groups.is_some()) * size_of::<usize>();
        capacity.min(penalty.blocks()) as f64 * block as f64
            + capacity as f64 * entry as f64
            + penalty.blocks() as f64 / 8.0
    }

    /// γ = 0.
    pub fn clear(&mut self) {
        self.blocks.clear();
        self.ids.clear();
        self.members.clear();
        self.len = 0;
    }

    pub fn vectors(&mut self) -> Vectors<'_> {
        let [correlation, unit, step, residual, direction, change] = self.others.each_mut().map(|v| &mut v[..self.len]);
        let value = &mut self.value[..self.len];
        Vectors { blocks: &mut self.blocks, value, correlation, unit, step, residual, direction, change }
    }

    /// The entries of x in the set, in the order of its vectors.
    pub fn columns(&self) -> &[usize] {
        if self.members.is_empty() { &self.ids } else { &self.members }
    }

    /// Marks the blocks that are pinned, or not zero unless `pinned_only`, and no others.
    pub fn mark_support(&mut self, pinned_only: bool) {
        self.marks.fill(0);
        for (place, (block, &id)) in self.blocks.iter().zip(&self.ids).enumerate() {
            let end = self.blocks.get(place + 1).map_or(self.len, |next| next.start);
            let is_nonzero = self.value[block.start..end].iter().fold(false, |any, &value| any | (value != 0.0));
            self.marks[id / WORD] |= u64::from(block.pinned | (is_nonzero & !pinned_only)) << (id % WORD);
        }
    }

    #[inline(always)]
    pub fn is_marked(&self, id: usize) -> bool {
        self.marks[id / WORD] >> (id % WORD) & 1 == 1
    }

    /// Also marks each block for which `wanted` holds.
    pub fn mark_where(&mut self, blocks: usize, wanted: impl Fn(usize) -> bool + Sync) {
        parallel::for_each((Runs(0..blocks, WORD), &mut self.marks[..]), 128, |(Runs(ids, _), marks)| {
            let first = ids.start;
            ids.filter(|&id| wanted(id)).for_each(|id| marks[(id - first) / WORD] |= 1 << (id % WORD));
        });
    }

    /// Also marks each unpenalised block, and each that `correlation` pulls harder than `threshold`
    /// times its weight. Returns ‖correlation‖².
    pub fn mark_violators<T: Scalar>(
        &mut self,
        penalty: &Penalty,
        correlation: &[T],
        threshold: f64,
        space: Space,
    ) -> f64 {
        if penalty.weights.is_some() || penalty.groups.is_some() || penalty.nonnegative {
            self.mark_where(penalty.blocks(), |id| {
                let weight = penalty.weight(id);
                (weight == 0.0 && penalty.members(id).len() > 0)
                    || penalty.squared_pull(correlation, id) > (threshold * weight).powi(2)
            });
            return space.dot(correlation, correlation);
        }
        let limit = threshold * threshold;
        let [energy] = space.sum(
            (Runs(correlation, WORD), &mut self.marks[..]),
            256,
            #[inline(always)]
            |(Runs(correlation, _), marks)| {
                let mut energy = [0.0; WORD];
                for (run, mark) in correlation.chunks(WORD).zip(marks) {
                    let mut word = 0;
                    for (bit, (entry, energy)) in run.iter().zip(&mut energy).enumerate() {
                        let squared = entry.magnitude_squared();
                        *energy += squared;
                        word |= u64::from(squared > limit) << bit;
                    }
                    *mark |= word;
                }
                [energy.iter().sum()]
            },
        );
        energy
    }

    /// Makes the marked blocks the set. Those that were in it keep their part of γ.
    pub fn adopt_marked(&mut self, penalty: &Penalty, width: usize) -> Result<(), Error> {
        std::mem::swap(&mut self.ids, &mut self.previous_ids);
        self.ids.clear();
        for (place, &word) in self.marks.iter().enumerate() {
            let mut word = word;
            while word != 0 {
                self.ids.push(place * WORD + word.trailing_zeros() as usize);
                word &= word - 1;
            }
        }
        self.members.clear();
        if penalty.groups.is_some() {
            self.ids.iter().for_each(|&id| self.members.extend(penalty.members(id)));
        }
        self.len = self.columns().len() * width;
        if self.others.iter().any(|vector| vector.len() < self.len) {
            let room = (2 * self.len).min(penalty.entries * width);
            self.others.iter_mut().try_for_each(|vector| fit(vector, room).map(drop))?;
        }
        self.carry_over(penalty, width);
        std::mem::swap(&mut self.value, &mut self.others[0]);
        fit(&mut self.others[0], self.value.len()).map(drop)
    }

    /// Lays out the new blocks, and copies γ from the old ones into the first spare vector.
    fn carry_over(&mut self, penalty: &Penalty, width: usize) {
        let (previous, old, new) = (&self.previous_ids, &self.value, &mut self.others[0][..self.len]);
        let blank = Block { one_sided: penalty.nonnegative, ..Block::default() };
        self.blocks.resize(self.ids.len(), blank);
        // Merges from `place` among the old blocks, whose numbers start at `from`.
        let merge = |ids: &[usize], blocks: &mut [Block], new: &mut [f64], first: usize, mut place: usize| {
            let (mut from, mut to) = (place * width, 0);
            for (&id, block) in ids.iter().zip(blocks) {
                while previous.get(place).is_some_and(|&old_id| old_id < id) {
                    from += penalty.members(previous[place]).len() * width;
                    place += 1;
                }
                let (len, is_old) = (penalty.members(id).len() * width, previous.get(place) == Some(&id));
                for part in 0..len {
                    new[to + part] = if is_old { old[from + part] } else { 0.0 };
                }
                *block = Block { start: first + to, base_weight: penalty.weight(id), ..blank };
                to += len;
            }
        };
        if penalty.groups.is_some() {
            return merge(&self.ids, &mut self.blocks, new, 0, 0);
        }
        let pieces = (0..self.ids.len(), &self.ids[..], &mut self.blocks[..], Runs(new, width));
        parallel::for_each(pieces, 4096, |(range, ids, blocks, Runs(new, _))| {
            let place = ids.first().map_or(0, |first| previous.partition_point(|id| id < first));
            merge(ids, blocks, new, range.start * width, place);
        });
    }

    /// Packs factor · `whole` on the set into the vector that `target` picks.
    pub fn pack<T: Scalar>(&mut self, whole: &[T], factor: f64, target: Packed) {
        let Self { ids, members, value, others, len, .. } = self;
        let columns: &[usize] = if members.is_empty() { ids } else { members };
        let packed = &mut match target {
            Packed::Value => value,
            Packed::Correlation => &mut others[0],
            Packed::Unit => &mut others[1],
        }[..*len];
        let width = width_of::<T>();
        parallel::for_each((columns, Runs(packed, width)), 4096, |(columns, Runs(packed, _))| {
            for (&column, packed) in columns.iter().zip(packed.chunks_exact_mut(width)) {
                let entry = parts(std::slice::from_ref(&whole[column]));
                packed.iter_mut().zip(entry).for_each(|(out, part)| *out = factor * part.widen().re);
            }
        });
    }

    /// Packs factor · `norms` into the start of `direction`, one number for each entry.
    pub fn pack_norms(&mut self, norms: &[f32], factor: f64) {
        let columns = if self.members.is_empty() { &self.ids } else { &self.members };
        self.others[4].iter_mut().zip(columns).for_each(|(out, &column)| *out = factor * f64::from(norms[column]));
    }

    /// whole = factor · γ.
    pub fn unpack<T: Scalar>(&self, factor: f64, whole: &mut [T]) {
        crate::vector::clear(whole);
        for (&column, packed) in self.columns().iter().zip(self.value.chunks_exact(width_of::<T>())) {
            let entry = parts_mut(std::slice::from_mut(&mut whole[column]));
            entry.iter_mut().zip(packed).for_each(|(out, part)| *out = Scalar::of(factor * part));
        }
    }
}

/// Which of the set's vectors to pack into.
#[derive(Clone, Copy)]
pub(crate) enum Packed {
    Value,
    Correlation,
    Unit,
}

/// The real numbers in an element.
pub(crate) const fn width_of<T: Scalar>() -> usize {
    if T::IS_COMPLEX { 2 } else { 1 }
}
