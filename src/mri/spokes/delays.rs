//! Gradient delays, from the points where spokes cross.
//!
//! Two spokes measure the same values where they truly cross, and the delays say where that is (Rosenzweig, Holme and
//! Uecker, Magn. Reson. Med. 81, 2019). Here the delays themselves are searched for the best agreement of all pairs.

use std::f64::consts::PI;

use pursuit_operators::{Complex32, Complex64, Scalar};

use super::{Spoke, Spokes, length};

/// The largest delay that is searched for, and the spacing of the first guesses, in samples.
const LARGEST: f64 = 4.0;
const COARSE: f64 = 0.5;
/// A spoke is interpolated at this many points to a sample, from the samples within this reach.
const FINENESS: f64 = 8.0;
const REACH: f64 = 12.0;
/// Spokes whose angle has a smaller sine cross too flatly.
const LEAST_SINE: f64 = 0.5;
/// Eddy currents give each spoke a phase and a gain of its own, so the coils' ratios are compared. The values themselves
/// count only this much, which serves where there is one coil.
const GAIN: f64 = 3e-3;
/// Three delays are fitted to no fewer pairs of values than this.
const FEWEST: usize = 10;
/// Delays count if they leave at most this share of the disagreement, and one is at least this many samples.
const EXPLAINED: f64 = 0.5;
const LEAST: f64 = 0.02;

/// A spoke with the step s lies at S s from its nominal place.
#[derive(Clone, Copy)]
pub(in crate::mri) struct Delays {
    /// Which of the scan's `sample_axes` the spokes run along.
    pub axis: usize,
    pub plane: [usize; 2],
    /// The xx, yy and xy of S, in samples.
    pub matrix: [f64; 3],
}

impl Delays {
    pub fn apply(&self, point: &mut [f64; 3], step: [f64; 3]) {
        let shift = shift(self.matrix, self.plane.map(|at| step[at]));
        self.plane.into_iter().zip(shift).for_each(|(at, shift)| point[at] += shift);
    }
}

fn shift([xx, yy, xy]: [f64; 3], [x, y]: [f64; 2]) -> [f64; 2] {
    [xx * x + xy * y, xy * x + yy * y]
}

fn cross(a: [f64; 2], b: [f64; 2]) -> f64 {
    a[0] * b[1] - a[1] * b[0]
}

/// A spoke's values near the centre, at even steps from −2 `LARGEST` samples on, with the coils fastest.
struct Middle<'a> {
    spoke: &'a Spoke,
    values: Vec<Complex32>,
}

impl<'a> Middle<'a> {
    const POINTS: usize = (4.0 * LARGEST * FINENESS) as usize + 1;

    fn new(spoke: &'a Spoke) -> Self {
        let (len, mut values) = (spoke.coils[0].len(), Vec::new());
        for place in (0..Self::POINTS).map(|point| spoke.centre - 2.0 * LARGEST + point as f64 / FINENESS) {
            let near = ((place - REACH).ceil() as usize).min(len)..((place + REACH).ceil() as usize).min(len);
            let weight = |at: usize| match PI * (at as f64 - place) {
                0.0 => 1.0,
                angle => (angle.sin() / angle * (0.5 * angle / REACH).cos().powi(2)) as f32,
            };
            let weights = Vec::from_iter(near.clone().map(weight));
            let value =
                |coil: &Vec<Complex32>| coil[near.clone()].iter().zip(&weights).map(|(a, b)| a * b).sum::<Complex32>();
            values.extend(spoke.coils.iter().map(value));
        }
        Self { spoke, values }
    }

    /// Each coil's value at so many samples from the point that is nominally nearest to the centre.
    fn at(&self, offset: f64) -> impl Iterator<Item = Complex32> {
        let place = ((offset + 2.0 * LARGEST) * FINENESS).clamp(0.0, Self::POINTS as f64 - 1.001);
        let (coils, share) = (self.spoke.coils.len(), place.fract() as f32);
        let (before, after) = self.values[place as usize * coils..][..2 * coils].split_at(coils);
        before.iter().zip(after).map(move |(before, after)| before + (after - before) * share)
    }
}

impl Spokes {
    pub fn delayed_by(&self, matrix: [f64; 3]) -> Delays {
        Delays { axis: self.axis, plane: self.plane, matrix }
    }

    /// The xx, yy and xy that make the spokes agree, or zeros if none do so clearly better than the trajectory itself.
    pub fn estimate_delays(&self) -> [f64; 3] {
        let middles: Vec<_> = self.spokes.iter().map(Middle::new).collect();
        let sine = |a: &Middle, b: &Middle| {
            cross(a.spoke.step, b.spoke.step).abs() / (length(&a.spoke.step) * length(&b.spoke.step))
        };
        // The image changes from frame to frame, and one coil cannot tell that from a delay.
        let may_pair = |a: &Middle, b: &Middle| a.spoke.frame == b.spoke.frame || a.spoke.coils.len() > 1;
        let partner = |a| {
            let others = middles.iter().filter(|b| may_pair(a, b));
            others.max_by(|b, c| sine(a, b).total_cmp(&sine(a, c))).map(|b| (a, b))
        };
        let pairs: Vec<_> = middles.iter().filter_map(partner).filter(|(a, b)| sine(a, b) > LEAST_SINE).collect();
        let disagreement = |matrix: [f64; 3]| {
            let (mut difference, mut total) = (0.0, f64::MIN_POSITIVE);
            for (a, b) in &pairs {
                let (u, v) = (a.spoke.step, b.spoke.step);
                let moved = shift(matrix, [v[0] - u[0], v[1] - u[1]]);
                let gap = [0, 1].map(|at| b.spoke.nearest[at] - a.spoke.nearest[at] + moved[at]);
                let (mut overlap, mut energies) = (Complex64::ZERO, [f64::MIN_POSITIVE; 2]);
                for (one, other) in a.at(cross(gap, v) / cross(u, v)).zip(b.at(cross(gap, u) / cross(u, v))) {
                    overlap += one.widen() * other.widen().conj();
                    energies = [energies[0] + one.magnitude_squared(), energies[1] + other.magnitude_squared()];
                }
                let (energy, cosine) =
                    (energies[0] + energies[1], overlap.norm() / energies[0].sqrt() / energies[1].sqrt());
                difference += energy * (1.0 - cosine) + GAIN * (energy - 2.0 * overlap.re);
                total += energy;
            }
            (difference / total, matrix)
        };
        let better = |a: (f64, [f64; 3]), b: (f64, [f64; 3])| if b.0 < a.0 { b } else { a };
        let guesses = || (0..=(2.0 * LARGEST / COARSE) as usize).map(|at| at as f64 * COARSE - LARGEST);
        let nominal = disagreement([0.0; 3]);
        let mut best =
            guesses().flat_map(|xx| guesses().map(move |yy| [xx, yy, 0.0])).map(disagreement).fold(nominal, better);
        for stride in (2..24).map(|halvings| COARSE * 0.5f64.powi(halvings / 2)) {
            let moves = (0..27).map(|at| [at % 3, at / 3 % 3, at / 9].map(|side| f64::from(side - 1) * stride));
            let from = best.1;
            best = moves.map(|by| disagreement([0, 1, 2].map(|at| from[at] + by[at]))).fold(best, better);
        }
        let values: usize = pairs.iter().map(|(a, _)| a.spoke.coils.len()).sum();
        let is_clear = pairs.len() >= 3 && values >= FEWEST && best.0 <= EXPLAINED * nominal.0;
        if is_clear && best.1.iter().any(|delay| delay.abs() >= LEAST) { best.1 } else { [0.0; 3] }
    }
}
