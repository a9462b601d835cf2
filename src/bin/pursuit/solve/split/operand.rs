//! A vector in a file, of which a rank takes its own entries.

use std::ops::Range;
use std::path::Path;

use pursuit::Scalar;
use pursuit::io::{Array, Kind, Order, PartFile};
use pursuit::operators::distributed::Ranks;

use crate::failure::Failure;
use crate::solve::inputs::{blame, flatten, read_array, require_len};
use crate::team::Team;
use crate::team::places::{Places, Routes, read_runs};

pub enum Operand {
    /// A file in C order.
    Parts(PartFile),
    Whole(Array),
}

pub fn is_vector(file: &PartFile) -> bool {
    file.shape().iter().filter(|&&size| size != 1).count() <= 1
}

/// The failure for `value`, which is not finite, at these `coordinates` of a file.
pub fn not_finite<T: Scalar>(name: &str, value: T, coordinates: &[usize]) -> Failure {
    let what = if value.widen().is_nan() { "NaN" } else { "infinite" };
    blame(name, format!("the entry at {coordinates:?} (counting from 0) is {what}"))
}

impl Operand {
    pub fn open(path: &Path) -> Result<Self, Failure> {
        match PartFile::open(path).filter(|file| file.order() == Order::C || is_vector(file)) {
            Some(file) => Ok(Self::Parts(file)),
            None => read_array(path).map(Self::Whole),
        }
    }

    pub fn shape(&self) -> &[usize] {
        match self {
            Self::Parts(file) => file.shape(),
            Self::Whole(array) => array.shape(),
        }
    }

    pub fn kind(&self) -> Kind {
        match self {
            Self::Parts(file) => file.kind(),
            Self::Whole(array) => array.kind(),
        }
    }

    /// The entries at `places`, which must be finite. `what` says what the entries of the whole are. Collective.
    ///
    /// Where those are scattered, each rank reads an even block and deals it out, so that no byte is read twice.
    pub fn take<T: Scalar>(
        self,
        team: &dyn Team,
        ranks: &Ranks,
        places: Places,
        what: &str,
    ) -> Result<Vec<T>, Failure> {
        let block = [if places.is_shared() { 0..places.whole() } else { ranks.block(places.whole()) }];
        let runs = if let Places::Runs(runs, _) = places { runs } else { &block };
        let values = team.agree(self.read(runs, places.whole(), what))?;
        let is_scattered = matches!(places, Places::Rows { .. }) && !places.is_shared();
        Ok(if is_scattered { Routes::new(ranks, places).scatter(&values) } else { values })
    }

    /// These `runs` of a vector of `len` entries.
    fn read<T: Scalar>(self, runs: &[Range<usize>], len: usize, what: &str) -> Result<Vec<T>, Failure> {
        let mut places = runs.iter().cloned().flatten();
        let file = match self {
            Self::Parts(file) => file,
            Self::Whole(array) => {
                let whole: Vec<T> = flatten(array, Order::C, len, what)?;
                return Ok(places.map(|place| whole[place]).collect());
            }
        };
        require_len(file.name(), file.len(), len, what)?;
        let own: Vec<T> = read_runs(&file, runs)?;
        let Some(local) = own.iter().position(|value| !value.all_finite()) else { return Ok(own) };
        let (place, shape) = (places.nth(local).unwrap_or_default(), file.shape());
        let coordinate = |axis: usize| place / shape[axis + 1..].iter().product::<usize>() % shape[axis];
        Err(not_finite(file.name(), own[local], &(0..shape.len()).map(coordinate).collect::<Vec<_>>()))
    }
}
