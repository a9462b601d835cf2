//! Turning what was read into operators.

use pursuit::io::{Data, Order};
use pursuit::operators::{
    self, Dense, Gradient, Repeated, Sparse, SubsampledDct, SubsampledFft, UndecimatedWavelet, Wavelet,
};
use pursuit::{Complex, Real, Scalar};

use super::args::{Args, Sparsifier, Transform};
use super::inputs::{Sizes, Source, blame, matrix_shape};
use crate::failure::Failure;
use crate::team::Boxed;

/// The levels of `--analysis wavelet`, and the factor by which each weighs less than the finer one.
const WAVELET_LEVELS: usize = 3;
const WAVELET_DECAY: f64 = 0.5;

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

/// A matrix or a DCT, which may have any element type.
pub fn any<T: Scalar>(source: Source, sizes: &Sizes) -> Result<Boxed<T>, Failure> {
    match source {
        Source::Matrix(matrix) => repeated(from_matrix(matrix)?, sizes),
        Source::Transform(_, samples) => repeated(Box::new(SubsampledDct::new(&sizes.grid, &samples)?), sizes),
    }
}

pub fn complex<R: Real>(source: Source, sizes: &Sizes) -> Result<Boxed<Complex<R>>, Failure> {
    match source {
        Source::Transform(Transform::Fft, samples) => {
            repeated(Box::new(SubsampledFft::new(&sizes.grid, &samples)?), sizes)
        }
        Source::Transform(Transform::CenteredFft, samples) => {
            repeated(Box::new(SubsampledFft::centered(&sizes.grid, &samples)?), sizes)
        }
        source => any(source, sizes),
    }
}

fn repeated<T: Scalar>(operator: Boxed<T>, sizes: &Sizes) -> Result<Boxed<T>, Failure> {
    Ok(if sizes.vectors == 1 { operator } else { Box::new(Repeated::new(operator, sizes.vectors)?) })
}

/// D for the analysis form, and the bands that each of its groups spans.
pub fn sparsifier<T: Scalar>(
    args: &Args,
    sizes: &Sizes,
    matrix: Option<Data>,
) -> Result<Option<(Boxed<T>, usize)>, Failure> {
    let (grid, columns) = (&sizes.grid, sizes.columns());
    Ok(Some(match (args.analysis, matrix) {
        (None, None) => return Ok(None),
        _ if sizes.vectors > 1 => return Err(blame(args.data.display(), "the analysis form takes one column of data")),
        (Some(Sparsifier::Tv), _) => {
            let gradient = Gradient::new(grid)?;
            let bands = gradient.bands();
            (Box::new(gradient), bands)
        }
        (Some(Sparsifier::Wavelet), _) => {
            let wavelet = UndecimatedWavelet::new(grid, Wavelet::Daubechies(2), WAVELET_LEVELS)?;
            (Box::new(wavelet.details(WAVELET_DECAY)?), 1)
        }
        (None, Some(matrix)) => match matrix_shape(matrix.name(), matrix.shape())? {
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
