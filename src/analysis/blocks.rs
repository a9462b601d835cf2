//! A sparse matrix as small dense blocks, one for each group of its rows.

use crate::Error;
use crate::model::sum::Part;

/// scale · (I − bend · axis axisᵀ): the root of a group's weight. An empty axis is zero.
pub(super) struct Root<'v> {
    pub scale: f64,
    pub bend: f64,
    pub axis: &'v [f64],
}

#[derive(Clone)]
pub(super) struct Blocks {
    /// The rows of each block.
    pub height: usize,
    /// Where each block's columns start, and the last ends.
    starts: Vec<usize>,
    /// Ascending within a block.
    columns: Vec<u32>,
    /// Block by block, and in each row by row.
    values: Vec<f64>,
}

impl Blocks {
    /// The most bytes that a matrix of so many `entries` and `blocks` takes while it is read, and with a weighted copy.
    pub fn bytes(entries: f64, blocks: f64) -> f64 {
        56.0 * entries + 16.0 * blocks
    }

    /// Reads the map of a term, whose groups are the blocks. Returns `None` if its entries are not at hand, or if the blocks
    /// would hold more than `most`.
    pub fn read(Part { map, term, .. }: &mut Part, may_probe: bool, most: usize) -> Result<Option<Self>, Error> {
        let height = map.rows / term.groups;
        let (mut entries, mut is_whole) = (Vec::new(), true);
        let is_known = map.nonzeros(may_probe, &mut |row, column, value| {
            is_whole &= entries.len() < most;
            if is_whole {
                let (block, place) = term.place_of(row);
                entries.push((block as u32, column as u32, place as u32, value));
            }
        })?;
        if !is_known || !is_whole {
            return Ok(None);
        }
        entries.sort_unstable_by_key(|&(block, column, place, _)| (block, column, place));
        let mut this = Self { height, starts: vec![0], columns: Vec::new(), values: Vec::new() };
        let mut rest = &entries[..];
        for block in 0..map.rows / height {
            let own;
            (own, rest) = rest.split_at(rest.iter().take_while(|entry| entry.0 as usize == block).count());
            let by_column = || own.chunk_by(|a, b| a.1 == b.1);
            let first = this.columns.len();
            this.columns.extend(by_column().map(|entries| entries[0].1));
            this.starts.push(this.columns.len());
            if this.columns.len() * height > most {
                return Ok(None);
            }
            this.values.resize(this.columns.len() * height, 0.0);
            let (len, values) = (this.columns.len() - first, &mut this.values[first * height..]);
            for (index, entries) in by_column().enumerate() {
                entries.iter().for_each(|&(.., place, value)| values[place as usize * len + index] += value);
            }
        }
        Ok(Some(this))
    }

    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline(always)]
    pub fn columns(&self, block: usize) -> &[u32] {
        &self.columns[self.starts[block]..self.starts[block + 1]]
    }

    /// Blocks are so small that the division in `chunks_exact` would cost as much as their products.
    #[inline(always)]
    pub fn rows(&self, block: usize) -> impl Iterator<Item = &[f64]> {
        let (values, len) = (&self.values[self.height * self.starts[block]..], self.columns(block).len());
        (0..self.height).map(move |row| &values[row * len..][..len])
    }

    /// The most columns that a block spans.
    pub fn bandwidth(&self) -> usize {
        let span = |columns: &[u32]| columns.last().map_or(0, |last| (last - columns[0]) as usize + 1);
        (0..self.count()).map(|block| span(self.columns(block))).max().unwrap_or(0)
    }

    /// The terms in the sum of the blocks' own Gram matrices.
    pub fn gram_terms(&self) -> usize {
        self.starts.windows(2).map(|ends| (ends[1] - ends[0]).pow(2)).sum()
    }

    /// out = Bx, block by block.
    pub fn apply(&self, x: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        for (block, out) in out.chunks_exact_mut(self.height).enumerate() {
            let columns = self.columns(block);
            out.iter_mut().zip(self.rows(block)).for_each(|(out, row)| *out = times(row, columns, x));
        }
    }

    /// out += B*u.
    pub fn add_adjoint(&self, u: &[f64], out: &mut [f64]) {
        for (block, u) in u.chunks_exact(self.height).enumerate() {
            u.iter().zip(self.rows(block)).for_each(|(&u, row)| add_row(u, row, self.columns(block), out));
        }
    }

    /// out += B*Bx.
    pub fn add_normal(&self, x: &[f64], out: &mut [f64]) {
        for block in 0..self.count() {
            let columns = self.columns(block);
            self.rows(block).for_each(|row| add_row(times(row, columns, x), row, columns, out));
        }
    }

    /// Becomes `plain`, which has the same columns, with each block times its root.
    pub fn weigh<'v>(&mut self, plain: &Self, root_of: impl Fn(usize) -> Root<'v>) {
        for (block, ends) in plain.starts.windows(2).enumerate() {
            let (Root { scale, bend, axis }, len) = (root_of(block), ends[1] - ends[0]);
            let span = self.height * ends[0]..self.height * ends[1];
            let (from, to) = (&plain.values[span.clone()], &mut self.values[span]);
            to.iter_mut().zip(from).for_each(|(to, from)| *to = scale * from);
            for column in (0..len).filter(|_| !axis.is_empty()) {
                let bent = bend * axis.iter().enumerate().map(|(row, v)| v * from[row * len + column]).sum::<f64>();
                axis.iter().enumerate().for_each(|(row, v)| to[row * len + column] -= scale * bent * v);
            }
        }
    }
}

#[inline(always)]
fn times(row: &[f64], columns: &[u32], x: &[f64]) -> f64 {
    row.iter().zip(columns).map(|(value, &column)| value * x[column as usize]).sum()
}

#[inline(always)]
fn add_row(factor: f64, row: &[f64], columns: &[u32], out: &mut [f64]) {
    row.iter().zip(columns).for_each(|(value, &column)| out[column as usize] += factor * value);
}
