//! The Gram matrix G = A_W* M A_W of a growing set W of blocks, on the real and imaginary parts of its entries.

use std::ops::Range;

use pursuit_operators::parallel::vectorized;
use pursuit_operators::{Complex64, memory};

use crate::Error;
use crate::numeric::vector::real_form;

pub(crate) struct GramMatrix {
    /// The blocks, in the order in which they came.
    pub blocks: Vec<usize>,
    /// Their entries of x.
    pub entries: Vec<usize>,
    /// Where each block's numbers start, and the last ends.
    starts: Vec<usize>,
    /// The real numbers in an entry.
    width: usize,
    /// The order that there is room for.
    capacity: usize,
    /// The distance between columns. It grows with the order, so that pages of the room that are not needed are not touched.
    stride: usize,
    values: Vec<f64>,
}

impl GramMatrix {
    pub fn new(capacity: usize, width: usize) -> Result<Self, Error> {
        let values = memory::zeroed(capacity * capacity, "the Gram matrix")?;
        Ok(Self { blocks: Vec::new(), entries: Vec::new(), starts: vec![0], width, capacity, stride: 0, values })
    }

    pub fn order(&self) -> usize {
        self.entries.len() * self.width
    }

    /// The entries of x that can still be added.
    pub fn room(&self) -> usize {
        self.capacity / self.width - self.entries.len()
    }

    /// The numbers of the block at `place`.
    pub fn span(&self, place: usize) -> Range<usize> {
        self.starts[place]..self.starts[place + 1]
    }

    /// The numbers of each block.
    pub fn spans(&self) -> impl Iterator<Item = Range<usize>> + Clone {
        self.starts.windows(2).map(|ends| ends[0]..ends[1])
    }

    /// Adds a block. Each of its columns must then be set.
    pub fn push(&mut self, block: usize, members: impl Iterator<Item = usize>) {
        let old = self.order();
        self.blocks.push(block);
        self.entries.extend(members);
        self.starts.push(self.order());
        if self.order() > self.stride {
            // An odd stride keeps the entries of a row from sharing one set of the cache.
            let stride = ((2 * self.order()) | 1).min(self.capacity);
            for column in (0..old).rev() {
                self.values.copy_within(column * self.stride..column * self.stride + old, column * stride);
            }
            self.stride = stride;
        }
    }

    /// Sets the column of the entry at `place`, and its mirror image, from `product(i)` = ⟨aᵢ, M a_place⟩ for
    /// each place i up to it.
    pub fn set_column(&mut self, place: usize, product: impl Fn(usize) -> Complex64) {
        for other in 0..=place {
            let entry = if other == place { product(other).re.into() } else { product(other) };
            for (row, column, value) in real_form(self.width, [other, place], entry) {
                self.values[column * self.stride + row] = value;
                self.values[row * self.stride + column] = value;
            }
        }
    }

    pub fn column(&self, column: usize) -> &[f64] {
        &self.values[column * self.stride..][..self.order()]
    }

    /// G · vector. Its zeros cost nothing.
    pub fn times(&self, vector: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; vector.len()];
        let nonzeros: Vec<usize> = (0..vector.len()).filter(|&column| vector[column] != 0.0).collect();
        vectorized(
            #[inline(always)]
            || {
                // Four columns at a time keep several streams from memory in flight.
                for run in nonzeros.chunks(4) {
                    let factors: [f64; 4] = std::array::from_fn(|k| run.get(k).map_or(0.0, |&column| vector[column]));
                    let [a, b, c, d] = std::array::from_fn(|k| &self.column(run[k % run.len()])[..out.len()]);
                    for (row, out) in out.iter_mut().enumerate() {
                        *out +=
                            (factors[0] * a[row] + factors[1] * b[row]) + (factors[2] * c[row] + factors[3] * d[row]);
                    }
                }
            },
        );
        out
    }

    /// Drops each block for which `keep` is false.
    pub fn retain(&mut self, keep: impl Fn(usize) -> bool) {
        let kept: Vec<_> = self.blocks.iter().copied().zip(self.spans()).filter(|(block, _)| keep(*block)).collect();
        let numbers: Vec<usize> = kept.iter().flat_map(|(_, span)| span.clone()).collect();
        // Each value moves towards the start, past values that have already moved.
        for (to_column, column) in numbers.iter().enumerate() {
            for (to_row, row) in numbers.iter().enumerate() {
                self.values[to_column * self.stride + to_row] = self.values[column * self.stride + row];
            }
        }
        let entries = std::mem::take(&mut self.entries);
        (self.blocks, self.starts) = (Vec::new(), vec![0]);
        for (block, span) in kept {
            self.push(block, entries[span.start / self.width..span.end / self.width].iter().copied());
        }
    }
}
