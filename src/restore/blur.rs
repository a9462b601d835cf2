//! Periodic convolution of each channel with its PSF.

use pursuit_operators::{Complex, Fft, LinearOperator, Real};

use super::layout::{Extent, volume};
use super::psf::{Kernel, index_along};
use crate::Error;
use crate::numeric::real_filter::RealFilter;
use crate::numeric::vector::zeros;

pub(super) struct Blur<R: Real> {
    /// The channels, and then the axes of space.
    grid: [usize; 4],
    filter: RealFilter<R>,
    /// That of the one PSF, or of each channel's.
    spectra: Vec<Complex<R>>,
}

impl<R: Real> Blur<R> {
    /// On a `grid` that holds the kernel, and whose last size is even.
    pub fn new(kernel: &Kernel, channels: usize, grid: Extent) -> Result<Self, Error> {
        let (fft, points, Kernel { taps, extent }) = (Fft::<R>::new(&grid)?, volume(grid), kernel);
        let (mut spectra, mut scratch) = (zeros(taps.len() / volume(*extent) * points)?, zeros(fft.scratch_len())?);
        for (spectrum, taps) in spectra.chunks_mut(points).zip(taps.chunks(volume(*extent))) {
            for (place, tap) in taps.iter().enumerate() {
                let wrapped = |a: usize| (index_along(place, *extent, a) + grid[a] - extent[a] / 2) % grid[a];
                let place = (0..3).fold(0, |place, axis| place * grid[axis] + wrapped(axis));
                // The FFT is unitary.
                spectrum[place] = Complex::new(R::of(tap * (points as f64).sqrt()), R::ZERO);
            }
            fft.forward(spectrum, &mut scratch);
        }
        Ok(Self { grid: [channels, grid[0], grid[1], grid[2]], filter: RealFilter::new(&grid)?, spectra })
    }

    /// At each frequency of space, the largest squared gain of any channel.
    pub fn squared_gains(&self) -> Result<Vec<R>, Error> {
        let mut gains = zeros::<R>(self.cols() / self.grid[0])?;
        for spectrum in self.spectra.chunks(gains.len()) {
            gains.iter_mut().zip(spectrum).for_each(|(gain, own)| *gain = own.norm_sqr().max(*gain));
        }
        Ok(gains)
    }

    /// With the spectra's imaginary parts times `sign`.
    fn product(&self, sign: R, input: &[R], output: &mut [R], scratch: &mut [R]) {
        let (points, scratch) =
            (self.cols() / self.grid[0], bytemuck::cast_slice_mut(&mut scratch[..self.scratch_len()]));
        let channels = input.chunks(points).zip(output.chunks_mut(points));
        for ((input, output), spectrum) in channels.zip(self.spectra.chunks(points).cycle()) {
            self.filter.run(input, spectrum, move |gain| Complex::new(gain.re, sign * gain.im), output, scratch);
        }
    }
}

impl<R: Real> LinearOperator for Blur<R> {
    type Scalar = R;

    fn rows(&self) -> usize {
        self.cols()
    }

    fn cols(&self) -> usize {
        self.grid.iter().product()
    }

    fn apply(&self, x: &[R], y: &mut [R], scratch: &mut [R]) {
        self.product(R::one(), x, y, scratch);
    }

    fn adjoint(&self, y: &[R], x: &mut [R], scratch: &mut [R]) {
        self.product(-R::one(), y, x, scratch);
    }

    fn scratch_len(&self) -> usize {
        2 * self.filter.scratch_len()
    }

    fn grid(&self) -> Option<&[usize]> {
        Some(&self.grid)
    }
}
