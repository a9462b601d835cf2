//! Pixels that have nothing to do with their neighbours: dead and hot ones, and impulse noise.

use pursuit_operators::parallel::{self, GRAIN};

use super::layout::Layout;
use super::noise::{Range, Window};
use super::share::Held;
use crate::Error;
use crate::numeric::vector::zeros;

/// A pixel is isolated if it is outside the range of its neighbours by this many times that range. Under Gaussian noise fewer
/// than 1 in 10 000 are.
const ISOLATION: f32 = 2.0;
/// The noise has impulses if more than this share of the pixels is isolated.
pub(super) const IMPULSIVE: f64 = 1e-3;
/// Among impulses, a pixel is one if it is this many times as far from its neighbours' median as they typically are.
const DEPARTURE: f32 = 6.0;
/// Either way it must stand out by this many small steps, which is 4.5σ of Gaussian noise, or else one count on black would do.
const STEPS: f32 = 10.0;
/// That contrast is within these shares of the data's range.
const CONTRASTS: std::ops::Range<f32> = 0.03..0.45;

/// How far an impulse must stand out. A small step is the lower quartile of those between neighbours that differ.
pub(super) fn least_contrast(Held { values, share, space }: Held, range: Range) -> f32 {
    let places = (0..share.data.len()).step_by((share.data.len() / GRAIN) | 1).filter_map(|place| share.local(place));
    let steps = places.filter_map(|at| Some((values.get(at + 1)? - values[at]).abs()));
    let mut steps = space.gather(steps.filter(|&step| step > 0.0).map(f64::from).collect());
    let quartile = steps.len() / 4;
    let small = if steps.is_empty() { 0.0 } else { *steps.select_nth_unstable_by(quartile, f64::total_cmp).1 as f32 };
    (STEPS * small).max(CONTRASTS.start * range.span()).min(CONTRASTS.end * range.span())
}

/// The places of the isolated pixels, which stand out by at `least` this.
pub(super) fn isolated(data: &[f32], layout: Layout, least: f32) -> Vec<usize> {
    /// The pixels that are tested at once.
    const RUN: usize = 64;
    let window = Window::on(layout);
    let in_piece = |centres: std::ops::Range<usize>| {
        let mut found = Vec::new();
        for first in centres.clone().step_by(RUN) {
            let (mut lows, mut highs, len) =
                ([f32::INFINITY; RUN], [f32::NEG_INFINITY; RUN], RUN.min(centres.end - first));
            for neighbour in window.neighbours(first) {
                for ((low, high), &value) in lows.iter_mut().zip(&mut highs).zip(&data[neighbour..][..len]) {
                    // An unknown neighbour is one that might be anything.
                    *low = if value >= *low {
                        *low
                    } else if value.is_nan() {
                        f32::NEG_INFINITY
                    } else {
                        value
                    };
                    *high = if value > *high { value } else { *high };
                }
            }
            let stands_out = |k: usize| {
                let (value, margin) = (data[first + k], ISOLATION * (highs[k] - lows[k]) + least);
                (value < lows[k] - margin) | (value > highs[k] + margin)
            };
            found.extend((0..len).filter(|&k| stands_out(k)).map(|k| first + k));
        }
        found
    };
    parallel::reduce(window.centres(data.len()), 8 * GRAIN, &in_piece, &|head, tail| [head, tail].concat())
}

/// Makes NaN of the pixels that look like impulses, where those are common enough to lie side by side.
pub(super) fn remove(data: &mut Vec<f32>, layout: Layout, range: Range, least: f32) -> Result<(), Error> {
    let (window, mut kept) = (Window::on(layout), zeros::<f32>(data.len())?);
    let inner = window.centres(data.len());
    kept.copy_from_slice(data);
    parallel::for_each((0..data.len(), &mut kept[..]), GRAIN, |(centres, kept)| {
        for (centre, value) in centres.zip(kept).filter(|_| !inner.is_empty()) {
            // In the first and the last row, a window of the next one stands in.
            let inwards = if centre < inner.start {
                centre + window.row
            } else {
                centre - window.row * usize::from(centre >= inner.end)
            };
            let neighbours = window.neighbours(inwards.clamp(inner.start, inner.end - 1));
            let mut around = neighbours.map(|place| if data[place].is_nan() { *value } else { data[place] });
            // Most pixels are near enough to half of their neighbours for no median to be needed.
            if value.is_nan()
                || around.iter().filter(|other| (*other - *value).abs() <= least).count() > around.len() / 2
            {
                continue;
            }
            let middle = median(&mut around);
            // An impulse is usually at an end of the range, and there it takes less to be sure.
            let factor = if range.is_end(*value) { 0.0 } else { DEPARTURE };
            if (*value - middle).abs() > least + factor * median(&mut around.map(|other| (other - middle).abs())) {
                *value = f32::NAN;
            }
        }
    });
    *data = kept;
    Ok(())
}

fn median(values: &mut [f32; 8]) -> f32 {
    values.sort_unstable_by(f32::total_cmp);
    0.5 * (values[3] + values[4])
}
