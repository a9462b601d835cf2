//! Entries of A*A for a convolution.
//!
//! Column i is the sum of one kernel for each padded place p that holds xᵢ, cut to the rows that exist. So an entry is a sum of
//! overlaps Σₜ conj(tapₜ) · tapₜ₊ₛ, with s = q − p. Away from the edges nothing is cut, and the overlap is the kernel's
//! autocorrelation at s.

use std::ops::Range;

use super::boundary::Boundary;
use super::padding::Padding;
use super::stencil::Stencil;
use crate::fourier::numbers::next_smooth;
use crate::gram::from_fn;
use crate::parallel::{GRAIN, Runs, for_each};
use crate::{Complex64, Error, Fft, Gram, LinearOperator, memory};

/// The multiply-adds that take about as long as finding that an entry is zero, or as one look-up.
const LOOK_UP_COST: f64 = 60.0;

/// On one axis, the taps t of an overlap, its shift s, and whether an edge has cut it.
type Overlap = (Range<usize>, isize, bool);

pub(super) struct Overlaps {
    padding: Padding,
    /// On a periodic grid that is wide enough for every shift.
    grid: Vec<usize>,
    autocorrelation: Vec<Complex64>,
}

fn grid_of(stencil: &Stencil) -> Vec<usize> {
    stencil.widths.iter().map(|width| next_smooth(2 * width - 1)).collect()
}

/// The most bytes that making the [`Overlaps`] takes.
pub(super) fn bytes(stencil: &Stencil) -> usize {
    2 * size_of::<Complex64>() * grid_of(stencil).iter().product::<usize>()
}

/// The entries of a convolution whose product has this `cost`. They are NaN if there is no memory for its `overlaps`.
pub(super) fn new<'a>(
    stencil: &'a Stencil,
    cost: f64,
    overlaps: impl Fn() -> Option<&'a Overlaps> + Send + 'a,
) -> Box<dyn Gram + 'a> {
    let shares =
        || stencil.widths.iter().zip(&stencil.shape).map(|(&width, &len)| (width as f64 / len as f64).min(1.0));
    let cut = if stencil.boundary == Boundary::Periodic { 0.0 } else { shares().sum::<f64>().min(1.0) };
    let sums = cut * shares().product::<f64>() * 4.0 * stencil.taps.len() as f64;
    from_fn([LOOK_UP_COST + sums, cost], move |rows, columns, out| {
        let Some(overlaps) = overlaps() else { return out.fill(f64::NAN.into()) };
        for_each((columns, Runs(out, rows.len())), GRAIN / rows.len(), |(columns, Runs(out, _))| {
            let mut chosen = Vec::with_capacity(stencil.shape.len());
            for (&j, out) in columns.iter().zip(out.chunks_mut(rows.len())) {
                rows.iter().zip(out).for_each(|(&i, out)| *out = overlaps.entry(stencil, [i, j], &mut chosen));
            }
        });
    })
}

impl Overlaps {
    pub fn new(stencil: &Stencil) -> Result<Self, Error> {
        let fft = Fft::<f64>::new(&grid_of(stencil))?;
        let (mut autocorrelation, unit) = (stencil.spectrum(&fft)?, (fft.cols() as f64).sqrt().recip());
        autocorrelation.iter_mut().for_each(|value| *value = (unit * value.norm_sqr()).into());
        fft.forward(&mut autocorrelation, &mut memory::zeroed(fft.scratch_len(), "the kernel's autocorrelation")?);
        let [padding, _] = stencil.paddings(&stencil.padded_shape(stencil.shape[0]), 0..stencil.shape[0]);
        Ok(Self { padding, grid: fft.shape().to_vec(), autocorrelation })
    }

    /// The sum over all overlaps of two columns, given those `chosen` on the last axes, last first.
    fn entry(&self, stencil: &Stencil, columns: [usize; 2], chosen: &mut Vec<Overlap>) -> Complex64 {
        let Some(axis) = stencil.shape.len().checked_sub(chosen.len() + 1) else {
            return if chosen.iter().any(|overlap| overlap.2) {
                sum(stencil, chosen, [0; 2])
            } else {
                self.whole(chosen)
            };
        };
        let (len, width, mut total) = (stencil.shape[axis] as isize, stencil.widths[axis] as isize, Complex64::ZERO);
        let [i, j] = columns.map(|column| column % len as usize);
        let mut add = |shift: isize, rows: Range<isize>| {
            let all = (-shift).max(0)..width.min(width - shift);
            let taps = all.start.max(rows.start)..all.end.min(rows.end);
            if !taps.is_empty() {
                chosen.push((taps.start as usize..taps.end as usize, shift, taps != all));
                total += self.entry(stencil, columns.map(|column| column / len as usize), chosen);
                chosen.pop();
            }
        };
        if stencil.boundary == Boundary::Periodic {
            let least = (j as isize - i as isize + width - 1).rem_euclid(len) - (width - 1);
            (least..width).step_by(len as usize).for_each(|shift| add(shift, 0..width));
        } else {
            for p in self.padding.0[axis].places(i).map(|place| place as isize) {
                // Tap t of the place p belongs to the row p − t.
                self.padding.0[axis].places(j).for_each(|q| add(q as isize - p, p + 1 - len..p + 1));
            }
        }
        total
    }

    fn whole(&self, overlaps: &[Overlap]) -> Complex64 {
        let axes = overlaps.iter().rev().zip(&self.grid);
        self.autocorrelation[axes.fold(0, |at, (overlap, &len)| at * len + overlap.1.rem_euclid(len as isize) as usize)]
    }
}

/// An overlap tap by tap. `lines` are the two kernels' indices on the axes before these.
fn sum(stencil: &Stencil, overlaps: &[Overlap], lines: [usize; 2]) -> Complex64 {
    let Some(((taps, shift, _), inner)) = overlaps.split_last() else {
        return stencil.taps[lines[0]].conj() * stencil.taps[lines[1]];
    };
    let width = stencil.widths[stencil.widths.len() - overlaps.len()];
    let at = |tap: usize| [lines[0] * width + tap, lines[1] * width + tap.wrapping_add_signed(*shift)];
    taps.clone().map(|tap| sum(stencil, inner, at(tap))).sum()
}
