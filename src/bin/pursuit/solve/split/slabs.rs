//! The operators of the analysis form, on a grid that is cut into slabs.

use std::ops::Range;

use pursuit::Scalar;
use pursuit::io::Order;
use pursuit::operators::distributed::{Distribution, Ranks, Slabs};
use pursuit::operators::{Boundary, Diagonal, LinearOperator};

use crate::failure::Failure;
use crate::solve::args::{Args, Sparsifier};
use crate::solve::inputs::{Source, blame};
use crate::solve::operator::{Sparsifying, WAVELET_REACH, wavelet_details};
use crate::solve::terms::Transform;
use crate::team::{Boxed, Piece};

/// The axes of a `grid` that are longer than 1.
pub fn long(grid: &[usize]) -> Vec<usize> {
    grid.iter().copied().filter(|&len| len > 1).collect()
}

/// The planes that `d` needs in a slab.
pub fn reach(d: &Transform) -> usize {
    if let Transform::Named(Sparsifier::Wavelet) = d { WAVELET_REACH } else { 2 }
}

pub fn piece<A: LinearOperator + 'static>(operator: A, distribution: fn(&A) -> &Distribution) -> Piece<A::Scalar> {
    Piece { columns: distribution(&operator).column_runs().collect(), operator: Box::new(operator) }
}

/// A kernel or the identity. Collective.
pub fn blur<T: Scalar>(args: &Args, ranks: &Ranks, source: &Source, grid: &[usize]) -> Result<Piece<T>, Failure> {
    let Source::Kernel(kernel, widths) = source else {
        let ones = |own: &[usize]| Diagonal::new(vec![T::of(1.0); own.iter().product()]);
        return Ok(piece(Slabs::new(ranks, &long(grid), 0, false, ones)?, Slabs::distribution));
    };
    let (taps, boundary) =
        (kernel.clone().into_order(Order::C)?.into_vec()?, args.boundary.unwrap_or(Boundary::Periodic));
    let blur = Slabs::convolution(ranks, &long(grid), &taps, &long_widths(widths, grid), boundary);
    Ok(piece(blur.map_err(|error| blame(args.operator_name(), error))?, Slabs::distribution))
}

/// A kernel's `widths` along the axes of the `grid` that are longer than 1.
pub fn long_widths(widths: &[usize], grid: &[usize]) -> Vec<usize> {
    widths.iter().zip(grid).filter(|(_, len)| **len > 1).map(|(&width, _)| width).collect()
}

/// The penalties, none of which is a file. Collective.
pub fn sparsifiers<T: Scalar>(args: &Args, ranks: &Ranks, grid: &[usize]) -> Result<Vec<Sparsifying<T>>, Failure> {
    let grid = &long(grid);
    let build = |(lambda, transform)| {
        let (bands, d): (usize, Boxed<T>) = match transform {
            Transform::Named(Sparsifier::Tv) => Slabs::gradient(ranks, grid).map(|d| (d.bands(), Box::new(d) as _))?,
            Transform::Named(Sparsifier::Hessian) => {
                Slabs::hessian(ranks, grid).map(|d| (d.bands(), Box::new(d) as _))?
            }
            Transform::Named(Sparsifier::Wavelet) => {
                (1, Box::new(Slabs::new(ranks, grid, WAVELET_REACH, true, wavelet_details)?))
            }
            _ => return Ok(Sparsifying { lambda, d: None, bands: 1 }),
        };
        Ok(Sparsifying { lambda, d: Some(d), bands })
    };
    args.penalties().map(build).collect()
}

/// This rank's runs of so many `bands` of `len` entries, if it has the `slab` of each.
pub fn band_runs(slab: &Range<usize>, bands: usize, len: usize) -> Vec<Range<usize>> {
    (0..bands).map(|band| band * len + slab.start..band * len + slab.end).collect()
}
