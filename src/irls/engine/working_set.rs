//! The blocks that a step may change, with their numbers packed together.
//!
//! Outside the operator, an iteration reads one vector of length N once. All else happens here, in
//! double precision and on real numbers: a complex entry is a block of two.

use pursuit_operators::Scalar;
use pursuit_operators::parallel::{self, Runs};

use super::marks::BlockSet;
use super::sweep::Blocks;
use crate::Error;
use crate::model::penalty::BlockPenalty;
use crate::numeric::reduce::Space;
use crate::numeric::staggered::Staggered;
use crate::numeric::vector::{clear, fit, parts, parts_mut, width_of};

/// The vectors of [`SetVectors`] with one number for each block.
const SCALARS: usize = 7;
/// Its vectors of blocks, other than γ and c.
const OTHERS: usize = 6;

/// The working set I, and the sparse iterate γ on it.
#[derive(Default)]
pub(crate) struct WorkingSet {
    /// The blocks of the next set.
    pub marks: BlockSet,
    /// The number of each block in the penalty, ascending.
    ids: Vec<usize>,
    previous_ids: Vec<usize>,
    /// If blocks are groups: the entries of x in them, and where each one's numbers start.
    members: Vec<usize>,
    starts: Vec<usize>,
    width: usize,
    scalars: Staggered<SCALARS>,
    value: Vec<f64>,
    /// c, and the next γ while the set changes.
    correlation: Vec<f64>,
    others: Staggered<OTHERS>,
    /// Whether the marks are the support and nothing else.
    is_support_marked: bool,
}

/// The set's vectors.
pub(crate) struct SetVectors<'v> {
    pub layout: Blocks<'v>,
    /// The entries of x in the set, in the order of its vectors.
    pub columns: &'v [usize],
    /// Each block's weight in the problem's penalty.
    pub base_weight: &'v mut [f64],
    /// Its weight in this step: the coefficient of ‖γᵦ‖.
    pub weight: &'v mut [f64],
    /// The squared norm of its columns, on average.
    pub curvature: &'v mut [f64],
    /// Its least-squares weight along its own direction.
    pub radial: &'v mut [f64],
    /// Its least-squares weight across that direction.
    pub tangential: &'v mut [f64],
    /// The least that its numbers may be: 0 or −∞.
    pub floor: &'v mut [f64],
    /// 1 if it stays in the set, without a penalty, even at zero.
    pub pinned: &'v mut [f64],
    /// γ.
    pub value: &'v mut [f64],
    /// c = A*r.
    pub correlation: &'v mut [f64],
    /// Each block's direction γᵦ / ‖γᵦ‖, or at zero the one in which it would enter.
    pub sign: &'v mut [f64],
    /// δ, the solution of the weighted least-squares system.
    pub step: &'v mut [f64],
    /// That system's right side less its product with δ.
    pub residual: &'v mut [f64],
    /// A_I* M A_I δ.
    pub gram_step: &'v mut [f64],
    /// The change in γ after the line search and thresholding.
    pub change: &'v mut [f64],
    /// Holds nothing between calls.
    pub scratch: &'v mut [f64],
}

impl WorkingSet {
    /// Empties the set, and makes room for `capacity` entries of `width` real numbers.
    pub fn prepare(&mut self, penalty: &BlockPenalty, capacity: usize, width: usize) -> Result<(), Error> {
        let blocks = capacity.min(penalty.blocks());
        self.width = width;
        self.marks.reset(penalty.blocks());
        self.previous_ids.clear();
        self.starts.clear();
        self.clear();
        self.ids.reserve_exact(blocks);
        self.previous_ids.reserve_exact(blocks);
        if penalty.groups.is_some() {
            self.members.reserve_exact(capacity);
            self.starts.reserve_exact(blocks + 1);
            self.starts.push(0);
        }
        fit(&mut self.value, capacity * width)?;
        self.make_room(blocks, capacity * width)
    }

    /// The bytes that `prepare` allocates.
    pub fn bytes(penalty: &BlockPenalty, capacity: usize, width: usize) -> f64 {
        let grouped = usize::from(penalty.groups.is_some());
        let blocks = capacity.min(penalty.blocks());
        8.0 * (blocks as f64 * (2 + grouped) as f64 + capacity as f64 * (2 * width + grouped) as f64)
            + Staggered::<SCALARS>::bytes(blocks)
            + Staggered::<OTHERS>::bytes(capacity * width)
            + BlockSet::bytes(penalty.blocks())
    }

    fn make_room(&mut self, blocks: usize, parts: usize) -> Result<(), Error> {
        fit(&mut self.correlation, parts)?;
        self.scalars.fit(blocks)?;
        self.others.fit(parts)
    }

    /// γ = 0.
    pub fn clear(&mut self) {
        self.ids.clear();
        self.members.clear();
        self.starts.truncate(1);
        self.is_support_marked = false;
    }

    pub fn vectors<'v>(&'v mut self, space: Space<'v>) -> SetVectors<'v> {
        self.is_support_marked = false;
        let (blocks, starts) = (self.ids.len(), (!self.starts.is_empty()).then_some(&self.starts[..]));
        let layout = Blocks { blocks, width: self.width, starts, space };
        let (columns, len) = (if starts.is_some() { &self.members } else { &self.ids }, layout.start(blocks));
        let [base_weight, weight, curvature, radial, tangential, floor, pinned] = self.scalars.split(blocks);
        let [sign, step, residual, gram_step, change, scratch] = self.others.split(len);
        let (value, correlation) = (&mut self.value[..len], &mut self.correlation[..len]);
        SetVectors {
            layout,
            columns,
            base_weight,
            weight,
            curvature,
            radial,
            tangential,
            floor,
            pinned,
            value,
            correlation,
            sign,
            step,
            residual,
            gram_step,
            change,
            scratch,
        }
    }

    /// The entries of x in the set, in the order of its vectors.
    pub fn columns(&self) -> &[usize] {
        if self.starts.is_empty() { &self.ids } else { &self.members }
    }

    /// The marks, with none of the `blocks` marked.
    pub fn clear_marks(&mut self, blocks: usize) -> &mut BlockSet {
        self.is_support_marked = false;
        self.marks.reset(blocks);
        &mut self.marks
    }

    /// Marks the blocks that are pinned, or not zero unless `pinned_only`, and no others.
    pub fn mark_support(&mut self, pinned_only: bool) {
        if std::mem::replace(&mut self.is_support_marked, !pinned_only) && !pinned_only {
            return;
        }
        let (value, [.., pinned], starts) = (&self.value, self.scalars.split(self.ids.len()), &self.starts);
        match (pinned_only, starts.is_empty(), self.width) {
            (true, ..) => self.marks.set_to(&self.ids, |place| pinned[place] > 0.0),
            (_, true, 1) => self.marks.set_to(&self.ids, |place| pinned[place] + value[place].abs() > 0.0),
            (_, true, _) => self
                .marks
                .set_to(&self.ids, |place| pinned[place] + value[2 * place].abs() + value[2 * place + 1].abs() > 0.0),
            _ => self.marks.set_to(&self.ids, |place| {
                pinned[place] > 0.0 || value[starts[place]..starts[place + 1]].iter().any(|&part| part != 0.0)
            }),
        }
    }

    /// Makes the marked blocks the set. Those that were in it keep their part of γ.
    pub fn adopt_marked(&mut self, penalty: &BlockPenalty) -> Result<(), Error> {
        self.is_support_marked = false;
        std::mem::swap(&mut self.ids, &mut self.previous_ids);
        self.marks.list(&mut self.ids);
        let (blocks, width) = (self.ids.len(), self.width);
        if penalty.groups.is_some() {
            self.members.clear();
            self.starts.truncate(1);
            for &id in &self.ids {
                self.members.extend(penalty.members(id));
                self.starts.push(self.members.len() * width);
            }
        }
        let len = self.columns().len() * width;
        if self.correlation.len().min(self.others.room()) < len || self.scalars.room() < blocks {
            self.make_room((2 * blocks).min(penalty.blocks()), (2 * len).min(penalty.entries * width))?;
        }
        self.carry_over(penalty, len);
        std::mem::swap(&mut self.value, &mut self.correlation);
        fit(&mut self.correlation, self.value.len())?;
        let [base_weight, .., pinned] = self.scalars.split(blocks);
        pinned.fill(0.0);
        base_weight.iter_mut().zip(&self.ids).for_each(|(weight, &id)| *weight = penalty.weight(id));
        Ok(())
    }

    /// Copies γ from the previous blocks to its new places in the place of c.
    fn carry_over(&mut self, penalty: &BlockPenalty, len: usize) {
        let (previous, old, marks, width) = (&self.previous_ids, &self.value, &self.marks, self.width);
        let new = &mut self.correlation[..len];
        if penalty.groups.is_some() {
            new.fill(0.0);
            let mut from = 0;
            for &id in previous {
                let len = penalty.members(id).len() * width;
                if marks.has(id) {
                    new[self.starts[marks.rank(id)]..][..len].copy_from_slice(&old[from..][..len]);
                }
                from += len;
            }
            return;
        }
        parallel::for_each(
            (0..self.ids.len(), &self.ids[..], Runs(new, width)),
            8192,
            #[inline(always)]
            |(places, ids, Runs(new, _))| {
                let (Some(first), Some(last)) = (ids.first(), ids.last()) else { return };
                new.fill(0.0);
                for from in previous.partition_point(|id| id < first)..previous.partition_point(|id| id <= last) {
                    // A block that has left has the rank of the next one. Adding zero there avoids
                    // a branch that cannot be predicted.
                    let (to, kept) = (marks.rank(previous[from]) - places.start, marks.has(previous[from]));
                    for part in 0..width {
                        new[to * width + part] += std::hint::select_unpredictable(kept, old[from * width + part], 0.0);
                    }
                }
            },
        );
    }

    /// whole = factor · γ.
    pub fn unpack<T: Scalar>(&self, factor: f64, whole: &mut [T]) {
        clear(whole);
        for (&column, packed) in self.columns().iter().zip(self.value.chunks_exact(width_of::<T>())) {
            let entry = parts_mut(std::slice::from_mut(&mut whole[column]));
            entry.iter_mut().zip(packed).for_each(|(out, part)| *out = Scalar::of(factor * part));
        }
    }
}

/// packed = factor · `whole` at `columns`.
pub(crate) fn pack<T: Scalar>(whole: &[T], columns: &[usize], factor: f64, packed: &mut [f64]) {
    parallel::for_each((columns, Runs(packed, width_of::<T>())), 4096, |(columns, Runs(packed, _))| {
        for (&column, packed) in columns.iter().zip(packed.chunks_exact_mut(width_of::<T>())) {
            let entry = parts(std::slice::from_ref(&whole[column]));
            packed.iter_mut().zip(entry).for_each(|(out, part)| *out = factor * part.widen().re);
        }
    });
}
