//! What the subsampled transforms have in common: a plan, seen as an operator.

use std::sync::Arc;

use super::lanes::Way;
use super::plan::Plan;
use super::tiled::{Buckets, Exchange, Tiling};
use super::{Product, SampledTransform, TransformKind};
use crate::{Accuracy, ActiveColumns, Error, LinearOperator, Scalar};

pub struct Sampled<T: Scalar> {
    pub shape: Vec<usize>,
    pub plan: Plan<T::Real>,
    /// The lengths of this process's parts of y and x.
    pub rows: usize,
    pub cols: usize,
    /// m/N: the squared norm of a column of the DFT, and the mean one of the DCT.
    pub density: f64,
    pub exchange: Option<Arc<dyn Exchange>>,
}

impl<T: Scalar> Sampled<T> {
    pub fn new(shape: &[usize], kind: TransformKind, samples: &[usize]) -> Result<Self, Error> {
        let plan = Plan::new(shape, kind, samples)?;
        let (rows, cols) = (samples.len() * kind.sample_stride(1), shape.iter().product());
        let density = samples.len() as f64 / cols as f64;
        Ok(Self { shape: shape.to_vec(), plan, rows, cols, density, exchange: None })
    }

    /// A product over all columns, at full accuracy.
    pub fn product(&self, way: Way, input: &[T], output: &mut [T], scratch: &mut [T]) {
        if way == Way::Both && self.plan.layout.is_none() {
            let (y, scratch) = scratch.split_at_mut(self.rows);
            self.product(Way::Forward, input, y, scratch);
            return self.product(Way::Inverse, y, output, scratch);
        }
        self.run(&*self.plan.full, way, None, input, output, scratch);
    }

    fn run(
        &self,
        engine: &dyn SampledTransform<T::Real>,
        way: Way,
        selection: Option<&Buckets>,
        input: &[T],
        output: &mut [T],
        scratch: &mut [T],
    ) {
        let product =
            Product { way, selection, stride: 1 + usize::from(T::IS_COMPLEX), exchange: self.exchange.as_deref() };
        engine.run(
            product,
            bytemuck::cast_slice(input),
            bytemuck::cast_slice_mut(output),
            bytemuck::cast_slice_mut(scratch),
        );
    }

    pub fn scratch_len(&self) -> usize {
        let single = self.plan.single.as_ref().map_or(0, |engine| engine.scratch_bytes());
        self.plan.full.scratch_bytes().max(single).div_ceil(size_of::<T>())
    }

    pub fn normal_scratch_len(&self) -> usize {
        self.scratch_len() + if self.plan.layout.is_none() { self.rows } else { 0 }
    }

    pub fn active_columns(&self, capacity: usize) -> Option<Box<dyn ActiveColumns<T> + '_>> {
        let layout = self.plan.layout.as_deref()?;
        // Short of memory, it starts empty and grows with the selections.
        let buckets = |capacity| Buckets::new(layout.column_tiles(), capacity).ok();
        let buckets = buckets(capacity.min(self.cols)).or_else(|| buckets(0))?;
        Some(Box::new(Selected { operator: self, layout, engine: &*self.plan.full, buckets }))
    }

    pub fn active_columns_bytes(&self, capacity: usize) -> usize {
        let bytes = |layout: &Tiling| Buckets::bytes(layout.column_tiles(), capacity.min(self.cols));
        self.plan.layout.as_deref().map_or(0, |layout| bytes(layout) + size_of::<Selected<T>>())
    }

    pub fn single_precision(&self) -> Option<Box<dyn LinearOperator<Scalar = T::Single> + Send + '_>> {
        let engine = self.plan.narrow.as_deref().filter(|_| self.exchange.is_none())?;
        Some(Box::new(Narrow { operator: self, engine }))
    }
}

/// The transform on vectors in single precision.
struct Narrow<'a, T: Scalar> {
    operator: &'a Sampled<T>,
    engine: &'a dyn SampledTransform<f32>,
}

impl<T: Scalar> Narrow<'_, T> {
    fn run(&self, way: Way, input: &[T::Single], output: &mut [T::Single], scratch: &mut [T::Single]) {
        let product = Product { way, selection: None, stride: 1 + usize::from(T::IS_COMPLEX), exchange: None };
        let (output, scratch) = (bytemuck::cast_slice_mut(output), bytemuck::cast_slice_mut(scratch));
        self.engine.run(product, bytemuck::cast_slice(input), output, scratch);
    }
}

impl<T: Scalar> LinearOperator for Narrow<'_, T> {
    type Scalar = T::Single;

    fn rows(&self) -> usize {
        self.operator.rows
    }
    fn cols(&self) -> usize {
        self.operator.cols
    }
    fn apply(&self, x: &[T::Single], y: &mut [T::Single], scratch: &mut [T::Single]) {
        self.run(Way::Forward, x, y, scratch);
    }
    fn adjoint(&self, y: &[T::Single], x: &mut [T::Single], scratch: &mut [T::Single]) {
        self.run(Way::Inverse, y, x, scratch);
    }
    fn scratch_len(&self) -> usize {
        self.engine.scratch_bytes().div_ceil(size_of::<T::Single>())
    }
    fn normal(&self, x: &[T::Single], out: &mut [T::Single], scratch: &mut [T::Single]) {
        self.run(Way::Both, x, out, scratch);
    }
    fn normal_scratch_len(&self) -> usize {
        self.scratch_len()
    }
}

struct Selected<'a, T: Scalar> {
    operator: &'a Sampled<T>,
    layout: &'a Tiling,
    engine: &'a dyn SampledTransform<T::Real>,
    buckets: Buckets,
}

impl<T: Scalar> ActiveColumns<T> for Selected<'_, T> {
    fn select(&mut self, columns: &[usize]) {
        self.layout.select(columns, &mut self.buckets);
    }

    fn apply(&mut self, v: &[T], y: &mut [T], scratch: &mut [T]) {
        self.operator.run(self.engine, Way::Forward, Some(&self.buckets), v, y, scratch);
    }

    fn adjoint(&mut self, y: &[T], v: &mut [T], scratch: &mut [T]) {
        self.operator.run(self.engine, Way::Inverse, Some(&self.buckets), y, v, scratch);
    }

    fn normal(&mut self, v: &[T], out: &mut [T], _rows: &mut [T], scratch: &mut [T]) {
        self.operator.run(self.engine, Way::Both, Some(&self.buckets), v, out, scratch);
    }

    fn adjoint_all(&mut self, y: &[T], x: &mut [T], scratch: &mut [T]) {
        self.operator.run(self.engine, Way::Inverse, None, y, x, scratch);
    }

    fn set_accuracy(&mut self, accuracy: Accuracy) {
        let Plan { full, single, .. } = &self.operator.plan;
        self.engine = &**single.as_ref().filter(|_| accuracy == Accuracy::Single).unwrap_or(full);
    }

    fn squared_norms(&mut self, norms: &mut [f64]) -> bool {
        norms.fill(self.operator.density);
        true
    }
}

/// The methods of `LinearOperator` for a type whose field `sampled` is a [`Sampled`].
macro_rules! sampled_operator {
    ($scalar:ty) => {
        type Scalar = $scalar;

        fn rows(&self) -> usize {
            self.sampled.rows
        }
        fn cols(&self) -> usize {
            self.sampled.cols
        }
        fn apply(&self, x: &[$scalar], y: &mut [$scalar], scratch: &mut [$scalar]) {
            self.sampled.product($crate::fourier::Way::Forward, x, y, scratch);
        }
        fn adjoint(&self, y: &[$scalar], x: &mut [$scalar], scratch: &mut [$scalar]) {
            self.sampled.product($crate::fourier::Way::Inverse, y, x, scratch);
        }
        fn scratch_len(&self) -> usize {
            self.sampled.scratch_len()
        }
        fn normal(&self, x: &[$scalar], out: &mut [$scalar], scratch: &mut [$scalar]) {
            self.sampled.product($crate::fourier::Way::Both, x, out, scratch);
        }
        fn normal_scratch_len(&self) -> usize {
            self.sampled.normal_scratch_len()
        }
        fn has_orthonormal_rows(&self) -> bool {
            self.sampled.plan.multiplicity == 1 && !self.sampled.plan.kind.is_real_fourier()
        }
        fn has_orthonormal_columns(&self) -> bool {
            self.sampled.plan.multiplicity == 1 && self.sampled.density == 1.0
        }
        fn norm_bound(&self) -> Option<f64> {
            Some((self.sampled.plan.multiplicity as f64).sqrt())
        }
        fn squared_row_norms(&self, norms: &mut [f64]) -> bool {
            norms.fill(1.0);
            !self.sampled.plan.kind.is_real_fourier()
        }
        fn active_columns(&self, capacity: usize) -> Option<Box<dyn $crate::ActiveColumns<$scalar> + '_>> {
            self.sampled.active_columns(capacity)
        }
        fn active_columns_bytes(&self, capacity: usize) -> usize {
            self.sampled.active_columns_bytes(capacity)
        }
        fn single_precision(
            &self,
        ) -> Option<Box<dyn $crate::LinearOperator<Scalar = <$scalar as $crate::Scalar>::Single> + Send + '_>> {
            self.sampled.single_precision()
        }
        fn grid(&self) -> Option<&[usize]> {
            self.sampled.exchange.is_none().then_some(&self.sampled.shape)
        }
        fn gram(&self, _capacity: usize) -> Option<Box<dyn $crate::Gram + '_>> {
            self.sampled.gram()
        }
        fn gram_bytes(&self, _capacity: usize) -> usize {
            self.sampled.gram_bytes()
        }
    };
}
pub(crate) use sampled_operator;

impl<T: Scalar> std::fmt::Debug for Sampled<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Sampled").field("shape", &self.shape).field("rows", &self.rows).finish_non_exhaustive()
    }
}
