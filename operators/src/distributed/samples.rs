//! Handing each sample of an FFT to the rank that computes it.

use super::Ranks;
use super::distribution::stacked;
use crate::Error;

/// A rank's samples.
#[derive(Default)]
pub(super) struct Samples {
    /// Their places on the grid.
    pub indices: Vec<usize>,
    /// Their places among all `count` samples, ascending.
    pub rows: Vec<usize>,
    pub count: usize,
}

impl Samples {
    /// From this rank's `block` of the list, on a grid of `len` points. The blocks are in rank order. Collective.
    pub fn deal(ranks: &Ranks, block: &[usize], len: usize, owner: &dyn Fn(usize) -> usize) -> Result<Self, Error> {
        let (rows, count) = stacked(ranks, block.len());
        let fault = rows.clone().zip(block).find(|(_, index)| **index >= len);
        ranks
            .settle(fault.map_or(Ok(()), |(position, &index)| Err(Error::IndexOutOfRange { position, index, len })))?;
        let mut piles = vec![Vec::new(); ranks.size()];
        rows.zip(block).for_each(|(row, &index)| piles[owner(index)].push([index, row]));
        let counts = Vec::from_iter(piles.iter().map(Vec::len));
        let (pairs, _) = ranks.deal(&Vec::from_iter(piles.into_iter().flatten()), &counts);
        let (indices, rows) = pairs.into_iter().map(<(usize, usize)>::from).unzip();
        Ok(Self { indices, rows, count })
    }
}
