//! Entries of A*A for a subsampled transform, from its first column.
//!
//! For the DFT, A*A is circulant: entry (i, j) is the point spread function at i − j. For the DCT, a product of
//! cosines is a sum of two, so on each axis A*A is Toeplitz plus Hankel: t(|i − j|) + t(i + j + 1), with t even
//! about n. Those two lags differ in parity, so adding c(−1)ᵏ to t(k) changes no entry, and t(n) is taken as 0.
//! The rounding error is that of a product: relative to ‖A‖, and not to the entry.

use super::lanes::Way;
use super::numbers::Divisor;
use super::sampled::Sampled;
use super::{Product, SampledTransform, TransformKind};
use crate::gram::from_fn;
use crate::parallel::{GRAIN, Runs, for_each};
use crate::{Gram, Scalar, memory};

/// The multiply-adds that take about as long as one look-up.
const LOOK_UP_COST: f64 = 40.0;

/// The length of an axis, and the points on the axes after it.
type Axis = (usize, Divisor);

impl<T: Scalar> Sampled<T> {
    pub fn gram(&self) -> Option<Box<dyn Gram + '_>> {
        let engine = self.plan.double.as_deref()?;
        memory::require(self.gram_bytes() as u64, "the point spread function").ok()?;
        let is_cosine = self.plan.kind == TransformKind::Cosine;
        let is_real = self.plan.kind.is_real();
        let axes = Vec::from_iter(self.strides().map(|(len, stride)| (len, Divisor::new(stride))));
        let look_ups = if is_cosine { 2f64.powi(axes.len() as i32) } else { 1.0 };
        // A complex transform takes about 2.5 N log₂ N multiply-adds, and a real one half as many.
        let product = size_of::<T>() as f64 / size_of::<T::Real>() as f64 * 1.25 * self.cols as f64;
        let costs = [LOOK_UP_COST * look_ups, product * (self.cols as f64).log2().max(1.0)];
        let mut table = None;
        Some(from_fn(costs, move |rows, columns, out| {
            let table = table.get_or_insert_with(|| self.table(engine));
            for_each((columns, Runs(out, rows.len())), GRAIN / rows.len(), |(columns, Runs(out, _))| {
                for (&j, out) in columns.iter().zip(out.chunks_mut(rows.len())) {
                    for (&i, out) in rows.iter().zip(out) {
                        *out = match is_cosine {
                            true => cosine(table, &axes, i, j).into(),
                            false if is_real => table[lag(&axes, i, j)].into(),
                            false => bytemuck::cast_slice(table)[lag(&axes, i, j)],
                        };
                    }
                }
            });
        }))
    }

    pub fn gram_bytes(&self) -> usize {
        let vectors = (self.cols + self.rows) * self.gram_parts() * size_of::<f64>();
        self.plan
            .double
            .as_ref()
            .map_or(0, |engine| vectors + engine.scratch_bytes().next_multiple_of(size_of::<f64>()))
    }

    /// The reals in an entry of A*A.
    fn gram_parts(&self) -> usize {
        if self.plan.kind.is_real() { 1 } else { 2 }
    }

    /// The length and the stride of each axis that is longer than 1.
    fn strides(&self) -> impl Iterator<Item = (usize, usize)> {
        self.shape.iter().filter(|&&len| len > 1).scan(self.cols, |stride, &len| {
            *stride /= len;
            Some((len, *stride))
        })
    }

    /// The point spread function, or t.
    fn table(&self, engine: &dyn SampledTransform<f64>) -> Vec<f64> {
        let stride = self.gram_parts();
        let (mut table, mut y) = (vec![0.0; self.cols * stride], vec![0.0; self.rows * stride]);
        let mut scratch = vec![0.0f64; engine.scratch_bytes().div_ceil(size_of::<f64>())];
        let (scratch, product) =
            (bytemuck::cast_slice_mut(&mut scratch), |way| Product { way, selection: None, stride, exchange: None });
        table[0] = 1.0;
        engine.run(product(Way::Forward), &table, &mut y, scratch);
        engine.run(product(Way::Inverse), &y, &mut table, scratch);
        // On each axis, the first column is t(k) + t(k + 1).
        for (len, stride) in self.strides().filter(|_| self.plan.kind == TransformKind::Cosine) {
            for slab in table.chunks_mut(len * stride) {
                (0..(len - 1) * stride).rev().for_each(|at| slab[at] -= slab[at + stride]);
            }
        }
        table
    }
}

/// The place of i − j on a periodic grid.
#[inline(always)]
fn lag(axes: &[Axis], mut i: usize, mut j: usize) -> usize {
    let mut at = 0;
    for &(len, stride) in axes {
        let (a, b);
        ((a, i), (b, j)) = (stride.divide(i), stride.divide(j));
        at = at * len + if a >= b { a - b } else { a + len - b };
    }
    at
}

fn cosine(table: &[f64], axes: &[Axis], i: usize, j: usize) -> f64 {
    let Some((&(len, stride), axes)) = axes.split_first() else { return table[0] };
    let ((a, i), (b, j)) = (stride.divide(i), stride.divide(j));
    let t = |lag: usize| if axes.is_empty() { table[lag] } else { cosine(&table[lag * stride.value..], axes, i, j) };
    let sum = a + b + 1;
    t(a.abs_diff(b)) + if sum == len { 0.0 } else { t(sum.min(2 * len - sum)) }
}
