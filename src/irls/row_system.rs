//! The m × m system AW⁻¹A*, for a diagonal W.

use pursuit_operators::Scalar;

use super::metric::Metric;
use crate::Error;
use crate::irls::counted::Counted;
use crate::numeric::cg::PositiveSystem;
use crate::numeric::vector::update;
use crate::run::clock::Clock;

pub(crate) struct RowSystem<'s, 'a, T> {
    pub counted: &'s mut Counted<'a, T>,
    pub metric: &'s mut Metric<'a, T>,
    /// W⁻¹, or the identity.
    pub inverse_weights: Option<&'s [f64]>,
    /// Scratch of length N.
    pub columns: &'s mut [T],
    pub clock: Clock<'a>,
}

impl<T: Scalar> RowSystem<'_, '_, T> {
    /// columns = W⁻¹A*z.
    pub fn lift(&mut self, z: &[T]) {
        self.counted.adjoint(z, self.columns);
        if let Some(inverse_weights) = self.inverse_weights {
            update(self.columns, inverse_weights, |entry, factor| entry.times(Scalar::of(factor)));
        }
    }
}

impl<T: Scalar> PositiveSystem<T> for RowSystem<'_, '_, T> {
    fn apply(&mut self, direction: &[T], product: &mut [T]) -> Result<(), Error> {
        self.lift(direction);
        self.counted.apply(self.columns, product);
        Ok(())
    }

    fn precondition(&mut self, residual: &[T], out: &mut [T]) -> Result<(), Error> {
        self.metric.precondition(residual, out);
        Ok(())
    }

    fn should_stop(&mut self) -> bool {
        self.clock.stop_reason().is_some()
    }
}
