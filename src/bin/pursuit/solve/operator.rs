//! Turning what was read into operators.

use pursuit::io::{Data, Order};
use pursuit::operators::{self, Dense, Repeated, Sparse, SubsampledDct, SubsampledFft};
use pursuit::{Complex, LinearOperator, Real, Scalar};

use super::args::Transform;
use super::inputs::{Sizes, Source, matrix_shape};
use crate::failure::Failure;

pub type Boxed<T> = Box<dyn LinearOperator<Scalar = T>>;

pub fn from_matrix<T: Scalar>(matrix: Data) -> Result<Boxed<T>, Failure> {
    let ([rows, columns], name) = (matrix_shape(&matrix)?, matrix.name().to_owned());
    let named = |error: operators::Error| Failure::Input(format!("{name}: {error}"));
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
