//! The sum of the groups' norms: the sparsity penalty, and the loss that ignores outliers.

use super::function::{Cone, Function, Group};

/// w t. Its conjugate is 0 up to w, and infinite beyond.
pub(crate) struct Absolute;

impl Function for Absolute {
    fn value(&self, Group { weight, size, .. }: Group) -> f64 {
        weight * size
    }

    fn strain(&self, Group { weight, size, .. }: Group) -> f64 {
        size / weight
    }

    fn prox(&self, Group { weight, size, .. }: Group, _step: f64) -> f64 {
        size.min(weight)
    }

    fn cone(&self) -> Cone<'_> {
        Cone::Norm
    }
}
