//! A vector in a file, of which a rank takes its own entries.

use std::path::Path;

use pursuit::Scalar;
use pursuit::io::{Array, Format, Kind, NpyFile, Order};
use pursuit::operators::memory;

use super::places::{BLOCK, Places, blocks};
use crate::failure::Failure;
use crate::solve::inputs::{blame, flatten, read_array, require_len};

pub enum Operand {
    /// A .npy file in C order, and its name.
    Parts(NpyFile, String),
    Whole(Array),
}

/// The file, if it can be read in parts. If it is damaged, reading it whole says how.
pub fn open_npy(path: &Path) -> Option<NpyFile> {
    Format::of(path).ok().filter(|&format| format == Format::Npy).and_then(|_| NpyFile::open(path).ok())
}

pub fn is_vector(file: &NpyFile) -> bool {
    file.shape().iter().filter(|&&size| size != 1).count() <= 1
}

/// The failure for `value`, which is not finite, at these `coordinates` of a file.
pub fn not_finite<T: Scalar>(name: &str, value: T, coordinates: &[usize]) -> Failure {
    let what = if value.widen().is_nan() { "NaN" } else { "infinite" };
    blame(name, format!("the entry at {coordinates:?} (counting from 0) is {what}"))
}

impl Operand {
    pub fn open(path: &Path) -> Result<Self, Failure> {
        match open_npy(path).filter(|file| file.order() == Order::C || is_vector(file)) {
            Some(file) => Ok(Self::Parts(file, path.display().to_string())),
            None => read_array(path).map(Self::Whole),
        }
    }

    /// Opens the file, if one is given, and takes this rank's entries.
    pub fn read<T: Scalar>(path: Option<&Path>, places: Places, what: &str) -> Result<Option<Vec<T>>, Failure> {
        path.map(|path| Self::open(path)?.take(places, what)).transpose()
    }

    pub fn shape(&self) -> &[usize] {
        match self {
            Self::Parts(file, _) => file.shape(),
            Self::Whole(array) => array.shape(),
        }
    }

    pub fn kind(&self) -> Kind {
        match self {
            Self::Parts(file, _) => file.kind(),
            Self::Whole(array) => array.kind(),
        }
    }

    /// The entries at `places`, which must be finite. `what` says what the entries of the whole are.
    pub fn take<T: Scalar>(self, places: Places, what: &str) -> Result<Vec<T>, Failure> {
        let (file, name) = match self {
            Self::Parts(file, name) => (file, name),
            Self::Whole(array) => {
                let whole: Vec<T> = flatten(array, Order::C, places.whole(), what)?;
                return Ok(places.iter().map(|place| whole[place]).collect());
            }
        };
        require_len(&name, file.len(), places.whole(), what)?;
        let mut own: Vec<T> = memory::zeroed(places.len(), &name)?;
        if let Places::Runs(runs, _) = places {
            let mut rest = &mut own[..];
            for run in runs {
                file.read_range(run.start, rest.split_off_mut(..run.len()).unwrap_or_default())?;
            }
        } else {
            let (mut wanted, mut block) = (places.iter().zip(&mut own).peekable(), vec![T::ZERO; BLOCK]);
            for range in blocks(file.len(), BLOCK) {
                if wanted.peek().is_some_and(|(place, _)| range.contains(place)) {
                    file.read_range(range.start, &mut block[..range.len()])?;
                }
                while let Some((place, entry)) = wanted.next_if(|(place, _)| range.contains(place)) {
                    *entry = block[place - range.start];
                }
            }
        }
        let Some(local) = own.iter().position(|value| !value.all_finite()) else { return Ok(own) };
        let (place, shape) = (places.iter().nth(local).unwrap_or_default(), file.shape());
        let coordinate = |axis: usize| place / shape[axis + 1..].iter().product::<usize>() % shape[axis];
        Err(not_finite(&name, own[local], &(0..shape.len()).map(coordinate).collect::<Vec<_>>()))
    }
}
