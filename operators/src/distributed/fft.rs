//! The subsampled FFT with x and y both split over the ranks.

use std::sync::Arc;

use num_complex::Complex;

use super::distribution::{Rows, Runs};
use super::samples::Samples;
use super::{Distribution, Ranks};
use crate::fourier::TransformKind;
use crate::fourier::numbers::{describe, grid_len};
use crate::fourier::plan::{Plan, require_memory};
use crate::fourier::sampled::{Sampled, sampled_operator};
use crate::fourier::tiled::{Cut, Member, Tiling};
use crate::fourier::workers;
use crate::{Error, LinearOperator, Partition, Real};

/// [`SubsampledFft`](crate::SubsampledFft) over several ranks, none of which holds a whole x or y.
///
/// The grid is read as a nearly square matrix in C order. A rank has a band of its columns, and
/// the samples in a band of the spectrum's rows; [`distribution`](Self::distribution) lists both.
/// A product has one all-to-all transpose and A*A has two. In each, a rank of P sends about
/// (P − 1)/P² of the grid, in the precision that the product works in.
///
/// A grid may have up to 2³⁸ points.
#[derive(Debug)]
pub struct DistributedFft<R: Real> {
    sampled: Sampled<Complex<R>>,
    distribution: Distribution,
}

impl<R: Real> DistributedFft<R> {
    /// Samples of the plain transform. Every rank passes all the `samples`, in the same order, and
    /// keeps its own. Collective, and an error on one rank is an error on all.
    pub fn new(ranks: &Ranks, shape: &[usize], samples: impl IntoIterator<Item = usize>) -> Result<Self, Error> {
        Self::sift(ranks, shape, TransformKind::Fourier, &mut samples.into_iter())
    }

    /// As [`new`](Self::new), for the centred transform.
    pub fn centered(ranks: &Ranks, shape: &[usize], samples: impl IntoIterator<Item = usize>) -> Result<Self, Error> {
        Self::sift(ranks, shape, TransformKind::Centered, &mut samples.into_iter())
    }

    /// As [`new`](Self::new) or [`centered`](Self::centered), where each rank passes only a `block` of the samples. The
    /// blocks make up the list in rank order, and may have any lengths.
    pub fn from_blocks(ranks: &Ranks, shape: &[usize], is_centered: bool, block: &[usize]) -> Result<Self, Error> {
        let kind = if is_centered { TransformKind::Centered } else { TransformKind::Fourier };
        let layout = Self::layout(ranks, shape, kind)?;
        let ends = ranks.gather(layout.row_tiles.end as u64);
        let owner = |index: usize| {
            let tile = layout.locate_sample(index).0 as u64;
            ends.partition_point(|&end| end <= tile)
        };
        let samples = Samples::deal(ranks, block, grid_len(shape)?, &owner)?;
        Self::build(ranks, shape, kind, layout, samples)
    }

    /// Whether a grid can be split over `ranks` processes: its size must be the product of two
    /// numbers of about 16 × `ranks` or more. It does not communicate.
    pub fn can_split(shape: &[usize], ranks: usize) -> bool {
        grid_len(shape).is_ok() && Cut::choose(shape, TransformKind::Fourier, ranks).is_some()
    }

    /// The shape of the whole grid.
    pub fn shape(&self) -> &[usize] {
        &self.sampled.shape
    }

    /// Which entries of x and y this rank has.
    pub fn distribution(&self) -> &Distribution {
        &self.distribution
    }

    /// This rank's part of the grid. Collective.
    fn layout(ranks: &Ranks, shape: &[usize], kind: TransformKind) -> Result<Tiling, Error> {
        let cores = ranks.gather(workers::cores() as u64).into_iter().fold(1, u64::max) as usize;
        let (size, digest) = (ranks.size(), shape.iter().copied().fold(mix(kind as u64, size_of::<R>()), mix));
        require_same(ranks, digest)?;
        ranks.settle(grid_len(shape).and_then(|len| require_memory(shape, len / size, size_of::<Complex<R>>())))?;
        let cut = Cut::choose(shape, TransformKind::Fourier, size).ok_or_else(|| {
            Error::Invalid(format!("an FFT of shape {} cannot be split over {size} ranks", describe(shape)))
        })?;
        Ok(Tiling::new(cut, kind, Member { rank: ranks.rank(), ranks: size, cores }))
    }

    /// Keeps this rank's own of `all` the samples.
    fn sift(
        ranks: &Ranks,
        shape: &[usize],
        kind: TransformKind,
        all: &mut dyn Iterator<Item = usize>,
    ) -> Result<Self, Error> {
        let (layout, len) = (Self::layout(ranks, shape, kind)?, grid_len(shape)?);
        let (mut own, mut digest) = (Samples::default(), 0);
        let sifted = all.enumerate().try_for_each(|(position, index)| {
            if index >= len {
                return Err(Error::IndexOutOfRange { position, index, len });
            } else if layout.row_tiles.contains(&layout.locate_sample(index).0) {
                own.indices.push(index);
                own.rows.push(position);
            }
            (own.count, digest) = (position + 1, mix(digest, index));
            Ok(())
        });
        ranks.settle(sifted)?;
        require_same(ranks, digest)?;
        Self::build(ranks, shape, kind, layout, own)
    }

    fn build(
        ranks: &Ranks,
        shape: &[usize],
        kind: TransformKind,
        layout: Tiling,
        samples: Samples,
    ) -> Result<Self, Error> {
        let Samples { indices: own, rows, count } = samples;
        let columns = Runs { first: layout.columns.clone(), step: layout.cut.columns(), count: layout.cut.rows() };
        let (len, cols) = (columns.step * columns.count, columns.first.len() * columns.count);
        let mut plan = ranks.settle(Plan::on(Some(layout), shape, kind, &own))?;
        // No rank has all the samples, so none can supply entries of A*A.
        plan.double = None;
        plan.multiplicity = ranks.gather(plan.multiplicity as u64).into_iter().fold(1, u64::max) as usize;
        let (density, exchange) = (count as f64 / len as f64, Some(Arc::new(ranks.clone()) as _));
        Ok(Self {
            sampled: Sampled { shape: shape.to_vec(), plan, rows: own.len(), cols, density, exchange },
            distribution: Distribution {
                ranks: ranks.clone(),
                global_shape: (count, len),
                rows: Rows::Listed(rows.into()),
                columns,
                slabs: None,
            },
        })
    }
}

impl<R: Real> LinearOperator for DistributedFft<R> {
    sampled_operator!(Complex<R>);

    fn partition(&self) -> Option<&dyn Partition> {
        Some(&self.distribution)
    }
}

fn require_same(ranks: &Ranks, digest: u64) -> Result<(), Error> {
    match ranks.gather(digest).iter().all(|&other| other == digest) {
        true => Ok(()),
        false => Err(Error::Invalid("the ranks were given different shapes or samples for one FFT".into())),
    }
}

/// A step of a checksum that depends on the order of the values.
fn mix(digest: u64, value: usize) -> u64 {
    (digest.rotate_left(23) ^ value as u64).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}
