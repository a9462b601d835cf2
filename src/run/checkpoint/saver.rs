//! Writing a checkpoint atomically.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use pursuit_operators::Scalar;

use crate::Error;
use crate::numeric::layout::Layout;
use crate::numeric::reduce::Space;
use crate::numeric::vector::parts;

pub(super) const MAGIC: [u8; 8] = *b"PURSUITC";
pub(super) const VERSION: u32 = 3;
/// The entries of a vector in one block of the file.
pub(super) const BLOCK: usize = 1 << 16;

/// A checkpoint being written beside its final path.
///
/// A failure is held back until `commit`, so that all processes make the same collective calls.
pub(crate) struct Saver<'a> {
    path: &'a Path,
    temporary: PathBuf,
    space: Space<'a>,
    /// The first process has the file, until a write fails.
    file: io::Result<Option<BufWriter<File>>>,
    checksum: crc32fast::Hasher,
}

impl<'a> Saver<'a> {
    pub fn create(path: &'a Path, space: Space<'a>) -> Self {
        // One fixed name, so that repeated kills leave at most one stray file.
        let temporary = PathBuf::from([path.as_os_str(), ".partial".as_ref()].join(std::ffi::OsStr::new("")));
        let file = space.is_first().then(|| File::create(&temporary).map(BufWriter::new)).transpose();
        let mut saver = Self { path, temporary, space, file, checksum: crc32fast::Hasher::new() };
        saver.bytes(&MAGIC);
        saver.bytes(&VERSION.to_le_bytes());
        saver
    }

    /// Writes numbers that all processes share.
    pub fn numbers(&mut self, numbers: &[f64]) {
        numbers.iter().for_each(|number| self.bytes(&number.to_le_bytes()));
    }

    /// Writes a count, and then the numbers.
    pub fn list(&mut self, numbers: &[f64]) {
        self.numbers(&[numbers.len() as f64]);
        self.numbers(numbers);
    }

    /// Writes a vector that is laid out as `layout`, given as entries or as their real parts.
    pub fn vector<T: Scalar>(&mut self, vector: &[T], layout: Layout) {
        let values = parts(vector);
        let [width] = self.space.greatest([(values.len() / layout.len.max(1)) as f64]);
        self.numbers(&[layout.global_len as f64, width]);
        let width = width as usize;
        let (mut block, mut bytes, mut local) = (Vec::new(), Vec::new(), 0);
        for first in (0..layout.global_len).step_by(BLOCK) {
            block.clear();
            block.resize(BLOCK.min(layout.global_len - first) * width, 0.0);
            while local < layout.len && layout.global(local) < first + BLOCK {
                let place = &mut block[(layout.global(local) - first) * width..][..width];
                place.iter_mut().zip(&values[local * width..]).for_each(|(out, value)| *out = value.widen().re);
                local += 1;
            }
            layout.space.add_up(&mut block);
            bytes.clear();
            let bitmap = |eight: &[f64]| eight.iter().rev().fold(0, |bits, &value| bits << 1 | u8::from(value != 0.0));
            bytes.extend(block.chunks(8).map(bitmap));
            block.iter().filter(|&&value| value != 0.0).for_each(|value| bytes.extend(value.to_le_bytes()));
            self.bytes(&bytes);
        }
    }

    /// Ends the file with its checksum, and moves it into place.
    pub fn commit(mut self) -> Result<(), Error> {
        self.bytes(&self.checksum.clone().finalize().to_le_bytes());
        if let Ok(Some(file)) = &mut self.file {
            let synced = file.flush().and_then(|()| file.get_ref().sync_all());
            self.file = synced.and_then(|()| fs::rename(&self.temporary, self.path)).map(|()| None);
        }
        self.check()
    }

    /// Whether all has gone well so far, on every process. Removes what was not committed.
    pub fn check(self) -> Result<(), Error> {
        if self.space.is_first() && !matches!(self.file, Ok(None)) {
            // The error worth reporting, if there is one, is the write's.
            let _ = fs::remove_file(&self.temporary);
        }
        let failure = self.file.err().map(|error| format!("cannot write the checkpoint: {error}"));
        self.space
            .first_message(failure)
            .map_or(Ok(()), |cause| Err(Error::Checkpoint { path: self.path.into(), cause }))
    }

    fn bytes(&mut self, bytes: &[u8]) {
        if let Ok(Some(file)) = &mut self.file {
            self.checksum.update(bytes);
            if let Err(error) = file.write_all(bytes) {
                self.file = Err(error);
            }
        }
    }
}
