//! A local operator on a grid that is cut into slabs.

use super::distribution::{Rows, Runs};
use super::{Distribution, Ranks};
use crate::vector::{add, clear, copy};
use crate::{
    Boundary, Convolution, Error, Failure, Gradient, Hessian, LinearOperator, Partition, Scalar, laplacian_spectrum,
};

/// Whether a grid has a slab at least so `thick` for each of so many `ranks`. It needs two axes or more, and none of size 1.
pub fn can_cut_into_slabs(shape: &[usize], thick: usize, ranks: usize) -> bool {
    // The spectrum of a real plane has half as many columns, and every rank needs one.
    let has_pencils = |plane: &[usize]| plane.iter().fold(1, |len: usize, &own| len.saturating_mul(own)) / 2 >= ranks;
    shape.len() > 1 && shape.iter().all(|&len| len > 1) && shape[0] / ranks >= thick.max(1) && has_pencils(&shape[1..])
}

/// An operator whose output is bands in the shape of x, and whose every entry depends on the planes of x nearby.
///
/// A rank has an even share of the planes along the first axis, of x and of each band. For a product it borrows a *halo* of
/// planes from each of its two neighbours.
#[derive(Debug)]
pub struct Slabs<A> {
    /// On the slab with its halos.
    local: A,
    distribution: Distribution,
    /// The points in the halo before the slab, and in that after it.
    halos: [usize; 2],
    /// A*A is this power of the Laplacian, unless it is 0.
    power: i32,
    is_unitary: bool,
}

impl<A: LinearOperator> Slabs<A> {
    /// The operator that `build` makes for a shape, on a grid of `shape`. It must `reach` no more than so many planes,
    /// and it `wraps` if its first axis is periodic. Collective.
    pub fn new(
        ranks: &Ranks,
        shape: &[usize],
        reach: usize,
        wraps: bool,
        build: impl FnOnce(&[usize]) -> Result<A, Error>,
    ) -> Result<Self, Error> {
        let mut distribution = Distribution::of_slabs(ranks, shape, reach)?;
        let (planes, plane_len) = (distribution.grid().planes(), distribution.grid().plane_len());
        let is_ring = wraps && ranks.size() > 1;
        let [before, after] =
            [planes.start > 0, planes.end < shape[0]].map(|is_cut| reach * usize::from(is_cut || is_ring));
        let (height, halos) = (before + planes.len() + after, [before * plane_len, after * plane_len]);
        let local = build(&[&[height], &shape[1..]].concat()).and_then(|local| {
            match local.cols() == height * plane_len && local.rows() > 0 && local.rows().is_multiple_of(local.cols()) {
                true => Ok(local),
                false => Err(Error::Shape("an operator on slabs must give bands in the shape of x".into())),
            }
        });
        let local = ranks.settle(local)?;
        let count = local.rows() / local.cols();
        distribution.rows = Rows::Runs(Runs { count, ..distribution.columns.clone() });
        distribution.global_shape.0 *= count;
        let is_unitary = !ranks.any(reach > 0 || !local.has_orthonormal_rows() || !local.has_orthonormal_columns());
        Ok(Self { local, distribution, halos, power: 0, is_unitary })
    }

    /// The number of bands in the output.
    pub fn bands(&self) -> usize {
        self.local.rows() / self.local.cols()
    }

    /// Which entries of x and y this rank has.
    pub fn distribution(&self) -> &Distribution {
        &self.distribution
    }

    /// A gradient has no halos, which saves copying it. Only the differences across its cuts are then missing, and these
    /// are the points in the plane at each end of the slab that is cut. Any other operator has none.
    fn cuts(&self) -> [usize; 2] {
        let grid = self.distribution.grid();
        let ends = [grid.planes().start > 0, grid.planes().end < grid.shape[0]];
        ends.map(|is_cut| if is_cut && self.power == 1 { grid.plane_len() } else { 0 })
    }

    /// x and y with their halos, and the rest of the `scratch`.
    fn carve<'s>(&self, scratch: &'s mut [A::Scalar]) -> [&'s mut [A::Scalar]; 3] {
        let (x, rest) = scratch.split_at_mut(self.local.cols());
        let (y, rest) = rest.split_at_mut(self.local.rows());
        [x, y, rest]
    }

    /// One band with its halos, as the halo before, the slab and the halo after.
    fn thirds<'s>(&self, band: &'s mut [A::Scalar]) -> [&'s mut [A::Scalar]; 3] {
        let (before, rest) = band.split_at_mut(self.halos[0]);
        let (own, after) = rest.split_at_mut(self.cols());
        [before, own, after]
    }
}

impl<T: Scalar> Slabs<Convolution<T>> {
    /// As [`Convolution::new`].
    pub fn convolution(
        ranks: &Ranks,
        shape: &[usize],
        kernel: &[T],
        kernel_shape: &[usize],
        boundary: Boundary,
    ) -> Result<Self, Error> {
        let (reach, wraps) = (kernel_shape.first().map_or(0, |width| width / 2), boundary == Boundary::Periodic);
        Self::new(ranks, shape, reach, wraps, |own| Convolution::new(own, kernel, kernel_shape, boundary))
    }
}

impl<T: Scalar> Slabs<Gradient<T>> {
    /// As [`Gradient::new`]. A slab needs two planes.
    pub fn gradient(ranks: &Ranks, shape: &[usize]) -> Result<Self, Error> {
        Distribution::of_slabs(ranks, shape, 2)?;
        Ok(Self { power: 1, ..Self::new(ranks, shape, 0, false, Gradient::new)? })
    }
}

impl<T: Scalar> Slabs<Hessian<T>> {
    /// As [`Hessian::new`].
    pub fn hessian(ranks: &Ranks, shape: &[usize]) -> Result<Self, Error> {
        Ok(Self { power: 2, ..Self::new(ranks, shape, 1, false, Hessian::new)? })
    }
}

impl<A: LinearOperator> LinearOperator for Slabs<A> {
    type Scalar = A::Scalar;

    fn rows(&self) -> usize {
        self.bands() * self.cols()
    }

    fn cols(&self) -> usize {
        self.distribution.columns.first.len()
    }

    fn apply(&self, x: &[A::Scalar], y: &mut [A::Scalar], scratch: &mut [A::Scalar]) {
        let ranks = &self.distribution.ranks;
        if self.halos == [0; 2] {
            let ([head, tail], len) = (self.cuts(), x.len());
            self.local.apply(x, y, scratch);
            ranks.pass_on(ranks.size() - 1, &x[..head], &mut y[len - tail..len]);
            return subtract(&x[len - tail..], &mut y[len - tail..len]);
        }
        let [wide_x, wide_y, scratch] = self.carve(scratch);
        let [before, own, after] = self.thirds(wide_x);
        ranks.pass_on(1, &x[x.len() - after.len()..], before);
        ranks.pass_on(ranks.size() - 1, &x[..before.len()], after);
        copy(x, own);
        self.local.apply(wide_x, wide_y, scratch);
        for (band, wide) in y.chunks_mut(x.len()).zip(wide_y.chunks_mut(wide_x.len())) {
            copy(self.thirds(wide)[1], band);
        }
    }

    /// What falls on a halo goes back to the rank that lent it.
    fn adjoint(&self, y: &[A::Scalar], x: &mut [A::Scalar], scratch: &mut [A::Scalar]) {
        let ranks = &self.distribution.ranks;
        if self.halos == [0; 2] {
            let ([head, tail], len) = (self.cuts(), x.len());
            self.local.adjoint(y, x, scratch);
            ranks.pass_on(1, &y[len - tail..len], &mut scratch[..head]);
            add(&scratch[..head], &mut x[..head]);
            return subtract(&y[len - tail..len], &mut x[len - tail..]);
        }
        let [wide_x, wide_y, scratch] = self.carve(scratch);
        for (band, wide) in y.chunks(x.len()).zip(wide_y.chunks_mut(wide_x.len())) {
            let [before, own, after] = self.thirds(wide);
            copy(band, own);
            [before, after].into_iter().for_each(clear);
        }
        self.local.adjoint(wide_y, wide_x, scratch);
        let ([before, own, after], [to_head, _, to_tail]) =
            (self.thirds(wide_x), self.thirds(&mut wide_y[..self.local.cols()]));
        ranks.pass_on(1, after, to_head);
        ranks.pass_on(ranks.size() - 1, before, to_tail);
        copy(own, x);
        add(to_head, &mut x[..to_head.len()]);
        add(to_tail, &mut x[own.len() - to_tail.len()..]);
    }

    fn scratch_len(&self) -> usize {
        self.local.scratch_len()
            + if self.halos == [0; 2] { self.cuts()[0] } else { self.local.cols() + self.local.rows() }
    }

    fn has_orthonormal_rows(&self) -> bool {
        self.is_unitary
    }

    fn has_orthonormal_columns(&self) -> bool {
        self.is_unitary
    }

    /// That of a local operator holds for the whole only if it does not depend on the grid.
    fn norm_bound(&self) -> Option<f64> {
        (self.is_unitary || self.power > 0).then(|| self.local.norm_bound())?
    }

    fn single_precision(&self) -> Option<Box<dyn LinearOperator<Scalar = <A::Scalar as Scalar>::Single> + Send + '_>> {
        let (local, distribution) = (self.local.single_precision()?, self.distribution.clone());
        Some(Box::new(Slabs { local, distribution, halos: self.halos, power: self.power, is_unitary: self.is_unitary }))
    }

    fn laplacian_grid(&self) -> Option<&[usize]> {
        self.grid().filter(|_| self.power == 1)
    }

    fn grid(&self) -> Option<&[usize]> {
        Some(&self.distribution.grid().shape)
    }

    fn cosine_spectrum(&self, eigenvalues: &mut [f64]) -> bool {
        let grid = self.distribution.grid();
        laplacian_spectrum(&grid.shape, 1.0, grid.planes().start, eigenvalues);
        eigenvalues.iter_mut().for_each(|eigenvalue| *eigenvalue = eigenvalue.powi(self.power));
        self.power > 0
    }

    fn partition(&self) -> Option<&dyn Partition> {
        Some(&self.distribution)
    }

    fn failure(&self) -> Option<Failure> {
        self.local.failure()
    }
}

fn subtract<T: Scalar>(from: &[T], to: &mut [T]) {
    to.iter_mut().zip(from).for_each(|(to, &from)| *to -= from);
}
