//! A*A of a NUFFT as one convolution.

use std::f64::consts::TAU;
use std::fmt;
use std::sync::Arc;

use super::Nufft;
use super::padded::PaddedFft;
use crate::parallel::{GRAIN, for_each};
use crate::{Complex, Complex64, Error, Fft, LinearOperator, Real, Scalar, memory};

const WHAT: &str = "the Toeplitz kernel";

/// A*A for a [`Nufft`] A, as a convolution: two FFTs of twice the size, and no interpolation.
///
/// It is N × N, exactly Hermitian, and as accurate as the NUFFT. Its cost does not depend on the
/// number of points. Make one with [`Nufft::toeplitz`].
pub struct Toeplitz<R> {
    fft: Arc<PaddedFft<R>>,
    /// The spectrum of the point-spread function t, on the padded grid.
    spectrum: Vec<R>,
    /// t under a triangular window, wrapped onto the image. Only its Hermitian part counts.
    folded: Vec<Complex<R>>,
}

impl<R: Real> Toeplitz<R> {
    /// t(d) = Σ wⱼ² exp(2πi kⱼ·d/n) / N is needed for −n < d < n on each axis. One adjoint with
    /// shifted phases gives one orthant of that, and t(−d) = conj t(d) halves their number.
    pub(super) fn new(nufft: &Nufft<R>) -> Result<Self, Error> {
        let (fft, len) = (&nufft.fft, nufft.cols());
        let (shape, last) = (&fft.shape, fft.shape.len() - 1);
        let whole = Fft::<R>::centered(&fft.grid)?;
        let zeros = |len| memory::zeroed::<Complex<R>>(len, WHAT);
        let (mut kernel, mut folded, mut orthant) = (zeros(fft.grid_len())?, zeros(len)?, zeros(len)?);
        let (mut phases, mut scratch) = (zeros(nufft.rows())?, zeros(nufft.scratch_len().max(whole.scratch_len()))?);
        for signs in (0..2usize << last).step_by(2) {
            let is_negative = |axis: usize| signs >> axis & 1 == 1;
            let shift =
                |axis: usize| (shape[axis] / 2) as f64 - if is_negative(axis) { shape[axis] as f64 } else { 0.0 };
            for_each((0..phases.len(), &mut phases[..]), GRAIN / 4, |(points, phases)| {
                for (point, phase) in points.zip(phases) {
                    let turns: f64 =
                        (0..=last).map(|axis| nufft.points[point * shape.len() + axis] * shift(axis)).sum();
                    let value = Complex64::cis(TAU * turns.fract()) / (len as f64).sqrt();
                    *phase = Complex::<R>::from_parts(value.re, value.im) * nufft.weights[point];
                }
            });
            nufft.adjoint(&phases, &mut orthant, &mut scratch);

            // For a place on an axis: where its lag lies on the grid, the window there, and the
            // factor that stands in for the negative lags of the first axis.
            let lag = |axis: usize, place: usize| {
                let (centre, fraction) = (fft.grid[axis] / 2, place as f64 / shape[axis] as f64);
                match is_negative(axis) {
                    true => (centre + place - shape[axis], fraction, 1.0),
                    false => (centre + place, 1.0 - fraction, if axis == 0 && place > 0 { 2.0 } else { 1.0 }),
                }
            };
            let lines = orthant.chunks_exact(shape[last]).zip(folded.chunks_exact_mut(shape[last]));
            for (mut rest, (values, folded)) in lines.enumerate() {
                let (mut start, mut step, mut window, mut factor) = (0, fft.grid[last], 1.0, 1.0);
                for axis in (0..last).rev() {
                    let own = lag(axis, rest % shape[axis]);
                    (start, window, factor) = (start + own.0 * step, window * own.1, factor * own.2);
                    (step, rest) = (step * fft.grid[axis], rest / shape[axis]);
                }
                for (place, (value, folded)) in values.iter().zip(folded).enumerate() {
                    let own = lag(last, place);
                    kernel[start + own.0] = value * R::of(factor * own.2);
                    *folded += kernel[start + own.0] * R::of(window * own.1);
                }
            }
        }
        whole.forward(&mut kernel, &mut scratch);
        drop(scratch);
        let (mut spectrum, gain) = (memory::zeroed(kernel.len(), WHAT)?, R::of((kernel.len() as f64).sqrt()));
        spectrum.iter_mut().zip(&kernel).for_each(|(weight, value)| *weight = value.re * gain);
        Ok(Self { fft: fft.clone(), spectrum, folded })
    }

    /// The diagonal of F A*A F*, for the plain unitary FFT F of the image's shape.
    ///
    /// These are the eigenvalues of the circulant matrix nearest to A*A, which is a good preconditioner.
    pub fn circulant_spectrum(&self) -> Result<Vec<f64>, Error> {
        let gain = (self.folded.len() as f64).sqrt();
        let spectrum = Fft::<R>::new(&self.fft.shape)?.matvec(&self.folded)?;
        Ok(spectrum.iter().map(|value| (value.widen().re * gain).max(0.0)).collect())
    }
}

impl<R: Real> LinearOperator for Toeplitz<R> {
    type Scalar = Complex<R>;

    fn rows(&self) -> usize {
        self.folded.len()
    }
    fn cols(&self) -> usize {
        self.folded.len()
    }
    fn apply(&self, x: &[Complex<R>], y: &mut [Complex<R>], scratch: &mut [Complex<R>]) {
        self.fft.filter(x, &self.spectrum, y, scratch);
    }
    fn adjoint(&self, y: &[Complex<R>], x: &mut [Complex<R>], scratch: &mut [Complex<R>]) {
        self.apply(y, x, scratch);
    }
    fn scratch_len(&self) -> usize {
        self.fft.grid_len() + self.fft.scratch_len()
    }
}

impl<R> fmt::Debug for Toeplitz<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Toeplitz").field("shape", &self.fft.shape).finish_non_exhaustive()
    }
}
