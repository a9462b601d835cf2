//! Following the Lasso's path on a working set whose system is factored.
//!
//! This is column generation. A round admits blocks that violate the optimality conditions, solves the problem on all
//! that it holds with no product, and checks the result on the whole operator with two. The set only grows, so the
//! rounds are finite. λ stays above a share of the largest correlation: it falls only as fast as the set can follow.
//!
//! On several processes, each holds G, and blocks have their numbers in the whole x. The first solves the problem on the set.

use pursuit_operators::{Complex64, Gram, Scalar, memory};

use super::common::{Common, Next, PROGRESS, PhaseStep, SLOW};
use super::target::PathPoint;
use crate::irls::engine::{CheckedProblem, Engine, StepSummary};
use crate::irls::factored::{GramMatrix, MAX_STEPS, Subproblem};
use crate::model::form::{Form, Pair};
use crate::numeric::layout::Layout;
use crate::numeric::stall::Stall;
use crate::numeric::vector::{clear, combine, require_finite, width_of};
use crate::{Error, System};

/// The most real numbers in the set. G and its factor then take 151 MB.
const MAX_ORDER: usize = 3072;
/// λ stays above this share of the largest correlation.
const FALL: f64 = 0.2;
/// A round admits as many blocks as the support has, and at least this many: where their columns take products, and
/// where the operator supplies them.
const LEAST_COMPUTED: usize = 10;
const LEAST_SUPPLIED: usize = 40;
/// A round solves its problem to this share of the error that it starts from, or of the tolerance if it may be the last.
const ROUND_ACCURACY: f64 = 0.3;
/// The rounds that may pass with no block admitted, no fall of λ and no fall of the error.
const STALL: usize = 6;
/// A whole solve holds about this many times the blocks of its support.
const TURNOVER: f64 = 2.0;
/// Its factorisations take the time of this many multiply-adds of a product, times the cube of the order.
const FACTORING: f64 = 2.0;
/// The share of its cost that matrix-free steps may spend first. It gives way to them again if its support grows too dear for that.
const SHARE: f64 = 0.25;

pub(super) struct Factored<'a, T> {
    gram: GramMatrix,
    factor: Vec<f64>,
    /// The operator's own entries of G. Without them, a column of G takes two products, through `column`.
    supplier: Option<Box<dyn Gram + 'a>>,
    column: Vec<T>,
    /// The least that λ may be.
    pub floor: f64,
    /// The subproblem's proximal step.
    pub step: f64,
    errors: Stall,
}

/// The order of G that there is room for. It is 0 where the full system is forced.
fn capacity<T: Scalar>(problem: &CheckedProblem<T>) -> usize {
    if problem.can_factor_columns() {
        MAX_ORDER.min(Layout::of_columns(problem.operator).global_len * width_of::<T>())
    } else {
        0
    }
}

/// Whether A is a dense matrix, one product with which outweighs a round on any set that is likely.
fn is_dense<T>(engine: &Engine<T>) -> bool {
    engine
        .gram_costs
        .is_some_and(|[_, product]| 2.0 * product >= engine.rows.global_len as f64 * engine.columns.global_len as f64)
}

fn supplier<'a, T: Scalar>(engine: &Engine<'a, T>) -> Option<Box<dyn Gram + 'a>> {
    let own = engine.problem.gram(capacity(engine.problem) / width_of::<T>());
    let is_usable = engine.products.metric.is_identity() && !engine.columns.space.any(own.is_none());
    own.filter(|_| is_usable)
}

impl<'a, T: Scalar> Factored<'a, T> {
    /// The most bytes that the phase allocates.
    pub fn bytes(problem: &CheckedProblem<T>) -> f64 {
        let (operator, order) = (problem.operator, capacity(problem));
        // The list of candidates, a column, and what the new columns leave of the correlation.
        let whole = operator.cols() as f64 * (8 + 2 * size_of::<T>()) as f64;
        if order == 0 {
            0.0
        } else {
            16.0 * (order * order) as f64 + whole + operator.gram_bytes(order / width_of::<T>()) as f64
        }
    }

    /// Whether to leave the matrix-free steps: once they have cost a fair share of what this phase would, and look like
    /// costing that again. For a support that has `outgrown` it before, they must have cost all of that. So a solve takes at
    /// most a few times the cheaper of the two ways.
    pub fn is_due(common: &Common<T>, outgrown: f64) -> bool {
        let engine = &common.engine;
        let cost = SHARE * Self::cost(engine, common.diagnostics.support / common.coherence);
        let cost = cost.max(if outgrown.is_finite() { Self::cost(engine, outgrown) } else { outgrown });
        cost.is_finite() && (is_dense(engine) || common.outlook() >= cost.max(SLOW))
    }

    /// About what a whole solve would cost in this phase, in products, if its support has this many `blocks`.
    fn cost(engine: &Engine<T>, blocks: f64) -> f64 {
        let (columns, width) = (engine.columns.global_len as f64, width_of::<T>() as f64);
        let entries = blocks.min(engine.max_support * width) * columns / engine.all_blocks;
        if entries * width > capacity(engine.problem) as f64 || capacity(engine.problem) == 0 {
            return f64::INFINITY;
        }
        let (gram, product) = match engine.gram_costs {
            Some([entry, product]) if engine.products.metric.is_identity() => {
                (0.5 * (TURNOVER * entries).powi(2) * entry / product, product)
            }
            // An operator that says nothing is taken for a pair of fast transforms.
            _ => (2.0 * TURNOVER * entries, 5.0 * width * columns * columns.log2().max(1.0)),
        };
        gram + FACTORING * (entries * width).powi(3) / product
    }

    /// `None` if there is no memory for it.
    pub fn new(engine: &Engine<'a, T>) -> Option<Self> {
        let (order, supplier) = (capacity(engine.problem), supplier(engine));
        let fits = memory::require(Self::bytes(engine.problem) as u64, "the factor").is_ok();
        let allocate = || {
            Some(Self {
                gram: GramMatrix::new(order, width_of::<T>()).ok().filter(|_| fits && order > 0)?,
                factor: memory::zeroed(order * order, "the factor").ok()?,
                column: memory::zeroed(if supplier.is_some() { 0 } else { engine.columns.len }, "a column").ok()?,
                supplier,
                floor: f64::INFINITY,
                step: 0.0,
                errors: Stall::default(),
            })
        };
        let own = allocate();
        let fits_all = !engine.columns.space.any(own.is_none());
        own.filter(|_| fits_all)
    }

    pub fn step(&mut self, common: &mut Common<T>, x: &mut [T]) -> Result<PhaseStep, Error> {
        let (penalty, engine) = (&common.engine.problem.penalty, &mut common.engine);
        engine.correlate();
        engine.check_correlation(engine.columns.space.dot(&engine.correlation, &engine.correlation))?;
        let (norm, support) = (penalty.dual_norm(&engine.correlation, engine.columns.space), engine.support());
        let [error, own_error] = common.offer_measured(x);
        if let Some(step) = common.try_to_end(x, error, norm.largest.max(norm.unpenalised))? {
            return Ok(step);
        }
        let (blocks, spent) = (support.len() as f64, common.engine.products.counted.counter.products as f64);
        if !is_dense(&common.engine) && SHARE * Self::cost(&common.engine, blocks) > spent.max(SLOW) {
            return Ok(PhaseStep { next: Some(Next::Outgrown(blocks)), ..common.without_step(error, None) });
        }
        let floor = (FALL * norm.largest.max(norm.unpenalised)).min(self.floor);
        let floor = floor.max(T::PRECISION.powi(2) * common.engine.orthogonal());
        // λ may fall to FALL · ‖c‖∞ in this round, and blocks are admitted where ‖cᵦ‖ / wᵦ is above the present λ.
        // Until a penalised block enters, the path is flat and λ says nothing.
        let columns = common.engine.columns;
        let is_flat = columns.look_up(&support, |block| penalty.weight(block)).iter().all(|&weight| weight == 0.0);
        let held = self.gram.blocks.len();
        let (threshold, only_peaks) = match common.engine.form {
            _ if is_flat => (floor, true),
            // A start from a nearby λ. Correlations seldom move faster than λ does (Tibshirani and others 2012).
            Form::Lasso(lambda) if held == 0 && self.supplier.is_some() && lambda > floor => {
                ((2.0 * lambda - norm.largest).clamp(floor, lambda), false)
            }
            _ => (common.smoothing, true),
        };
        let Some(vectors) = self.admit(&mut common.engine, &support, threshold, only_peaks)? else {
            return Ok(PhaseStep { next: Some(Next::Lasso), ..common.without_step(error, None) });
        };
        let is_floored = common.smoothing <= std::mem::replace(&mut self.floor, floor);
        if self.gram.blocks.len() != held || is_floored && floor < ROUND_ACCURACY * common.smoothing {
            self.errors = Stall::default();
        } else if self.errors.note(error, PROGRESS) > STALL {
            return Ok(PhaseStep { next: Some(Next::Rescale), ..common.without_step(error, None) });
        }

        let engine = &mut common.engine;
        // A round's own gap need only be a share of the gap that the blocks outside the set leave (Massias, Gramfort and Salmon
        // 2018): goal = ρ · max(min(error, ρ), tolerance). Where no block is missing, it goes to the tolerance at once.
        let is_last = !only_peaks || self.gram.blocks.len() == held && !is_floored && engine.form != Form::Equality;
        let goal =
            ROUND_ACCURACY * if is_last { 0.0 } else { error.min(own_error) }.min(ROUND_ACCURACY).max(engine.goal());
        let (weights, order) = (columns.look_up(&self.gram.blocks, |block| penalty.weight(block)), self.gram.order());
        let solve = || {
            let (squared, weights) =
                (engine.residual_norms.weighted.powi(2), (penalty, &weights[..], engine.heaviest_weight));
            let mut problem = Subproblem::new(&self.gram, &mut self.factor, weights, vectors, squared, self.step);
            let lambda = find_lambda(&mut problem, engine, [common.smoothing, floor], goal)?;
            problem.clip();
            let numbers = [lambda, problem.step, problem.measure().0, problem.system.cg_steps as f64];
            Ok([&problem.value, &problem.change, &numbers[..]].concat())
        };
        // Processors that round differently would part ways if each solved it.
        let solved = columns.space.agree(if columns.space.is_first() { solve() } else { Ok(Vec::new()) })?;
        let solved = columns.space.gather(solved);
        let [lambda, step, penalty, cg_steps] = std::array::from_fn(|k| solved[2 * order + k]);
        engine.take_step(&self.gram.blocks, &solved[..order], &solved[order..2 * order])?;
        common.smoothing = lambda;
        let smoothed_objective = 0.5 * engine.residual_norms.weighted.powi(2) + common.smoothing * penalty;
        let summary = StepSummary {
            system: System::Reduced,
            cg_steps: cg_steps as usize,
            length: 1.0,
            ratio: 1.0,
            objective: engine.form.objective(penalty, engine.residual_norms.plain),
            penalty,
            smoothed_objective,
        };
        (self.step, common.last) = (step, Some(summary));
        Ok(PhaseStep { summary: Some(summary), active: self.gram.blocks.len() as f64, error, next: None })
    }

    /// Extends G by the `support`, and by blocks whose correlation is above `threshold`. Returns γ and c on all
    /// that it holds, unless there is no room.
    ///
    /// Candidates enter in the order of ‖cᵦ‖ / wᵦ. A column that takes products also lowers the others' scores, by the coordinate
    /// step c −= G eⱼ · cⱼ(1 − threshold / score) / Gⱼⱼ, so that the neighbours which it explains cost none.
    fn admit(
        &mut self,
        engine: &mut Engine<T>,
        support: &[usize],
        threshold: f64,
        only_peaks: bool,
    ) -> Result<Option<[Vec<f64>; 2]>, Error> {
        let (penalty, columns) = (&engine.problem.penalty, engine.columns);
        let is_in = |list: &[usize], block: usize| list.binary_search(&block).is_ok();
        let quota = if self.supplier.is_some() { LEAST_SUPPLIED } else { LEAST_COMPUTED }.max(support.len());
        if self.gram.room() == 0
            || self.gram.room() < quota && self.gram.entries.len() + self.gram.room() < columns.global_len
        {
            self.gram.retain(|block| is_in(support, block));
        }
        let mut held = self.gram.blocks.clone();
        held.sort_unstable();
        let violation = |correlation: &[T], block: usize| {
            penalty.squared_correlation(correlation, block).sqrt() / penalty.weight(block)
        };
        let is_new = |block: usize| !is_in(&held, block) && !is_in(support, block);
        let score = |block: usize| match (block < penalty.blocks()).then(|| violation(&engine.correlation, block)) {
            Some(score) if score > threshold && is_new(columns.global(block)) => score,
            _ => 0.0,
        };
        // Neighbouring columns of a blur or a frame all violate together, and the peak among them stands for them.
        let is_peak = |block: usize, own: f64| own >= score(block + 1) && (block == 0 || own >= score(block - 1));
        let mut peaks: Vec<(f64, usize)> = (0..penalty.blocks())
            .map(|block| (score(block), block))
            .filter(|&(own, block)| own > 0.0 && (!only_peaks || is_peak(block, own)))
            .collect();
        let by_score = |a: &(f64, usize), b: &(f64, usize)| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1));
        peaks.sort_unstable_by(by_score);
        if columns.space.processes() > 1 {
            let own = peaks.iter().take(MAX_ORDER).map(|&(score, block)| [score, columns.global(block) as f64]);
            peaks = columns.space.gather_rows(own).into_iter().map(|[score, block]| (score, block as usize)).collect();
            peaks.sort_unstable_by(by_score);
            peaks.truncate(MAX_ORDER);
        }

        let (first, mut admitted) = (self.gram.entries.len(), 0);
        // Without a supplier each new column shows how far it explains the other candidates, which are then passed over.
        let mut unexplained = if self.supplier.is_some() { Vec::new() } else { engine.correlation.to_vec() };
        let required = support.iter().filter(|&&block| !is_in(&held, block)).map(|&block| (f64::INFINITY, block));
        for (score, block) in required.chain(peaks) {
            let left = match self.supplier {
                _ if score.is_finite() && admitted == quota => break,
                None if score.is_finite() => columns.look_up(&[block], |own| violation(&unexplained, own))[0],
                _ => score,
            };
            if left <= threshold {
                continue;
            } else if penalty.members(block).len() > self.gram.room() {
                if admitted == 0 || score.is_infinite() {
                    return Ok(None);
                }
                break;
            }
            admitted += usize::from(score.is_finite());
            let start = self.gram.entries.len();
            self.gram.push(block, penalty.members(block));
            for place in (start..self.gram.entries.len()).filter(|_| self.supplier.is_none()) {
                let entry = self.gram.entries[place];
                engine.clock.check()?;
                gram_column(engine, entry, &mut self.column)?;
                let column = columns.look_up(&self.gram.entries[..=place], |own| self.column[own].widen());
                self.gram.set_column(place, |other| column[other]);
                if score.is_finite() && column[place].re > 0.0 {
                    // One step of coordinate descent.
                    let correlation = columns.look_up(&[entry], |own| unexplained[own].widen())[0];
                    let step = correlation * (1.0 - threshold / left) / column[place].re;
                    self.column.iter_mut().for_each(|value| *value *= T::from_parts(step.re, step.im));
                    combine(1.0, &mut unexplained, -1.0, &self.column);
                }
            }
        }
        if let Some(supplier) = &mut self.supplier {
            // In strips, so that only the triangle is computed.
            const STRIP: usize = 96;
            let entries = self.gram.entries.clone();
            for start in (first..entries.len()).step_by(STRIP) {
                engine.clock.check()?;
                let rows = &entries[..entries.len().min(start + STRIP)];
                let mut strip = vec![Complex64::ZERO; rows.len() * (rows.len() - start)];
                engine.products.counted.counter.count(0, || supplier.entries(rows, &rows[start..], &mut strip));
                require_finite(&strip, "the operator's Gram entries")?;
                (start..)
                    .zip(strip.chunks(rows.len()))
                    .for_each(|(place, column)| self.gram.set_column(place, |other| column[other]));
            }
        }
        if engine.curvature == 0.0 {
            let order = self.gram.order();
            engine.curvature = (0..order).map(|k| self.gram.column(k)[k]).sum::<f64>() / order.max(1) as f64;
            engine.check_range()?;
        }
        engine.restrict_to(&self.gram.blocks).map(Some)
    }
}

/// column = A*MA times the unit vector of `entry`.
fn gram_column<T: Scalar>(engine: &mut Engine<T>, entry: usize, column: &mut [T]) -> Result<(), Error> {
    let products = &mut engine.products;
    clear(column);
    engine.columns.local(entry).into_iter().for_each(|own| column[own] = T::of(1.0));
    products.counted.apply(column, products.image);
    products.counted.adjoint(products.metric.weigh(products.image, products.spare), column);
    engine.columns.space.agree(require_finite(column, "a product of the operator"))
}

/// Solves the stated form on the subproblem's blocks to an error of `goal`, unless that needs a λ below `floor`. Returns λ.
///
/// Each trial is Newton's step on λ from the closed form of the path, kept inside a bracket.
fn find_lambda<T: Scalar>(
    problem: &mut Subproblem,
    engine: &Engine<T>,
    [mut lambda, floor]: [f64; 2],
    goal: f64,
) -> Result<f64, Error> {
    let (mut accuracy, mut bracket) = (goal, [0.0, f64::INFINITY]);
    for _ in 0..MAX_STEPS {
        if !problem.solve(lambda, accuracy, engine.clock.alone())? {
            break;
        }
        let ((penalty, alignment, correlation), squared) = (problem.measure(), problem.squared_residual.max(0.0));
        // The subproblem knows the residual in the metric alone, and the plain norms are taken to follow it.
        let shrunk = squared.sqrt() / engine.residual_norms.weighted;
        let residual = shrunk * engine.residual_norms.plain;
        let pair = Pair {
            penalty,
            residual,
            data: engine.data_norms.plain,
            alignment: squared + alignment,
            dual: residual,
            correlation,
        };
        if engine.form.bounds(&pair, 0.5 * engine.goal()).error <= goal {
            break;
        }
        let (tangent, slope) = problem.system.tangent();
        let target = PathPoint { lambda, residual: squared.sqrt(), penalty }.target(slope, engine);
        let next = target.clamp(floor.min(lambda), lambda / FALL);
        bracket[usize::from(next < lambda)] = lambda;
        if next == lambda && target < lambda {
            break;
        } else if (next / lambda - 1.0).abs() <= accuracy || bracket[1] <= (1.0 + accuracy) * bracket[0] {
            // λ is known as well as these solves can tell.
            (accuracy, bracket) = (accuracy * ROUND_ACCURACY.powi(2), [0.0, f64::INFINITY]);
        }
        let next = if bracket[0] < next && next < bracket[1] { next } else { (bracket[0] * bracket[1]).sqrt() };
        problem.move_along(lambda - next, &tangent);
        lambda = next;
    }
    Ok(lambda)
}
