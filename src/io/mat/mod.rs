//! MATLAB's .mat, in its three unrelated layouts.

mod v4;
mod v5;
mod v73;
mod write;

use std::path::Path;

use super::error::{Result, bail};
use super::source::Source;
use super::{Data, hdf5, table};
pub(super) use write::{check_shape, write_dense, write_sparse};

pub(super) fn read(path: &Path, wanted: Option<&str>) -> Result<Data> {
    let source = Source::open(path)?;
    let start = source.at_most(0, 128)?;
    match start.get(124..) {
        // The first four bytes of later versions are text, by design.
        _ if start.iter().take(4).any(|&byte| byte == 0) => v4::read(&source, wanted),
        Some(b"\x00\x01IM") => v5::read(&source, false, wanted),
        Some(b"\x01\x00MI") => v5::read(&source, true, wanted),
        Some(b"\x00\x02IM" | b"\x02\x00MI") => v73::read(path, wanted),
        _ if start.starts_with(b"\x89HDF") => hdf5::read(path, wanted).map(Data::Dense),
        _ if start.starts_with(b"# Created by Octave") => bail!("it is in Octave's text format: save it with -v7"),
        // What `save -ascii` writes.
        _ if wanted.is_none() && start.iter().all(|byte| b"0123456789+-.eENaInf \t\r\n".contains(byte)) => {
            table::read(&source, ' ').map(Data::Dense)
        }
        _ => bail!("not a MATLAB file, or its header is cut short or damaged"),
    }
}

/// The text before the first zero byte.
fn name_from(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes.split(|&byte| byte == 0).next().unwrap_or_default()).into_owned()
}

fn word(bytes: [u8; 4], big_endian: bool) -> u32 {
    if big_endian { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) }
}
