//! Text in the encodings that editors and spreadsheets save.

/// The width and byte order of UTF-16 or UTF-32, from a byte-order mark or from the zeros in ASCII text.
pub(super) fn wide_units(start: &[u8]) -> Option<(usize, bool)> {
    match start {
        [0xff, 0xfe, 0, 0, ..] | [1..=255, 0, 0, 0, ..] => Some((4, false)),
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=255, ..] => Some((4, true)),
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => Some((2, false)),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => Some((2, true)),
        _ => None,
    }
}

/// Decodes a whole file, without its byte-order mark.
///
/// What is not Unicode is read as Latin-1. Digits are the same in every code page, so that cannot change a number.
pub(super) fn decode(bytes: Vec<u8>) -> String {
    let mut text: String = match wide_units(&bytes) {
        Some((width, big_endian)) => {
            let units = bytes.chunks_exact(width).map(|unit| {
                let append = |code: u32, byte: &u8| code << 8 | u32::from(*byte);
                if big_endian { unit.iter().fold(0, append) } else { unit.iter().rev().fold(0, append) }
            });
            // Half a unit at the end means that the file was cut.
            let cut = (!bytes.len().is_multiple_of(width)).then_some(char::REPLACEMENT_CHARACTER);
            units.map(|code| char::from_u32(code).unwrap_or(char::REPLACEMENT_CHARACTER)).chain(cut).collect()
        }
        None => String::from_utf8(bytes).unwrap_or_else(|error| {
            let bytes = error.as_bytes();
            bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes).iter().copied().map(char::from).collect()
        }),
    };
    text.drain(..text.len() - text.trim_start_matches('\u{feff}').len());
    // DOS ended text files with Ctrl-Z.
    text.truncate(text.trim_end_matches('\u{1a}').len());
    text
}

/// Lines that end in LF, CRLF or CR.
pub(super) fn lines(text: &str) -> impl Iterator<Item = &str> + Clone {
    text.lines().flat_map(|line| line.trim_end_matches('\r').split('\r'))
}
