//! Products with the block-diagonal matrix D of least-squares weights, and with its inverse.

use super::lanes::{Lanes, inner};
use super::sweep::{Blocks, sweep};
use super::working_set::SetVectors;
use crate::numeric::cg::CgVectors;
use crate::numeric::vector::combine;

#[derive(Clone, Copy)]
pub(super) struct BlockWeights<'d> {
    layout: Blocks<'d>,
    weight: &'d [f64],
    curvature: &'d [f64],
    radial: &'d [f64],
    tangential: &'d [f64],
    floor: &'d [f64],
    sign: &'d [f64],
    /// The inverse is that of E = D + shift · curvature.
    shift: f64,
    /// E⁻¹ws and its inner product with ws, if the solve must not change the penalty to first order: ⟨ws, δ⟩ = 0.
    normal: Option<(&'d [f64], f64)>,
}

impl<'d> BlockWeights<'d> {
    /// Divides the set into its weights, and the vectors of a solve for δ.
    pub fn of(set: SetVectors<'d>, shift: f64, keeps_penalty: bool) -> (Self, CgVectors<'d, f64>) {
        let SetVectors { layout, weight, curvature, radial, tangential, floor, sign, change: normal, .. } = set;
        let mut squared = 0.0;
        if keeps_penalty {
            let operands = ([&*weight, curvature, radial], [], [&*sign], [&mut *normal]);
            ([squared], []) = sweep!(layout, operands, |[weight, curvature, radial], [sign], [normal]| {
                let factor = weight / (curvature * shift + radial);
                for part in 0..sign.len() {
                    normal[part] = factor * sign[part];
                }
                ([], ([weight * inner(sign, normal)], []))
            });
        }
        let normal = (squared > 0.0).then_some((&*normal, squared));
        (
            Self { layout, weight, curvature, radial, tangential, floor, sign, shift, normal },
            CgVectors { solution: set.step, residual: set.residual, direction: set.scratch, product: set.gram_step },
        )
    }

    /// out += D · vector.
    pub fn add_product(self, vector: &[f64], out: &mut [f64]) {
        let operands = ([self.radial, self.tangential], [], [self.sign, vector], [out]);
        sweep!(self.layout, operands, |factors, [sign, vector], [out]| {
            scale_along_sign(sign, vector, factors, true, out);
            ([], ([], []))
        });
    }

    /// out = E⁻¹ vector, and zero where a sign constraint holds a number. With a kept penalty it is the inverse on the
    /// vectors that keep it.
    pub fn divide(self, vector: &[f64], out: &mut [f64]) {
        let (given, shift) = ([self.weight, self.curvature, self.radial, self.tangential, self.floor], self.shift);
        let ([along], []) = sweep!(
            self.layout,
            (given, [], [self.sign, vector], [&mut *out]),
            |[weight, curvature, radial, tangential, floor], [sign, vector], [out]| {
                let factors = [(curvature * shift + radial).recip(), (curvature * shift + tangential).recip()];
                scale_along_sign(sign, vector, factors, false, out);
                for part in 0..vector.len() {
                    out[part] = out[part] * floor.above(-1.0, sign[part].abs().above(0.0, 1.0, 0.0), 1.0);
                }
                ([], ([weight * inner(sign, out)], []))
            }
        );
        if let Some((normal, squared)) = self.normal {
            combine(1.0, out, -along / squared, normal);
        }
    }
}

/// out = keep · out + the product of `vector` with the matrix that is `radial` along `sign` and `tangential`
/// across it.
#[inline(always)]
pub(super) fn scale_along_sign<const N: usize>(
    sign: &[Lanes<N>],
    vector: &[Lanes<N>],
    [radial, tangential]: [Lanes<N>; 2],
    keep: bool,
    out: &mut [Lanes<N>],
) {
    let along = inner(sign, vector);
    for part in 0..vector.len() {
        let product = radial * along * sign[part] + tangential * (vector[part] - along * sign[part]);
        out[part] = if keep { out[part] + product } else { product };
    }
}
