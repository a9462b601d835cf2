//! Which entries of x and y a rank has.

use std::ops::Range;

use super::Ranks;
use crate::{Error, Partition};

/// The [`Partition`] of an operator over [`Ranks`].
#[derive(Debug, Clone)]
pub struct Distribution {
    pub(super) ranks: Ranks,
    pub(super) global_shape: (usize, usize),
    pub(super) rows: Rows,
    pub(super) columns: Columns,
}

#[derive(Debug, Clone)]
pub(super) enum Rows {
    Shared,
    Block(Range<usize>),
    Listed(Vec<usize>),
}

/// `count` runs like `first`, each `step` after the one before.
#[derive(Debug, Clone)]
pub(super) struct Columns {
    pub first: Range<usize>,
    pub step: usize,
    pub count: usize,
}

impl Distribution {
    /// Every rank has all `rows` of y, and a block of `local_cols` entries of x. The blocks are in
    /// rank order. Collective.
    pub fn with_shared_rows(ranks: &Ranks, rows: usize, local_cols: usize) -> Result<Self, Error> {
        let all = ranks.gather(rows as u64);
        if let Some(rank) = all.iter().position(|&rows| rows != all[0]) {
            let message = format!("the operator has {} rows on rank 0 and {} on rank {rank}", all[0], all[rank]);
            return Err(Error::Shape(message));
        }
        Ok(Self::with_column_blocks(ranks, Rows::Shared, rows, local_cols))
    }

    /// Every rank has a block of y and a block of x, in rank order. Collective.
    pub fn with_split_rows(ranks: &Ranks, local_rows: usize, local_cols: usize) -> Self {
        let (block, rows) = stacked(ranks, local_rows);
        Self::with_column_blocks(ranks, Rows::Block(block), rows, local_cols)
    }

    fn with_column_blocks(ranks: &Ranks, rows: Rows, all_rows: usize, local_cols: usize) -> Self {
        let (first, cols) = stacked(ranks, local_cols);
        let columns = Columns { first, step: cols, count: 1 };
        Self { ranks: ranks.clone(), global_shape: (all_rows, cols), rows, columns }
    }

    /// The runs of the whole x that make up this rank's part, ascending.
    pub fn column_runs(&self) -> impl Iterator<Item = Range<usize>> + '_ {
        let Columns { first, step, count } = &self.columns;
        (0..*count).map(move |run| first.start + run * step..first.end + run * step)
    }

    /// The places in the whole y of this rank's entries, ascending.
    pub fn rows(&self) -> impl Iterator<Item = usize> + '_ {
        let len = match &self.rows {
            Rows::Shared => self.global_shape.0,
            Rows::Block(block) => block.len(),
            Rows::Listed(rows) => rows.len(),
        };
        (0..len).map(|local| self.global_row(local))
    }
}

/// Where this rank's `len` entries stand after those of the ranks before it, and the total.
fn stacked(ranks: &Ranks, len: usize) -> (Range<usize>, usize) {
    let all = ranks.gather(len as u64);
    let start = all[..ranks.rank()].iter().sum::<u64>() as usize;
    (start..start + len, all.iter().sum::<u64>() as usize)
}

impl Partition for Distribution {
    fn rank(&self) -> usize {
        self.ranks.rank()
    }

    fn ranks(&self) -> usize {
        self.ranks.size()
    }

    fn global_shape(&self) -> (usize, usize) {
        self.global_shape
    }

    fn shares_rows(&self) -> bool {
        matches!(self.rows, Rows::Shared)
    }

    fn global_row(&self, local: usize) -> usize {
        match &self.rows {
            Rows::Shared => local,
            Rows::Block(block) => block.start + local,
            Rows::Listed(rows) => rows[local],
        }
    }

    fn global_col(&self, local: usize) -> usize {
        let Columns { first, step, .. } = &self.columns;
        first.start + local / first.len() * step + local % first.len()
    }

    fn sum(&self, values: &mut [f64]) {
        self.ranks.sum(values);
    }

    fn max(&self, values: &mut [f64]) {
        self.ranks.max(values);
    }
}
