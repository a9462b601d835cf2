//! The best x and the best dual seen so far. They are kept apart, since any dual bounds any x.

use pursuit_operators::{Scalar, memory};

use crate::irls::engine::Engine;
use crate::model::form::{Bounds, Dual, Primal};
use crate::numeric::vector::assign;

/// The x itself is the outer loop's.
pub(super) struct Best<T> {
    pub primal: Primal,
    /// What `dual` proves.
    pub bound: Dual,
    pub dual: Vec<T>,
    /// The best x, while observers are shown the latest in its place.
    aside: Vec<T>,
    is_aside: bool,
}

impl<T: Scalar> Best<T> {
    pub fn new(dual: Vec<T>) -> Self {
        Self { primal: Primal::NONE, bound: Dual::default(), dual, aside: Vec::new(), is_aside: false }
    }

    /// Frees x until `bring_back`. Returns false if there is no memory for that.
    pub fn set_aside(&mut self, x: &[T]) -> bool {
        let is_kept = self.primal.objective.is_finite();
        if is_kept && self.aside.is_empty() {
            self.aside = memory::zeroed(x.len(), "the best x").unwrap_or_default();
        }
        self.is_aside = is_kept && self.aside.len() == x.len();
        if self.is_aside {
            assign(&mut self.aside, 1.0, x);
        }
        self.is_aside || !is_kept
    }

    pub fn bring_back(&mut self, x: &mut [T]) {
        if std::mem::take(&mut self.is_aside) {
            assign(x, 1.0, &self.aside);
        }
    }

    /// Distrusts the numbers so far, so that the next pair replaces both vectors.
    pub fn forget(&mut self) {
        (self.primal, self.bound) = (Primal::NONE, Dual::default());
    }

    pub fn error(&self, engine: &Engine<T>) -> f64 {
        self.error_of(self.primal, engine)
    }

    /// Keeps `dual` if it is the best. Returns whether the x of `bounds` is, which the caller must then store.
    pub fn offer(&mut self, bounds: &Bounds, dual: &[T], engine: &Engine<T>) -> bool {
        let primal = Primal { objective: bounds.objective, violation: bounds.violation };
        // No true bound lies above a feasible x. One that does owes its size to rounding or to its stray.
        if self.bound.lower_bound > bounds.objective
            && bounds.error < self.error_of(primal, engine)
            && bounds.violation == 0.0
        {
            self.bound = Dual::default();
        }
        self.offer_dual(bounds, dual);
        let is_best = self.error_of(primal, engine) <= self.error(engine);
        self.primal = if is_best { primal } else { self.primal };
        is_best
    }

    pub fn offer_dual(&mut self, bounds: &Bounds, dual: &[T]) {
        let worth = |Dual { lower_bound, stray }| lower_bound / (1.0 + stray);
        let offered = Dual { lower_bound: bounds.lower_bound, stray: bounds.stray };
        // A dual that strays may overstate its bound, and can never prove an error below its stray.
        if worth(offered) >= worth(self.bound) || bounds.error < self.bound.stray {
            self.bound = offered;
            assign(&mut self.dual, bounds.dual_scale, dual);
        }
    }

    fn error_of(&self, primal: Primal, engine: &Engine<T>) -> f64 {
        engine.form.error(primal, self.bound, engine.data_norms.plain, 0.5 * engine.goal())
    }
}
