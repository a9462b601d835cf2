//! Forward differences, for total variation.

use std::marker::PhantomData;
use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};

use super::{long_axes, width};
use crate::parallel::{self, GRAIN};
use crate::{Error, LinearOperator, Real, Scalar};

/// (Dx)ₐ\[i\] = x\[i + eₐ\] − x\[i\] along each axis a of a C-ordered array, and 0 at the axis's last index.
///
/// The output has one band, of the array's own shape, for each axis that is longer than 1. The ℓ1
/// norm of all entries is the anisotropic total variation. Grouping each point's
/// [`bands`](Self::bands) entries gives the isotropic one.
///
/// ```
/// use pursuit_operators::{Gradient, LinearOperator};
///
/// assert_eq!(Gradient::new(&[3])?.matvec(&[1.0, 4.0, 9.0])?, [3.0, 5.0, 0.0]);
/// # Ok::<(), pursuit_operators::Error>(())
/// ```
pub struct Gradient<T> {
    pub(super) axes: Vec<DifferencedAxis>,
    sizes: Vec<usize>,
    points: usize,
    element: PhantomData<T>,
}

/// An axis, in real numbers of the flat array.
#[derive(Clone, Copy)]
pub(super) struct DifferencedAxis {
    pub stride: usize,
    pub block: usize,
}

impl DifferencedAxis {
    /// The parts of `range` whose place in their block lies in `within`.
    #[inline(always)]
    fn runs(self, range: Range<usize>, within: Range<usize>) -> impl Iterator<Item = Range<usize>> {
        let bases = (range.start - range.start % self.block..range.end).step_by(self.block);
        let runs = bases.map(move |base| (base + within.start).max(range.start)..(base + within.end).min(range.end));
        runs.filter(|run| !run.is_empty())
    }
}

impl<T: Scalar> Gradient<T> {
    /// The gradient of arrays of `shape`.
    pub fn new(shape: &[usize]) -> Result<Self, Error> {
        let (points, sizes) = long_axes(shape)?;
        let mut stride = points * width::<T>();
        let axis = |size: usize| {
            stride /= size;
            DifferencedAxis { stride, block: stride * size }
        };
        Ok(Self { axes: sizes.iter().copied().map(axis).collect(), sizes, points, element: PhantomData })
    }

    /// The number of bands in the output.
    pub fn bands(&self) -> usize {
        self.axes.len()
    }
}

pub(super) fn differences<R: Real>(axes: &[DifferencedAxis], x: &[R], y: &mut [R]) {
    for (&axis, band) in axes.iter().zip(y.chunks_mut(x.len())) {
        parallel::for_each(
            (0..x.len(), band),
            2 * GRAIN,
            #[inline(always)]
            |(range, out)| {
                out.fill(R::ZERO);
                for run in axis.runs(range.clone(), 0..axis.block - axis.stride) {
                    let pairs = x[run.start + axis.stride..].iter().zip(&x[run.clone()]);
                    out[run.start - range.start..]
                        .iter_mut()
                        .zip(pairs)
                        .for_each(|(out, (&next, &here))| *out = next - here);
                }
            },
        );
    }
}

pub(super) fn negative_divergence<R: Real>(axes: &[DifferencedAxis], y: &[R], x: &mut [R]) {
    let len = x.len();
    parallel::for_each(
        (0..len, x),
        GRAIN,
        #[inline(always)]
        |(range, out)| {
            out.fill(R::ZERO);
            for (&axis, band) in axes.iter().zip(y.chunks(len)) {
                for (behind, sign) in [(0, R::of(-1.0)), (axis.stride, R::of(1.0))] {
                    for run in axis.runs(range.clone(), behind..axis.block - axis.stride + behind) {
                        let values = &band[run.start - behind..run.end - behind];
                        out[run.start - range.start..]
                            .iter_mut()
                            .zip(values)
                            .for_each(|(out, &value)| *out += sign * value);
                    }
                }
            }
        },
    );
}

impl<T: Scalar> LinearOperator for Gradient<T> {
    type Scalar = T;

    fn rows(&self) -> usize {
        self.bands() * self.points
    }

    fn cols(&self) -> usize {
        self.points
    }

    fn apply(&self, x: &[T], y: &mut [T], _scratch: &mut [T]) {
        differences::<T::Real>(&self.axes, cast_slice(x), cast_slice_mut(y));
    }

    fn adjoint(&self, y: &[T], x: &mut [T], _scratch: &mut [T]) {
        negative_divergence::<T::Real>(&self.axes, cast_slice(y), cast_slice_mut(x));
    }

    fn norm_bound(&self) -> Option<f64> {
        Some(2.0 * (self.bands() as f64).sqrt())
    }

    fn nonzeros(&self, visit: &mut dyn FnMut(usize, usize, T)) -> bool {
        let width = width::<T>();
        for (band, axis) in self.axes.iter().enumerate() {
            let parts =
                axis.runs(0..self.points * width, 0..axis.block - axis.stride).flat_map(|run| run.step_by(width));
            for point in parts.map(|part| part / width) {
                visit(band * self.points + point, point, T::of(-1.0));
                visit(band * self.points + point, point + axis.stride / width, T::of(1.0));
            }
        }
        true
    }

    fn single_precision(&self) -> Option<Box<dyn LinearOperator<Scalar = T::Single> + Send + '_>> {
        Some(Box::new(Gradient::new(&self.sizes).ok()?))
    }

    fn laplacian_grid(&self) -> Option<&[usize]> {
        Some(&self.sizes)
    }
}
