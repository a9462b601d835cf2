//! The DFT of a grid that is cut into slabs: that of each plane, a transpose, and that of each pencil.
//!
//! Two real planes a and b ride in one complex transform Z, from which A[k] = (Z[k] + conj Z[−k]) / 2 and
//! B[k] = (Z[k] − conj Z[−k]) / 2i. Of each pair k and −k only one is then sent and transformed.

use pursuit_operators::parallel::{self, GRAIN, Runs};
use pursuit_operators::{Complex, Fft, LinearOperator, Real, SlabGrid};

use super::real_filter::mirrors;
use super::vector::{assign, zeros};
use crate::Error;

/// Its coefficients are this process's pencils, plane after plane.
pub(super) struct SlabFourier<R: Real> {
    grid: SlabGrid,
    is_real: bool,
    /// For each column that is kept, its place in a plane and that of the negated frequency.
    columns: Vec<[u32; 2]>,
    of_planes: Fft<R>,
    of_pencils: Fft<R>,
    slab: Vec<Complex<R>>,
    room: Vec<Complex<R>>,
    pencils: Vec<Complex<R>>,
    scratch: Vec<Complex<R>>,
}

impl<R: Real> SlabFourier<R> {
    pub fn new(grid: &SlabGrid, is_real: bool) -> Result<Self, Error> {
        let (planes, plane) = (grid.planes().len(), &grid.shape[1..]);
        if u32::try_from(grid.plane_len()).is_err() {
            return Err(Error::Shape(format!("a plane of a grid in slabs may have up to {} points", u32::MAX)));
        }
        let kept = mirrors(plane).into_iter().enumerate().filter(|(place, mirror)| !is_real || place <= mirror);
        let columns = Vec::from_iter(kept.map(|(place, mirror)| [place as u32, mirror as u32]));
        let height = if is_real { planes.div_ceil(2) } else { planes };
        let of_planes = Fft::along(&[&[height], plane].concat(), &Vec::from_iter(1..=plane.len()))?;
        let of_pencils = Fft::along(&[grid.shape[0], grid.pencils(columns.len()).len()], &[0])?;
        Ok(Self {
            slab: zeros(of_planes.cols())?,
            room: zeros(planes * columns.len())?,
            pencils: zeros(of_pencils.cols())?,
            scratch: zeros(of_planes.scratch_len().max(of_pencils.scratch_len()))?,
            grid: grid.clone(),
            is_real,
            columns,
            of_planes,
            of_pencils,
        })
    }

    pub fn shape(&self) -> &[usize] {
        self.of_pencils.shape()
    }

    /// The `values` of a spectrum that lies as x does, in the order of the coefficients.
    pub fn arrange(&self, values: &[f64]) -> Result<Vec<f64>, Error> {
        let (mut room, mut pencils) = (zeros(self.room.len())?, zeros(self.pencils.len())?);
        self.grid.to_pencils(self.columns.len(), &mut room, &mut pencils, &mut |columns, block| {
            for (out, plane) in block.chunks_mut(columns.len()).zip(values.chunks(self.grid.plane_len())) {
                out.iter_mut().zip(&self.columns[columns.clone()]).for_each(|(out, own)| *out = plane[own[0] as usize]);
            }
        });
        Ok(pencils)
    }

    pub fn filter<S: Real>(&mut self, vector: &[S], weights: &[R], out: &mut [S]) {
        self.spread(vector);
        self.of_pencils.filter(&mut self.pencils, weights, &mut self.scratch);
        self.collect(out);
    }

    /// A coefficient that stands for its mirror image too counts twice.
    pub fn powers<S: Real>(&mut self, vector: &[S], powers: &mut [R]) {
        self.spread(vector);
        self.of_pencils.forward(&mut self.pencils, &mut self.scratch);
        let own = &self.columns[self.grid.pencils(self.columns.len())];
        for ((power, value), [place, mirror]) in powers.iter_mut().zip(&self.pencils).zip(own.iter().cycle()) {
            *power = value.norm_sqr() * R::of(if self.is_real && place != mirror { 2.0 } else { 1.0 });
        }
    }

    /// Transforms the planes of `vector`, and fills the pencils.
    fn spread<S: Real>(&mut self, vector: &[S]) {
        let (len, is_real) = (self.grid.plane_len(), self.is_real);
        if is_real {
            let planes = (0..self.slab.len() / len, Runs(&mut self.slab[..], len));
            parallel::for_each(planes, GRAIN / len, |(pairs, Runs(slab, _))| {
                for (plane, pair) in slab.chunks_mut(len).zip(vector[2 * len * pairs.start..].chunks(2 * len)) {
                    // The last of an odd number of planes is paired with itself.
                    let parts = pair[..len].iter().zip(&pair[pair.len() - len..]);
                    plane.iter_mut().zip(parts).for_each(|(out, (&a, &b))| *out = Complex::new(cast(a), cast(b)));
                }
            });
        } else {
            assign(&mut self.slab, 1.0, vector);
        }
        self.of_planes.forward(&mut self.slab, &mut self.scratch);
        self.grid.to_pencils(self.columns.len(), &mut self.room, &mut self.pencils, &mut |columns, block| {
            let (own, width) = (&self.columns[columns.clone()], columns.len());
            parallel::for_each(
                (0..block.len() / width, Runs(block, width)),
                GRAIN / width,
                |(planes, Runs(block, _))| {
                    for (index, out) in planes.zip(block.chunks_mut(width)) {
                        if !is_real {
                            out.copy_from_slice(&self.slab[index * len..][columns.clone()]);
                            continue;
                        }
                        let (plane, half) = (&self.slab[index / 2 * len..][..len], R::of(0.5));
                        let pairs = out.iter_mut().zip(own.iter().map(|places| places.map(|at| plane[at as usize])));
                        match index % 2 {
                            0 => pairs.for_each(|(out, [z, w])| *out = Complex::new(z.re + w.re, z.im - w.im) * half),
                            _ => pairs.for_each(|(out, [z, w])| *out = Complex::new(z.im + w.im, w.re - z.re) * half),
                        }
                    }
                },
            );
        });
    }

    /// Undoes `spread`.
    fn collect<S: Real>(&mut self, vector: &mut [S]) {
        let (len, is_real, height) = (self.grid.plane_len(), self.is_real, self.of_planes.shape()[0]);
        self.grid.to_slab(self.columns.len(), &mut self.room, &self.pencils, &mut |columns, block| {
            let (own, width) = (&self.columns[columns.clone()], columns.len());
            parallel::for_each((0..height, Runs(&mut self.slab[..], len)), GRAIN / len, |(planes, Runs(slab, _))| {
                for (index, plane) in planes.zip(slab.chunks_mut(len)) {
                    if !is_real {
                        plane[columns.clone()].copy_from_slice(&block[index * width..][..width]);
                        continue;
                    }
                    let pair = &block[2 * index * width..block.len().min(2 * (index + 1) * width)];
                    for ((a, b), &[place, mirror]) in pair[..width].iter().zip(&pair[pair.len() - width..]).zip(own) {
                        if place == mirror {
                            plane[place as usize] = Complex::new(a.re, b.re);
                        } else {
                            plane[place as usize] = Complex::new(a.re - b.im, a.im + b.re);
                            plane[mirror as usize] = Complex::new(a.re + b.im, b.re - a.im);
                        }
                    }
                }
            });
        });
        self.of_planes.inverse(&mut self.slab, &mut self.scratch);
        if !is_real {
            return assign(vector, 1.0, &self.slab);
        }
        parallel::for_each((0..vector.len() / len, Runs(vector, len)), GRAIN / len, |(planes, Runs(vector, _))| {
            for (index, out) in planes.zip(vector.chunks_mut(len)) {
                let values = out.iter_mut().zip(&self.slab[index / 2 * len..]);
                values.for_each(|(out, value)| *out = cast(if index % 2 == 0 { value.re } else { value.im }));
            }
        });
    }
}

#[inline(always)]
fn cast<A: Real, B: Real>(value: A) -> B {
    B::of(value.widen().re)
}
