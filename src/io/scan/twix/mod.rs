//! Siemens raw files ("twix"). Software VB writes one measurement, and VD to XA a list of them.

mod lines;
mod protocol;

use std::ops::Range;

use self::lines::{Layout, Lines};
use self::protocol::Protocol;
use super::measurement::{MAX_MEASUREMENTS, Measurement, Session};
use crate::io::error::{Result, bail};
use crate::io::source::Source;

/// The bytes of an entry in the list. Most of them are the names of the patient and the protocol, which are not read.
const ENTRY: usize = 152;
/// Real headers take a few megabytes.
const MAX_HEADER: u64 = 256 << 20;

/// Whether a file opens with a measurement's `Config` text, or with a list of measurements, each with its offset.
pub fn is_siemens(start: &[u8]) -> bool {
    let is_list = matches!(start, [0, 0, 0, 0, 1..=64, 0, 0, 0, ..]) && start.len() >= 8 + ENTRY;
    is_list && number::<8>(start, 16) == 10240 || start.get(8..15) == Some(b"Config\0")
}

/// The `wanted` measurement, counted from 1, or else the last, with those before it.
pub fn open<'a>(source: &'a Source, wanted: Option<&str>) -> Result<Session<'a>> {
    let start = source.bytes(0, 8)?;
    let (layout, mut places) = match (number::<4>(&start, 0), number::<4>(&start, 4)) {
        (0, count @ 1..=64) => {
            let place =
                |entry: &[u8]| number::<8>(entry, 8)..number::<8>(entry, 8).saturating_add(number::<8>(entry, 16));
            (Layout::Vd, source.bytes(8, count * ENTRY as u64)?.chunks_exact(ENTRY).map(place).collect())
        }
        (8.., 1..=64) => (Layout::Vb, Vec::from_iter(std::iter::once(0..source.len()))),
        _ => bail!("it is neither a text table nor a Siemens raw file"),
    };
    let count = places.len();
    let Some(chosen) = wanted.map_or(Some(count), |wanted| wanted.parse().ok()).filter(|at| (1..=count).contains(at))
    else {
        bail!("its measurements are numbered from 1 to {count}");
    };
    places.truncate(chosen);
    let last = measurement(source, layout, chosen, places.remove(chosen - 1))?;
    let open = move |(index, place)| measurement(source, layout, index + 1, place).ok();
    let earlier = Box::new(places.into_iter().enumerate().rev().take(MAX_MEASUREMENTS).filter_map(open));
    let note = (wanted.is_none() && count > 1)
        .then(|| format!("read the last of its {count} measurements; FILE:1 picks the first"));
    Ok(Session { last, earlier, note })
}

fn measurement(source: &Source, layout: Layout, index: usize, place: Range<u64>) -> Result<Measurement<'_>> {
    let len = number::<4>(&source.bytes(place.start, 4)?, 0);
    source.require(place.start, len)?;
    if len > MAX_HEADER {
        bail!("it is damaged: it claims a header of {len} bytes");
    }
    let protocol = Protocol::parse(&source.bytes(place.start, len)?)?;
    let (lines, readouts) = Lines::read(source, layout, place.start + len..place.end, &protocol)?;
    let header =
        protocol.header(readouts.iter().find(|readout| readout.is_imaging() && !readout.is_calibration_only()));
    Ok(Measurement { name: format!("measurement {index}"), table: Box::new(lines), readouts, header })
}

/// The little-endian integer of `SIZE` bytes at a place that `bytes` are known to hold.
fn number<const SIZE: usize>(bytes: &[u8], at: usize) -> u64 {
    bytes[at..at + SIZE].iter().rev().fold(0, |sum, &byte| sum << 8 | u64::from(byte))
}
