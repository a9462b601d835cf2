//! A convolution as a product of spectra.
//!
//! A real kernel keeps real and imaginary parts apart. So the two halves of a real array ride in one complex transform of
//! half the size, each with the rows beside it that it depends on (overlap-save).

use super::padding::Padding;
use super::stencil::Stencil;
use crate::parallel::{GRAIN, for_each};
use crate::vector::clear;
use crate::{Complex, Error, Fft, LinearOperator, Scalar};

/// The multiply-adds of the direct sum that take as long as two transforms, for each entry and each factor of two in their size.
const TRANSFORM_COST: f64 = 10.0;

pub(super) struct Spectral<T: Scalar> {
    /// Of x and of y, for the whole array or for each half.
    parts: Vec<[Padding; 2]>,
    fft: Fft<T::Real>,
    spectrum: Vec<Complex<T::Real>>,
}

impl<T: Scalar> Spectral<T> {
    /// The rows in a part.
    fn rows(stencil: &Stencil) -> usize {
        let [whole, half] = [stencil.shape[0], stencil.shape[0].div_ceil(2)];
        if !T::IS_COMPLEX && stencil.fft_grid(half)[0] < stencil.fft_grid(whole)[0] { half } else { whole }
    }

    /// The multiply-adds that take as long as a product.
    pub fn cost(stencil: &Stencil) -> f64 {
        let len: f64 = stencil.fft_grid(Self::rows(stencil)).iter().map(|&len| len as f64).product();
        TRANSFORM_COST * len * len.log2().max(1.0)
    }

    pub fn new(stencil: &Stencil) -> Result<Self, Error> {
        let (rows, len) = (Self::rows(stencil), stencil.shape[0]);
        let fft = Fft::new(&stencil.fft_grid(rows))?;
        let parts = (0..len).step_by(rows).map(|start| stencil.paddings(fft.shape(), start..len.min(start + rows)));
        Ok(Self { parts: parts.collect(), spectrum: stencil.spectrum(&fft)?, fft })
    }

    pub fn scratch_len(&self) -> usize {
        (self.fft.cols() + self.fft.scratch_len()) * size_of::<Complex<T::Real>>() / size_of::<T>()
    }

    pub fn product(&self, is_adjoint: bool, input: &[T], output: &mut [T], scratch: &mut [T]) {
        let scratch: &mut [Complex<T::Real>] = bytemuck::cast_slice_mut(&mut scratch[..self.scratch_len()]);
        let (way, (work, scratch)) = (usize::from(is_adjoint), scratch.split_at_mut(self.fft.cols()));
        clear(work);
        // A complex number is one complex element, or two real ones.
        for (part, paddings) in self.parts.iter().enumerate() {
            paddings[way].pad(input, work, |place, value| {
                bytemuck::cast_slice_mut(std::slice::from_mut(place))[part] = value;
            });
        }
        self.fft.forward(work, scratch);
        for_each(
            (&mut *work, &self.spectrum[..]),
            GRAIN,
            #[inline(always)]
            |(work, spectrum)| {
                for (value, factor) in work.iter_mut().zip(spectrum) {
                    *value *= if is_adjoint { factor.conj() } else { *factor };
                }
            },
        );
        self.fft.inverse(work, scratch);
        clear(output);
        for (part, paddings) in self.parts.iter().enumerate() {
            // Unlike an index, a choice between two values lets the loop be vectorised.
            paddings[1 - way].fold(work, output, |value| {
                let parts: &[T] = bytemuck::cast_slice(std::slice::from_ref(&value));
                let (first, last) = (parts[0], parts[parts.len() - 1]);
                if part == 0 { first } else { last }
            });
        }
    }
}
