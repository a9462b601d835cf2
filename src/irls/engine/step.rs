//! One step: reweight, solve, search and threshold.

use pursuit_operators::Scalar;

use super::constraint::Constraint;
use super::line_search;
use super::products::Products;
use super::state::{Engine, MAX_STEP_SIZE};
use super::weights::{self, Diagnostics, Weighting};
use crate::numeric::cg::CgGoal;
use crate::numeric::root::MAX_TRIALS;
use crate::numeric::vector::{clear, width_of};
use crate::{Error, System};

/// The full system is the smaller once the set has this many blocks for each real measurement. The
/// factor above 1 allows for its tighter solve.
const FULL_FROM: f64 = 2.0;
/// Below this share of the squared change, rounding in the products hides the curvature along the
/// part that thresholding added.
const MEASURABLE: f64 = 1e-4;
/// The relative error of ‖AΔ‖² from a product in single precision.
const PRODUCT_ROUNDING: f64 = 1e-5;
/// The step size grows back by this factor in each step that does not limit it.
const RECOVERY: f64 = 1.2;

/// What a step did.
#[derive(Clone, Copy)]
pub(crate) struct StepSummary {
    pub system: System,
    pub cg_steps: usize,
    /// The share of the least-squares step that the line search took.
    pub length: f64,
    /// The ratio of its threshold to the weights. It is 1 without a constraint.
    pub ratio: f64,
    /// The problem's objective after it.
    pub objective: f64,
    /// The problem's penalty after it.
    pub penalty: f64,
    /// ½‖y − Aγ‖²_M and the step's penalty, after it.
    pub smoothed_objective: f64,
}

impl<T: Scalar> Engine<'_, T> {
    /// Sets the weights of the next step, and measures γ against them.
    pub fn reweight(&mut self, weighting: Weighting) -> Diagnostics {
        weights::reweight(
            self.set.vectors(self.columns.space),
            weighting,
            self.problem.penalty.nonnegative,
            self.heaviest_weight,
        )
    }

    /// Solves the weighted least-squares system as far as `goal`, searches along its solution and
    /// thresholds. The step's objective does not rise.
    pub fn descend(
        &mut self,
        diagnostics: &Diagnostics,
        goal: CgGoal,
        constraint: Option<Constraint>,
    ) -> Result<StepSummary, Error> {
        let keeps_penalty = constraint.is_some_and(Constraint::is_tight);
        let system = match self.problem.system {
            System::Auto
                if diagnostics.blocks > FULL_FROM * (self.rows.global_len * width_of::<T>()) as f64
                    && self.products.metric.is_identity() =>
            {
                System::Full
            }
            System::Auto => System::Reduced,
            forced => forced,
        };
        let cg_steps = match system {
            System::Full => self.solve_full(keeps_penalty)?,
            _ => self.solve_reduced(goal, keeps_penalty)?,
        };
        let [length, ratio] = self.threshold(constraint)?;
        let [penalty, weighted] = line_search::accept(self.set.vectors(self.columns.space), self.problem.penalty.power);
        self.subtract_image()?;
        let smoothed_objective = 0.5 * self.residual_norms.weighted.powi(2) + ratio * weighted;
        Ok(StepSummary {
            system,
            cg_steps,
            length,
            ratio,
            objective: self.form.objective(penalty, self.residual_norms.plain),
            penalty,
            smoothed_objective,
        })
    }

    /// Leaves a change that lowers the objective in the set, and its image in `image`. Returns the
    /// length of the step, and the ratio of its threshold to the weights.
    fn threshold(&mut self, constraint: Option<Constraint>) -> Result<[f64; 2], Error> {
        let mut longest = line_search::LONGEST;
        // Each failed attempt at least halves the step or the step size.
        for _ in 0..MAX_TRIALS {
            let proposal =
                line_search::propose(self.set.vectors(self.columns.space), &mut self.step_size, longest, constraint);
            self.products.apply_into_image(self.set.vectors(self.columns.space).change);
            let Products { metric, image, spare, .. } = &mut self.products;
            let curved = self.rows.space.dot(metric.weigh(image, spare), image);
            self.check_adjoint(proposal.alignment, proposal.squared_size.sqrt(), curved)?;
            let is_measurable = proposal.squared_correction > MEASURABLE * proposal.squared_size;
            let curvature =
                if is_measurable { (curved + proposal.cross_terms) / proposal.squared_correction } else { 0.0 };
            // F(γ + Δ) − F(γ) = ½‖AΔ‖² − Re⟨c, Δ⟩ + the rise of the penalty.
            let rise = 0.5 * curved - proposal.alignment + proposal.penalty_rise;
            let rounding = PRODUCT_ROUNDING * curved + 64.0 * f64::EPSILON * proposal.alignment.abs();
            // A rise is the fault of the step size, or else of a search that reached too far.
            if curvature * self.step_size <= 1.0 {
                longest = 0.5 * proposal.length;
            }
            self.step_size = (RECOVERY * self.step_size)
                .min(MAX_STEP_SIZE)
                .min(line_search::STABLE / curvature.max(f64::MIN_POSITIVE));
            if rise <= rounding {
                return Ok([proposal.length, proposal.ratio]);
            }
        }
        self.set.vectors(self.columns.space).change.fill(0.0);
        clear(self.products.image);
        Ok([0.0, 1.0])
    }
}
