//! A bound on each entry. An upper bound on x is a floor under −x, and an infinite one has the weight 0.

use super::function::{Cone, Cost, Function, Group};

/// The constraint t ≥ 0. Its conjugate is the constraint s ≤ 0, which no scaling can restore.
pub(crate) struct Floor;

impl Function for Floor {
    fn value(&self, group: Group) -> f64 {
        group.size.min(0.0).powi(2)
    }

    fn strain(&self, group: Group) -> f64 {
        if group.size > 0.0 { f64::INFINITY } else { 0.0 }
    }

    fn prox(&self, group: Group, _step: f64) -> f64 {
        group.size.min(0.0)
    }

    fn cone(&self) -> Cone<'_> {
        Cone::HalfLine(&[])
    }

    fn cost(&self, sum: f64) -> Cost {
        Cost { objective: 0.0, excess: sum.sqrt() }
    }
}
