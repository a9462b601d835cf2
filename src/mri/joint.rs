//! An image and smooth coil maps, fitted together by the iteratively regularised Gauss–Newton method (Uecker, Hohage,
//! Block and Frahm, Magnetic Resonance in Medicine 60, 2008).
//!
//! The model is y_c = F(ρ · s_c), with s_c the inverse transform of w · ĉ_c for a weight w that falls fast with frequency.
//! Each step solves (J*J + α) δ = J*(y − model) − αx for x = (ρ, ĉ), and then halves α.

use pursuit_operators::memory::zeroed;
use pursuit_operators::{Complex32, Fft, LinearOperator};
use rayon::prelude::*;

use super::samples::frequency_at;
use crate::Error;
use crate::numeric::Operator;
use crate::numeric::cg::{CgGoal, CgVectors, PositiveSystem, conjugate_gradient};
use crate::numeric::reduce::Space;
use crate::numeric::vector::{assign, clear, combine, scale, update};
use crate::run::clock::Clock;

/// w = (1 + (k / WIDTH)²)^(−ORDER), for k in cycles per field of view. The paper's is half as wide again, on an
/// image of 200 pixels. With three or four central lines, maps so rough take up aliases.
const WIDTH: f32 = 9.0;
const ORDER: i32 = 16;
/// The samples' norm over that of the first ρ, which is 1. With α starting at 1, the first steps then fit the maps alone.
const BALANCE: f64 = 0.5;
/// Later steps would fit noise.
const STEPS: usize = 16;
const INNER: CgGoal = CgGoal { reduction: 0.03, floor: 0.0, max_steps: 40 };

/// The work of one coil.
struct Coil {
    map: Vec<Complex32>,
    image: Vec<Complex32>,
    blurred: Vec<Complex32>,
    scratch: Vec<Complex32>,
}

/// J*J + α at the present ρ and maps.
struct Linearised<'a> {
    fourier: Operator<'a, Complex32>,
    fft: Fft<f32>,
    weights: Vec<f32>,
    object: Vec<Complex32>,
    coils: Vec<Coil>,
    alpha: f64,
}

impl Linearised<'_> {
    /// out = J*(F*F image − data), where `fill` writes each coil's image from its number.
    fn pull_back(
        &mut self,
        fill: &(dyn Fn(usize, &mut Coil, &Self) + Sync),
        data: &[Complex32],
        out: &mut [Complex32],
    ) {
        let (mut coils, points) = (std::mem::take(&mut self.coils), self.object.len());
        let (of_object, of_maps) = out.split_at_mut(points);
        coils.par_iter_mut().zip(of_maps.par_chunks_mut(points)).enumerate().for_each(|(index, (coil, out))| {
            fill(index, coil, self);
            self.fourier.normal(&coil.image, &mut coil.blurred, &mut coil.scratch);
            data.chunks(points).nth(index).into_iter().for_each(|data| combine(1.0, &mut coil.blurred, -1.0, data));
            out.iter_mut()
                .zip(&coil.blurred)
                .zip(&self.object)
                .for_each(|((out, value), object)| *out = object.conj() * value);
            self.fft.forward(out, &mut coil.scratch);
            update(out, &self.weights, |value, weight| value * weight);
        });
        clear(of_object);
        for coil in &coils {
            of_object
                .iter_mut()
                .zip(&coil.blurred)
                .zip(&coil.map)
                .for_each(|((out, value), map)| *out += map.conj() * value);
        }
        self.coils = coils;
    }

    /// Writes the map of coil `index` in x to the coil's `image`.
    fn map_of(&self, x: &[Complex32], index: usize, coil: &mut Coil) {
        coil.image.copy_from_slice(&x[(index + 1) * self.object.len()..][..self.object.len()]);
        update(&mut coil.image, &self.weights, |value, weight| value * weight);
        self.fft.inverse(&mut coil.image, &mut coil.scratch);
    }

    /// Moves to x, and writes the gradient of the misfit there. `data` is F*y.
    fn move_to(&mut self, x: &[Complex32], data: &[Complex32], gradient: &mut [Complex32]) {
        self.object.copy_from_slice(&x[..self.weights.len()]);
        let fill = |index: usize, coil: &mut Coil, this: &Self| {
            this.map_of(x, index, coil);
            coil.map.copy_from_slice(&coil.image);
            update(&mut coil.image, &this.object, |map, object| map * object);
        };
        self.pull_back(&fill, data, gradient);
    }
}

impl PositiveSystem<Complex32> for Linearised<'_> {
    fn apply(&mut self, direction: &[Complex32], product: &mut [Complex32]) -> Result<(), Error> {
        let fill = |index: usize, coil: &mut Coil, this: &Self| {
            this.map_of(direction, index, coil);
            for (((image, object), map), change) in
                coil.image.iter_mut().zip(&this.object).zip(&coil.map).zip(direction)
            {
                *image = *image * object + map * change;
            }
        };
        self.pull_back(&fill, &[], product);
        combine(1.0, product, self.alpha, direction);
        Ok(())
    }

    fn precondition(&mut self, residual: &[Complex32], out: &mut [Complex32]) -> Result<(), Error> {
        assign(out, 1.0, residual);
        Ok(())
    }
}

/// Each coil's whole k-space on `grid`, as the model that fits the `samples` of `fourier` has it.
pub(super) fn complete(
    fourier: Operator<Complex32>,
    grid: &[usize],
    samples: &[Complex32],
    clock: Clock,
) -> Result<Vec<Complex32>, Error> {
    let (points, fft, space) = (fourier.cols(), Fft::<f32>::centered(grid)?, Space::default());
    let gain = BALANCE * (points as f64).sqrt() / space.norm(samples).max(f64::MIN_POSITIVE);
    let mut data =
        samples.chunks(fourier.rows()).map(|coil| fourier.rmatvec(coil)).collect::<Result<Vec<_>, _>>()?.concat();
    scale(&mut data, gain);
    let weight = |place: usize| {
        let squared = frequency_at(place, grid).iter().map(|k| k * k).sum::<f64>() as f32;
        // Numbers too small to matter would only slow the arithmetic.
        Some((1.0 + squared / WIDTH.powi(2)).powi(-ORDER)).filter(|&weight| weight > 1e-7).unwrap_or(0.0)
    };
    let (image, scratch_len) =
        (|| zeroed(points, "the calibration"), fourier.normal_scratch_len().max(fft.scratch_len()));
    let coil = |_| {
        Ok(Coil { map: image()?, image: image()?, blurred: image()?, scratch: zeroed(scratch_len, "the calibration")? })
    };
    let coils = (0..data.len() / points).map(coil).collect::<Result<_, Error>>()?;
    let mut system =
        Linearised { fourier, fft, weights: (0..points).map(weight).collect(), object: image()?, coils, alpha: 1.0 };
    let vector = || zeroed::<Complex32>(points + data.len(), "the calibration");
    let [mut x, mut change, mut residual, mut direction, mut product] =
        [vector()?, vector()?, vector()?, vector()?, vector()?];
    x[..points].fill(Complex32::ONE);
    system.move_to(&x, &data, &mut residual);
    for _ in (0..STEPS).take_while(|_| clock.stop_reason().is_none()) {
        combine(-1.0, &mut residual, -system.alpha, &x);
        clear(&mut change);
        let vectors = CgVectors {
            solution: &mut change,
            residual: &mut residual,
            direction: &mut direction,
            product: &mut product,
        };
        conjugate_gradient(&mut system, space, vectors, INNER)?;
        combine(1.0, &mut x, 1.0, &change);
        system.alpha *= 0.5;
        system.move_to(&x, &data, &mut residual);
    }
    for (out, coil) in data.chunks_mut(points).zip(&mut system.coils) {
        assign(out, 1.0 / gain, &coil.image);
        system.fft.forward(out, &mut coil.scratch);
    }
    Ok(data)
}
