//! A bound σ on the norm of the whole vector. With σ = 0 it is an equality.

use super::function::{Cone, Cost, Function, Group, SumOverRuns};

/// The constraint Σ t² ≤ σ², under weights of 1. Its conjugate is σ‖u‖.
pub(crate) struct Ball {
    pub radius: f64,
}

impl Function for Ball {
    fn value(&self, group: Group) -> f64 {
        group.size * group.size
    }

    fn conjugate(&self, group: Group) -> f64 {
        group.size * group.size
    }

    fn prox(&self, Group { weight, size, .. }: Group, _step: f64) -> f64 {
        weight * size
    }

    fn cone(&self) -> Cone<'_> {
        Cone::Ball(self.radius)
    }

    fn cost(&self, sum: f64) -> Cost {
        Cost { objective: 0.0, excess: (sum.sqrt() - self.radius).max(0.0) }
    }

    fn whole_conjugate(&self, sum: &dyn Fn() -> f64, _largest: &dyn Fn() -> f64) -> f64 {
        self.radius * sum().sqrt()
    }

    /// The share of its length that u keeps when it is shortened by step · σ.
    fn multiplier(&self, step: f64, sum: SumOverRuns) -> f64 {
        let shortening = step * self.radius;
        if shortening > 0.0 { (1.0 - shortening / sum(&|run| self.values(run)).sqrt()).max(0.0) } else { 1.0 }
    }
}
