//! One threaded pass over the blocks of the working set.

use pursuit_operators::parallel::{self, Split};

use crate::reduce::Space;

/// The blocks in one piece of a pass.
const BLOCKS_A_PIECE: usize = 2048;

/// An entry of x, or a group of them, in the working set.
#[derive(Clone, Copy, Default)]
pub(crate) struct Block {
    /// Where its real numbers start in the set's vectors.
    pub start: usize,
    /// Its weight in the problem's penalty.
    pub base_weight: f64,
    /// Its weight in this step: the coefficient of ‖γᵦ‖.
    pub weight: f64,
    /// The squared norm of its columns, on average.
    pub curvature: f64,
    /// Its least-squares weight along its own direction.
    pub radial: f64,
    /// Its least-squares weight across that direction.
    pub tangential: f64,
    /// Whether its numbers must not be negative.
    pub one_sided: bool,
    /// Whether it stays in the set, without a penalty, even at zero.
    pub pinned: bool,
}

/// How a set's vectors divide into blocks, and which processes share the set.
#[derive(Clone, Copy)]
pub(crate) struct Frame<'a> {
    /// The real numbers in each block, if that is the same for all.
    pub width: Option<usize>,
    pub space: Space<'a>,
}

/// `SUMS` numbers to add up, and `MAXIMA` to take the largest of.
pub(crate) type Tally<const SUMS: usize, const MAXIMA: usize> = ([f64; SUMS], [f64; MAXIMA]);

/// What a pass returns if it only writes.
pub(crate) const NO_TALLY: Tally<0, 0> = ([], []);

struct Piece<'p, const READS: usize, const WRITES: usize> {
    blocks: &'p mut [Block],
    reads: [&'p [f64]; READS],
    writes: [&'p mut [f64]; WRITES],
    len: usize,
}

impl<const READS: usize, const WRITES: usize> Split for Piece<'_, READS, WRITES> {
    fn extent(&self) -> usize {
        self.blocks.len()
    }

    fn cut(mut self, at: usize) -> (Self, Self) {
        let len = self.blocks[at].start - self.blocks[0].start;
        let (blocks, rest) = self.blocks.split_at_mut(at);
        let writes = self.writes.each_mut().map(|write| write.split_off_mut(..len).unwrap_or_default());
        let head = Self { blocks, reads: self.reads.map(|read| &read[..len]), writes, len };
        (
            head,
            Self { blocks: rest, reads: self.reads.map(|read| &read[len..]), writes: self.writes, len: self.len - len },
        )
    }
}

impl Frame<'_> {
    /// Calls `visit` with each block and its part of each vector.
    #[inline(always)]
    pub fn sweep<const READS: usize, const WRITES: usize, const SUMS: usize, const MAXIMA: usize>(
        self,
        blocks: &mut [Block],
        reads: [&[f64]; READS],
        writes: [&mut [f64]; WRITES],
        visit: impl Fn(&mut Block, [&[f64]; READS], [&mut [f64]; WRITES]) -> Tally<SUMS, MAXIMA> + Sync,
    ) -> Tally<SUMS, MAXIMA> {
        let len = reads.first().map_or_else(|| writes[0].len(), |read| read.len());
        // A constant width lets the loops over a block's numbers unroll.
        let work = std::convert::identity(
            #[inline(always)]
            |piece: Piece<READS, WRITES>| match self.width {
                Some(1) => visit_all(piece, Some(1), &visit),
                Some(2) => visit_all(piece, Some(2), &visit),
                _ => visit_all(piece, None, &visit),
            },
        );
        let (sums, maxima) = parallel::reduce(Piece { blocks, reads, writes, len }, BLOCKS_A_PIECE, &work, &merge);
        (
            if SUMS > 0 { self.space.total(sums) } else { sums },
            if MAXIMA > 0 { self.space.greatest(maxima) } else { maxima },
        )
    }
}

#[inline(always)]
fn visit_all<const READS: usize, const WRITES: usize, const SUMS: usize, const MAXIMA: usize>(
    Piece { blocks, reads, mut writes, len }: Piece<READS, WRITES>,
    width: Option<usize>,
    visit: &impl Fn(&mut Block, [&[f64]; READS], [&mut [f64]; WRITES]) -> Tally<SUMS, MAXIMA>,
) -> Tally<SUMS, MAXIMA> {
    let (mut tally, mut start) = (([0.0; SUMS], [0.0; MAXIMA]), 0);
    for place in 0..blocks.len() {
        let width = match width {
            Some(width) => width,
            None => blocks.get(place + 1).map_or(len - start, |next| next.start - blocks[place].start),
        };
        let mut block_reads: [&[f64]; READS] = [&[]; READS];
        for (out, read) in block_reads.iter_mut().zip(&reads) {
            *out = &read[start..][..width];
        }
        let mut block_writes: [&mut [f64]; WRITES] = std::array::from_fn(|_| Default::default());
        for (out, write) in block_writes.iter_mut().zip(&mut writes) {
            *out = &mut write[start..][..width];
        }
        tally = merge(tally, visit(&mut blocks[place], block_reads, block_writes));
        start += width;
    }
    tally
}

#[inline(always)]
fn merge<const SUMS: usize, const MAXIMA: usize>(
    (mut sums, mut maxima): Tally<SUMS, MAXIMA>,
    other: Tally<SUMS, MAXIMA>,
) -> Tally<SUMS, MAXIMA> {
    sums.iter_mut().zip(other.0).for_each(|(sum, term)| *sum += term);
    maxima.iter_mut().zip(other.1).for_each(|(top, value)| *top = if value > *top { value } else { *top });
    (sums, maxima)
}

/// The inner product of two blocks.
#[inline(always)]
pub(crate) fn inner(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
