//! Reweighting: each block's least-squares weights, from the present γ and its correlation.
//!
//! A step solves (D + A_I* M A_I) δ = c − ws. For a block of size t = ‖γᵦ‖, sign s = γᵦ / t and
//! penalty weight w,
//!
//! ```text
//! D = (w / t) (I − ssᵀ) + ((θw + max(w − ⟨s, c⟩, 0)) / t) ssᵀ.
//! ```
//!
//! The first, tangential term is the Hessian of w‖γᵦ‖, and also the IRLS weight (Kümmerle, Mayrink
//! Verdun and Stöger 2021, Algorithm 2). Along s the Hessian is zero and the IRLS weight is w / t, so
//! the damping θ blends between Newton's method (0) and IRLS (1). The maximum is the affine scaling of
//! Coleman and Li (1996): a block whose gradient points at zero can just reach it, and not cross it.
//!
//! A block at zero with ‖c‖ > w takes s = c / ‖c‖, and is weighted as at the size (‖c‖ − w) / a to
//! which it would move alone, where a is its curvature. Any other block at zero is held there.

use super::lanes::{Lanes, inner, norm};
use super::sweep::sweep;
use super::working_set::SetVectors;
use crate::model::penalty::DualNorm;

/// A weight this many times a block's curvature holds the block still.
const FROZEN: f64 = 1e8;
/// Every weight has at least this share of the curvature, so that the system is definite.
const DEFINITE: f64 = 1e-13;

/// How a block's weight falls with its size, as a share of ε.
#[derive(Clone, Copy)]
pub(crate) enum WeightRule {
    /// Not at all: the ℓ1 norm.
    Convex,
    /// To zero, for a block that would be above `knee` · ε / curvature without its penalty. This is
    /// hard thresholding, as in hard thresholding pursuit (Foucart 2011).
    Firm { knee: f64 },
    /// As the slope of tᵖ, which is 1 at `knee`. Below the knee it stays 1, unless `exact`.
    Power { power: f64, knee: f64, exact: bool },
}

/// The penalty of one step.
#[derive(Clone, Copy)]
pub(crate) struct Weighting {
    /// ε.
    pub smoothing: f64,
    pub rule: WeightRule,
    pub damping: f64,
}

/// Sums over the working set that say how far γ is from the minimiser of a step's objective.
#[derive(Clone, Copy, Default)]
pub(crate) struct Diagnostics {
    /// The problem's ℓ1 penalty at γ.
    pub penalty: f64,
    /// Re⟨c, γ⟩, less ‖cᵦ‖‖γᵦ‖ for each block that the problem does not penalise.
    pub alignment: f64,
    /// The smallest subgradient, in the units of y.
    pub gradient: f64,
    /// Σ (weight / ε)² / curvature on the support. For orthogonal columns it is −dP/dε, for the penalty P.
    pub path_slope: f64,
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
pub(crate) fn reweight(set: SetVectors, weighting: Weighting, nonnegative: bool, heaviest: f64) -> Diagnostics {
    let Weighting { smoothing, rule, damping } = weighting;
    let least_value = if nonnegative { 0.0 } else { f64::NEG_INFINITY };
    let (sums, maxima) = sweep!(
        set.layout,
        (
            [set.base_weight, set.curvature, set.pinned],
            [set.weight, set.radial, set.tangential, set.floor],
            [set.value, set.correlation],
            [set.sign, set.residual, set.step]
        ),
        |[base_weight, curvature, pinned], [value, correlation], [sign, residual, step]| {
            let floor = pinned.above(0.0, f64::NEG_INFINITY, least_value);
            for part in 0..value.len() {
                sign[part] = correlation[part].max(floor);
            }
            let (size, correlation_norm, alignment) =
                (norm(value.len(), |k| value[k]), norm(sign.len(), |k| sign[k]), inner(correlation, value));
            let weight = pinned.above(0.0, 0.0, base_weight * smoothing);
            let weight = weight * share(rule, weight, size, correlation_norm, alignment, curvature);

            // s = γ / ‖γ‖, or at zero the subgradient nearest to c / w. The residual c − ws is minus the gradient.
            let length = size.above(0.0, size, correlation_norm.max(weight));
            let (inverse_size, inverse_curvature) =
                (length.above(f64::MIN_POSITIVE, length.recip(), 0.0), curvature.recip());
            let mut gradient = Lanes::from(0.0);
            for part in 0..value.len() {
                sign[part] = inverse_size * size.above(0.0, value[part], sign[part]);
                residual[part] = correlation[part] - weight * sign[part];
                step[part] = Lanes::from(0.0);
                gradient = gradient + value[part].abs().above(0.0, residual[part], residual[part].max(floor)).squared();
            }
            // The Hessian of w‖γ‖ is w / ‖γ‖ across the sign s, and 0 along it. Along s the weight is instead
            // (w · damping + (w − ⟨c, s⟩)₊) / ‖γ‖. With a damping of 1 that majorises the norm, as in plain IRLS, and with 0
            // it is the least that keeps a block from being driven through zero.
            let inward =
                weight.above(0.0, 1.0, floor.above(-1.0, 1.0, 0.0)) * (weight - alignment * inverse_size).max(0.0);
            let (least, most) = (curvature * DEFINITE, curvature * FROZEN);
            // A block at zero stays there unless ‖c‖ > w. If it leaves, it is weighed at the size that a coordinate step would
            // give it, (‖c‖ − w) / curvature.
            let held = weight.above(0.0, most, 0.0);
            let radial_at_zero = correlation_norm.above(weight, weight.above(0.0, curvature * damping, 0.0), held);
            let tangential_at_zero =
                correlation_norm.above(weight, weight * curvature / (correlation_norm - weight), held);
            let radial = size.above(0.0, (weight * damping + inward) * inverse_size, radial_at_zero).min(most) + least;
            let tangential = size.above(0.0, weight * inverse_size, tangential_at_zero).min(most) + least;

            let is_support = size.above(0.0, 1.0, 0.0);
            let relative = correlation_norm / base_weight.above(0.0, base_weight, heaviest);
            let path_slope = is_support * weight.squared() * inverse_curvature;
            let sums = [
                base_weight * size,
                alignment - base_weight.above(0.0, 0.0, correlation_norm * size),
                gradient * inverse_curvature,
                path_slope,
                is_support,
                weight.above(0.0, 0.0, 1.0),
                Lanes::from(1.0),
            ];
            let penalised = pinned.above(0.0, 0.0, base_weight.above(0.0, relative, 0.0));
            (
                [weight, radial, tangential, floor],
                (sums, [penalised, base_weight.above(0.0, 0.0, relative), pinned * relative]),
            )
        }
    );
    let [penalty, alignment, gradient, path_slope, support, unpenalised, blocks] = sums;
    Diagnostics {
        penalty,
        alignment,
        gradient: gradient.sqrt(),
        path_slope: path_slope / (smoothing * smoothing),
        support,
        unpenalised,
        blocks,
        correlation: DualNorm { largest: maxima[0], unpenalised: maxima[1] },
        pinned_error: maxima[2],
    }
}

#[inline(always)]
fn share<const N: usize>(
    rule: WeightRule,
    weight: Lanes<N>,
    size: Lanes<N>,
    correlation_norm: Lanes<N>,
    alignment: Lanes<N>,
    curvature: Lanes<N>,
) -> Lanes<N> {
    match rule {
        WeightRule::Convex => Lanes::from(1.0),
        WeightRule::Firm { knee } => {
            let unshrunk = (curvature * size).squared() + curvature * alignment * 2.0 + correlation_norm.squared();
            unshrunk.above((weight * knee).squared(), 0.0, 1.0)
        }
        WeightRule::Power { power, knee, exact } => {
            let from = if exact { 0.0 } else { knee };
            Lanes::from_fn(|k| if size.0[k] > from { (size.0[k] / knee).powf(power - 1.0) } else { 1.0 })
        }
    }
}
