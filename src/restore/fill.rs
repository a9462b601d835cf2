//! A first guess at unknown pixels.

use super::layout::Extent;
use crate::Error;
use crate::numeric::vector::zeros;

/// Replaces each NaN in a volume on `grid` by the mean of the nearest known values along each axis, both ways, weighted by one
/// over their distance. Lines wrap around, so a rim joins the opposite edges smoothly. With nothing known it is `default`.
pub(super) fn fill(values: &mut [f32], grid: Extent, default: f32) -> Result<(), Error> {
    // For each place, a weighted sum and its weight.
    let mut sums: Vec<[f32; 2]> = Vec::new();
    // A round fills every line that has a known value, so each axis needs at most one.
    for _ in grid.iter().filter(|&&len| len > 1) {
        if !values.iter().fold(false, |any, value| any | value.is_nan()) {
            return Ok(());
        } else if sums.is_empty() {
            sums = zeros(values.len())?;
        }
        for axis in (0..3).filter(|&axis| grid[axis] > 1) {
            let stride: usize = grid[axis + 1..].iter().product();
            for (values, sums) in values.chunks(stride * grid[axis]).zip(sums.chunks_mut(stride * grid[axis])) {
                (0..stride).for_each(|first| add_line(&values[first..], stride, grid[axis], &mut sums[first..]));
            }
        }
        for (value, [sum, weight]) in values.iter_mut().zip(&sums).filter(|(value, _)| value.is_nan()) {
            *value = sum / weight;
        }
    }
    values.iter_mut().filter(|value| value.is_nan()).for_each(|value| *value = default);
    Ok(())
}

/// Adds to each gap in a line of `len` values, a `stride` apart, the two values that bound it.
fn add_line(values: &[f32], stride: usize, len: usize, sums: &mut [[f32; 2]]) {
    let place = |index: usize| stride * if index < len { index } else { index - len };
    let Some(first) = (0..len).find(|&index| !values[place(index)].is_nan()) else { return };
    let mut before = first;
    for after in (first + 1..=first + len).filter(|&index| !values[place(index)].is_nan()) {
        for index in before + 1..after {
            let (behind, ahead) = (1.0 / (index - before) as f32, 1.0 / (after - index) as f32);
            let [sum, weight] = &mut sums[place(index)];
            *sum += behind * values[place(before)] + ahead * values[place(after)];
            *weight += behind + ahead;
        }
        before = after;
    }
}
