//! Where this process's entries stand in a whole vector, and noise that is the same however the
//! vector is split.

use pursuit_operators::parallel::{self, GRAIN};
use pursuit_operators::{LinearOperator, Partition, Scalar};

use crate::numeric::reduce::Space;

/// This process's part of x or of y.
#[derive(Clone, Copy)]
pub(crate) struct Layout<'a> {
    pub space: Space<'a>,
    /// The entries here.
    pub len: usize,
    /// The entries of the whole vector.
    pub global_len: usize,
    partition: Option<&'a dyn Partition>,
    is_rows: bool,
}

impl<'a> Layout<'a> {
    /// The layout of the operator's x.
    pub fn of_columns<T: Scalar>(operator: &'a (dyn LinearOperator<Scalar = T> + 'a)) -> Self {
        let (partition, len) = (operator.partition(), operator.cols());
        let global_len = partition.map_or(len, |partition| partition.global_shape().1);
        Self { space: Space::of_columns(partition), len, global_len, partition, is_rows: false }
    }

    /// The layout of the operator's y.
    pub fn of_rows<T: Scalar>(operator: &'a (dyn LinearOperator<Scalar = T> + 'a)) -> Self {
        let (partition, len) = (operator.partition(), operator.rows());
        let global_len = partition.map_or(len, |partition| partition.global_shape().0);
        Self { space: Space::of_rows(partition), len, global_len, partition, is_rows: true }
    }

    /// The layout of a vector of `len` entries that one process holds.
    pub fn whole(len: usize) -> Self {
        Self { space: Space::default(), len, global_len: len, partition: None, is_rows: false }
    }

    /// The place in the whole vector of entry `local`.
    #[inline(always)]
    pub fn global(&self, local: usize) -> usize {
        match self.partition {
            None => local,
            Some(partition) if self.is_rows => partition.global_row(local),
            Some(partition) => partition.global_col(local),
        }
    }

    /// The same for the real numbers of a vector that has `width` of them to an entry.
    #[inline(always)]
    pub fn global_part(&self, part: usize, width: usize) -> u64 {
        if self.partition.is_none() { part as u64 } else { (self.global(part / width) * width + part % width) as u64 }
    }

    /// Fills the real numbers of a vector, `width` to an entry, with [`noise`].
    pub fn fill_with_noise<R: Scalar>(&self, parts: &mut [R], width: usize, seed: u64) {
        parallel::for_each(
            (0..parts.len(), parts),
            GRAIN,
            #[inline(always)]
            |(range, parts)| {
                range.zip(parts).for_each(|(part, out)| *out = R::of(noise(self.global_part(part, width), seed)))
            },
        );
    }
}

/// The output function of Steele, Lea and Flood's SplitMix64.
#[inline(always)]
pub(crate) fn mix(word: u64) -> u64 {
    let word = word.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let word = (word ^ word >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let word = (word ^ word >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ word >> 31
}

/// A number uniform in [−1, 1) that depends on `position` and `seed` alone. It is exact in `f32`.
#[inline(always)]
pub(crate) fn noise(position: u64, seed: u64) -> f64 {
    f64::from((mix(position ^ seed << 48) >> 40) as i32 - (1 << 23)) / f64::from(1 << 23)
}
