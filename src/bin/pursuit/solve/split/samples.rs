//! The samples of an FFT, which pass by every rank a block at a time.

use std::ops::Range;
use std::path::Path;

use pursuit::io::{self, Kind, NpyFile, Order};

use super::operand::{is_vector, open_npy};
use super::places::{BLOCK, blocks};
use crate::failure::Failure;
use crate::solve::inputs::blame;

pub struct Samples {
    name: String,
    pub count: usize,
    form: SampleFormat,
}

/// The forms are those of [`io::read_indices`], which gets every file that cannot be streamed.
enum SampleFormat {
    Mask(NpyFile),
    /// Each sample has a coordinate on each of `axes`, counted from `first`. An index is the
    /// coordinate on the flattened grid.
    Coordinates {
        file: NpyFile,
        axes: Vec<usize>,
        first: usize,
    },
    Whole(Vec<usize>),
}

impl Samples {
    pub fn open(path: &Path, grid: &[usize], one_based: bool) -> Result<Self, Failure> {
        let file = open_npy(path).filter(|file| !file.kind().is_complex());
        let (count, form) =
            match file.map(|file| SampleFormat::of(file, grid, one_based.into())).transpose()?.flatten() {
                Some(streamed) => streamed,
                None => io::read_indices(path, grid, one_based)
                    .map(|indices| (indices.len(), SampleFormat::Whole(indices)))?,
            };
        Ok(Self { name: path.display().to_string(), count, form })
    }

    /// Hands `consume` the samples up to the first fault in the file, and returns that beside its result.
    pub fn stream<V>(self, consume: impl FnOnce(&mut dyn Iterator<Item = usize>) -> V) -> (V, Result<(), Failure>) {
        let len = if let SampleFormat::Mask(file) = &self.form { file.len() } else { self.count };
        let mut read = Ok(());
        let good_blocks =
            blocks(len, BLOCK).map_while(|range| self.block(range).map_err(|fault| read = Err(fault)).ok());
        (consume(&mut good_blocks.flatten()), read)
    }

    fn block(&self, range: Range<usize>) -> Result<Vec<usize>, Failure> {
        let (file, axes, first) = match &self.form {
            SampleFormat::Whole(indices) => return Ok(indices[range].to_vec()),
            SampleFormat::Mask(file) => {
                let flags = numbers(file, range.clone())?;
                return Ok(range.zip(flags).filter_map(|(index, flag)| (flag != 0.0).then_some(index)).collect());
            }
            SampleFormat::Coordinates { file, axes, first } => (file, axes, *first),
        };
        let is_by_sample = file.order() == Order::C;
        let rows = numbers(file, if is_by_sample { range.start * axes.len()..range.end * axes.len() } else { 0..0 })?;
        let mut indices = vec![0; range.len()];
        for (axis, &size) in axes.iter().enumerate() {
            let coordinates = if is_by_sample {
                rows[axis..].iter().step_by(axes.len()).copied().collect()
            } else {
                numbers(file, axis * self.count + range.start..axis * self.count + range.end)?
            };
            for ((index, coordinate), position) in indices.iter_mut().zip(coordinates).zip(range.clone()) {
                let whole = coordinate as usize;
                if whole as f64 != coordinate || !(first..first + size).contains(&whole) {
                    let (last, is_next) = (first + size - 1, first == 0 && coordinate == size as f64);
                    let hint = if is_next { "; if this file counts from 1, pass --one-based" } else { "" };
                    let rule = format!("it must be a whole number from {first} to {last}{hint}");
                    return Err(blame(
                        &self.name,
                        format!("index {coordinate} at position {position} is out of range: {rule}"),
                    ));
                }
                *index = *index * size + whole - first;
            }
        }
        Ok(indices)
    }
}

impl SampleFormat {
    /// The number of samples and the form of `file`, if it can be streamed.
    fn of(file: NpyFile, grid: &[usize], first: usize) -> Result<Option<(usize, Self)>, Failure> {
        let points = grid.iter().product();
        let squeezed = |shape: &[usize]| shape.iter().copied().filter(|&size| size != 1).collect::<Vec<_>>();
        let fits_grid = file.len() == points && (is_vector(&file) || squeezed(file.shape()) == squeezed(grid));
        if fits_grid && let Some(count) = count_ones(&file)? {
            return Ok((is_vector(&file) || file.order() == Order::C).then_some((count, Self::Mask(file))));
        }
        let axes = match *file.shape() {
            _ if file.kind() == Kind::Bool => return Ok(None),
            _ if is_vector(&file) => vec![points],
            [_, columns] if columns == grid.len() => grid.to_vec(),
            _ => return Ok(None),
        };
        Ok(Some((file.len() / axes.len(), Self::Coordinates { file, axes, first })))
    }
}

/// The ones in a file that has only zeros and ones.
fn count_ones(file: &NpyFile) -> Result<Option<usize>, Failure> {
    let mut count = 0;
    for range in blocks(file.len(), BLOCK) {
        let values = numbers(file, range)?;
        if values.iter().any(|&value| value != 0.0 && value != 1.0) {
            return Ok(None);
        }
        count += values.iter().filter(|&&value| value == 1.0).count();
    }
    Ok(Some(count))
}

/// Doubles hold every index of the largest grid exactly.
fn numbers(file: &NpyFile, range: Range<usize>) -> Result<Vec<f64>, Failure> {
    let mut values = vec![0.0; range.len()];
    file.read_range(range.start, &mut values)?;
    Ok(values)
}
