//! Where this process's entries stand in a whole vector, and noise that is the same however the
//! vector is split.

use pursuit_operators::parallel::{self, GRAIN};
use pursuit_operators::{LinearOperator, Partition, Scalar};

use crate::numeric::reduce::Space;

/// This process's part of x or of y.
#[derive(Clone, Copy, Default)]
pub(crate) struct Layout<'a> {
    pub space: Space<'a>,
    /// The entries here.
    pub len: usize,
    /// The entries of the whole vector.
    pub global_len: usize,
    partition: Option<&'a dyn Partition>,
    is_rows: bool,
    /// Whether the entries are the real and imaginary parts of the partition's.
    is_halved: bool,
}

impl<'a> Layout<'a> {
    /// The layout of the operator's x.
    pub fn of_columns<T: Scalar>(operator: &'a (dyn LinearOperator<Scalar = T> + 'a)) -> Self {
        let (partition, len) = (operator.partition(), operator.cols());
        let global_len = partition.map_or(len, |partition| partition.global_shape().1);
        Self { space: Space::of_columns(partition), len, global_len, partition, ..Self::default() }
    }

    /// The layout of the operator's y.
    pub fn of_rows<T: Scalar>(operator: &'a (dyn LinearOperator<Scalar = T> + 'a)) -> Self {
        let (partition, len) = (operator.partition(), operator.rows());
        let global_len = partition.map_or(len, |partition| partition.global_shape().0);
        Self { space: Space::of_rows(partition), len, global_len, partition, is_rows: true, is_halved: false }
    }

    /// The layout of a vector of `len` entries that one process holds.
    pub fn whole(len: usize) -> Self {
        Self { len, global_len: len, ..Self::default() }
    }

    /// That of the same vector's real numbers, of which an entry has `width`.
    pub fn of_parts(self, width: usize) -> Self {
        Self { len: self.len * width, global_len: self.global_len * width, is_halved: width == 2, ..self }
    }

    /// The place in the whole vector of entry `local`.
    #[inline(always)]
    pub fn global(&self, local: usize) -> usize {
        let Some(partition) = self.partition else { return local };
        let shift = usize::from(self.is_halved);
        let entry =
            if self.is_rows { partition.global_row(local >> shift) } else { partition.global_col(local >> shift) };
        entry << shift | local & shift
    }

    /// The entry here that has this `place` in the whole vector, if there is one.
    pub fn local(&self, place: usize) -> Option<usize> {
        let (mut low, mut high) = if self.partition.is_some() { (0, self.len) } else { return Some(place) };
        while low < high {
            let middle = low.midpoint(high);
            (low, high) = if self.global(middle) < place { (middle + 1, high) } else { (low, middle) };
        }
        (low < self.len && self.global(low) == place).then_some(low)
    }

    /// For each of these `places`, the `value` of its entry on the process that has it. A value is made of doubles.
    pub fn look_up<V: bytemuck::Pod>(&self, places: &[usize], value: impl Fn(usize) -> V) -> Vec<V> {
        let mut values = Vec::from_iter(places.iter().map(|&place| self.local(place).map_or(V::zeroed(), &value)));
        self.space.add_up(bytemuck::cast_slice_mut(&mut values));
        values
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
