//! The samples of an FFT, of which each rank reads a block.

use std::ops::Range;
use std::path::Path;

use pursuit::io::{self, Kind, Order, PartFile};

use super::operand::is_vector;
use crate::failure::Failure;
use crate::solve::inputs::blame;
use crate::team::Team;
use crate::team::places::blocks;

/// This rank's block of the samples. The forms are those of [`io::read_indices`], which gets every file that cannot be
/// read in parts. Collective.
pub fn read(team: &dyn Team, path: &Path, grid: &[usize], one_based: bool) -> Result<Vec<usize>, Failure> {
    let (file, points) = (PartFile::open(path).filter(|file| !file.kind().is_complex()), grid.iter().product());
    team.require_same(&[file.as_ref().map_or(0, PartFile::len)], path.display())?;
    let whole = || {
        let all = team.agree(io::read_indices(path, grid, one_based))?;
        team.require_same(&all, path.display()).map(|()| all[team.block(all.len())].to_vec())
    };
    let Some(file) = file else { return whole() };
    let squeezed = |shape: &[usize]| Vec::from_iter(shape.iter().copied().filter(|&size| size != 1));
    if file.len() == points && (is_vector(&file) || squeezed(file.shape()) == squeezed(grid)) {
        let ones = team.agree(ones(&file, team.block(points)))?;
        if team.greatest(ones.is_none().into()) == 0 {
            return ones.filter(|_| is_vector(&file) || file.order() == Order::C).map_or_else(whole, Ok);
        }
    }
    let axes = match *file.shape() {
        _ if file.kind() == Kind::Bool => return whole(),
        _ if is_vector(&file) => vec![points],
        [_, columns] if columns == grid.len() => grid.to_vec(),
        _ => return whole(),
    };
    let mut own = Vec::new();
    let mut ranges = blocks(team.block(file.len() / axes.len()));
    team.agree(
        ranges.try_for_each(|range| indices(&file, &axes, one_based.into(), range).map(|more| own.extend(more))),
    )?;
    Ok(own)
}

/// The places of the ones in a `range` of a file, if it has only zeros and ones.
fn ones(file: &PartFile, range: Range<usize>) -> Result<Option<Vec<usize>>, Failure> {
    let mut places = Vec::new();
    for range in blocks(range) {
        let flags = numbers(file, range.clone())?;
        if flags.iter().any(|&flag| flag != 0.0 && flag != 1.0) {
            return Ok(None);
        }
        places.extend(range.zip(flags).filter_map(|(place, flag)| (flag == 1.0).then_some(place)));
    }
    Ok(Some(places))
}

/// A `range` of samples that have a coordinate on each of the `axes`, counted from `first`, as places on the flat grid.
fn indices(file: &PartFile, axes: &[usize], first: usize, range: Range<usize>) -> Result<Vec<usize>, Failure> {
    let (is_by_sample, count) = (file.order() == Order::C, file.len() / axes.len());
    let rows = numbers(file, if is_by_sample { range.start * axes.len()..range.end * axes.len() } else { 0..0 })?;
    let mut indices = vec![0; range.len()];
    for (axis, &size) in axes.iter().enumerate() {
        let coordinates = if is_by_sample {
            rows[axis..].iter().step_by(axes.len()).copied().collect()
        } else {
            numbers(file, axis * count + range.start..axis * count + range.end)?
        };
        for ((index, coordinate), position) in indices.iter_mut().zip(coordinates).zip(range.clone()) {
            let whole = coordinate as usize;
            if whole as f64 != coordinate || !(first..first + size).contains(&whole) {
                let (last, is_next) = (first + size - 1, first == 0 && coordinate == size as f64);
                let hint = if is_next { "; if this file counts from 1, pass --one-based" } else { "" };
                let rule = format!("it must be a whole number from {first} to {last}{hint}");
                let cause = format!("index {coordinate} at position {position} is out of range: {rule}");
                return Err(blame(file.name(), cause));
            }
            *index = *index * size + whole - first;
        }
    }
    Ok(indices)
}

/// Doubles hold every index of the largest grid exactly.
fn numbers(file: &PartFile, range: Range<usize>) -> Result<Vec<f64>, Failure> {
    let mut values = vec![0.0; range.len()];
    file.read_range(range.start, &mut values)?;
    Ok(values)
}
