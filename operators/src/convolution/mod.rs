//! Convolution with a kernel, on any number of axes.

mod boundary;
mod direct;
mod gram;
mod padding;
mod spectral;
mod stencil;

use std::fmt;
use std::sync::OnceLock;

pub use boundary::Boundary;
use direct::Direct;
use gram::Overlaps;
use spectral::Spectral;
use stencil::Stencil;

use crate::fourier::numbers::{describe, grid_len};
use crate::scaled::is_moderate;
use crate::vector::first_not_finite;
use crate::{Error, Gram, LinearOperator, Scalar, memory};

/// A matrix with more entries in a row is not worth listing for a sparse factor.
const SPARSE_TAPS: usize = 64;

/// y = kernel ∗ x in the shape of x, as `scipy.ndimage.convolve` has it.
///
/// On each axis yᵢ = Σₖ kernelₖ · xᵢ₊c₋ₖ, where c = ⌊width / 2⌋ is the kernel's centre. Products are direct sums or go through
/// an FFT, whichever is faster. The kernel may be larger than x.
///
/// ```
/// use pursuit_operators::{Boundary, Convolution, LinearOperator};
///
/// let blur = Convolution::new(&[4], &[0.25, 0.5, 0.25], &[3], Boundary::Reflect)?;
/// assert_eq!(blur.matvec(&[4.0, 0.0, 0.0, 8.0])?, [3.0, 1.0, 2.0, 6.0]);
/// # Ok::<(), pursuit_operators::Error>(())
/// ```
pub struct Convolution<T: Scalar> {
    stencil: Stencil,
    method: Method<T>,
    /// The multiply-adds of a product.
    cost: f64,
    norm_bound: OnceLock<Option<f64>>,
    overlaps: OnceLock<Option<Overlaps>>,
    single: OnceLock<Option<Box<dyn LinearOperator<Scalar = T::Single> + Send>>>,
}

enum Method<T: Scalar> {
    Direct(Direct<T>),
    Spectral(Spectral<T>),
}

impl<T: Scalar> Convolution<T> {
    /// Convolves arrays of `shape` with a `kernel` of `kernel_shape`, which has as many axes. Both are in C order.
    pub fn new(shape: &[usize], kernel: &[T], kernel_shape: &[usize], boundary: Boundary) -> Result<Self, Error> {
        let (len, [grid, widths]) = (grid_len(shape)?, [shape, kernel_shape].map(describe));
        if kernel_shape.len() != shape.len() {
            return Err(Error::Shape(format!("a kernel of shape {widths} needs as many axes as the array of {grid}")));
        } else if grid_len(kernel_shape)? != kernel.len() {
            return Err(Error::Shape(format!("{} entries do not make a kernel of shape {widths}", kernel.len())));
        } else if let Some(at) = first_not_finite(kernel) {
            return Err(Error::NotFinite(format!("entry {at} of the kernel (counting from 0)")));
        }
        let padded: f64 =
            shape.iter().zip(kernel_shape).map(|(&len, &width)| len as f64 + width as f64 - 1.0).product();
        memory::require(
            (2.0 * padded * size_of::<T>() as f64) as u64,
            &format!("a convolution of {grid} with {widths}"),
        )?;
        // Axes of size 1 would only make lines short.
        let is_long = |&(axis, (&size, &width)): &(usize, (&usize, &usize))| size * width > 1 || len == 1 && axis == 0;
        let (shape, widths) =
            shape.iter().zip(kernel_shape).enumerate().filter(is_long).map(|(_, sizes)| sizes).unzip();
        let stencil = Stencil { shape, widths, taps: kernel.iter().rev().map(|tap| tap.widen()).collect(), boundary };
        let is_direct = Direct::<T>::cost(&stencil) <= Spectral::<T>::cost(&stencil);
        Self::by(stencil, is_direct)
    }

    fn by(stencil: Stencil, is_direct: bool) -> Result<Self, Error> {
        let (method, cost) = match is_direct {
            true => (Method::Direct(Direct::new(&stencil)), Direct::<T>::cost(&stencil)),
            false => (Method::Spectral(Spectral::new(&stencil)?), Spectral::<T>::cost(&stencil)),
        };
        Ok(Self {
            stencil,
            method,
            cost,
            norm_bound: OnceLock::new(),
            overlaps: OnceLock::new(),
            single: OnceLock::new(),
        })
    }

    fn product(&self, is_adjoint: bool, input: &[T], output: &mut [T], scratch: &mut [T]) {
        match &self.method {
            Method::Direct(method) => method.product(is_adjoint, input, output, scratch),
            Method::Spectral(method) => method.product(is_adjoint, input, output, scratch),
        }
    }
}

/// Unlike `get_or_init` it never waits. `make` uses the thread pool, whose threads may come here again meanwhile.
fn cached<V>(cell: &OnceLock<V>, make: impl FnOnce() -> V) -> &V {
    cell.get().unwrap_or_else(|| {
        let value = make();
        cell.get_or_init(|| value)
    })
}

impl<T: Scalar> LinearOperator for Convolution<T> {
    type Scalar = T;

    fn rows(&self) -> usize {
        self.cols()
    }
    fn cols(&self) -> usize {
        self.stencil.shape.iter().product()
    }
    fn apply(&self, x: &[T], y: &mut [T], scratch: &mut [T]) {
        self.product(false, x, y, scratch);
    }
    fn adjoint(&self, y: &[T], x: &mut [T], scratch: &mut [T]) {
        self.product(true, y, x, scratch);
    }
    fn scratch_len(&self) -> usize {
        match &self.method {
            Method::Direct(method) => method.scratch_len(),
            Method::Spectral(method) => method.scratch_len(),
        }
    }
    fn norm_bound(&self) -> Option<f64> {
        *cached(&self.norm_bound, || self.stencil.norm_bound())
    }
    fn nonzeros(&self, visit: &mut dyn FnMut(usize, usize, T)) -> bool {
        let is_sparse = self.stencil.taps.len() <= SPARSE_TAPS;
        if is_sparse {
            Direct::new(&self.stencil).nonzeros(&self.stencil, visit);
        }
        is_sparse
    }
    fn single_precision(&self) -> Option<Box<dyn LinearOperator<Scalar = T::Single> + Send + '_>> {
        let largest = self.stencil.taps.iter().map(|tap| tap.norm()).fold(0.0, f64::max);
        let make = || {
            let single = Convolution::<T::Single>::by(self.stencil.clone(), matches!(self.method, Method::Direct(_)));
            Some(Box::new(single.ok()?) as _)
        };
        let is_safe = T::PRECISION < f32::PRECISION && is_moderate(largest);
        Some(Box::new(is_safe.then(|| cached(&self.single, make))?.as_ref()?))
    }
    fn grid(&self) -> Option<&[usize]> {
        Some(&self.stencil.shape)
    }
    fn gram(&self, capacity: usize) -> Option<Box<dyn Gram + '_>> {
        memory::require(self.gram_bytes(capacity) as u64, "the kernel's autocorrelation").ok()?;
        let overlaps = || cached(&self.overlaps, || Overlaps::new(&self.stencil).ok()).as_ref();
        Some(gram::new(&self.stencil, self.cost, overlaps))
    }
    fn gram_bytes(&self, _capacity: usize) -> usize {
        gram::bytes(&self.stencil)
    }
}

impl<T: Scalar> fmt::Debug for Convolution<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Stencil { shape, widths, boundary, .. } = &self.stencil;
        write!(f, "Convolution {{ shape: {shape:?}, kernel_shape: {widths:?}, boundary: {boundary:?}, .. }}")
    }
}

#[cfg(test)]
mod tests;
