//! A primal point s and a dual point z in many second-order cones {(head, tail): head ≥ ‖tail‖}, and a step from them.
//!
//! The scaling W of Nesterov and Todd (1997) has W⁻¹s = Wz = λ. Newton's step towards s∘z = μ then ties the two halves by
//!
//! ```text
//! Δz = q − W⁻²Δs,    q = W⁻¹(λ \ (μ − second-order term)) − z,    W⁻² = e(2wwᵀ − diag(1, −I)),
//! ```
//!
//! for a weight e and a w = (a, b) with a² − ‖b‖² = 1. The formulas are those of Vandenberghe, "The CVXOPT linear and
//! quadratic cone program solvers" (2010). With no tail a cone is the half-line.

use super::blocks::Root;
use crate::Error;
use crate::numeric::vector::zeros;

pub(super) struct Point {
    pub head: Vec<f64>,
    /// Cone by cone.
    pub tail: Vec<f64>,
}

pub(super) struct Cones {
    /// The length of a tail.
    pub len: usize,
    /// s and z, and Δs and Δz.
    pub primal: Point,
    pub dual: Point,
    pub primal_step: Point,
    pub dual_step: Point,
    /// w, and e.
    pub axis: Point,
    pub weights: Vec<f64>,
}

#[inline(always)]
fn inner(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

impl Point {
    #[inline(always)]
    fn get(&self, cone: usize, len: usize) -> (f64, &[f64]) {
        (self.head[cone], &self.tail[cone * len..][..len])
    }
}

/// 1 / (2a² − 1): a cone's weight along b, as a share of that across it.
#[inline(always)]
pub(super) fn flatness(a: f64) -> f64 {
    1.0 / (2.0 * a * a - 1.0)
}

/// head² − ‖tail‖².
#[inline(always)]
fn determinant((head, tail): (f64, &[f64])) -> f64 {
    let length = inner(tail, tail).sqrt();
    (head - length) * (head + length)
}

/// Runs the body for each cone, in a copy of its own for each of the commonest tail lengths.
macro_rules! for_each_cone {
    ($cones:expr, |$cone:ident, $len:ident| $body:block) => {
        for_each_cone!($cones, $cone, $len, $body, 0 1 2)
    };
    ($cones:expr, $cone:ident, $len:ident, $body:block, $($common:literal)*) => {
        match $cones.len {
            $($common => {
                let $len = $common;
                for $cone in 0..$cones.weights.len() $body
            })*
            $len => for $cone in 0..$cones.weights.len() $body,
        }
    };
}

impl Cones {
    /// The numbers that a cone with a tail of `len` holds.
    pub const fn numbers(len: f64) -> f64 {
        5.0 * len + 6.0
    }

    pub fn new(count: usize, len: usize) -> Result<Self, Error> {
        let point = || Ok::<_, Error>(Point { head: zeros(count)?, tail: zeros(count * len)? });
        Ok(Self {
            len,
            primal: point()?,
            dual: point()?,
            primal_step: point()?,
            dual_step: point()?,
            axis: point()?,
            weights: zeros(count)?,
        })
    }

    /// Σ ⟨s, z⟩.
    pub fn complementarity(&self) -> f64 {
        let mut sum = 0.0;
        for_each_cone!(self, |cone, len| {
            let (s, z) = (self.primal.get(cone, len), self.dual.get(cone, len));
            sum += s.0 * z.0 + inner(s.1, z.1);
        });
        sum
    }

    /// Sets W. Returns false if rounding has put a point on the boundary.
    pub fn rescale(&mut self) -> bool {
        for_each_cone!(self, |cone, len| {
            let (s, z) = (self.primal.get(cone, len), self.dual.get(cone, len));
            let (primal, dual) = (determinant(s).sqrt(), determinant(z).sqrt());
            let half = (0.5 / (1.0 + (s.0 * z.0 + inner(s.1, z.1)) / (primal * dual))).sqrt();
            let (from_s, from_z) = (half / primal, half / dual);
            (self.axis.head[cone], self.weights[cone]) = (from_s * s.0 + from_z * z.0, dual / primal);
            for (k, b) in self.axis.tail[cone * len..][..len].iter_mut().enumerate() {
                *b = from_z * z.1[k] - from_s * s.1[k];
            }
        });
        self.weights.iter().zip(&self.axis.head).all(|(weight, a)| weight.is_normal() && a.is_finite())
    }

    /// Zeroes the steps.
    pub fn hold(&mut self) {
        [&mut self.primal_step, &mut self.dual_step]
            .into_iter()
            .flat_map(|step| [&mut step.head, &mut step.tail])
            .for_each(|part| part.fill(0.0));
    }

    /// Sets Δs = 0 and Δz = q for μ = 0: the start of Mehrotra's (1992) predictor.
    pub fn predict(&mut self) {
        self.hold();
        let (step, z) = (&mut self.dual_step, &self.dual);
        step.head.iter_mut().zip(&z.head).chain(step.tail.iter_mut().zip(&z.tail)).for_each(|(step, z)| *step = -z);
    }

    /// Turns the predictor into the start of the corrector for this `mu`. Δs stays, and Δz changes as q does.
    pub fn correct(&mut self, mu: f64) {
        let mut scratch = vec![0.0; 3 * self.len];
        for_each_cone!(self, |cone, len| {
            let ((a, b), root) = (self.axis.get(cone, len), self.weights[cone].sqrt());
            // W⁻¹ is √e times this hyperbolic rotation for the sign +1, and W is the one for −1 over √e.
            let rotate = |sign: f64, head: f64, tail: &mut [f64]| {
                let along = sign * inner(b, tail);
                let shift = sign * (head + along / (1.0 + a));
                tail.iter_mut().zip(b).for_each(|(tail, b)| *tail += shift * b);
                a * head + along
            };
            let [point, primal, dual] = crate::numeric::vector::split(&mut scratch, len);
            let (s, z) = (self.primal.get(cone, len), self.dual.get(cone, len));
            let (ds, dz) = (self.primal_step.get(cone, len), self.dual_step.get(cone, len));
            point.copy_from_slice(s.1);
            primal.copy_from_slice(ds.1);
            dual.copy_from_slice(dz.1);
            let (point_head, primal_head) = (rotate(1.0, s.0, point), rotate(1.0, ds.0, primal));
            let dual_head = rotate(-1.0, dz.0, dual);
            // The right-hand side of the division by λ = √e · point, whose root cancels against that of W⁻¹.
            let wanted = mu - primal_head * dual_head - inner(primal, dual);
            primal
                .iter_mut()
                .zip(&*dual)
                .for_each(|(primal, dual)| *primal = -primal_head * dual - dual_head * *primal);
            let head =
                (point_head * wanted - inner(point, primal)) * root * root / (determinant(s) * determinant(z)).sqrt();
            primal.iter_mut().zip(&*point).for_each(|(tail, point)| *tail = (*tail - head * point) / point_head);
            self.dual_step.head[cone] += rotate(1.0, head, primal);
            self.dual_step.tail[cone * len..].iter_mut().zip(&*primal).for_each(|(step, change)| *step += change);
        });
    }

    /// Adds `heads` and `tails` to Δs, either of which may be empty, and lets Δz follow.
    pub fn push(&mut self, heads: &[f64], tails: &[f64]) {
        let (len, ds, dz) = (self.len, &mut self.primal_step, &mut self.dual_step);
        for (cone, weight) in self.weights.iter().enumerate() {
            let ((a, b), head, tail) =
                (self.axis.get(cone, len), heads.get(cone).unwrap_or(&0.0), &tails[cone * len..][..len]);
            let along = 2.0 * (a * head + inner(b, tail));
            ds.head[cone] += head;
            dz.head[cone] -= weight * (a * along - head);
            for k in 0..len {
                ds.tail[cone * len + k] += tail[k];
                dz.tail[cone * len + k] -= weight * (tail[k] + along * b[k]);
            }
        }
    }

    /// Adds `tails` to Δs, and whatever heads make each head of Δz `wanted`. With 0 that eliminates the t of min t, t ≥ ‖tail‖,
    /// and leaves the weight H = e(I − 2bbᵀ / (2a² − 1)) on the tails.
    pub fn push_tails(&mut self, tails: &[f64], wanted: f64) {
        for_each_cone!(self, |cone, len| {
            let ((a, b), weight, tail) = (self.axis.get(cone, len), self.weights[cone], &tails[cone * len..][..len]);
            let (ds, dz) = (&mut self.primal_step, &mut self.dual_step);
            let excess = (std::mem::replace(&mut dz.head[cone], wanted) - wanted) / weight;
            let (across, share) = (inner(b, tail), flatness(a));
            let along = 2.0 * share * (a * excess - across);
            ds.head[cone] += share * (excess - 2.0 * a * across);
            for k in 0..len {
                ds.tail[cone * len + k] += tail[k];
                dz.tail[cone * len + k] -= weight * (tail[k] + along * b[k]);
            }
        });
    }

    /// tail = (I + cH)⁻¹ tail: the share of a change that the cone takes when a quadratic of `compliance` c shares it.
    pub fn soften(&self, cone: usize, compliance: f64, tail: &mut [f64]) {
        let ((a, b), stiffness) = (self.axis.get(cone, self.len), compliance * self.weights[cone]);
        let along = 2.0 * stiffness * flatness(a) * inner(b, tail) / (1.0 + stiffness * flatness(a));
        tail.iter_mut().zip(b).for_each(|(entry, b)| *entry = (*entry + along * b) / (1.0 + stiffness));
    }

    /// The root of the weight H(I + cH)⁻¹ of such a pair. Its eigenvalues are h / (1 + ch), for h = e across b and
    /// e / (2a² − 1) along it.
    #[inline(always)]
    pub fn root_of_weight(&self, cone: usize, compliance: f64) -> Root<'_> {
        let ((a, axis), stiffness) = (self.axis.get(cone, self.len), compliance * self.weights[cone]);
        let share = flatness(a) / (1.0 + stiffness * flatness(a));
        let bend = 2.0 * share / (1.0 + (share * (1.0 + stiffness)).sqrt());
        Root { scale: (self.weights[cone] / (1.0 + stiffness)).sqrt(), bend, axis }
    }

    /// The longest step that stays inside every cone, or NaN if a step is not finite.
    pub fn longest(&self) -> f64 {
        let (mut fastest, mut taint) = (0.0_f64, 0.0);
        for (point, step) in [(&self.primal, &self.primal_step), (&self.dual, &self.dual_step)] {
            for_each_cone!(self, |cone, len| {
                let (p, d) = (point.get(cone, len), step.get(cone, len));
                // The larger root in 1 / length of determinant(p + length · d) = 0.
                let (square, cross, room) = (d.0 * d.0 - inner(d.1, d.1), p.0 * d.0 - inner(p.1, d.1), determinant(p));
                fastest = fastest.max(((cross * cross - square * room).max(0.0).sqrt() - cross) / room);
                taint += 0.0 * square;
            });
        }
        1.0 / fastest + taint
    }

    pub fn advance(&mut self, length: f64) {
        for (point, step) in [(&mut self.primal, &self.primal_step), (&mut self.dual, &self.dual_step)] {
            for (values, changes) in [(&mut point.head, &step.head), (&mut point.tail, &step.tail)] {
                values.iter_mut().zip(changes).for_each(|(value, change)| *value += length * change);
            }
        }
    }
}
