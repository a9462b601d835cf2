//! Two ways to keep an exact number of the points of a grid.

use rand::RngExt;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use super::{flat, places};

/// Halvings of the search for the discs' scale, which bound the time.
const SEARCH_STEPS: usize = 14;
/// The most that a disc's radius is moved at random, in cells. Distances on a grid take few
/// values, so that without it the density would fall in steps.
const DITHER: f32 = 0.45;

/// A disc whose radius is a common scale times `size`, plus `dither`.
#[derive(Clone, Copy, Default)]
struct Disc {
    size: f32,
    dither: f32,
}

/// A point that may be sampled.
#[derive(Clone, Copy)]
pub struct Candidate {
    /// Its place in C order.
    pub index: usize,
    /// The inverse of the density there: 1 at the centre, and more outside it.
    rarity: f64,
}

impl Candidate {
    pub fn new(place: [usize; 3], shape: [usize; 3], decay: f64) -> Self {
        let offset = |axis: usize| (place[axis] as f64 - (shape[axis] / 2) as f64) / (shape[axis] as f64 / 2.0);
        let radius = (0..3).map(|axis| offset(axis).powi(2)).sum::<f64>().sqrt();
        Self { index: flat(place, shape), rarity: (1.0 + 8.0 * radius).powf(decay) }
    }
}

/// Keeps `count` candidates, drawn without replacement in proportion to their density.
pub fn weighted(candidates: &mut Vec<Candidate>, count: usize, source: &mut ChaCha8Rng) {
    // Each waits an exponential time whose mean is its rarity, and the first to arrive are kept.
    candidates.iter_mut().for_each(|candidate| candidate.rarity *= -(1.0 - source.random::<f64>()).ln());
    if count < candidates.len() {
        candidates.select_nth_unstable_by(count, |a, b| a.rarity.total_cmp(&b.rarity).then(a.index.cmp(&b.index)));
    }
    candidates.truncate(count);
}

/// Keeps `count` candidates, no two of which lie within each other's disc.
///
/// Candidates are tried in one random order. Bisection finds the largest discs that still let
/// `count` of them in, and any beyond that count are dropped.
pub fn poisson_disc(candidates: &mut Vec<Candidate>, count: usize, shape: [usize; 3], source: &mut ChaCha8Rng) {
    candidates.shuffle(source);
    let axes = shape.iter().filter(|&&len| len > 1).count().max(1);
    let mut discs = vec![Disc::default(); shape.iter().product()];
    for candidate in candidates.iter() {
        let size = candidate.rarity.powf(1.0 / axes as f64) as f32;
        discs[candidate.index] = Disc { size, dither: source.random_range(-DITHER..DITHER) };
    }
    // At the lower end no disc reaches a neighbour, so every candidate gets in.
    let mut low = 0.5 / f64::from(discs.iter().map(|disc| disc.size).fold(1.0, f32::max));
    let mut high = shape.iter().sum::<usize>() as f64;
    let mut best = candidates[..count].to_vec();
    for _ in 0..SEARCH_STEPS {
        let scale = (low * high).sqrt();
        let kept = throw_darts(candidates, count, shape, &discs, scale);
        if kept.len() == count {
            (low, best) = (scale, kept);
        } else {
            high = scale;
        }
    }
    *candidates = best;
}

/// The first `count` candidates, or fewer, that no earlier one has blocked.
fn throw_darts(
    candidates: &[Candidate],
    count: usize,
    shape: [usize; 3],
    discs: &[Disc],
    scale: f64,
) -> Vec<Candidate> {
    let mut blocked = vec![false; discs.len()];
    let radius = |index: usize| (scale * f64::from(discs[index].size) + f64::from(discs[index].dither)).max(0.0);
    let admit = |candidate: &&Candidate| {
        let index = candidate.index;
        if blocked[index] {
            return false;
        }
        let centre = [index / (shape[1] * shape[2]), index / shape[2] % shape[1], index % shape[2]];
        let reach = radius(index) as usize;
        let end = std::array::from_fn(|axis| (centre[axis] + reach + 1).min(shape[axis]));
        places(centre.map(|at| at.saturating_sub(reach)), end).for_each(|place| {
            let squared_distance: f64 = (0..3).map(|axis| (place[axis] as f64 - centre[axis] as f64).powi(2)).sum();
            let other = flat(place, shape);
            blocked[other] |= squared_distance < radius(index).min(radius(other)).powi(2);
        });
        true
    };
    candidates.iter().filter(admit).take(count).copied().collect()
}
