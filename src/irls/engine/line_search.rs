//! The line search along a step, and the thresholding that follows it. Neither costs a product.
//!
//! With t a step size for each block, x = γ + tc is the paper's iterate and γ is its soft
//! threshold. The search minimises the smoothed objective of x, which is smooth and convex in the
//! length of the step.

use super::sweep::{Block, Frame, inner};
use super::working_set::Vectors;

/// The farthest that a step is stretched.
const LONGEST: f64 = 1.5;
/// The search ends once the slope is this share of the first.
const FLAT: f64 = 0.05;
const MAX_TRIALS: usize = 12;

/// What a thresholded step would do.
pub(crate) struct Proposal {
    /// The share of δ that it takes.
    pub length: f64,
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

/// Searches along δ and writes the change in γ, without making it.
///
/// `stride` is t times a block's curvature. It is lowered if δ shows that it is too long.
pub(crate) fn propose(frame: Frame, set: Vectors, stride: &mut f64) -> Proposal {
    let Vectors { blocks, value, correlation, step, residual: image, change, .. } = set;
    let reads: [&[f64]; 4] = [value, correlation, step, image];
    let ([curved, squared], []) = frame.sweep(
        blocks,
        [step, image],
        [],
        #[inline(always)]
        |block, [step, image], []| ([inner(step, image), block.curvature * inner(step, step)], []),
    );
    if curved * *stride > 0.9 * squared {
        *stride = 0.9 * squared / curved;
    }
    let stride = *stride;
    let mut slope = |length: f64| {
        let ([slope], []) = frame.sweep(
            blocks,
            reads,
            [],
            #[inline(always)]
            |block, reads @ [_, _, step, image], []| {
                let (t, mut slope) = (stride / block.curvature, 0.0);
                threshold(block, reads, length, t, |part, change| {
                    slope += (length * step[part] - change) * (step[part] - t * image[part]);
                });
                ([slope * block.curvature], [])
            },
        );
        slope
    };
    let length = if squared > 0.0 && squared.is_finite() { search(&mut slope) } else { 0.0 };
    let ([alignment, penalty_rise, squared_size, squared_correction, crossed], []) = frame.sweep(
        blocks,
        reads,
        [change],
        #[inline(always)]
        |block, reads @ [value, correlation, step, image], [change]| {
            threshold(block, reads, length, stride / block.curvature, |part, moved| change[part] = moved);
            let (squared_change, before) = (inner(change, change), inner(value, value).sqrt());
            let after = value.iter().zip(&*change).map(|(value, change)| (value + change).powi(2)).sum::<f64>().sqrt();
            // The difference of two nearly equal norms, without cancellation.
            let growth = if squared_change > 0.0 {
                (2.0 * inner(value, change) + squared_change) / (before + after)
            } else {
                0.0
            };
            let correction: f64 = change.iter().zip(step).map(|(change, step)| (change - length * step).powi(2)).sum();
            let sizes = [block.curvature * squared_change, block.curvature * correction];
            ([inner(correlation, change), block.weight * growth, sizes[0], sizes[1], inner(change, image)], [])
        },
    );
    let cross_terms = length * (length * curved - 2.0 * crossed);
    Proposal { length, alignment, penalty_rise, squared_size, squared_correction, cross_terms }
}

/// Makes the proposed change. Returns the problem's ℓ1 penalty, and the step's.
pub(crate) fn accept(frame: Frame, set: Vectors) -> [f64; 2] {
    let (penalties, []) = frame.sweep(
        set.blocks,
        [set.change],
        [set.value],
        #[inline(always)]
        |block, [change], [value]| {
            for (value, change) in value.iter_mut().zip(change) {
                *value = if block.one_sided { (*value + change).max(0.0) } else { *value + change };
            }
            let size = inner(value, value).sqrt();
            ([block.base_weight * size, block.weight * size], [])
        },
    );
    penalties
}

/// The zero of a rising `slope`, by regula falsi with the Illinois rule.
fn search(slope: &mut dyn FnMut(f64) -> f64) -> f64 {
    let (first, at_one) = (slope(0.0), slope(1.0));
    if !(first < 0.0 && at_one.is_finite()) {
        return 0.0;
    }
    if at_one <= -FLAT * first {
        return if at_one > first { (first / (first - at_one)).min(LONGEST) } else { 1.0 };
    }
    let (mut low, mut high) = ((0.0, first), (1.0, at_one));
    for _ in 0..MAX_TRIALS {
        let length = (low.0 * high.1 - high.0 * low.1) / (high.1 - low.1);
        let length = length.max(low.0 + 0.1 * (high.0 - low.0));
        let found = slope(length);
        if found.abs() <= -FLAT * first {
            return length;
        }
        (low, high) = if found < 0.0 { ((length, found), (high.0, high.1 / 2.0)) } else { (low, (length, found)) };
    }
    low.0
}

/// Passes `write` each number of the change that takes γ to the soft threshold of x, after a step
/// of `length`. The change is formed directly, so it keeps its digits however small it is.
#[inline(always)]
fn threshold(
    block: &Block,
    [value, correlation, step, image]: [&[f64]; 4],
    length: f64,
    t: f64,
    mut write: impl FnMut(usize, f64),
) {
    let shift = |part: usize| length * step[part] + t * (correlation[part] - length * image[part]);
    let iterate =
        |part: usize| if block.one_sided { (value[part] + shift(part)).max(0.0) } else { value[part] + shift(part) };
    let size = (0..value.len()).map(|part| iterate(part).powi(2)).sum::<f64>().sqrt();
    let shrink = t * block.weight / size;
    for (part, value) in value.iter().enumerate() {
        write(part, if shrink < 1.0 && iterate(part) != 0.0 { shift(part) - shrink * iterate(part) } else { -value });
    }
}
