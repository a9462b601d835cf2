//! What defines a convolution. With x padded by its boundary and the kernel reversed, yᵢ = Σₜ tapₜ · paddedᵢ₊ₜ on each axis.

use std::ops::Range;

use super::boundary::Boundary;
use super::padding::{Axis, Padding};
use crate::fourier::numbers::next_smooth;
use crate::{Complex, Complex64, Error, Fft, LinearOperator, Real, Scalar, memory};

#[derive(Clone)]
pub(super) struct Stencil {
    pub shape: Vec<usize>,
    /// The kernel's shape, and its entries backwards.
    pub widths: Vec<usize>,
    pub taps: Vec<Complex64>,
    pub boundary: Boundary,
}

/// The index, on a periodic `grid`, of the point that has `index` in an array of `shape`.
pub(super) fn place_on(grid: &[usize], shape: &[usize], mut index: usize) -> usize {
    let (mut place, mut stride) = (0, 1);
    for (&len, &size) in grid.iter().zip(shape).rev() {
        (place, index, stride) = (place + index % size % len * stride, index / size, stride * len);
    }
    place
}

impl Stencil {
    /// The shape of the padded x that so many `rows` of y, along the first axis, depend on.
    pub fn padded_shape(&self, rows: usize) -> Vec<usize> {
        let lens = std::iter::once(&rows).chain(&self.shape[1..]);
        lens.zip(&self.widths).map(|(len, width)| len + width - 1).collect()
    }

    /// The smallest grid that is quick to transform, on which a circular convolution gives those rows.
    pub fn fft_grid(&self, rows: usize) -> Vec<usize> {
        let own = |(axis, padded): (usize, usize)| {
            let len = self.shape[axis];
            let wraps = self.boundary == Boundary::Periodic && next_smooth(len) == len && len <= next_smooth(padded);
            if wraps { len } else { next_smooth(padded) }
        };
        self.padded_shape(rows).into_iter().enumerate().map(own).collect()
    }

    /// Where x and where y lie on a `grid` that serves these `rows` of y.
    pub fn paddings(&self, grid: &[usize], rows: Range<usize>) -> [Padding; 2] {
        let axes = |axis: usize| {
            let (len, width) = (self.shape[axis], self.widths[axis]);
            let range = if axis == 0 { rows.clone() } else { 0..len };
            let first = range.start as isize - ((width - 1) / 2) as isize;
            let sources = (first..).take((range.len() + width - 1).min(grid[axis]));
            let x = Axis::new(len, grid[axis], sources.map(|place| self.boundary.source(place, len)));
            (x, Axis::new(len, grid[axis], range.map(Some)))
        };
        let (x, y) = (0..grid.len()).map(axes).unzip();
        [Padding(x), Padding(y)]
    }

    /// The eigenvalues of the circular convolution on the grid of `fft`.
    pub fn spectrum<R: Real>(&self, fft: &Fft<R>) -> Result<Vec<Complex<R>>, Error> {
        let mut spectrum: Vec<Complex<R>> = memory::zeroed(fft.cols(), "the kernel's spectrum")?;
        for (index, tap) in self.taps.iter().enumerate() {
            spectrum[place_on(fft.shape(), &self.widths, index)] += Complex::from_parts(tap.re, tap.im);
        }
        fft.inverse(&mut spectrum, &mut memory::zeroed(fft.scratch_len(), "the kernel's spectrum")?);
        crate::vector::scale(&mut spectrum, Complex::of((fft.cols() as f64).sqrt()));
        Ok(spectrum)
    }

    /// The norm of a circular convolution that this one is a part of, if there is one.
    ///
    /// Under reflection that needs a kernel that is even on each axis. It then maps mirrored arrays to mirrored ones.
    pub fn norm_bound(&self) -> Option<f64> {
        let grid: Vec<usize> = match self.boundary {
            Boundary::Periodic => self.shape.clone(),
            Boundary::Zero => self.fft_grid(self.shape[0]),
            Boundary::Reflect if self.is_even() => self.shape.iter().map(|len| 2 * len).collect(),
            Boundary::Reflect => return None,
        };
        // The spectrum of a blur peaks at frequency 0.
        if self.taps.iter().all(|tap| tap.im == 0.0 && tap.re >= 0.0) {
            return Some(self.taps.iter().map(|tap| tap.re).sum());
        }
        let spectrum = self.spectrum(&Fft::<f64>::new(&grid).ok()?).ok()?;
        Some(spectrum.iter().map(|value| value.norm()).fold(0.0, f64::max))
    }

    fn is_even(&self) -> bool {
        let mut stride = self.taps.len();
        self.widths.iter().all(|&width| {
            stride /= width;
            let is_even = |slab: &[Complex64]| slab.chunks(stride).eq(slab.chunks(stride).rev());
            width % 2 == 1 && self.taps.chunks(width * stride).all(is_even)
        })
    }
}
