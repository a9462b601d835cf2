//! Zero padding: outer lines that were never acquired, on both sides of k-space.
//!
//! They interpolate the image. The penalty would fill them with detail that no sample bears out, so that is taken off.

use pursuit_operators::memory::zeroed;
use pursuit_operators::{Complex32, Fft, LinearOperator};

use super::samples::{Locations, Samples, frequency_at};
use crate::Error;

/// The fewest lines on each side that count as padding, beyond the widest gap between sampled ones.
const LEAST: usize = 2;

pub(super) struct Padding {
    fft: Fft<f32>,
    /// 1 inside the acquired box of the centred grid, and 0 outside.
    inside: Vec<f32>,
}

impl Padding {
    /// `None` unless the `frames` are Cartesian and all stop short on both sides of an axis.
    pub fn new(frames: &[Samples], grid: &[usize]) -> Result<Option<Self>, Error> {
        let (mut limits, mut stride) = ([f64::INFINITY; 3], grid.iter().product::<usize>());
        for (limit, &len) in limits.iter_mut().zip(grid) {
            stride /= len;
            let mut is_sampled = vec![false; len];
            for samples in frames {
                let Locations::Grid(places) = &samples.locations else { return Ok(None) };
                places.iter().for_each(|place| is_sampled[place / stride % len] = true);
            }
            let lines = Vec::from_iter((0..len).filter(|&line| is_sampled[line]));
            let gap = lines.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap_or(len);
            let reach = lines.iter().map(|line| line.abs_diff(len / 2)).max().unwrap_or(len);
            if reach + gap + LEAST <= len / 2 {
                // The true edge lies somewhere in the next gap.
                *limit = (reach + gap / 3) as f64;
            }
        }
        if limits == [f64::INFINITY; 3] {
            return Ok(None);
        }
        let mut inside: Vec<f32> = zeroed(grid.iter().product(), "a filter")?;
        for (place, gain) in inside.iter_mut().enumerate() {
            *gain = f32::from(frequency_at(place, grid).iter().zip(limits).all(|(k, limit)| k.abs() <= limit));
        }
        Ok(Some(Self { fft: Fft::centered(grid)?, inside }))
    }

    /// Empties the padding of each of the `images`.
    pub fn clear(&self, images: &mut [Complex32]) -> Result<(), Error> {
        let mut scratch = zeroed(self.fft.scratch_len(), "a filter")?;
        images.chunks_mut(self.inside.len()).for_each(|image| self.fft.filter(image, &self.inside, &mut scratch));
        Ok(())
    }
}
