//! Handing a list of blocks to a solver of its own, and taking its step back.
//!
//! All processes have the same list, in which a block has its number in the whole x.

use pursuit_operators::Scalar;

use super::lanes::{Lanes, inner};
use super::state::Engine;
use super::sweep::sweep;
use super::working_set::{SetVectors, pack};
use crate::Error;
use crate::numeric::vector::width_of;

impl<T: Scalar> Engine<'_, T> {
    /// The blocks of γ that are not zero.
    pub fn support(&mut self) -> Vec<usize> {
        let mut blocks = Vec::new();
        self.set.mark_support(false);
        self.set.marks.list(&mut blocks);
        let all = self.columns.space.gather(blocks.iter().map(|&block| self.columns.global(block) as f64).collect());
        blocks = all.into_iter().map(|block| block as usize).collect();
        blocks.sort_unstable();
        blocks
    }

    /// The penalty of γ, and Re⟨c, γ⟩ less ‖cᵦ‖‖γᵦ‖ for each block that has no penalty.
    pub fn measure(&mut self) -> [f64; 2] {
        let SetVectors { layout, columns, base_weight, value, correlation, .. } = self.set.vectors(self.columns.space);
        pack(&self.correlation, columns, 1.0, correlation);
        let floor = if self.problem.penalty.nonnegative { 0.0 } else { f64::NEG_INFINITY };
        let (sums, []) =
            sweep!(layout, ([base_weight], [], [value, correlation], []), |[weight], [value, correlation], []| {
                let size = inner(value, value).sqrt();
                let squared = correlation.iter().fold(Lanes::from(0.0), |sum, part| sum + part.max(floor).squared());
                ([], ([weight * size, inner(value, correlation) - weight.above(0.0, 0.0, size * squared.sqrt())], []))
            });
        sums
    }

    /// Makes the set `blocks`, which hold γ's support. Returns γ and c on them, in their order.
    pub fn restrict_to(&mut self, blocks: &[usize]) -> Result<[Vec<f64>; 2], Error> {
        let marks = self.set.clear_marks(self.problem.penalty.blocks());
        blocks.iter().filter_map(|&block| self.columns.local(block)).for_each(|block| marks.add(block));
        self.adopt()?;
        let places = self.places(blocks);
        let SetVectors { columns, value, correlation, .. } = self.set.vectors(self.columns.space);
        pack(&self.correlation, columns, 1.0, correlation);
        Ok([value, correlation].map(|vector| {
            let mut all = Vec::from_iter(places.iter().map(|place| place.map_or(0.0, |place| vector[place])));
            self.columns.space.add_up(&mut all);
            all
        }))
    }

    /// Sets γ on the same `blocks` to `value`, and updates the residual by one product with the `change`.
    pub fn take_step(&mut self, blocks: &[usize], value: &[f64], change: &[f64]) -> Result<(), Error> {
        self.select()?;
        let places = self.places(blocks);
        let set = self.set.vectors(self.columns.space);
        for ((&place, &value), &change) in places.iter().zip(value).zip(change) {
            if let Some(place) = place {
                (set.value[place], set.change[place]) = (value, change);
            }
        }
        self.products.apply_into_image(set.change);
        self.subtract_image()
    }

    /// Where the numbers of `blocks` stand in the set's vectors, if this process has them. Another's block is one entry.
    fn places(&mut self, blocks: &[usize]) -> Vec<Option<usize>> {
        let ranks = Vec::from_iter(blocks.iter().map(|&block| Some(self.set.marks.rank(self.columns.local(block)?))));
        let layout = self.set.vectors(self.columns.space).layout;
        let numbers = |rank: Option<usize>| {
            let places = rank.map_or(0..width_of::<T>(), |rank| layout.start(rank)..layout.start(rank + 1));
            places.map(move |place| rank.map(|_| place))
        };
        ranks.into_iter().flat_map(numbers).collect()
    }
}
