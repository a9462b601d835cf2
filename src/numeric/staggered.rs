//! Vectors that are read side by side.

use super::vector::fit;
use crate::Error;

/// The numbers in a cache line.
const LINE: usize = 8;

/// `K` vectors that start an odd number of cache lines apart. Allocated one by one, long vectors all start at one place in
/// a page, and a pass over many of them evicts its own lines.
#[derive(Default)]
pub(crate) struct Staggered<const K: usize> {
    numbers: Vec<f64>,
    pitch: usize,
}

impl<const K: usize> Staggered<K> {
    fn pitch(len: usize) -> usize {
        len.next_multiple_of(LINE) | LINE
    }

    /// The bytes that `fit` allocates.
    pub fn bytes(len: usize) -> f64 {
        (Self::pitch(len) as f64 * K as f64 + LINE as f64) * size_of::<f64>() as f64
    }

    /// The length that each has room for.
    pub fn room(&self) -> usize {
        self.pitch
    }

    /// Makes room for vectors of `len`. They then hold anything.
    pub fn fit(&mut self, len: usize) -> Result<(), Error> {
        let pitch = std::mem::take(&mut self.pitch).max(Self::pitch(len));
        fit(&mut self.numbers, pitch.saturating_mul(K).saturating_add(LINE))?;
        self.pitch = pitch;
        Ok(())
    }

    /// The first `len` numbers of each.
    pub fn split(&mut self, len: usize) -> [&mut [f64]; K] {
        let skip = self.numbers.as_ptr().align_offset(LINE * size_of::<f64>()).min(self.numbers.len());
        super::vector::split(&mut self.numbers[skip..], self.pitch).map(|vector| &mut vector[..len])
    }
}
