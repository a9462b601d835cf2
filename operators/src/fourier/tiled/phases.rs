//! The factors that turn a plain DFT into a centred one, or into a cosine transform.

use std::f64::consts::FRAC_1_SQRT_2;

use num_complex::{Complex, Complex64};

use super::layout::Tiling;
use crate::fourier::TransformKind;
use crate::fourier::lanes::simd::{Isa, Pack, with_simd};
use crate::fourier::lanes::{Float, LANES, Lanes};
use crate::fourier::numbers::{product_mod, root, rounded};

/// The factor of a frequency is that of its row times that of its position in the row.
pub struct Phases<R> {
    /// For each row tile: at the first `inner` positions, which hold the zero frequency of the
    /// cut axis, and at the others.
    rows: Vec<[Lanes<R>; 2]>,
    positions: Vec<Complex<R>>,
    inner: usize,
}

impl<R: Float> Phases<R> {
    pub fn new(layout: &Tiling) -> Option<Self> {
        if !layout.kind.is_centered() && !layout.cut.is_cosine {
            return None;
        }
        let cut = &layout.cut;
        let (inner, kept, len) = (cut.inner(), cut.kept_height(), [cut.axis_len()]);
        let of_row = |row: usize, first: bool| match layout.kind {
            // The norm's √2, which the zero frequency lacks, on spectra that come doubled.
            TransformKind::Cosine => {
                Complex64::from(if first && row.is_multiple_of(kept) { 0.5 } else { FRAC_1_SQRT_2 })
            }
            _ => centering(row / kept, &cut.leading) * centering(row % kept, &len),
        };
        let of_column = |column: usize| match layout.kind {
            TransformKind::Cosine => root(column / inner, 4 * cut.width),
            _ => centering(column / inner * cut.height, &len) * centering(column % inner, &cut.trailing),
        };
        let element = |tile: usize, first: bool| {
            let factors: [Complex<R>; LANES] = std::array::from_fn(|lane| rounded(of_row(tile * LANES + lane, first)));
            std::array::from_fn(|slot| if slot < LANES { factors[slot].re } else { factors[slot - LANES].im })
        };
        let mut positions = vec![Complex::default(); cut.columns()];
        for (column, &position) in layout.across.iter().enumerate() {
            positions[position as usize] = rounded(of_column(column));
        }
        let rows = layout.row_tiles.clone().map(|tile| [element(tile, true), element(tile, false)]).collect();
        Some(Self { rows, positions, inner })
    }

    /// Multiplies a piece of a row tile by its factors, or by their conjugates.
    pub fn apply(&self, conjugate: bool, tile: usize, start: usize, piece: &mut [Lanes<R>]) {
        with_simd!(simd => self.sweep(simd, conjugate, tile, start, piece));
    }

    #[inline(always)]
    fn sweep<S: Isa>(&self, simd: S, conjugate: bool, tile: usize, start: usize, piece: &mut [Lanes<R>]) {
        for (position, element) in (start..).zip(piece) {
            let rows = &self.rows[tile][usize::from(position >= self.inner)];
            for part in 0..Pack::<R, S>::PARTS {
                let factor = Pack::load(simd, rows, part) * Pack::splat(simd, self.positions[position]);
                let value = Pack::load(simd, element, part);
                if conjugate { value.mul_conj(factor) } else { value * factor }.store(element, part);
            }
        }
    }
}

/// What moving the origin to the centre does to a frequency of a grid of `shape`.
fn centering(mut frequency: usize, shape: &[usize]) -> Complex64 {
    shape.iter().rev().fold(Complex64::ONE, |factor, &len| {
        let along = frequency % len;
        frequency /= len;
        factor * root(product_mod(along, len / 2, len), len).conj()
    })
}
