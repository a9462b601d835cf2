//! Options that need nothing of a solver, since the same problem can be stated without them.
//!
//! Weights w on squares are rows √w A and √w y. For the sparse engine a ridge is more rows, √μ I with data of 0. For the other
//! solver the penalty on x is one of the analysis form.

use pursuit_operators::sprs::TriMatI;
use pursuit_operators::{Composition, Diagonal, LinearOperator, Scalar, Sparse, Stack, memory};

use super::core::Answer;
use crate::irls::block_penalty;
use crate::model::penalty::BlockPenalty;
use crate::model::problem::Problem;
use crate::numeric::Operator;
use crate::numeric::vector::{combine, norm, require_finite, zeros};
use crate::{Error, Loss, Penalty};

/// Calls `work` with the `stated` problem in its plain form.
pub(super) fn with_plain<T: Scalar, R>(
    stated: &Problem<T>,
    work: impl FnOnce(&Problem<T>) -> Result<R, Error>,
) -> Result<R, Error> {
    let (options, unknowns) = (&stated.options, stated.operator.cols());
    let (mut y, weighted, stacked, ridge, gathered);
    let mut plain = stated.clone();
    y = Vec::new();
    if let Some(weights) = options.data_weights {
        let factor = |weight: f64| T::of(if options.loss == Loss::Squares { weight.sqrt() } else { 1.0 });
        y.extend(
            stated.y.iter().zip(weights).map(|(&y, &weight)| if weight > 0.0 { y * factor(weight) } else { T::ZERO }),
        );
        require_finite(&y, "y")?;
        if options.loss == Loss::Squares {
            weighted = Composition::new(
                Diagonal::new(Vec::from_iter(weights.iter().map(|&weight| factor(weight))))?,
                stated.operator,
            )?;
            (plain.operator, plain.options.data_weights) = (&weighted, None);
        }
    }
    if options.is_sparse() && options.ridge > 0.0 {
        ridge = Diagonal::new(vec![T::of(options.ridge.sqrt()); unknowns])?;
        stacked = Stack::vertical(vec![plain.operator, &ridge as Operator<T>])?;
        y = [if y.is_empty() { stated.y } else { &y }, &zeros(unknowns)?].concat();
        (plain.operator, plain.options.ridge) = (&stacked, 0.0);
    }
    if !options.is_sparse() && options.penalties.is_none() {
        let (blocks, penalty) = (block_penalty(stated)?, Penalty::new(1.0));
        gathered = options.groups.map(|_| gather(&blocks)).transpose()?;
        plain.options.penalties = Some(vec![match &gathered {
            Some(d) => penalty.of(d).group_bands(d.rows() / blocks.blocks()),
            None => penalty.group_bands(options.shared_support.unwrap_or(1)),
        }]);
    }
    work(&Problem { y: if y.is_empty() { stated.y } else { &y }, ..plain })
}

/// The matrix that puts the k-th member of each group in band k. Shorter groups are padded with zeros.
fn gather<'a, T: Scalar>(penalty: &BlockPenalty) -> Result<Sparse<'a, T>, Error> {
    let groups = penalty.blocks();
    let rows = groups.saturating_mul((0..groups).map(|group| penalty.members(group).len()).max().unwrap_or(0));
    memory::require((rows as u64).saturating_mul(size_of::<T>() as u64), "groups that are padded to one size")?;
    let mut entries = TriMatI::<T, u32>::new((rows, penalty.entries));
    for group in 0..groups {
        penalty
            .members(group)
            .enumerate()
            .for_each(|(band, entry)| entries.add_triplet(band * groups + group, entry, T::of(1.0)));
    }
    Ok(Sparse::new(entries.to_csr::<usize>())?)
}

/// Solves the plain form with `solve`, and gives the answer in the terms of the `stated` one.
pub(super) fn solve_plainly<T: Scalar>(stated: &Problem<T>, solve: impl FnOnce(&Problem<T>) -> Answer<T>) -> Answer<T> {
    let (options, rows) = (&stated.options, stated.y.len());
    let mut answer = with_plain(stated, |plain| {
        let mut answer = solve(plain)?;
        if plain.y.len() > rows {
            let mut residual = plain.operator.matvec(&answer.x)?;
            combine(1.0, &mut residual, -1.0, plain.y);
            (answer.solution.residual, answer.solution.products) = (norm(&residual[..rows]), answer.products + 1);
        }
        Ok(answer)
    })?;
    answer.solution.dual.truncate(rows);
    for (dual, weight) in answer.solution.dual.iter_mut().zip(options.data_weights.unwrap_or_default()) {
        *dual *= T::of(if options.loss == Loss::Squares { weight.sqrt() } else { 1.0 });
    }
    Ok(answer)
}
