//! The types of datasets, with the bit layouts that `hdf5-reader` leaves out. They are those of section IV.A.2.d of the HDF5 file
//! format specification.

use hdf5_reader::io::Cursor;
use hdf5_reader::messages::datatype::parse_datatype_description;
use hdf5_reader::{ByteOrder, Dataset, Datatype};

use crate::io::error::{Result, bail, cause, quoted};
use crate::io::kind::Kind;
use crate::io::stored::{Bits, Field, Stored};

/// The class of a complex type, and the first bytes of the opaque one that the decoder is shown in its place.
pub const COMPLEX: u8 = 11;
pub const DISGUISED_COMPLEX: [u8; 4] = [0x15, 0, 0xc0, COMPLEX];

/// The bytes of a type before its properties.
const HEAD: usize = 8;

/// How the numbers of a `dataset` are stored, or else what it holds instead. Complex numbers may be compounds of a real and an
/// imaginary part, and booleans are enumerations.
pub fn stored(dataset: &Dataset) -> Result<Stored, String> {
    let raw = dataset.raw_datatype().map_err(|_| "of a type that is damaged")?;
    let (is_complex, mut numbers) = (raw.starts_with(&DISGUISED_COMPLEX), Vec::new());
    let start = &mut Cursor::new(raw.get(if is_complex { HEAD } else { 0 }..).unwrap_or_default());
    visit_numbers(start, &mut numbers).map_err(|cause| cause.0)?;
    let found = match (dataset.dtype(), &numbers[..]) {
        (&Datatype::Opaque { size, .. }, [part]) if is_complex => part.paired([0, part.size], size as usize),
        (Datatype::FixedPoint { .. } | Datatype::FloatingPoint { .. }, &[number]) => Some(number),
        (Datatype::Enum { members, .. }, &[base]) => {
            let is_bool = members.iter().map(|member| member.name.as_str()).eq(["FALSE", "TRUE"]);
            Some(if is_bool && base.size == 1 && base.is_plain() { Stored::native(Kind::Bool) } else { base })
        }
        (Datatype::Compound { size, fields }, _) => {
            let place = |names: &[&str]| {
                let is_named = |name: &str| {
                    names.contains(&name.to_lowercase().trim_end_matches("part").trim_end_matches(['_', ' ']))
                };
                let field = fields.iter().find(|field| is_named(&field.name) && plain(&field.datatype).is_some());
                field.map(|field| field.byte_offset as usize)
            };
            let pair = match (place(&["r", "re", "real"]), place(&["i", "im", "imag", "imaginary"]), &numbers[..]) {
                (Some(real), Some(imaginary), [first, second]) if first == second && fields.len() == 2 => {
                    first.paired([real, imaginary], *size as usize)
                }
                _ => None,
            };
            let names = Vec::from_iter(fields.iter().take(8).map(|field| quoted(field.name.as_bytes())));
            Some(pair.ok_or_else(|| format!("a table of {}", names.join(", ")))?)
        }
        _ => None,
    };
    found
        .filter(|own| dataset.raw_element_size().is_ok_and(|size| size == own.size))
        .ok_or_else(|| "not numeric".into())
}

/// Refuses a table any of whose numbers has an unusual layout, since its members are read as [`plain`].
pub fn require_plain(dataset: &Dataset) -> Result<()> {
    let mut numbers = Vec::new();
    visit_numbers(&mut Cursor::new(&dataset.raw_datatype()?), &mut numbers)
        .map_err(|why| cause!("`{}` is {}", dataset.name(), why.0))?;
    if !numbers.iter().all(|number| number.is_plain()) {
        bail!("`{}` has numbers of an unusual width or bit layout, which are not read in a table", dataset.name());
    }
    Ok(())
}

/// A real number, if its bits are the usual ones for its size.
pub fn plain(datatype: &Datatype) -> Option<Stored> {
    match *datatype {
        Datatype::FixedPoint { size, signed, byte_order } => {
            Some(Stored::new(Kind::integer(signed, size.into())?, byte_order == ByteOrder::BigEndian))
        }
        Datatype::FloatingPoint { size, byte_order } => {
            Stored::float(false, size.into(), byte_order == ByteOrder::BigEndian)
        }
        _ => None,
    }
}

/// Adds each number within the type at the `cursor` to `numbers`, and moves past it. The decoder limits the nesting.
fn visit_numbers(cursor: &mut Cursor, numbers: &mut Vec<Stored>) -> Result<()> {
    let mut inner = cursor.clone();
    let (datatype, size) = parse_datatype_description(cursor)?;
    let [first, flags, sign, ..] = inner.read_u64_le()?.to_le_bytes();
    let (version, big_endian) = (first >> 4, flags & 1 == 1);
    let bits = match datatype {
        Datatype::FixedPoint { signed, .. } => {
            let value = Field { start: inner.read_u16_le()?.into(), len: inner.read_u16_le()?.into() };
            Bits::Integer { value, is_signed: signed }
        }
        Datatype::FloatingPoint { .. } if flags & 0x40 != 0 => bail!("of floats in VAX's byte order"),
        Datatype::FloatingPoint { .. } => {
            let [_, _, _, _, exponent, exponent_len, start, len] = inner.read_u64_le()?.to_le_bytes().map(u32::from);
            let (exponent, mantissa) = (Field { start: exponent, len: exponent_len }, Field { start, len });
            let (bias, is_implied) = (inner.read_u32_le()? as i32, flags >> 4 & 3 == 2);
            Bits::Float { sign: sign.into(), exponent, bias, mantissa, is_implied }
        }
        Datatype::Compound { fields, .. } => {
            for _ in fields {
                let start = inner.position();
                inner.read_null_terminated_string()?;
                // The rest of the name's padding, and the member's place and any dimensions.
                let padding = ((inner.position() - start) as usize).wrapping_neg() % 8;
                inner.skip(match version {
                    1 => padding + 32,
                    0 | 2 => padding + 4,
                    _ => size.ilog2() as usize / 8 + 1,
                })?;
                visit_numbers(&mut inner, numbers)?;
            }
            return Ok(());
        }
        Datatype::Array { dims, .. } => {
            inner.skip(if version < 3 { 4 + 8 * dims.len() } else { 1 + 4 * dims.len() })?;
            return visit_numbers(&mut inner, numbers);
        }
        Datatype::Enum { .. } | Datatype::VarLen { .. } => return visit_numbers(&mut inner, numbers),
        _ => return Ok(()),
    };
    let number = Stored::with_bits(bits, size as usize, big_endian);
    number
        .map(|number| numbers.push(number))
        .ok_or_else(|| cause!("of {size}-byte numbers whose bit layout is not read"))
}
