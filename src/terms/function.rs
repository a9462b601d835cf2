//! What the methods and the certificate need of a convex function.

use pursuit_operators::parallel::{sum_pairs, vectorized};

/// One group of a vector's entries.
#[derive(Clone, Copy)]
pub(crate) struct Group {
    pub index: usize,
    /// w, which is positive. A group of weight 0 is left out, and its dual stays 0.
    pub weight: f64,
    /// The group's Euclidean norm. On a [`Cone::HalfLine`] it is the group's one entry, with its sign.
    pub size: f64,
}

/// Groups that follow one another, from the `first`.
pub(crate) struct Run<'r> {
    pub first: usize,
    pub weights: &'r [f64],
    pub sizes: &'r mut [f64],
}

impl Run<'_> {
    /// Replaces each size by what `function` makes of its group, or by `left_out` of the size if the weight is 0.
    #[inline(always)]
    pub fn map(&mut self, function: impl Fn(Group) -> f64, left_out: impl Fn(f64) -> f64) {
        vectorized(
            #[inline(always)]
            || {
                for (k, (size, &weight)) in self.sizes.iter_mut().zip(self.weights).enumerate() {
                    let value = function(Group { index: self.first + k, weight, size: *size });
                    *size = if weight > 0.0 { value } else { left_out(*size) };
                }
            },
        );
    }

    /// The sum of `function` over the groups.
    #[inline(always)]
    pub fn sum(mut self, function: impl Fn(Group) -> f64) -> f64 {
        self.map(function, |_| 0.0);
        sum_pairs(self.sizes, self.sizes, |value, _| value)
    }
}

/// Adds up what its argument returns for each run of a vector.
pub(crate) type SumOverRuns<'s> = &'s dyn Fn(&(dyn Fn(Run) -> f64 + Sync)) -> f64;

/// How the interior-point method holds a function.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Cone<'f> {
    /// w t² / 2, which needs no cone.
    Quadratic,
    /// w t, with a second-order cone for each group.
    Norm,
    /// Huber's function with this threshold: the least sum of a norm and a quadratic.
    Rounded(f64),
    /// The norms, whose weighted sum may not exceed this.
    Budget(f64),
    /// One cone of this radius for the whole vector.
    Ball(f64),
    /// t ≥ 0. If there are counts y, it is the domain of w(t − y log t).
    HalfLine(&'f [f64]),
}

/// What a vector costs.
#[derive(Clone, Copy, Default)]
pub(crate) struct Cost {
    pub objective: f64,
    /// How far it is outside a constraint.
    pub excess: f64,
}

/// f(v) = Σ φ(t) over the sizes t of the groups of v, or a constraint on that sum. It is never negative.
///
/// The conjugate is φ*(s) = sup (st − φ(t)), and its proximal point at s is the minimiser of φ*(u) + (u − s)² / 2·step.
pub(crate) trait Function: Sync {
    /// φ(t).
    fn value(&self, group: Group) -> f64;

    /// φ*(s), where that is finite.
    fn conjugate(&self, _group: Group) -> f64 {
        0.0
    }

    /// s over the end of the conjugate's domain. A dual is feasible once it is divided by the largest of these.
    fn strain(&self, _group: Group) -> f64 {
        0.0
    }

    /// The conjugate's proximal point. With a step of 0 it is the nearest point of the domain.
    fn prox(&self, group: Group, step: f64) -> f64;

    fn cone(&self) -> Cone<'_>;

    /// The cost of a vector whose values have this `sum`.
    fn cost(&self, sum: f64) -> Cost {
        Cost { objective: sum, excess: 0.0 }
    }

    /// f* of a whole dual, from the `sum` of its groups' conjugates or their `largest` strain.
    fn whole_conjugate(&self, sum: &dyn Fn() -> f64, _largest: &dyn Fn() -> f64) -> f64 {
        sum()
    }

    /// For a constraint on the sum, the Lagrange multiplier by which `prox` finds its weights multiplied.
    fn multiplier(&self, _step: f64, _sum: SumOverRuns) -> f64 {
        1.0
    }

    // The rest are the methods above on a whole run. Each function gets its own copy, whose loop vectorises.

    fn values(&self, run: Run) -> f64 {
        run.sum(|group| self.value(group))
    }

    fn conjugates(&self, run: Run) -> f64 {
        run.sum(|group| self.conjugate(group))
    }

    fn strains(&self, mut run: Run) -> f64 {
        run.map(|group| self.strain(group), |size| if size == 0.0 { 0.0 } else { f64::INFINITY });
        run.sizes.iter().copied().fold(0.0, f64::max)
    }

    fn proxes(&self, mut run: Run, step: f64) {
        run.map(|group| self.prox(group, step), |_| 0.0);
    }
}
