//! How much each kind of difference counts in the penalty. One that is smaller in the data counts more.

use super::layout::volume;
use super::share::Held;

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
    pub fn of(data: Held, spacing: Option<[f64; 3]>, noise: f64) -> Self {
        let (layout, over) = (data.share.data, |lag: [usize; 2]| Energies::over(lag, data, noise));
        let mut this = Self { axes: spacing.unwrap_or([1.0; 3]).map(f64::recip), chroma: 1.0 };
        if layout.channels > 1 {
            // The ratio of the sizes would be a square root. Less than that spares the few edges of pure colour.
            let Energies { mean, chroma } = over([0, COLOUR_LAG.min(layout.space[2] - 1)]);
            this.chroma = (mean / chroma).cbrt().clamp(1.0, MOST_CHROMA);
        }
        if spacing.is_none() && layout.space[0] > 1 {
            this.axes[0] = (over([0, 1]).mean / over([1, 0]).mean).sqrt().min(1.0);
        }
        this
    }
}

impl Energies {
    /// Between values that are so many `planes` and `pixels` of a row apart.
    fn over([planes, pixels]: [usize; 2], Held { values, share, space }: Held, noise: f64) -> Self {
        let (layout, own) = (share.data, share.layout().space);
        let [lag, own_lag] = [layout.space, own].map(|size| planes * size[1] * size[2] + pixels);
        let (points, channels, columns) = (volume(layout.space), layout.channels, layout.space[2]);
        let (pairs, mut mean, mut chroma, mut count) = (layout.frames * (points - lag), 0.0, 0.0, 0);
        for index in (0..pairs).step_by((pairs / PAIRS) | 1) {
            let first = index / (points - lag) * layout.frame_len() + index % (points - lag);
            let Some(first) = share.local(first).filter(|_| first % columns + pixels < columns) else { continue };
            let places = (0..channels).map(|channel| first + channel * volume(own));
            let steps = places.map(|at| f64::from(values[at + own_lag] - values[at]));
            let (sum, squares) = steps.fold((0.0, 0.0), |(sum, squares), step| (sum + step, squares + step * step));
            if !sum.is_nan() {
                mean += sum * sum / channels as f64;
                chroma += (squares - sum * sum / channels as f64) / (channels - 1).max(1) as f64;
                count += 1;
            }
        }
        let (of_noise, [mean, chroma, count]) = (2.0 * noise * noise, space.total([mean, chroma, f64::from(count)]));
        let [mean, chroma] = [mean, chroma].map(|sum| (sum / count.max(1.0) - of_noise).max(CHANCE * of_noise));
        Self { mean, chroma }
    }
}
