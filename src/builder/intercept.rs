//! A free constant that is added to Ax, as a problem without one.
//!
//! Under squares the best constant is the mean of y − Ax, so the mean is taken off y and off each product, and a sparse matrix
//! stays sparse. Under another loss it is one more entry of x, which the penalties do not see.

use pursuit_operators::{Composition, Dense, Failure, LinearOperator, Restriction, Scalar, Stack};

use super::core::Answer;
use super::rewriting::solve_plainly;
use crate::model::problem::Problem;
use crate::numeric::Operator;
use crate::numeric::layout::noise;
use crate::numeric::vector::{combine, norm};
use crate::{Loss, Penalty};

/// Solves the `stated` problem with `solve`, which takes a plain one and its start.
pub(super) fn solve_with<T: Scalar>(
    stated: &Problem<T>,
    start: Option<&[T]>,
    solve: impl FnOnce(&Problem<T>, Option<&[T]>) -> Answer<T>,
) -> Answer<T> {
    if !stated.options.has_intercept {
        return solve_plainly(stated, |plain| solve(plain, start));
    } else if stated.options.loss != Loss::Squares {
        return solve_plainly(stated, |plain| as_unknown(plain, start, solve));
    }
    let (mean, mut centred) = (stated.mean_of(stated.y), stated.clone());
    let (operator, y) = (Centred(stated), Vec::from_iter(stated.y.iter().map(|&y| y - mean)));
    (centred.operator, centred.y, centred.options.has_intercept) = (&operator, &y, false);
    let mut answer = solve_plainly(&centred, |plain| solve(plain, start))?;
    let solution = &mut answer.solution;
    operator.balance(&mut solution.dual);
    (solution.intercept, solution.products) =
        (mean - stated.mean_of(&stated.operator.matvec(&solution.x)?), solution.products + 1);
    Ok(answer)
}

fn as_unknown<T: Scalar>(
    plain: &Problem<T>,
    start: Option<&[T]>,
    solve: impl FnOnce(&Problem<T>, Option<&[T]>) -> Answer<T>,
) -> Answer<T> {
    let (a, options) = (plain.operator, &plain.options);
    let (rows, cols) = (a.rows(), a.cols());
    // The column of ones is scaled to the size of the others.
    let probe = Vec::from_iter((0..cols as u64).map(|at| T::of(noise(at, 1))));
    let size = Some(norm(&a.matvec(&probe)?) / norm(&probe) / (rows as f64).sqrt())
        .filter(|size| size.is_normal())
        .unwrap_or(1.0);
    let ones = Dense::column_major(rows, 1, vec![T::of(size); rows])?;
    let operator = Stack::horizontal(vec![a, &ones as Operator<T>])?;
    let rest = Restriction::new(cols + 1, &Vec::from_iter(0..cols))?;
    let composed = options.penalties().map(|own| own.transform.map(|d| Composition::new(d, &rest)).transpose());
    let composed = composed.collect::<Result<Vec<_>, _>>()?;
    let transforms = composed.iter().map(|d| d.as_ref().map_or(&rest as Operator<T>, |d| d));
    let penalties = options.penalties().zip(transforms).map(|(own, d)| Penalty { transform: Some(d), ..own });
    let ends = (0..cols).map(|at| options.bounds.at(at)).chain([(f64::NEG_INFINITY, f64::INFINITY)]);
    let (low, high): (Vec<f64>, Vec<f64>) = ends.unzip();

    let mut wider = Problem { operator: &operator, ..plain.clone() };
    (wider.options.penalties, wider.options.ends_in_intercept) = (Some(penalties.collect()), true);
    (wider.options.bounds.given, wider.options.bounds.is_nonnegative) = (Some((&low[..], &high[..])), false);
    let start = start.map(|x| {
        let mut left = a.matvec(x)?;
        combine(-1.0, &mut left, 1.0, plain.y);
        Ok::<_, crate::Error>([x, &[plain.mean_of(&left) * T::of(1.0 / size)]].concat())
    });
    let mut answer = solve(&wider, start.transpose()?.as_deref())?;
    answer.solution.intercept = answer.solution.x.pop().unwrap_or_default() * T::of(size);
    answer.solution.products += 1;
    Ok(answer)
}

/// A problem's operator, less the mean of each product.
struct Centred<'p, T>(&'p Problem<'p, T>);

impl<T: Scalar> Centred<'_, T> {
    /// The adjoint of taking off the mean. It leaves a vector that adds up to 0.
    fn balance(&self, vector: &mut [T]) {
        let weight = |row: usize| self.0.options.data_weight(row);
        let sum = vector.iter().map(|entry| entry.widen()).sum::<crate::Complex64>()
            / (0..vector.len()).map(weight).sum::<f64>();
        vector
            .iter_mut()
            .enumerate()
            .for_each(|(row, entry)| *entry -= T::from_parts(sum.re * weight(row), sum.im * weight(row)));
    }
}

impl<T: Scalar> LinearOperator for Centred<'_, T> {
    type Scalar = T;

    fn rows(&self) -> usize {
        self.0.operator.rows()
    }

    fn cols(&self) -> usize {
        self.0.operator.cols()
    }

    fn scratch_len(&self) -> usize {
        self.rows() + self.0.operator.scratch_len()
    }

    fn apply(&self, x: &[T], y: &mut [T], scratch: &mut [T]) {
        self.0.operator.apply(x, y, scratch);
        let mean = self.0.mean_of(y);
        y.iter_mut().for_each(|entry| *entry -= mean);
    }

    fn adjoint(&self, y: &[T], x: &mut [T], scratch: &mut [T]) {
        let (balanced, scratch) = scratch.split_at_mut(y.len());
        balanced.copy_from_slice(y);
        self.balance(balanced);
        self.0.operator.adjoint(balanced, x, scratch);
    }

    fn failure(&self) -> Option<Failure> {
        self.0.operator.failure()
    }
}
