//! Subsampled transforms by way of the whole spectrum, for the sizes that tiles do not fit.

use num_complex::Complex;

use super::cosine::Folds;
use super::grid::{self, Grid};
use super::lanes::{Float, Way, cosine_place};
use super::numbers::map_axes;
use super::{Product, SampledTransform, TransformKind};
use crate::Error;
use crate::parallel::{self, GRAIN};

pub struct Untiled<R> {
    shape: Vec<usize>,
    kind: TransformKind,
    grid: Box<dyn Grid<R>>,
    samples: Vec<usize>,
    /// For a cosine transform.
    folds: Option<Folds<R>>,
}

impl<R: Float> Untiled<R> {
    pub fn new(shape: &[usize], kind: TransformKind, samples: &[usize]) -> Result<Self, Error> {
        let grid = grid::plan(shape, &Vec::from_iter(0..shape.len()), kind.is_centered())?;
        let folds = (kind == TransformKind::Cosine).then(|| Folds::new(shape, 0..shape.len()));
        Ok(Self { shape: shape.to_vec(), kind, grid, samples: samples.to_vec(), folds })
    }

    fn len(&self) -> usize {
        self.shape.iter().product()
    }

    /// Where the transform takes entry `index` of x from.
    fn place(&self, index: usize) -> usize {
        if self.folds.is_some() { map_axes(index, &self.shape, cosine_place) } else { index }
    }
}

impl<R: Float> SampledTransform<R> for Untiled<R> {
    fn scratch_bytes(&self) -> usize {
        self.len() * size_of::<Complex<R>>() + self.grid.scratch_bytes()
    }

    fn run(&self, Product { way, stride, .. }: Product, input: &[R], output: &mut [R], scratch: &mut [u8]) {
        let (work, scratch) = scratch.split_at_mut(self.len() * size_of::<Complex<R>>());
        let work: &mut [Complex<R>] = bytemuck::cast_slice_mut(work);
        let strides = [stride, self.kind.sample_stride(stride)];
        let [from, stride] = if way == Way::Forward { strides } else { [strides[1], strides[0]] };
        let entries = input.chunks_exact(from).map(|parts| Complex::new(parts[0], *parts.get(1).unwrap_or(&R::ZERO)));
        let write = |work: &[Complex<R>], output: &mut [R], place: &(dyn Fn(usize) -> usize + Sync)| {
            let entries = (0..output.len() / stride, parallel::Runs(output, stride));
            parallel::for_each(entries, GRAIN, |(indices, output)| {
                for (index, parts) in indices.zip(output.0.chunks_exact_mut(stride)) {
                    let value = work[place(index)];
                    parts.iter_mut().zip([value.re, value.im]).for_each(|(part, value)| *part = value);
                }
            });
        };
        if way == Way::Forward {
            entries.enumerate().for_each(|(index, value)| work[self.place(index)] = value);
            self.grid.run(way, work, &[], scratch);
            self.folds.iter().for_each(|folds| folds.run(false, work));
            write(work, output, &|index| self.samples[index]);
        } else {
            work.fill(Complex::default());
            entries.zip(&self.samples).for_each(|(value, &sample)| work[sample] += value);
            self.folds.iter().for_each(|folds| folds.run(true, work));
            self.grid.run(Way::Inverse, work, &[], scratch);
            write(work, output, &|index| self.place(index));
        }
    }
}
