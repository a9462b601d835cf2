//! Version 4: matrices one after another, each behind five integers and a name.

use super::{name_from, word};
use crate::io::Data;
use crate::io::array::Values;
use crate::io::error::{Result, bail};
use crate::io::indices::whole_numbers;
use crate::io::kind::Kind;
use crate::io::layout::{self, Order};
use crate::io::source::Source;
use crate::io::sparse::Entries;
use crate::io::stored::Stored;
use crate::io::variables::Listing;

const TEXT: u32 = 1;
const SPARSE: u32 = 2;

struct V4Matrix {
    name: String,
    class: u32,
    stored: Stored,
    shape: [usize; 2],
    complex: bool,
    offset: u64,
}

pub fn read(source: &Source, wanted: Option<&str>) -> Result<Data> {
    let (mut matrices, mut listing, mut offset) = (Vec::new(), Listing::default(), 0);
    while offset < source.len() {
        let matrix = V4Matrix::at(source, offset)?;
        let bytes = ((matrix.shape[0] * matrix.shape[1] * matrix.stored.size) as u64) << u8::from(matrix.complex);
        source.require(matrix.offset, bytes)?;
        offset = matrix.offset + bytes;
        listing.add(&matrix.name, if matrix.class == TEXT { Err("text".into()) } else { Ok(matrix.shape.to_vec()) })?;
        matrices.push(matrix);
    }
    let name = listing.choose(wanted)?;
    let Some(matrix) = matrices.iter().rfind(|matrix| matrix.name == name) else { bail!("`{name}` is missing") };
    if matrix.class == SPARSE { matrix.sparse(source) } else { matrix.dense(source) }
}

impl V4Matrix {
    fn at(source: &Source, offset: u64) -> Result<Self> {
        let bytes = source.bytes(offset, 20)?;
        let words = bytes.as_chunks().0;
        // The first word is four decimal digits: byte order, 0, element type, class.
        let big_endian = word(words[0], false) >= 1000;
        let [code, rows, columns, complex, name_len] = std::array::from_fn(|at| word(words[at], big_endian));
        let kinds = [Kind::F64, Kind::F32, Kind::I32, Kind::I16, Kind::U16, Kind::U8];
        let valid = code / 100 == 10 * u32::from(big_endian) && code % 10 <= SPARSE && complex <= 1 && name_len <= 4096;
        let Some(&kind) = kinds.get(code as usize / 10 % 10).filter(|_| valid) else {
            bail!("not a MATLAB file with IEEE numbers, or it is damaged at byte {offset}");
        };
        let shape = [rows as usize, columns as usize];
        layout::count(&shape)?;
        Ok(Self {
            name: name_from(&source.bytes(offset + 20, name_len.into())?),
            class: code % 10,
            stored: Stored::new(kind, big_endian),
            shape,
            complex: complex == 1,
            offset: offset + 20 + u64::from(name_len),
        })
    }

    fn values(&self, source: &Source, start: usize, len: usize) -> Result<Values> {
        self.stored.read(len, &mut |bytes| source.read_at(self.offset + (start * self.stored.size) as u64, bytes))
    }

    fn dense(&self, source: &Source) -> Result<Data> {
        let len = self.shape[0] * self.shape[1];
        let mut values = self.values(source, 0, len)?;
        if self.complex {
            values = Values::complex(values, self.values(source, len, len)?, self.stored.kind.is_single())?;
        }
        Ok(Data::Dense(values.shaped(self.shape.to_vec(), Order::Fortran)))
    }

    /// A table of row, column and value, counted from 1, whose last row gives the shape.
    fn sparse(&self, source: &Source) -> Result<Data> {
        let [len @ (1..), width @ (3 | 4)] = self.shape else { bail!("its sparse matrix is damaged") };
        let column = |index: usize| self.values(source, index * len, len);
        let (rows, columns) = (whole_numbers(column(0)?)?, whole_numbers(column(1)?)?);
        let values = if width == 4 { Values::complex(column(2)?, column(3)?, false)? } else { column(2)? };
        let places = (0..len - 1).map(|at| ([rows[at].wrapping_sub(1), columns[at].wrapping_sub(1)], at));
        let shape = [rows[len - 1] as usize, columns[len - 1] as usize];
        Ok(Data::Sparse(Entries::gather(shape, &values, places)?.assemble(source)?))
    }
}
