//! Turning what was read into operators.

use pursuit::io::{Data, Order};
use pursuit::operators::{
    self, Boundary, Convolution, Dense, Diagonal, Gradient, RealSignal, Repeated, Sparse, SubsampledDct, SubsampledFft,
    SubsampledRealFft, UndecimatedWavelet, Wavelet, WaveletTransform,
};
use pursuit::{Complex, Real, Scalar};

use super::args::{Args, Sparsifier, Transform};
use super::inputs::{Sizes, Source, blame, matrix_shape};
use crate::failure::Failure;
use crate::team::Boxed;

/// The levels of `--analysis wavelet`, and the factor by which each weighs less than the finer one.
const WAVELET_LEVELS: usize = 3;
const WAVELET_DECAY: f64 = 0.5;
/// The levels of `--basis`.
const BASIS_LEVELS: usize = 4;

fn from_matrix<T: Scalar>(matrix: Data) -> Result<Boxed<T>, Failure> {
    let ([rows, columns], name) = (matrix_shape(matrix.name(), matrix.shape())?, matrix.name().to_owned());
    let named = |error: operators::Error| blame(&name, error);
    Ok(match matrix {
        Data::Sparse(matrix) => Box::new(Sparse::new(matrix.into_sprs::<T, u32>()?).map_err(named)?),
        Data::Dense(array) if array.order() == Order::C => {
            Box::new(Dense::row_major(rows, columns, array.into_vec()?).map_err(named)?)
        }
        Data::Dense(array) => Box::new(Dense::column_major(rows, columns, array.into_vec()?).map_err(named)?),
    })
}

/// Any operator but an FFT, which may have any element type.
pub fn any<T: Scalar>(args: &Args, source: Source, grid: &[usize]) -> Result<Boxed<T>, Failure> {
    Ok(match source {
        Source::Matrix(matrix) => from_matrix(matrix)?,
        Source::Transform(_, samples) => Box::new(SubsampledDct::new(grid, &samples)?),
        Source::Kernel(kernel, widths) => {
            let (taps, boundary) =
                (kernel.into_order(Order::C)?.into_vec()?, args.boundary.unwrap_or(Boundary::Periodic));
            Box::new(
                Convolution::new(grid, &taps, &widths, boundary).map_err(|error| blame(args.operator_name(), error))?,
            )
        }
        Source::Identity => Box::new(Diagonal::new(vec![T::of(1.0); grid.iter().product()])?),
    })
}

pub fn complex<R: Real>(args: &Args, source: Source, grid: &[usize]) -> Result<Boxed<Complex<R>>, Failure> {
    Ok(match source {
        Source::Transform(Transform::Fft | Transform::Ifft, samples) => Box::new(SubsampledFft::new(grid, &samples)?),
        Source::Transform(Transform::CenteredFft, samples) => Box::new(SubsampledFft::centered(grid, &samples)?),
        source => any(args, source, grid)?,
    })
}

/// A complex operator on a real x.
pub fn on_reals<R: Real>(args: &Args, source: Source, grid: &[usize]) -> Result<Boxed<R>, Failure> {
    Ok(match source {
        Source::Transform(Transform::Fft | Transform::Ifft, samples) => {
            Box::new(SubsampledRealFft::new(grid, &samples)?)
        }
        Source::Transform(Transform::CenteredFft, samples) => Box::new(SubsampledRealFft::centered(grid, &samples)?),
        source => Box::new(RealSignal::new(any::<Complex<R>>(args, source, grid)?)),
    })
}

/// `operator` on each of the vectors that share a support.
pub fn repeated<T: Scalar>(operator: Boxed<T>, count: usize) -> Result<Boxed<T>, Failure> {
    Ok(if count == 1 { operator } else { Box::new(Repeated::new(operator, count)?) })
}

/// From x to its coefficients.
pub fn basis<T: Scalar>(wavelet: Wavelet, grid: &[usize]) -> Result<Boxed<T>, Failure> {
    Ok(Box::new(WaveletTransform::new(grid, wavelet, BASIS_LEVELS)?))
}

/// D for the analysis form, and the bands that each of its groups spans.
pub fn sparsifier<T: Scalar>(
    args: &Args,
    sizes: &Sizes,
    matrix: Option<Data>,
) -> Result<Option<(Boxed<T>, usize)>, Failure> {
    let (grid, columns) = (&sizes.grid, sizes.columns());
    Ok(Some(match (args.analysis, matrix, args.basis.filter(|_| args.synthesis().is_none())) {
        (None, None, None) => return Ok(None),
        _ if sizes.coupled() > 1 => {
            return Err(blame(args.data.display(), "the analysis form takes one column of data, or --each"));
        }
        (None, None, Some(wavelet)) => (basis(wavelet, grid)?, 1),
        (Some(Sparsifier::Tv), ..) => {
            let gradient = Gradient::new(grid)?;
            let bands = gradient.bands();
            (Box::new(gradient), bands)
        }
        (Some(Sparsifier::Wavelet), ..) => {
            let wavelet = UndecimatedWavelet::new(grid, Wavelet::Daubechies(2), WAVELET_LEVELS)?;
            (Box::new(wavelet.details(WAVELET_DECAY)?), 1)
        }
        (None, Some(matrix), _) => match matrix_shape(matrix.name(), matrix.shape())? {
            [_, found] if found == columns => (from_matrix(matrix)?, 1),
            [_, found] => {
                return Err(blame(
                    matrix.name(),
                    format!("it has {found} columns, and the problem has {columns} unknowns"),
                ));
            }
        },
    }))
}
