//! An operator scaled to a norm near 1, whose products are counted and checked.

use pursuit_operators::memory::zeroed;
use pursuit_operators::{self as operators, LinearOperator, Scalar, check_adjoint};

use crate::Error;
use crate::numeric::counter::Counter;
use crate::numeric::layout::Layout;
use crate::numeric::vector::parts_mut;
use crate::numeric::vector::{require_finite, scale};

/// Only the size of the norm matters, so a few power iterations do.
const POWER_STEPS: usize = 4;

/// `check_adjoint` tries three pairs of vectors.
const ADJOINT_CHECK_PRODUCTS: usize = 6;

pub(super) struct Normalised<'a, T> {
    operator: &'a (dyn LinearOperator<Scalar = T> + 'a),
    output: String,
    adjoint_output: String,
    scratch: Vec<T>,
    /// What the operator has been divided by.
    pub norm: f64,
    pub counter: Counter,
}

impl<'a, T: Scalar> Normalised<'a, T> {
    /// Probes `operator`, which messages call `name`.
    pub fn new(operator: &'a (dyn LinearOperator<Scalar = T> + 'a), name: &str) -> Result<Self, Error> {
        check_adjoint(operator).map_err(|error| match error {
            operators::Error::Check(fault) => operators::Error::Check(format!("{name}: {fault}")),
            operators::Error::NotFinite(place) => operators::Error::NotFinite(format!("{name}: {place}")),
            error => error,
        })?;
        let mut this = Self {
            operator,
            output: format!("a product with {name}"),
            adjoint_output: format!("a product with the adjoint of {name}"),
            scratch: zeroed(operator.scratch_len(), name)?,
            norm: 1.0,
            counter: Counter { products: ADJOINT_CHECK_PRODUCTS, ..Counter::default() },
        };
        if !operator.has_orthonormal_rows() && !operator.has_orthonormal_columns() {
            this.estimate_norm()?;
        }
        Ok(this)
    }

    fn estimate_norm(&mut self) -> Result<(), Error> {
        let layout = Layout::of_columns(self.operator);
        let (mut x, mut y) = (zeroed::<T>(layout.len, "a probe")?, zeroed::<T>(self.operator.rows(), "a probe")?);
        layout.fill_with_noise(parts_mut(&mut x), 1, 1);
        let mut estimate = 0.0;
        for _ in 0..POWER_STEPS {
            self.apply(&x, &mut y)?;
            let length = layout.space.norm(&y);
            if length == 0.0 {
                return Ok(());
            }
            scale(&mut y, 1.0 / length);
            self.adjoint(&y, &mut x)?;
            estimate = layout.space.norm(&x);
            scale(&mut x, 1.0 / estimate);
        }
        self.norm = estimate;
        Ok(())
    }

    pub fn apply(&mut self, x: &[T], y: &mut [T]) -> Result<(), Error> {
        self.counter.count(1, || self.operator.apply(x, y, &mut self.scratch));
        self.normalise(y, &self.output)
    }

    pub fn adjoint(&mut self, y: &[T], x: &mut [T]) -> Result<(), Error> {
        self.counter.count(1, || self.operator.adjoint(y, x, &mut self.scratch));
        self.normalise(x, &self.adjoint_output)
    }

    fn normalise(&self, product: &mut [T], name: &str) -> Result<(), Error> {
        if self.norm != 1.0 {
            scale(product, 1.0 / self.norm);
        }
        require_finite(product, name)
    }
}
