//! The penalty's transform D: the first and second differences of all channels at each point.
//!
//! One norm over all of them keeps edges, as total variation does, and also smooth shading. It couples the channels, whose
//! departures from their mean count more than that mean.

use std::f64::consts::{PI, SQRT_2};
use std::marker::PhantomData;

use pursuit_operators::parallel::{self, GRAIN, Runs};
use pursuit_operators::{LinearOperator, Real};

use super::balance::Balance;
use super::layout::{Extent, volume};

/// The weight of second differences beside first ones.
const CURVATURE: f64 = 0.5;

/// An axis that is longer than 1.
#[derive(Clone, Copy)]
struct Axis {
    stride: usize,
    len: usize,
    weight: f64,
}

/// The bands are Dₐx for each axis a, and then those of [`Hessian`](pursuit_operators::Hessian). Each holds every channel.
pub(super) struct Roughness<R> {
    /// The channels, and then the axes of space.
    grid: [usize; 4],
    axes: Vec<Axis>,
    balance: Balance,
    element: PhantomData<R>,
}

impl Axis {
    /// Adds `factor` times the differences of `source` along this axis, or their adjoint, to the `row` that begins at `start`.
    #[inline(always)]
    fn add<R: Real>(self, is_adjoint: bool, factor: f64, source: &[R], start: usize, row: &mut [R]) {
        let (factor, len, index) = (R::of(factor), row.len(), start / self.stride % self.len);
        let difference = |row: &mut [R], plus: &[R], minus: &[R]| {
            row.iter_mut().zip(plus).zip(minus).for_each(|((sum, &plus), &minus)| *sum += factor * (plus - minus));
        };
        let multiple =
            |row: &mut [R], factor: R, of: &[R]| row.iter_mut().zip(of).for_each(|(sum, &of)| *sum += factor * of);
        let here = &source[start..];
        match (self.stride, is_adjoint) {
            (1, false) => difference(&mut row[..len - 1], &here[1..], here),
            (1, true) => {
                difference(&mut row[1..len - 1], here, &here[1..]);
                row[0] -= factor * here[0];
                row[len - 1] += factor * here[len - 2];
            }
            (_, false) if index + 1 == self.len => {}
            (stride, false) => difference(row, &here[stride..], here),
            (_, true) if index == 0 => multiple(row, -factor, here),
            (stride, true) if index + 1 == self.len => multiple(row, factor, &source[start - stride..]),
            (stride, true) => difference(row, &source[start - stride..], here),
        }
    }
}

impl<R: Real> Roughness<R> {
    /// On a `grid` whose last size is at least 2.
    pub fn new(channels: usize, grid: Extent, balance: Balance) -> Self {
        let axis = |a: usize| Axis { stride: grid[a + 1..].iter().product(), len: grid[a], weight: balance.axes[a] };
        let axes = (0..3).map(axis).filter(|axis| axis.len > 1).collect();
        Self { grid: [channels, grid[0], grid[1], grid[2]], axes, balance, element: PhantomData }
    }

    pub fn points(&self) -> usize {
        volume([self.grid[1], self.grid[2], self.grid[3]])
    }

    /// The two axes of each band of second differences, and its factor on the differences of the first one's band.
    fn pairs(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        let factor = move |a, b: usize| CURVATURE * self.axes[b].weight * if a == b { -1.0 } else { SQRT_2 };
        (0..self.axes.len()).flat_map(move |a| (a..self.axes.len()).map(move |b| (a, b, factor(a, b))))
    }

    /// Calls `work` on each row of `out`, with the place where it begins.
    #[inline(always)]
    fn for_rows(&self, out: &mut [R], work: impl Fn(usize, &mut [R]) + Sync) {
        let width = self.grid[3];
        parallel::for_each(
            (0..out.len() / width, Runs(out, width)),
            4 * GRAIN / width,
            #[inline(always)]
            |(rows, Runs(out, _))| {
                for (index, row) in rows.zip(out.chunks_mut(width)) {
                    work(index * width, row);
                }
            },
        );
    }

    /// out = the channels' mean + chroma · their departures from it. That map is symmetric.
    fn mix(&self, x: &[R], out: &mut [R]) {
        let (points, chroma) = (self.points(), self.balance.chroma);
        let (own, shared) = (R::of(chroma), R::of((1.0 - chroma) / self.grid[0] as f64));
        self.for_rows(
            out,
            #[inline(always)]
            |start, row| {
                row.iter_mut().zip(&x[start..]).for_each(|(out, &value)| *out = own * value);
                for channel in x.chunks(points) {
                    row.iter_mut().zip(&channel[start % points..]).for_each(|(out, &value)| *out += shared * value);
                }
            },
        );
    }

    /// Writes the squared norm of each point's `bands`, averaged with those of its neighbours.
    pub fn local_energy(&self, bands: &[R], energy: &mut [R], spare: &mut [R]) {
        self.for_rows(
            energy,
            #[inline(always)]
            |start, row| {
                row.fill(R::ZERO);
                for band in bands.chunks(self.points()) {
                    row.iter_mut().zip(&band[start..]).for_each(|(sum, &entry)| *sum += entry * entry);
                }
            },
        );
        // The mean of three neighbours is 1 − Dₐ*Dₐ / 3.
        for axis in &self.axes {
            self.for_rows(
                spare,
                #[inline(always)]
                |start, row| {
                    row.fill(R::ZERO);
                    axis.add(false, axis.weight.min(1.0), energy, start, row);
                },
            );
            self.for_rows(
                energy,
                #[inline(always)]
                |start, row| axis.add(true, -1.0 / 3.0, spare, start, row),
            );
        }
    }

    /// D*D's eigenvalues, from the Laplacian's along each axis: (2 sin(turn · k / n))². The channels' first frequency is their mean.
    /// A `margin` is added to the weight of first differences.
    fn spectrum<S: Real>(&self, turn: f64, margin: f64, eigenvalues: &mut [S]) {
        let [planes, rows, columns] = [0, 1, 2].map(|a| {
            let (len, weight) = (self.grid[a + 1], self.balance.axes[a]);
            Vec::from_iter((0..len).map(|k| (2.0 * weight * (turn * k as f64 / len as f64).sin()).powi(2)))
        });
        for (index, row) in eigenvalues.chunks_mut(columns.len()).enumerate() {
            let outer = planes[index / rows.len() % planes.len()] + rows[index % rows.len()];
            let factor = if index < planes.len() * rows.len() { 1.0 } else { self.balance.chroma.powi(2) };
            for (eigenvalue, laplacian) in row.iter_mut().zip(columns.iter().map(|own| own + outer)) {
                *eigenvalue = S::of(factor * laplacian * (1.0 + margin + CURVATURE.powi(2) * laplacian));
            }
        }
    }

    /// The spectrum of a circulant that dominates D*D. It has all the same differences but the second ones at the edges, which
    /// are first ones there.
    pub fn periodic_spectrum(&self, eigenvalues: &mut [f32]) {
        let heaviest = self.axes.iter().map(|axis| axis.weight).fold(0.0, f64::max);
        self.spectrum(PI, (CURVATURE * heaviest).powi(2), eigenvalues);
    }
}

impl<R: Real> LinearOperator for Roughness<R> {
    type Scalar = R;

    fn rows(&self) -> usize {
        (self.axes.len() + self.pairs().count()) * self.cols()
    }

    fn cols(&self) -> usize {
        self.grid.iter().product()
    }

    fn apply(&self, x: &[R], y: &mut [R], scratch: &mut [R]) {
        let (len, mixed) = (x.len(), &mut scratch[..x.len()]);
        let x = if self.grid[0] > 1 {
            self.mix(x, mixed);
            mixed
        } else {
            x
        };
        let write = |axis: Axis, is_adjoint: bool, factor: f64, source: &[R], band: &mut [R]| {
            self.for_rows(
                band,
                #[inline(always)]
                |start, row| {
                    row.fill(R::ZERO);
                    axis.add(is_adjoint, factor, source, start, row);
                },
            );
        };
        let (slopes, bends) = y.split_at_mut(self.axes.len() * len);
        slopes.chunks_mut(len).zip(&self.axes).for_each(|(band, &axis)| write(axis, false, axis.weight, x, band));
        for ((a, b, factor), band) in self.pairs().zip(bends.chunks_mut(len)) {
            write(self.axes[b], a == b, factor, &slopes[a * len..][..len], band);
        }
    }

    fn adjoint(&self, y: &[R], x: &mut [R], scratch: &mut [R]) {
        let len = x.len();
        let (unmixed, slopes) = scratch[..self.scratch_len()].split_at_mut(len);
        let (own, bends) = y.split_at(slopes.len());
        for (index, (band, own)) in slopes.chunks_mut(len).zip(own.chunks(len)).enumerate() {
            self.for_rows(
                band,
                #[inline(always)]
                |start, row| {
                    row.copy_from_slice(&own[start..][..row.len()]);
                    for ((a, b, factor), bend) in self.pairs().zip(bends.chunks(len)).filter(|((a, ..), _)| *a == index)
                    {
                        self.axes[b].add(a != b, factor, bend, start, row);
                    }
                },
            );
        }
        self.for_rows(
            if self.grid[0] > 1 { unmixed } else { x },
            #[inline(always)]
            |start, row| {
                row.fill(R::ZERO);
                for (axis, band) in self.axes.iter().zip(slopes.chunks(len)) {
                    axis.add(true, axis.weight, band, start, row);
                }
            },
        );
        if self.grid[0] > 1 {
            self.mix(unmixed, x);
        }
    }

    fn scratch_len(&self) -> usize {
        (1 + self.axes.len()) * self.cols()
    }

    fn grid(&self) -> Option<&[usize]> {
        Some(&self.grid)
    }

    fn cosine_spectrum(&self, eigenvalues: &mut [f64]) -> bool {
        self.spectrum(PI / 2.0, 0.0, eigenvalues);
        true
    }
}
