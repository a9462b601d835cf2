//! The subsampled FFT of a grid that is cut into slabs.

use std::sync::Arc;

use num_complex::Complex;

use super::distribution::Rows;
use super::samples::Samples;
use super::{Distribution, Ranks};
use crate::parallel::{GRAIN, Runs, for_each};
use crate::vector::{clear, copy};
use crate::{Error, Fft, LinearOperator, Partition, Real};

/// [`SubsampledFft`](crate::SubsampledFft) on an x that is cut as for [`Slabs`](super::Slabs), which can then be its D.
///
/// A rank transforms its planes, and after one all-to-all transpose its share of the lines along the first axis. It has the
/// samples that lie on those. Without a D, [`DistributedFft`](super::DistributedFft) is faster.
#[derive(Debug)]
pub struct SlabFft<R: Real> {
    distribution: Distribution,
    is_centered: bool,
    of_planes: Fft<R>,
    of_pencils: Fft<R>,
    /// Where this rank's samples stand among its pencils.
    places: Arc<[usize]>,
    /// The most times that any sample repeats.
    multiplicity: usize,
}

impl<R: Real> SlabFft<R> {
    /// As [`DistributedFft::from_blocks`](super::DistributedFft::from_blocks). Collective.
    pub fn from_blocks(ranks: &Ranks, shape: &[usize], is_centered: bool, block: &[usize]) -> Result<Self, Error> {
        let mut distribution = Distribution::of_slabs(ranks, shape, 1)?;
        let columns = distribution.grid().plane_len();
        let own = distribution.grid().pencils(columns);
        let ends = ranks.gather(own.end as u64);
        let owner = |index: usize| ends.partition_point(|&end| end as usize <= index % columns);
        let Samples { indices, rows, count } = Samples::deal(ranks, block, shape[0] * columns, &owner)?;
        (distribution.rows, distribution.global_shape.0) = (Rows::Listed(rows.into()), count);

        let mut places = indices;
        places.iter_mut().for_each(|index| *index = *index / columns * own.len() + *index % columns - own.start);
        let kept = Arc::from(&places[..]);
        places.sort_unstable();
        let repeats = places.chunk_by(usize::eq).map(<[usize]>::len).max().unwrap_or(0);
        let multiplicity = ranks.gather(repeats as u64).into_iter().fold(1, u64::max) as usize;
        ranks.settle(Self::plan(distribution, is_centered, kept, multiplicity))
    }

    /// Which entries of x and y this rank has.
    pub fn distribution(&self) -> &Distribution {
        &self.distribution
    }

    fn plan(
        distribution: Distribution,
        is_centered: bool,
        places: Arc<[usize]>,
        multiplicity: usize,
    ) -> Result<Self, Error> {
        let (grid, along) = (distribution.grid(), if is_centered { Fft::centered_along } else { Fft::along });
        let of_planes =
            along(&[&[grid.planes().len()], &grid.shape[1..]].concat(), &Vec::from_iter(1..grid.shape.len()))?;
        let of_pencils = along(&[grid.shape[0], grid.pencils(grid.plane_len()).len()], &[0])?;
        Ok(Self { distribution, is_centered, of_planes, of_pencils, places, multiplicity })
    }

    /// The room of the transpose, the pencils, and the rest of the `scratch`.
    fn carve<'s>(&self, scratch: &'s mut [Complex<R>]) -> [&'s mut [Complex<R>]; 3] {
        let (room, rest) = scratch.split_at_mut(self.cols());
        let (pencils, rest) = rest.split_at_mut(self.of_pencils.cols());
        [room, pencils, rest]
    }
}

impl<R: Real> LinearOperator for SlabFft<R> {
    type Scalar = Complex<R>;

    fn rows(&self) -> usize {
        self.places.len()
    }

    fn cols(&self) -> usize {
        self.of_planes.cols()
    }

    fn apply(&self, x: &[Complex<R>], y: &mut [Complex<R>], scratch: &mut [Complex<R>]) {
        let (grid, (slab, scratch)) = (self.distribution.grid(), scratch.split_at_mut(x.len()));
        let (len, [room, pencils, scratch]) = (grid.plane_len(), self.carve(scratch));
        copy(x, slab);
        self.of_planes.forward(slab, scratch);
        grid.to_pencils(len, room, pencils, &mut |columns, block| {
            for_each(
                (Runs(&*slab, len), Runs(block, columns.len())),
                GRAIN / len,
                |(Runs(from, _), Runs(to, width))| {
                    to.chunks_mut(width)
                        .zip(from.chunks(len))
                        .for_each(|(to, from)| to.copy_from_slice(&from[columns.clone()]));
                },
            );
        });
        self.of_pencils.forward(pencils, scratch);
        for_each((y, &self.places[..]), GRAIN, |(y, places)| {
            y.iter_mut().zip(places).for_each(|(y, &place)| *y = pencils[place]);
        });
    }

    fn adjoint(&self, y: &[Complex<R>], x: &mut [Complex<R>], scratch: &mut [Complex<R>]) {
        let grid = self.distribution.grid();
        let (len, [room, pencils, scratch]) = (grid.plane_len(), self.carve(scratch));
        clear(pencils);
        y.iter().zip(&*self.places).for_each(|(&y, &place)| pencils[place] += y);
        self.of_pencils.inverse(pencils, scratch);
        grid.to_slab(len, room, pencils, &mut |columns, block| {
            for_each(
                (Runs(&mut *x, len), Runs(block, columns.len())),
                GRAIN / len,
                |(Runs(to, _), Runs(from, width))| {
                    to.chunks_mut(len)
                        .zip(from.chunks(width))
                        .for_each(|(to, from)| to[columns.clone()].copy_from_slice(from));
                },
            );
        });
        self.of_planes.inverse(x, scratch);
    }

    fn scratch_len(&self) -> usize {
        2 * self.cols() + self.of_pencils.cols() + self.of_planes.scratch_len().max(self.of_pencils.scratch_len())
    }

    fn has_orthonormal_rows(&self) -> bool {
        self.multiplicity == 1
    }

    fn has_orthonormal_columns(&self) -> bool {
        self.multiplicity == 1 && self.distribution.global_shape.0 == self.distribution.global_shape.1
    }

    fn norm_bound(&self) -> Option<f64> {
        Some((self.multiplicity as f64).sqrt())
    }

    fn single_precision(&self) -> Option<Box<dyn LinearOperator<Scalar = Complex<f32>> + Send + '_>> {
        let single = SlabFft::plan(self.distribution.clone(), self.is_centered, self.places.clone(), self.multiplicity);
        Some(Box::new(single.ok()?))
    }

    fn grid(&self) -> Option<&[usize]> {
        Some(&self.distribution.grid().shape)
    }

    fn partition(&self) -> Option<&dyn Partition> {
        Some(&self.distribution)
    }
}
