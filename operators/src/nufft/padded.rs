//! The centred FFT of an image in the middle of a grid of zeros, at least twice its size.

use crate::fourier::numbers::{describe, next_smooth};
use crate::parallel::{GRAIN, Runs, for_each};
use crate::{Complex, Error, Fft, LinearOperator, Real, memory};

/// The least size of an axis of the grid, which must hold the widest window.
const SMALLEST: usize = super::kernel::MAX_WIDTH;

/// A factor for each place along each axis of the image.
pub type Factors<R> = Vec<Vec<R>>;

pub struct PaddedFft<R> {
    /// The image's shape.
    pub shape: Vec<usize>,
    /// The grid's shape.
    pub grid: Vec<usize>,
    /// Along the first axis, over the whole grid.
    first: Fft<R>,
    /// Along the others, over the slab that holds the image: the rest is zero, or is not wanted.
    others: Fft<R>,
}

impl<R: Real> PaddedFft<R> {
    pub fn new(shape: Vec<usize>) -> Result<Self, Error> {
        let bytes = shape.iter().fold(size_of::<Complex<R>>() as u64, |bytes, &n| {
            bytes.saturating_mul(n.saturating_mul(2).max(SMALLEST) as u64)
        });
        memory::require(bytes, &format!("a NUFFT of shape {}", describe(&shape)))?;
        let grid: Vec<usize> = shape.iter().map(|&n| 2 * next_smooth(n.max(SMALLEST / 2))).collect();
        let slab = [&shape[..1], &grid[1..]].concat();
        let others = Fft::centered_along(&slab, &Vec::from_iter(1..shape.len()))?;
        Ok(Self { first: Fft::centered_along(&grid, &[0])?, others, shape, grid })
    }

    pub fn image_len(&self) -> usize {
        self.shape.iter().product()
    }

    pub fn grid_len(&self) -> usize {
        self.grid.iter().product()
    }

    pub fn scratch_len(&self) -> usize {
        self.first.scratch_len().max(self.others.scratch_len())
    }

    /// Where the image starts on an axis of the grid.
    fn margin(&self, axis: usize) -> usize {
        self.grid[axis] / 2 - self.shape[axis] / 2
    }

    fn slab<'a>(&self, grid: &'a mut [Complex<R>]) -> &'a mut [Complex<R>] {
        &mut grid[self.margin(0) * (self.grid_len() / self.grid[0])..][..self.others.cols()]
    }

    /// Fills `grid` with the spectrum of the image times `factors`.
    pub fn forward(&self, x: &[Complex<R>], factors: &Factors<R>, grid: &mut [Complex<R>], scratch: &mut [Complex<R>]) {
        self.pad(x, factors, grid);
        self.others.forward(self.slab(grid), scratch);
        self.first.forward(grid, scratch);
    }

    /// The adjoint of `forward`. It overwrites `grid`.
    pub fn adjoint(
        &self,
        grid: &mut [Complex<R>],
        factors: &Factors<R>,
        x: &mut [Complex<R>],
        scratch: &mut [Complex<R>],
    ) {
        self.first.inverse(grid, scratch);
        self.others.inverse(self.slab(grid), scratch);
        self.crop(grid, factors, x);
    }

    /// Multiplies the image's spectrum by `weights`. `scratch` holds the grid too.
    pub fn filter(&self, x: &[Complex<R>], weights: &[R], out: &mut [Complex<R>], scratch: &mut [Complex<R>]) {
        let (grid, scratch) = scratch.split_at_mut(self.grid_len());
        self.pad(x, &Factors::new(), grid);
        self.others.forward(self.slab(grid), scratch);
        self.first.filter(grid, weights, scratch);
        self.others.inverse(self.slab(grid), scratch);
        self.crop(grid, &Factors::new(), out);
    }

    fn pad(&self, x: &[Complex<R>], factors: &Factors<R>, grid: &mut [Complex<R>]) {
        let last = self.shape.len() - 1;
        let (width, margin, stride) = (self.shape[last], self.margin(last), self.grid[last]);
        for_each((0..grid.len() / stride, Runs(grid, stride)), 4 * GRAIN / stride, |(rows, Runs(lines, _))| {
            for (mut rest, line) in rows.zip(lines.chunks_exact_mut(stride)) {
                line.fill(Complex::default());
                let (mut start, mut step, mut factor) = (0, width, R::one());
                let is_inside = (0..last).rev().all(|axis| {
                    let place = (rest % self.grid[axis]).wrapping_sub(self.margin(axis));
                    if place < self.shape[axis] {
                        (start, step, rest) = (start + place * step, step * self.shape[axis], rest / self.grid[axis]);
                        factor *= factors.get(axis).map_or(R::one(), |factors| factors[place]);
                    }
                    place < self.shape[axis]
                });
                if is_inside {
                    copy_line(&x[start..][..width], factor, factors.last(), &mut line[margin..][..width]);
                }
            }
        });
    }

    fn crop(&self, grid: &[Complex<R>], factors: &Factors<R>, x: &mut [Complex<R>]) {
        let last = self.shape.len() - 1;
        let width = self.shape[last];
        for_each((0..x.len() / width, Runs(x, width)), 4 * GRAIN / width, |(rows, Runs(lines, _))| {
            for (mut rest, line) in rows.zip(lines.chunks_exact_mut(width)) {
                let (mut start, mut step, mut factor) = (self.margin(last), self.grid[last], R::one());
                for axis in (0..last).rev() {
                    let place = rest % self.shape[axis];
                    start += (self.margin(axis) + place) * step;
                    (step, rest) = (step * self.grid[axis], rest / self.shape[axis]);
                    factor *= factors.get(axis).map_or(R::one(), |factors| factors[place]);
                }
                copy_line(&grid[start..][..width], factor, factors.last(), line);
            }
        });
    }
}

#[inline(always)]
fn copy_line<R: Real>(from: &[Complex<R>], factor: R, along: Option<&Vec<R>>, to: &mut [Complex<R>]) {
    match along {
        Some(along) => to.iter_mut().zip(from).zip(along).for_each(|((to, from), &own)| *to = from * (factor * own)),
        None => to.copy_from_slice(from),
    }
}
