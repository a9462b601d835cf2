//! Total variation denoising of a real signal on a line, by dynamic programming in linear time (Johnson 2013).
//!
//! The least cost of the first k entries, as a function of the k-th, has a piecewise linear slope. The next difference
//! clips that slope to ±λ, and the places where it does so bound xₖ given xₖ₊₁. Each entry adds two knots.

use std::collections::VecDeque;

use pursuit_operators::{Scalar, memory};

use super::{SAFE, solution};
use crate::model::form::Form;
use crate::model::problem::Problem;
use crate::numeric::Operator;
use crate::{AnalysisSolution, Loss};

/// The certified answer, if the `problem` is min ½‖x − y‖² + λ Σ wₖ|xₖ₊₁ − xₖ|.
pub(crate) fn denoise_line<T: Scalar>(problem: &Problem<T>, tolerance: f64) -> Option<AnalysisSolution<T>> {
    let Problem { operator, y, options } = problem;
    let (Ok(Form::Lasso(lambda)), [penalty]) = (options.form(), &Vec::from_iter(options.penalties())[..]) else {
        return None;
    };
    let (d, len, level) = (penalty.transform?, y.len(), lambda * penalty.lambda);
    let is_plain = options.loss == Loss::Squares && options.ridge == 0.0 && options.bounds.is_free() && !T::IS_COMPLEX;
    let is_line = d.laplacian_grid().is_some_and(|grid| grid.contains(&len))
        && (d.rows(), d.cols(), penalty.bands) == (len, len, 1);
    if !is_plain || !is_line || !operator.has_orthonormal_columns() || !SAFE.contains(&level) {
        return None;
    }
    let limit = |at: usize| penalty.weights.map_or(level, |weights| level * weights[at]);
    let (x, is_as_assumed) = rayon::join(|| minimiser(y, limit), || is_identity(*operator) && is_difference(d));
    let x = x.filter(|_| is_as_assumed)?;

    // The dual u is the running sum of the residual. At a jump it is known exactly, which keeps rounding from adding up.
    let [mut dual, mut subgradient] = [memory::zeroed(len, "the dual").ok()?, memory::zeroed(len, "the dual").ok()?];
    let (mut sum, mut before, mut jumps, [mut misfit, mut variation, mut bound]) = (0.0, 0.0, 0, [0.0; 3]);
    for at in 0..len {
        let next = (at + 1).min(len - 1);
        let [here, jump, rise] = [x[at] - y[at], x[next] - x[at], y[next]].map(|value| value.widen().re);
        let limit = if at < next { limit(at) } else { 0.0 };
        sum = if jump == 0.0 { (sum + here).clamp(-limit, limit) } else { limit.copysign(jump) };
        let z = before - sum;
        (dual[at], subgradient[at], before) = (T::of(z), T::of(sum), sum);
        (misfit, variation, jumps) =
            (misfit + here * here, variation + limit * jump.abs(), jumps + usize::from(jump != 0.0));
        bound += sum * (rise - y[at].widen().re) - 0.5 * z * z;
    }
    let objective = 0.5 * misfit + variation;
    let gap = (objective - bound) / objective;
    let solution = solution([x, dual], [objective, bound, gap], misfit.sqrt(), lambda, jumps);
    (SAFE.contains(&objective.sqrt()) && gap.abs() <= tolerance).then_some(AnalysisSolution { solution, subgradient })
}

fn is_identity<T: Scalar>(a: Operator<T>) -> bool {
    let (mut count, mut holds) = (0, true);
    let is_listed = a.nonzeros(&mut |row, column, value| {
        (count, holds) = (count + 1, holds && (row, column) == (count, count) && value == T::of(1.0));
    });
    is_listed && holds && count == a.rows()
}

/// Whether row k takes xₖ₊₁ − xₖ, and the last row nothing.
fn is_difference<T: Scalar>(d: Operator<T>) -> bool {
    let (mut count, mut holds) = (0, true);
    let is_listed = d.nonzeros(&mut |row, column, value| {
        holds &= (row, column) == (count / 2, count / 2 + count % 2) && value == T::of([-1.0, 1.0][count % 2]);
        count += 1;
    });
    is_listed && holds && count + 2 == 2 * d.rows()
}

fn minimiser<T: Scalar>(y: &[T], limit: impl Fn(usize) -> f64) -> Option<Vec<T>> {
    let [mut x, mut highs]: [Vec<T>; 2] = [memory::zeroed(y.len(), "x").ok()?, memory::zeroed(y.len(), "x").ok()?];
    // A knot has its place, and the change there in the slope's own slope and in its offset.
    let (mut knots, mut before, origin) = (VecDeque::<[f64; 3]>::new(), 0.0, y[0].widen().re);
    for (at, value) in y.iter().map(|value| value.widen().re - origin).enumerate() {
        let limit = if at + 1 < y.len() { limit(at) } else { 0.0 };
        let (mut slope, mut offset) = (1.0, -value - before);
        while let Some(&[_, a, b]) = knots.front().filter(|knot| slope * knot[0] + offset <= -limit) {
            (slope, offset) = (slope + a, offset + b);
            knots.pop_front();
        }
        let low = [(-limit - offset) / slope, slope, offset + limit];
        let (mut slope, mut offset) = (1.0, before - value);
        while let Some(&[_, a, b]) = knots.back().filter(|knot| slope * knot[0] + offset >= limit) {
            (slope, offset) = (slope - a, offset - b);
            knots.pop_back();
        }
        let high = [(limit - offset) / slope, -slope, limit - offset];
        knots.push_front(low);
        knots.push_back(high);
        (x[at], highs[at], before) = (T::of(low[0] + origin), T::of(high[0] + origin), limit);
    }
    let mut next = x[y.len() - 1].widen().re;
    for (low, high) in x.iter_mut().zip(&highs).rev() {
        next = next.min(high.widen().re).max(low.widen().re);
        *low = T::of(next);
    }
    Some(x)
}
