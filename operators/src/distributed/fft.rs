//! The subsampled FFT with x and y both split over the ranks.

use std::sync::Arc;

use num_complex::Complex;

use super::distribution::{Columns, Rows};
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
    /// TileSamples of the plain transform. Every rank passes all the `samples`, in the same order, and
    /// keeps its own. Collective, and an error on one rank is an error on all.
    pub fn new(ranks: &Ranks, shape: &[usize], samples: impl IntoIterator<Item = usize>) -> Result<Self, Error> {
        Self::build(ranks, shape, TransformKind::Fourier, &mut samples.into_iter())
    }

    /// As [`new`](Self::new), for the centred transform.
    pub fn centered(ranks: &Ranks, shape: &[usize], samples: impl IntoIterator<Item = usize>) -> Result<Self, Error> {
        Self::build(ranks, shape, TransformKind::Centered, &mut samples.into_iter())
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

    fn build(
        ranks: &Ranks,
        shape: &[usize],
        kind: TransformKind,
        samples: &mut dyn Iterator<Item = usize>,
    ) -> Result<Self, Error> {
        let Part { layout, own, rows, count } = Part::take(ranks, shape, kind, size_of::<Complex<R>>(), samples)?;
        let columns = Columns { first: layout.columns.clone(), step: layout.cut.columns(), count: layout.cut.rows() };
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
                rows: Rows::Listed(rows),
                columns,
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

/// A rank's part of the grid and of the samples.
struct Part {
    layout: Tiling,
    own: Vec<usize>,
    /// The places of `own` among all `count` samples.
    rows: Vec<usize>,
    count: usize,
}

impl Part {
    /// `size` is the bytes of an entry of x. Collective.
    fn take(
        ranks: &Ranks,
        shape: &[usize],
        kind: TransformKind,
        size: usize,
        samples: &mut dyn Iterator<Item = usize>,
    ) -> Result<Self, Error> {
        let cores = ranks.gather(workers::cores() as u64).into_iter().fold(1, u64::max) as usize;
        let member = Member { rank: ranks.rank(), ranks: ranks.size(), cores };
        let mut digest = shape.iter().copied().fold(mix(kind as u64, size), mix);
        let mut samples = samples.inspect(|&sample| digest = mix(digest, sample));
        let part = ranks.settle(Self::sift(member, shape, kind, size, &mut samples))?;
        if ranks.gather(digest).iter().any(|&other| other != digest) {
            return Err(Error::Invalid("the ranks were given different shapes or samples for one FFT".into()));
        }
        Ok(part)
    }

    fn sift(
        member: Member,
        shape: &[usize],
        kind: TransformKind,
        size: usize,
        samples: &mut impl Iterator<Item = usize>,
    ) -> Result<Self, Error> {
        let len = grid_len(shape)?;
        require_memory(shape, len / member.ranks, size)?;
        let cut = Cut::choose(shape, TransformKind::Fourier, member.ranks).ok_or_else(|| {
            Error::Invalid(format!("an FFT of shape {} cannot be split over {} ranks", describe(shape), member.ranks))
        })?;
        let mut part = Self { layout: Tiling::new(cut, kind, member), own: Vec::new(), rows: Vec::new(), count: 0 };
        for index in samples {
            if index >= len {
                return Err(Error::IndexOutOfRange { position: part.count, index, len });
            }
            if part.layout.row_tiles.contains(&part.layout.locate_sample(index).0) {
                part.own.push(index);
                part.rows.push(part.count);
            }
            part.count += 1;
        }
        part.rows.shrink_to_fit();
        Ok(part)
    }
}

/// A step of a checksum that depends on the order of the values.
fn mix(digest: u64, value: usize) -> u64 {
    (digest.rotate_left(23) ^ value as u64).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}
