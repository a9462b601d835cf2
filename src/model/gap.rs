//! The gap of a sum of terms, by Fenchel's duality.
//!
//! For any v and u, f(v) + f*(u) ≥ ⟨u, v⟩. Summed over the terms at v = Kₖx − cₖ, that is
//!
//! ```text
//! objective(x) ≥ −Σ (fₖ*(uₖ) + ⟨uₖ, cₖ⟩) + ⟨Σ Kₖ*uₖ, x⟩,
//! ```
//!
//! so duals that balance give a lower bound that holds for every x.

use pursuit_operators::Real;

use super::form::{Bounds, Form};
use super::sum::{Model, Part};
use crate::Error;
use crate::numeric::vector::{combine, zeros};
use crate::terms::Cost;

/// What an x comes to.
#[derive(Clone, Copy, Default)]
pub(crate) struct Evaluation {
    pub objective: f64,
    pub infeasibility: f64,
    /// ‖Ax − y‖, with each square times its weight.
    pub residual: f64,
    /// ‖x‖.
    pub length: f64,
}

/// What an iteration came to.
#[derive(Clone, Copy, Default)]
pub(crate) struct Progress {
    pub objective: f64,
    pub infeasibility: f64,
    /// The objective less the bound, if the duals balanced.
    pub slack: f64,
    /// The norm of their imbalance.
    pub imbalance: f64,
    /// The size below which a group counts as zero, and the groups above it.
    pub smoothing: f64,
    pub active: usize,
    pub cg_steps: usize,
}

impl Progress {
    pub fn gap(&self) -> f64 {
        if self.objective.is_finite() { self.slack / self.objective.max(f64::MIN_POSITIVE) } else { f64::INFINITY }
    }
}

/// Duals that balance to rounding.
pub(crate) struct Proof {
    pub duals: Vec<Vec<f64>>,
    /// The multiple of them that is feasible and proves the most, and its bound.
    pub scale: f64,
    bound: f64,
    imbalance: f64,
}

impl Proof {
    pub fn new(model: &Model, duals: Vec<Vec<f64>>, imbalance: f64) -> Self {
        let terms = || model.parts.iter().map(|part| &part.term).zip(&duals);
        // The margin is for their rounding to the caller's type.
        let strain = terms().map(|(term, dual)| term.strain(dual)).fold(0.0, f64::max) * (1.0 + 4.0 * model.precision);
        let pairing: f64 = terms().map(|(term, dual)| model.dot(&term.centre, &dual[..term.centre.len()])).sum();
        let bound =
            |scale: f64| -scale * pairing - terms().map(|(term, dual)| term.conjugate(dual, scale)).sum::<f64>();
        // The bound is concave in the scale, and 0 at 0. Under the squares and the constraints it is this parabola.
        let whole = strain.recip().min(1.0);
        let (at_whole, at_half) = (bound(whole), bound(0.5 * whole));
        let vertex = whole * (0.5 + 0.25 * at_whole / (2.0 * at_half - at_whole).max(0.0));
        let vertex = vertex.clamp(0.0, strain.recip());
        let trials = [(whole, at_whole), (0.5 * whole, at_half), (vertex, bound(vertex))];
        let is_sound = |(scale, bound): &(f64, f64)| scale.is_finite() && bound.is_finite();
        let (scale, bound) = trials.into_iter().filter(is_sound).fold((0.0, 0.0), |a, b| if b.1 > a.1 { b } else { a });
        Self { duals, scale, bound, imbalance }
    }
}

impl Part<'_> {
    fn cost<R: Real>(&self, image: &[R]) -> Cost {
        match self.map.scales.is_empty() {
            true => self.term.cost(image),
            false => Cost { objective: 0.0, excess: self.map.stated_norm(image, -1) },
        }
    }
}

impl Model<'_> {
    pub fn evaluate(&mut self, x: &[f64]) -> Result<Evaluation, Error> {
        let mut found = Evaluation { length: self.norm(x), ..Evaluation::default() };
        for index in 0..self.parts.len() {
            let (part, mut image) = (&mut self.parts[index], Vec::new());
            // The caller's x is inside its bounds, which are only rounded here.
            if !part.term.is_floor() {
                image = zeros(part.map.rows)?;
                part.image(x, &mut image)?;
                let Cost { objective, excess } = part.cost(&image);
                (found.objective, found.infeasibility) = (found.objective + objective, found.infeasibility.max(excess));
            }
            if index == 0 {
                let Part { map, term, .. } = &self.parts[0];
                if !std::ptr::eq(self.data(), &term.centre[..]) {
                    combine(1.0, &mut image, 1.0, &term.centre);
                    combine(1.0, &mut image, -1.0, self.data());
                }
                let weighted = image.chunks_mut(map.width).zip(&*term.weights);
                weighted.for_each(|(parts, weight)| parts.iter_mut().for_each(|part| *part *= weight.sqrt()));
                found.residual = map.stated_norm(&image, -1);
            }
        }
        Ok(found)
    }

    /// The progress of an iterate, from each term's image and dual. Groups count as active above `smoothing`.
    pub fn estimate<'v, R: Real>(&self, pairs: impl Iterator<Item = (&'v [R], &'v [R])>, smoothing: f64) -> Progress {
        let mut found = Progress { smoothing, ..Progress::default() };
        for (part, (image, dual)) in self.parts.iter().zip(pairs) {
            let Cost { objective, excess } = part.cost(image);
            (found.objective, found.infeasibility) = (found.objective + objective, found.infeasibility.max(excess));
            found.slack += (objective + part.term.conjugate(dual, 1.0) - self.dot(dual, image)).abs();
            if part.penalty.is_some() {
                found.active +=
                    part.term.sum(image, 1.0, &|run| run.sum(|group| f64::from(group.size > smoothing))) as usize;
            }
        }
        found
    }

    /// What `proof` shows of an x. Without one the bound is 0, below which no term goes. Under τ the objective is ‖Ax − y‖,
    /// where the terms have half its square.
    pub fn bounds(&self, proof: Option<&Proof>, x: Evaluation) -> Bounds {
        // The rounding that is left in the balance costs at most ‖Σ Kₖ*uₖ‖‖x‖.
        let bound = proof.map_or(0.0, |proof| proof.bound - proof.scale * proof.imbalance * x.length);
        let proof = proof.filter(|_| bound > 0.0 && x.objective > 0.0);
        let (mut objective, mut lower_bound) = (x.objective, proof.map_or(0.0, |_| bound));
        if let Form::Ball(_) = self.form {
            (objective, lower_bound) = ((2.0 * objective).sqrt(), (2.0 * lower_bound).sqrt());
        }
        // Under σ, a residual that is too long by δ may have saved ‖z‖δ of the objective.
        let priced = proof.filter(|_| matches!(self.form, Form::Denoising(_)));
        let price = priced.map_or(1.0, |proof| (proof.scale * self.norm(&proof.duals[0]) / objective).max(1.0));
        let (gap, violation) = (self.form.gap(objective, lower_bound, 1.0, self.tolerance), price * x.infeasibility);
        let error = if gap.is_nan() { f64::INFINITY } else { gap.abs().max(violation) };
        let dual_scale = proof.map_or(0.0, |proof| proof.scale);
        Bounds { objective, lower_bound, gap, infeasibility: x.infeasibility, violation, dual_scale, stray: 0.0, error }
    }
}
