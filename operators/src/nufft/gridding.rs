//! Interpolation from the oversampled grid to the points, and its adjoint, spreading.
//!
//! Points are held sorted by the corner of their window. That keeps the grid in cache, and lets
//! each thread spread into a slab of its own, in an order that no thread count changes.

use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};

use super::kernel::Kernel;
use crate::parallel::{GRAIN, Runs, for_each};
use crate::{Complex, Error, Real, Scalar, memory};

/// Grid points along the last axis that are handled as one vector.
const RUN: usize = 8;
/// Points that are worth waking a thread for.
const TASK: usize = 1024;

pub struct Gridding<R> {
    /// The grid's shape, after leading axes of size 1 that bring it to three.
    grid: [usize; 3],
    /// The window's width on each axis: 1 on those leading axes, and whole runs on the last.
    widths: [usize; 3],
    /// The first axis that is not a leading one.
    first_axis: usize,
    /// The caller's number of each point.
    pub order: Vec<usize>,
    corners: Vec<[usize; 3]>,
    /// For each point, its taps on one axis after another.
    taps: Vec<R>,
}

impl<R: Real> Gridding<R> {
    /// `points` are in cycles per pixel, from −1/2 to 1/2, with a coordinate for each axis of `shape`.
    pub fn new(shape: &[usize], points: &[f64], kernel: &Kernel) -> Result<Self, Error> {
        let (axes, first_axis, count) = (shape.len(), 3 - shape.len(), points.len() / shape.len());
        let (mut grid, mut widths) = ([1; 3], [1; 3]);
        grid[first_axis..].copy_from_slice(shape);
        widths[first_axis..].fill(kernel.width);
        widths[2] = kernel.width.next_multiple_of(RUN);
        // The first grid point under the window, and how far it lies past the window's edge.
        let locate = |point: usize, axis: usize| {
            let Some(own) = axis.checked_sub(first_axis) else { return (0, 0.0) };
            let edge = (points[point * axes + own] + 0.5) * grid[axis] as f64 - kernel.width as f64 / 2.0;
            let first = edge.ceil();
            ((first as isize + if first < 0.0 { grid[axis] as isize } else { 0 }) as usize, first - edge)
        };
        let stride = widths.iter().sum();
        let mut taps = memory::zeroed::<R>(count.saturating_mul(stride), "the NUFFT's interpolation weights")?;
        let key = |point| (0..3).fold(0, |flat, axis| flat * grid[axis] + locate(point, axis).0);
        let mut keyed: Vec<(usize, usize)> = (0..count).map(|point| (key(point), point)).collect();
        keyed.sort_unstable();
        let order: Vec<usize> = keyed.iter().map(|&(_, point)| point).collect();
        let mut corners = vec![[0; 3]; count];
        for_each(
            (&order[..], &mut corners[..], Runs(&mut taps[..], stride)),
            TASK,
            #[inline(always)]
            |(order, corners, Runs(taps, _))| {
                for ((&point, corner), mut taps) in order.iter().zip(corners).zip(taps.chunks_exact_mut(stride)) {
                    for axis in 0..3 {
                        let (own, (first, offset));
                        ((own, taps), (first, offset)) = (taps.split_at_mut(widths[axis]), locate(point, axis));
                        corner[axis] = first;
                        if axis < first_axis {
                            own[0] = R::one();
                        } else {
                            own.iter_mut().zip(kernel.taps(offset)).for_each(|(own, tap)| *own = Scalar::of(tap));
                        }
                    }
                }
            },
        );
        Ok(Self { grid, widths, first_axis, order, corners, taps })
    }

    /// A point's taps on the first two axes, and in runs on the last.
    #[inline(always)]
    fn taps_of(&self, point: usize) -> (&[R], &[R], &[[R; RUN]]) {
        let stride = self.widths[0] + self.widths[1] + self.widths[2];
        let (outer, rest) = self.taps[point * stride..][..stride].split_at(self.widths[0]);
        let (middle, last) = rest.split_at(self.widths[1]);
        (outer, middle, last.as_chunks().0)
    }

    /// Where the grid line starts that lies `outer` and `middle` steps from a corner.
    #[inline(always)]
    fn line(&self, corner: &[usize; 3], outer: usize, middle: usize) -> usize {
        let wrapped = |index: usize, len: usize| if index >= len { index - len } else { index };
        (wrapped(corner[0] + outer, self.grid[0]) * self.grid[1] + wrapped(corner[1] + middle, self.grid[1]))
            * self.grid[2]
    }

    /// The value of `grid` at each point, in sorted order.
    pub fn interpolate(&self, grid: &[Complex<R>], values: &mut [Complex<R>]) {
        for_each(
            (0..values.len(), values),
            TASK,
            #[inline(always)]
            |(points, values)| {
                for (point, value) in points.zip(values) {
                    let (corner, (outer, middle, last)) = (&self.corners[point], self.taps_of(point));
                    *value = Complex::default();
                    for (run, taps) in last.iter().enumerate() {
                        let (start, mut sums) = (corner[2] + run * RUN, [R::ZERO; 2 * RUN]);
                        for (i, &a) in outer.iter().enumerate() {
                            for (j, &b) in middle.iter().enumerate() {
                                let line = &grid[self.line(corner, i, j)..][..self.grid[2]];
                                let entries = read_run(line, start);
                                for lane in 0..2 * RUN {
                                    sums[lane] += a * b * entries[lane];
                                }
                            }
                        }
                        for (sum, &tap) in cast_slice::<R, Complex<R>>(&sums).iter().zip(taps) {
                            *value += sum * tap;
                        }
                    }
                }
            },
        );
    }

    /// The adjoint of `interpolate`.
    pub fn spread(&self, values: &[Complex<R>], grid: &mut [Complex<R>]) {
        let (len, width) = (self.grid[self.first_axis], self.widths[self.first_axis]);
        let layer = grid.len() / len;
        let first_from = |index: usize| self.corners.partition_point(|corner| corner[self.first_axis] < index);
        for_each(
            (0..len, Runs(grid, layer)),
            (2 * GRAIN / layer).max(2 * width),
            #[inline(always)]
            |(layers, Runs(slab, _))| {
                slab.fill(Complex::default());
                let direct = first_from((layers.start + 1).saturating_sub(width))..first_from(layers.end);
                let wrapped = first_from((len + layers.start + 1 - width).max(layers.end))..values.len();
                for point in direct.chain(wrapped) {
                    self.spread_one(point, values[point], slab, layers.start * layer..layers.end * layer);
                }
            },
        );
    }

    /// Adds one point to `slab`, which is the part `span` of the grid.
    #[inline(always)]
    fn spread_one(&self, point: usize, value: Complex<R>, slab: &mut [Complex<R>], span: Range<usize>) {
        let (corner, (outer, middle, last)) = (&self.corners[point], self.taps_of(point));
        for (run, taps) in last.iter().enumerate() {
            let (start, mut terms) = (corner[2] + run * RUN, [R::ZERO; 2 * RUN]);
            for lane in 0..RUN {
                (terms[2 * lane], terms[2 * lane + 1]) = (value.re * taps[lane], value.im * taps[lane]);
            }
            for (i, &a) in outer.iter().enumerate() {
                for (j, &b) in middle.iter().enumerate() {
                    let line = self.line(corner, i, j);
                    if start + RUN <= self.grid[2] && line + start >= span.start && line + start + RUN <= span.end {
                        let entries: &mut [R] = cast_slice_mut(&mut slab[line + start - span.start..][..RUN]);
                        let mut sums: [R; 2 * RUN] = bytemuck::pod_read_unaligned(cast_slice(entries));
                        for lane in 0..2 * RUN {
                            sums[lane] += a * b * terms[lane];
                        }
                        entries.copy_from_slice(&sums);
                    } else if line < span.end && line + self.grid[2] > span.start {
                        for (lane, &tap) in taps.iter().enumerate() {
                            let at = line + (start + lane) % self.grid[2];
                            if span.contains(&at) {
                                slab[at - span.start] += value * tap * (a * b);
                            }
                        }
                    }
                }
            }
        }
    }
}

/// The parts of the entries of a periodic `line` from `start` on.
#[inline(always)]
fn read_run<R: Real>(line: &[Complex<R>], start: usize) -> [R; 2 * RUN] {
    match line.get(start..start + RUN) {
        Some(run) => bytemuck::pod_read_unaligned(cast_slice(run)),
        None => read_wrapped(line, start),
    }
}

#[cold]
fn read_wrapped<R: Real>(line: &[Complex<R>], start: usize) -> [R; 2 * RUN] {
    bytemuck::cast(std::array::from_fn::<_, RUN, _>(|lane| line[(start + lane) % line.len()]))
}
