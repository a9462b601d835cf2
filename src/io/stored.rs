//! Numbers as files store them: in either byte order, and in float widths that Rust lacks.

use super::array::Values;
use super::error::Result;
use super::kind::Kind;

/// How one element lies in a file.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Stored {
    /// What it becomes in memory.
    pub kind: Kind,
    /// Its bytes in the file. They differ from those of `kind` for half and extended precision.
    pub size: usize,
    pub big_endian: bool,
    integer_parts: Option<Kind>,
}

impl Stored {
    pub fn new(kind: Kind, big_endian: bool) -> Self {
        Self { kind, size: kind.size(), big_endian, integer_parts: None }
    }

    pub fn native(kind: Kind) -> Self {
        Self::new(kind, cfg!(target_endian = "big"))
    }

    /// A float whose real part has `part_size` bytes.
    pub fn float(complex: bool, part_size: usize, big_endian: bool) -> Option<Self> {
        let (kind, size) = (Kind::float(complex, part_size <= 4), part_size << u8::from(complex));
        matches!(part_size, 2 | 4 | 8 | 12 | 16).then_some(Self { kind, size, big_endian, integer_parts: None })
    }

    /// A complex number whose two parts are stored like this. Integer parts become doubles.
    pub fn paired(self) -> Self {
        let integer_parts = (!self.kind.is_float()).then_some(self.kind);
        Self { kind: Kind::float(true, self.kind.is_single()), size: 2 * self.size, integer_parts, ..self }
    }

    /// Decodes the `len` elements that `fill` supplies, in place wherever the widths agree.
    pub fn read(self, len: usize, fill: &mut dyn FnMut(&mut [u8]) -> Result<()>) -> Result<Values> {
        if let Some(part) = self.integer_parts {
            let parts: Vec<f64> = Self::new(part, self.big_endian).read(2 * len, fill)?.into_vec(Kind::F64)?;
            return Ok(Values::from_vec(self.kind, parts));
        }
        let mut values = Values::zeroed(self.kind, len)?;
        if self.size == self.kind.size() {
            fill(values.bytes_mut())?;
            self.make_native(values.bytes_mut());
            return Ok(values);
        }
        let mut raw = pursuit_operators::memory::zeroed(len.saturating_mul(self.size), "the array")?;
        fill(&mut raw)?;
        let parts = raw.chunks_exact_mut(self.size >> u8::from(self.kind.is_complex()));
        for (part, out) in parts.zip(values.bytes_mut().chunks_exact_mut(self.kind.part_size())) {
            if self.big_endian {
                part.reverse();
            }
            match *part {
                [low, high] => out.copy_from_slice(&half(u16::from_le_bytes([low, high])).to_ne_bytes()),
                _ => out.copy_from_slice(&long_double(part).to_ne_bytes()),
            }
        }
        Ok(values)
    }

    /// Brings elements that already have their final width into this machine's form.
    pub fn make_native(self, bytes: &mut [u8]) {
        if self.kind == Kind::Bool {
            bytes.iter_mut().for_each(|byte| *byte = u8::from(*byte != 0));
        } else if self.big_endian != cfg!(target_endian = "big") {
            bytes.chunks_exact_mut(self.kind.part_size()).for_each(<[u8]>::reverse);
        }
    }
}

fn half(bits: u16) -> f32 {
    let (exponent, fraction) = (i32::from(bits >> 10 & 31), f32::from(bits & 1023));
    let magnitude = match exponent {
        0 => fraction * 2f32.powi(-24),
        31 if fraction == 0.0 => f32::INFINITY,
        31 => f32::NAN,
        _ => (1024.0 + fraction) * 2f32.powi(exponent - 25),
    };
    if bits >> 15 == 1 { -magnitude } else { magnitude }
}

/// Files do not say which `long double` they hold. Like NumPy, take this machine's: x87 or IEEE quadruple.
fn long_double(bytes: &[u8]) -> f64 {
    let bits = bytes.iter().rev().fold(0u128, |bits, &byte| bits << 8 | u128::from(byte));
    let x87 = bytes.len() == 12 || cfg!(any(target_arch = "x86", target_arch = "x86_64"));
    let (top, significand) =
        if x87 { ((bits >> 64) as u16, bits as u64) } else { ((bits >> 112) as u16, (bits >> 49) as u64 | 1 << 63) };
    let magnitude = match i32::from(top & 0x7fff) {
        0 => 0.0,
        0x7fff if significand << 1 == 0 => f64::INFINITY,
        0x7fff => f64::NAN,
        exponent => {
            // Two factors, because one alone overflows for values that still fit.
            let power = exponent - 16383 - 63;
            significand as f64 * 2f64.powi(power / 2) * 2f64.powi(power - power / 2)
        }
    };
    if top >> 15 == 1 { -magnitude } else { magnitude }
}
