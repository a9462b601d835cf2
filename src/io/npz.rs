//! NumPy's .npz, an archive of .npy files, and the sparse matrices that SciPy keeps in one.

use std::cell::RefCell;
use std::io::{self, BufReader, Read, Write};

use zip::result::ZipError;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use super::Data;
use super::array::{Array, View};
use super::error::{Cause, Result, bail, cause, quoted};
use super::indices::whole_numbers;
use super::kind::Kind;
use super::layout::Order;
use super::npy::{self, Header};
use super::source::{Source, Stream};
use super::sparse::{self, Entries, Sparse};
use super::variables::{Listing, MAX_VARIABLES};

impl From<ZipError> for Cause {
    fn from(error: ZipError) -> Self {
        match error {
            ZipError::Io(error) => error.into(),
            ZipError::InvalidArchive(fault) => cause!("not a .npz file, or it is cut short or damaged: {fault}"),
            error => cause!("its archive cannot be read: {error}"),
        }
    }
}

pub(super) fn read(source: &Source, wanted: Option<&str>) -> Result<Data> {
    let archive = Archive { source, zip: ZipArchive::new(source.stream(0, source.len()))?.into() };
    let count = archive.zip.borrow().len();
    if count > MAX_VARIABLES {
        bail!("it claims {count} variables, and the limit is {MAX_VARIABLES}");
    }
    let names = archive.zip.borrow().file_names().map(|name| Ok(name?.into_owned())).collect::<Result<Vec<_>>>()?;
    match wanted {
        Some(name) if archive.has(name) => return archive.array(name).map(Data::Dense),
        None if ["format", "shape", "data"].into_iter().all(|name| archive.has(name)) => {
            return Ok(Data::Sparse(archive.sparse()?.assemble(source)?));
        }
        _ => {}
    }
    let mut listing = Listing::default();
    for name in names.iter().filter_map(|name| name.strip_suffix(".npy")) {
        let header = Header::read(&mut archive.zip.borrow_mut().by_name(&format!("{name}.npy"))?)?;
        listing.add(name, header.stored().map(|_| header.shape).map_err(|_| "not numeric".into()))?;
    }
    archive.array(listing.choose(wanted)?).map(Data::Dense)
}

struct Archive<'a> {
    source: &'a Source,
    zip: RefCell<ZipArchive<BufReader<Stream<'a>>>>,
}

impl Archive<'_> {
    fn has(&self, name: &str) -> bool {
        self.zip.borrow().index_for_name(&format!("{name}.npy")).is_some()
    }

    /// Hands the array's header, the bytes after it and their number to `read`, and then checks the checksum.
    fn open<R>(&self, name: &str, read: impl FnOnce(Header, &mut dyn Read, u64) -> Result<R>) -> Result<R> {
        if !self.has(name) {
            bail!("its sparse matrix lacks the array `{name}`");
        }
        let mut zip = self.zip.borrow_mut();
        let mut member = zip.by_name(&format!("{name}.npy"))?;
        let header = Header::read(&mut member)?;
        let len = member.size().saturating_sub(header.offset);
        let result = read(header, &mut member, len)?;
        // The checksum is compared at the member's end, which some padding at most may precede.
        match io::copy(&mut member.take(1 << 16), &mut io::sink()) {
            Ok(rest) if rest < 1 << 16 => Ok(result),
            _ => bail!("it is damaged: an array does not match its checksum"),
        }
    }

    fn array(&self, name: &str) -> Result<Array> {
        self.open(name, |header, input, len| {
            let stored = header.stored()?;
            let bytes = (header.len() * stored.size) as u64;
            if bytes > len {
                bail!("it is damaged: `{name}` claims {bytes} bytes and has {len}");
            }
            self.source.allow_unpacked(bytes)?;
            let values = stored.read(header.len(), &mut |bytes| Ok(input.read_exact(bytes)?))?;
            Ok(values.shaped(header.shape, header.order))
        })
    }

    fn indices(&self, name: &str) -> Result<Vec<u64>> {
        whole_numbers(self.in_c_order(name)?.values)
    }

    fn in_c_order(&self, name: &str) -> Result<Array> {
        let mut array = self.array(name)?;
        array.reorder(Order::C)?;
        Ok(array)
    }

    /// The letters of the format's name, which is a string of bytes or of UTF-32.
    fn format(&self) -> Result<Vec<u8>> {
        let mut letters = Vec::new();
        self.open("format", |_, input, _| Ok(input.take(64).read_to_end(&mut letters)?))?;
        letters.retain(|&letter| letter != 0);
        Ok(letters)
    }

    fn sparse(&self) -> Result<Entries> {
        let shape = match self.indices("shape")?[..] {
            [columns] => [1, columns as usize],
            [rows, columns] => [rows as usize, columns as usize],
            _ => bail!("its sparse array has more than two axes"),
        };
        sparse::check_shape(shape)?;
        let data = self.in_c_order("data")?;
        let compressed = |shape, axis| {
            Entries::from_compressed(shape, axis, &self.indices("indptr")?, &self.indices("indices")?, &data.values)
        };
        match (&self.format()?[..], &data.shape[..]) {
            (b"csr", _) => compressed(shape, 0),
            (b"csc", _) => compressed(shape, 1),
            (b"coo", &[len]) => {
                let coordinates = match self.has("coords") {
                    true => self.indices("coords")?,
                    false => [self.indices("row")?, self.indices("col")?].concat(),
                };
                let Some((rows, columns)) = coordinates.len().checked_sub(len).map(|at| coordinates.split_at(at))
                else {
                    bail!("its sparse matrix has more values than positions");
                };
                if !(rows.len() == len || rows.is_empty() && shape[0] == 1) {
                    bail!("its sparse matrix has {len} values, and another number of positions");
                }
                let places = (0..len).map(|at| ([rows.get(at).copied().unwrap_or(0), columns[at]], at));
                Entries::gather(shape, &data.values, places)
            }
            (b"bsr", &[_, height @ (1..), width @ (1..)]) => {
                let (starts, inner) = (self.indices("indptr")?, self.indices("indices")?);
                let blocks = sparse::compressed_places(shape[0] / height, &starts, &inner)?;
                let places = blocks.flat_map(|([row, column], block)| {
                    (0..height * width).map(move |at| {
                        let index = |block: u64, size: usize, at: usize| {
                            block.saturating_mul(size as u64).saturating_add(at as u64)
                        };
                        (
                            [index(row, height, at / width), index(column, width, at % width)],
                            block * height * width + at,
                        )
                    })
                });
                Entries::gather(shape, &data.values, places)
            }
            (b"dia", &[diagonals, len]) => {
                let offsets = self.indices("offsets")?;
                if offsets.len() != diagonals {
                    bail!("its sparse matrix has {diagonals} diagonals and {} offsets", offsets.len());
                }
                let places = offsets.iter().enumerate().flat_map(|(diagonal, &offset)| {
                    let place = move |column: usize| {
                        ([(column as u64).wrapping_sub(offset), column as u64], diagonal * len + column)
                    };
                    (0..len.min(shape[1])).map(place).filter(|([row, _], _)| *row < shape[0] as u64)
                });
                Entries::gather(shape, &data.values, places)
            }
            (format, _) => bail!("its sparse matrix is damaged, or its format {} is unknown", quoted(format)),
        }
    }
}

/// Writes members without compression, each given as a name and the pieces of its content.
fn write_archive(out: &mut dyn Write, members: &[(String, [&[u8]; 2])]) -> Result<()> {
    let options = SimpleFileOptions::DEFAULT.compression_method(CompressionMethod::Stored).large_file(true);
    let mut zip = ZipWriter::new_stream(out);
    for (name, pieces) in members {
        zip.start_file(name, options)?;
        pieces.iter().try_for_each(|piece| zip.write_all(piece))?;
    }
    Ok(zip.finish().map(drop)?)
}

pub(super) fn write_dense(out: &mut dyn Write, view: View<'_>, name: &str) -> Result<()> {
    write_archive(out, &[(format!("{name}.npy"), [&npy::header(view.kind, view.shape, view.order), view.bytes])])
}

/// The layout of `scipy.sparse.save_npz`.
pub(super) fn write_sparse(out: &mut dyn Write, matrix: &Sparse) -> Result<()> {
    let vector = |kind: Kind, len: usize| npy::header(kind, &[len], Order::C);
    let (starts, shape) = (View::indices(&matrix.starts, &[], Order::C), View::indices(&matrix.shape, &[], Order::C));
    let index_kind = if matrix.shape.iter().all(|&size| i32::try_from(size).is_ok()) { Kind::I32 } else { Kind::U32 };
    write_archive(
        out,
        &[
            ("indices.npy".into(), [&vector(index_kind, matrix.nnz()), bytemuck::cast_slice(&matrix.inner)]),
            ("indptr.npy".into(), [&vector(starts.kind, starts.len()), starts.bytes]),
            ("format.npy".into(), [&npy::described_header("|S3", &[], Order::C), [b"csr", b"csc"][matrix.outer_axis]]),
            ("shape.npy".into(), [&vector(shape.kind, 2), shape.bytes]),
            ("data.npy".into(), [&vector(matrix.kind(), matrix.nnz()), matrix.values.bytes()]),
        ],
    )
}
