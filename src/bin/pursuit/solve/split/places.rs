//! Where a rank's entries stand in a whole vector.

use std::ops::Range;

use pursuit::operators::Partition;

/// The entries of a whole vector that are in memory at once while it is read or written.
pub const BLOCK: usize = 1 << 16;

#[derive(Clone, Copy)]
pub enum Places<'a> {
    /// Long runs, as of x, in a whole of the given length.
    Runs(&'a [Range<usize>], usize),
    /// `len` scattered measurements, each of which is `width` rows of the operator.
    Rows { partition: &'a dyn Partition, width: usize, len: usize },
}

impl<'a> Places<'a> {
    /// The entries of this rank.
    pub fn len(self) -> usize {
        match self {
            Self::Runs(runs, _) => runs.iter().map(Range::len).sum(),
            Self::Rows { len, .. } => len,
        }
    }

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

/// `0..len` in blocks of `size`.
pub fn blocks(len: usize, size: usize) -> impl Iterator<Item = Range<usize>> {
    (0..len).step_by(size).map(move |start| start..len.min(start + size))
}
