//! The loss under Gaussian noise, and the ridge.

use super::function::{Cone, Function, Group};

/// w t² / 2.
pub(crate) struct Squares;

impl Function for Squares {
    fn value(&self, Group { weight, size, .. }: Group) -> f64 {
        0.5 * weight * size * size
    }

    fn conjugate(&self, Group { weight, size, .. }: Group) -> f64 {
        0.5 * size * size / weight
    }

    fn prox(&self, Group { weight, size, .. }: Group, step: f64) -> f64 {
        size * weight / (weight + step)
    }

    fn cone(&self) -> Cone<'_> {
        Cone::Quadratic
    }
}
