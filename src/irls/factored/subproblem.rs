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
//! Newton's method with a line search finds it from anywhere. On the support J of x(w), Newton's system is the
//! Woodbury system of IRLS, with the weights D = 1/T + (λω / ‖xᵦ‖)(I − ssᵀ) for a block of sign s:
//!
//! ```text
//! (D + G_JJ) d_J = D e_J − G_JN e_N,    d_N = e_N,    where e = x(w) − w.
//! ```
//!
//! All is kept as a difference from w, so that steps far below the rounding of w still count.

use pursuit_operators::factors;
use pursuit_operators::parallel::sum_pairs;

use super::gram::GramMatrix;
use crate::Error;
use crate::model::penalty::{BlockPenalty, DualNorm};
use crate::numeric::cg::{CgGoal, CgVectors, PositiveSystem, conjugate_gradient};
use crate::numeric::reduce::Space;
use crate::numeric::root::root_of_increasing;
use crate::run::clock::Clock;

/// The range of t. The first is safe far from the answer. Past the last, D is lost in the rounding of G.
const STEPS: [f64; 2] = [10.0, 1e14];
/// t grows by this factor with each centre, which makes the convergence superlinear, and falls back by it
/// when λ or W changes.
const GROWTH: f64 = 6.0;
/// The centre moves once the proximal problem's duality gap is below this multiple of the move's own term.
const INEXACTNESS: f64 = 4.0;
/// The Newton steps of one call. A solve that needs more goes on in the next.
pub(crate) const MAX_STEPS: usize = 100;
/// The factor is exact but for rounding, which a second step removes if it matters.
const REFINED: CgGoal = CgGoal { reduction: 1e-6, floor: 0.0, max_steps: 2 };

pub(crate) struct Subproblem<'s> {
    gram: &'s GramMatrix,
    factor: &'s mut [f64],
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
    pub cg_steps: usize,
    /// J, and ωs on it, as of the factor.
    support: Vec<usize>,
    signs: Vec<f64>,
}

/// A soft thresholding: x(w), and x(w) − w.
struct Thresholded {
    point: Vec<f64>,
    offset: Vec<f64>,
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    sum_pairs(a, b, |a, b| a * b)
}

impl<'s> Subproblem<'s> {
    /// `factor` is room for a matrix as large as G, and the two vectors are w and c(w).
    pub fn new(
        gram: &'s GramMatrix,
        factor: &'s mut [f64],
        (penalty, heaviest_weight): (&BlockPenalty, f64),
        [value, correlation]: [Vec<f64>; 2],
        squared_residual: f64,
        step: f64,
    ) -> Self {
        let block = |(&block, span): (&usize, std::ops::Range<usize>)| {
            let curvature = span.clone().map(|k| gram.column(k)[k]).sum::<f64>() / span.len() as f64;
            [penalty.weight(block), if curvature > 0.0 { curvature } else { 1.0 }]
        };
        Self {
            blocks: gram.blocks.iter().zip(gram.spans()).map(block).collect(),
            floor: if penalty.nonnegative { 0.0 } else { f64::NEG_INFINITY },
            change: vec![0.0; value.len()],
            gram,
            factor,
            heaviest_weight,
            value,
            correlation,
            squared_residual,
            step,
            cg_steps: 0,
            support: Vec::new(),
            signs: Vec::new(),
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
        self.step = (self.step / GROWTH).clamp(STEPS[0], STEPS[1]);
        // x̄ − w.
        let mut centre: Vec<f64> = self.value.iter().map(|value| value.max(self.floor) - value).collect();
        let zero = vec![0.0; centre.len()];
        for _ in 0..MAX_STEPS {
            let now = self.threshold(lambda, &centre, 0.0, [&zero; 2]);
            let Some([direction, image]) = self.newton_direction(lambda, &now)? else {
                // G is indefinite at the level of D, as it is when its entries come from single precision.
                self.step /= GROWTH.powi(3);
                continue;
            };
            let along = |length| self.threshold(lambda, &centre, length, [&direction, &image]);
            let mut slope = |length| -dot(&image, &along(length).offset);
            // Only a step that changes nothing in the range of G can fail to descend.
            let length = if slope(0.0) < 0.0 && slope(1.0) > 0.0 { root_of_increasing(&mut slope, 1.0) } else { 1.0 };
            // A step that all but reaches the fixed point is taken whole, which leaves exact zeros off the support.
            let length = if length > 0.95 { 1.0 } else { length };
            let next = along(length).offset;
            self.advance(length, &direction, &image);
            centre.iter_mut().zip(&direction).for_each(|(centre, step)| *centre -= length * step);
            if self.error(lambda) <= accuracy {
                return Ok(true);
            } else if clock.stop_reason().is_some() {
                break;
            }
            // Rockafellar's criterion: the duality gap of the proximal problem is small beside the centre's move.
            let moves = self.gram.spans().zip(&self.blocks);
            let moved: f64 = moves
                .map(|(span, [_, curvature])| curvature * span.map(|k| (next[k] - centre[k]).powi(2)).sum::<f64>())
                .sum();
            if dot(&next, &self.gram.times(&next)) <= INEXACTNESS * moved / self.step {
                (centre, self.step) = (next, (GROWTH * self.step).min(STEPS[1]));
            }
        }
        // Rounding may be the cause, and shorter steps suffer less from it.
        self.step = self.step.sqrt();
        Ok(false)
    }

    /// −dw/dλ on the present support, and −dP/dλ for the penalty P.
    pub fn tangent(&self) -> (Vec<f64>, f64) {
        let (mut solved, mut tangent) = (self.signs.clone(), vec![0.0; self.value.len()]);
        factors::solve(&self.factor[..solved.len().pow(2)], &mut solved);
        self.support.iter().zip(&solved).for_each(|(&k, &entry)| tangent[k] = entry);
        (tangent, dot(&solved, &self.signs))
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

    /// Solves Newton's system, unless it cannot be factored. Returns d and Gd.
    fn newton_direction(
        &mut self,
        lambda: f64,
        Thresholded { point, offset }: &Thresholded,
    ) -> Result<Option<[Vec<f64>; 2]>, Error> {
        // The nonzeros of D, as a row and a column on J and a value.
        let mut weights = Vec::new();
        (self.support, self.signs) = (Vec::new(), Vec::new());
        for (span, &[weight, curvature]) in self.gram.spans().zip(&self.blocks) {
            let (first, size) = (self.support.len(), dot(&point[span.clone()], &point[span.clone()]).sqrt());
            self.support.extend(span.filter(|&k| size > 0.0 && point[k] > self.floor));
            let members = &self.support[first..];
            self.signs.extend(members.iter().map(|&k| weight * point[k] / size));
            for (i, j) in (0..members.len()).flat_map(|i| (0..members.len()).map(move |j| (i, j))) {
                let across = f64::from(i == j) - (point[members[i]] / size) * (point[members[j]] / size);
                weights.push((
                    first + i,
                    first + j,
                    f64::from(i == j) * curvature / self.step + lambda * weight / size * across,
                ));
            }
        }
        let (support, order) = (&self.support, self.support.len());
        let factor = &mut self.factor[..order * order];
        for (column, (entries, &k)) in factor.chunks_exact_mut(order.max(1)).zip(support).enumerate() {
            let source = self.gram.column(k);
            entries[column..].iter_mut().zip(&support[column..]).for_each(|(entry, &row)| *entry = source[row]);
        }
        weights.iter().for_each(|&(row, column, weight)| factor[column * order + row] += weight);
        if !factors::cholesky(factor, order) {
            (self.support, self.signs) = (Vec::new(), Vec::new());
            return Ok(None);
        }

        let mut direction = offset.clone();
        support.iter().for_each(|&k| direction[k] = 0.0);
        let leaving = self.gram.times(&direction);
        let mut residual: Vec<f64> = support.iter().map(|&k| -leaving[k]).collect();
        weights.iter().for_each(|&(row, column, weight)| residual[row] += weight * offset[support[column]]);
        let [solution, search, product] = &mut [(); 3].map(|()| vec![0.0; order]);
        let mut system =
            FactoredSystem { gram: self.gram, support, weights: &weights, factor, images: [leaving, Vec::new()] };
        let vectors = CgVectors { solution, residual: &mut residual, direction: search, product };
        self.cg_steps += conjugate_gradient(&mut system, Space::default(), vectors, REFINED)?;
        support.iter().zip(solution).for_each(|(&k, entry)| direction[k] = *entry);
        Ok(Some([direction, std::mem::take(&mut system.images[0])]))
    }
}

/// D + G_JJ, preconditioned by its factor.
struct FactoredSystem<'f> {
    gram: &'f GramMatrix,
    support: &'f [usize],
    weights: &'f [(usize, usize, f64)],
    factor: &'f [f64],
    /// G times the whole of d so far, and times the last search direction.
    images: [Vec<f64>; 2],
}

impl PositiveSystem<f64> for FactoredSystem<'_> {
    fn apply(&mut self, direction: &[f64], product: &mut [f64]) -> Result<(), Error> {
        let mut whole = vec![0.0; self.gram.order()];
        self.support.iter().zip(direction).for_each(|(&k, &entry)| whole[k] = entry);
        let image = self.gram.times(&whole);
        product.iter_mut().zip(self.support).for_each(|(out, &k)| *out = image[k]);
        self.weights.iter().for_each(|&(row, column, weight)| product[row] += weight * direction[column]);
        self.images[1] = image;
        Ok(())
    }

    fn advance(&mut self, step: f64) {
        let [sum, last] = &mut self.images;
        sum.iter_mut().zip(last).for_each(|(sum, last)| *sum += step * *last);
    }

    fn precondition(&mut self, residual: &[f64], out: &mut [f64]) -> Result<(), Error> {
        out.copy_from_slice(residual);
        factors::solve(self.factor, out);
        Ok(())
    }
}
