//! Turning what was read into operators.

use pursuit::io::{Data, Order};
use pursuit::operators::{
    self, Boundary, Convolution, Dense, Diagonal, Gradient, Hessian, RealSignal, Repeated, Sparse, SubsampledDct,
    SubsampledFft, SubsampledRealFft, UndecimatedWavelet, Wavelet, WaveletTransform,
};
use pursuit::{Complex, Real, Scalar};

use super::args::{Args, Sparsifier, Transform};
use super::inputs::{Sizes, Source, blame, matrix_shape};
use super::terms;
use crate::failure::Failure;
use crate::team::Boxed;

/// The levels of `--analysis wavelet`, and the factor by which each weighs less than the finer one.
const WAVELET_LEVELS: usize = 3;
const WAVELET_DECAY: f64 = 0.5;
/// How far its four taps reach, twice as far apart at each level.
#[cfg(feature = "mpi")]
pub const WAVELET_REACH: usize = 3 * ((1 << WAVELET_LEVELS) - 1);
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

/// The D of `--analysis wavelet`.
pub fn wavelet_details<T: Scalar>(grid: &[usize]) -> Result<UndecimatedWavelet<T>, operators::Error> {
    UndecimatedWavelet::new(grid, Wavelet::Daubechies(2), WAVELET_LEVELS)?.details(WAVELET_DECAY)
}

/// One penalty of the analysis form.
pub struct Sparsifying<T> {
    pub lambda: f64,
    /// D, unless it is the identity, and the bands that each of its groups spans.
    pub d: Option<Boxed<T>>,
    pub bands: usize,
}

/// The penalties of the analysis form, if it is asked for. `matrices` are those of the files that they name.
pub fn sparsifiers<T: Scalar>(args: &Args, sizes: &Sizes, matrices: Vec<Data>) -> Result<Vec<Sparsifying<T>>, Failure> {
    let (grid, columns, mut matrices) = (&sizes.grid, sizes.columns(), matrices.into_iter());
    if args.is_analysis() && sizes.coupled() > 1 {
        return Err(blame(args.data.display(), "the analysis form takes one column of data, or --each"));
    } else if let Some(wavelet) = args.basis.filter(|_| args.synthesis().is_none()) {
        return Ok(vec![Sparsifying { lambda: 1.0, d: Some(basis(wavelet, grid)?), bands: 1 }]);
    }
    let build = |(lambda, transform)| {
        let (bands, d): (usize, Boxed<T>) = match transform {
            terms::Transform::Identity => return Ok(Sparsifying { lambda, d: None, bands: 1 }),
            terms::Transform::Named(Sparsifier::Tv) => Gradient::new(grid).map(|d| (d.bands(), Box::new(d) as _))?,
            terms::Transform::Named(Sparsifier::Hessian) => {
                Hessian::new(grid).map(|d| (d.bands(), Box::new(d) as _))?
            }
            terms::Transform::Named(Sparsifier::Wavelet) => (1, Box::new(wavelet_details(grid)?)),
            terms::Transform::File(_) => {
                let matrix = matrices.next().expect("each file has been read");
                let [_, found] = matrix_shape(matrix.name(), matrix.shape())?;
                if found != columns {
                    return Err(blame(
                        matrix.name(),
                        format!("it has {found} columns, and the problem has {columns} unknowns"),
                    ));
                }
                (1, from_matrix(matrix)?)
            }
        };
        Ok(Sparsifying { lambda, d: Some(d), bands })
    };
    args.penalties().map(build).collect()
}
