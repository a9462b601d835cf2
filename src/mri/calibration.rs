//! The densely sampled centre of k-space, on a grid, that coil maps are estimated from.

use std::ops::Range;

use pursuit_operators::{Complex32, Fft, LinearOperator, Nufft, Toeplitz};
use rayon::prelude::*;

use super::encoding::{Encoding, NUFFT_TOLERANCE, density_of};
use super::joint;
use super::samples::{Locations, Samples};
use super::scan::CheckedScan;
use super::tensor::{Order, sizes};
use crate::Error;
use crate::numeric::cg::{CgGoal, CgVectors, PositiveSystem, conjugate_gradient};
use crate::numeric::reduce::Space;
use crate::numeric::vector::{assign, combine};
use crate::run::clock::Clock;

/// The side of the window that is fitted where too few lines are sampled.
const WIDE: usize = 48;
const WIDE_IN_3D: usize = 24;
/// Neighbouring samples count within this distance of the centre.
const NEAR: usize = 3;
/// The least and the most lines that are used along an axis.
const LEAST: usize = 12;
const MOST: usize = 24;
const MOST_IN_3D: usize = 16;

/// Off the grid, a point counts as sampled from this many samples to a cell.
const DENSE_ENOUGH: f32 = 0.6;

/// A box of fully sampled k-space.
pub(super) struct Calibration {
    /// With leading axes of size 1 if the grid has fewer than three.
    pub shape: [usize; 3],
    /// One coil after another.
    pub values: Vec<Complex32>,
    /// Whether too little of it was sampled, so that it comes from a fit.
    pub is_completed: bool,
}

/// `shape` behind as many ones as make three axes.
pub(super) fn in_three_axes(shape: &[usize]) -> [usize; 3] {
    let mut padded = [1; 3];
    padded[3 - shape.len()..].copy_from_slice(shape);
    padded
}

impl Calibration {
    /// Pools the centres of `frames`, which show the same anatomy.
    pub fn new(scan: &CheckedScan, frames: &[usize], clock: Clock) -> Result<Self, Error> {
        let most = if scan.grid.len() == 3 { MOST_IN_3D } else { MOST };
        // The margin lets a box lie off centre, and keeps the edge of a gridding out of it.
        let window: Vec<usize> = scan.grid.iter().map(|&len| len.min(most + 8)).collect();
        let (points, coils) = centre(scan, frames, &window)?;
        let (mut values, mut sampled) = if scan.is_cartesian() || points.is_empty() {
            averaged(&window, &points, &coils)
        } else {
            gridded(&window, &points, &coils)?
        };
        let mut window = in_three_axes(&window);
        let mut ranges = dense_box(window, &sampled, most);
        let is_completed = ranges.iter().zip(window).any(|(range, window)| range.len() < LEAST.min(window));
        if is_completed {
            if scan.is_cartesian() && !has_neighbours(window, &sampled) || points.is_empty() {
                return Err(Error::Invalid(format!(
                    "cannot calibrate coil maps: near the centre of {}, no two neighbouring lines are sampled. Supply \
                     maps or a calibration scan",
                    scan.name
                )));
            }
            let wide: Vec<usize> =
                scan.grid.iter().map(|&len| len.min(if scan.grid.len() == 3 { WIDE_IN_3D } else { WIDE })).collect();
            (values, window) = (completed(scan, frames, &wide, clock)?, in_three_axes(&wide));
            sampled = vec![true; wide.iter().product()];
            ranges = dense_box(window, &sampled, most);
        }
        let shape = ranges.clone().map(|range| range.len());
        let places: Vec<usize> = places(window, &ranges).collect();
        let values = values.chunks(sampled.len()).flat_map(|coil| places.iter().map(|&place| coil[place])).collect();
        Ok(Self { shape, values, is_completed })
    }
}

/// A box's shape, with its axes in the caller's order.
pub(super) fn describe(scan: &CheckedScan, shape: [usize; 3]) -> String {
    let mut shape = shape[3 - scan.grid.len()..].to_vec();
    if scan.order == Order::Fortran {
        shape.reverse();
    }
    sizes(&shape)
}

/// The frequencies of the samples of `frames` that fall in the centred `window`, and each coil's values there.
fn centre(scan: &CheckedScan, frames: &[usize], window: &[usize]) -> Result<(Vec<f64>, Vec<Vec<Complex32>>), Error> {
    let (mut points, mut coils) = (Vec::new(), vec![Vec::new(); scan.channels()]);
    for &frame in frames {
        let samples = scan.samples(frame)?;
        for index in 0..samples.count {
            let frequency = &samples.frequency(index, &scan.grid)[..window.len()];
            if frequency.iter().zip(window).all(|(k, &len)| (0.0..=(len - 1) as f64).contains(&(k + (len / 2) as f64)))
            {
                points.extend(frequency);
                coils
                    .iter_mut()
                    .zip(samples.values.chunks(samples.count))
                    .for_each(|(kept, coil)| kept.push(coil[index]));
            }
        }
    }
    Ok((points, coils))
}

/// Whether samples lie side by side near the centre, along each axis. Otherwise maps and aliases cannot be told apart.
fn has_neighbours(shape: [usize; 3], sampled: &[bool]) -> bool {
    (0..3).filter(|&axis| shape[axis] > 1).all(|axis| {
        let mut near = shape.map(|len| (len / 2).saturating_sub(NEAR)..len.min(len / 2 + NEAR + 1));
        near[axis].end -= 1;
        let stride: usize = shape[axis + 1..].iter().product();
        places(shape, &near).any(|place| sampled[place] && sampled[place + stride])
    })
}

/// The whole k-space of `window`, from smooth maps and an image that are fitted to its samples together.
fn completed(scan: &CheckedScan, frames: &[usize], window: &[usize], clock: Clock) -> Result<Vec<Complex32>, Error> {
    // Maps spread the image's spectrum, and the margin keeps that from wrapping onto samples.
    let inner: Vec<usize> =
        window.iter().zip(&scan.grid).map(|(&len, &whole)| if len < whole { len - 6 } else { len }).collect();
    let (points, coils) = centre(scan, frames, &inner)?;
    let mut samples = if scan.is_cartesian() {
        let (values, sampled) = averaged(window, &points, &coils);
        let places: Vec<usize> = (0..sampled.len()).filter(|&place| sampled[place]).collect();
        let values = values.chunks(sampled.len()).flat_map(|coil| places.iter().map(|&place| coil[place])).collect();
        Samples { count: places.len(), locations: Locations::Grid(places), values, times: Vec::new() }
    } else {
        Samples {
            count: coils[0].len(),
            locations: Locations::Points(points),
            values: coils.concat(),
            times: Vec::new(),
        }
    };
    let (_, encoding) = Encoding::new(window, &mut samples)?;
    joint::complete(&*encoding.fourier, window, &samples.values, clock)
}

/// The mean of the samples at each point of the window, and which points have any.
fn averaged(window: &[usize], points: &[f64], coils: &[Vec<Complex32>]) -> (Vec<Complex32>, Vec<bool>) {
    let len: usize = window.iter().product();
    let (mut values, mut counts) = (vec![Complex32::ZERO; len * coils.len()], vec![0.0f32; len]);
    for (index, point) in points.chunks(window.len()).enumerate() {
        let place = point.iter().zip(window).fold(0, |place, (k, &len)| place * len + (k + (len / 2) as f64) as usize);
        counts[place] += 1.0;
        for (values, coil) in values.chunks_mut(len).zip(coils) {
            let mean = values[place];
            values[place] = mean + (coil[index] - mean) / counts[place];
        }
    }
    (values, counts.into_iter().map(|count| count > 0.0).collect())
}

/// The k-space of the small images that fit the samples best, and where it can be trusted.
fn gridded(window: &[usize], points: &[f64], coils: &[Vec<Complex32>]) -> Result<(Vec<Complex32>, Vec<bool>), Error> {
    let nufft = Nufft::<f32>::new(window, points, NUFFT_TOLERANCE)?;
    let density = density_of(&nufft.toeplitz()?, window)?;
    let weights: Vec<f64> = nufft.density_weights()?.into_iter().map(f64::sqrt).collect();
    let nufft = nufft.with_weights(&weights)?;
    let (normal, fft) = (nufft.toeplitz()?, Fft::<f32>::centered(window)?);
    let fit = |coil: &Vec<Complex32>| -> Result<Vec<Complex32>, Error> {
        let weighted: Vec<Complex32> =
            coil.iter().zip(&weights).map(|(value, &weight)| value * weight as f32).collect();
        let residual = &mut nufft.rmatvec(&weighted)?;
        let [solution, direction, product] = &mut [(); 3].map(|()| vec![Complex32::ZERO; residual.len()]);
        let mut system = GridFit { normal: &normal, scratch: vec![Complex32::ZERO; normal.scratch_len()] };
        let goal = CgGoal { reduction: 1e-4, floor: 0.0, max_steps: 20 };
        conjugate_gradient(&mut system, Space::default(), CgVectors { solution, residual, direction, product }, goal)?;
        Ok(fft.matvec(solution)?)
    };
    let values = coils.par_iter().map(fit).collect::<Result<Vec<_>, _>>()?.concat();
    Ok((values, density.into_iter().map(|density| density >= DENSE_ENOUGH).collect()))
}

/// The normal equations of a gridding, damped against the gaps between samples.
struct GridFit<'a> {
    normal: &'a Toeplitz<f32>,
    scratch: Vec<Complex32>,
}

impl PositiveSystem<Complex32> for GridFit<'_> {
    fn apply(&mut self, direction: &[Complex32], product: &mut [Complex32]) -> Result<(), Error> {
        self.normal.apply(direction, product, &mut self.scratch);
        combine(1.0, product, 1e-3, direction);
        Ok(())
    }

    fn precondition(&mut self, residual: &[Complex32], out: &mut [Complex32]) -> Result<(), Error> {
        assign(out, 1.0, residual);
        Ok(())
    }
}

/// The flat indices of a box within `shape`.
pub(super) fn places(shape: [usize; 3], [first, second, third]: &[Range<usize>; 3]) -> impl Iterator<Item = usize> {
    let rows = first.clone().flat_map(move |i| second.clone().map(move |j| (i * shape[1] + j) * shape[2]));
    rows.flat_map(|row| third.clone().map(move |k| row + k))
}

/// Grows a box from the centre, one face after another, for as long as all of it is sampled.
fn dense_box(shape: [usize; 3], sampled: &[bool], most: usize) -> [Range<usize>; 3] {
    let is_sampled = |ranges: &[Range<usize>; 3]| places(shape, ranges).all(|place| sampled[place]);
    let mut ranges = shape.map(|len| len / 2..len / 2 + 1);
    if !is_sampled(&ranges) {
        return [0..0, 0..0, 0..0];
    }
    for face in (0..6).cycle().take(6 * most) {
        let (axis, mut grown) = (face / 2, ranges.clone());
        let Range { start, end } = ranges[axis];
        grown[axis] = if face % 2 == 0 { start.saturating_sub(1)..end } else { start..shape[axis].min(end + 1) };
        if grown[axis].len() <= most && is_sampled(&grown) {
            ranges = grown;
        }
    }
    ranges
}
