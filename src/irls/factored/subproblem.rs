//! min ½‖y − A_W w‖²_M + λ Σ ωᵦ‖wᵦ‖ from the Gram matrix G alone, by the semismooth Newton augmented
//! Lagrangian method (Li, Sun and Toh 2018).
//!
//! That is the proximal point method, which converges for any G, singular or not (Rockafellar 1976). From a
//! centre x̄, with a step T = t / curvature for each block, the next centre is the fixed point of
//!
//! ```text
//! x(w) = soft threshold of x̄ + T c(w) at Tλω,    where c(w) = A_W* M (y − A_W w).
//! ```
//!
//! The fixed point minimises the convex dual function ½⟨w, Gw⟩ + ½‖x(w)‖²_{1/T}, whose gradient is G(w − x(w)). So
//! Newton's method with a line search finds it from anywhere.
//!
//! All is kept as a difference from w, so that steps far below the rounding of w still count.

use super::dot;
use super::gram::GramMatrix;
use super::newton::NewtonSystem;
use crate::Error;
use crate::model::penalty::{BlockPenalty, DualNorm};
use crate::numeric::root::root_of_increasing;
use crate::run::clock::Clock;

/// The range of t. The first is safe far from the answer. Past the last, D is lost in the rounding of G.
const STEPS: std::ops::Range<f64> = 10.0..1e14;
/// t changes by this factor.
const GROWTH: f64 = 6.0;
/// A longer t needs fewer centres, and more Newton steps for each. It grows after a centre that took at most the first
/// number of them, which makes the convergence superlinear, and falls after each run of the second.
const EASY_CENTRE: usize = 3;
const HARD_CENTRE: usize = 10;
/// The Newton steps of one call. A solve that needs more starts again in the next.
pub(crate) const MAX_STEPS: usize = 300;

pub(crate) struct Subproblem<'s> {
    gram: &'s GramMatrix,
    pub system: NewtonSystem<'s>,
    /// Each block's weight ω and curvature.
    blocks: Vec<[f64; 2]>,
    /// The least that a number may be: 0 or −∞.
    floor: f64,
    heaviest_weight: f64,
    /// w, c(w), and the change in w so far.
    pub value: Vec<f64>,
    pub correlation: Vec<f64>,
    pub change: Vec<f64>,
    /// ‖y − A_W w‖²_M.
    pub squared_residual: f64,
    /// t.
    pub step: f64,
}

/// A soft thresholding: x(w), and x(w) − w.
struct Thresholded {
    point: Vec<f64>,
    offset: Vec<f64>,
}

impl<'s> Subproblem<'s> {
    /// `factor` is room for a matrix as large as G, and the two vectors are w and c(w). Each block has one of the `weights`.
    pub fn new(
        gram: &'s GramMatrix,
        factor: &'s mut [f64],
        (penalty, weights, heaviest_weight): (&BlockPenalty, &[f64], f64),
        [value, correlation]: [Vec<f64>; 2],
        squared_residual: f64,
        step: f64,
    ) -> Self {
        let block = |(&weight, span): (&f64, std::ops::Range<usize>)| {
            let curvature = span.clone().map(|k| gram.column(k)[k]).sum::<f64>() / span.len() as f64;
            [weight, if curvature > 0.0 { curvature } else { 1.0 }]
        };
        Self {
            blocks: weights.iter().zip(gram.spans()).map(block).collect(),
            floor: if penalty.nonnegative { 0.0 } else { f64::NEG_INFINITY },
            change: vec![0.0; value.len()],
            gram,
            system: NewtonSystem::new(gram, factor),
            heaviest_weight,
            value,
            correlation,
            squared_residual,
            step,
        }
    }

    /// The penalty, Re⟨c, w⟩ less what the unpenalised blocks put in doubt, and the size of c.
    pub fn measure(&self) -> (f64, f64, DualNorm) {
        let (mut penalty, mut alignment, mut norm) = (0.0, dot(&self.correlation, &self.value), DualNorm::default());
        for (span, &[weight, _]) in self.gram.spans().zip(&self.blocks) {
            let size = self.value[span.clone()].iter().map(|value| value * value).sum::<f64>().sqrt();
            let correlation = self.correlation[span].iter().map(|c| c.max(self.floor).powi(2)).sum::<f64>().sqrt();
            penalty += weight * size;
            if weight > 0.0 {
                norm.largest = norm.largest.max(correlation / weight);
            } else {
                norm.unpenalised = norm.unpenalised.max(correlation / self.heaviest_weight);
                alignment -= correlation * size;
            }
        }
        (penalty, alignment, norm)
    }

    /// The relative error of w in the Lasso's optimality conditions.
    fn error(&self, lambda: f64) -> f64 {
        let (penalty, alignment, norm) = self.measure();
        let misaligned = if penalty > 0.0 { (1.0 - alignment / (lambda * penalty)).abs() } else { 0.0 };
        let is_feasible = self.value.iter().all(|&value| value >= self.floor);
        if is_feasible {
            misaligned.max(norm.largest / lambda - 1.0).max(norm.unpenalised / lambda)
        } else {
            f64::INFINITY
        }
    }

    /// Iterates until the optimality conditions hold to `accuracy`, and returns whether they do.
    pub fn solve(&mut self, lambda: f64, accuracy: f64, clock: Clock) -> Result<bool, Error> {
        if self.value.iter().all(|&value| value == 0.0) && self.error(lambda) <= accuracy {
            return Ok(true);
        }
        let mut taken = 0;
        // x̄ − w.
        let mut centre: Vec<f64> = self.value.iter().map(|value| value.max(self.floor) - value).collect();
        let zero = vec![0.0; centre.len()];
        for _ in 0..MAX_STEPS {
            self.step = self.step.clamp(STEPS.start, STEPS.end);
            let now = self.threshold(lambda, &centre, 0.0, [&zero; 2]);
            if !self.system.factor(&now.point, self.floor, &self.blocks, [lambda, self.step]) {
                // G is indefinite at the level of D, as it is when its entries come from single precision.
                self.step /= GROWTH.powi(3);
                continue;
            }
            let [direction, image] = self.system.direction(&now.offset)?;
            let along = |length| self.threshold(lambda, &centre, length, [&direction, &image]);
            let whole = along(1.0).offset;
            let ends = [&now.offset, &whole].map(|offset| -dot(&image, offset));
            let mut slope = |length| match length {
                0.0 => ends[0],
                1.0 => ends[1],
                _ => -dot(&image, &along(length).offset),
            };
            // Only a step that changes nothing in the range of G can fail to descend.
            let length = if ends[0] < 0.0 && ends[1] > 0.0 { root_of_increasing(&mut slope, 1.0) } else { 1.0 };
            // A step that all but reaches the fixed point is taken whole, which leaves exact zeros off the support.
            let (length, next) = if length > 0.95 { (1.0, whole) } else { (length, along(length).offset) };
            self.advance(length, &direction, &image);
            centre.iter_mut().zip(&direction).for_each(|(centre, step)| *centre -= length * step);
            if self.error(lambda) <= accuracy {
                return Ok(true);
            } else if clock.stop_reason().is_some() {
                break;
            }
            // The centre moves once the proximal problem's duality gap is below the move's own term. The objective then falls.
            let moves = self.gram.spans().zip(&self.blocks);
            let moved: f64 = moves
                .map(|(span, [_, curvature])| curvature * span.map(|k| (next[k] - centre[k]).powi(2)).sum::<f64>())
                .sum();
            taken += 1;
            if dot(&next, &self.gram.times(&next)) <= moved / self.step {
                self.step *= if taken <= EASY_CENTRE { GROWTH } else { 1.0 };
                (centre, taken) = (next, 0);
            } else if taken % HARD_CENTRE == 0 {
                self.step /= GROWTH;
            }
        }
        Ok(false)
    }

    /// w += length · direction.
    pub fn move_along(&mut self, length: f64, direction: &[f64]) {
        self.advance(length, direction, &self.gram.times(direction));
    }

    /// Moves w onto x ≥ 0, if that is asked for and a solve was cut short.
    pub fn clip(&mut self) {
        self.move_along(1.0, &self.value.iter().map(|value| value.max(self.floor) - value).collect::<Vec<_>>());
    }

    /// `image` is G · direction.
    fn advance(&mut self, length: f64, direction: &[f64], image: &[f64]) {
        self.squared_residual += length * (length * dot(direction, image) - 2.0 * dot(&self.correlation, direction));
        for k in 0..direction.len() {
            self.value[k] += length * direction[k];
            self.change[k] += length * direction[k];
            self.correlation[k] -= length * image[k];
        }
    }

    /// Thresholds at w + length · direction, for the centre w + `centre`.
    fn threshold(&self, lambda: f64, centre: &[f64], length: f64, [direction, image]: [&[f64]; 2]) -> Thresholded {
        let (mut point, mut offset) = (vec![0.0; centre.len()], vec![0.0; centre.len()]);
        for (span, &[weight, curvature]) in self.gram.spans().zip(&self.blocks) {
            let (step, mut squared) = (self.step / curvature, 0.0);
            for k in span.clone() {
                offset[k] = centre[k] + step * (self.correlation[k] - length * image[k]);
                point[k] = (self.value[k] + offset[k]).max(self.floor);
                squared += point[k] * point[k];
            }
            let shrink = step * lambda * weight / squared.sqrt();
            for k in span {
                let is_kept = shrink < 1.0 && point[k] > self.floor;
                offset[k] = if is_kept {
                    offset[k] - shrink * point[k] - length * direction[k]
                } else {
                    -(self.value[k] + length * direction[k])
                };
                point[k] = if is_kept { (1.0 - shrink) * point[k] } else { 0.0 };
            }
        }
        Thresholded { point, offset }
    }
}
