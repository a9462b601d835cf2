//! Memory orders, and the change from one to the other.

use rayon::prelude::*;

use super::error::{Result, bail, cause, sizes};

/// The most axes that a file may claim.
const MAX_AXES: usize = 64;

/// Which axis runs fastest in memory.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Order {
    /// The last, as in NumPy.
    C,
    /// The first, as in MATLAB and BART.
    Fortran,
}

/// The number of elements in a shape that a file claims. No product of its sizes overflows afterwards.
pub(super) fn count(shape: &[usize]) -> Result<usize> {
    check_axes(shape.len())?;
    // The factor leaves room for the widest element.
    let bytes = shape.iter().try_fold(64usize, |product, &size| product.checked_mul(size.max(1)));
    bytes.ok_or_else(|| cause!("it claims {} elements, more than any memory holds", sizes(shape)))?;
    Ok(shape.iter().product())
}

pub(super) fn check_axes(axes: usize) -> Result<()> {
    if axes > MAX_AXES {
        bail!("it claims {axes} axes, and the limit is {MAX_AXES}");
    }
    Ok(())
}

pub(super) fn is_vector(shape: &[usize]) -> bool {
    squeezed(shape).len() <= 1
}

pub(super) fn squeezed(shape: &[usize]) -> Vec<usize> {
    shape.iter().copied().filter(|&size| size != 1).collect()
}

/// The index on each axis of a position in memory.
pub(super) fn coordinates(mut position: usize, shape: &[usize], order: Order) -> Vec<usize> {
    let mut coordinates = vec![0; shape.len()];
    for step in 0..shape.len() {
        let axis = if order == Order::C { shape.len() - 1 - step } else { step };
        coordinates[axis] = position % shape[axis];
        position /= shape[axis];
    }
    coordinates
}

/// Copies a non-empty array with at least two axes longer than 1 into the other order.
pub(super) fn switch_order(source: &[u8], shape: &[usize], order: Order, target: &mut [u8]) {
    let mut shape = squeezed(shape);
    if order == Order::Fortran {
        shape.reverse();
    }
    match source.len() / shape.iter().product::<usize>() {
        1 => reverse_axes::<1>(source, &shape, target),
        2 => reverse_axes::<2>(source, &shape, target),
        4 => reverse_axes::<4>(source, &shape, target),
        8 => reverse_axes::<8>(source, &shape, target),
        _ => reverse_axes::<16>(source, &shape, target),
    }
}

/// From C to Fortran order, a strip of the last axis at a time, so that both sides use whole cache lines.
fn reverse_axes<const SIZE: usize>(source: &[u8], shape: &[usize], target: &mut [u8]) {
    const STRIP: usize = 8;
    let (source, target) = (source.as_chunks::<SIZE>().0, target.as_chunks_mut::<SIZE>().0);
    let (first, middle, last) = (shape[0], &shape[1..shape.len() - 1], shape[shape.len() - 1]);
    let (plane, stride) = (source.len() / last, source.len() / first);
    let line_starts: Vec<usize> = (0..plane / first)
        .map(|line| coordinates(line, middle, Order::Fortran).iter().zip(middle).fold(0, |at, (i, n)| at * n + i))
        .collect();
    target.par_chunks_mut(STRIP * plane).enumerate().for_each(|(strip, target)| {
        let width = target.len() / plane;
        for (line, start) in line_starts.iter().enumerate() {
            for i in 0..first {
                let run = &source[i * stride + start * last + strip * STRIP..][..width];
                for (k, value) in run.iter().enumerate() {
                    target[k * plane + line * first + i] = *value;
                }
            }
        }
    });
}
