//! Reading a checkpoint, once its checksum has been found right.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::Path;

use pursuit_operators::Scalar;

use super::saver::{BLOCK, MAGIC, VERSION};
use crate::Error;
use crate::numeric::layout::Layout;
use crate::numeric::reduce::Space;
use crate::numeric::vector::parts_mut;

const HEADER: usize = MAGIC.len() + size_of_val(&VERSION);
const CHECKSUM: usize = 4;
const MAX_LIST: f64 = 4096.0;

/// A checkpoint being read. Every method is collective.
pub(crate) struct Loader<'a> {
    path: &'a Path,
    space: Space<'a>,
    /// The version of the format.
    pub version: u32,
    /// The first process has the file.
    file: Option<BufReader<File>>,
}

impl<'a> Loader<'a> {
    /// Opens and verifies the file, if it exists.
    pub fn open(path: &'a Path, space: Space<'a>) -> Result<Option<Self>, Error> {
        let mut loader = Self { path, space, version: 0, file: None };
        let mut failure = None;
        if space.is_first() {
            match File::open(path).and_then(verified) {
                Ok((file, version)) => (loader.file, loader.version) = (Some(file), version),
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                Err(error) => failure = Some(error.to_string()),
            }
        }
        loader.version = space.greatest([loader.version.into()])[0] as u32;
        match space.first_message(failure) {
            Some(cause) => Err(loader.refuse(&cause)),
            None => Ok(space.any(loader.file.is_some()).then_some(loader)),
        }
    }

    /// The error that names the file and `cause`.
    pub fn refuse(&self, cause: &str) -> Error {
        Error::Checkpoint { path: self.path.into(), cause: cause.into() }
    }

    /// The error for contents that no solve of this problem would have written.
    pub fn malformed(&self) -> Error {
        self.refuse("the checkpoint is damaged: its contents do not fit this problem")
    }

    /// Reads what [`Saver::numbers`](super::Saver::numbers) wrote.
    pub fn numbers<const K: usize>(&mut self) -> Result<[f64; K], Error> {
        let mut numbers = [0.0; K];
        self.broadcast(&mut numbers, read_numbers)?;
        Ok(numbers)
    }

    pub fn list(&mut self) -> Result<Vec<f64>, Error> {
        let [len] = self.numbers()?;
        let mut numbers = vec![0.0; len.min(MAX_LIST) as usize];
        self.broadcast(&mut numbers, read_numbers)?;
        Ok(numbers)
    }

    /// Reads what [`Saver::vector`](super::Saver::vector) wrote.
    pub fn vector<T: Scalar>(&mut self, vector: &mut [T], layout: Layout) -> Result<(), Error> {
        let values = parts_mut(vector);
        let [width] = self.space.greatest([(values.len() / layout.len.max(1)) as f64]);
        if self.numbers()? != [layout.global_len as f64, width] {
            return Err(self.malformed());
        }
        let width = width as usize;
        let (mut block, mut local) = (Vec::new(), 0);
        for first in (0..layout.global_len).step_by(BLOCK) {
            block.clear();
            block.resize(BLOCK.min(layout.global_len - first) * width, 0.0);
            self.broadcast(&mut block, read_block)?;
            while local < layout.len && layout.global(local) < first + BLOCK {
                let place = &block[(layout.global(local) - first) * width..][..width];
                values[local * width..].iter_mut().zip(place).for_each(|(out, &value)| *out = Scalar::of(value));
                local += 1;
            }
        }
        Ok(())
    }

    /// The same for a vector that one process holds.
    pub fn whole<T: Scalar>(&mut self, vector: &mut [T]) -> Result<(), Error> {
        self.vector(vector, Layout::whole(vector.len()))
    }

    /// Fills `numbers`, which are zero, on the first process and hands them to the others.
    fn broadcast(
        &mut self,
        numbers: &mut [f64],
        read: fn(&mut BufReader<File>, &mut [f64]) -> io::Result<()>,
    ) -> Result<(), Error> {
        let failed = self.file.as_mut().is_some_and(|file| read(file, numbers).is_err());
        if self.space.any(failed) {
            return Err(self.malformed());
        }
        self.space.add_up(numbers);
        Ok(())
    }
}

/// Checks the header and the checksum, and leaves the file just past the header. Also returns the version.
fn verified(file: File) -> io::Result<(BufReader<File>, u32)> {
    let len = file.metadata()?.len();
    let mut file = BufReader::with_capacity(1 << 20, file);
    let mut header = Vec::new();
    file.by_ref().take(HEADER as u64).read_to_end(&mut header)?;
    if !header.starts_with(&MAGIC) {
        return Err(io::Error::other("this file is not a pursuit checkpoint"));
    }
    let damaged = || io::Error::other("the checkpoint is damaged or cut short: its checksum is wrong");
    let mut remaining = len.checked_sub((HEADER + CHECKSUM) as u64).ok_or_else(damaged)?;
    let (mut checksum, mut buffer) = (crc32fast::Hasher::new(), vec![0; 1 << 20]);
    checksum.update(&header);
    while remaining > 0 {
        let piece = &mut buffer[..remaining.min(1 << 20) as usize];
        file.read_exact(piece)?;
        checksum.update(piece);
        remaining -= piece.len() as u64;
    }
    let mut stored = [0; CHECKSUM];
    file.read_exact(&mut stored)?;
    if checksum.finalize() != u32::from_le_bytes(stored) {
        return Err(damaged());
    }
    let version = header.last_chunk().map_or(0, |bytes| u32::from_le_bytes(*bytes));
    if !(1..=VERSION).contains(&version) {
        return Err(io::Error::other(format!(
            "the checkpoint's format is newer than version {VERSION}: upgrade pursuit"
        )));
    }
    file.seek(SeekFrom::Start(HEADER as u64))?;
    Ok((file, version))
}

fn read_numbers(file: &mut BufReader<File>, numbers: &mut [f64]) -> io::Result<()> {
    for number in numbers {
        let mut bytes = [0; 8];
        file.read_exact(&mut bytes)?;
        *number = f64::from_le_bytes(bytes);
    }
    Ok(())
}

fn read_block(file: &mut BufReader<File>, block: &mut [f64]) -> io::Result<()> {
    let mut bitmap = vec![0; block.len().div_ceil(8)];
    file.read_exact(&mut bitmap)?;
    for (place, value) in block.iter_mut().enumerate() {
        if bitmap[place / 8] >> (place % 8) & 1 == 1 {
            read_numbers(file, std::slice::from_mut(value))?;
        }
    }
    Ok(())
}
