//! The line search along a step, and the thresholding that follows it. Neither costs a product.
//!
//! With t a step size for each block, x = γ + tc is the paper's iterate and γ is its soft
//! threshold. The search minimises the smoothed objective of x, which is smooth and convex in the
//! length of the step: it is the forward-backward envelope (Patrinos and Bemporad 2013). With Δ(α) the
//! thresholded change after a step αδ, its slope is Re⟨αδ − Δ(α), δ/t − A*Aδ⟩.

use super::constraint::{Bounded, Constraint, Outcome};
use super::lanes::{Lanes, inner, norm};
use super::sweep::sweep;
use super::working_set::SetVectors;
use crate::numeric::root::root_of_increasing;

/// The step size stays within this share of one over the largest curvature that has been seen.
pub(crate) const STABLE: f64 = 0.9;
/// The farthest that a step is stretched. A loose solve falls short, but seldom by more.
pub(crate) const LONGEST: f64 = 1.5;

/// What a thresholded step would do.
pub(crate) struct Proposal {
    /// The share of δ that it takes.
    pub length: f64,
    /// The ratio of its threshold to the weights.
    pub ratio: f64,
    /// Re⟨c, Δ⟩, for the change Δ in γ.
    pub alignment: f64,
    /// The rise of the step's penalty.
    pub penalty_rise: f64,
    /// ‖Δ‖², with each block weighted by its curvature.
    pub squared_size: f64,
    /// The same for Δ less the share of δ: the part that thresholding added.
    pub squared_correction: f64,
    /// What to add to ‖AΔ‖² to get the square of that part's image.
    pub cross_terms: f64,
}

/// Searches along δ, up to `longest` times it, and writes the change in γ, without making it.
///
/// `step_size` is t times a block's curvature. It is lowered if δ shows that it is too long.
pub(crate) fn propose(set: SetVectors, step_size: &mut f64, longest: f64, constraint: Option<Constraint>) -> Proposal {
    let SetVectors {
        layout,
        weight,
        curvature,
        floor,
        value,
        correlation,
        step,
        gram_step: image,
        scratch,
        change,
        ..
    } = set;
    let ([curved, squared, aligned], []) = sweep!(
        layout,
        ([curvature], [], [step, image, correlation], []),
        |[curvature], [step, image, correlation], []| {
            ([], ([inner(step, image), curvature * inner(step, step), inner(correlation, step)], []))
        }
    );
    if curved * *step_size > STABLE * squared {
        *step_size = STABLE * squared / curved;
    }
    let step_size = *step_size;
    let (given, reads): ([&[f64]; 3], [&[f64]; 4]) = ([weight, curvature, floor], [value, correlation, step, image]);
    let mut ratio = 1.0;
    let mut slope = |length: f64| {
        let Some(constraint) = constraint else {
            let ([slope], []) =
                sweep!(layout, (given, [], reads, [scratch]), |given, reads @ [_, _, step, image], [change]| {
                    threshold(given, reads, [length, step_size, 1.0], change);
                    ([], ([envelope_slope(given[1], [step, image, change], length, step_size)], []))
                });
            return slope;
        };
        let is_residual = constraint.bounded == Bounded::Residual;
        let searched = if is_residual { length * (0.5 * length * curved - aligned) } else { 0.0 };
        let mut slope = 0.0;
        ratio = constraint.settle(ratio, |ratio| {
            let (sums, []) = sweep!(layout, (given, [], reads, [scratch]), |given, reads, [change]| {
                let ([weight, curvature, _], [value, correlation, step, image]) = (given, reads);
                let mobility = threshold(given, reads, [length, step_size, ratio], change);
                let mut rise = if is_residual { Lanes::from(0.0) } else { weight * growth(value, change) };
                for part in (0..step.len()).filter(|_| is_residual) {
                    let added = change[part] - step[part] * length;
                    rise = rise
                        + added * (added * curvature * (0.5 / step_size) - correlation[part] + image[part] * length);
                }
                let slope = envelope_slope(curvature, [step, image, change], length, step_size);
                ([], ([slope, rise, mobility, curvature * inner(change, change)], []))
            });
            slope = sums[0];
            Outcome { rise: searched + sums[1], mobility: sums[2], size: sums[3] / step_size }
        });
        slope
    };
    let length = if squared > 0.0 && squared.is_finite() { root_of_increasing(&mut slope, longest) } else { 0.0 };
    if constraint.is_some() {
        slope(length);
    }
    let (sums, []) = sweep!(layout, (given, [], reads, [change]), |given, reads, [change]| {
        let ([weight, curvature, _], [value, correlation, step, image]) = (given, reads);
        threshold(given, reads, [length, step_size, ratio], change);
        let mut correction = Lanes::from(0.0);
        for part in 0..value.len() {
            correction = correction + (change[part] - step[part] * length).squared();
        }
        let (rise, squared) = (weight * growth(value, change), curvature * inner(change, change));
        ([], ([inner(correlation, change), rise, squared, curvature * correction, inner(change, image)], []))
    });
    let [alignment, penalty_rise, squared_size, squared_correction, crossed] = sums;
    let cross_terms = length * (length * curved - 2.0 * crossed);
    Proposal {
        length,
        ratio,
        alignment,
        penalty_rise: ratio * penalty_rise,
        squared_size,
        squared_correction,
        cross_terms,
    }
}

/// Makes the proposed change. Returns the problem's penalty, of degree `power`, and the step's.
pub(crate) fn accept(set: SetVectors, power: f64) -> [f64; 2] {
    let (penalties, []) = sweep!(
        set.layout,
        ([set.base_weight, set.weight, set.floor], [], [set.change], [set.value]),
        |[base_weight, weight, floor], [change], [value]| {
            for part in 0..change.len() {
                value[part] = floor.above(value[part] + change[part], floor, value[part] + change[part]);
            }
            let size = norm(value.len(), |part| value[part]);
            let raised = if power == 1.0 { size } else { Lanes::from_fn(|k| size.0[k].powf(power)) };
            ([], ([base_weight * raised, weight * size], []))
        }
    );
    penalties
}

/// Writes the change that takes γ to the soft threshold of x, after a step of `length`. The change
/// is formed directly, so it keeps its digits however small it is. Returns tw² if the block is kept.
#[inline(always)]
fn threshold<const N: usize>(
    [weight, curvature, floor]: [Lanes<N>; 3],
    [value, correlation, step, image]: [&[Lanes<N>]; 4],
    [length, step_size, ratio]: [f64; 3],
    change: &mut [Lanes<N>],
) -> Lanes<N> {
    let t = Lanes::from(step_size) / curvature;
    for part in 0..value.len() {
        change[part] = step[part] * length + t * (correlation[part] - image[part] * length);
    }
    let shrink = t * weight * ratio / norm(value.len(), |part| (value[part] + change[part]).max(floor));
    for part in 0..value.len() {
        let iterate = value[part] + change[part];
        let kept = iterate.above(floor, change[part] - shrink * iterate, -value[part]);
        change[part] = Lanes::from(1.0).above(shrink, kept, -value[part]);
    }
    Lanes::from(1.0).above(shrink, t * weight * weight, 0.0)
}

/// The block's part of the envelope's slope, times the step size.
#[inline(always)]
fn envelope_slope<const N: usize>(
    curvature: Lanes<N>,
    [step, image, change]: [&[Lanes<N>]; 3],
    length: f64,
    step_size: f64,
) -> Lanes<N> {
    let mut slope = Lanes::from(0.0);
    for part in 0..step.len() {
        slope = slope + (step[part] * length - change[part]) * (curvature * step[part] - image[part] * step_size);
    }
    slope
}

/// ‖γᵦ + Δᵦ‖ − ‖γᵦ‖, without cancellation.
#[inline(always)]
fn growth<const N: usize>(value: &[Lanes<N>], change: &[Lanes<N>]) -> Lanes<N> {
    let (squared, parts) = (inner(change, change), value.len());
    let sizes = norm(parts, |part| value[part]) + norm(parts, |part| value[part] + change[part]);
    squared.above(0.0, (inner(value, change) * 2.0 + squared) / sizes, 0.0)
}
