//! The loss for counts: the Kullback–Leibler divergence of y from its mean t.

use super::function::{Cone, Function, Group};

/// w(t − y + y log(y / t)) for t ≥ 0. Its conjugate is −wy log(1 − s / w), up to w.
pub(crate) struct Poisson {
    /// y.
    pub counts: Vec<f64>,
}

impl Function for Poisson {
    fn value(&self, Group { index, weight, size }: Group) -> f64 {
        match self.counts[index] {
            _ if size < 0.0 => f64::INFINITY,
            0.0 => weight * size,
            // Near t = y the terms cancel, and this form keeps their difference.
            count => weight * (size - count - count * ((size - count) / count).ln_1p()),
        }
    }

    fn conjugate(&self, Group { index, weight, size }: Group) -> f64 {
        match self.counts[index] {
            0.0 => 0.0,
            count => -weight * count * (-size / weight).max(-1.0).ln_1p(),
        }
    }

    fn strain(&self, Group { weight, size, .. }: Group) -> f64 {
        size / weight
    }

    /// The distance g of the result from w is the positive root of g² − (w − s)g − step · wy.
    fn prox(&self, Group { index, weight, size }: Group, step: f64) -> f64 {
        let (half, product) = (0.5 * (weight - size), step * weight * self.counts[index]);
        let root = (half * half + product).sqrt();
        weight - if half >= 0.0 { half + root } else { product / (root - half) }
    }

    fn cone(&self) -> Cone<'_> {
        Cone::HalfLine(&self.counts)
    }
}
