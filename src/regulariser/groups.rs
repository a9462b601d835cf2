//! Groups that take one entry from each band of a vector. Their number is the length of a band.

use pursuit_operators::Scalar;
use pursuit_operators::parallel::{self, GRAIN};

/// Writes Re⟨a, b⟩ over each group.
pub(crate) fn inner_products<T: Scalar>(a: &[T], b: &[T], out: &mut [f64]) {
    let groups = out.len();
    parallel::for_each(
        (0..groups, out),
        GRAIN,
        #[inline(always)]
        |(range, out)| {
            out.fill(0.0);
            for (a, b) in a.chunks(groups).zip(b.chunks(groups)) {
                let pairs = a[range.clone()].iter().zip(&b[range.clone()]);
                out.iter_mut().zip(pairs).for_each(|(out, (a, &b))| *out += a.inner(b));
            }
        },
    );
}

/// Multiplies each group by its factor.
pub(crate) fn scale<T: Scalar>(vector: &mut [T], factors: &[f64]) {
    for band in vector.chunks_mut(factors.len()) {
        crate::numeric::vector::update(band, factors, |entry, factor| entry.times(Scalar::of(factor)));
    }
}

/// Subtracts from each group of `vector` its factor times that group of `other`.
pub(crate) fn subtract<T: Scalar>(vector: &mut [T], factors: &[f64], other: &[T]) {
    for (band, other) in vector.chunks_mut(factors.len()).zip(other.chunks(factors.len())) {
        parallel::for_each(
            (band, other, factors),
            GRAIN,
            #[inline(always)]
            |(band, other, factors)| {
                let terms = other.iter().zip(factors);
                band.iter_mut()
                    .zip(terms)
                    .for_each(|(entry, (other, &factor))| *entry -= other.times(Scalar::of(factor)));
            },
        );
    }
}
