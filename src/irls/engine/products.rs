//! Products between the working set's real numbers and vectors of the operator's own type.

use pursuit_operators::Scalar;

use crate::Error;
use crate::irls::counted::Counted;
use crate::irls::metric::Metric;
use crate::numeric::vector::assign;
use crate::numeric::vector::fit;

/// The operator, the metric on its rows, and the vectors that their products pass through.
pub(crate) struct Products<'a, T> {
    pub counted: Counted<'a, T>,
    pub metric: Metric<'a, T>,
    /// Scratch of length m.
    pub image: &'a mut [T],
    /// Scratch of length m.
    pub spare: &'a mut [T],
    /// Room for two vectors on the set in single precision. In double, the set's own are used.
    pub staging: &'a mut Vec<T>,
}

impl<T: Scalar> Products<'_, T> {
    /// The elements of staging that a set of `entries` needs.
    pub fn staging_len(entries: usize) -> usize {
        if size_of::<T::Real>() == size_of::<f64>() { 0 } else { 2 * entries }
    }

    /// Makes room for a set of `entries`.
    pub fn reserve(&mut self, entries: usize) -> Result<(), Error> {
        let needed = Self::staging_len(entries);
        if needed > self.staging.len() { fit(self.staging, needed + needed / 2).map(drop) } else { Ok(()) }
    }

    /// y = A_I v.
    pub fn apply_packed(&mut self, v: &[f64], y: &mut [T]) {
        staged(self.staging, v, &mut [], |v, _| self.counted.apply_selected(v, y));
    }

    /// image = A_I v.
    pub fn apply_into_image(&mut self, v: &[f64]) {
        staged(self.staging, v, &mut [], |v, _| self.counted.apply_selected(v, self.image));
    }

    /// v = A_I* y.
    pub fn adjoint_packed(&mut self, y: &[T], v: &mut [f64]) {
        staged(self.staging, &[], v, |_, v| self.counted.adjoint_selected(y, v));
    }

    /// out = A_I* M A_I v.
    pub fn gram(&mut self, v: &[f64], out: &mut [f64]) {
        staged(self.staging, v, out, |v, out| {
            if self.metric.is_identity() {
                return self.counted.normal_selected(v, out, self.image);
            }
            self.counted.apply_selected(v, self.image);
            self.counted.adjoint_selected(self.metric.weigh(self.image, self.spare), out);
        });
    }
}

/// Runs `product` on `input` and `output` as elements of type `T`.
fn staged<T: Scalar>(staging: &mut [T], input: &[f64], output: &mut [f64], product: impl FnOnce(&[T], &mut [T])) {
    if size_of::<T::Real>() == size_of::<f64>() {
        return product(bytemuck::cast_slice(input), bytemuck::cast_slice_mut(output));
    }
    let width = crate::numeric::vector::width_of::<T>();
    let (staged_input, rest) = staging.split_at_mut(input.len() / width);
    let staged_output = &mut rest[..output.len() / width];
    assign(staged_input, 1.0, input);
    product(staged_input, staged_output);
    assign(output, 1.0, staged_output);
}
