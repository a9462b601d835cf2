//! Which slices are read of the k-space, and of the arrays that go with it.

use std::cell::Cell;
use std::ops::Range;
use std::path::Path;

use pursuit::io::{self, Array, PartFile};

/// In BART's order.
pub const SLICE_AXIS: usize = 13;

#[derive(Default)]
pub struct Slices {
    /// A raw file is read from this one on.
    pub first: usize,
    /// How many are read and how many there are, unless all that follow are wanted.
    pub counts: Option<(usize, usize)>,
    /// Whether an array was read whole that may have an axis of slices.
    pub is_in_doubt: Cell<bool>,
}

impl Slices {
    pub fn from(first: usize) -> Self {
        Self { first, ..Self::default() }
    }

    /// Those of the k-space, whose slowest axis they are.
    pub fn of_kspace(&self, path: &Path) -> Result<Array, io::Error> {
        match (self.range(), PartFile::open(path)) {
            (Some(range), Some(file)) => file.read_slab(range),
            _ => self.cut(io::read_dense(path)?),
        }
    }

    /// Those of a whole k-space.
    pub fn cut(&self, kspace: Array) -> Result<Array, io::Error> {
        if let Some(range) = self.range() { kspace.into_slab(range) } else { Ok(kspace) }
    }

    /// Those of another array, which is read whole if it has none. Only BART's axes say so for sure: any others are lined up
    /// with the k-space's by their sizes.
    pub fn of_other(&self, path: &Path, has_bart_axes: bool) -> Result<Array, io::Error> {
        let Some((own, all)) = self.counts else { return io::read_dense(path) };
        let file = PartFile::open(path).filter(|file| has_bart_axes && file.has_bart_axes());
        if let Some(file) = file.as_ref().filter(|file| file.shape().get(SLICE_AXIS..) == Some(&[all])) {
            return file.read_slab(self.first..self.first + own);
        }
        let array = io::read_dense(path)?;
        let is_in_doubt = match file {
            Some(_) => array.shape().len() > SLICE_AXIS,
            None => array.shape().iter().any(|&len| len > 1 && [own, all].contains(&len)),
        };
        self.is_in_doubt.set(self.is_in_doubt.get() || is_in_doubt);
        Ok(array)
    }

    fn range(&self) -> Option<Range<usize>> {
        self.counts.map(|(own, _)| self.first..self.first + own)
    }
}
