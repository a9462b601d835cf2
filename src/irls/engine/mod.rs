//! One reweighted least-squares step on a sparse iterate.
//!
//! Every phase of the accelerated method minimises, for its own weights w and multiplier z,
//!
//! ```text
//! ½‖y − Aγ‖²_M + μ Re⟨z, y − Aγ⟩ + Σ wᵦ‖γᵦ‖.
//! ```
//!
//! With w = ε and μ = 0 that is ε times the paper's smoothed objective, up to a constant, written
//! in the variable γ of its Woodbury form. The engine keeps γ and the residual, in units where
//! ‖y‖ is near 1. The phases in `accelerated` choose the rest.

mod conditioning;
mod full;
mod lanes;
mod line_search;
mod marks;
mod products;
mod reduced;
mod screening;
mod sweep;
mod verify;
mod weights;
mod working_set;

use pursuit_operators::{Accuracy, Scalar, memory};

pub(crate) use self::products::Products;
pub(crate) use self::verify::{Verdict, not_finite};
pub(crate) use self::weights::{Figures, Taper, Weighting};
pub(crate) use self::working_set::WorkingSet;
use super::metric::Metric;
use crate::irls::counted::Counted;
use crate::model::form::Form;
use crate::model::penalty::Penalty;
use crate::numeric::Operator;
use crate::numeric::cg::CgGoal;
use crate::numeric::layout::Layout;
use crate::numeric::vector::fit;
use crate::numeric::vector::{assign, clear, combine};
pub(crate) use crate::numeric::vector::{split, width_of};
use crate::run::clock::Clock;
use crate::{Error, System, Workspace};

/// The vectors of length m in the workspace.
const ROW_VECTORS: usize = 4;
/// The longest thresholding step, as a share of one over a block's curvature.
const MAX_STRIDE: f64 = 0.6;

/// A problem whose parts have been checked against each other.
pub(crate) struct Terms<'a, T> {
    pub operator: Operator<'a, T>,
    pub y: &'a [T],
    pub form: Form,
    pub penalty: Penalty<'a>,
    pub preconditioner: Option<Operator<'a, T>>,
    pub system: System,
    pub tolerance: f64,
}

pub(crate) struct Engine<'a, T> {
    pub terms: &'a Terms<'a, T>,
    /// The form in the engine's units.
    pub form: Form,
    /// The size of y that counts as 1. It is a power of two, so scaling by it is exact.
    pub unit: f64,
    /// ‖y‖, and ‖y‖_M, in those units.
    pub data_norms: [f64; 2],
    /// The same for the residual.
    pub residual_norms: [f64; 2],
    /// How many blocks the measurements can determine.
    pub freedom: f64,
    /// The blocks on all processes.
    pub all_blocks: f64,
    /// The squared norm of a typical column, in the metric.
    pub curvature: f64,
    /// The thresholding step, as a share of one over a block's curvature.
    pub stride: f64,
    /// The geometric mean of the penalty's positive weights.
    pub typical_weight: f64,
    pub rows: Layout<'a>,
    pub columns: Layout<'a>,
    pub clock: Clock<'a>,
    pub products: Products<'a, T>,
    /// y − Aγ, kept up by adding each change.
    pub residual: &'a mut [T],
    /// z.
    pub multiplier: &'a mut [T],
    /// r = M(y − Aγ) + μz, unless that is the residual itself. It ends as the solution's dual.
    pub dual: Vec<T>,
    /// c = A*r.
    pub correlation: &'a mut [T],
    dual_is_residual: bool,
    /// The steps that will still probe the operator's claims.
    checks_left: usize,
    accuracy: Accuracy,
    set: &'a mut WorkingSet,
    sample: &'a mut [f64],
    heaviest_weight: f64,
    /// Each column's squared norm over `curvature`, once it has been estimated.
    column_norms: Vec<f32>,
    full_vectors: Vec<T>,
}

/// What a step did.
#[derive(Clone, Copy)]
pub(crate) struct Descent {
    pub system: System,
    pub cg_steps: usize,
    /// The share of the least-squares step that the line search took.
    pub length: f64,
    /// The size of the change in γ, in the units of y.
    pub moved: f64,
    /// The problem's ℓ1 penalty after it.
    pub penalty: f64,
    /// ½‖y − Aγ‖²_M and the step's penalty, after it.
    pub smoothed_objective: f64,
}

impl<'a, T: Scalar> Engine<'a, T> {
    /// An engine at γ = 0.
    pub fn new(terms: &'a Terms<'a, T>, workspace: &'a mut Workspace<T>, clock: Clock<'a>) -> Result<Self, Error> {
        let (operator, penalty) = (terms.operator, &terms.penalty);
        let (rows, columns, capacity) = (Layout::of_rows(operator), Layout::of_columns(operator), capacity(operator));
        let Workspace { scratch, spread, correlation, rows: row_vectors, staging, sample, set } = workspace;
        let allocated = set.prepare(penalty, capacity, width_of::<T>()).and_then(|()| {
            fit(staging, Products::<T>::staging_len(capacity))?;
            let counted = Counted::new(operator, capacity, penalty.keeps_order(), scratch, spread)?;
            let vectors = (fit(correlation, columns.len)?, fit(row_vectors, ROW_VECTORS * rows.len)?);
            let sample = fit(sample, screening::sample_len(terms))?;
            Ok((counted, Metric::new(terms.preconditioner)?, vectors, sample, memory::zeroed(rows.len, "the dual")?))
        });
        let (counted, metric, (correlation, row_vectors), sample, dual) = columns.space.agree(allocated)?;
        let [residual, multiplier, image, spare] = split(row_vectors, rows.len);

        let data_norm = rows.space.norm(terms.y);
        if data_norm.is_infinite() || (data_norm > 0.0 && !data_norm.is_normal()) {
            return Err(Error::Invalid(format!(
                "the norm of y is {data_norm:e}, beyond the range of double precision"
            )));
        }
        let unit = if data_norm > 0.0 { data_norm.log2().floor().exp2() } else { 1.0 };
        let [all_blocks] = columns.space.total([penalty.blocks() as f64]);
        let heaviest = penalty.weights.map_or(1.0, |weights| weights.iter().copied().fold(0.0, f64::max));
        let [heaviest] = columns.space.greatest([heaviest]);
        let logs = penalty.weights.unwrap_or_default().iter().filter(|&&weight| weight > 0.0).map(|weight| weight.ln());
        let [log_sum, count] = columns.space.total(logs.fold([0.0; 2], |[sum, count], log| [sum + log, count + 1.0]));
        let mut engine = Self {
            terms,
            form: terms.form.in_units_of(unit, penalty.power),
            unit,
            data_norms: [data_norm / unit; 2],
            residual_norms: [0.0; 2],
            freedom: all_blocks * (rows.global_len as f64 / columns.global_len as f64).min(1.0),
            all_blocks,
            curvature: 0.0,
            stride: MAX_STRIDE,
            typical_weight: (log_sum / count.max(1.0)).exp(),
            rows,
            columns,
            clock,
            products: Products { counted, metric, image, spare, staging },
            residual,
            multiplier,
            dual,
            correlation,
            dual_is_residual: true,
            checks_left: 2,
            accuracy: Accuracy::Full,
            set,
            sample,
            heaviest_weight: if heaviest > 0.0 { heaviest } else { 1.0 },
            column_norms: Vec::new(),
            full_vectors: Vec::new(),
        };
        if terms.form == Form::Equality {
            engine.products.metric.equilibrate(operator, rows, terms.system != System::Full)?;
        }
        engine.restart()?;
        Ok(engine)
    }

    /// The bytes that `new` allocates.
    pub fn bytes(terms: &Terms<T>) -> f64 {
        let (operator, penalty, capacity) = (terms.operator, &terms.penalty, capacity(terms.operator));
        let row_vectors = ROW_VECTORS + 1 + if terms.system == System::Full { full::FULL_VECTORS } else { 0 };
        let elements = operator.cols() as f64
            + row_vectors as f64 * operator.rows() as f64
            + Products::<T>::staging_len(capacity) as f64
            + terms.preconditioner.map_or(0, |given| given.scratch_len()) as f64;
        elements * size_of::<T>() as f64
            + screening::sample_len(terms) as f64 * size_of::<f64>() as f64
            + WorkingSet::bytes(penalty, capacity, width_of::<T>())
            + Counted::bytes(operator, capacity, penalty.keeps_order())
    }

    /// γ = 0.
    pub fn restart(&mut self) -> Result<(), Error> {
        self.set.clear();
        assign(self.residual, 1.0 / self.unit, self.terms.y);
        self.measure_residual()?;
        self.data_norms = self.residual_norms;
        Ok(())
    }

    /// γ = 0 for the data y = 0.
    pub fn restart_without_data(&mut self) {
        self.set.clear();
        clear(self.residual);
        self.residual_norms = [0.0; 2];
    }

    /// Adopts the unit of a checkpoint. Follow it with `restart`.
    pub fn set_unit(&mut self, unit: f64) {
        (self.unit, self.form) = (unit, self.terms.form.in_units_of(unit, self.terms.penalty.power));
    }

    pub fn accuracy(&self) -> Accuracy {
        self.accuracy
    }

    /// Sets the accuracy of the iteration's products. Verification ignores it.
    pub fn set_accuracy(&mut self, accuracy: Accuracy) {
        self.accuracy = accuracy;
        self.products.counted.set_accuracy(accuracy);
    }

    /// Writes γ in the caller's units.
    pub fn store(&self, x: &mut [T]) {
        self.set.unpack(self.unit, x);
    }

    /// Writes γ over the correlation, in the engine's units.
    pub fn store_in_correlation(&mut self) {
        self.set.unpack(1.0, self.correlation);
    }

    /// Recomputes the residual from γ.
    pub fn refresh_residual(&mut self) -> Result<(), Error> {
        self.select()?;
        self.products.apply_into_image(self.set.vectors(self.columns.space).value);
        assign(self.residual, 1.0 / self.unit, self.terms.y);
        self.subtract_image()
    }

    /// Forms r for a multiplier of weight `mu`.
    pub fn form_dual(&mut self, mu: f64) {
        let is_identity = self.products.metric.is_identity();
        self.dual_is_residual = is_identity && mu == 0.0;
        if !self.dual_is_residual {
            if is_identity {
                assign(&mut self.dual, 1.0, self.residual);
            }
            self.products.metric.weigh(self.residual, &mut self.dual);
        }
        if mu > 0.0 {
            combine(1.0, &mut self.dual, mu, self.multiplier);
        }
    }

    /// Forms r, and c = A*r.
    pub fn correlate(&mut self, mu: f64) {
        self.form_dual(mu);
        let dual = if self.dual_is_residual { &*self.residual } else { &self.dual };
        self.products.counted.adjoint_all(dual, self.correlation);
    }

    /// Copies r into `dual`, if it is not there.
    pub fn keep_dual(&mut self) -> &mut [T] {
        if std::mem::take(&mut self.dual_is_residual) {
            assign(&mut self.dual, 1.0, self.residual);
        }
        &mut self.dual
    }

    /// Makes `dual` r, whatever the caller writes into it.
    pub fn replace_dual(&mut self) -> &mut [T] {
        self.dual_is_residual = false;
        &mut self.dual
    }

    /// ‖r‖, and Re⟨r, y − Aγ⟩.
    pub fn dual_figures(&self) -> [f64; 2] {
        if self.dual_is_residual {
            return [self.residual_norms[0], self.residual_norms[0].powi(2)];
        }
        [self.rows.space.norm(&self.dual), self.rows.space.dot(&self.dual, self.residual)]
    }

    /// Sets the weights of the next step, and measures γ against them.
    pub fn reweight(&mut self, weighting: Weighting) -> Figures {
        weights::reweight(
            self.set.vectors(self.columns.space),
            weighting,
            self.terms.penalty.nonnegative,
            self.heaviest_weight,
        )
    }

    /// Solves the weighted least-squares system as far as `goal`, searches along its solution and
    /// thresholds. The step's objective does not rise.
    pub fn descend(&mut self, figures: &Figures, goal: CgGoal) -> Result<Descent, Error> {
        let system = match self.terms.system {
            // A minimiser never needs more blocks than there are real measurements.
            System::Auto
                if figures.blocks > 2.0 * (self.rows.global_len * width_of::<T>()) as f64
                    && self.products.metric.is_identity() =>
            {
                System::Full
            }
            System::Auto => System::Reduced,
            forced => forced,
        };
        let cg_steps = if system == System::Full {
            self.solve_full()?
        } else {
            reduced::solve(
                self.set.vectors(self.columns.space),
                self.clock,
                &mut |v, out| self.products.gram(v, out),
                goal,
            )?
        };
        let (length, moved) = self.threshold()?;
        let [penalty, weighted] = line_search::accept(self.set.vectors(self.columns.space));
        self.subtract_image()?;
        let smoothed_objective = 0.5 * self.residual_norms[1].powi(2) + weighted;
        Ok(Descent { system, cg_steps, length, moved, penalty, smoothed_objective })
    }

    /// Leaves a change that lowers the objective in the set, and its image in `image`. Returns the
    /// length of the step and the size of the change.
    fn threshold(&mut self) -> Result<(f64, f64), Error> {
        const ATTEMPTS: usize = 12;
        let mut longest = line_search::LONGEST;
        for _ in 0..ATTEMPTS {
            let proposal = line_search::propose(self.set.vectors(self.columns.space), &mut self.stride, longest);
            self.products.apply_into_image(self.set.vectors(self.columns.space).change);
            let Products { metric, image, spare, .. } = &mut self.products;
            let curved = self.rows.space.dot(metric.weigh(image, spare), image);
            self.check_adjoint(proposal.alignment, proposal.squared_size.sqrt(), curved)?;
            // Below this share, rounding in the products hides the correction's own curvature.
            let is_measurable = proposal.squared_correction > 1e-4 * proposal.squared_size;
            let steepness =
                if is_measurable { (curved + proposal.cross_terms) / proposal.squared_correction } else { 0.0 };
            let rise = 0.5 * curved - proposal.alignment + proposal.penalty_rise;
            let rounding = 1e-5 * curved + 64.0 * f64::EPSILON * proposal.alignment.abs();
            // A rise is the fault of the thresholding's stride, or else of a search that reached too far.
            if steepness * self.stride <= 1.0 {
                longest = 0.5 * proposal.length;
            }
            self.stride = (1.2 * self.stride).min(MAX_STRIDE).min(0.9 / steepness.max(f64::MIN_POSITIVE));
            if rise <= rounding {
                return Ok((proposal.length, proposal.squared_size.sqrt()));
            }
        }
        self.set.vectors(self.columns.space).change.fill(0.0);
        clear(self.products.image);
        Ok((0.0, 0.0))
    }

    fn subtract_image(&mut self) -> Result<(), Error> {
        combine(1.0, self.residual, -1.0, self.products.image);
        self.measure_residual()
    }

    /// Sets `residual_norms`.
    pub fn measure_residual(&mut self) -> Result<(), Error> {
        let (space, Products { metric, spare, .. }) = (self.rows.space, &mut self.products);
        let plain = space.norm(self.residual);
        self.residual_norms = [plain; 2];
        if !plain.is_finite() {
            return Err(verify::not_finite(self.residual, "the operator's product Ax", self.clock.space));
        }
        if !metric.is_identity() {
            let squared = space.dot(metric.weigh(self.residual, spare), self.residual);
            if metric.has_given() && (!squared.is_finite() || (squared <= 0.0 && plain > 0.0)) {
                return Err(Error::Invalid("the preconditioner is not finite and positive definite".into()));
            }
            self.residual_norms[1] = squared.max(0.0).sqrt();
        }
        Ok(())
    }
}

/// The entries that the working set has room for at first. A sparse minimiser stays within them.
fn capacity<T: Scalar>(operator: Operator<T>) -> usize {
    let (rows, columns) = (Layout::of_rows(operator), Layout::of_columns(operator));
    let share = (rows.global_len as f64 / columns.global_len as f64 * columns.len as f64) as usize;
    share.max((4 * share).min(1 << 14)).max(256).min(columns.len)
}
