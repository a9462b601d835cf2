//! Which method takes the next iteration.

/// An interior-point solve costs about as much as so many first-order steps, up to so many unknowns. Past them it costs more
/// by the root of their number, as the factor of a grid does.
const INTERIOR_STEPS: f64 = 1000.0;
const INTERIOR_UNKNOWNS: f64 = 4096.0;
/// The first-order method hands over at this error, and the start is then moved this far inside the cones.
const HANDOVER_ERROR: f64 = 0.01;
pub(super) const LEAST_DOUBT: f64 = 0.05;
/// The iterations without progress that make a stall: of the interior-point method, and at least of the first-order one.
const INTERIOR_STALL: usize = 12;
const FIRST_ORDER_STALL: usize = 150;

#[derive(Clone, Copy, Debug)]
pub(super) enum Stage {
    /// After so many steps. A factor may be had unless one has been sought in vain, or has failed.
    FirstOrder { steps: f64, may_factor: bool },
    /// `is_stuck` if rounding has left no step.
    Interior { can_become_exact: bool, is_stuck: bool },
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Measures {
    pub stage: Stage,
    /// The largest of the relative gap, the infeasibility and the imbalance for each unknown.
    pub error: f64,
    pub tolerance: f64,
    /// The error below which rounding may be what stops progress.
    pub rounding: f64,
    pub unknowns: f64,
    pub products: f64,
    /// The iterations in all, and since the last that made progress.
    pub iterations: usize,
    pub idle: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Move {
    Stay,
    /// To the interior-point method, with this doubt of the present point.
    Interior(f64),
    /// To the same from the start, under a dense factor.
    DenseFactor,
    /// Back to the first-order method, which is slow but converges.
    FirstOrder,
    Stop,
}

impl Measures {
    pub fn is_stalled(&self) -> bool {
        match self.stage {
            Stage::FirstOrder { .. } => self.idle > FIRST_ORDER_STALL.max(self.iterations / 3),
            Stage::Interior { is_stuck, .. } => is_stuck || self.idle > INTERIOR_STALL,
        }
    }

    pub fn next(&self) -> Move {
        let cost = INTERIOR_STEPS * (self.unknowns / INTERIOR_UNKNOWNS).sqrt().max(1.0);
        // At best the first-order error falls as 1/k², so this many steps would reach the tolerance.
        let outlook = |steps: f64| {
            steps * if self.error <= HANDOVER_ERROR { (self.error / self.tolerance).sqrt().max(1.0) } else { 1.0 }
        };
        match self.stage {
            Stage::FirstOrder { steps, may_factor: true } if outlook(steps) >= cost || self.is_stalled() => {
                Move::Interior((LEAST_DOUBT * self.error / HANDOVER_ERROR).clamp(LEAST_DOUBT, 1.0))
            }
            // A dense factor takes two products for each unknown.
            Stage::Interior { can_become_exact: true, .. }
                if self.is_stalled() || self.products > 2.0 * self.unknowns =>
            {
                Move::DenseFactor
            }
            _ if !self.is_stalled() => Move::Stay,
            Stage::Interior { .. } if self.error > self.rounding => Move::FirstOrder,
            _ => Move::Stop,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_state_has_its_move() {
        let first = |steps, may_factor| Stage::FirstOrder { steps, may_factor };
        let inside = |can_become_exact, is_stuck| Stage::Interior { can_become_exact, is_stuck };
        // The stage, the error, the tolerance, the unknowns, the products and the idle iterations.
        let table = [
            (first(40.0, true), 0.2, 1e-6, 4096.0, 80.0, 0, Move::Stay),
            (first(40.0, true), 5e-3, 1e-3, 4096.0, 80.0, 0, Move::Stay),
            (first(40.0, true), 5e-3, 1e-6, 4096.0, 80.0, 0, Move::Interior(0.05)),
            (first(40.0, true), 5e-3, 1e-6, 1e6, 80.0, 0, Move::Stay),
            (first(1000.0, true), 0.5, 1e-6, 4096.0, 2e3, 0, Move::Interior(1.0)),
            (first(5000.0, false), 1e-4, 1e-6, 4096.0, 1e4, 100, Move::Stay),
            (first(5000.0, false), 1e-4, 1e-6, 4096.0, 1e4, 151, Move::Stop),
            (first(1600.0, true), 1e-4, 1e-4, 1e6, 3e3, 151, Move::Interior(0.05)),
            (inside(true, false), 1e-3, 1e-6, 2000.0, 3e3, 0, Move::Stay),
            (inside(true, false), 1e-3, 1e-6, 2000.0, 5e3, 0, Move::DenseFactor),
            (inside(true, true), 1e-3, 1e-6, 2000.0, 10.0, 0, Move::DenseFactor),
            (inside(false, false), 1e-3, 1e-6, 2000.0, 5e3, 12, Move::Stay),
            (inside(false, false), 1e-3, 1e-6, 2000.0, 5e3, 13, Move::FirstOrder),
            (inside(false, true), 1e-13, 1e-18, 2000.0, 5e3, 0, Move::Stop),
        ];
        for (stage, error, tolerance, unknowns, products, idle, expected) in table {
            let measures =
                Measures { stage, error, tolerance, rounding: 1e-8, unknowns, products, iterations: 200, idle };
            assert_eq!(measures.next(), expected, "{measures:?}");
        }
    }
}
