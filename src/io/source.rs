//! A file opened for positioned reads, and the caps on what it may unpack to.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::Path;

use pursuit_operators::memory::{self, Bytes};
use rayon::prelude::*;

use super::error::{Cause, Result, bail};

/// Any file may unpack to this much.
const ALWAYS_ALLOWED: u64 = 256 << 20;
/// Deflate cannot pack tighter than 1032 to 1, so a larger claim is false.
const MAX_RATIO: u64 = 1100;
/// The most that a file smaller than this may unpack to.
const MAX_UNPACKED: u64 = 16 << 30;

pub(super) enum Source {
    File {
        file: File,
        len: u64,
    },
    /// A file that had to be decoded as a whole.
    Memory(Vec<u8>),
}

impl Source {
    pub fn open(path: &Path) -> Result<Self> {
        // Asked first, because opening a pipe would wait for its writer.
        let metadata = std::fs::metadata(path)?;
        if !metadata.is_file() {
            bail!("it is a {}, and a file is needed", if metadata.is_dir() { "folder" } else { "pipe or device" });
        }
        if metadata.len() == 0 {
            bail!("the file is empty");
        }
        Ok(Self::File { file: File::open(path)?, len: metadata.len() })
    }

    pub fn len(&self) -> u64 {
        match self {
            Self::File { len, .. } => *len,
            Self::Memory(bytes) => bytes.len() as u64,
        }
    }

    /// Refuses a range that the file does not hold.
    pub fn require(&self, offset: u64, len: u64) -> Result<()> {
        match offset.saturating_add(len) {
            end if end <= self.len() => Ok(()),
            end => bail!("the file is cut short or damaged: it needs {end} bytes and has {}", self.len()),
        }
    }

    /// Refuses a claim that the file unpacks to more than the caps or the memory allow.
    pub fn allow_unpacked(&self, bytes: u64) -> Result<()> {
        let cap = self.unpacked_cap();
        if bytes > cap {
            bail!("it needs {} of memory, and a file of its size may unpack to {}", Bytes(bytes), Bytes(cap));
        }
        Ok(memory::require(bytes, "unpacking it")?)
    }

    pub fn unpacked_cap(&self) -> u64 {
        let len = self.len();
        len.saturating_mul(MAX_RATIO).clamp(ALWAYS_ALLOWED, MAX_UNPACKED.max(len.saturating_mul(4)))
    }

    /// Fills `out`, with all threads if it is long.
    pub fn read_at(&self, offset: u64, out: &mut [u8]) -> Result<()> {
        const PIECE: usize = 4 << 20;
        self.require(offset, out.len() as u64)?;
        match self {
            Self::Memory(bytes) => out.copy_from_slice(&bytes[offset as usize..][..out.len()]),
            Self::File { file, .. } if out.len() <= PIECE => read_exact_at(file, offset, out)?,
            Self::File { file, .. } => (out.par_chunks_mut(PIECE).enumerate())
                .try_for_each(|(index, piece)| read_exact_at(file, offset + (index * PIECE) as u64, piece))?,
        }
        Ok(())
    }

    pub fn bytes(&self, offset: u64, len: u64) -> Result<Vec<u8>> {
        self.require(offset, len)?;
        let mut bytes = memory::zeroed(usize::try_from(len).map_err(|_| Cause::cut_short())?, "reading it")?;
        self.read_at(offset, &mut bytes)?;
        Ok(bytes)
    }

    /// The bytes from `offset`, up to `len` of them.
    pub fn at_most(&self, offset: u64, len: u64) -> Result<Vec<u8>> {
        self.bytes(offset, len.min(self.len().saturating_sub(offset)))
    }

    /// A range of the file as a stream.
    pub fn stream(&self, offset: u64, len: u64) -> BufReader<Stream<'_>> {
        BufReader::new(Stream { source: self, offset, end: offset.saturating_add(len).min(self.len()) })
    }
}

pub(super) struct Stream<'a> {
    source: &'a Source,
    offset: u64,
    end: u64,
}

impl Read for Stream<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let len = (out.len() as u64).min(self.end.saturating_sub(self.offset)) as usize;
        self.source.read_at(self.offset, &mut out[..len]).map_err(|cause| io::Error::other(cause.0))?;
        self.offset += len as u64;
        Ok(len)
    }
}

/// Positions count from the start of the file.
impl Seek for Stream<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let offset = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(shift) => self.end.checked_add_signed(shift),
            SeekFrom::Current(shift) => self.offset.checked_add_signed(shift),
        };
        self.offset = offset.ok_or(io::ErrorKind::UnexpectedEof)?;
        Ok(self.offset)
    }
}

#[cfg(unix)]
fn read_exact_at(file: &File, offset: u64, out: &mut [u8]) -> io::Result<()> {
    std::os::unix::fs::FileExt::read_exact_at(file, out, offset)
}

#[cfg(windows)]
fn read_exact_at(file: &File, offset: u64, out: &mut [u8]) -> io::Result<()> {
    let mut done = 0;
    while done < out.len() {
        match std::os::windows::fs::FileExt::seek_read(file, &mut out[done..], offset + done as u64)? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            len => done += len,
        }
    }
    Ok(())
}
