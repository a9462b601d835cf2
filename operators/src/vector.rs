//! Threaded passes over whole vectors, which several operators share.

use std::ops::Range;

use crate::Scalar;
use crate::parallel::{GRAIN, for_each, reduce};

/// The bytes of a cache line.
pub const CACHE_LINE: usize = 64;

/// `buffer` from its first cache line on, or as near to that as whole elements come.
pub fn aligned<T>(buffer: &mut [T]) -> &mut [T] {
    let skip = buffer.as_ptr().addr().wrapping_neg() % CACHE_LINE / size_of::<T>();
    &mut buffer[skip..]
}

/// to = from.
pub fn copy<T: Scalar>(from: &[T], to: &mut [T]) {
    for_each((from, to), 8 * GRAIN, |(from, to)| to.copy_from_slice(from));
}

/// to += from.
pub fn add<T: Scalar>(from: &[T], to: &mut [T]) {
    for_each((from, to), 4 * GRAIN, |(from, to)| to.iter_mut().zip(from).for_each(|(to, &from)| *to += from));
}

/// vector = 0.
pub fn clear<T: Scalar>(vector: &mut [T]) {
    for_each(vector, 8 * GRAIN, |vector| vector.fill(T::ZERO));
}

/// vector *= factor.
pub fn scale<T: Scalar>(vector: &mut [T], factor: T) {
    for_each(vector, 4 * GRAIN, |vector| vector.iter_mut().for_each(|entry| *entry *= factor));
}

/// The position of the first NaN or infinity.
pub fn first_not_finite<T: Scalar>(values: &[T]) -> Option<usize> {
    let search = |(range, values): (Range<usize>, &[T])| {
        // Without an early exit the usual case, where all is well, vectorises.
        let all_finite = values.iter().fold(true, |all, value| all & value.all_finite());
        if all_finite { None } else { values.iter().position(|value| !value.all_finite()).map(|at| range.start + at) }
    };
    reduce((0..values.len(), values), 8 * GRAIN, &search, &Option::or)
}

/// to = from, in another precision.
pub fn convert_all<A: Scalar, B: Scalar>(from: &[A], to: &mut [B]) {
    for_each(
        (from, to),
        4 * GRAIN,
        #[inline(always)]
        |(from, to)| to.iter_mut().zip(from).for_each(|(to, &from)| *to = convert(from)),
    );
}

/// `value` in another precision.
#[inline(always)]
pub fn convert<A: Scalar, B: Scalar>(value: A) -> B {
    B::from_parts(value.widen().re, value.widen().im)
}
