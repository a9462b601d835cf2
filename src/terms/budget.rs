//! A bound τ on the sum of the groups' norms.

use super::absolute::Absolute;
use super::function::{Cone, Cost, Function, Group, SumOverRuns};

/// The constraint Σ w t ≤ τ, for τ > 0. Its conjugate is τ times the largest s / w.
pub(crate) struct Budget {
    pub limit: f64,
}

impl Function for Budget {
    fn value(&self, group: Group) -> f64 {
        Absolute.value(group)
    }

    fn strain(&self, group: Group) -> f64 {
        Absolute.strain(group)
    }

    fn prox(&self, group: Group, step: f64) -> f64 {
        Absolute.prox(group, step)
    }

    fn cone(&self) -> Cone<'_> {
        Cone::Budget(self.limit)
    }

    fn cost(&self, sum: f64) -> Cost {
        Cost { objective: 0.0, excess: (sum / self.limit - 1.0).max(0.0) }
    }

    fn whole_conjugate(&self, _sum: &dyn Fn() -> f64, largest: &dyn Fn() -> f64) -> f64 {
        self.limit * largest()
    }

    /// The level θ at which Σ w(s − θw)₊ = step · τ. Newton's method rises to it in finitely many steps (Michelot 1986).
    fn multiplier(&self, step: f64, sum: SumOverRuns) -> f64 {
        let mut level = 0.0;
        loop {
            let over = |group: Group| (group.size - level * group.weight).max(0.0);
            let excess = sum(&|run| run.sum(|group| group.weight * over(group))) - step * self.limit;
            let slope = sum(&|run| run.sum(|group| group.weight.powi(2) * f64::from(over(group) > 0.0)));
            let next = level + excess / slope;
            if !(next > (1.0 + f64::EPSILON.sqrt()) * level && next.is_finite()) {
                return level;
            }
            level = next;
        }
    }
}
