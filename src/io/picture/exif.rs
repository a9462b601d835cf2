//! The directories of tags that TIFF and Exif share, and the orientation that a camera records in them.

use super::Picture;
use crate::io::array::Values;
use crate::io::error::Result;

const ORIENTATION: u64 = 274;

/// The unsigned number of `len` bytes at this place of a TIFF structure, whose first byte names its byte order.
fn number(tiff: &[u8], at: usize, len: usize) -> Option<u64> {
    let (bytes, append) =
        (tiff.get(at..at.checked_add(len)?)?.iter(), |sum: u64, byte: &u8| sum << 8 | u64::from(*byte));
    Some(if tiff[0] == b'M' { bytes.fold(0, append) } else { bytes.rev().fold(0, append) })
}

/// Where the low byte is of the one short number that `tag` has in the `directory`.
pub(super) fn place_of_short(tiff: &[u8], directory: usize, tag: u64) -> Option<usize> {
    const BIG_TIFF: u64 = 43;
    const SHORT: u64 = 3;
    // The bytes of the number of entries, and those of an entry's count or value.
    let (head, field) = if number(tiff, 2, 2)? == BIG_TIFF { (8, 8) } else { (2, 4) };
    let entries = (0..number(tiff, directory, head)? as usize).map(|index| directory + head + index * (4 + 2 * field));
    let entry = entries.take_while(|&entry| entry < tiff.len()).find(|&entry| number(tiff, entry, 2) == Some(tag))?;
    let place = entry + 4 + field + usize::from(tiff[0] == b'M');
    (number(tiff, entry + 2, 2)? == SHORT && place < tiff.len()).then_some(place)
}

impl Picture {
    /// Turns and mirrors a picture of one plane as its `exif` says it is to be shown.
    pub(super) fn oriented(mut self, exif: Option<&[u8]>) -> Result<Self> {
        let orientation =
            exif.and_then(|exif| Some(exif[place_of_short(exif, number(exif, 4, 4)? as usize, ORIENTATION)?]));
        let Some(orientation @ 2..=8) = orientation else { return Ok(self) };
        let (array, is_transposed) = (&mut self.array, orientation > 4);
        let (rows, columns) = (array.shape[0], array.shape[1]);
        // Whether the stored rows, and the stored columns, are shown from last to first.
        let (flips_rows, flips_columns) = (matches!(orientation, 3 | 4 | 6 | 7), matches!(orientation, 2 | 3 | 7 | 8));
        let (mut shown, size) =
            (Values::zeroed(array.kind(), array.len())?, array.values.bytes().len() / (rows * columns));
        for (place, pixel) in shown.bytes_mut().chunks_exact_mut(size).enumerate() {
            let (row, column) =
                if is_transposed { (place % rows, place / rows) } else { (place / columns, place % columns) };
            let row = if flips_rows { rows - 1 - row } else { row };
            let column = if flips_columns { columns - 1 - column } else { column };
            pixel.copy_from_slice(&array.values.bytes()[(row * columns + column) * size..][..size]);
        }
        array.values = shown;
        if is_transposed {
            array.shape.swap(0, 1);
            self.style.iter_mut().flat_map(|style| &mut style.pixel).for_each(|pixel| pixel.reverse());
        }
        Ok(self)
    }
}
