//! Partial Fourier: filling the unsampled side of k-space from the other, as far as the image's phase is smooth.
//!
//! An image that is real but for a smooth phase φ has x = e^(2iφ) conj(x), so its missing frequencies follow from their mirror
//! images. Real detail does that only in part. The best linear estimate of the missing side is γ conj(the mirror side), for
//! γ = ⟨h²⟩ / ⟨|h|²⟩ over the nearby detail h. That is measured on the frequencies that were sampled on both sides.

use pursuit_operators::memory::zeroed;
use pursuit_operators::{Complex32, Fft, LinearOperator};

use super::samples::{Locations, Samples, frequency_at};
use crate::Error;
use crate::numeric::vector::update;

/// A side counts as missing if it is shorter than the other by this share.
const LOPSIDED: f64 = 0.1;
/// The least frequency that both sides must reach.
const LEAST_REACH: f64 = 4.0;
/// Frequencies below this share of that reach set φ, and those above it are detail.
const SMOOTH: f64 = 0.8;
/// γ varies over about this many cycles in the field of view.
const NEARBY: f64 = 8.0;

pub(super) struct PartialFourier {
    fft: Fft<f32>,
    /// Filters on the centred grid.
    missing: Vec<f32>,
    mirror: Vec<f32>,
    smooth: Vec<f32>,
    detail: Vec<f32>,
    nearby: Vec<f32>,
}

impl PartialFourier {
    /// `None` unless the `frames` are Cartesian and all stop short on one side.
    pub fn new(frames: &[Samples], grid: &[usize]) -> Result<Option<Self>, Error> {
        let Locations::Grid(_) = frames[0].locations else { return Ok(None) };
        let mut ends = [[0.0_f64; 2]; 3];
        for frequency in
            frames.iter().flat_map(|samples| (0..samples.count).map(|index| samples.frequency(index, grid)))
        {
            ends.iter_mut().zip(frequency).for_each(|(ends, k)| *ends = [ends[0].min(k), ends[1].max(k)]);
        }
        let (mut reach, mut is_partial) = (f64::INFINITY, false);
        for ends in &mut ends[..grid.len()] {
            let (short, long) = (ends[1].min(-ends[0]), ends[1].max(-ends[0]));
            if short < (1.0 - LOPSIDED) * long - 1.0 {
                (reach, is_partial) = (reach.min(short), true);
            } else {
                *ends = [f64::NEG_INFINITY, f64::INFINITY];
            }
        }
        if !is_partial || reach < LEAST_REACH {
            return Ok(None);
        }
        let is_inside = |k: [f64; 3], sign: f64| {
            (0..grid.len()).all(|axis| (ends[axis][0]..=ends[axis][1]).contains(&(sign * k[axis])))
        };
        let bell = |k: [f64; 3], width: f64| (-0.5 * k.iter().map(|k| k * k).sum::<f64>() / (width * width)).exp();
        let is_both = |k| f64::from(is_inside(k, 1.0) && is_inside(k, -1.0));
        let filter = |gain: &dyn Fn([f64; 3]) -> f64| {
            let mut gains: Vec<f32> = zeroed(grid.iter().product(), "a filter")?;
            for (place, out) in gains.iter_mut().enumerate() {
                *out = Some(gain(frequency_at(place, grid))).filter(|&gain| gain > 1e-9).unwrap_or(0.0) as f32;
            }
            Ok::<_, Error>(gains)
        };
        Ok(Some(Self {
            fft: Fft::centered(grid)?,
            missing: filter(&|k| f64::from(!is_inside(k, 1.0) && is_inside(k, -1.0)))?,
            mirror: filter(&|k| f64::from(is_inside(k, 1.0) && !is_inside(k, -1.0)))?,
            smooth: filter(&|k| is_both(k) * bell(k, SMOOTH * reach))?,
            detail: filter(&|k| is_both(k) * (1.0 - bell(k, SMOOTH * reach)).powi(2))?,
            nearby: filter(&|k| bell(k, NEARBY))?,
        }))
    }

    /// Moves the missing side of `image` towards that estimate.
    pub fn fill(&self, image: &mut [Complex32]) -> Result<(), Error> {
        let mut scratch = zeroed(self.fft.scratch_len(), "partial Fourier")?;
        let mut filtered = |mut values: Vec<Complex32>, filter: &[f32]| {
            self.fft.filter(&mut values, filter, &mut scratch);
            values
        };
        // e^(2iφ).
        let mut turn = filtered(image.to_vec(), &self.smooth);
        turn.iter_mut().for_each(|value| *value = *value * *value / value.norm_sqr().max(f32::MIN_POSITIVE));
        // The real part gathers Re(h² e^(−2iφ)), and the imaginary part |h|².
        let mut moments = filtered(image.to_vec(), &self.detail);
        update(&mut moments, &turn, |h, turn| Complex32::new((h * h * turn.conj()).re, h.norm_sqr()));
        let moments = filtered(moments, &self.nearby);
        let (mut change, present) = (filtered(image.to_vec(), &self.mirror), filtered(image.to_vec(), &self.missing));
        for (((change, present), turn), moments) in change.iter_mut().zip(present).zip(turn).zip(moments) {
            let share = (moments.re / moments.im.max(f32::MIN_POSITIVE)).clamp(0.0, 1.0);
            *change = (turn * change.conj() - present) * share;
        }
        update(image, &filtered(change, &self.missing), |value, change| value + change);
        Ok(())
    }
}
