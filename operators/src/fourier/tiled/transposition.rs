//! The step between the two passes: twiddles, and transposes of 16 × 16 blocks.

use bytemuck::Zeroable;

use super::layout::Tiling;
use crate::fourier::lanes::cache::prefetch_element;
use crate::fourier::lanes::simd::{self, Isa, Pack, with_simd};
use crate::fourier::lanes::{self, Aligned, Float, LANES, Lanes};
use crate::fourier::numbers::{Divisor, Roots, map_axes, negated};
use crate::parallel;

type Block<R> = [Lanes<R>; LANES];

/// The base in which the frequency of a row is written to find its twiddles.
const BASE: usize = 16;

/// How many row tiles ahead the blocks are asked for.
const BLOCKS_AHEAD: usize = 2;

/// A kept row of the matrix.
struct Row {
    /// Its frequency along the cut axis.
    frequency: u32,
    /// Its position in a tile of columns, and that of the opposite frequency.
    position: u32,
    opposite: u32,
    /// Whether the row of the opposite frequency is kept too.
    is_paired: bool,
}

pub struct Transposition<R> {
    rows: Vec<Row>,
    real: bool,
    /// For each 16 columns, the twiddles for each value of the three digits of a frequency. Their
    /// product is the twiddle, which saves a table as large as the grid.
    twiddles: Vec<Aligned<Lanes<R>>>,
    twiddles_per_block: usize,
}

impl<R: Float> Transposition<R> {
    pub fn new(layout: &Tiling) -> Self {
        let cut = &layout.cut;
        let (height, kept, inner) = (cut.height, cut.kept_height(), cut.inner());
        let positions = lanes::positions(&cut.down());
        let rows = Vec::from_iter((0..cut.outer()).flat_map(|outer| {
            // The cosine transform is already real along the leading axes.
            let mirror = if cut.is_cosine { outer } else { map_axes(outer, &cut.leading, negated) };
            let [at, mirrored] = [outer, mirror].map(|outer| &positions[outer * height..]);
            (0..kept).map(move |k| Row {
                frequency: k as u32,
                position: at[k],
                opposite: mirrored[negated(k, height)],
                is_paired: negated(k, height) == k,
            })
        }));
        let twiddles_per_block = if cut.has_twiddles() { 2 * BASE + kept.div_ceil(BASE * BASE) } else { 0 };
        let blocks = layout.column_tiles() * cut.span() / LANES;
        let mut twiddles = vec![Aligned([R::ZERO; 2 * LANES]); blocks * twiddles_per_block];
        // The cosine transform's shift by a quarter step along the cut axis rides on the twiddles.
        let (roots, shift, by_inner) =
            (Roots::new(4 * cut.axis_len()), usize::from(cut.is_cosine), Divisor::new(inner));
        let grain = parallel::GRAIN / LANES;
        parallel::for_each((0..twiddles.len(), &mut twiddles[..]), grain, |(indices, table)| {
            for (index, Aligned(element)) in indices.zip(table) {
                let (block, digit) = (index / twiddles_per_block, index % twiddles_per_block);
                let place = (digit / BASE).min(2);
                let frequency = (digit - place * BASE) * BASE.pow(place as u32);
                for lane in 0..if frequency < kept { LANES } else { 0 } {
                    let along = by_inner.divide(layout.columns.start + block * LANES + lane).0.min(cut.width - 1);
                    let twiddle = roots.get(frequency * (4 * along + shift));
                    (element[lane], element[LANES + lane]) = (R::of(twiddle.re), R::of(twiddle.im));
                }
            }
        });
        Self { rows, real: cut.real, twiddles, twiddles_per_block }
    }

    /// Hands a transformed column tile to the row tiles. `part(t, b)` is the place of its block b in row tile t.
    pub fn forward<'a>(&self, index: usize, tile: &[Lanes<R>], part: &dyn Fn(usize, usize) -> &'a mut [Lanes<R>]) {
        if self.real {
            with_simd!(simd => self.hand_over::<_, 2>(simd, index, tile, part));
        } else {
            with_simd!(simd => self.hand_over::<_, 1>(simd, index, tile, part));
        }
    }

    /// The adjoint of `forward`.
    pub fn backward<'a>(&self, index: usize, tile: &mut [Lanes<R>], part: &dyn Fn(usize, usize) -> &'a [Lanes<R>]) {
        if self.real {
            with_simd!(simd => self.take_back::<_, 2>(simd, index, tile, part));
        } else {
            with_simd!(simd => self.take_back::<_, 1>(simd, index, tile, part));
        }
    }

    /// The address of the blocks to ask for while those of `row_tile` are worked on.
    #[inline(always)]
    fn ahead(&self, row_tile: usize, address: impl Fn(usize) -> *const Lanes<R>) -> *const Lanes<R> {
        address((row_tile + BLOCKS_AHEAD).min((self.rows.len() - 1) / LANES))
    }

    #[inline(always)]
    fn twiddler<S: Isa>(&self, simd: S, block: usize, part: usize) -> Twiddler<'_, R, S> {
        let table = &self.twiddles[block * self.twiddles_per_block..][..self.twiddles_per_block];
        Twiddler { simd, table, part, high_digits: usize::MAX, high: Pack::zero(simd) }
    }

    /// A lane of real columns has two, a + ib, whose spectra are told apart by their symmetry.
    /// They come out doubled, and fill two `BLOCKS`.
    #[inline(always)]
    fn hand_over<'a, S: Isa, const BLOCKS: usize>(
        &self,
        simd: S,
        index: usize,
        tile: &[Lanes<R>],
        part_of: &dyn Fn(usize, usize) -> &'a mut [Lanes<R>],
    ) {
        let mut staged = Aligned([[R::ZERO; 2 * LANES]; LANES]);
        for (row_tile, rows) in self.rows.chunks(LANES).enumerate() {
            staged.0[rows.len()..].fill([R::ZERO; 2 * LANES]);
            for half in 0..BLOCKS {
                let later = self.ahead(row_tile, |at| part_of(at, half).as_ptr());
                for part in 0..Pack::<R, S>::PARTS {
                    let mut twiddler = self.twiddler(simd, index * BLOCKS + half, part);
                    for (at, (row, element)) in rows.iter().zip(&mut staged.0).enumerate() {
                        if part == 0 {
                            prefetch_element(later.wrapping_add(at));
                        }
                        let mut value = Pack::load(simd, &tile[row.position as usize], part);
                        if BLOCKS == 2 {
                            let opposite = Pack::load(simd, &tile[row.opposite as usize], part).conj();
                            value = if half == 0 { value + opposite } else { Pack::zero(simd).sub_i(value - opposite) };
                        }
                        twiddler.apply(row, value, false).store(element, part);
                    }
                }
                transpose(simd, &staged.0, &mut part_of(row_tile, half).as_chunks_mut().0[0]);
            }
        }
    }

    #[inline(always)]
    fn take_back<'a, S: Isa, const BLOCKS: usize>(
        &self,
        simd: S,
        index: usize,
        tile: &mut [Lanes<R>],
        part_of: &dyn Fn(usize, usize) -> &'a [Lanes<R>],
    ) {
        let mut staged = [Aligned([[R::ZERO; 2 * LANES]; LANES]); BLOCKS];
        for row in self.rows.iter().filter(|row| BLOCKS == 2 && row.is_paired) {
            tile[row.position as usize] = [R::ZERO; 2 * LANES];
        }
        for (row_tile, rows) in self.rows.chunks(LANES).enumerate() {
            let later: [_; BLOCKS] = std::array::from_fn(|half| self.ahead(row_tile, |at| part_of(at, half).as_ptr()));
            for (half, staged) in staged.iter_mut().enumerate() {
                transpose(simd, &part_of(row_tile, half).as_chunks().0[0], &mut staged.0);
            }
            for part in 0..Pack::<R, S>::PARTS {
                let mut first = self.twiddler(simd, index * BLOCKS, part);
                let mut last = self.twiddler(simd, index * BLOCKS + BLOCKS - 1, part);
                for (at, row) in rows.iter().enumerate() {
                    for later in &later[..if part == 0 { BLOCKS } else { 0 }] {
                        prefetch_element(later.wrapping_add(at));
                    }
                    let mut value = first.apply(row, Pack::load(simd, &staged[0].0[at], part), true);
                    if BLOCKS == 2 {
                        let second = last.apply(row, Pack::load(simd, &staged[BLOCKS - 1].0[at], part), true);
                        let mut opposite = value.sub_i(second).conj();
                        if row.is_paired {
                            opposite = opposite + Pack::load(simd, &tile[row.opposite as usize], part);
                        }
                        opposite.store(&mut tile[row.opposite as usize], part);
                        value = value.add_i(second);
                        if row.is_paired {
                            value = value + Pack::load(simd, &tile[row.position as usize], part);
                        }
                    }
                    value.store(&mut tile[row.position as usize], part);
                }
            }
        }
    }
}

/// Makes the twiddles of consecutive rows, which mostly share their high digits.
struct Twiddler<'a, R: Float, S: Isa> {
    simd: S,
    table: &'a [Aligned<Lanes<R>>],
    part: usize,
    high_digits: usize,
    high: Pack<R, S>,
}

impl<R: Float, S: Isa> Twiddler<'_, R, S> {
    #[inline(always)]
    fn entry(&self, index: usize) -> Pack<R, S> {
        Pack::load(self.simd, &self.table[index].0, self.part)
    }

    #[inline(always)]
    fn apply(&mut self, row: &Row, value: Pack<R, S>, conjugate: bool) -> Pack<R, S> {
        if self.table.is_empty() {
            return value;
        }
        let (high_digits, low_digit) = (row.frequency as usize / BASE, row.frequency as usize % BASE);
        if high_digits != self.high_digits {
            self.high = self.entry(BASE + high_digits % BASE) * self.entry(2 * BASE + high_digits / BASE);
            self.high_digits = high_digits;
        }
        let twiddle = self.high * self.entry(low_digit);
        if conjugate { value.mul_conj(twiddle) } else { value * twiddle }
    }
}

#[inline(always)]
fn transpose<R: Float, S: Isa>(simd: S, from: &Block<R>, to: &mut Block<R>) {
    let (width, mut square) = (simd::width::<R, S>(), [Zeroable::zeroed(); LANES]);
    for across in 0..LANES / width {
        for component in [0, LANES] {
            for down in 0..LANES / width {
                for row in 0..width {
                    square[row] = simd::read::<R, S>(&from[down * width + row][component + across * width..]);
                }
                simd::transpose::<R, S>(simd, &mut square);
                for row in 0..width {
                    simd::write::<R, S>(&mut to[across * width + row][component + down * width..], square[row]);
                }
            }
        }
    }
}
