//! The root of an increasing function, which is what a line search on a convex objective needs.

/// The search ends once the value is this share of the first. A closer root does not save a step.
pub(crate) const FLAT: f64 = 0.05;
/// A trial lies at least this share into its bracket, so that a steep far end cannot pin it to the near one.
const INSET: f64 = 0.1;
/// Enough for the insets to span twelve decades.
pub(crate) const MAX_TRIALS: usize = 12;

/// Roughly the t in [0, `longest`] at which the increasing `slope` is zero, expected near 1. It is 0
/// unless `slope(0)` is negative.
///
/// It doubles t until the root is bracketed, and then applies regula falsi with the Illinois rule
/// (Dowell and Jarratt 1971).
pub(crate) fn root_of_increasing(slope: &mut dyn FnMut(f64) -> f64, longest: f64) -> f64 {
    let (mut low, mut high) = ((0.0, slope(0.0)), (1.0, slope(1.0)));
    let flat = -FLAT * low.1;
    if !(flat > 0.0 && high.1.is_finite()) {
        return 0.0;
    }
    while high.1 < -flat && 2.0 * high.0 <= longest {
        (low, high) = (high, (2.0 * high.0, slope(2.0 * high.0)));
    }
    let secant = |low: (f64, f64), high: (f64, f64)| (low.0 * high.1 - high.0 * low.1) / (high.1 - low.1);
    if high.1 <= flat {
        return if high.1 > low.1 { secant(low, high) } else { high.0 }.min(longest);
    }
    for _ in 0..MAX_TRIALS {
        let trial = secant(low, high).max(low.0 + INSET * (high.0 - low.0));
        let found = slope(trial);
        if found.abs() <= flat {
            return trial.min(longest);
        }
        (low, high) = if found < 0.0 { ((trial, found), (high.0, high.1 / 2.0)) } else { (low, (trial, found)) };
    }
    low.0.min(longest)
}
