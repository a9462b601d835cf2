//! Inner products of the columns of a dense matrix, as a blocked matrix product.
//!
//! The block's columns are packed side by side into panels of `f64`. Each entry of a few of its rows
//! is broadcast against a panel, so the rows need no packing (Goto and van de Geijn, "Anatomy of
//! high-performance matrix multiplication", 2008). A sum runs down the matrix in order, so the work
//! may be cut among threads anywhere.
//!
//! A complex column b takes two lanes, b and −ib as pairs of reals. Their real inner products with
//! a are the real and imaginary parts of ⟨a, b⟩.

use std::ops::Range;

use pulp::Simd;

use super::Dense;
use super::columns::Cache;
use super::lines::{MatrixLines, TASK, parts};
use crate::fourier::lanes::Aligned;
use crate::fourier::lanes::simd::with_simd;
use crate::gram::{from_fn, multiply_adds};
use crate::parallel::{Split, for_each};
use crate::{Complex64, Gram, Real, Scalar};

/// Lanes in a panel: two of the widest registers.
const WIDTH: usize = 16;
/// Rows of the block that go through a panel together, each with two registers of sums.
const HEIGHT: usize = 6;
/// The reals of each column, and the lanes, that are packed at a time: few enough for the second-level cache.
const DEPTH: usize = 512;
const LANES: usize = 4 * WIDTH;

/// One real from each column of a panel.
type PanelRow = Aligned<[f64; WIDTH]>;

pub fn new<'a, T: Scalar>(matrix: &'a Dense<'a, T>, capacity: usize) -> Box<dyn Gram + 'a> {
    let (len, entry_cost) = (matrix.rows * parts::<T>(), multiply_adds::<T>() * matrix.rows as f64);
    let (mut panels, mut cache) = (Vec::new(), None);
    from_fn([entry_cost, entry_cost * matrix.cols as f64], move |rows, columns, out| {
        panels.resize(panel_rows(matrix), Aligned([0.0; WIDTH]));
        out.fill(Complex64::ZERO);
        let (batch, group) = (if matrix.is_row_major { capacity } else { rows.len() }, LANES / parts::<T>());
        for (first, picks) in (0..).step_by(batch).zip(rows.chunks(batch)) {
            let lines = if matrix.is_row_major {
                let entries = || bytemuck::zeroed_vec(capacity * matrix.rows);
                let cache = cache.get_or_insert_with(|| Cache::new(matrix, capacity, entries()));
                cache.deselect();
                cache.lines(matrix, picks)
            } else {
                matrix.lines(Some(picks))
            };
            for (columns, out) in columns.chunks(group).zip(out.chunks_mut(group * rows.len())) {
                for start in (0..len).step_by(DEPTH) {
                    let span = start..len.min(start + DEPTH);
                    let panels = &mut panels[..(columns.len() * parts::<T>()).div_ceil(WIDTH) * span.len()];
                    pack(matrix, columns, span.clone(), panels);
                    let mut out = out.chunks_mut(rows.len()).map(|column| &mut column[first..][..picks.len()]);
                    let block = Block(std::array::from_fn(|_| out.next().unwrap_or_default()));
                    multiply(lines, span, panels, parts::<T>(), block);
                }
            }
        }
    })
}

pub fn bytes<T: Scalar>(matrix: &Dense<T>, capacity: usize) -> usize {
    panel_rows(matrix) * size_of::<PanelRow>() + if matrix.is_row_major { Cache::bytes(matrix, capacity) } else { 0 }
}

fn panel_rows<T: Scalar>(matrix: &Dense<T>) -> usize {
    LANES / WIDTH * DEPTH.min(matrix.rows * parts::<T>())
}

/// Packs the reals `span` of `columns`. Lanes past the last column keep what they held.
fn pack<T: Scalar>(matrix: &Dense<T>, columns: &[usize], span: Range<usize>, panels: &mut [PanelRow]) {
    let (row_step, column_step) = if matrix.is_row_major { (matrix.cols, 1) } else { (1, matrix.rows) };
    for (columns, panel) in columns.chunks(WIDTH / parts::<T>()).zip(panels.chunks_mut(span.len())) {
        for (row, to) in (span.start / parts::<T>()..).zip(panel.chunks_exact_mut(parts::<T>())) {
            for (lane, column) in columns.iter().enumerate() {
                let Complex64 { re, im } = matrix.entries[row * row_step + column * column_step].widen();
                if T::IS_COMPLEX {
                    to[0].0[2 * lane..][..2].copy_from_slice(&[re, im]);
                    to[1].0[2 * lane..][..2].copy_from_slice(&[im, -re]);
                } else {
                    to[0].0[lane] = re;
                }
            }
        }
    }
}

/// The same rows of several columns of the output. Columns past the last are empty.
struct Block<'a>([&'a mut [Complex64]; LANES]);

impl Split for Block<'_> {
    fn extent(&self) -> usize {
        self.0[0].len()
    }
    fn cut(mut self, at: usize) -> (Self, Self) {
        (Self(self.0.each_mut().map(|column| column.split_off_mut(..at).unwrap_or_default())), self)
    }
}

/// Adds to `block` the products of the reals `span` of `lines` with `panels`, which have `parts` lanes for a column.
fn multiply<R: Real>(lines: MatrixLines<R>, span: Range<usize>, panels: &[PanelRow], parts: usize, block: Block) {
    let grain = (TASK / panels.len()).max(1).next_multiple_of(4 * HEIGHT);
    for_each((0..block.extent(), block), grain, |(range, mut block)| {
        for first in range.clone().step_by(HEIGHT) {
            let rows = std::array::from_fn(|row| &lines.line((first + row).min(range.end - 1))[span.clone()]);
            for (panel, columns) in panels.chunks(span.len()).zip(block.0.chunks_mut(WIDTH / parts)) {
                let mut sums = [[0.0; WIDTH]; HEIGHT];
                with_simd!(simd => kernel(simd, rows, panel, &mut sums));
                for (lane, column) in (0..).step_by(parts).zip(columns) {
                    for (entry, sums) in column.iter_mut().skip(first - range.start).zip(&sums) {
                        *entry += Complex64::new(sums[lane], if parts == 2 { sums[lane + 1] } else { 0.0 });
                    }
                }
            }
        }
    });
}

/// out\[row\]\[lane\] = Σₖ rows\[row\]\[k\] panel\[k\]\[lane\].
#[inline(always)]
fn kernel<S: Simd, R: Real>(simd: S, rows: [&[R]; HEIGHT], panel: &[PanelRow], out: &mut [[f64; WIDTH]; HEIGHT]) {
    let rows = rows.map(|row| &row[..panel.len()]);
    for pair in 0..WIDTH / S::F64_LANES / 2 {
        let mut sums = [[simd.splat_f64s(0.0); 2]; HEIGHT];
        for (k, Aligned(lanes)) in panel.iter().enumerate() {
            let vectors = S::as_simd_f64s(lanes).0.as_chunks::<2>().0[pair];
            for row in 0..HEIGHT {
                let entry = simd.splat_f64s(rows[row][k].widen().re);
                for half in 0..2 {
                    sums[row][half] = simd.mul_add_e_f64s(entry, vectors[half], sums[row][half]);
                }
            }
        }
        for row in 0..HEIGHT {
            S::as_mut_simd_f64s(&mut out[row]).0.as_chunks_mut::<2>().0[pair] = sums[row];
        }
    }
}
