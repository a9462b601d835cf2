//! Writing an array that is spread over the ranks.

use std::ops::Range;
use std::path::{Path, PathBuf};

use pursuit::Scalar;
use pursuit::io::{Finished, Kind, Order, Output, PartFile, Style};
use pursuit::operators::distributed::Ranks;
use pursuit::operators::memory;

use super::Team;
use super::places::{Places, Routes, blocks};
use crate::failure::Failure;

/// This rank's entries of an array. Every method is collective.
pub struct Spread<'a, T> {
    pub team: &'a dyn Team,
    pub ranks: &'a Ranks,
    pub own: &'a [T],
    pub places: Places<'a>,
}

/// Takes a block of the whole vector, with the place where it starts.
type Sink<'a, T> = &'a mut dyn FnMut(usize, &[T]) -> Result<(), Failure>;
/// Writes a whole array.
type WriteWhole<'a, T> = &'a dyn Fn(&Output, &[T]) -> Result<Finished, Failure>;

impl<T: Scalar> Spread<'_, T> {
    /// The first rank has the `output`, and gets the file. Each rank writes its own part if the format allows that for this
    /// `shape`, `order` and `style`, and otherwise the first does `write_whole`.
    pub fn write(
        &self,
        output: Option<&Output>,
        (shape, order, style): (&[usize], Order, Option<&Style>),
        write_whole: WriteWhole<T>,
    ) -> Result<Option<Finished>, Failure> {
        let write_whole = |whole: &[T]| self.team.agree(output.map(|output| write_whole(output, whole)).transpose());
        if self.places.is_shared() {
            return write_whole(self.own);
        }
        let empty = output.map_or(Ok(None), |output| output.preallocate(Kind::of::<T>(), shape, order, style));
        let (finished, offset) = self.team.agree(empty)?.unzip();
        if !self.ranks.any(finished.is_some()) {
            return write_whole(&self.gather()?);
        }
        self.fill(finished.as_ref().map(Finished::temporary_path), self.team.greatest(offset.unwrap_or(0)))
            .map(|()| finished)
    }

    /// The whole on the first rank, and nothing on the others.
    pub fn gather(&self) -> Result<Vec<T>, Failure> {
        let len = if self.team.is_first() { self.places.whole() } else { 0 };
        let mut whole = self.team.agree(memory::zeroed(len, "an output that is not written in parts"))?;
        self.funnel(&mut |start, block| {
            whole[start..][..block.len()].copy_from_slice(block);
            Ok(())
        })?;
        Ok(whole)
    }

    /// Fills the file whose `path` the first rank knows, from an `offset` on.
    fn fill(&self, path: Option<&Path>, offset: u64) -> Result<(), Failure> {
        let mut name = path.map_or(Vec::new(), |path| path.to_string_lossy().as_bytes().to_vec());
        self.ranks.broadcast(0, &mut name);
        let (shared, len) = (PathBuf::from(&*String::from_utf8_lossy(&name)), self.places.whole());
        let file = PartFile::open_writable(path.unwrap_or(&shared), offset, Kind::of::<T>(), len);
        if !self.ranks.any(file.is_err()) {
            return self.team.agree(match self.places {
                Places::Runs(runs, _) => write_runs(file?, self.own, runs),
                places => {
                    write_runs(file?, &Routes::new(self.ranks, places).collect(self.own), &[self.ranks.block(len)])
                }
            });
        }
        // Where the nodes share no folder, only the first can write.
        let mut file = self.team.agree(path.map(|_| file).transpose())?;
        self.funnel(&mut |start, block| Ok(file.as_mut().map_or(Ok(()), |file| file.write_range(start, block))?))?;
        self.team.agree(file.map_or(Ok(()), PartFile::close))
    }

    /// Passes the whole vector through `sink` on the first rank, a block at a time.
    fn funnel(&self, sink: Sink<T>) -> Result<(), Failure> {
        let (mut entries, mut block, mut result) = (self.places.iter().zip(self.own).peekable(), Vec::new(), Ok(()));
        for range in blocks(0..self.places.whole()) {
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

fn write_runs<T: Scalar>(mut file: PartFile, mut own: &[T], runs: &[Range<usize>]) -> Result<(), Failure> {
    for run in runs {
        file.write_range(run.start, own.split_off(..run.len()).unwrap_or_default())?;
    }
    Ok(file.close()?)
}
