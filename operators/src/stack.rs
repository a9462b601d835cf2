//! Operators above or beside one another.

use crate::composition::{require_local, size_of_operator};
use crate::scaled::row_norms;
use crate::vector::{add, clear};
use crate::{Error, Failure, LinearOperator, Scalar};

/// [A₁; A₂; …] or [A₁ A₂ …]. Box the blocks, or borrow them as `dyn`, to mix types.
///
/// The norm bound is the root of the sum of the blocks' squared bounds.
#[derive(Debug, Clone)]
pub struct Stack<A> {
    blocks: Vec<A>,
    is_vertical: bool,
    /// The length of the side that the blocks share.
    shared: usize,
    /// The sum of the lengths of their other sides.
    joined: usize,
}

impl<T: Scalar, A: LinearOperator<Scalar = T>> Stack<A> {
    /// The blocks one above the other: their measurements of the same x follow one another.
    pub fn vertical(blocks: Vec<A>) -> Result<Self, Error> {
        Self::new(blocks, true)
    }

    /// The blocks side by side: each takes its own part of x, and their results add up.
    pub fn horizontal(blocks: Vec<A>) -> Result<Self, Error> {
        Self::new(blocks, false)
    }

    fn new(blocks: Vec<A>, is_vertical: bool) -> Result<Self, Error> {
        let sides = |block: &A| if is_vertical { (block.cols(), block.rows()) } else { (block.rows(), block.cols()) };
        let first = blocks.first().ok_or(Error::Invalid("a stack needs at least one operator".into()))?;
        let (shared, mut joined) = (sides(first).0, 0usize);
        for (index, block) in blocks.iter().enumerate() {
            require_local(block)?;
            if sides(block).0 != shared {
                let side = if is_vertical { "columns" } else { "rows" };
                return Err(Error::Shape(format!(
                    "operator {index} of the stack is {} and operator 0 is {}: they need the same number of {side}",
                    size_of_operator(block),
                    size_of_operator(first)
                )));
            }
            joined = joined.checked_add(sides(block).1).ok_or(Error::Invalid("the stack is too large".into()))?;
        }
        Ok(Self { blocks, is_vertical, shared, joined })
    }

    /// Each block with its part of the joined side.
    fn parts(&self) -> impl Iterator<Item = (&A, std::ops::Range<usize>)> {
        self.blocks.iter().scan(0, |end, block| {
            let start = *end;
            *end += if self.is_vertical { block.rows() } else { block.cols() };
            Some((block, start..*end))
        })
    }

    /// From the shared side to the joined one.
    fn fan_out(&self, from: &[T], to: &mut [T], scratch: &mut [T]) {
        let product = if self.is_vertical { A::apply } else { A::adjoint };
        self.parts().for_each(|(block, part)| product(block, from, &mut to[part], scratch));
    }

    /// From the joined side to the shared one.
    fn fan_in(&self, from: &[T], to: &mut [T], scratch: &mut [T]) {
        let product = if self.is_vertical { A::adjoint } else { A::apply };
        let (term, scratch) = scratch.split_at_mut(self.shared);
        clear(to);
        for (block, part) in self.parts() {
            product(block, &from[part], term, scratch);
            add(term, to);
        }
    }
}

impl<T: Scalar, A: LinearOperator<Scalar = T>> LinearOperator for Stack<A> {
    type Scalar = T;

    fn rows(&self) -> usize {
        if self.is_vertical { self.joined } else { self.shared }
    }
    fn cols(&self) -> usize {
        if self.is_vertical { self.shared } else { self.joined }
    }
    fn apply(&self, x: &[T], y: &mut [T], scratch: &mut [T]) {
        if self.is_vertical { self.fan_out(x, y, scratch) } else { self.fan_in(x, y, scratch) }
    }
    fn adjoint(&self, y: &[T], x: &mut [T], scratch: &mut [T]) {
        if self.is_vertical { self.fan_in(y, x, scratch) } else { self.fan_out(y, x, scratch) }
    }
    fn scratch_len(&self) -> usize {
        self.shared + self.blocks.iter().map(A::scratch_len).max().unwrap_or(0)
    }
    fn normal(&self, x: &[T], out: &mut [T], scratch: &mut [T]) {
        let (term, scratch) = scratch.split_at_mut(self.shared);
        if !self.is_vertical {
            self.fan_in(x, term, scratch);
            return self.fan_out(term, out, scratch);
        }
        clear(out);
        for block in &self.blocks {
            block.normal(x, term, scratch);
            add(term, out);
        }
    }
    fn normal_scratch_len(&self) -> usize {
        let of_blocks = self.blocks.iter().map(A::normal_scratch_len).max().unwrap_or(0);
        self.shared + if self.is_vertical { of_blocks } else { self.scratch_len() }
    }
    fn has_orthonormal_rows(&self) -> bool {
        matches!(&self.blocks[..], [only] if only.has_orthonormal_rows())
    }
    fn has_orthonormal_columns(&self) -> bool {
        matches!(&self.blocks[..], [only] if only.has_orthonormal_columns())
    }
    fn norm_bound(&self) -> Option<f64> {
        self.blocks.iter().try_fold(0.0, |bound, block| Some(block.norm_bound()?.hypot(bound)))
    }
    fn nonzeros(&self, visit: &mut dyn FnMut(usize, usize, T)) -> bool {
        self.blocks.iter().all(|block| block.nonzeros(&mut |_, _, _| ()))
            && self.parts().all(|(block, part)| {
                let (down, right) = if self.is_vertical { (part.start, 0) } else { (0, part.start) };
                block.nonzeros(&mut |row, column, value| visit(down + row, right + column, value))
            })
    }
    fn squared_row_norms(&self, norms: &mut [f64]) -> bool {
        if self.is_vertical {
            return self.parts().all(|(block, part)| row_norms(block, &mut norms[part]));
        }
        let mut term = vec![0.0; self.shared];
        clear(norms);
        self.blocks.iter().all(|block| {
            let known = row_norms(block, &mut term);
            add(&term, norms);
            known
        })
    }
    fn single_precision(&self) -> Option<Box<dyn LinearOperator<Scalar = <A::Scalar as Scalar>::Single> + Send + '_>> {
        let blocks = self.blocks.iter().map(A::single_precision).collect::<Option<_>>()?;
        Some(Box::new(Stack::new(blocks, self.is_vertical).ok()?))
    }
    fn grid(&self) -> Option<&[usize]> {
        self.blocks.iter().find_map(A::grid).filter(|_| self.is_vertical)
    }
    fn failure(&self) -> Option<Failure> {
        self.blocks.iter().find_map(A::failure)
    }
}
