//! The problem in normalised units, and the measures that both methods use.

use pursuit_operators::parallel::{self, GRAIN, sum_pairs};

use super::map::Map;
pub(super) use super::map::zeros;
use crate::Error;
use crate::model::form::Form;
use crate::numeric::cg::{CgGoal, CgVectors, PositiveSystem, conjugate_gradient};
use crate::numeric::reduce::Space;
use crate::numeric::vector::combine;
use crate::run::clock::Clock;

/// The groups whose squared norms are gathered at a time, few enough to stay in the nearest cache.
pub(super) const RUN: usize = 512;

/// min ‖Dx‖₁ + ‖Ax − y‖² / 2λ, or min ‖Dx‖₁ subject to ‖Ax − y‖ ≤ σ.
pub(super) struct Model<'a> {
    pub a: Map<'a>,
    pub d: Map<'a>,
    pub y: Vec<f64>,
    pub form: Form,
    /// Dx is bands of this many elements, and a group takes one from each.
    pub groups: usize,
    pub is_nonnegative: bool,
    pub tolerance: f64,
    /// The rounding of the caller's element type.
    pub precision: f64,
    pub clock: Clock<'a>,
}

/// z, u, and under x ≥ 0 its multiplier w. They balance if A*z − D*u + w = 0.
pub(super) struct Duals {
    pub z: Vec<f64>,
    pub u: Vec<f64>,
    pub w: Vec<f64>,
}

/// What an iteration came to.
#[derive(Clone, Copy, Default)]
pub(super) struct Progress {
    pub objective: f64,
    /// The relative gap if the duals balanced.
    pub gap: f64,
    pub infeasibility: f64,
    /// The norm of their imbalance.
    pub imbalance: f64,
    /// The size below which a group counts as zero.
    pub smoothing: f64,
    pub active: usize,
    pub cg_steps: usize,
}

pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    Space::default().dot(a, b)
}

pub(super) fn norm(a: &[f64]) -> f64 {
    Space::default().norm(a)
}

/// Adds the squares of a run of one band to its groups' `sums`.
#[inline(always)]
pub(super) fn add_squares(sums: &mut [f64], band: &[f64]) {
    if band.len() == sums.len() {
        sums.iter_mut().zip(band).for_each(|(sum, entry)| *sum += entry * entry);
    } else {
        sums.iter_mut().zip(band.as_chunks().0).for_each(|(sum, [re, im])| *sum += re * re + im * im);
    }
}

impl Model<'_> {
    /// λ and σ, each 0 where the form has none.
    pub fn parameters(&self) -> [f64; 2] {
        match self.form {
            Form::Lasso(lambda) => [lambda, 0.0],
            form => [0.0, form.allowed_residual().unwrap_or(0.0)],
        }
    }

    /// The real numbers in a group.
    pub fn group_len(&self) -> usize {
        self.d.rows / self.groups
    }

    /// The group that a row of D is in, and its place there.
    pub fn place_of(&self) -> impl Fn(usize) -> [usize; 2] + use<> {
        let (width, groups) = (self.d.width, self.groups);
        move |row| [row / width % groups, row / width / groups * width + row % width]
    }

    /// The sum and the largest of the groups' norms, and how many are above `threshold`.
    pub fn sizes(&self, vector: &[f64], threshold: f64) -> [f64; 3] {
        let (groups, width) = (self.groups, self.d.width);
        parallel::reduce(
            0..groups,
            GRAIN,
            &std::convert::identity(
                #[inline(always)]
                |range: std::ops::Range<usize>| {
                    let mut totals = [0.0; 3];
                    for start in range.clone().step_by(RUN) {
                        let sizes = &mut [0.0; RUN][..RUN.min(range.end - start)];
                        for band in vector.chunks(groups * width) {
                            add_squares(sizes, &band[start * width..][..sizes.len() * width]);
                        }
                        sizes.iter_mut().for_each(|size| *size = size.sqrt());
                        totals[0] += sum_pairs(sizes, sizes, |size, _| size);
                        totals[1] = sizes.iter().copied().fold(totals[1], f64::max);
                        totals[2] += sum_pairs(sizes, sizes, |size, _| f64::from(size > threshold));
                    }
                    totals
                },
            ),
            &|a: [f64; 3], b: [f64; 3]| [a[0] + b[0], a[1].max(b[1]), a[2] + b[2]],
        )
    }

    /// out = y − Ax.
    pub fn residual(&mut self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.a.apply(x, out)?;
        combine(-1.0, out, 1.0, &self.y);
        Ok(())
    }

    /// ‖Dx‖₁ and ‖y − Ax‖.
    pub fn evaluate(&mut self, x: &[f64]) -> Result<[f64; 2], Error> {
        let (mut coefficients, mut residual) = (zeros(self.d.rows)?, zeros(self.a.rows)?);
        self.d.apply(x, &mut coefficients)?;
        self.residual(x, &mut residual)?;
        Ok([self.sizes(&coefficients, 0.0)[0], self.a.stated_norm(&residual, -1)])
    }

    /// The progress of an x with this `penalty` and `residual`, where `slack` is ‖Dx‖₁ − ⟨u, Dx⟩ + ⟨w, x⟩ or more.
    pub fn progress(&self, penalty: f64, slack: f64, z: &[f64], residual: &[f64]) -> Progress {
        let ([lambda, sigma], length, dual) = (self.parameters(), self.a.stated_norm(residual, -1), norm(z));
        let misfit = if lambda > 0.0 { 0.5 * length * length / lambda } else { 0.0 };
        // The data term and its conjugate, less their pairing: Fenchel and Young's inequality.
        let data_slack = misfit + 0.5 * lambda * dual * dual + sigma * dual - dot(z, residual);
        let objective = penalty + misfit;
        Progress {
            objective,
            gap: (slack.abs() + data_slack.abs()) / objective.max(f64::MIN_POSITIVE),
            infeasibility: if lambda > 0.0 { 0.0 } else { (length - sigma).max(0.0) },
            ..Progress::default()
        }
    }
}

type Product<'p, R> = &'p mut dyn FnMut(&[f64], &mut [f64]) -> Result<R, Error>;

struct ClosureSystem<'p, 'q> {
    apply: Product<'p, ()>,
    precondition: Product<'q, bool>,
    is_done: bool,
}

impl PositiveSystem<f64> for ClosureSystem<'_, '_> {
    fn apply(&mut self, direction: &[f64], product: &mut [f64]) -> Result<(), Error> {
        (self.apply)(direction, product)
    }

    fn precondition(&mut self, residual: &[f64], out: &mut [f64]) -> Result<(), Error> {
        (self.precondition)(residual, out).map(|is_done| self.is_done = is_done)
    }

    fn should_stop(&mut self) -> bool {
        self.is_done
    }
}

/// CG from zero, which also stops when `precondition` returns true. Returns the solution and the steps, and leaves
/// its residual in place of the right-hand side.
pub(super) fn solve(
    apply: Product<()>,
    precondition: Product<bool>,
    residual: &mut [f64],
    goal: CgGoal,
) -> Result<(Vec<f64>, usize), Error> {
    let len = residual.len();
    let (mut solution, direction, product) = (zeros(len)?, &mut zeros(len)?, &mut zeros(len)?);
    let vectors = CgVectors { solution: &mut solution, residual, direction, product };
    let steps = conjugate_gradient(
        &mut ClosureSystem { apply, precondition, is_done: false },
        Space::default(),
        vectors,
        goal,
    )?;
    Ok((solution, steps))
}
