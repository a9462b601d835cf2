//! IRLS with primal-dual weights, as Mehrotra's (1992) interior-point method on second-order cones.
//!
//! Each group is a cone (t, Dx) with the dual (1, −u), the data's ball is one more, (σ, y − Ax) with (ζ, −z), and x ≥ 0 is a
//! half-line for each entry. Eliminating all but Δx from Newton's step leaves the weighted least-squares system
//!
//! ```text
//! (ωA*(I + 2bb*)A + D*WD + diag(w / x)) Δx = the imbalance A*z − D*u + w that the step would have without Δx.
//! ```
//!
//! A group's weight in W depends on u as well as on Dx, as in Chan, Golub and Mulet (1999). CG solves the system under a
//! factor that has the same W. With λ, ω = 1/λ and b = 0. Ax = y is a penalty of growing weight ω with z as its multiplier,
//! which needs no independent rows (Pougkakiotis and Gondzio 2021).

use super::cones::Cones;
use super::factor::Factor;
use super::model::{Duals, Model, Progress, dot, norm, solve, zeros};
use crate::Error;
use crate::model::form::Form;
use crate::numeric::cg::CgGoal;
use crate::numeric::vector::{assign, combine, scale};

/// A step goes this share of the way to the boundary.
const STEP_SHARE: f64 = 0.95;
/// The least share of μ that a step aims at. The gap is never driven below the second share of the tolerance.
const LEAST_CENTRING: [f64; 2] = [0.01, 0.1];
/// CG's error is held to this many √μ, under an exact factor and under another. At √μ it is about one cone's room.
const ACCURACY: [f64; 2] = [1e-3, 1.0];
const CG_STEPS: [usize; 2] = [20, 600];
/// Under Ax = y, ω starts at this over the mean group norm, and grows by the same factor when the residual lags behind μ.
const PENALTY_GROWTH: f64 = 10.0;
/// It also grows as this power of 1/μ, which is slow because CG pays for it.
const PENALTY_POWER: f64 = 0.25;
/// Its range under an exact factor, over the mean group norm, as powers of 1 / precision. The first already makes the residual fall with μ. Past the
/// second, the rounding of ωA*A would swamp the weights of active groups.
const PENALTY_RANGE: [f64; 2] = [0.625, 0.8];
/// The imbalance that a certificate's weighted repair may leave, as a share of the tolerance.
const LEFTOVER: f64 = 0.3;

pub(super) struct Interior {
    pub factor: Factor,
    pub x: Vec<f64>,
    /// The groups, the data, and the entries of x if they are constrained.
    pub cones: [Cones; 3],
    /// ω under Ax = y.
    pub omega: f64,
    /// y − Ax.
    pub residual: Vec<f64>,
    change: Vec<f64>,
    /// For the data's rank-one term, the factor's solution for A*b, and its coefficient in Sherman and Morrison's formula.
    rank_one: (Vec<f64>, f64),
}

impl Interior {
    pub fn bytes(model_sizes: [f64; 3], groups: f64, is_nonnegative: bool) -> f64 {
        let [cols, coefficients, rows] = model_sizes;
        let signs = if is_nonnegative { cols * (1.0 + Cones::numbers(0.0)) } else { 0.0 };
        8.0 * (groups * Cones::numbers(coefficients / groups) + Cones::numbers(rows) + 4.0 * rows + 4.0 * cols + signs)
    }

    /// Starts near this x, u and z, whose mean group norm is about `size`. `doubt`, at most 1, is how far to move inside.
    pub fn new(
        model: &mut Model,
        factor: Factor,
        [mut x, u, z]: [Vec<f64>; 3],
        size: f64,
        doubt: f64,
    ) -> Result<Self, Error> {
        let (mu, len, place_of) = (doubt * size, model.group_len(), model.place_of());
        let mut signs = Cones::new(if model.is_nonnegative { x.len() } else { 0 }, 0)?;
        let [entries, multipliers] = &mut signs.points;
        for ((x, entry), multiplier) in x.iter_mut().zip(&mut entries.head).zip(&mut multipliers.head) {
            *x = x.max(0.0).hypot(mu);
            (*entry, *multiplier) = (*x, mu / *x);
        }
        let mut groups = Cones::new(model.groups, len)?;
        let [primal, dual] = &mut groups.points;
        factor.plain.apply(&x, &mut primal.tail);
        for (head, tail) in primal.head.iter_mut().zip(primal.tail.chunks(len)) {
            *head = mu + tail.iter().map(|entry| entry * entry).sum::<f64>().sqrt();
        }
        dual.head.fill(1.0);
        for ([group, place], u) in (0..).map(place_of).zip(u) {
            dual.tail[group * len + place] = (doubt - 1.0) * u;
        }
        let (mut data, mut residual, [_, sigma]) = (Cones::new(1, z.len())?, zeros(z.len())?, model.parameters());
        model.residual(&x, &mut residual)?;
        let [primal, dual] = &mut data.points;
        assign(&mut dual.tail, doubt - 1.0, &z);
        if sigma > 0.0 {
            assign(&mut primal.tail, (1.0 - doubt) * (sigma / norm(&residual)).min(1.0), &residual);
            (primal.head[0], dual.head[0]) = (sigma, norm(&dual.tail) + mu * model.groups as f64 / sigma);
        }
        let change = zeros(x.len())?;
        let (cones, omega) = ([groups, data, signs], PENALTY_GROWTH / (size * doubt.sqrt()));
        Ok(Self { factor, x, cones, omega, residual, change, rank_one: (Vec::new(), 0.0) })
    }

    /// How many cones' worth of μ each of one kind has. The ball counts as much as all groups, which keeps its room wide.
    fn shares(model: &Model) -> [f64; 3] {
        [1.0, if model.parameters()[1] > 0.0 { model.groups as f64 } else { 0.0 }, 1.0]
    }

    /// The sum of the cones' complementarity, and μ.
    fn complementarity(&self, model: &Model) -> [f64; 2] {
        let counted = || self.cones.iter().zip(Self::shares(model)).filter(|(_, share)| *share > 0.0);
        let sum: f64 = counted().map(|(cones, _)| cones.complementarity()).sum();
        [sum, sum / counted().map(|(cones, share)| share * cones.weights.len() as f64).sum::<f64>()]
    }

    /// Sets the weights and factors. Returns false if rounding prevents it.
    fn reweight(&mut self, model: &mut Model) -> Result<bool, Error> {
        let ([groups, data, signs], [lambda, sigma]) = (&mut self.cones, model.parameters());
        if !(groups.rescale() && signs.rescale() && (sigma == 0.0 || data.rescale())) {
            return Ok(false);
        } else if sigma == 0.0 {
            // Then y − Ax should be λz, and Δz = ω(y − Ax − λz − AΔx).
            let [primal, dual] = &mut data.points;
            assign(&mut primal.tail, -lambda, &dual.tail);
            data.weights[0] = if lambda > 0.0 { 1.0 / lambda } else { self.omega };
        }
        self.factor.weighted.weigh(&self.factor.plain, |group| groups.root_of_weight(group));
        if !self.factor.update(self.x.len(), data.weights[0], &signs.weights) {
            return Ok(false);
        }
        if sigma > 0.0 {
            let (mut column, mut solved) = (zeros(self.x.len())?, zeros(self.x.len())?);
            model.a.adjoint(&data.axis.tail, &mut column)?;
            solved.copy_from_slice(&column);
            self.factor.solve(&mut solved);
            let coefficient = 1.0 / (0.5 / data.weights[0] + dot(&column, &solved));
            self.rank_one = (solved, coefficient);
        }
        Ok(true)
    }

    /// A*z − D*u + w after the whole step.
    fn imbalance(&self, model: &mut Model) -> Result<Vec<f64>, Error> {
        let ([groups, data, signs], mut out) = (&self.cones, zeros(self.x.len())?);
        let after = |cones: &Cones, sign: f64| {
            let mut tail = zeros(cones.points[1].tail.len())?;
            assign(&mut tail, sign, &cones.points[1].tail);
            combine(1.0, &mut tail, sign, &cones.steps[1].tail);
            Ok::<_, Error>(tail)
        };
        model.a.adjoint(&after(data, -1.0)?, &mut out)?;
        self.factor.plain.add_adjoint(&after(groups, 1.0)?, &mut out);
        out.iter_mut()
            .zip(signs.points[1].head.iter().zip(&signs.steps[1].head))
            .for_each(|(out, (w, dw))| *out += w + dw);
        Ok(out)
    }

    /// Adds `change` to Δx, and lets the groups and the signs follow, and the data too if there is a `model`.
    fn push(&mut self, change: &[f64], model: Option<&mut Model>) -> Result<(), Error> {
        let ([groups, data, signs], mut tails) =
            (&mut self.cones, zeros(self.factor.plain.count() * self.factor.plain.height)?);
        self.factor.plain.apply(change, &mut tails);
        groups.push_tails(&tails);
        signs.push(change, &[]);
        if let Some(model) = model {
            let mut image = zeros(model.a.rows)?;
            model.a.apply(change, &mut image)?;
            scale(&mut image, -1.0);
            data.push(&[], &image);
            combine(1.0, &mut self.change, 1.0, change);
        }
        Ok(())
    }

    /// Adds to the step what balances it, as far as `goal` or until `is_enough` says so of the preconditioned residual.
    /// Returns that residual, and CG's steps.
    fn balance(
        &mut self,
        model: &mut Model,
        goal: CgGoal,
        is_enough: &dyn Fn(&[f64], &Factor) -> bool,
    ) -> Result<(Vec<f64>, usize), Error> {
        let (mut residual, mut image) = (self.imbalance(model)?, zeros(model.a.rows)?);
        let (omega, axis, (solved, coefficient)) = (self.cones[1].weights[0], &self.cones[1].axis.tail, &self.rank_one);
        let factor = std::cell::RefCell::new(&mut self.factor);
        let mut apply = |direction: &[f64], product: &mut [f64]| {
            model.a.apply(direction, &mut image)?;
            let along = 2.0 * dot(axis, &image);
            combine(omega, &mut image, omega * along, axis);
            model.a.adjoint(&image, product)?;
            factor.borrow().weighted.add_normal(direction, product);
            product
                .iter_mut()
                .zip(&self.cones[2].weights)
                .zip(direction)
                .for_each(|((out, weight), entry)| *out += weight * entry);
            Ok(())
        };
        let mut precondition = |residual: &[f64], out: &mut [f64]| {
            out.copy_from_slice(residual);
            factor.borrow_mut().solve(out);
            if !solved.is_empty() {
                combine(1.0, out, -coefficient * dot(solved, residual), solved);
            }
            Ok(is_enough(out, &factor.borrow()))
        };
        let (change, steps) = solve(&mut apply, &mut precondition, &mut residual, goal)?;
        self.push(&change, Some(model))?;
        Ok((residual, steps))
    }

    /// One predictor and one corrector. Returns `None` if rounding leaves no step.
    pub fn advance(&mut self, model: &mut Model) -> Result<Option<Progress>, Error> {
        let (before, [sum, mu], shares) = (self.progress(model), self.complementarity(model), Self::shares(model));
        let [least, most] =
            PENALTY_RANGE.map(|power| model.precision.powf(-power) / mu.max(before.objective / model.groups as f64));
        self.omega = self.omega.max(if self.factor.is_exact() { least } else { 0.0 }).min(most);
        if !self.reweight(model)? {
            return Ok(None);
        }
        let (kind, clock, none) = (usize::from(!self.factor.is_exact()), model.clock, zeros(self.x.len())?);
        let goal = CgGoal { reduction: 0.0, floor: ACCURACY[kind] * mu.sqrt(), max_steps: CG_STEPS[kind] };
        let must_stop = |_: &[f64], _: &Factor| clock.stop_reason().is_some();
        let longest = |cones: &[Cones; 3]| {
            let lengths = cones.iter().zip(shares).filter(|(_, share)| *share > 0.0).map(|(cones, _)| cones.longest());
            lengths.fold(f64::INFINITY, |least, length| if length.is_nan() { 0.0 } else { least.min(length) })
        };

        self.change.fill(0.0);
        self.cones
            .iter_mut()
            .zip(shares)
            .for_each(|(cones, share)| if share > 0.0 { cones.predict() } else { cones.hold() });
        let mut misfit = self.residual.clone();
        combine(1.0, &mut misfit, -1.0, &self.cones[1].points[0].tail);
        self.cones[1].push(&[], &misfit);
        self.push(&none, None)?;
        let mut cg_steps = self.balance(model, goal, &must_stop)?.1;

        let enough = LEAST_CENTRING[1] * (model.tolerance * before.objective / sum).min(1.0);
        // Under Ax = y, a μ that ran ahead of the residual would leave no room to remove it.
        let ahead = if model.form == Form::Equality { before.gap * before.objective / sum - 1.0 } else { 0.0 };
        let centring = (1.0 - longest(&self.cones).min(1.0)).powi(3).max(LEAST_CENTRING[0]).max(enough);
        let centring = centring.max((LEAST_CENTRING[1] * ahead).min(1.0));
        for (cones, share) in self.cones.iter_mut().zip(shares).filter(|(_, share)| *share > 0.0) {
            cones.correct(share * centring * mu);
        }
        self.push(&none, None)?;
        cg_steps += self.balance(model, goal, &must_stop)?.1;

        let length = (STEP_SHARE * longest(&self.cones)).min(1.0);
        if clock.stop_reason().is_some() {
            return Ok(Some(before));
        } else if length == 0.0 {
            return Ok(None);
        }
        self.cones.iter_mut().for_each(|cones| cones.advance(length));
        combine(1.0, &mut self.x, length, &self.change);
        model.residual(&self.x, &mut self.residual)?;
        let (progress, [sum, next_mu]) = (self.progress(model), self.complementarity(model));
        // The step would have left 1 − length of the residual, but for the finite ω.
        let is_held_back = progress.infeasibility > (1.0 - 0.5 * length) * before.infeasibility;
        let lags = is_held_back && progress.infeasibility.max(0.5 * progress.gap) > sum / progress.objective;
        self.omega *= (mu / next_mu).max(1.0).powf(PENALTY_POWER) * if lags { PENALTY_GROWTH } else { 1.0 };
        Ok(Some(Progress { cg_steps, ..progress }))
    }

    fn progress(&self, model: &Model) -> Progress {
        let ([groups, data, signs], [_, smoothing]) = (&self.cones, self.complementarity(model));
        let sizes =
            groups.points[0].tail.chunks(model.group_len()).map(|tail| tail.iter().map(|v| v * v).sum::<f64>().sqrt());
        // An inactive group's norm is about μ, and an active one's stays.
        let threshold = (smoothing * groups.points[0].head.iter().sum::<f64>() / model.groups as f64).sqrt();
        let (penalty, active) =
            sizes.fold((0.0, 0), |(sum, active), size| (sum + size, active + usize::from(size > threshold)));
        let slack = penalty + dot(&groups.points[0].tail, &groups.points[1].tail) + signs.complementarity();
        let z: Vec<f64> = data.points[1].tail.iter().map(|entry| -entry).collect();
        Progress { smoothing, active, ..model.progress(penalty, slack, &z, &self.residual) }
    }

    /// The duals, nearly balanced by the weighted system, which moves them where they have room. The point stays.
    pub fn duals(&mut self, model: &mut Model, max_steps: usize) -> Result<Duals, Error> {
        self.cones.iter_mut().for_each(Cones::hold);
        if self.reweight(model)? {
            let omega = self.cones[1].weights[0];
            let allowed = LEFTOVER * model.tolerance * self.progress(model).objective / norm(&self.x);
            // A last move by the preconditioned residual, of all that the factor holds exactly, leaves only the stand-in's share of it.
            let is_enough = |out: &[f64], factor: &Factor| {
                let squares = out.iter().zip(&factor.stand_in).map(|(entry, weight)| (entry * weight).powi(2));
                !factor.is_exact() && omega * squares.sum::<f64>().sqrt() <= allowed
            };
            if self.factor.is_exact() {
                // A second pass removes what the weights made of the first one's rounding.
                for _ in 0..2 {
                    self.balance(model, CgGoal { reduction: 1e-8, floor: 0.0, max_steps: CG_STEPS[0] }, &is_enough)?;
                }
            } else {
                let mut left = self.balance(model, CgGoal { reduction: 0.0, floor: 0.0, max_steps }, &is_enough)?.0;
                let ((solved, coefficient), data) = (&self.rank_one, &mut self.cones[1]);
                let along = if solved.is_empty() { 0.0 } else { coefficient * dot(solved, &left) };
                self.factor.solve(&mut left);
                left.iter_mut().zip(solved).for_each(|(left, solved)| *left -= along * solved);
                combine(1.0, &mut data.steps[1].tail, along, &data.axis.tail);
                self.push(&left, None)?;
            }
        }
        let ([groups, data, signs], len) = (&self.cones, model.group_len());
        let tail = |cones: &Cones, k: usize| -(cones.points[1].tail[k] + cones.steps[1].tail[k]);
        Ok(Duals {
            z: (0..model.a.rows).map(|row| tail(data, row)).collect(),
            u: (0..model.d.rows)
                .map(model.place_of())
                .map(|[group, place]| tail(groups, group * len + place))
                .collect(),
            w: signs.points[1].head.iter().zip(&signs.steps[1].head).map(|(w, dw)| (w + dw).max(0.0)).collect(),
        })
    }
}
