//! Numbers as files store them: in either byte order, and in widths and bit layouts that Rust lacks.

use num_complex::Complex64;

use super::array::Values;
use super::error::Result;
use super::kind::{self, Kind};

/// How one element lies in a file.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Stored {
    /// What it becomes in memory.
    pub kind: Kind,
    /// Its bytes in the file.
    pub size: usize,
    pub big_endian: bool,
    /// `None` if those are the bytes of `kind`.
    packing: Option<Packing>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
struct Packing {
    bits: Bits,
    /// The bytes of a real number, and where the real and any imaginary part begin.
    part_size: usize,
    places: [usize; 2],
}

/// A run of the bits of a number, which count from its lowest.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Field {
    pub start: u32,
    pub len: u32,
}

/// What the bits of a real number mean.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Bits {
    Integer {
        value: Field,
        is_signed: bool,
    },
    /// The mantissa lacks its leading 1 if that `is_implied`.
    Float {
        sign: u32,
        exponent: Field,
        bias: i32,
        mantissa: Field,
        is_implied: bool,
    },
}

impl Field {
    fn of(self, bits: u128) -> u128 {
        bits << (u128::BITS - self.start - self.len) >> (u128::BITS - self.len)
    }
}

impl Bits {
    /// A sign, an exponent and a mantissa of these lengths, as IEEE 754 has them.
    const fn ieee(exponent: u32, mantissa: u32, is_implied: bool) -> Self {
        let (sign, bias) = (exponent + mantissa, (1 << (exponent - 1)) - 1);
        let (exponent, mantissa) = (Field { start: mantissa, len: exponent }, Field { start: 0, len: mantissa });
        Self::Float { sign, exponent, bias, mantissa, is_implied }
    }

    /// Those of a real `kind`.
    fn of(kind: Kind) -> Self {
        let is_signed = Kind::integer(true, kind.size()) == Some(kind);
        match kind {
            Kind::F32 => Self::ieee(8, 23, true),
            Kind::F64 => Self::ieee(11, 52, true),
            _ => Self::Integer { value: Field { start: 0, len: 8 * kind.size() as u32 }, is_signed },
        }
    }

    fn integer(value: Field, is_signed: bool, bits: u128) -> i128 {
        let spare = if is_signed { u128::BITS - value.len } else { 0 };
        (value.of(bits) << spare) as i128 >> spare
    }

    fn value(self, bits: u128) -> f64 {
        let (sign, exponent, bias, mantissa, is_implied) = match self {
            Self::Integer { value, is_signed } => return Self::integer(value, is_signed, bits) as f64,
            Self::Float { sign, exponent, bias, mantissa, is_implied } => (sign, exponent, bias, mantissa, is_implied),
        };
        let (stored, digits, fraction) = (exponent.of(bits), mantissa.of(bits), mantissa.len - u32::from(!is_implied));
        let magnitude = if stored.count_ones() == exponent.len {
            if digits.trailing_zeros() >= fraction { f64::INFINITY } else { f64::NAN }
        } else {
            let digits = digits | u128::from(is_implied && stored > 0) << fraction;
            // Two factors, because one alone overflows for values that still fit.
            let power = (stored.max(1) as i32 - bias - fraction as i32).clamp(-2000, 2000);
            digits as f64 * 2f64.powi(power / 2) * 2f64.powi(power - power / 2)
        };
        if bits >> sign & 1 == 1 { -magnitude } else { magnitude }
    }
}

impl Stored {
    pub fn new(kind: Kind, big_endian: bool) -> Self {
        Self { kind, size: kind.size(), big_endian, packing: None }
    }

    pub fn native(kind: Kind) -> Self {
        Self::new(kind, cfg!(target_endian = "big"))
    }

    /// A real number of `size` bytes, unless its `bits` do not fit in those or in any kind.
    pub fn with_bits(bits: Bits, size: usize, big_endian: bool) -> Option<Self> {
        let fits = |field: Field| size <= 16 && field.len > 0 && (field.start + field.len) as usize <= 8 * size;
        let kind = match bits {
            Bits::Integer { value, is_signed } => {
                Kind::integer(is_signed, size.next_power_of_two()).filter(|_| fits(value))?
            }
            Bits::Float { sign, exponent, bias, mantissa, .. } => {
                let is_sound =
                    [Field { start: sign, len: 1 }, exponent, mantissa].into_iter().all(fits) && exponent.len <= 24;
                let is_single = exponent.len <= 8 && mantissa.len <= 23 && bias == (1 << exponent.len.min(24) >> 1) - 1;
                Some(Kind::float(false, is_single)).filter(|_| is_sound && (0..1 << 24).contains(&bias))?
            }
        };
        let packing = (size != kind.size() || bits != Bits::of(kind)).then_some(Packing {
            bits,
            part_size: size,
            places: [0; 2],
        });
        Some(Self { kind, size, big_endian, packing })
    }

    /// A float whose real part has `part_size` bytes. Where a file does not say which `long double` it holds, it is taken for
    /// this machine's, as NumPy does: x87 or IEEE quadruple.
    pub fn float(complex: bool, part_size: usize, big_endian: bool) -> Option<Self> {
        let bits = match part_size {
            2 => Bits::ieee(5, 10, true),
            4 | 8 => Bits::of(Kind::float(false, part_size == 4)),
            16 if !cfg!(any(target_arch = "x86", target_arch = "x86_64")) => Bits::ieee(15, 112, true),
            12 | 16 => Bits::ieee(15, 64, false),
            _ => return None,
        };
        let real = Self::with_bits(bits, part_size, big_endian)?;
        if complex { real.paired([0, part_size], 2 * part_size) } else { Some(real) }
    }

    /// A complex number of `size` bytes, whose real and imaginary part are stored like this at these `places`. Integer parts
    /// become doubles.
    pub fn paired(self, places: [usize; 2], size: usize) -> Option<Self> {
        let (kind, bits) =
            (Kind::float(true, self.kind.is_single()), self.packing.map_or(Bits::of(self.kind), |own| own.bits));
        let is_plain = self.is_plain() && self.kind.is_float() && (places, size) == ([0, self.size], 2 * self.size);
        let packing = (!is_plain).then_some(Packing { bits, part_size: self.size, places });
        let fits =
            places.iter().all(|place| place + self.size <= size) && !self.kind.is_complex() && self.kind != Kind::Bool;
        fits.then_some(Self { kind, size, packing, ..self })
    }

    /// Whether it has the bytes of its kind, in some order.
    pub fn is_plain(self) -> bool {
        self.packing.is_none()
    }

    /// Decodes the `len` elements that `fill` supplies, in place if they are plain.
    pub fn read(self, len: usize, fill: &mut dyn FnMut(&mut [u8]) -> Result<()>) -> Result<Values> {
        let mut values = Values::zeroed(self.kind, len)?;
        let Some(Packing { bits, part_size, places }) = self.packing else {
            fill(values.bytes_mut())?;
            self.make_native(values.bytes_mut());
            return Ok(values);
        };
        let mut raw = pursuit_operators::memory::zeroed(len.saturating_mul(self.size), "the array")?;
        fill(&mut raw)?;
        for (element, out) in raw.chunks_exact(self.size).zip(values.bytes_mut().chunks_exact_mut(self.kind.size())) {
            let part = |index: usize| {
                let (bytes, append) =
                    (element[places[index]..][..part_size].iter(), |sum, &byte| sum << 8 | u128::from(byte));
                if self.big_endian { bytes.fold(0, append) } else { bytes.rev().fold(0, append) }
            };
            match bits {
                Bits::Integer { value, is_signed } if !self.kind.is_float() => {
                    out.copy_from_slice(&Bits::integer(value, is_signed, part(0)).to_le_bytes()[..out.len()]);
                    Self::new(self.kind, false).make_native(out);
                }
                _ => {
                    let imaginary = if self.kind.is_complex() { bits.value(part(1)) } else { 0.0 };
                    kind::store(&[Complex64::new(bits.value(part(0)), imaginary)], self.kind, out);
                }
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
