//! Where a rank's entries stand in a whole vector.

use std::ops::Range;

use pursuit::Scalar;
use pursuit::io::PartFile;
use pursuit::operators::distributed::Ranks;
use pursuit::operators::{Partition, memory};

use crate::failure::Failure;

/// The entries of a whole vector that are in memory at once while it is read or written.
const BLOCK: usize = 1 << 16;

#[derive(Clone, Copy)]
pub enum Places<'a> {
    /// Long runs, as of x, in a whole of the given length.
    Runs(&'a [Range<usize>], usize),
    /// `len` scattered measurements, each of which is `width` rows of the operator.
    Rows { partition: &'a dyn Partition, width: usize, len: usize },
}

impl<'a> Places<'a> {
    /// The entries of the whole.
    pub fn whole(self) -> usize {
        match self {
            Self::Runs(_, whole) => whole,
            Self::Rows { partition, width, .. } => partition.global_shape().0 / width,
        }
    }

    /// Whether every rank has all the entries.
    pub fn is_shared(self) -> bool {
        matches!(self, Self::Rows { partition, .. } if partition.shares_rows())
    }

    /// The place of each entry, ascending.
    pub fn iter(self) -> Box<dyn Iterator<Item = usize> + 'a> {
        match self {
            Self::Runs(runs, _) => Box::new(runs.iter().cloned().flatten()),
            Self::Rows { partition, width, len } => {
                Box::new((0..len).map(move |local| partition.global_row(local * width) / width))
            }
        }
    }
}

/// The entries of these `runs` of a `file`, one after another.
pub fn read_runs<T: Scalar>(file: &PartFile, runs: &[Range<usize>]) -> Result<Vec<T>, Failure> {
    let mut own: Vec<T> = memory::zeroed(runs.iter().map(Range::len).sum(), file.name())?;
    let mut rest = &mut own[..];
    for run in runs {
        file.read_range(run.start, rest.split_off_mut(..run.len()).unwrap_or_default())?;
    }
    Ok(own)
}

/// The way between scattered entries and the ranks that have them in their even blocks of the whole, as a file is read and
/// written. Every method is collective.
pub struct Routes<'a> {
    ranks: &'a Ranks,
    /// This rank's block.
    block: Range<usize>,
    /// How many of its scattered entries are in each rank's block.
    counts: Vec<usize>,
    /// The places in its block of the entries that each rank has, and how many those are.
    asked: (Vec<usize>, Vec<usize>),
}

impl<'a> Routes<'a> {
    pub fn new(ranks: &'a Ranks, places: Places) -> Self {
        let (block, own, mut ends) =
            (ranks.block(places.whole()), Vec::from_iter(places.iter()), vec![0.0; ranks.size() + 1]);
        ends[ranks.rank() + 1] = block.end as f64;
        ranks.sum(&mut ends);
        let before = |end: f64| own.partition_point(|&place| place < end as usize);
        let counts = Vec::from_iter(ends.windows(2).map(|pair| before(pair[1]) - before(pair[0])));
        Self { ranks, block, asked: ranks.deal(&own, &counts), counts }
    }

    /// This rank's scattered entries, from the `values` of its block.
    pub fn scatter<T: Scalar>(&self, values: &[T]) -> Vec<T> {
        let (places, counts) = &self.asked;
        self.ranks.deal(&Vec::from_iter(places.iter().map(|place| values[place - self.block.start])), counts).0
    }

    /// The values of its block, from its `own` scattered entries.
    pub fn collect<T: Scalar>(&self, own: &[T]) -> Vec<T> {
        let (mut values, dealt) = (vec![T::ZERO; self.block.len()], self.ranks.deal(own, &self.counts).0);
        self.asked.0.iter().zip(dealt).for_each(|(place, value)| values[place - self.block.start] = value);
        values
    }
}

/// A `range` in blocks.
pub fn blocks(range: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    range.clone().step_by(BLOCK).map(move |start| start..range.end.min(start + BLOCK))
}
