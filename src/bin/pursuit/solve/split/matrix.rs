//! A matrix in a file, of which a rank keeps a block of columns.

use std::ops::Range;
use std::path::Path;

use pursuit::Scalar;
use pursuit::io::{self, Data, Kind, Order, PartFile};
use pursuit::operators::sprs::CsMatI;
use pursuit::operators::{Dense, Sparse, memory};

use super::operand::not_finite;
use crate::failure::Failure;
use crate::solve::inputs::{blame, matrix_shape, read_matrix};
use crate::team::{Boxed, Piece, Team};

pub struct Matrix {
    name: String,
    pub shape: [usize; 2],
    entries: Entries,
}

enum Entries {
    Parts(PartFile),
    Whole(Data),
}

/// Fills a slice with a dense matrix's entries from a position on.
type Reader<'a, T> = &'a dyn Fn(usize, &mut [T]) -> Result<(), io::Error>;

impl Matrix {
    pub fn open(path: &Path) -> Result<Self, Failure> {
        let name = path.display().to_string();
        let (shape, entries) = match PartFile::open(path) {
            Some(file) => (matrix_shape(&name, file.shape())?, Entries::Parts(file)),
            None => {
                let matrix = read_matrix(path)?;
                matrix.check_finite()?;
                (matrix_shape(&name, matrix.shape())?, Entries::Whole(matrix))
            }
        };
        Ok(Self { name, shape, entries })
    }

    pub fn kind(&self) -> Kind {
        match &self.entries {
            Entries::Parts(file) => file.kind(),
            Entries::Whole(matrix) => matrix.kind(),
        }
    }

    /// Collective.
    pub fn split<T: Scalar>(self, team: &dyn Team) -> Result<Piece<T>, Failure> {
        let columns = self.shape[1];
        Piece::of_blocks(team, team.agree(self.block(team))?, columns)
    }

    fn block<T: Scalar>(self, team: &dyn Team) -> Result<Boxed<T>, Failure> {
        let Self { name, shape, entries } = self;
        match entries {
            Entries::Parts(file) => {
                dense_block(team, &name, shape, file.order(), &|start, out| file.read_range(start, out))
            }
            Entries::Whole(Data::Dense(array)) => {
                let (order, whole) = (array.order(), array.into_vec::<T>()?);
                dense_block(team, &name, shape, order, &|start, out| {
                    out.copy_from_slice(&whole[start..][..out.len()]);
                    Ok(())
                })
            }
            Entries::Whole(Data::Sparse(matrix)) => {
                let block = sparse_block(matrix.into_sprs()?, team.block(shape[1]));
                Ok(Box::new(Sparse::new(block).map_err(|error| blame(&name, error))?))
            }
        }
    }
}

fn dense_block<T: Scalar>(
    team: &dyn Team,
    name: &str,
    [rows, all_columns]: [usize; 2],
    order: Order,
    read: Reader<T>,
) -> Result<Boxed<T>, Failure> {
    let block = team.block(all_columns);
    let (first, columns) = (block.start, block.len());
    team.require_memory((rows * columns * size_of::<T>()) as u64, name)?;
    let mut entries: Vec<T> = memory::zeroed(rows * columns, name)?;
    if order == Order::C {
        entries.chunks_mut(columns).enumerate().try_for_each(|(row, out)| read(row * all_columns + first, out))?;
    } else {
        read(first * rows, &mut entries)?;
    }
    // The operator would check too, but count the columns from the start of the block.
    if let Some(at) = entries.iter().position(|entry| !entry.all_finite()) {
        let [row, column] = if order == Order::C { [at / columns, at % columns] } else { [at % rows, at / rows] };
        return Err(not_finite(name, entries[at], &[row, first + column]));
    }
    let build = if order == Order::C { Dense::row_major } else { Dense::column_major };
    Ok(Box::new(build(rows, columns, entries).map_err(|error| blame(name, error))?))
}

fn sparse_block<T: Scalar>(whole: CsMatI<T, u32, usize>, columns: Range<usize>) -> CsMatI<T, u32, usize> {
    let (shape, rows) = ((whole.rows(), columns.len()), 0..whole.rows());
    let (outer, inner) = if whole.is_csc() { (columns, rows) } else { (rows, columns) };
    let (mut starts, mut indices, mut values) = (vec![0], Vec::new(), Vec::new());
    for line in whole.slice_outer(outer).outer_iterator() {
        for (index, &value) in line.iter().filter(|(index, _)| inner.contains(index)) {
            indices.push((index - inner.start) as u32);
            values.push(value);
        }
        starts.push(values.len());
    }
    values.shrink_to_fit();
    let build = if whole.is_csc() { CsMatI::new_csc } else { CsMatI::new };
    build(shape, starts, indices, values)
}
