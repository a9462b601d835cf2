//! Reweighting: each block's least-squares weights, from the present γ and its correlation.
//!
//! IRLS replaces w‖γᵦ‖ by a quadratic with curvature w/‖γᵦ‖ in every direction. Across the block's
//! own direction that is the true curvature. Along it the true curvature is zero, so `damping`
//! blends between Newton's model (0) and the paper's (1).

use super::sweep::{Block, Frame, inner};
use super::working_set::Vectors;
use crate::penalty::DualNorm;

/// A weight this many times a block's curvature holds the block still.
const FROZEN: f64 = 1e8;
/// Every weight has at least this share of the curvature, so that the system is definite.
const DEFINITE: f64 = 1e-13;

/// How a block's weight falls with its size, as a share of ε.
#[derive(Clone, Copy)]
pub(crate) enum Taper {
    /// Not at all: the ℓ1 norm.
    None,
    /// To zero, for a block that would be above `knee` · ε / curvature without its penalty.
    Firm { knee: f64 },
    /// As the slope of tᵖ, which is 1 at `knee`. Below the knee it stays 1, unless `exact`.
    Power { power: f64, knee: f64, exact: bool },
}

/// The penalty of one step.
#[derive(Clone, Copy)]
pub(crate) struct Weighting {
    /// ε.
    pub smoothing: f64,
    pub taper: Taper,
    pub damping: f64,
}

/// Sums over the working set that say how far γ is from the minimiser of a step's objective.
#[derive(Clone, Copy, Default)]
pub(crate) struct Figures {
    /// The problem's ℓ1 penalty at γ.
    pub penalty: f64,
    /// Re⟨c, γ⟩.
    pub alignment: f64,
    /// The smallest subgradient, in the units of y.
    pub gradient: f64,
    /// Σ (weight / ε)² / curvature on the support. It is about how fast the penalty grows as ε falls.
    pub compliance: f64,
    /// The blocks that are not zero.
    pub support: f64,
    /// The blocks without a penalty in this step.
    pub unpenalised: f64,
    /// All blocks of the set.
    pub blocks: f64,
    /// The size of c on the set. Outside it, c is below the threshold that chose the set.
    pub correlation: DualNorm,
    /// The largest ‖cᵦ‖ / wᵦ over pinned blocks, whose c is measured from their target.
    pub pinned_error: f64,
}

/// Sets each block's weights and direction, and the right-hand side of the reduced system.
pub(crate) fn reweight(frame: Frame, set: Vectors, weighting: Weighting, heaviest: f64) -> Figures {
    let Weighting { smoothing, taper, damping } = weighting;
    let (sums, maxima) = frame.sweep(
        set.blocks,
        [set.value, set.correlation],
        [set.unit, set.residual, set.step],
        #[inline(always)]
        |block, [value, correlation], [unit, residual, step]| {
            let one_sided = block.one_sided;
            let pulling = |c: f64| if one_sided { c.max(0.0) } else { c };
            let (size, curvature) = (inner(value, value).sqrt(), block.curvature);
            let pull = correlation.iter().map(|&c| pulling(c).powi(2)).sum::<f64>().sqrt();
            let alignment = inner(correlation, value);
            let full_weight = if block.pinned { 0.0 } else { smoothing * block.base_weight };
            let weight = full_weight * share(taper, full_weight, size, pull, alignment, curvature);
            block.weight = weight;

            // A block at zero is modelled where its own correlation would move it.
            let (reach, along) =
                if size > 0.0 { (size, 1.0 / size) } else { ((pull - weight) / curvature, 1.0 / pull.max(weight)) };
            let along = if along.is_finite() { along } else { 0.0 };
            let mut gradient = 0.0;
            for part in 0..value.len() {
                unit[part] = along * if size > 0.0 { value[part] } else { pulling(correlation[part]) };
                residual[part] = correlation[part] - weight * unit[part];
                step[part] = 0.0;
                gradient += if value[part] == 0.0 { pulling(residual[part]) } else { residual[part] }.powi(2);
            }
            let (least, most) = (DEFINITE * curvature, FROZEN * curvature);
            (block.radial, block.tangential) = if weight == 0.0 && !one_sided {
                (least, least)
            } else if size > 0.0 {
                // Coleman and Li's scaling: a block that is being pushed to zero may just reach it.
                let inward = (weight - alignment * along).max(0.0);
                (((damping * weight + inward) * along).min(most) + least, (weight * along).min(most) + least)
            } else if reach > 0.0 {
                (damping * curvature + least, (weight / reach).min(most) + least)
            } else {
                (most, most)
            };

            let is_support = f64::from(size > 0.0);
            let relative = if block.base_weight > 0.0 { pull / block.base_weight } else { pull / heaviest };
            let on = |holds: bool| if holds { relative } else { 0.0 };
            let is_free = block.base_weight == 0.0;
            (
                [
                    block.base_weight * size,
                    alignment,
                    gradient / curvature,
                    is_support * weight * weight / curvature,
                    is_support,
                    f64::from(weight == 0.0),
                    1.0,
                ],
                [on(!block.pinned && !is_free), on(is_free), on(block.pinned)],
            )
        },
    );
    let [penalty, alignment, gradient, compliance, support, unpenalised, blocks] = sums;
    Figures {
        penalty,
        alignment,
        gradient: gradient.sqrt(),
        compliance: compliance / (smoothing * smoothing),
        support,
        unpenalised,
        blocks,
        correlation: DualNorm { largest: maxima[0], unpenalised: maxima[1] },
        pinned_error: maxima[2],
    }
}

#[inline(always)]
fn share(taper: Taper, weight: f64, size: f64, pull: f64, alignment: f64, curvature: f64) -> f64 {
    match taper {
        Taper::None => 1.0,
        Taper::Firm { knee } => {
            let unshrunk = (curvature * size).powi(2) + 2.0 * curvature * alignment + pull * pull;
            f64::from(unshrunk <= (knee * weight).powi(2))
        }
        Taper::Power { power, knee, exact } if size > knee || (exact && size > 0.0) => (size / knee).powf(power - 1.0),
        Taper::Power { .. } => 1.0,
    }
}

/// Passes `write` each number of a block's product with `vector`, under the factors `radial` along
/// `unit` and `tangential` across it.
#[inline(always)]
pub(crate) fn stretch(unit: &[f64], vector: &[f64], [radial, tangential]: [f64; 2], mut write: impl FnMut(usize, f64)) {
    let along = inner(unit, vector);
    for part in 0..vector.len() {
        write(part, radial * along * unit[part] + tangential * (vector[part] - along * unit[part]));
    }
}

/// out = (weights + `shift` · curvature)⁻¹ vector, and zero where a sign constraint holds a number.
#[inline(always)]
pub(crate) fn divide(block: &Block, unit: &[f64], shift: f64, vector: &[f64], out: &mut [f64]) {
    let shift = shift * block.curvature;
    let factors = [1.0 / (shift + block.radial), 1.0 / (shift + block.tangential)];
    stretch(unit, vector, factors, |part, value| {
        out[part] = if block.one_sided && unit[part] == 0.0 { 0.0 } else { value }
    });
}
