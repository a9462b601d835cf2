//! Reweighting: each block's least-squares weights, from the present γ and its correlation.
//!
//! IRLS replaces w‖γᵦ‖ by a quadratic with curvature w/‖γᵦ‖ in every direction. Across the block's
//! own direction that is the true curvature. Along it the true curvature is zero, so `damping`
//! blends between Newton's model (0) and the paper's (1).

use super::lanes::{Lanes, inner};
use super::sweep::{Frame, sweep};
use super::working_set::Vectors;
use crate::model::penalty::DualNorm;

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
pub(crate) fn reweight(set: Vectors, weighting: Weighting, nonnegative: bool, heaviest: f64) -> Figures {
    let Weighting { smoothing, taper, damping } = weighting;
    let least_value = if nonnegative { 0.0 } else { f64::NEG_INFINITY };
    let (sums, maxima) = sweep!(
        set.frame,
        (
            [set.base_weight, set.curvature, set.pinned],
            [set.weight, set.radial, set.tangential, set.floor],
            [set.value, set.correlation],
            [set.unit, set.residual, set.step]
        ),
        |[base_weight, curvature, pinned], [value, correlation], [unit, residual, step]| {
            let floor = pinned.above(0.0, f64::NEG_INFINITY, least_value);
            for part in 0..value.len() {
                unit[part] = correlation[part].max(floor);
            }
            let (size, pull, alignment) =
                (inner(value, value).sqrt(), inner(unit, unit).sqrt(), inner(correlation, value));
            let weight = pinned.above(0.0, 0.0, base_weight * smoothing);
            let weight = weight * share(taper, weight, size, pull, alignment, curvature);

            // A block at zero is modelled where its own correlation would move it.
            let length = size.above(0.0, size, pull.max(weight));
            let (along, softness) = (length.above(0.0, length.recip(), 0.0), curvature.recip());
            let mut gradient = Lanes::from(0.0);
            for part in 0..value.len() {
                unit[part] = along * size.above(0.0, value[part], unit[part]);
                residual[part] = correlation[part] - weight * unit[part];
                step[part] = Lanes::from(0.0);
                gradient = gradient + value[part].abs().above(0.0, residual[part], residual[part].max(floor)).squared();
            }
            // Coleman and Li's scaling: a block that is being pushed to zero may just reach it.
            let inward = weight.above(0.0, 1.0, floor.above(-1.0, 1.0, 0.0)) * (weight - alignment * along).max(0.0);
            let (least, most) = (curvature * DEFINITE, curvature * FROZEN);
            let held = weight.above(0.0, most, 0.0);
            let radial_at_zero = pull.above(weight, weight.above(0.0, curvature * damping, 0.0), held);
            let tangential_at_zero = pull.above(weight, weight * curvature / (pull - weight), held);
            let radial = size.above(0.0, (weight * damping + inward) * along, radial_at_zero).min(most) + least;
            let tangential = size.above(0.0, weight * along, tangential_at_zero).min(most) + least;

            let is_support = size.above(0.0, 1.0, 0.0);
            let relative = pull / base_weight.above(0.0, base_weight, heaviest);
            let compliance = is_support * weight.squared() * softness;
            let sums = [
                base_weight * size,
                alignment,
                gradient * softness,
                compliance,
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
fn share<const N: usize>(
    taper: Taper,
    weight: Lanes<N>,
    size: Lanes<N>,
    pull: Lanes<N>,
    alignment: Lanes<N>,
    curvature: Lanes<N>,
) -> Lanes<N> {
    match taper {
        Taper::None => Lanes::from(1.0),
        Taper::Firm { knee } => {
            let unshrunk = (curvature * size).squared() + curvature * alignment * 2.0 + pull.squared();
            unshrunk.above((weight * knee).squared(), 0.0, 1.0)
        }
        Taper::Power { power, knee, exact } => {
            let from = if exact { 0.0 } else { knee };
            Lanes::from_fn(|k| if size.0[k] > from { (size.0[k] / knee).powf(power - 1.0) } else { 1.0 })
        }
    }
}

/// out = keep · out + the product of `vector` with the matrix that is `radial` along `unit` and
/// `tangential` across it.
#[inline(always)]
pub(crate) fn stretch<const N: usize>(
    unit: &[Lanes<N>],
    vector: &[Lanes<N>],
    [radial, tangential]: [Lanes<N>; 2],
    keep: bool,
    out: &mut [Lanes<N>],
) {
    let along = inner(unit, vector);
    for part in 0..vector.len() {
        let stretched = radial * along * unit[part] + tangential * (vector[part] - along * unit[part]);
        out[part] = if keep { out[part] + stretched } else { stretched };
    }
}

/// The least-squares weights D of the set's blocks.
#[derive(Clone, Copy)]
pub(crate) struct Diagonal<'d> {
    pub frame: Frame<'d>,
    pub curvature: &'d [f64],
    pub radial: &'d [f64],
    pub tangential: &'d [f64],
    pub floor: &'d [f64],
    pub unit: &'d [f64],
}

impl Diagonal<'_> {
    /// out += D · vector.
    pub fn add_product(self, vector: &[f64], out: &mut [f64]) {
        sweep!(
            self.frame,
            ([self.radial, self.tangential], [], [self.unit, vector], [out]),
            |factors, [unit, vector], [out]| {
                stretch(unit, vector, factors, true, out);
                ([], ([], []))
            }
        );
    }

    /// out = (D + `shift` · curvature)⁻¹ vector, and zero where a sign constraint holds a number.
    pub fn divide(self, shift: f64, vector: &[f64], out: &mut [f64]) {
        let operands = ([self.curvature, self.radial, self.tangential, self.floor], [], [self.unit, vector], [out]);
        sweep!(self.frame, operands, |[curvature, radial, tangential, floor], [unit, vector], [out]| {
            stretch(
                unit,
                vector,
                [(curvature * shift + radial).recip(), (curvature * shift + tangential).recip()],
                false,
                out,
            );
            for part in 0..vector.len() {
                out[part] = floor.above(-1.0, unit[part].abs().above(0.0, out[part], 0.0), out[part]);
            }
            ([], ([], []))
        });
    }
}
