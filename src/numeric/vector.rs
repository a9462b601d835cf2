//! Threaded elementwise passes, views of a vector, and the check that it is finite.

use pursuit_operators::parallel::{self, GRAIN, sum_pairs};
use pursuit_operators::{Complex64, Real, Scalar, memory};

use super::reduce::Space;
use crate::Error;

/// The elements that a fused pass works on at a time, few enough to stay in the nearest cache.
pub(crate) const RUN: usize = 512;

/// On one thread, moves `state` `relaxation` times the way to point + length · direction. Returns the square of that way,
/// which it forms in `room`.
#[inline(always)]
pub(crate) fn relax<R: Real>(
    state: &mut [R],
    point: &[R],
    length: f64,
    direction: &[R],
    relaxation: f64,
    room: &mut [R],
) -> f64 {
    let way = &mut room[..state.len()];
    for (((way, state), &point), &direction) in way.iter_mut().zip(state).zip(point).zip(direction) {
        *way = point + R::of(length) * direction - *state;
        *state += R::of(relaxation) * *way;
    }
    sum_pairs(way, way, R::inner)
}

/// targetᵢ = change(targetᵢ, sourceᵢ).
#[inline]
pub(crate) fn update<A: Copy + Send, B: Copy + Sync>(
    target: &mut [A],
    source: &[B],
    change: impl Fn(A, B) -> A + Sync,
) {
    parallel::for_each(
        (target, source),
        2 * GRAIN,
        #[inline(always)]
        |(target, source)| {
            target.iter_mut().zip(source).for_each(|(target, &source)| *target = change(*target, source))
        },
    );
}

/// target = keep · target + factor · source.
pub(crate) fn combine<T: Scalar>(keep: f64, target: &mut [T], factor: f64, source: &[T]) {
    let (keep, factor) = (T::Real::of(keep), T::Real::of(factor));
    update(parts_mut(target), parts(source), move |target, source| keep * target + factor * source);
}

/// target = factor · source, whatever `target` held, with a change of precision if need be.
pub(crate) fn assign<A: Scalar, B: Scalar>(target: &mut [A], factor: f64, source: &[B]) {
    update(parts_mut(target), parts(source), move |_, source| A::Real::of(factor * source.widen().re));
}

/// target = factor · target.
pub(crate) fn scale<T: Scalar>(target: &mut [T], factor: f64) {
    parallel::for_each(
        parts_mut(target),
        2 * GRAIN,
        #[inline(always)]
        |target| target.iter_mut().for_each(|entry| *entry = T::Real::of(factor * entry.widen().re)),
    );
}

/// target = 0.
pub(crate) fn clear<T: Scalar>(target: &mut [T]) {
    parallel::for_each(parts_mut(target), 8 * GRAIN, |target| target.fill(Scalar::ZERO));
}

/// Refuses a NaN or an infinity in `vector`, which the message calls `what`.
pub(crate) fn require_finite<T: Scalar>(vector: &[T], what: &str) -> Result<(), Error> {
    let [faults] = parallel::sum(
        parts(vector),
        4 * GRAIN,
        #[inline(always)]
        |piece| [piece.iter().filter(|entry| !entry.all_finite()).count() as f64],
    );
    match (faults > 0.0).then(|| vector.iter().position(|entry| !entry.all_finite())).flatten() {
        Some(position) => Err(Error::NotFinite(format!("entry {position} of {what}"))),
        None => Ok(()),
    }
}

/// A vector of `len` zeros, or an error if there is no memory for it.
pub(crate) fn zeros<T: bytemuck::Zeroable>(len: usize) -> Result<Vec<T>, Error> {
    Ok(memory::zeroed(len, "the solve")?)
}

/// factor · source in a new vector, whose elements may be of another precision, or the real parts of the source's.
pub(crate) fn scaled<A: Scalar, B: Scalar>(factor: f64, source: &[B]) -> Result<Vec<A>, Error> {
    let mut copy = zeros(source.len() * width_of::<B>() / width_of::<A>())?;
    assign(&mut copy, factor, source);
    Ok(copy)
}

/// Re⟨a, b⟩, on one process.
pub(crate) fn dot<T: Scalar>(a: &[T], b: &[T]) -> f64 {
    Space::default().dot(a, b)
}

/// ‖a‖₂, on one process.
pub(crate) fn norm<T: Scalar>(a: &[T]) -> f64 {
    Space::default().norm(a)
}

/// The first `len` elements of `buffer`, which is replaced if it is shorter. They hold anything.
pub(crate) fn fit<T: bytemuck::Zeroable>(buffer: &mut Vec<T>, len: usize) -> Result<&mut [T], Error> {
    if buffer.len() < len {
        *buffer = Vec::new();
        *buffer = zeros(len)?;
    }
    Ok(&mut buffer[..len])
}

/// `K` vectors of length `len` from the start of `buffer`.
pub(crate) fn split<T, const K: usize>(mut buffer: &mut [T], len: usize) -> [&mut [T]; K] {
    std::array::from_fn(|_| buffer.split_off_mut(..len).unwrap_or_default())
}

/// A vector's real and imaginary parts, interleaved.
pub(crate) fn parts<T: Scalar>(vector: &[T]) -> &[T::Real] {
    bytemuck::cast_slice(vector)
}

/// A vector's real and imaginary parts, interleaved.
pub(crate) fn parts_mut<T: Scalar>(vector: &mut [T]) -> &mut [T::Real] {
    bytemuck::cast_slice_mut(vector)
}

/// A limit that depends on the precision.
pub(crate) struct ByPrecision {
    pub double: f64,
    pub single: f64,
}

impl ByPrecision {
    pub fn of<T: Scalar>(&self) -> f64 {
        if T::PRECISION > f64::EPSILON { self.single } else { self.double }
    }
}

/// The real numbers in an element.
pub(crate) const fn width_of<T: Scalar>() -> usize {
    if T::IS_COMPLEX { 2 } else { 1 }
}

/// The real matrix that stands for `value` at this row and column of a matrix whose elements are `width` real numbers: each
/// entry's row, column and value.
pub(crate) fn real_form(
    width: usize,
    [row, column]: [usize; 2],
    value: Complex64,
) -> impl Iterator<Item = (usize, usize, f64)> {
    let parts = [(0, 0, value.re), (1, 0, value.im), (0, 1, -value.im), (1, 1, value.re)];
    parts.into_iter().take(width * width).map(move |(i, j, part)| (row * width + i, column * width + j, part))
}
