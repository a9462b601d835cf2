//! One threaded, vectorised pass over the blocks of the working set.

use std::ops::Range;

use pursuit_operators::parallel::{self, Split};

use super::lanes::Lanes;
use crate::numeric::reduce::Space;

/// The blocks that are visited together.
const LANES: usize = 8;
/// The blocks in one piece of a pass.
const BLOCKS_A_PIECE: usize = 4096;

/// How a set's vectors divide into blocks, and which processes share the set.
#[derive(Clone, Copy)]
pub(crate) struct Blocks<'a> {
    pub blocks: usize,
    /// The real numbers in an entry of x.
    pub width: usize,
    /// Where each block's numbers start, and the last ends, if blocks are groups.
    pub starts: Option<&'a [usize]>,
    pub space: Space<'a>,
}

/// What a pass reads and writes: vectors with one number for each block, then vectors of blocks.
pub(crate) type Operands<'o, const A: usize, const B: usize, const C: usize, const D: usize> =
    ([&'o [f64]; A], [&'o mut [f64]; B], [&'o [f64]; C], [&'o mut [f64]; D]);

/// Numbers to add up, and numbers to take the largest of.
pub(crate) type Totals<L, const SUMS: usize, const MAXIMA: usize> = ([L; SUMS], [L; MAXIMA]);

/// Runs a closure over the blocks of a [`Blocks`]. The closure takes the first, third and fourth of
/// the [`Operands`] as [`Lanes`], and returns the second with a [`Totals`]. It is written once and
/// compiled for one lane and for many.
macro_rules! sweep {
    ($layout:expr, $operands:expr, $($visit:tt)+) => {
        $layout.sweep($operands, #[inline(always)] $($visit)+, #[inline(always)] $($visit)+)
    };
}

pub(crate) use sweep;

struct SweepPiece<'p, const A: usize, const B: usize, const C: usize, const D: usize> {
    layout: Blocks<'p>,
    blocks: Range<usize>,
    operands: Operands<'p, A, B, C, D>,
}

impl<const A: usize, const B: usize, const C: usize, const D: usize> Split for SweepPiece<'_, A, B, C, D> {
    fn extent(&self) -> usize {
        self.blocks.len()
    }

    fn cut(self, at: usize) -> (Self, Self) {
        let Self { layout, blocks, operands: (mut given, mut found, mut reads, mut writes) } = self;
        let parts = layout.start(blocks.start + at) - layout.start(blocks.start);
        let head = (
            given.each_mut().map(|vector| vector.split_off(..at).unwrap_or_default()),
            found.each_mut().map(|vector| vector.split_off_mut(..at).unwrap_or_default()),
            reads.each_mut().map(|vector| vector.split_off(..parts).unwrap_or_default()),
            writes.each_mut().map(|vector| vector.split_off_mut(..parts).unwrap_or_default()),
        );
        let (first, rest) = blocks.cut(at);
        (
            Self { layout, blocks: first, operands: head },
            Self { layout, blocks: rest, operands: (given, found, reads, writes) },
        )
    }
}

impl Blocks<'_> {
    /// Where the numbers of `block` start.
    #[inline(always)]
    pub fn start(&self, block: usize) -> usize {
        self.starts.map_or(block * self.width, |starts| starts[block])
    }

    /// See [`sweep!`].
    #[inline(always)]
    pub fn sweep<
        const A: usize,
        const B: usize,
        const C: usize,
        const D: usize,
        const SUMS: usize,
        const MAXIMA: usize,
    >(
        self,
        operands: Operands<A, B, C, D>,
        many: impl Fn(
            [Lanes<LANES>; A],
            [&[Lanes<LANES>]; C],
            [&mut [Lanes<LANES>]; D],
        ) -> ([Lanes<LANES>; B], Totals<Lanes<LANES>, SUMS, MAXIMA>)
        + Sync,
        one: impl Fn(
            [Lanes<1>; A],
            [&[Lanes<1>]; C],
            [&mut [Lanes<1>]; D],
        ) -> ([Lanes<1>; B], Totals<Lanes<1>, SUMS, MAXIMA>)
        + Sync,
    ) -> Totals<f64, SUMS, MAXIMA> {
        let work = std::convert::identity(
            #[inline(always)]
            |SweepPiece { layout, blocks, mut operands }: SweepPiece<A, B, C, D>| {
                let whole = if layout.starts.is_some() { 0 } else { blocks.len() / LANES * LANES };
                let (sums, maxima) = match layout.width {
                    1 => visit_many::<1, A, B, C, D, SUMS, MAXIMA>(&mut operands, whole, &many),
                    _ => visit_many::<2, A, B, C, D, SUMS, MAXIMA>(&mut operands, whole, &many),
                };
                let mut totals = (
                    sums.map(|sums| [sums.0.iter().sum()]).map(Lanes),
                    maxima.map(|tops| [tops.0.into_iter().fold(0.0, f64::max)]).map(Lanes),
                );
                let (given, found, reads, writes) = &mut operands;
                for place in whole..blocks.len() {
                    let offset = |place: usize| layout.start(blocks.start + place) - layout.start(blocks.start);
                    let parts = offset(place)..offset(place + 1);
                    let (results, addends) = one(
                        std::array::from_fn(|k| Lanes([given[k][place]])),
                        std::array::from_fn(|k| bytemuck::cast_slice(&reads[k][parts.clone()])),
                        writes.each_mut().map(|write| bytemuck::cast_slice_mut(&mut write[parts.clone()])),
                    );
                    (0..B).for_each(|k| found[k][place] = results[k].0[0]);
                    totals = merge(totals, addends);
                }
                totals
            },
        );
        let piece = SweepPiece { layout: self, blocks: 0..self.blocks, operands };
        let (sums, maxima) = parallel::reduce(piece, BLOCKS_A_PIECE, &work, &merge);
        let (sums, maxima) = (sums.map(|sum| sum.0[0]), maxima.map(|top| top.0[0]));
        (
            if SUMS > 0 { self.space.total(sums) } else { sums },
            if MAXIMA > 0 { self.space.greatest(maxima) } else { maxima },
        )
    }
}

/// Visits the first `blocks` blocks, of `WIDTH` numbers each, a few at a time.
#[inline(always)]
fn visit_many<
    const WIDTH: usize,
    const A: usize,
    const B: usize,
    const C: usize,
    const D: usize,
    const SUMS: usize,
    const MAXIMA: usize,
>(
    (given, found, reads, writes): &mut Operands<A, B, C, D>,
    blocks: usize,
    visit: &impl Fn(
        [Lanes<LANES>; A],
        [&[Lanes<LANES>]; C],
        [&mut [Lanes<LANES>]; D],
    ) -> ([Lanes<LANES>; B], Totals<Lanes<LANES>, SUMS, MAXIMA>),
) -> Totals<Lanes<LANES>, SUMS, MAXIMA> {
    let zero = Lanes::from(0.0);
    let mut totals = ([zero; SUMS], [zero; MAXIMA]);
    for run in 0..blocks / LANES {
        let (mut numbers, mut inputs, mut outputs) = ([zero; A], [[zero; WIDTH]; C], [[zero; WIDTH]; D]);
        let (mut input_blocks, mut output_blocks): ([&[_]; C], [&mut [_]; D]) =
            ([&[]; C], std::array::from_fn(|_| Default::default()));
        for k in 0..A {
            [numbers[k]] = load(given[k], run);
        }
        for ((input, block), read) in inputs.iter_mut().zip(&mut input_blocks).zip(&*reads) {
            *input = load(read, run);
            *block = input;
        }
        for ((output, block), write) in outputs.iter_mut().zip(&mut output_blocks).zip(&*writes) {
            *output = load(write, run);
            *block = output;
        }
        let (results, addends) = visit(numbers, input_blocks, output_blocks);
        for k in 0..B {
            store([results[k]], found[k], run);
        }
        for k in 0..D {
            store(outputs[k], writes[k], run);
        }
        totals = merge(totals, addends);
        // Left to itself the optimiser vectorises across runs, or across the sums, and gathers each register number by number.
        std::hint::black_box(&mut totals);
    }
    totals
}

#[inline(always)]
fn load<const WIDTH: usize>(vector: &[f64], run: usize) -> [Lanes<LANES>; WIDTH] {
    let (numbers, mut parts) = (&vector[run * LANES * WIDTH..][..LANES * WIDTH], [Lanes::from(0.0); WIDTH]);
    for (part, lanes) in parts.iter_mut().enumerate() {
        *lanes = Lanes::from_fn(|lane| numbers[lane * WIDTH + part]);
    }
    parts
}

#[inline(always)]
fn store<const WIDTH: usize>(parts: [Lanes<LANES>; WIDTH], vector: &mut [f64], run: usize) {
    let numbers = &mut vector[run * LANES * WIDTH..][..LANES * WIDTH];
    for (place, number) in numbers.iter_mut().enumerate() {
        *number = parts[place % WIDTH].0[place / WIDTH];
    }
}

#[inline(always)]
fn merge<const N: usize, const SUMS: usize, const MAXIMA: usize>(
    (mut sums, mut maxima): Totals<Lanes<N>, SUMS, MAXIMA>,
    (addends, values): Totals<Lanes<N>, SUMS, MAXIMA>,
) -> Totals<Lanes<N>, SUMS, MAXIMA> {
    for k in 0..SUMS {
        sums[k] = sums[k] + addends[k];
    }
    for k in 0..MAXIMA {
        maxima[k] = values[k].max(maxima[k]);
    }
    (sums, maxima)
}
