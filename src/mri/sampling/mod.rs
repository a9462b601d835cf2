//! Sampling patterns: masks on a Cartesian grid, and radial trajectories.
//!
//! ```
//! use pursuit::mri::sampling::{Pattern, Sampling};
//!
//! let mask = Sampling::new(Pattern::PoissonDisc, &[128, 96], 4.0).calibration(16).seed(7).mask()?;
//! assert_eq!(mask.iter().filter(|&&sampled| sampled).count(), 128 * 96 / 4);
//! # Ok::<(), pursuit::Error>(())
//! ```

mod draw;
mod radial;
#[cfg(test)]
mod tests;

use pursuit_operators::memory;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use crate::Error;
use draw::Candidate;
pub use radial::golden_angle_radial;

/// The most points of a mask or a trajectory.
const MAX_POINTS: usize = 1 << 28;
/// The width of the calibration region, unless it is set or the samples are too few for it.
const USUAL_CALIBRATION: usize = 24;
const MAX_DECAY: f64 = 6.0;

/// How a mask spreads its samples.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pattern {
    /// Single points at random, more often near the centre.
    VariableDensity,
    /// The same for whole lines along the readout axis, which is axis 0 unless set.
    Lines,
    /// Random points that keep a distance from one another, a smaller one near the centre.
    PoissonDisc,
}

/// The recipe of a mask on centred k-space, whose DC term is at ⌊n/2⌋ on each axis.
#[derive(Debug, Clone)]
pub struct Sampling {
    pattern: Pattern,
    shape: Vec<usize>,
    acceleration: f64,
    calibration: Option<usize>,
    decay: f64,
    readout: Option<usize>,
    partial_fourier: Option<(usize, f64)>,
    seed: u64,
}

impl Sampling {
    /// One point, or line, in every `acceleration`, rounded to the nearest count. The grid has one
    /// to three axes and at most 2²⁸ points.
    pub fn new(pattern: Pattern, shape: &[usize], acceleration: f64) -> Self {
        Self {
            pattern,
            shape: shape.to_vec(),
            acceleration,
            calibration: None,
            decay: if pattern == Pattern::PoissonDisc { 1.5 } else { 2.0 },
            readout: (pattern == Pattern::Lines).then_some(0),
            partial_fourier: None,
            seed: 0,
        }
    }

    /// The width of the fully sampled centre, which is part of the count. By default it is 24, or
    /// less where that would take more than half of the samples.
    pub fn calibration(self, width: usize) -> Self {
        Self { calibration: Some(width), ..self }
    }

    /// The density falls about as (1 + 8r)^(−decay), with r = 1 at the edge of each axis. It goes
    /// from 0, which is uniform, to 6. The default is 2, or 1.5 for a Poisson disc.
    pub fn decay(self, decay: f64) -> Self {
        Self { decay, ..self }
    }

    /// Samples whole lines along `axis`, and draws the pattern on the other axes.
    pub fn readout(self, axis: usize) -> Self {
        Self { readout: Some(axis), ..self }
    }

    /// Acquires only the last `fraction` of `axis`, from above 1/2 to 1. The acceleration then
    /// counts within that part, and the calibration region is cut to it.
    pub fn partial_fourier(self, axis: usize, fraction: f64) -> Self {
        Self { partial_fourier: Some((axis, fraction)), ..self }
    }

    /// The seed, 0 by default.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Draws the mask, in C order.
    pub fn mask(&self) -> Result<Vec<bool>, Error> {
        self.validate()?;
        let whole: [usize; 3] = std::array::from_fn(|axis| self.shape.get(axis).copied().unwrap_or(1));
        let mut starts = [0; 3];
        if let Some((axis, fraction)) = self.partial_fourier {
            starts[axis] = (whole[axis] - (fraction * whole[axis] as f64).round() as usize).min(whole[axis] / 2);
        }
        // The pattern is drawn on a plane that has one point for each line.
        let (mut plane, mut plane_starts) = (whole, starts);
        if let Some(axis) = self.readout {
            (plane[axis], plane_starts[axis]) = (1, 0);
        }
        let drawn = self.draw(plane, plane_starts)?;
        let mut mask = memory::zeroed::<bool>(whole.iter().product(), "the mask")?;
        for place in places(starts, whole) {
            mask[flat(place, whole)] = drawn[flat(std::array::from_fn(|axis| place[axis] % plane[axis]), plane)];
        }
        Ok(mask)
    }

    fn draw(&self, shape: [usize; 3], starts: [usize; 3]) -> Result<Vec<bool>, Error> {
        let volume = |(from, to): ([usize; 3], [usize; 3])| (0..3).map(|axis| to[axis] - from[axis]).product::<usize>();
        let available = volume((starts, shape));
        memory::require(available as u64 * (size_of::<Candidate>() as u64 + 8), "drawing the mask")?;
        let count = (available as f64 / self.acceleration).round() as usize;
        let unit = if self.readout.is_some() { "lines" } else { "points" };
        if count == 0 {
            let acceleration = self.acceleration;
            return Err(Error::Invalid(format!("an acceleration of {acceleration} leaves none of {available} {unit}")));
        }
        let centre = |width: usize| {
            let first = shape.map(|len| len / 2 - width.min(len) / 2);
            let end: [usize; 3] = std::array::from_fn(|axis| first[axis] + width.min(shape[axis]));
            (std::array::from_fn(|axis| first[axis].max(starts[axis])), end)
        };
        let fitting = || (1..=USUAL_CALIBRATION).rfind(|&width| 2 * volume(centre(width)) <= count).unwrap_or(1);
        let width = self.calibration.unwrap_or_else(fitting);
        let Some(remaining) = count.checked_sub(volume(centre(width))) else {
            return Err(Error::Invalid(format!(
                "a calibration region of width {width} has {} {unit}, and an acceleration of {} allows {count} in all",
                volume(centre(width)),
                self.acceleration
            )));
        };

        let mut mask = vec![false; shape.iter().product()];
        places(centre(width).0, centre(width).1).for_each(|place| mask[flat(place, shape)] = true);
        let outside = places(starts, shape).filter(|&place| !mask[flat(place, shape)]);
        let mut candidates: Vec<_> = outside.map(|place| Candidate::new(place, shape, self.decay)).collect();
        let source = &mut ChaCha8Rng::seed_from_u64(self.seed);
        match self.pattern {
            Pattern::PoissonDisc => draw::poisson_disc(&mut candidates, remaining, shape, source),
            Pattern::VariableDensity | Pattern::Lines => draw::weighted(&mut candidates, remaining, source),
        }
        candidates.iter().for_each(|candidate| mask[candidate.index] = true);
        Ok(mask)
    }

    fn validate(&self) -> Result<(), Error> {
        let Self { shape, acceleration, decay, .. } = self;
        let refuse = |text: String| Err(Error::Invalid(text));
        if !(1..=3).contains(&shape.len()) {
            return refuse(format!("a mask has 1 to 3 axes, not {}", shape.len()));
        }
        check_size(shape, "a mask")?;
        if !(1.0..f64::INFINITY).contains(acceleration) {
            return refuse(format!("the acceleration is {acceleration}, and must be finite and at least 1"));
        }
        if !(0.0..=MAX_DECAY).contains(decay) {
            return refuse(format!("the decay is {decay}, and must be from 0 to {MAX_DECAY}"));
        }
        for (name, axis) in [("readout", self.readout), ("partial-Fourier", self.partial_fourier.map(|(axis, _)| axis))]
        {
            if let Some(axis) = axis.filter(|&axis| axis >= shape.len()) {
                return refuse(format!("the {name} axis is {axis}, and the mask has axes 0 to {}", shape.len() - 1));
            }
        }
        if self.readout.is_some_and(|axis| shape[axis] == shape.iter().product::<usize>()) {
            return refuse(format!("a mask of shape {shape:?} is a single line along its readout axis"));
        }
        match self.partial_fourier {
            Some((_, fraction)) if !(fraction > 0.5 && fraction <= 1.0) => {
                refuse(format!("the partial-Fourier fraction is {fraction}, and must be above 0.5 and at most 1"))
            }
            _ => Ok(()),
        }
    }
}

/// The product of `sizes`, which must be from 1 to the limit.
fn check_size(sizes: &[usize], what: &str) -> Result<usize, Error> {
    let len = sizes.iter().fold(1usize, |len, &size| len.saturating_mul(size));
    if (1..=MAX_POINTS).contains(&len) {
        return Ok(len);
    }
    Err(Error::Invalid(format!("{what} of sizes {sizes:?} must have from 1 to {MAX_POINTS} points")))
}

/// The places of a box, in C order.
fn places(from: [usize; 3], to: [usize; 3]) -> impl Iterator<Item = [usize; 3]> {
    (from[0]..to[0]).flat_map(move |i| (from[1]..to[1]).flat_map(move |j| (from[2]..to[2]).map(move |k| [i, j, k])))
}

fn flat(place: [usize; 3], shape: [usize; 3]) -> usize {
    (place[0] * shape[1] + place[1]) * shape[2] + place[2]
}
