//! One process's piece of an operator.

#![cfg_attr(not(feature = "mpi"), allow(unused_variables))]

use std::ops::Range;

use pursuit::operators::SubsampledFft;
#[cfg(feature = "mpi")]
use pursuit::operators::distributed::{ColumnSplit, DistributedFft};
use pursuit::{Complex, LinearOperator, Real, Scalar};

use super::Team;
use crate::failure::Failure;

pub type Boxed<T> = Box<dyn LinearOperator<Scalar = T>>;

/// An operator that a team shares. Its constructors are collective.
pub struct Piece<T> {
    pub operator: Boxed<T>,
    /// The runs of the whole x that make up this process's part, ascending.
    pub columns: Vec<Range<usize>>,
}

impl<T: Scalar> Piece<T> {
    /// Joins the processes' operators, each on its [`Team::block`] of all the `columns`.
    pub fn of_blocks(team: &dyn Team, operator: Boxed<T>, columns: usize) -> Result<Self, Failure> {
        #[cfg(feature = "mpi")]
        let operator: Boxed<T> = match team.ranks() {
            Some(ranks) => Box::new(ColumnSplit::new(ranks, operator)?),
            None => operator,
        };
        Ok(Self { operator, columns: Vec::from([team.block(columns)]) })
    }
}

impl<R: Real> Piece<Complex<R>> {
    /// A subsampled FFT. Every process passes all the `samples`.
    pub fn of_fft(
        team: &dyn Team,
        grid: &[usize],
        is_centered: bool,
        samples: &mut dyn Iterator<Item = usize>,
    ) -> Result<Self, Failure> {
        #[cfg(feature = "mpi")]
        if let Some(ranks) = team.ranks() {
            let build = if is_centered { DistributedFft::centered } else { DistributedFft::new };
            let fft = build(ranks, grid, samples)?;
            return Ok(Self { columns: fft.distribution().column_runs().collect(), operator: Box::new(fft) });
        }
        let build = if is_centered { SubsampledFft::centered } else { SubsampledFft::new };
        let fft = build(grid, &samples.collect::<Vec<_>>())?;
        Self::of_blocks(team, Box::new(fft), grid.iter().product())
    }
}

/// Whether [`Piece::of_fft`] takes this grid.
pub fn can_split_fft(team: &dyn Team, grid: &[usize]) -> bool {
    #[cfg(feature = "mpi")]
    if let Some(ranks) = team.ranks() {
        return DistributedFft::<f64>::can_split(grid, ranks.size());
    }
    true
}
