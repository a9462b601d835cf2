//! Writing a vector that is spread over the ranks.

use std::ops::Range;
use std::path::{Path, PathBuf};

use pursuit::Scalar;
use pursuit::io::{Finished, Format, Kind, NpyFile, Order, Output, View};
use pursuit::operators::distributed::Ranks;
use pursuit::operators::memory;

use super::places::{BLOCK, Places, blocks};
use crate::failure::Failure;
use crate::team::Team;

/// Every method is collective.
pub struct Writer<'a> {
    pub team: &'a dyn Team,
    pub ranks: &'a Ranks,
}

/// Takes a block of the whole vector, with the place where it starts.
type Sink<'a, T> = &'a mut dyn FnMut(usize, &[T]) -> Result<(), Failure>;

impl Writer<'_> {
    /// Writes the whole of which this rank has `own`. The first rank has the `output`, and gets the file.
    pub fn write<T: Scalar>(
        &self,
        output: Option<&Output>,
        own: &[T],
        places: Places,
        shape: &[usize],
    ) -> Result<Option<Finished>, Failure> {
        let write_whole =
            |whole| self.team.agree(output.map(|output| output.write(View::new(whole, shape, Order::C))).transpose());
        if places.is_shared() {
            return write_whole(own);
        }
        if !self.ranks.any(output.is_some_and(takes_parts)) {
            let len = if output.is_some() { places.whole() } else { 0 };
            let mut whole = self.team.agree(memory::zeroed(len, "an output that is not a .npy file"))?;
            self.funnel(own, places, &mut |start, block| {
                whole[start..][..block.len()].copy_from_slice(block);
                Ok(())
            })?;
            return write_whole(&whole);
        }
        let finished =
            self.team.agree(output.map(|output| output.preallocate(Kind::of::<T>(), shape, Order::C)).transpose())?;
        self.fill(finished.as_ref().map(Finished::temporary_path), own, places).map(|()| finished)
    }

    /// Fills the .npy file whose `path` the first rank knows.
    fn fill<T: Scalar>(&self, path: Option<&Path>, own: &[T], places: Places) -> Result<(), Failure> {
        let mut name = path.map_or(Vec::new(), |path| path.to_string_lossy().as_bytes().to_vec());
        self.ranks.broadcast(0, &mut name);
        let shared = PathBuf::from(&*String::from_utf8_lossy(&name));
        let file = NpyFile::open_writable(path.unwrap_or(&shared));
        // Where the nodes share no folder, only the first can write.
        if let Places::Runs(runs, _) = places
            && !self.ranks.any(file.is_err())
        {
            return self.team.agree(write_runs(file?, own, runs));
        }
        let mut file = self.team.agree(path.map(|_| file).transpose())?;
        self.funnel(own, places, &mut |start, block| {
            Ok(file.as_mut().map_or(Ok(()), |file| file.write_range(start, block))?)
        })?;
        self.team.agree(file.map_or(Ok(()), NpyFile::close))
    }

    /// Passes the whole vector through `sink` on the first rank, a block at a time.
    fn funnel<T: Scalar>(&self, own: &[T], places: Places, sink: Sink<T>) -> Result<(), Failure> {
        let (mut entries, mut block, mut result) = (places.iter().zip(own).peekable(), Vec::new(), Ok(()));
        for range in blocks(places.whole(), BLOCK) {
            block.clear();
            block.resize(range.len(), T::ZERO);
            while let Some((place, &value)) = entries.next_if(|(place, _)| range.contains(place)) {
                block[place - range.start] = value;
            }
            self.ranks.sum(&mut block);
            if self.team.is_first() && result.is_ok() {
                result = sink(range.start, &block);
            }
        }
        self.team.agree(result)
    }
}

/// Whether `output` is a .npy file on a disk, and not a pipe or a device.
fn takes_parts(output: &Output) -> bool {
    let path = Path::new(output.name());
    output.format() == Format::Npy && path.extension().is_some() && (path.is_file() || !path.exists())
}

fn write_runs<T: Scalar>(mut file: NpyFile, mut own: &[T], runs: &[Range<usize>]) -> Result<(), Failure> {
    for run in runs {
        file.write_range(run.start, own.split_off(..run.len()).unwrap_or_default())?;
    }
    Ok(file.close()?)
}
