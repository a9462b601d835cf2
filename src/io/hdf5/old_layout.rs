//! A repair for files from HDF5 1.6, such as those of MATLAB 7.3 and 7.4.
//!
//! `hdf5-reader` misreads version 2 of the message that says where a dataset lies. Version 1 has the same fields and
//! is read correctly, so the decoder is shown a 1 in place of the 2.

use hdf5_reader::error::Result;
use hdf5_reader::{FileStorage, Storage, StorageBuffer};

use crate::io::source::Source;

const LAYOUT: u16 = 8;
const CONTINUATION: u16 = 16;
const MAX_BLOCKS: usize = 16;

/// Where the version stands, if the object header at `address` has such a message. Addresses count from `base`.
pub fn find(source: &Source, base: u64, address: u64) -> Option<u64> {
    let start = base.checked_add(address)?;
    let prefix = source.bytes(start, 16).ok().filter(|prefix| prefix[0] == 1)?;
    let mut blocks = vec![(start + 16, u64::from(u32::from_le_bytes(*prefix[8..].first_chunk()?)))];
    for index in 0..MAX_BLOCKS {
        let &(offset, len) = blocks.get(index)?;
        let (block, mut at) = (source.bytes(offset, len.min(1 << 16)).ok()?, 0);
        while let Some([kind_0, kind_1, len_0, len_1, _, _, _, _, body @ ..]) = block.get(at..) {
            match (u16::from_le_bytes([*kind_0, *kind_1]), body.as_chunks().0) {
                (LAYOUT, _) => return (body.first() == Some(&2)).then_some(offset + at as u64 + 8),
                (CONTINUATION, &[address, len, ..]) => {
                    blocks.push((base.checked_add(u64::from_le_bytes(address))?, u64::from_le_bytes(len)));
                }
                _ => {}
            }
            at += 8 + usize::from(u16::from_le_bytes([*len_0, *len_1]));
        }
    }
    None
}

/// A file in which the bytes at `versions` read as 1.
pub struct Repaired {
    pub file: FileStorage,
    pub versions: Vec<u64>,
}

impl Storage for Repaired {
    fn len(&self) -> u64 {
        self.file.len()
    }

    fn read_range(&self, offset: u64, len: usize) -> Result<StorageBuffer> {
        let mut buffer = self.file.read_range(offset, len)?;
        for at in self.versions.iter().filter_map(|at| at.checked_sub(offset)).filter(|&at| at < len as u64) {
            let mut bytes = buffer.to_vec();
            bytes[at as usize] = 1;
            buffer = StorageBuffer::from_vec(bytes);
        }
        Ok(buffer)
    }
}
