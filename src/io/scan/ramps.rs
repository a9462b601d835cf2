//! Readouts that were sampled while their gradient rose and fell, and so unevenly in k-space.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use num_complex::Complex32;

/// How many steps of the grid the interpolation reaches to each side.
const REACH: f64 = 12.0;

/// One lobe of the readout gradient. Times are in microseconds.
#[derive(Clone, Copy)]
pub struct Trapezoid {
    /// The rise, the flat top and the fall.
    lobe: [f64; 3],
    /// When sampling starts, and how long it takes.
    delay: f64,
    duration: f64,
    is_sinusoidal: bool,
}

impl Trapezoid {
    /// `None` if no ramp is sampled. Without a `delay` or a `duration`, the samples are centred on the lobe.
    pub fn new(lobe: [f64; 3], delay: f64, duration: Option<f64>) -> Option<Self> {
        let total: f64 = lobe.iter().sum();
        let duration = duration.filter(|&duration| duration > 0.0).unwrap_or(total - 2.0 * delay);
        let delay = if delay > 0.0 { delay } else { (total - duration) / 2.0 };
        let is_valid = lobe.iter().all(|&time| time >= 0.0) && (1e-3..1e9).contains(&total);
        let is_inside = delay >= 0.0 && duration >= 1e-3 && delay + duration <= 1.01 * total;
        let is_flat = delay >= lobe[0] && delay + duration <= lobe[0] + lobe[1];
        (is_valid && is_inside && !is_flat).then_some(Self { lobe, delay, duration, is_sinusoidal: false })
    }

    /// With ramps that are quarters of a sine wave.
    pub fn sinusoidal(self, is_sinusoidal: bool) -> Self {
        Self { is_sinusoidal, ..self }
    }

    /// The area under the lobe up to a `time`, for a height of 1.
    fn area(&self, time: f64) -> f64 {
        let ramp = |length: f64, time: f64| match (time / length).clamp(0.0, 1.0) {
            _ if length == 0.0 => 0.0,
            share if self.is_sinusoidal => length * (1.0 - (FRAC_PI_2 * share).cos()) / FRAC_PI_2,
            share => length * share * share / 2.0,
        };
        let [rise, top, fall] = self.lobe;
        ramp(rise, time) + (time - rise).clamp(0.0, top) + ramp(fall, fall) - ramp(fall, rise + top + fall - time)
    }
}

/// Puts a readout on as many evenly spaced frequencies as it has samples, over the same range.
pub struct Regridding {
    /// For each frequency, the first sample that it is made from and the weights of those from there on.
    rows: Vec<(usize, Vec<f32>)>,
    /// How far each sample lies from where a constant gradient would have put it, in steps of the grid.
    lags: Vec<f64>,
}

impl Regridding {
    /// Samples and frequencies are both in rising order, with frequency 0 at ⌊len / 2⌋.
    pub fn new(gradient: &Trapezoid, len: usize, is_reversed: bool) -> Self {
        let time = |sample: f64| gradient.delay + sample * gradient.duration / len as f64;
        let step = (gradient.area(time(len as f64)) - gradient.area(time(0.0))).max(1e-9) / len as f64;
        let middle = gradient.area(gradient.lobe.iter().sum()) / 2.0;
        let place = |sample: f64| match is_reversed {
            false => (gradient.area(time(sample)) - middle) / step,
            true => (middle - gradient.area(time(len as f64 - sample))) / step,
        };
        let places: Vec<f64> = (0..len).map(|sample| place(sample as f64 + 0.5)).collect();
        // The flat top's samples are the sparsest, and bound the field of view that can be recovered.
        let widest = (gradient.duration / len as f64 / step).max(1.0);
        let row = |point: usize| {
            let frequency = point as f64 - (len / 2) as f64;
            let [first, end] = [-REACH, REACH].map(|side| places.partition_point(|&at| at < frequency + side));
            let weight = |sample: usize| {
                let distance = places[sample] - frequency;
                let (angle, taper) = (PI * distance / widest, (FRAC_PI_2 * distance / REACH).cos().powi(2));
                let share = place(sample as f64 + 1.0) - place(sample as f64);
                (if angle == 0.0 { 1.0 } else { angle.sin() / angle } * taper * share / widest) as f32
            };
            (first, (first..end).map(weight).collect())
        };
        let lag = |(sample, at): (usize, &f64)| at - widest * (sample as f64 + 0.5 - len as f64 / 2.0);
        Self { rows: (0..len).map(row).collect(), lags: places.iter().enumerate().map(lag).collect() }
    }

    /// Regrids each line of `values`, whose field of view is moved along the readout by `shift` times its width.
    ///
    /// A scanner moves it by an offset in frequency, which is right only on the flat top.
    pub fn apply(&self, values: &mut [Complex32], shift: f64) {
        let turns: Vec<_> = self.lags.iter().map(|lag| Complex32::cis((TAU * shift * lag) as f32)).collect();
        let mut line = turns.clone();
        for values in values.chunks_exact_mut(turns.len()) {
            line.iter_mut().zip(&*values).zip(&turns).for_each(|((out, value), turn)| *out = value * turn);
            for (value, (first, weights)) in values.iter_mut().zip(&self.rows) {
                *value = line[*first..].iter().zip(weights).map(|(sample, weight)| sample * weight).sum();
            }
        }
    }
}
