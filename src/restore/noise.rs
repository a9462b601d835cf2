//! The noise, as the data show it.
//!
//! A window of nine pixels has one component that a picture hardly has: the product of second differences down and across
//! (Immerkær 1996). White noise in it is independent of the other components. So its mean square is the noise's variance, even
//! over only those windows in which the others are least (Ponomarenko and others 2007). That is done for each brightness apart,
//! and a variance that grows in step with the brightness is that of counts.

use pursuit_operators::parallel::{self, GRAIN};

use super::layout::Layout;
use super::share::Held;
use crate::Loss;
use crate::numeric::layout::noise;

/// The complete windows that are looked for.
const SAMPLES: usize = 30_000;
/// The classes of brightness, and the windows that one needs to count.
const CLASSES: usize = 12;
const LEAST_WINDOWS: usize = 160;
/// The share of a class's windows that is flat enough to use.
const FLAT_SHARE: f64 = 0.25;
/// A class has lost some of its noise if more than this share of its windows reach an end of the range.
const CLIPPED_SHARE: f64 = 0.1;
/// The noise is that of counts if their law leaves less than this share of what a constant variance leaves unexplained, and
/// that is more than chance: a mean error of this size in the logarithm.
const BETTER_FIT: f64 = 0.4;
const CHANCE: f64 = 0.2;
/// Texture can only add to a class's variance, so a constant variance is this quantile of theirs.
const BELIEVED: f64 = 0.35;
/// As shares of the data's range: the least noise that single precision lets count, the most that rounding is taken to make,
/// and the guess where no window is complete.
const LEAST_NOISE: f64 = 1e-4;
const MOST_ROUNDING: f64 = 1e-2;
const USUAL_NOISE: f64 = 5e-3;

/// The least and the largest of the known data.
#[derive(Clone, Copy)]
pub(super) struct Range {
    pub low: f32,
    pub high: f32,
    /// How many are known.
    pub known: usize,
}

impl Range {
    pub fn of(data: &[f32]) -> Self {
        let join =
            |a: Self, b: Self| Self { low: a.low.min(b.low), high: a.high.max(b.high), known: a.known + b.known };
        let of_piece = |piece: &[f32]| Self {
            low: piece.iter().copied().fold(f32::INFINITY, f32::min),
            high: piece.iter().copied().fold(f32::NEG_INFINITY, f32::max),
            known: piece.iter().filter(|value| !value.is_nan()).count(),
        };
        parallel::reduce(data, 8 * GRAIN, &of_piece, &join)
    }

    /// That of all processes' data.
    pub fn of_all(Held { values, share, space }: Held) -> Self {
        let own = Self::of(values);
        let [below, high] = space.greatest([-own.low, own.high].map(f64::from)).map(|end| end as f32);
        let kept = || share.kept_rows().flat_map(|row| &values[row]).filter(|value| !value.is_nan()).count();
        let [known] = space.total([if space.processes() > 1 { kept() } else { own.known } as f64]);
        Self { low: -below, high, known: known as usize }
    }

    pub fn span(self) -> f32 {
        self.high - self.low
    }

    pub fn is_end(self, value: f32) -> bool {
        value == self.low || value == self.high
    }
}

/// Three rows of three pixels in the flat data. In a signal they are nine samples in a row. One that runs over an edge of the
/// picture is no flat one, and shows no pixel as isolated.
#[derive(Clone, Copy)]
pub(super) struct Window {
    pub row: usize,
}

impl Window {
    pub fn on(layout: Layout) -> Self {
        Self { row: if layout.space[1] >= 3 { layout.space[2] } else { 3 } }
    }

    /// The places that have a whole window among `len` values.
    pub fn centres(self, len: usize) -> std::ops::Range<usize> {
        let first = (self.row + 1).min(len);
        first..(len - first).max(first)
    }

    /// The four beside the `centre`, and then the four corners.
    #[inline(always)]
    pub fn neighbours(self, centre: usize) -> [usize; 8] {
        let (above, below) = (centre - self.row, centre + self.row);
        [above, centre - 1, centre + 1, below, above - 1, above + 1, below - 1, below + 1]
    }
}

/// What one window shows.
struct Sample {
    mean: f32,
    /// The square of the finest component, and the sum of those of the others but the mean.
    finest: f64,
    activity: f64,
    is_clipped: bool,
}

/// The noise's variance at one brightness.
struct Class {
    mean: f64,
    variance: f64,
    windows: usize,
    is_clipped: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Noise {
    pub loss: Loss,
    /// σ. For counts it is that at a typical brightness.
    pub level: f64,
    /// Counts have the variance gain · (mean − offset).
    pub gain: f64,
    pub offset: f64,
}

impl Noise {
    /// Of all processes' `data`, under the `loss` if that is given. The `offset` of counts is found unless it is given.
    /// The level is at `least` this.
    pub fn of(data: Held, range: Range, loss: Option<Loss>, offset: Option<f64>, least: f64) -> Self {
        let span = f64::from(if range.span() > 0.0 { range.span() } else { range.low.abs().max(1.0) });
        let (samples, step) = sample(data, range);
        let least = (step / 12f64.sqrt()).clamp(LEAST_NOISE * span, MOST_ROUNDING * span).max(least);
        let mut classes = classify(samples, range, least * least);
        if classes.iter().any(|class| !class.is_clipped) {
            classes.retain(|class| !class.is_clipped);
        }
        if classes.is_empty() {
            let (mean, variance) = (f64::from(range.low) + 0.5 * span, (USUAL_NOISE * span).powi(2));
            classes.push(Class { mean, variance, windows: 1, is_clipped: false });
        }
        // The mean logarithm of a ratio over the classes, and how far from it they are.
        let centre_and_spread = |ratio: &dyn Fn(&Class) -> f64| {
            let mean = |of: &dyn Fn(&Class) -> f64| classes.iter().map(of).sum::<f64>() / classes.len() as f64;
            let centre = mean(&|class| ratio(class).ln());
            (centre.exp(), mean(&|class| (ratio(class).ln() - centre).abs()))
        };
        let as_counts = |offset: f64| centre_and_spread(&|class| class.variance / (class.mean - offset).max(least));
        // No count lies below the offset, which a camera adds and its read noise lowers.
        let offsets = (0..=20).map(|k| f64::from(range.low) - span * (f64::from(k) / 20.0).powi(3) / 4.0);
        let best = || offsets.min_by(|a, b| as_counts(*a).1.total_cmp(&as_counts(*b).1)).unwrap_or(0.0);
        let offset = offset.unwrap_or_else(best);
        let ((gain, as_counts), (_, as_constant)) = (as_counts(offset), centre_and_spread(&|class| class.variance));
        let are_counts = as_constant > CHANCE && as_counts < BETTER_FIT * as_constant && offset <= range.low.into();
        let loss = loss.unwrap_or(if are_counts { Loss::Poisson } else { Loss::Squares });

        classes.sort_by(|a, b| a.variance.total_cmp(&b.variance));
        let windows: usize = classes.iter().map(|class| class.windows).sum();
        let variance = if loss == Loss::Poisson {
            let root = |class: &Class| (gain * (class.mean - offset).max(least)).sqrt() * class.windows as f64;
            (classes.iter().map(root).sum::<f64>() / windows as f64).powi(2)
        } else {
            let mut passed = 0;
            let is_reached = |class: &&Class| {
                passed += class.windows;
                passed as f64 >= BELIEVED * windows as f64
            };
            classes.iter().find(is_reached).map_or(0.0, |class| class.variance)
        };
        Self { loss, level: variance.sqrt(), gain, offset }
    }

    pub fn amplify(&mut self, factor: f64) {
        (self.level, self.gain) = (factor * self.level, factor * factor * self.gain);
    }
}

/// Complete windows from all over the data, but for constant ones. Also the least step between two different values in one.
fn sample(Held { values: data, share, space }: Held, range: Range) -> (Vec<Sample>, f64) {
    let (window, complete) = (Window::on(share.layout()), (range.known as f64 / share.data.len() as f64).powi(9));
    let (centres, mut step) = (Window::on(share.data).centres(share.data.len()), f32::INFINITY);
    let stride = (centres.len() as f64 * complete / SAMPLES as f64).max(1.0);
    let look = |index: usize| {
        // A shift by chance keeps the windows from all lying in a few columns.
        let shift = (0.5 + 0.5 * noise(index as u64, 1)) * (stride - 1.0);
        let centre = (centres.start + (index as f64 * stride + shift) as usize).min(centres.end - 1);
        let centre = share.local(centre).filter(|centre| window.centres(data.len()).contains(centre))?;
        let around = window.neighbours(centre).map(|place| data[place] - data[centre]);
        let (sum, corners) = (f64::from(around.iter().sum::<f32>()), f64::from(around[4..].iter().sum::<f32>()));
        let squares = around.iter().map(|&value| f64::from(value).powi(2)).sum::<f64>();
        step = around.iter().map(|value| value.abs()).filter(|&size| size > 0.0).fold(step, f32::min);
        let finest = ((3.0 * corners - 2.0 * sum) / 6.0).powi(2);
        let is_clipped =
            range.is_end(data[centre]) || window.neighbours(centre).iter().any(|&at| range.is_end(data[at]));
        let (mean, activity) = (data[centre] + (sum / 9.0) as f32, squares - sum * sum / 9.0 - finest);
        (squares > 0.0).then_some([mean.into(), finest, activity, is_clipped.into()])
    };
    let samples = space.gather_rows((0..(centres.len() as f64 / stride) as usize).filter_map(look)).into_iter();
    let sample = |[mean, finest, activity, clipped]: [f64; 4]| Sample {
        mean: mean as f32,
        finest,
        activity,
        is_clipped: clipped > 0.0,
    };
    let step = -space.greatest([f64::from(-step)])[0];
    (samples.map(sample).collect(), if step.is_finite() { step } else { 0.0 })
}

/// Classes that are even in the root of the brightness. Neighbours are joined until they have enough windows.
fn classify(mut samples: Vec<Sample>, range: Range, least_variance: f64) -> Vec<Class> {
    let class_of =
        |sample: &Sample| (((sample.mean - range.low) / range.span()).max(0.0).sqrt() * CLASSES as f32) as u8;
    samples.sort_by_cached_key(class_of);
    let (mut classes, mut rest) = (Vec::new(), &mut samples[..]);
    while !rest.is_empty() {
        let last = class_of(&rest[LEAST_WINDOWS.min(rest.len()) - 1]);
        let len = rest.partition_point(|sample| class_of(sample) <= last);
        let (own, later) = rest.split_at_mut(if rest.len() - len < LEAST_WINDOWS { rest.len() } else { len });
        let (windows, flat) = (own.len(), (FLAT_SHARE * own.len() as f64).ceil() as usize);
        own.select_nth_unstable_by(flat - 1, |a, b| a.activity.total_cmp(&b.activity));
        let mean = |of: &dyn Fn(&Sample) -> f64| own[..flat].iter().map(of).sum::<f64>() / flat as f64;
        classes.push(Class {
            mean: mean(&|sample| sample.mean.into()),
            variance: mean(&|sample| sample.finest).max(least_variance),
            windows,
            is_clipped: mean(&|sample| sample.is_clipped.into()) > CLIPPED_SHARE,
        });
        rest = later;
    }
    classes
}
