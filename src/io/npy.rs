//! NumPy's .npy.

use std::io::{Read, Write};
use std::path::Path;

use super::array::{Array, View};
use super::error::{Result, bail, cause, quoted};
use super::kind::Kind;
use super::layout::{self, Order};
use super::source::Source;
use super::stored::Stored;

const MAGIC: &[u8] = b"\x93NUMPY";
const MAX_HEADER: usize = 1 << 16;

/// A header, before its element type is known to be numeric.
pub(super) struct Header {
    pub descr: String,
    pub shape: Vec<usize>,
    pub order: Order,
    /// Where the data begin.
    pub offset: u64,
}

impl Header {
    pub fn read(input: &mut dyn Read) -> Result<Self> {
        let mut start = [0; 8];
        input.read_exact(&mut start)?;
        let width = match start[6] {
            _ if !start.starts_with(MAGIC) => bail!("not a .npy file: it starts with {}", quoted(&start)),
            1 => 2,
            2 | 3 => 4,
            version => bail!("version {version} of .npy is not supported"),
        };
        let mut len = [0; 4];
        input.read_exact(&mut len[..width])?;
        let len = u32::from_le_bytes(len) as usize;
        if len > MAX_HEADER {
            bail!("its header claims {len} bytes, and the limit is {MAX_HEADER}");
        }
        let mut text = vec![0; len];
        input.read_exact(&mut text)?;
        let header = Self::parse(&String::from_utf8_lossy(&text), (start.len() + width + len) as u64);
        let header = header.ok_or_else(|| cause!("its header is damaged: {}", quoted(&text)))?;
        layout::count(&header.shape)?;
        Ok(header)
    }

    fn parse(text: &str, offset: u64) -> Option<Self> {
        let text: String = text.replace('"', "'").split_whitespace().collect();
        let after = |key: &str| Some(text.split_once(key)?.1);
        let descr = after("'descr':")?;
        let descr = if descr.starts_with('[') { "record" } else { descr.strip_prefix('\'')?.split_once('\'')?.0 };
        let order = match after("'fortran_order':")?.split([',', '}']).next()? {
            "True" => Order::Fortran,
            "False" => Order::C,
            _ => return None,
        };
        // Python 2 wrote `2L` for 2.
        let sizes = after("'shape':(")?.split_once(')')?.0.split_terminator(',');
        let shape = sizes.map(|size| size.trim_end_matches('L').parse().ok()).collect::<Option<_>>()?;
        Some(Self { descr: descr.into(), shape, order, offset })
    }

    pub fn len(&self) -> usize {
        self.shape.iter().product()
    }

    pub fn stored(&self) -> Result<Stored> {
        let code = self.descr.trim_start_matches(['<', '>', '|', '=']);
        let big_endian = self.descr.starts_with('>') || cfg!(target_endian = "big") && !self.descr.starts_with('<');
        let size = code.get(1..).and_then(|size| size.parse().ok()).unwrap_or(0);
        let stored = match code.bytes().next() {
            Some(b'b') if size == 1 => Some(Stored::native(Kind::Bool)),
            Some(sign @ (b'i' | b'u')) => Kind::integer(sign == b'i', size).map(|kind| Stored::new(kind, big_endian)),
            Some(b'f') => Stored::float(false, size, big_endian),
            Some(b'c') if size % 2 == 0 => Stored::float(true, size / 2, big_endian),
            Some(b'O') => bail!("it holds pickled Python objects: save a numeric array, or use scipy.sparse.save_npz"),
            _ => None,
        };
        stored.ok_or_else(|| cause!("its elements have the type {}, and numbers are needed", quoted(code.as_bytes())))
    }
}

/// The header for an array of `kind` in this machine's byte order.
pub(super) fn header(kind: Kind, shape: &[usize], order: Order) -> Vec<u8> {
    let endian = if cfg!(target_endian = "big") { '>' } else { '<' };
    // NumPy's code is the first letter of the type's name.
    let descr = format!("{}{}{}", if kind.size() == 1 { '|' } else { endian }, &kind.to_string()[..1], kind.size());
    described_header(&descr, shape, order)
}

pub(super) fn described_header(descr: &str, shape: &[usize], order: Order) -> Vec<u8> {
    let fortran = if order == Order::Fortran && !layout::is_vector(shape) { "True" } else { "False" };
    let sizes = shape.iter().map(|size| format!("{size},")).collect::<Vec<_>>().join(" ");
    let text = format!("{{'descr': '{descr}', 'fortran_order': {fortran}, 'shape': ({sizes}), }}");
    let width = (text.len() + 11).next_multiple_of(64) - 11;
    [MAGIC, &[1, 0], &(width as u16 + 1).to_le_bytes(), format!("{text:width$}\n").as_bytes()].concat()
}

pub(super) fn write(out: &mut dyn Write, view: View<'_>) -> Result<()> {
    out.write_all(&header(view.kind, view.shape, view.order))?;
    Ok(out.write_all(view.bytes)?)
}

pub(super) fn read(path: &Path) -> Result<Array> {
    let source = Source::open(path)?;
    let (header, stored) = open(&source)?;
    let values = stored.read(header.len(), &mut |bytes| source.read_at(header.offset, bytes))?;
    Ok(values.shaped(header.shape, header.order))
}

/// The header of a file that is long enough for it.
pub(super) fn open(source: &Source) -> Result<(Header, Stored)> {
    let header = Header::read(&mut source.stream(0, u64::MAX))?;
    let stored = header.stored()?;
    source.require(header.offset, (header.len() * stored.size) as u64)?;
    Ok((header, stored))
}
