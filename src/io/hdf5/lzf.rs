//! LZF, the compression that h5py adds to HDF5's own.

use hdf5_reader::error::Error;
use hdf5_reader::{DEFAULT_MAX_CHUNK_BYTES, FilterRegistry};

const FILTER: u16 = 32000;

/// The built-in filters and this one.
pub fn registry() -> FilterRegistry {
    let mut registry = FilterRegistry::new();
    let damaged = || Error::InvalidData("an LZF chunk is damaged or too large".into());
    registry.register(FILTER, Box::new(move |_, packed, _| unpack(packed).ok_or_else(damaged)));
    registry
}

/// Each control byte opens either a run of literal bytes, or a copy of earlier output.
fn unpack(mut packed: &[u8]) -> Option<Vec<u8>> {
    let mut out = Vec::new();
    while let Some(&control) = packed.split_off_first() {
        let (len, low_bits) = (usize::from(control >> 5), usize::from(control & 31));
        if len == 0 {
            out.extend_from_slice(packed.split_off(..=low_bits)?);
        } else {
            let extra = if len == 7 { usize::from(*packed.split_off_first()?) } else { 0 };
            let start = out.len().checked_sub((low_bits << 8) + usize::from(*packed.split_off_first()?) + 1)?;
            // The copy may overlap its own output.
            (start..start + len + extra + 2).for_each(|at| out.push(out[at]));
        }
        if out.len() > DEFAULT_MAX_CHUNK_BYTES {
            return None;
        }
    }
    Some(out)
}
