//! The loss of Huber (1964), for Gaussian noise with outliers.

use super::function::{Cone, Function, Group};
use super::squares::Squares;

/// w t² / 2 up to the threshold δ, and its tangent beyond. The conjugate is that of the squares, up to wδ.
pub(crate) struct Huber {
    pub threshold: f64,
}

impl Function for Huber {
    fn value(&self, Group { weight, size, .. }: Group) -> f64 {
        let within = size.min(self.threshold);
        weight * within * (size - 0.5 * within)
    }

    fn conjugate(&self, group: Group) -> f64 {
        Squares.conjugate(group)
    }

    fn strain(&self, Group { weight, size, .. }: Group) -> f64 {
        size / (weight * self.threshold)
    }

    fn prox(&self, group: Group, step: f64) -> f64 {
        Squares.prox(group, step).min(group.weight * self.threshold)
    }

    fn cone(&self) -> Cone<'_> {
        Cone::Rounded(self.threshold)
    }
}
