//! A convolution tap by tap, on the padded array as one long line.

use super::padding::Padding;
use super::stencil::{Stencil, place_on};
use crate::parallel::{GRAIN, Runs, for_each};
use crate::vector::clear;
use crate::{Complex64, Scalar};

/// The sums that are kept in registers through all taps.
const BLOCK: usize = 32;

pub(super) struct Direct<T> {
    /// Of x and of y.
    paddings: [Padding; 2],
    /// The entries of a padded array.
    len: usize,
    /// The largest offset of a tap in it.
    reach: usize,
    /// For A and for A*, the offset and the factor of each tap that is not zero.
    taps: [Vec<(usize, T)>; 2],
}

impl<T: Scalar> Direct<T> {
    /// The real multiply-adds of a product.
    pub fn cost(stencil: &Stencil) -> f64 {
        let len: f64 = stencil.padded_shape(stencil.shape[0]).iter().map(|&len| len as f64).product();
        len * stencil.taps.iter().filter(|&&tap| tap != Complex64::ZERO).count() as f64
            * crate::gram::multiply_adds::<T>()
    }

    pub fn new(stencil: &Stencil) -> Self {
        let grid = stencil.padded_shape(stencil.shape[0]);
        let offset = |index: usize| place_on(&grid, &stencil.widths, index);
        let reach = offset(stencil.taps.len() - 1);
        let nonzero = stencil.taps.iter().enumerate().filter(|(_, tap)| **tap != Complex64::ZERO);
        let forward = Vec::from_iter(nonzero.map(|(index, tap)| (offset(index), T::from_parts(tap.re, tap.im))));
        let backward = forward.iter().map(|(offset, tap)| (reach - offset, tap.conjugate())).collect();
        let paddings = stencil.paddings(&grid, 0..stencil.shape[0]);
        Self { paddings, len: grid.iter().product(), reach, taps: [forward, backward] }
    }

    pub fn scratch_len(&self) -> usize {
        2 * self.len.next_multiple_of(BLOCK) + self.reach
    }

    /// Sums that run over the end of a line are cropped from A's result, and meet only zeros in A*'s.
    pub fn product(&self, is_adjoint: bool, input: &[T], output: &mut [T], scratch: &mut [T]) {
        let (way, len) = (usize::from(is_adjoint), self.len.next_multiple_of(BLOCK));
        let (sums, padded) = scratch[..self.scratch_len()].split_at_mut(len);
        clear(padded);
        self.paddings[way].pad(input, &mut padded[way * self.reach..][..self.len], |place, value| *place = value);
        for_each(
            (0..len / BLOCK, Runs(&mut *sums, BLOCK)),
            GRAIN / BLOCK,
            #[inline(always)]
            |(blocks, Runs(sums, _))| {
                for (block, sums) in blocks.zip(sums.as_chunks_mut().0) {
                    let mut totals = [T::ZERO; BLOCK];
                    for &(offset, tap) in &self.taps[way] {
                        let values = &padded[block * BLOCK + offset..][..BLOCK];
                        (0..BLOCK).for_each(|lane| totals[lane] += tap * values[lane]);
                    }
                    *sums = totals;
                }
            },
        );
        clear(output);
        self.paddings[1 - way].fold(sums, output, |sum| sum);
    }

    /// Visits each row of A, and the column and factor of each of its taps.
    pub fn nonzeros(&self, stencil: &Stencil, visit: &mut dyn FnMut(usize, usize, T)) {
        let grid = stencil.padded_shape(stencil.shape[0]);
        for row in 0..stencil.shape.iter().product() {
            let start = place_on(&grid, &stencil.shape, row);
            for &(offset, tap) in &self.taps[0] {
                self.paddings[0].source(start + offset).into_iter().for_each(|column| visit(row, column, tap));
            }
        }
    }
}
