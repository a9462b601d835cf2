//! Sample positions, given as indices, coordinates or a mask.

use std::path::Path;

use num_complex::Complex64;
use pursuit_operators::memory;

use super::array::{Array, Values};
use super::error::{Error, Result, bail, sizes};
use super::kind::Kind;
use super::layout;
use super::picture::Picture;

/// Reads positions on `grid`, as indices from 0 into the grid flattened in C order.
///
/// The file holds a list of such indices, a row of coordinates for each sample, or a mask with the grid's shape. A picture is a
/// mask, of the pixels that are not black.
pub fn read_indices(spec: &Path, grid: &[usize], one_based: bool) -> Result<Vec<usize>, Error> {
    let Picture { array, style } = super::read_picture(spec)?.into_grey()?;
    indices(array, grid, one_based, style.is_some()).map_err(|cause| cause.in_file(spec.display()))
}

fn indices(array: Array, grid: &[usize], one_based: bool, is_picture: bool) -> Result<Vec<usize>> {
    let (points, view) = (layout::count(grid)?, array.view());
    let is_vector = layout::is_vector(view.shape);
    let fits_grid = view.len() == points && (is_vector || layout::squeezed(view.shape) == layout::squeezed(grid));
    // As indices, more than two zeros and ones would only repeat the same samples.
    let binary = || points > 2 && (0..points).all(|at| [0.0.into(), 1.0.into()].contains(&view.get(at)));
    if view.kind == Kind::Bool || is_picture && (fits_grid || !is_vector) || fits_grid && binary() {
        if !fits_grid {
            bail!("the mask is {}, and the grid is {}", sizes(view.shape), sizes(grid));
        }
        return Ok((0..points).filter(|&at| view.get(at).re != 0.0).collect());
    }
    let axes = match view.shape {
        _ if is_vector => &[points][..],
        &[_, columns] if columns == grid.len() => grid,
        _ => bail!(
            "it is {}: give a list of indices, one row of coordinates a sample, or a {} mask of zeros and ones",
            sizes(view.shape),
            sizes(grid)
        ),
    };
    let first = u64::from(one_based);
    let mut indices = whole_numbers(array.values)?;
    for sample in 0..indices.len() / axes.len() {
        let mut flat = 0;
        for (&index, &size) in indices[sample * axes.len()..].iter().zip(axes) {
            if index.wrapping_sub(first) >= size as u64 {
                let hint = match index {
                    0 if one_based => "; this file seems to count from 0",
                    _ if index == size as u64 => "; if this file counts from 1, pass --one-based",
                    _ => "",
                };
                let (index, last) = (index as i64, (size as u64 + first).saturating_sub(1));
                bail!("index {index} at position {sample} is out of range: it must be from {first} to {last}{hint}");
            }
            flat = flat * size as u64 + (index - first);
        }
        indices[sample] = flat;
    }
    indices.truncate(indices.len() / axes.len());
    Ok(indices.into_iter().map(|index| index as usize).collect())
}

/// Negative numbers wrap around, and so fail every range check.
pub(super) fn whole_numbers(values: Values) -> Result<Vec<u64>> {
    let is_whole = |value: Complex64| value.re as i64 as f64 == value.re && value.im == 0.0;
    let view = values.view();
    if !values.kind.is_float() {
        let kind = if values.kind == Kind::U64 { Kind::U64 } else { Kind::I64 };
        return values.into_vec(kind);
    }
    let mut numbers = memory::zeroed(view.len(), "the indices")?;
    for (position, number) in numbers.iter_mut().enumerate() {
        let value = view.get(position);
        if !is_whole(value) {
            let shown = if value.im == 0.0 { format!("{:?}", value.re) } else { value.to_string() };
            bail!("{shown} at position {position} is not a whole number, so it cannot be an index");
        }
        *number = value.re as i64 as u64;
    }
    Ok(numbers)
}
