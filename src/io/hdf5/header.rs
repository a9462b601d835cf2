//! Object headers as they lie in the file, for what `hdf5-reader` misreads or leaves out.
//!
//! It misreads version 2 of the message that says where a dataset lies, which HDF5 1.6 and MATLAB 7.3 write. Version 1 has the same
//! fields, so it is shown that. It refuses the complex type of HDF5 2.0, which it is shown as an opaque one.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use hdf5_reader::checksum::jenkins_lookup3;
use hdf5_reader::error::Result;
use hdf5_reader::{FileStorage, Storage, StorageBuffer};

use super::datatype::{COMPLEX, DISGUISED_COMPLEX};

/// The kinds of message.
const DATATYPE: u16 = 3;
const LAYOUT: u16 = 8;
const CONTINUATION: u16 = 16;
/// The flag of a message that only points to another.
const SHARED: u8 = 2;
/// The most blocks of a header that are read, and their largest size.
const MAX_BLOCKS: usize = 64;
const MAX_BLOCK_BYTES: u64 = 1 << 20;

/// A part of a header.
struct Block {
    start: u64,
    /// Without any checksum, which follows them.
    bytes: Vec<u8>,
    has_checksum: bool,
    /// The kind of each message that is not shared, and where its body lies in the bytes.
    messages: Vec<(u16, Range<usize>)>,
}

/// A file whose headers are repaired as they are first read.
pub struct Repaired {
    file: FileStorage,
    /// Where the superblock lies, which addresses count from.
    base: u64,
    patches: Mutex<BTreeMap<u64, u8>>,
}

fn number(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |sum, &byte| sum << 8 | u64::from(byte))
}

impl Repaired {
    pub fn new(file: FileStorage) -> Self {
        let is_superblock = |at: &u64| file.read_range(*at, 8).is_ok_and(|bytes| bytes.starts_with(b"\x89HDF"));
        let base = [0].into_iter().chain((9..40).map(|power| 1 << power)).find(is_superblock).unwrap_or(0);
        Self { file, base, patches: Mutex::default() }
    }

    /// The blocks of the header at this place of the file. They end early at anything unexpected, which the decoder reports.
    fn blocks(&self, start: u64) -> Option<Vec<Block>> {
        let prefix = self.file.read_range(start, self.file.len().checked_sub(start)?.min(40) as usize).ok()?;
        // Where the messages begin in the first block, their bytes, and the bytes before the body of each.
        let (skip, len, head) = match *prefix.first_chunk::<6>()? {
            [1, 0, ..] => (16, number(prefix.get(8..12)?), 8),
            [b'O', b'H', b'D', b'R', 2, flags] => {
                let (at, width) =
                    (6 + 16 * usize::from(flags >> 5 & 1) + 4 * usize::from(flags >> 4 & 1), 1 << (flags & 3));
                (at + width, number(prefix.get(at..at + width)?), 4 + 2 * usize::from(flags >> 2 & 1))
            }
            _ => return None,
        };
        let (is_old, mut blocks) = (head == 8, Vec::new());
        let mut pending = vec![(start, skip, len.checked_add(skip as u64)?)];
        while let Some((start, mut at, len)) =
            pending.pop().filter(|own| own.2 <= MAX_BLOCK_BYTES && blocks.len() < MAX_BLOCKS)
        {
            let (bytes, mut messages) = (self.file.read_range(start, len as usize).ok()?.to_vec(), Vec::new());
            while let Some(lead) = bytes.get(at..at + head) {
                let (kind, rest) = lead.split_at(1 + usize::from(is_old));
                let (kind, body) = (number(kind) as u16, at + head..at + head + number(&rest[..2]) as usize);
                at = body.end;
                match (kind, bytes.get(body.clone())?.as_chunks::<8>().0) {
                    // A later block of a new header has a signature and a checksum, of 4 bytes each.
                    (CONTINUATION, [address, len, ..]) => {
                        let frame = 4 * usize::from(!is_old);
                        pending.push((
                            self.base.checked_add(number(address))?,
                            frame,
                            number(len).checked_sub(frame as u64)?,
                        ));
                    }
                    _ => messages.extend((rest[2] & SHARED == 0).then_some((kind, body))),
                }
            }
            blocks.push(Block { start, bytes, has_checksum: !is_old, messages });
        }
        Some(blocks)
    }

    /// Whether the dataset at this `address` has its partial chunks stored without their filters.
    pub fn has_unfiltered_edges(&self, address: u64) -> bool {
        const CHUNKED: u8 = 2;
        self.blocks(self.base.saturating_add(address)).iter().flatten().any(|Block { bytes, messages, .. }| {
            let mut layouts = messages.iter().filter(|message| message.0 == LAYOUT);
            layouts.any(|(_, body)| matches!(bytes[body.clone()], [4..=255, CHUNKED, flags, ..] if flags & 1 == 1))
        })
    }

    /// Notes the repairs that a `block` needs, with its new checksum if the old one was right.
    fn repair(&self, Block { start, bytes, has_checksum, messages }: Block) {
        let (mut repaired, end) = (bytes.clone(), start + bytes.len() as u64);
        for (kind, body) in messages {
            match (kind, &mut repaired[body]) {
                (LAYOUT, [version @ 2, ..]) => *version = 1,
                // Only the rectangular form with two parts alike is defined.
                (DATATYPE, body @ [_, 1, 0, 0, ..]) if body[0] & 15 == COMPLEX => {
                    body[..4].copy_from_slice(&DISGUISED_COMPLEX)
                }
                _ => {}
            }
        }
        if repaired == bytes {
            return;
        }
        let mut patches = self.patches.lock().unwrap_or_else(PoisonError::into_inner);
        if has_checksum && self.file.read_range(end, 4).is_ok_and(|sum| number(&sum) == jenkins_lookup3(&bytes).into())
        {
            patches.extend((end..).zip(jenkins_lookup3(&repaired).to_le_bytes()));
        }
        patches.extend((start..).zip(repaired).zip(bytes).filter(|((_, new), old)| new != old).map(|(patch, _)| patch));
    }
}

impl Storage for Repaired {
    fn len(&self) -> u64 {
        self.file.len()
    }

    fn read_range(&self, offset: u64, len: usize) -> Result<StorageBuffer> {
        // The decoder begins each header by reading its signature alone.
        if len == 4 {
            self.blocks(offset).into_iter().flatten().for_each(|block| self.repair(block));
        }
        let (buffer, patches) =
            (self.file.read_range(offset, len)?, self.patches.lock().unwrap_or_else(PoisonError::into_inner));
        let within = patches.range(offset..offset + len as u64);
        if within.clone().next().is_none() {
            return Ok(buffer);
        }
        let mut bytes = buffer.to_vec();
        within.for_each(|(at, byte)| bytes[(at - offset) as usize] = *byte);
        Ok(StorageBuffer::from_vec(bytes))
    }
}
