//! Sums, maxima and quantiles over a vector that threads or processes share.
//!
//! The order of summation is fixed for any thread count, sums are accumulated in `f64`, and this
//! is the only place where the solver meets other processes.

use std::ops::Range;

use pursuit_operators::parallel::{self, GRAIN, Runs, Split, sum_pairs};
use pursuit_operators::{Partition, Scalar, SlabGrid};

use super::vector::parts;
use crate::Error;

/// Where a kind of vector lives: on this process, or split over several.
#[derive(Clone, Copy, Default)]
pub(crate) struct Space<'a>(Option<&'a dyn Partition>);

impl<'a> Space<'a> {
    /// The space of x.
    pub fn of_columns(partition: Option<&'a dyn Partition>) -> Self {
        Self(partition)
    }

    /// The space of y.
    pub fn of_rows(partition: Option<&'a dyn Partition>) -> Self {
        Self(partition.filter(|partition| !partition.shares_rows()))
    }

    /// Adds the other processes' `values` to this one's.
    pub fn add_up(self, values: &mut [f64]) {
        if let Some(partition) = self.0 {
            partition.sum(values);
        }
    }

    /// The sums of each process's `values`.
    pub fn total<const K: usize>(self, mut values: [f64; K]) -> [f64; K] {
        self.add_up(&mut values);
        values
    }

    /// The maxima of each process's `values`.
    pub fn greatest<const K: usize>(self, mut values: [f64; K]) -> [f64; K] {
        if let Some(partition) = self.0 {
            partition.max(&mut values);
        }
        values
    }

    /// Whether `holds` on any process.
    pub fn any(self, holds: bool) -> bool {
        self.greatest([f64::from(holds)])[0] > 0.0
    }

    /// Whether this is the first process, or the only one.
    pub fn is_first(self) -> bool {
        self.0.is_none_or(|partition| partition.rank() == 0)
    }

    /// The number of processes.
    pub fn processes(self) -> usize {
        self.0.map_or(1, Partition::ranks)
    }

    /// The grid, if x is one that is cut into slabs.
    pub fn slabs(self) -> Option<&'a SlabGrid> {
        self.0?.slabs()
    }

    /// Where this process's `len` items stand after those of the processes before it, and how many all have.
    pub fn stack(self, len: usize) -> (Range<usize>, usize) {
        let (rank, mut lens) = (self.0.map_or(0, Partition::rank), vec![0.0; self.processes()]);
        lens[rank] = len as f64;
        self.add_up(&mut lens);
        let [before, total] = [&lens[..rank], &lens].map(|lens| lens.iter().sum::<f64>() as usize);
        (before..before + len, total)
    }

    /// The `values` of each process, one after another.
    pub fn gather(self, values: Vec<f64>) -> Vec<f64> {
        let (own, total) = self.stack(values.len());
        let mut all = vec![0.0; total];
        all[own].copy_from_slice(&values);
        self.add_up(&mut all);
        all
    }

    /// The same for rows of `K` numbers.
    pub fn gather_rows<const K: usize>(self, rows: impl IntoIterator<Item = [f64; K]>) -> Vec<[f64; K]> {
        self.gather(rows.into_iter().flatten().collect()).as_chunks().0.to_vec()
    }

    /// Whether this is the first of the processes for which `holds`.
    pub fn is_first_with(self, holds: bool) -> bool {
        let precedence = self.0.map_or(1, |partition| partition.ranks() - partition.rank()) as f64;
        self.greatest([precedence * f64::from(holds)]) == [precedence]
    }

    /// The message of the first process that has one, on all of them.
    pub fn first_message(self, message: Option<String>) -> Option<String> {
        if self.0.is_none() || !self.any(message.is_some()) {
            return message;
        }
        let is_first = self.is_first_with(message.is_some());
        let text =
            self.gather(message.iter().flat_map(|own| own.bytes()).filter(|_| is_first).map(f64::from).collect());
        Some(String::from_utf8_lossy(&Vec::from_iter(text.into_iter().map(|byte| byte as u8))).into())
    }

    /// Makes an error on any process an error on all, so that none is left waiting.
    pub fn agree<R>(self, result: Result<R, Error>) -> Result<R, Error> {
        match self.first_message(result.as_ref().err().map(Error::to_string)) {
            Some(message) if result.is_ok() => Err(Error::Elsewhere(message)),
            _ => result,
        }
    }

    /// Adds up what `work` returns for each piece of `data`, cut every `grain` items.
    pub fn sum<S: Split, const K: usize>(self, data: S, grain: usize, work: impl Fn(S) -> [f64; K] + Sync) -> [f64; K] {
        self.total(parallel::sum(data, grain, work))
    }

    /// The maxima of what `work` returns for each piece of `data`.
    pub fn max<S: Split, const K: usize>(self, data: S, grain: usize, work: impl Fn(S) -> [f64; K] + Sync) -> [f64; K] {
        let larger = |a: [f64; K], b: [f64; K]| std::array::from_fn(|k| a[k].max(b[k]));
        self.greatest(parallel::reduce(data, grain, &work, &larger))
    }

    /// Re⟨a, b⟩.
    pub fn dot<T: Scalar>(self, a: &[T], b: &[T]) -> f64 {
        let [dot] = self.sum(
            (parts(a), parts(b)),
            2 * GRAIN,
            #[inline(always)]
            |(a, b)| [sum_pairs(a, b, Scalar::inner)],
        );
        dot
    }

    /// ‖a‖₂, for entries of any size.
    pub fn norm<T: Scalar>(self, a: &[T]) -> f64 {
        let squares = self.dot(a, a);
        if squares.is_nan() || (1e-280..1e280).contains(&squares) {
            return squares.sqrt();
        }
        let [unit] = self.max(parts(a), GRAIN, |a| [a.iter().fold(0.0, |top, a| a.magnitude().max(top))]);
        if unit == 0.0 || unit.is_infinite() {
            return unit;
        }
        let [squares] = self.sum(parts(a), GRAIN, |a| [a.iter().map(|a| (a.magnitude() / unit).powi(2)).sum()]);
        unit * squares.sqrt()
    }

    /// The `rank`-th largest of the non-negative `values`, counted from 1, or 0 if there are fewer.
    ///
    /// Such numbers sort as their bits do, so a few counting passes find it without moving any.
    pub fn kth_largest(self, values: &[f64], rank: usize) -> f64 {
        self.leading_bytes(values, rank, 8)
    }

    /// The same, rounded down by at most one part in 4096.
    pub fn near_kth_largest(self, values: &[f64], rank: usize) -> f64 {
        self.leading_bytes(values, rank, 3)
    }

    fn leading_bytes(self, values: &[f64], rank: usize, bytes: u32) -> f64 {
        const DIGIT: u32 = 8;
        let (mut found, mut rank) = (0u64, rank as f64);
        for shift in (0..u64::BITS).step_by(DIGIT as usize).rev().take(bytes as usize) {
            let counts = self.sum(Runs(values, GRAIN), 4, |Runs(values, _)| {
                let mut counts = [0.0; 1 << DIGIT];
                for bits in values.iter().map(|value| value.to_bits() >> shift) {
                    if bits >> DIGIT == found {
                        counts[bits as usize % counts.len()] += 1.0;
                    }
                }
                counts
            });
            let mut digit = counts.len() - 1;
            while digit > 0 && counts[digit] < rank {
                rank -= counts[digit];
                digit -= 1;
            }
            found = found << DIGIT | digit as u64;
        }
        f64::from_bits(found << (u64::BITS - bytes * DIGIT))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn kth_largest_agrees_with_sorting() {
        let values: Vec<f64> = (0..50_000).map(|i| (f64::from(i % 9001) * 0.37).sin().abs().powi(9)).collect();
        let mut sorted = values.clone();
        sorted.sort_by(|a, b| b.total_cmp(a));
        for rank in [1, 2, 7, 25_000, 50_000] {
            assert_eq!(Space::default().kth_largest(&values, rank), sorted[rank - 1]);
        }
        assert_eq!(Space::default().kth_largest(&values, 50_001), 0.0);
    }

    #[test]
    fn norms_neither_overflow_nor_underflow() {
        for scale in [1e-200, 1.0, 1e200] {
            let norm = Space::default().norm(&[3.0 * scale, -4.0 * scale]);
            assert!((norm / (5.0 * scale) - 1.0f64).abs() < 1e-15);
        }
    }
}
