//! NumPy's .npz, an archive of .npy files, and the sparse matrices that SciPy keeps in one.

mod zip;

use std::io::{Read, Write};

use super::Data;
use super::array::{Array, View};
use super::error::{Result, bail, cause, quoted};
use super::indices::whole_numbers;
use super::kind::Kind;
use super::layout::Order;
use super::npy::{self, Header};
use super::source::Source;
use super::sparse::{self, Entries, Sparse};
use super::variables::Listing;
use zip::Member;

pub(super) fn read(source: &Source, wanted: Option<&str>) -> Result<Data> {
    let archive = Archive { source, members: zip::members(source)? };
    let has = |name: &str| archive.member(name).is_ok();
    match wanted {
        Some(name) if has(name) => return archive.array(name).map(Data::Dense),
        None if ["format", "shape", "data"].into_iter().all(has) => {
            return Ok(Data::Sparse(archive.sparse()?.assemble(source)?));
        }
        _ => {}
    }
    let mut listing = Listing::default();
    for member in &archive.members {
        if let Some(name) = member.name.strip_suffix(".npy") {
            let header = Header::read(&mut member.open(source)?.input)?;
            listing.add(name, header.stored().map(|_| header.shape).map_err(|_| "not numeric".into()))?;
        }
    }
    archive.array(listing.choose(wanted)?).map(Data::Dense)
}

struct Archive<'a> {
    source: &'a Source,
    members: Vec<Member>,
}

impl Archive<'_> {
    fn member(&self, name: &str) -> Result<&Member> {
        let found = self.members.iter().rfind(|member| member.name.strip_suffix(".npy") == Some(name));
        found.ok_or_else(|| cause!("its sparse matrix lacks the array `{name}`"))
    }

    fn array(&self, name: &str) -> Result<Array> {
        let member = self.member(name)?;
        let mut unpacked = member.open(self.source)?;
        let header = Header::read(&mut unpacked.input)?;
        let stored = header.stored()?;
        let bytes = (header.len() * stored.size) as u64;
        if header.offset + bytes > member.len {
            bail!("it is damaged: `{name}` claims {bytes} bytes and has {}", member.len);
        }
        self.source.allow_unpacked(bytes)?;
        let values = stored.read(header.len(), &mut |bytes| Ok(unpacked.input.read_exact(bytes)?))?;
        unpacked.verify()?;
        Ok(values.shaped(header.shape, header.order))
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
        let (mut unpacked, mut letters) = (self.member("format")?.open(self.source)?, Vec::new());
        Header::read(&mut unpacked.input)?;
        (&mut unpacked.input).take(64).read_to_end(&mut letters)?;
        unpacked.verify()?;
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
                let coordinates = match self.member("coords") {
                    Ok(_) => self.indices("coords")?,
                    Err(_) => [self.indices("row")?, self.indices("col")?].concat(),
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

pub(super) fn write_dense(out: &mut dyn Write, view: View<'_>, name: &str) -> Result<()> {
    zip::write(out, &[(format!("{name}.npy"), [&npy::header(view.kind, view.shape, view.order), view.bytes])])
}

/// The layout of `scipy.sparse.save_npz`.
pub(super) fn write_sparse(out: &mut dyn Write, matrix: &Sparse) -> Result<()> {
    let vector = |kind: Kind, len: usize| npy::header(kind, &[len], Order::C);
    let (starts, shape) = (View::indices(&matrix.starts, &[], Order::C), View::indices(&matrix.shape, &[], Order::C));
    let index_kind = if matrix.shape.iter().all(|&size| i32::try_from(size).is_ok()) { Kind::I32 } else { Kind::U32 };
    zip::write(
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
