//! The usual spellings of numbers, parsed eight digits at a time.
//!
//! Parsing is most of the cost of loading a large Matrix Market file. These functions avoid branching on signs and
//! exponents, which real data make unpredictable, and leave whatever is unusual to the general parser.

use std::hint::select_unpredictable as select;

const MAX_DIGITS: usize = 19;
/// 5 to this power is the last that fits 63 bits.
const MAX_POWER: usize = 27;

const TENS: [u64; 9] = [1, 10, 100, 1_000, 10_000, 100_000, 1_000_000, 10_000_000, 100_000_000];

/// 10 to each power from `-MAX_POWER` up, as 64 leading bits rounded down and a binary exponent.
const POWERS: [(u64, i32); 2 * MAX_POWER + 1] = {
    let mut powers = [(1 << 63, -63); 2 * MAX_POWER + 1];
    let mut power = 1;
    while power <= MAX_POWER {
        let five = 5u64.pow(power as u32);
        let zeros = five.leading_zeros() as i32;
        powers[MAX_POWER + power] = (five << zeros, power as i32 - zeros);
        powers[MAX_POWER - power] = (((1u128 << (127 - zeros)) / five as u128) as u64, zeros - 127 - power as i32);
        power += 1;
    }
    powers
};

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

/// The correctly rounded float that opens `text` and is followed by a blank, and its length.
#[inline(always)]
pub(super) fn float(text: &[u8]) -> Option<(f64, usize)> {
    let text: &[u8; 56] = text.first_chunk()?;
    let negative = text[0] == b'-';
    let (mut mantissa, whole) = match text[usize::from(negative)..] {
        [digit @ b'0'..=b'9', b'.', ..] => (u64::from(digit - b'0'), 1),
        ref rest => digits(rest)?,
    };
    let point = usize::from(negative) + whole;
    let (has_point, leading) = (text[point] == b'.', select(mantissa == 0, 0, whole));
    let mut fraction = 0;
    for word in 0..if has_point { 3 } else { 0 } {
        let (value, len) = digits(&text[point + 1 + 8 * word..])?;
        mantissa = mantissa.wrapping_mul(TENS[len]).wrapping_add(value);
        fraction += len;
        // Seventeen significant digits seldom reach a third word.
        if len < 8 || word == 1 && !text[point + 17].is_ascii_digit() {
            break;
        }
    }
    let letter = point + usize::from(has_point) + fraction;
    let (has_exponent, sign) = (text[letter] | 0x20 == b'e', text[letter + 1]);
    let start = letter + 1 + usize::from((sign == b'-') | (sign == b'+'));
    let [first, second] = [start, start + 1].map(|at| text[at].wrapping_sub(b'0'));
    let (size, len) = select(second < 10, (10 * i64::from(first) + i64::from(second), 2), (i64::from(first), 1));
    let (exponent, end) = select(has_exponent, (select(sign == b'-', -size, size), start + len), (0, letter));
    if (whole == 0) | (leading + fraction > MAX_DIGITS) | (has_exponent & (first > 9)) | (text[end] > b' ') {
        return None;
    }
    let magnitude = if mantissa == 0 { 0 } else { rounded(mantissa, exponent - fraction as i64)? };
    Some((f64::from_bits(magnitude | u64::from(negative) << 63), end))
}

/// The bits of `mantissa` × 10^`power`, unless 64 bits of that power are too few to round it for certain.
#[inline(always)]
fn rounded(mantissa: u64, power: i64) -> Option<u64> {
    let &(factor, exponent) = POWERS.get((power + MAX_POWER as i64) as usize)?;
    let zeros = mantissa.leading_zeros();
    // The true product is at least this and less than this plus 2.
    let product = ((u128::from(mantissa << zeros) * u128::from(factor)) >> 64) as u64;
    let dropped = 10 + (product >> 63) as u32;
    let (rest, half) = (product & ((1 << dropped) - 1), 1 << (dropped - 1));
    if rest.wrapping_sub(half - 1) <= 1 {
        return None;
    }
    // The significand's leading bit, and a carry out of it, both add to the exponent field.
    let field = exponent + 64 + dropped as i32 - zeros as i32 + 1074;
    Some(((field as u64) << 52) + (product >> dropped) + u64::from(rest > half))
}
