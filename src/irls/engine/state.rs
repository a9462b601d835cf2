//! The iterate γ, its residual and its correlation.

use pursuit_operators::{Accuracy, Gram, Scalar, memory};

use super::products::Products;
use super::working_set::WorkingSet;
use super::workspace::Workspace;
use crate::irls::counted::Counted;
use crate::irls::metric::Metric;
use crate::model::checks::not_finite;
use crate::model::form::Form;
use crate::model::penalty::BlockPenalty;
use crate::numeric::Operator;
use crate::numeric::layout::Layout;
use crate::numeric::vector::{assign, clear, combine, fit, split, width_of};
use crate::run::clock::Clock;
use crate::{Error, System};

/// The vectors of length m in the workspace.
const ROW_VECTORS: usize = 3;
/// The vectors of length m that a solve of the full system needs.
pub(super) const FULL_VECTORS: usize = 4;
/// The longest thresholding step, as a share of one over a block's curvature. Longer ones overshoot
/// even under incoherent columns.
pub(super) const MAX_STEP_SIZE: f64 = 0.6;

/// A problem whose parts have been checked against each other.
pub(crate) struct CheckedProblem<'a, T> {
    pub operator: Operator<'a, T>,
    pub y: &'a [T],
    pub form: Form,
    pub penalty: BlockPenalty<'a>,
    pub preconditioner: Option<Operator<'a, T>>,
    pub system: System,
    pub tolerance: f64,
    /// Whether the metric may be other than the identity: under Ax = y, unless that stands for least squares.
    pub has_free_metric: bool,
}

impl<T: Scalar> CheckedProblem<'_, T> {
    /// Whether the solve may factor its working set's Gram matrix.
    pub fn can_factor_columns(&self) -> bool {
        self.system != System::Full && self.penalty.is_convex()
    }

    /// The operator's own entries of that matrix, for places in the whole x.
    pub fn gram(&self, capacity: usize) -> Option<Box<dyn Gram + '_>> {
        self.operator.gram(capacity).filter(|gram| gram.is_collective() || self.operator.partition().is_none())
    }

    /// Quantiles of the correlation are read from one block in so many. About 200 of those then lie
    /// above the level that a tenth of the largest support exceeds, which fixes it to within 7 %.
    pub(super) fn sample_spacing(&self) -> usize {
        const BLOCKS_A_HIT: f64 = 2000.0;
        let (rows, columns) = (Layout::of_rows(self.operator), Layout::of_columns(self.operator));
        let blocks_an_entry =
            self.penalty.groups.as_ref().map_or(1.0, |_| self.penalty.blocks() as f64 / columns.len as f64);
        ((rows.global_len.min(columns.global_len) as f64 * blocks_an_entry / BLOCKS_A_HIT) as usize).max(1)
    }

    fn sample_len(&self) -> usize {
        self.penalty.blocks() / self.sample_spacing()
    }
}

/// c = A*r. It is the engine's only vector of length N, so it is also lent out, and then computed again.
pub(crate) struct Correlation<'a, T> {
    values: &'a mut [T],
    is_current: bool,
}

impl<T> Correlation<'_, T> {
    pub fn lend(&mut self) -> &mut [T] {
        self.is_current = false;
        self.values
    }
}

impl<T> std::ops::Deref for Correlation<'_, T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        self.values
    }
}

/// ‖v‖ and ‖v‖_M.
#[derive(Clone, Copy, Default)]
pub(crate) struct Norms {
    pub plain: f64,
    pub weighted: f64,
}

pub(crate) struct Engine<'a, T> {
    pub problem: &'a CheckedProblem<'a, T>,
    /// The form in the engine's units.
    pub form: Form,
    /// The size of y that counts as 1. It is a power of two, so scaling by it is exact.
    pub unit: f64,
    /// Those of y and of the residual, in those units.
    pub data_norms: Norms,
    pub residual_norms: Norms,
    /// The most blocks that the measurements can determine: all of them, times m / N if that is below 1.
    pub max_support: f64,
    /// The blocks on all processes.
    pub all_blocks: f64,
    /// The squared norm of a typical column, in the metric.
    pub curvature: f64,
    /// The thresholding step, as a share of one over a block's curvature.
    pub step_size: f64,
    /// The geometric mean of the penalty's positive weights.
    pub typical_weight: f64,
    pub rows: Layout<'a>,
    pub columns: Layout<'a>,
    pub clock: Clock<'a>,
    pub products: Products<'a, T>,
    /// y − Aγ, kept up by adding each change.
    pub residual: &'a mut [T],
    /// The dual vector r that goes with γ: M(y − Aγ). Unset while that is the residual itself.
    pub dual: Vec<T>,
    /// c = A*r.
    pub correlation: Correlation<'a, T>,
    pub(super) dual_is_residual: bool,
    /// The steps that will still probe the operator's claims.
    pub(super) probes_left: usize,
    pub(super) set: &'a mut WorkingSet,
    pub(super) sample: &'a mut [f64],
    pub heaviest_weight: f64,
    /// What the operator says that a Gram entry and a product cost.
    pub gram_costs: Option<[f64; 2]>,
    /// Each column's squared norm over `curvature`, once it has been estimated.
    pub(super) column_norms: Vec<f32>,
    pub(super) full_vectors: Vec<T>,
}

impl<'a, T: Scalar> Engine<'a, T> {
    /// An engine at γ = 0.
    pub fn new(
        problem: &'a CheckedProblem<'a, T>,
        workspace: &'a mut Workspace<T>,
        clock: Clock<'a>,
    ) -> Result<Self, Error> {
        let (operator, penalty) = (problem.operator, &problem.penalty);
        let (rows, columns, capacity) = (Layout::of_rows(operator), Layout::of_columns(operator), capacity(operator));
        let Workspace { scratch, spread, correlation, rows: row_vectors, staging, sample, set } = workspace;
        let allocated = set.prepare(penalty, capacity, width_of::<T>()).and_then(|()| {
            fit(staging, Products::<T>::staging_len(capacity))?;
            let counted = Counted::new(operator, capacity, penalty.keeps_order(), scratch, spread)?;
            let vectors = (fit(correlation, columns.len)?, fit(row_vectors, ROW_VECTORS * rows.len)?);
            let sample = fit(sample, problem.sample_len())?;
            Ok((counted, Metric::new(problem.preconditioner)?, vectors, sample, memory::zeroed(rows.len, "the dual")?))
        });
        let (counted, metric, (correlation, row_vectors), sample, dual) = columns.space.agree(allocated)?;
        let [residual, image, spare] = split(row_vectors, rows.len);

        let data_norm = rows.space.norm(problem.y);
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
            problem,
            form: problem.form.in_units_of(unit, penalty.power),
            unit,
            data_norms: Norms { plain: data_norm / unit, weighted: data_norm / unit },
            residual_norms: Norms::default(),
            max_support: all_blocks * (rows.global_len as f64 / columns.global_len as f64).min(1.0),
            all_blocks,
            curvature: 0.0,
            step_size: MAX_STEP_SIZE,
            typical_weight: (log_sum / count.max(1.0)).exp(),
            rows,
            columns,
            clock,
            products: Products { counted, metric, image, spare, staging },
            residual,
            dual,
            correlation: Correlation { values: correlation, is_current: false },
            dual_is_residual: true,
            probes_left: 2,
            set,
            sample,
            heaviest_weight: if heaviest > 0.0 { heaviest } else { 1.0 },
            gram_costs: problem.gram(0).map(|gram| gram.costs()),
            column_norms: Vec::new(),
            full_vectors: Vec::new(),
        };
        if problem.has_free_metric {
            engine.products.metric.equilibrate(operator, rows, problem.system != System::Full)?;
        }
        engine.restart()?;
        Ok(engine)
    }

    /// The bytes that `new` allocates.
    pub fn bytes(problem: &CheckedProblem<T>) -> f64 {
        let (operator, penalty, capacity) = (problem.operator, &problem.penalty, capacity(problem.operator));
        let row_vectors = ROW_VECTORS + 1 + if problem.system == System::Full { FULL_VECTORS } else { 0 };
        let elements = operator.cols() as f64
            + row_vectors as f64 * operator.rows() as f64
            + Products::<T>::staging_len(capacity) as f64
            + problem.preconditioner.map_or(0, |given| given.scratch_len()) as f64;
        elements * size_of::<T>() as f64
            + problem.sample_len() as f64 * size_of::<f64>() as f64
            + WorkingSet::bytes(penalty, capacity, width_of::<T>())
            + Counted::bytes(operator, capacity, penalty.keeps_order())
    }

    /// The tolerance, or the least that the precision allows.
    pub fn goal(&self) -> f64 {
        self.problem.tolerance.max(4.0 * T::PRECISION)
    }

    /// About how many columns act as one, as they do under a blur. Thresholding steps shorten by that factor.
    pub fn coherence(&self) -> f64 {
        MAX_STEP_SIZE / self.step_size
    }

    /// Writes γ over the correlation, in the engine's units, and returns that.
    pub fn unpack(&mut self) -> &[T] {
        self.set.unpack(1.0, self.correlation.lend());
        &self.correlation
    }

    /// γ = 0.
    pub fn restart(&mut self) -> Result<(), Error> {
        self.set.clear();
        assign(self.residual, 1.0 / self.unit, self.problem.y);
        self.measure_residual()?;
        self.data_norms = self.residual_norms;
        Ok(())
    }

    /// Forgets what steps have shown of the columns, as it no longer holds in a new metric.
    pub fn forget_curvature(&mut self) {
        (self.curvature, self.step_size) = (0.0, MAX_STEP_SIZE);
    }

    /// γ = 0 for the data y = 0.
    pub fn restart_without_data(&mut self) {
        self.set.clear();
        clear(self.residual);
        (self.residual_norms, self.correlation.is_current) = (Norms::default(), false);
    }

    /// Adopts the unit of a checkpoint. Follow it with `restart`.
    pub fn set_unit(&mut self, unit: f64) {
        (self.unit, self.form) = (unit, self.problem.form.in_units_of(unit, self.problem.penalty.power));
    }

    /// Writes γ in the caller's units.
    pub fn store(&self, x: &mut [T]) {
        self.set.unpack(self.unit, x);
    }

    /// Recomputes the residual from γ.
    pub fn refresh_residual(&mut self) -> Result<(), Error> {
        self.select()?;
        self.products.apply_into_image(self.set.vectors(self.columns.space).value);
        assign(self.residual, 1.0 / self.unit, self.problem.y);
        self.subtract_image()
    }

    /// Does `work` with products at full accuracy, and then returns to the accuracy that was set.
    pub fn at_full_accuracy<R>(&mut self, work: impl FnOnce(&mut Self) -> R) -> R {
        let accuracy = self.products.counted.accuracy;
        self.products.counted.set_accuracy(Accuracy::Full);
        let result = work(self);
        self.products.counted.set_accuracy(accuracy);
        result
    }

    /// Forms r.
    pub fn form_dual(&mut self) {
        self.dual_is_residual = self.products.metric.is_identity();
        self.products.metric.weigh(self.residual, &mut self.dual);
    }

    /// Forms r, and c = A*r unless it is at hand.
    pub fn correlate(&mut self) {
        self.form_dual();
        if !self.correlation.is_current {
            let dual = if self.dual_is_residual { &*self.residual } else { &self.dual };
            self.products.counted.adjoint_all(dual, self.correlation.values);
            self.correlation.is_current = true;
        }
    }

    /// r.
    pub fn current_dual(&self) -> &[T] {
        if self.dual_is_residual { self.residual } else { &self.dual }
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
    pub fn dual_sums(&self) -> [f64; 2] {
        if self.dual_is_residual {
            return [self.residual_norms.plain, self.residual_norms.plain.powi(2)];
        }
        [self.rows.space.norm(&self.dual), self.rows.space.dot(&self.dual, self.residual)]
    }

    pub(super) fn subtract_image(&mut self) -> Result<(), Error> {
        combine(1.0, self.residual, -1.0, self.products.image);
        self.measure_residual()
    }

    /// Sets `residual_norms`.
    pub fn measure_residual(&mut self) -> Result<(), Error> {
        let (space, Products { metric, spare, .. }) = (self.rows.space, &mut self.products);
        let plain = space.norm(self.residual);
        (self.residual_norms, self.correlation.is_current) = (Norms { plain, weighted: plain }, false);
        if !plain.is_finite() {
            return Err(not_finite(self.residual, "the operator's product Ax", self.clock.space));
        }
        if !metric.is_identity() {
            let squared = space.dot(metric.weigh(self.residual, spare), self.residual);
            if metric.has_given() && (!squared.is_finite() || (squared <= 0.0 && plain > 0.0)) {
                return Err(Error::Invalid("the preconditioner is not finite and positive definite".into()));
            }
            self.residual_norms.weighted = squared.max(0.0).sqrt();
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
