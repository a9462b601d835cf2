//! How much each kind of difference counts in the penalty. One that is smaller in the data counts more.

use super::layout::{Layout, volume};

/// The pairs of pixels that are looked at.
const PAIRS: usize = 20_000;
/// Colours are compared over this many pixels, so that a blur or noise hides little of their differences.
const COLOUR_LAG: usize = 4;
/// Chroma counts for at most this much more than brightness.
const MOST_CHROMA: f64 = 4.0;
/// A mean square that exceeds the noise's by less than this share of it may be chance.
const CHANCE: f64 = 0.01;

#[derive(Clone, Copy)]
pub(super) struct Balance {
    /// Along each axis: one over the distance between neighbours, in pixels of the last.
    pub axes: [f64; 3],
    /// Of a channel's departure from the mean of all.
    pub chroma: f64,
}

/// The mean squares of differences, beyond those of the noise: in the channels' mean, and in each direction across it.
struct Energies {
    mean: f64,
    chroma: f64,
}

impl Balance {
    /// For `data` with this `noise`. Without a `spacing`, planes are as far apart as pixels that differ as much.
    pub fn of(data: &[f32], layout: Layout, spacing: Option<[f64; 3]>, noise: f64) -> Self {
        let over = |lag: usize| Energies::over(lag, data, layout, noise);
        let mut this = Self { axes: spacing.unwrap_or([1.0; 3]).map(f64::recip), chroma: 1.0 };
        if layout.channels > 1 {
            // The ratio of the sizes would be a square root. Less than that spares the few edges of pure colour.
            let Energies { mean, chroma } = over(COLOUR_LAG.min(layout.space[2] - 1));
            this.chroma = (mean / chroma).cbrt().clamp(1.0, MOST_CHROMA);
        }
        if spacing.is_none() && layout.space[0] > 1 {
            this.axes[0] = (over(1).mean / over(layout.space[1] * layout.space[2]).mean).sqrt().min(1.0);
        }
        this
    }
}

impl Energies {
    /// Between values that are `lag` places apart, along a row or in whole planes.
    fn over(lag: usize, data: &[f32], layout: Layout, noise: f64) -> Self {
        let (points, channels, columns) = (volume(layout.space), layout.channels, layout.space[2]);
        let (pairs, mut mean, mut chroma, mut count) = (layout.frames * (points - lag), 0.0, 0.0, 0);
        for index in (0..pairs).step_by((pairs / PAIRS) | 1) {
            let first = index / (points - lag) * layout.frame_len() + index % (points - lag);
            let steps =
                (0..channels).map(|channel| first + channel * points).map(|at| f64::from(data[at + lag] - data[at]));
            let (sum, squares) = steps.fold((0.0, 0.0), |(sum, squares), step| (sum + step, squares + step * step));
            if !sum.is_nan() && first % columns + lag % columns < columns {
                mean += sum * sum / channels as f64;
                chroma += (squares - sum * sum / channels as f64) / (channels - 1).max(1) as f64;
                count += 1;
            }
        }
        let of_noise = 2.0 * noise * noise;
        let [mean, chroma] =
            [mean, chroma].map(|sum| (sum / f64::from(count.max(1)) - of_noise).max(CHANCE * of_noise));
        Self { mean, chroma }
    }
}
