//! The cosine transform of a grid that is cut into slabs: that of each plane, a transpose, and that of each pencil.
//!
//! Two planes ride in one complex transform, and then two neighbouring pencils do.

use bytemuck::cast_slice_mut;
use pursuit_operators::{Complex, ComplexDct, Real, SlabGrid};
use rayon::prelude::*;

use super::vector::{parts, parts_mut, zeros};
use crate::Error;

/// Its coefficients are this process's pencils, plane after plane. If a plane has an odd number of points, the last
/// process has one more pencil, of zeros.
pub(super) struct SlabCosine<R: Real> {
    grid: SlabGrid,
    /// The pairs of pencils in all, and on this process.
    pairs: [usize; 2],
    of_planes: ComplexDct<R>,
    of_pencils: ComplexDct<R>,
    slab: Vec<Complex<R>>,
    room: Vec<Complex<R>>,
    pencils: Vec<Complex<R>>,
    scratch: Vec<Complex<R>>,
}

impl<R: Real> SlabCosine<R> {
    pub fn new(grid: &SlabGrid) -> Result<Self, Error> {
        let (planes, all) = (grid.planes().len(), grid.plane_len().div_ceil(2));
        let (height, own) = (planes.div_ceil(2), grid.pencils(all).len());
        let of_planes = ComplexDct::new(&[&[height], &grid.shape[1..]].concat(), 1..grid.shape.len())?;
        let of_pencils = ComplexDct::new(&[grid.shape[0], own], 0..1)?;
        Ok(Self {
            slab: zeros(height * grid.plane_len())?,
            room: zeros(planes * all)?,
            pencils: zeros(grid.shape[0] * own)?,
            scratch: zeros(of_planes.scratch_len().max(of_pencils.scratch_len()))?,
            grid: grid.clone(),
            pairs: [all, own],
            of_planes,
            of_pencils,
        })
    }

    pub fn shape(&self) -> [usize; 2] {
        [self.grid.shape[0], 2 * self.pairs[1]]
    }

    /// The `values` of a spectrum that lies as x does, in the order of the coefficients.
    pub fn arrange(&self, values: &[f64]) -> Result<Vec<f64>, Error> {
        let (mut room, mut pencils) = (zeros::<[f64; 2]>(self.room.len())?, zeros(2 * self.pencils.len())?);
        self.grid.to_pencils(self.pairs[0], &mut room, cast_slice_mut(&mut pencils), &mut |pairs, block| {
            for (out, plane) in block.chunks_mut(pairs.len()).zip(values.chunks(self.grid.plane_len())) {
                out.as_flattened_mut().iter_mut().zip(&plane[2 * pairs.start..]).for_each(|(out, value)| *out = *value);
            }
        });
        Ok(pencils)
    }

    pub fn forward(&mut self, values: &[R], coefficients: &mut [R]) {
        let (len, [all, own], sources) = (self.grid.plane_len(), self.pairs, &self.of_planes.sources);
        self.slab.par_chunks_mut(len).zip(values.par_chunks(2 * len)).for_each(|(plane, pair)| {
            // The last of an odd number of planes is paired with itself.
            let (first, second) = (&pair[..len], &pair[pair.len() - len..]);
            plane.iter_mut().zip(sources).for_each(|(out, &at)| *out = Complex::new(first[at], second[at]));
        });
        self.of_planes.forward(&mut self.slab, &mut self.scratch);
        self.grid.to_pencils(all, &mut self.room, &mut self.pencils, &mut |pairs, block| {
            block.par_chunks_mut(pairs.len()).enumerate().for_each(|(index, out)| {
                out[pairs.len() - 1].im = R::ZERO;
                let values = parts_mut(out).iter_mut().zip(&self.slab[index / 2 * len..][2 * pairs.start..len]);
                values.for_each(|(out, value)| *out = if index % 2 == 0 { value.re } else { value.im });
            });
        });
        let coefficients: &mut [Complex<R>] = cast_slice_mut(coefficients);
        let planes = coefficients.par_chunks_mut(own).zip(&self.of_pencils.sources);
        planes.for_each(|(out, &plane)| out.copy_from_slice(&self.pencils[plane * own..][..own]));
        self.of_pencils.forward(coefficients, &mut self.scratch);
        // Its partner's rounding would pass for a spectrum in the pencil of zeros.
        if 2 * self.grid.pencils(all).end > len {
            coefficients.chunks_mut(own).for_each(|plane| plane[own - 1].im = R::ZERO);
        }
    }

    /// It spoils the `coefficients`.
    pub fn inverse(&mut self, coefficients: &mut [R], values: &mut [R]) {
        let (len, [all, own], coefficients) = (self.grid.plane_len(), self.pairs, cast_slice_mut(coefficients));
        self.of_pencils.inverse(coefficients, &mut self.scratch);
        for (from, &plane) in coefficients.chunks(own).zip(&self.of_pencils.sources) {
            self.pencils[plane * own..][..own].copy_from_slice(from);
        }
        self.grid.to_slab(all, &mut self.room, &self.pencils, &mut |pairs, block| {
            let width = 2 * pairs.len();
            self.slab.par_chunks_mut(len).zip(parts(block).par_chunks(2 * width)).for_each(|(plane, pair)| {
                let values = pair[..width].iter().zip(&pair[pair.len() - width..]);
                plane[2 * pairs.start..].iter_mut().zip(values).for_each(|(out, (&a, &b))| *out = Complex::new(a, b));
            });
        });
        self.of_planes.inverse(&mut self.slab, &mut self.scratch);
        values.par_chunks_mut(len).enumerate().for_each(|(index, out)| {
            let values = self.slab[index / 2 * len..].iter().zip(&self.of_planes.sources);
            values.for_each(|(value, &at)| out[at] = if index % 2 == 0 { value.re } else { value.im });
        });
    }
}
