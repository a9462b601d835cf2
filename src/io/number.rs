//! Numbers as text.

use std::io::{self, Write};

use bytemuck::cast_slice;

use super::array::View;
use super::kind::Kind;

/// Writes the real or imaginary part of an element in the fewest digits that read back exactly.
pub(super) fn write_part(out: &mut dyn Write, view: View<'_>, position: usize, imaginary: bool) -> io::Result<()> {
    let value = view.get(position);
    let part = if imaginary { value.im } else { value.re };
    match view.kind {
        Kind::I64 => write!(out, "{}", cast_slice::<u8, i64>(view.bytes)[position]),
        Kind::U64 => write!(out, "{}", cast_slice::<u8, u64>(view.bytes)[position]),
        Kind::F32 | Kind::C32 => write!(out, "{:?}", part as f32),
        Kind::F64 | Kind::C64 => write!(out, "{part:?}"),
        _ => write!(out, "{}", part as i64),
    }
}

/// The float at the start of `text`, and its length. Fortran's `1.5D+03` counts too.
pub(super) fn leading_float(text: &[u8]) -> Option<(f64, usize)> {
    let (value, len) = fast_float2::parse_partial(text).ok()?;
    if matches!(text.get(len), Some(b'd' | b'D')) {
        Some(fortran_float(text, len).unwrap_or((value, len)))
    } else {
        Some((value, len))
    }
}

#[cold]
fn fortran_float(text: &[u8], letter: usize) -> Option<(f64, usize)> {
    let mut respelled = text[..text.len().min(letter + 8)].to_vec();
    respelled[letter] = b'e';
    fast_float2::parse_partial(&respelled).ok()
}
