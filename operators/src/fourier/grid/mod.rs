//! The unitary DFT of a whole array, in place and in natural order, one axis after another.

mod lines;
mod long;

use lines::Lines;
use long::{FourStep, LineByLine};
use num_complex::Complex;

use super::lanes::{self, Float, LANES, Lanes, Way};
use super::numbers::{describe, small_divisors};
use crate::parallel::{self, GRAIN};
use crate::{Error, memory};

/// Longer lines make tiles that are far larger than the second-level cache.
const LONGEST_IN_TILE: usize = 1 << 14;

/// An axis of length `len` in an array of `outer` × `len` × `inner` entries.
#[derive(Clone, Copy)]
struct Axis {
    outer: usize,
    len: usize,
    inner: usize,
    centered: bool,
}

impl Axis {
    fn lines(self) -> usize {
        self.outer * self.inner
    }

    /// The index of the first entry of a line.
    fn start(self, line: usize) -> usize {
        line / self.inner * self.len * self.inner + line % self.inner
    }
}

enum Pass<R> {
    Lines(Lines<R>),
    FourStep(Box<FourStep<R>>),
    LineByLine(LineByLine<R>),
}

impl<R: Float> Pass<R> {
    fn new(axis: Axis, what: &str) -> Result<Self, Error> {
        if axis.len <= LANES || (axis.lines() >= LANES / 2 && axis.len <= LONGEST_IN_TILE) {
            return Ok(Self::Lines(Lines::new(axis)));
        }
        match small_divisors(axis.len).next_back() {
            Some(height) if height >= LANES && axis.len > LONGEST_IN_TILE => {
                Ok(Self::FourStep(Box::new(FourStep::new(axis, height))))
            }
            _ => {
                // Bluestein's algorithm keeps several arrays of up to four times the length.
                memory::require((axis.len as u64).saturating_mul(12 * size_of::<Complex<R>>() as u64), what)?;
                Ok(Self::LineByLine(LineByLine::new(axis)))
            }
        }
    }

    fn scratch_len(&self) -> usize {
        match self {
            Self::Lines(pass) => pass.scratch_len(),
            Self::FourStep(pass) => pass.scratch_len(),
            Self::LineByLine(pass) => pass.scratch_len(),
        }
    }

    fn run(&self, way: Way, data: &mut [Complex<R>], scratch: &mut [Lanes<R>]) {
        match self {
            Self::Lines(pass) => pass.run(way, bytemuck::cast_slice_mut(data), &[], scratch),
            Self::FourStep(pass) => pass.run(way, data, scratch),
            Self::LineByLine(pass) => pass.run(way, data, scratch),
        }
    }
}

/// A planned transform. It is `dyn` so that the kernels are compiled in this crate alone.
pub trait Grid<R>: Send + Sync {
    fn scratch_bytes(&self) -> usize;

    /// Transforms `data`. Going both ways multiplies the spectrum by `weights`, else unused.
    fn run(&self, way: Way, data: &mut [Complex<R>], weights: &[R], scratch: &mut [u8]);
}

struct Passes<R>(Vec<Pass<R>>);

impl<R: Float> Grid<R> for Passes<R> {
    fn scratch_bytes(&self) -> usize {
        lanes::scratch_bytes::<R>(self.0.iter().map(Pass::scratch_len).max().unwrap_or(0))
    }

    fn run(&self, way: Way, data: &mut [Complex<R>], weights: &[R], scratch: &mut [u8]) {
        let scratch = lanes::aligned(scratch);
        if way != Way::Both {
            return self.0.iter().for_each(|pass| pass.run(way, data, scratch));
        }
        let (fused, others) = match self.0.split_last() {
            Some((Pass::Lines(last), others)) => (Some(last), others),
            _ => (None, &self.0[..]),
        };
        others.iter().for_each(|pass| pass.run(Way::Forward, data, scratch));
        match fused {
            Some(last) => last.run(way, bytemuck::cast_slice_mut(data), weights, scratch),
            None => parallel::for_each((&mut *data, weights), GRAIN, |(data, weights)| {
                data.iter_mut().zip(weights).for_each(|(value, weight)| *value *= weight);
            }),
        }
        others.iter().rev().for_each(|pass| pass.run(Way::Inverse, data, scratch));
    }
}

/// The transform along `axes` of a valid `shape`.
pub fn plan<R: Float>(shape: &[usize], axes: &[usize], centered: bool) -> Result<Box<dyn Grid<R>>, Error> {
    let what = format!("an FFT of shape {}", describe(shape));
    let len: usize = shape.iter().product();
    memory::require((len as u64).saturating_mul(size_of::<Complex<R>>() as u64), &what)?;
    let passes = (0..shape.len()).filter(|axis| shape[*axis] > 1 && axes.contains(axis)).map(|axis| {
        let (outer, inner) = (shape[..axis].iter().product(), shape[axis + 1..].iter().product());
        Pass::new(Axis { outer, len: shape[axis], inner, centered }, &what)
    });
    Ok(Box::new(Passes(passes.collect::<Result<_, _>>()?)))
}

#[inline(never)]
pub fn plan_f32(shape: &[usize], axes: &[usize], centered: bool) -> Result<Box<dyn Grid<f32>>, Error> {
    plan(shape, axes, centered)
}

#[inline(never)]
pub fn plan_f64(shape: &[usize], axes: &[usize], centered: bool) -> Result<Box<dyn Grid<f64>>, Error> {
    plan(shape, axes, centered)
}
