//! `ndarray` views as matrices, data and images, without a copy.
//!
//! A view must be contiguous. [`Dense`](crate::operators::Dense) and [`Tensor`] take either order, through `TryFrom`.
//!
//! ```
//! use pursuit::operators::Dense;
//! use pursuit::views::ndarray::array;
//! use pursuit::{BasisPursuit, views};
//!
//! let (a, y) = (array![[1.0, 0.0, 1.0], [0.0, 1.0, 1.0]], array![2.0_f64, 2.0]);
//! let solution = BasisPursuit::new(&Dense::try_from(a.view())?, views::flat(y.view())?).solve()?;
//! assert!((a.dot(&solution.view(3)?) - y).iter().all(|miss| miss.abs() < 1e-5));
//! # Ok::<(), pursuit::Error>(())
//! ```

pub use ndarray;
use ndarray::{ArrayView, ArrayViewD, Dimension, IntoDimension, IxDyn, ShapeBuilder};

use crate::mri::{Order, Reconstruction, Tensor};
use crate::{Complex32, Error, Solution};

fn not_contiguous(order: &str) -> Error {
    Error::Invalid(format!("the array is not contiguous in {order} order: copy it with `as_standard_layout`"))
}

/// The entries of data, an image or a kernel, as the vector in C order that operators take.
pub fn flat<'a, T, D: Dimension>(view: ArrayView<'a, T, D>) -> Result<&'a [T], Error> {
    view.to_slice().ok_or_else(|| not_contiguous("C"))
}

impl<'a, T, D: Dimension> TryFrom<ArrayView<'a, T, D>> for Tensor<'a, T> {
    type Error = Error;

    fn try_from(view: ArrayView<'a, T, D>) -> Result<Self, Error> {
        match (view.to_slice(), view.clone().reversed_axes().to_slice()) {
            (Some(entries), _) => Self::new(entries, view.shape(), Order::C),
            (_, Some(entries)) => Self::new(entries, view.shape(), Order::Fortran),
            _ => Err(not_contiguous("C or Fortran")),
        }
    }
}

impl<T> Solution<T> {
    /// x as an array of `shape`.
    pub fn view<S: IntoDimension>(&self, shape: S) -> Result<ArrayView<'_, T, S::Dim>, Error> {
        let shape = shape.into_dimension();
        let misfit = || Error::Shape(format!("x has {} entries, which do not make {shape:?}", self.x.len()));
        ArrayView::from_shape(shape.clone(), &self.x).ok().filter(|view| view.len() == self.x.len()).ok_or_else(misfit)
    }
}

impl Reconstruction {
    /// The image in its own shape and order.
    pub fn view(&self) -> Result<ArrayViewD<'_, Complex32>, Error> {
        ArrayView::from_shape(IxDyn(&self.shape).set_f(self.order == Order::Fortran), &self.image)
            .map_err(|error| Error::Shape(format!("the image does not have its shape: {error}")))
    }
}
