//! Which entries of x and y a rank has.

use std::ops::Range;
use std::sync::Arc;

use super::Ranks;
use crate::fourier::numbers::{describe, grid_len};
use crate::slab_grid::times;
use crate::{Error, Partition, SlabGrid};

/// The [`Partition`] of an operator over [`Ranks`].
#[derive(Debug, Clone)]
pub struct Distribution {
    pub(super) ranks: Ranks,
    pub(super) global_shape: (usize, usize),
    pub(super) rows: Rows,
    pub(super) columns: Runs,
    pub(super) slabs: Option<SlabGrid>,
}

#[derive(Debug, Clone)]
pub(super) enum Rows {
    Shared,
    Runs(Runs),
    Listed(Arc<[usize]>),
}

/// `count` runs like `first`, each `step` after the one before.
#[derive(Debug, Clone)]
pub(super) struct Runs {
    pub first: Range<usize>,
    pub step: usize,
    pub count: usize,
}

impl Runs {
    fn place(&self, local: usize) -> usize {
        match self.count {
            1 => self.first.start + local,
            _ => self.first.start + local / self.first.len() * self.step + local % self.first.len(),
        }
    }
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
        let (first, rows) = stacked(ranks, local_rows);
        Self::with_column_blocks(ranks, Rows::Runs(Runs { first, step: rows, count: 1 }), rows, local_cols)
    }

    /// x is cut into slabs that are at least so `thick`, and y is one band in the shape of x.
    pub(super) fn of_slabs(ranks: &Ranks, shape: &[usize], thick: usize) -> Result<Self, Error> {
        let (len, size) = (grid_len(shape)?, ranks.size());
        if !super::can_cut_into_slabs(shape, thick, size) {
            return Err(Error::Invalid(format!("a grid of {} cannot be cut into {size} slabs", describe(shape))));
        }
        let grid =
            SlabGrid { shape: shape.to_vec(), rank: ranks.rank(), ranks: size, exchange: Arc::new(ranks.clone()) };
        let columns = Runs { first: times(grid.planes(), grid.plane_len()), step: len, count: 1 };
        let (ranks, rows) = (ranks.clone(), Rows::Runs(columns.clone()));
        Ok(Self { ranks, global_shape: (len, len), rows, columns, slabs: Some(grid) })
    }

    pub(super) fn grid(&self) -> &SlabGrid {
        self.slabs.as_ref().expect("only an operator on slabs asks")
    }

    fn with_column_blocks(ranks: &Ranks, rows: Rows, all_rows: usize, local_cols: usize) -> Self {
        let (first, cols) = stacked(ranks, local_cols);
        let columns = Runs { first, step: cols, count: 1 };
        Self { ranks: ranks.clone(), global_shape: (all_rows, cols), rows, columns, slabs: None }
    }

    /// The runs of the whole x that make up this rank's part, ascending.
    pub fn column_runs(&self) -> impl Iterator<Item = Range<usize>> + '_ {
        let Runs { first, step, count } = &self.columns;
        (0..*count).map(move |run| first.start + run * step..first.end + run * step)
    }

    /// The places in the whole y of this rank's entries, ascending.
    pub fn rows(&self) -> impl Iterator<Item = usize> + '_ {
        let len = match &self.rows {
            Rows::Shared => self.global_shape.0,
            Rows::Runs(runs) => runs.first.len() * runs.count,
            Rows::Listed(rows) => rows.len(),
        };
        (0..len).map(|local| self.global_row(local))
    }
}

/// Where this rank's `len` entries stand after those of the ranks before it, and the total.
pub(super) fn stacked(ranks: &Ranks, len: usize) -> (Range<usize>, usize) {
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
            Rows::Runs(runs) => runs.place(local),
            Rows::Listed(rows) => rows[local],
        }
    }

    fn global_col(&self, local: usize) -> usize {
        self.columns.place(local)
    }

    fn sum(&self, values: &mut [f64]) {
        self.ranks.sum(values);
    }

    fn max(&self, values: &mut [f64]) {
        self.ranks.max(values);
    }

    fn slabs(&self) -> Option<&SlabGrid> {
        self.slabs.as_ref()
    }
}
