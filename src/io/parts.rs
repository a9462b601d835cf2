//! Files that are read or written a part at a time, as by the processes of a cluster.

use std::fs::File;
use std::io::{Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::Path;

use pursuit_operators::Scalar;

use super::array::{Array, Values};
use super::error::{Error, Result, bail};
use super::format::Format;
use super::kind::{self, Kind, TASK};
use super::layout::Order;
use super::picture::{Style, tiff};
use super::source::Source;
use super::stored::Stored;
use super::{cfl, npy};

/// A .npy or .cfl file, or a TIFF of uncompressed grey pages. Positions count elements in the file's own order.
pub struct PartFile {
    name: String,
    source: Source,
    shape: Vec<usize>,
    order: Order,
    has_bart_axes: bool,
    /// That of a picture.
    pub style: Option<Box<Style>>,
    /// Where the data begin.
    offset: u64,
    stored: Stored,
}

impl PartFile {
    /// Reads the header only. `None` for another format, or for a damaged file: reading that whole says how.
    pub fn open(path: &Path) -> Option<Self> {
        let name = path.display().to_string();
        match Format::of_input(path).ok()? {
            Format::Npy => {
                let source = Source::open(path).ok()?;
                let (npy::Header { shape, order, offset, .. }, stored) = npy::open(&source).ok()?;
                Some(Self { name, source, shape, order, has_bart_axes: false, style: None, offset, stored })
            }
            Format::Cfl => {
                let ((source, shape), stored) = (cfl::open(path).ok()?, Stored::new(Kind::C32, false));
                Some(Self {
                    name,
                    source,
                    shape,
                    order: Order::Fortran,
                    has_bart_axes: true,
                    style: None,
                    offset: 0,
                    stored,
                })
            }
            Format::Tiff => {
                let source = Source::open(path).ok()?;
                let tiff::PlainStack { shape, offset, stored, style } = tiff::locate(&source).ok()??;
                Some(Self {
                    name,
                    source,
                    shape,
                    order: Order::C,
                    has_bart_axes: false,
                    style: Some(Box::new(style)),
                    offset,
                    stored,
                })
            }
            _ => None,
        }
    }

    /// Opens a file from [`Output::preallocate`](super::Output::preallocate) as a vector of `len` elements of `kind`, from
    /// an `offset` on. Several processes may do so at once.
    pub fn open_writable(path: &Path, offset: u64, kind: Kind, len: usize) -> Result<Self, Error> {
        let (name, stored) = (path.display().to_string(), Stored::native(kind));
        let open = || {
            let file = File::options().read(true).write(true).open(path)?;
            let source = Source::File { len: file.metadata()?.len(), file };
            source.require(offset, (len * kind.size()) as u64).map(|()| source)
        };
        let source = open().map_err(|cause| cause.in_file(&name))?;
        Ok(Self { name, source, shape: vec![len], order: Order::C, has_bart_axes: false, style: None, offset, stored })
    }

    /// What messages call it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The size of each axis.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// Which axis runs fastest in the file.
    pub fn order(&self) -> Order {
        self.order
    }

    /// The element type.
    pub fn kind(&self) -> Kind {
        self.stored.kind
    }

    /// The number of elements.
    pub fn len(&self) -> usize {
        self.shape.iter().product()
    }

    /// Whether there are no elements.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether the format gives the axes BART's meaning.
    pub fn has_bart_axes(&self) -> bool {
        self.has_bart_axes
    }

    /// The array with only this `range` of its slowest axis.
    pub fn read_slab(&self, range: Range<usize>) -> Result<Array, Error> {
        let (shape, elements) = slab(&self.shape, self.order, range.clone());
        let values = self.values(elements).map_err(|cause| cause.in_file(&self.name))?;
        Ok(Array {
            name: slab_name(&self.name, range),
            bart_axes: self.has_bart_axes,
            ..values.shaped(shape, self.order)
        })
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
        Ok(self.offset + (start * self.stored.size) as u64)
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

impl Array {
    /// As [`PartFile::read_slab`], for an array that has been read whole.
    #[doc(hidden)]
    pub fn into_slab(self, range: Range<usize>) -> Result<Self, Error> {
        let ((shape, elements), size) = (slab(&self.shape, self.order, range.clone()), self.kind().size());
        let mut values = Values::zeroed(self.kind(), elements.len()).map_err(|cause| cause.in_file(&self.name))?;
        values.bytes_mut().copy_from_slice(&self.values.bytes()[elements.start * size..elements.end * size]);
        Ok(Self { name: slab_name(&self.name, range), shape, values, ..self })
    }
}

/// The shape and the elements of a `range` of the slowest axis.
fn slab(shape: &[usize], order: Order, range: Range<usize>) -> (Vec<usize>, Range<usize>) {
    let (mut shape, axis) = (shape.to_vec(), if order == Order::C { 0 } else { shape.len() - 1 });
    shape[axis] = 1;
    let stride: usize = shape.iter().product();
    shape[axis] = range.len();
    (shape, range.start * stride..range.end * stride)
}

fn slab_name(name: &str, range: Range<usize>) -> String {
    format!("{name}, from slice {}", range.start)
}
