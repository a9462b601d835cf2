//! NumPy's .npy.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::Path;

use pursuit_operators::Scalar;

use super::array::{Array, Values, View};
use super::error::{Error, Result, bail, cause, quoted};
use super::kind::{self, Kind, TASK};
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
    let file = NpyFile::new(Source::open(path)?, path)?;
    Ok(file.values(0..file.len())?.shaped(file.header.shape, file.header.order))
}

/// A .npy file that is read or written in parts. Positions count elements in the file's own order.
pub struct NpyFile {
    name: String,
    source: Source,
    header: Header,
    stored: Stored,
}

impl NpyFile {
    /// Reads the header only.
    pub fn open(path: &Path) -> Result<Self, Error> {
        Source::open(path).and_then(|source| Self::new(source, path)).map_err(|cause| cause.in_file(path.display()))
    }

    /// Opens a file from [`Output::preallocate`](super::Output::preallocate), which several processes may do at once.
    pub fn open_writable(path: &Path) -> Result<Self, Error> {
        let open = || {
            let file = File::options().read(true).write(true).open(path)?;
            Self::new(Source::File { len: file.metadata()?.len(), file }, path)
        };
        open().map_err(|cause| cause.in_file(path.display()))
    }

    fn new(source: Source, path: &Path) -> Result<Self> {
        let header = Header::read(&mut source.stream(0, u64::MAX))?;
        let stored = header.stored()?;
        source.require(header.offset, (header.len() * stored.size) as u64)?;
        Ok(Self { name: path.display().to_string(), source, header, stored })
    }

    /// The size of each axis.
    pub fn shape(&self) -> &[usize] {
        &self.header.shape
    }

    /// Which axis runs fastest in the file.
    pub fn order(&self) -> Order {
        self.header.order
    }

    /// The element type.
    pub fn kind(&self) -> Kind {
        self.stored.kind
    }

    /// The number of elements.
    pub fn len(&self) -> usize {
        self.header.len()
    }

    /// Whether there are no elements.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// A range of elements, as a vector of the file's type.
    pub fn read_part(&self, range: Range<usize>) -> Result<Array, Error> {
        let values = self.values(range.clone()).map_err(|cause| cause.in_file(&self.name))?;
        let name = format!("{}[{}:{}]", self.name, range.start, range.end);
        Ok(Array { name, ..values.shaped(vec![range.len()], Order::C) })
    }

    /// Fills `out` with the elements from `start` on, converted to `T`.
    pub fn read_range<T: Scalar>(&self, start: usize, out: &mut [T]) -> Result<(), Error> {
        self.read_as(start, Kind::of::<T>(), bytemuck::cast_slice_mut(out)).map_err(|cause| cause.in_file(&self.name))
    }

    /// Writes the elements from `start` on. `T` must be the file's type.
    pub fn write_range<T: Scalar>(&mut self, start: usize, values: &[T]) -> Result<(), Error> {
        self.write_as(start, Kind::of::<T>(), bytemuck::cast_slice(values)).map_err(|cause| cause.in_file(&self.name))
    }

    /// Closes the file, which is when a network file system reports a failed write.
    pub fn close(self) -> Result<(), Error> {
        let Source::File { file, .. } = self.source else { return Ok(()) };
        super::staging::close(file).map_err(|error| Error::new(&self.name, error))
    }

    fn offset(&self, start: usize, len: usize) -> Result<u64> {
        if start.saturating_add(len) > self.len() {
            bail!("it has {} elements, and {len} from position {start} on are needed", self.len());
        }
        Ok(self.header.offset + (start * self.stored.size) as u64)
    }

    fn values(&self, range: Range<usize>) -> Result<Values> {
        let offset = self.offset(range.start, range.len())?;
        self.stored.read(range.len(), &mut |bytes| self.source.read_at(offset, bytes))
    }

    fn read_as(&self, start: usize, kind: Kind, out: &mut [u8]) -> Result<()> {
        if self.stored == Stored::native(kind) {
            return self.source.read_at(self.offset(start, out.len() / kind.size())?, out);
        }
        for (index, out) in out.chunks_mut(TASK * kind.size()).enumerate() {
            let start = start + index * TASK;
            let values = self.values(start..start + out.len() / kind.size())?;
            kind::convert(values.kind, values.bytes(), kind, out)?;
        }
        Ok(())
    }

    fn write_as(&mut self, start: usize, kind: Kind, bytes: &[u8]) -> Result<()> {
        let offset = self.offset(start, bytes.len() / kind.size())?;
        match &mut self.source {
            Source::File { file, .. } if self.stored == Stored::native(kind) => {
                file.seek(SeekFrom::Start(offset))?;
                Ok(file.write_all(bytes)?)
            }
            _ => bail!("it holds {}, and {kind} was to be written", self.stored.kind),
        }
    }
}
