//! Whole numbers parsed eight digits at a time, which is two thirds of the words of a Matrix Market file.

/// The value and number of the digits that open `text`, up to eight. It declines a text shorter than that.
#[inline(always)]
pub(super) fn digits(text: &[u8]) -> Option<(u64, usize)> {
    const EACH: u64 = 0x0101_0101_0101_0101;
    let word = u64::from_le_bytes(*text.first_chunk()?) ^ (0x30 * EACH);
    // A carry can only spoil bytes after the first that is no digit.
    let len = ((word.wrapping_add(0x76 * EACH) | word) & (0x80 * EACH)).trailing_zeros() / 8;
    let word = word.unbounded_shl(64 - 8 * len);
    let pairs = (word.wrapping_mul(10 << 8 | 1) >> 8) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_ffff_0000_ffff;
    Some((fours.wrapping_mul(10_000 << 32 | 1) >> 32, len as usize))
}
