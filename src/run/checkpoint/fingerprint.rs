//! What tells one problem from another, on any number of processes.

use pursuit_operators::Scalar;
use pursuit_operators::parallel::GRAIN;

use crate::numeric::layout::{Layout, mix, noise};
use crate::numeric::vector::{parts, parts_mut};

/// The projections that stand for a computed vector.
const PROJECTIONS: usize = 4;

/// Numbers that identify a problem.
///
/// What the caller supplied is hashed exactly. An operator is known only through its products,
/// whose rounding depends on the machine and the number of processes, so those are compared
/// within a tolerance.
pub(crate) struct Fingerprint {
    pub exact: Vec<f64>,
    pub close: Vec<f64>,
    tolerance: f64,
}

impl Fingerprint {
    /// Begins with the element type and `settings`: the kind of problem, its sizes and parameters.
    pub fn new<T: Scalar>(settings: &[f64]) -> Self {
        let kind = [size_of::<T::Real>() as f64, f64::from(T::IS_COMPLEX)];
        Self { exact: [&kind, settings].concat(), close: Vec::new(), tolerance: 1e3 * T::PRECISION }
    }

    /// Adds a vector that the caller supplied.
    pub fn add_given<T: Scalar>(&mut self, vector: &[T], layout: Layout) {
        let (width, values) = (size_of::<T>() / size_of::<T::Real>(), parts(vector));
        self.add_bits(values.len(), layout, width, &|part| values[part].widen().re.to_bits());
    }

    /// Adds `len` words, `width` to each entry of a vector.
    pub fn add_bits(&mut self, len: usize, layout: Layout, width: usize, word: &(dyn Fn(usize) -> u64 + Sync)) {
        // Sums of 12-bit digits are exact in any order, for vectors of up to 2^41 words.
        let digits: [f64; 5] = layout.space.sum(0..len, GRAIN, |range| {
            let mut digits = [0u64; 5];
            for part in range {
                let hash = mix(word(part) ^ mix(layout.global_part(part, width)));
                digits.iter_mut().enumerate().for_each(|(k, digit)| *digit += hash >> (12 * k) & 0xfff);
            }
            digits.map(|digit| digit as f64)
        });
        self.exact.extend(digits);
    }

    /// Fills `vector` with the probe whose image under an operator goes to `add_computed`.
    pub fn probe<T: Scalar>(vector: &mut [T], layout: Layout) {
        layout.fill_with_noise(parts_mut(vector), size_of::<T>() / size_of::<T::Real>(), 0);
    }

    /// Adds a vector that an operator computed.
    pub fn add_computed<T: Scalar>(&mut self, vector: &[T], layout: Layout) {
        let (width, values) = (size_of::<T>() / size_of::<T::Real>(), parts(vector));
        let projections: [f64; PROJECTIONS] = layout.space.sum((0..values.len(), values), GRAIN, |(range, values)| {
            std::array::from_fn(|k| {
                let weighted = |(part, value): (usize, &T::Real)| {
                    value.widen().re * noise(layout.global_part(part, width), k as u64 + 1)
                };
                range.clone().zip(values).map(weighted).sum()
            })
        });
        self.close.push(layout.space.norm(vector));
        self.close.extend(projections);
    }

    pub fn matches(&self, exact: &[f64], close: &[f64]) -> bool {
        let agree = |(ours, theirs): (&[f64], &[f64])| {
            ours.iter().zip(theirs).all(|(a, b)| (a - b).abs() <= self.tolerance * ours[0])
        };
        self.exact == exact
            && self.close.len() == close.len()
            && self.close.chunks(PROJECTIONS + 1).zip(close.chunks(PROJECTIONS + 1)).all(agree)
    }
}
