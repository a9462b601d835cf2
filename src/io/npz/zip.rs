//! As much of the ZIP format as NumPy uses: stored and deflated members, with 64-bit sizes.

use std::io::{self, Read, Write};

use flate2::CrcReader;
use flate2::bufread::DeflateDecoder;

use crate::io::error::{Cause, Result, bail};
use crate::io::source::Source;
use crate::io::variables::MAX_VARIABLES;

const LOCAL: &[u8] = b"PK\x03\x04";
const CENTRAL: &[u8] = b"PK\x01\x02";
const END: &[u8] = b"PK\x05\x06";
const END_64: &[u8] = b"PK\x06\x06";
const LOCATOR_64: &[u8] = b"PK\x06\x07";
/// In a 32-bit field: the value is among the 64-bit ones.
const ELSEWHERE: u64 = u32::MAX as u64;

pub struct Member {
    pub name: String,
    /// The unpacked size.
    pub len: u64,
    packed_len: u64,
    offset: u64,
    method: u64,
    encrypted: bool,
    checksum: u32,
}

/// The little-endian integer of `width` bytes at `at`.
fn field(bytes: &[u8], at: usize, width: usize) -> Result<u64> {
    let bytes = bytes.get(at..at + width).ok_or_else(Cause::cut_short)?;
    Ok(bytes.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte)))
}

fn record(source: &Source, offset: u64, len: u64, signature: &[u8]) -> Result<Vec<u8>> {
    let bytes = source.bytes(offset, len)?;
    if bytes.starts_with(signature) { Ok(bytes) } else { bail!("the archive is damaged at byte {offset}") }
}

pub fn members(source: &Source) -> Result<Vec<Member>> {
    // The end record may be followed by a comment of up to 64 kB.
    let tail = source.at_most(source.len().saturating_sub(66_000), u64::MAX)?;
    let Some(end) = tail.windows(22).rposition(|bytes| bytes.starts_with(END)) else {
        bail!("not a .npz file, or it is cut short: the archive's directory is missing");
    };
    let (count, mut offset) = match end.checked_sub(20).map(|at| &tail[at..]) {
        Some(locator) if locator.starts_with(LOCATOR_64) => {
            let end = record(source, field(locator, 8, 8)?, 56, END_64)?;
            (field(&end, 32, 8)?, field(&end, 48, 8)?)
        }
        _ => (field(&tail, end + 10, 2)?, field(&tail, end + 16, 4)?),
    };
    if count > MAX_VARIABLES as u64 {
        bail!("it claims {count} variables, and the limit is {MAX_VARIABLES}");
    }
    (0..count).map(|_| Member::read(source, &mut offset)).collect()
}

impl Member {
    fn read(source: &Source, offset: &mut u64) -> Result<Self> {
        let head = record(source, *offset, 46, CENTRAL)?;
        let (name_len, extra_len) = (field(&head, 28, 2)?, field(&head, 30, 2)?);
        let name = String::from_utf8_lossy(&source.bytes(*offset + 46, name_len)?).into_owned();
        let extra = source.bytes(*offset + 46 + name_len, extra_len)?;
        *offset += 46 + name_len + extra_len + field(&head, 32, 2)?;
        let mut wide = 0;
        while field(&extra, wide, 2).is_ok_and(|id| id != 1) {
            wide += 4 + field(&extra, wide + 2, 2)? as usize;
        }
        let mut size = |at: usize| match field(&head, at, 4)? {
            ELSEWHERE => {
                wide += 8;
                field(&extra, wide - 4, 8)
            }
            size => Ok(size),
        };
        Ok(Self {
            name,
            len: size(24)?,
            packed_len: size(20)?,
            offset: size(42)?,
            method: field(&head, 10, 2)?,
            encrypted: head[8] & 1 == 1,
            checksum: field(&head, 16, 4)? as u32,
        })
    }

    pub fn open<'a>(&self, source: &'a Source) -> Result<Unpacked<'a>> {
        let head = record(source, self.offset, 30, LOCAL)?;
        let start = self.offset + 30 + field(&head, 26, 2)? + field(&head, 28, 2)?;
        source.require(start, self.packed_len)?;
        let packed = source.stream(start, self.packed_len);
        let input: Box<dyn Read + 'a> = match self.method {
            _ if self.encrypted => bail!("the archive is encrypted"),
            0 => Box::new(packed.take(self.len)),
            8 => Box::new(DeflateDecoder::new(packed).take(self.len)),
            method => bail!("the archive uses compression method {method}, and only deflate is supported"),
        };
        Ok(Unpacked { input: CrcReader::new(input), checksum: self.checksum })
    }
}

pub struct Unpacked<'a> {
    pub input: CrcReader<Box<dyn Read + 'a>>,
    checksum: u32,
}

impl Unpacked<'_> {
    /// Checks a member that has been read up to some padding at most.
    pub fn verify(mut self) -> Result<()> {
        io::copy(&mut (&mut self.input).take(1 << 16), &mut io::sink())?;
        if self.input.crc().sum() != self.checksum {
            bail!("it is damaged: an array does not match its checksum");
        }
        Ok(())
    }
}

/// Little-endian integers, each with its width.
fn fields(values: &[(u64, usize)]) -> Vec<u8> {
    values.iter().flat_map(|&(value, width)| value.to_le_bytes().into_iter().take(width)).collect()
}

/// Writes stored members, each given as a name and the pieces of its content.
pub fn write(out: &mut dyn Write, members: &[(String, [&[u8]; 2])]) -> Result<()> {
    const VERSION: (u64, usize) = (45, 2);
    /// 1 January 1980, so that equal arrays give equal files.
    const DATE: (u64, usize) = (0x21 << 16, 4);
    let (mut directory, mut offset) = (Vec::new(), 0);
    for (name, pieces) in members {
        let mut checksum = crc32fast::Hasher::new();
        pieces.iter().for_each(|piece| checksum.update(piece));
        let len = pieces.iter().map(|piece| piece.len() as u64).sum();
        let sizes = [(checksum.finalize().into(), 4), (ELSEWHERE, 4), (ELSEWHERE, 4), (name.len() as u64, 2)];
        let common = [fields(&[VERSION, (0, 4), DATE]), fields(&sizes)].concat();
        let local_extra = fields(&[(1, 2), (16, 2), (len, 8), (len, 8)]);
        let local = [LOCAL, &common, &fields(&[(20, 2)]), name.as_bytes(), &local_extra].concat();
        [&local, pieces[0], pieces[1]].iter().try_for_each(|bytes| out.write_all(bytes))?;
        let place = fields(&[(28, 2), (0, 6), (0, 4), (ELSEWHERE, 4)]);
        let extra = fields(&[(1, 2), (24, 2), (len, 8), (len, 8), (offset, 8)]);
        directory.extend([CENTRAL, &fields(&[VERSION]), &common, &place, name.as_bytes(), &extra].concat());
        offset += local.len() as u64 + len;
    }
    let (count, len) = (members.len() as u64, directory.len() as u64);
    let end_64 = fields(&[(44, 8), VERSION, VERSION, (0, 8), (count, 8), (count, 8), (len, 8), (offset, 8)]);
    let locator = fields(&[(0, 4), (offset + len, 8), (1, 4)]);
    let end = fields(&[(0, 4), (count, 2), (count, 2), (len, 4), (offset.min(ELSEWHERE), 4), (0, 2)]);
    Ok(out.write_all(&[&directory, END_64, &end_64, LOCATOR_64, &locator, END, &end].concat())?)
}
