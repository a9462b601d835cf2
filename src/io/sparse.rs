//! Sparse matrices, and their assembly from entries in any order.

use std::ops::AddAssign;

use bytemuck::Pod;
use num_complex::Complex64;
use pursuit_operators::{Scalar, memory};
use rayon::prelude::*;
use sprs::{CsMatI, SpIndex};

use super::array::{Array, Values};
use super::error::{Error, Result, bail, sizes};
use super::kind::{self, Kind};
use super::layout::{self, Order};
use super::source::Source;

/// A matrix compressed by rows or by columns, with sorted and distinct indices.
#[derive(Debug, Clone)]
pub struct Sparse {
    pub(super) name: String,
    pub(super) shape: [usize; 2],
    /// The compressed axis: 0 for CSR, 1 for CSC.
    pub(super) outer_axis: usize,
    pub(super) starts: Vec<usize>,
    pub(super) inner: Vec<u32>,
    pub(super) values: Values,
}

impl Sparse {
    /// What messages call the matrix: the file that it came from.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Rows and columns.
    pub fn shape(&self) -> [usize; 2] {
        self.shape
    }

    /// The element type.
    pub fn kind(&self) -> Kind {
        self.values.kind
    }

    /// The number of stored entries.
    pub fn nnz(&self) -> usize {
        self.inner.len()
    }

    /// Refuses a NaN or an infinity, and says where it is.
    pub fn check_finite(&self) -> Result<(), Error> {
        let Some(position) = kind::first_not_finite(self.kind(), self.values.bytes()) else { return Ok(()) };
        let at = self.positions().nth(position).unwrap_or_default();
        Err(self.values.view().not_finite(position, &at, &self.name))
    }

    /// The matrix as CSR or CSC. Nothing is copied if the values have the type `T` and `I` is `u32`.
    pub fn into_sprs<T: Scalar, I: SpIndex>(self) -> Result<CsMatI<T, I, usize>, Error> {
        let values = self.values.into_vec(Kind::of::<T>()).map_err(|cause| cause.in_file(&self.name))?;
        if I::try_from_usize(self.shape[1 - self.outer_axis]).is_none() {
            return Err(Error::new(&self.name, "the matrix is too large for its index type"));
        }
        let inner = self.inner.into_iter().map(|index| I::from_usize(index as usize)).collect();
        let build = if self.outer_axis == 0 { CsMatI::try_new } else { CsMatI::try_new_csc };
        build(self.shape.into(), self.starts, inner, values).map_err(|(.., error)| Error::new(&self.name, error))
    }

    /// The same matrix with its zeros written out.
    pub fn to_dense(&self) -> Result<Array, Error> {
        let zeros = layout::count(&self.shape).and_then(|len| Values::zeroed(self.kind(), len));
        let mut values = zeros.map_err(|cause| Error::new(&self.name, format!("made dense, {}", cause.0)))?;
        let (size, bytes) = (self.kind().size(), values.bytes_mut());
        for ([row, column], value) in self.positions().zip(self.values.bytes().chunks_exact(size)) {
            bytes[(row * self.shape[1] + column) * size..][..size].copy_from_slice(value);
        }
        Ok(Array { name: self.name.clone(), ..values.shaped(self.shape.to_vec(), Order::C) })
    }

    /// The row and column of each stored entry.
    pub(super) fn positions(&self) -> impl Iterator<Item = [usize; 2]> {
        self.starts.windows(2).enumerate().flat_map(move |(outer, range)| {
            let place = move |&inner: &u32| match self.outer_axis {
                0 => [outer, inner as usize],
                _ => [inner as usize, outer],
            };
            self.inner[range[0]..range[1]].iter().map(place)
        })
    }
}

/// Entries in any order, all within the shape. Repeated positions add up.
pub(super) struct Entries {
    pub shape: [usize; 2],
    /// Rows, then columns.
    pub indices: [Vec<u32>; 2],
    pub values: Values,
}

pub(super) fn check_shape(shape: [usize; 2]) -> Result<()> {
    if shape.iter().any(|&size| u32::try_from(size).is_err()) {
        bail!("it claims {} × {}, and a sparse matrix may have {} rows or columns", shape[0], shape[1], u32::MAX);
    }
    Ok(())
}

/// The outer index, inner index and position of each entry in a compressed layout, once `starts` is seen to be sound.
pub(super) fn compressed_places(
    lines: usize,
    starts: &[u64],
    inner: &[u64],
) -> Result<impl Iterator<Item = ([u64; 2], usize)>> {
    let sound = starts.len().checked_sub(1) == Some(lines) && starts[0] == 0 && starts.is_sorted();
    if !sound || starts[lines] > inner.len() as u64 {
        bail!("its sparse matrix is damaged: the pointers to its rows or columns do not fit its entries");
    }
    let line = move |(range, outer): (&[u64], u64)| {
        (range[0] as usize..range[1] as usize).map(move |at| ([outer, inner[at]], at))
    };
    Ok(starts.windows(2).zip(0..).flat_map(line))
}

impl Entries {
    /// Checks and collects entries, each given as its row and column and its own position in `source`.
    pub fn gather(shape: [usize; 2], source: &Values, places: impl Iterator<Item = ([u64; 2], usize)>) -> Result<Self> {
        check_shape(shape)?;
        let (most, size) = (source.len(), source.kind.size());
        let mut indices: [Vec<u32>; 2] = [memory::zeroed(most, "the matrix")?, memory::zeroed(most, "the matrix")?];
        let mut values = Values::zeroed(source.kind, most)?;
        let (from, to, mut len) = (source.bytes(), values.bytes_mut(), 0);
        for ([row, column], position) in places {
            if position >= most {
                bail!("its sparse matrix is damaged: it has more positions than values");
            } else if row >= shape[0] as u64 || column >= shape[1] as u64 {
                bail!(
                    "its sparse matrix is {}, and has an entry at [{}, {}]",
                    sizes(&shape),
                    row as i64,
                    column as i64
                );
            }
            (indices[0][len], indices[1][len]) = (row as u32, column as u32);
            to[len * size..][..size].copy_from_slice(&from[position * size..][..size]);
            len += 1;
        }
        indices.iter_mut().for_each(|indices| indices.truncate(len));
        values.truncate(len);
        Ok(Self { shape, indices, values })
    }

    /// From CSR if `outer_axis` is 0, and from CSC if it is 1.
    pub fn from_compressed(
        shape: [usize; 2],
        outer_axis: usize,
        starts: &[u64],
        inner: &[u64],
        values: &Values,
    ) -> Result<Self> {
        let places = compressed_places(shape[outer_axis], starts, inner)?;
        Self::gather(shape, values, places.map(|(place, at)| ([place[outer_axis], place[1 - outer_axis]], at)))
    }

    /// Compresses the axis along which the entries are already sorted, and else the columns, which solves prefer.
    pub fn assemble(self, source: &Source) -> Result<Sparse> {
        let shorter = usize::from(self.shape[1] < self.shape[0]);
        let worthwhile = |axis: usize| self.shape[axis] / 16 <= self.values.len();
        let sorted = [1, 0].into_iter().find(|&axis| worthwhile(axis) && self.indices[axis].is_sorted());
        let outer_axis = sorted.unwrap_or(if worthwhile(1) { 1 } else { shorter });
        source.allow_unpacked(8 * self.shape[outer_axis] as u64)?;
        self.compress(outer_axis)
    }

    pub fn compress(self, outer_axis: usize) -> Result<Sparse> {
        let Self { shape, indices: [rows, columns], mut values } = self;
        let (outer, mut inner) = if outer_axis == 0 { (rows, columns) } else { (columns, rows) };
        let mut starts: Vec<usize> = memory::zeroed(shape[outer_axis] + 1, "the matrix")?;
        outer.iter().for_each(|&index| starts[index as usize + 1] += 1);
        (1..starts.len()).for_each(|index| starts[index] += starts[index - 1]);
        let key = |at: usize| u64::from(outer[at]) << 32 | u64::from(inner[at]);
        if !(1..outer.len()).all(|at| key(at - 1) < key(at)) {
            let (kind, wide) = (values.kind, Kind::float(values.kind.is_complex(), false));
            let sorted = if kind.is_complex() {
                Values::from_vec(wide, sort::<Complex64>(&mut starts, &outer, &mut inner, values.into_vec(wide)?)?)
            } else {
                Values::from_vec(wide, sort::<f64>(&mut starts, &outer, &mut inner, values.into_vec(wide)?)?)
            };
            values = sorted.into_kind(kind)?;
        }
        Ok(Sparse { name: "matrix".into(), shape, outer_axis, starts, inner, values })
    }
}

/// Orders the entries by `outer` and then `inner`, and adds up those that coincide, in the file's order.
fn sort<V: Pod + AddAssign + Send + Sync>(
    starts: &mut [usize],
    outer: &[u32],
    inner: &mut Vec<u32>,
    mut values: Vec<V>,
) -> Result<Vec<V>> {
    if !outer.is_sorted() {
        (*inner, values) = group(starts, outer, inner, &values)?;
    }
    let (mut from, mut kept, mut line) = (0, 0, Vec::new());
    for end in &mut starts[1..] {
        let range = from..*end;
        from = *end;
        if kept == range.start && inner[range.clone()].is_sorted_by(|a, b| a < b) {
            kept = range.end;
            continue;
        }
        line.clear();
        line.extend(range.map(|at| (inner[at], values[at])));
        line.sort_by_key(|entry| entry.0);
        for same in line.chunk_by(|a, b| a.0 == b.0) {
            (inner[kept], values[kept]) = same[0];
            same[1..].iter().for_each(|entry| values[kept] += entry.1);
            kept += 1;
        }
        *end = kept;
    }
    inner.truncate(kept);
    values.truncate(kept);
    Ok(values)
}

/// A stable counting sort by `outer`. Each thread fills its own band of lines.
fn group<V: Pod + Send + Sync>(
    starts: &[usize],
    outer: &[u32],
    inner: &[u32],
    values: &[V],
) -> Result<(Vec<u32>, Vec<V>)> {
    let mut grouped = (memory::zeroed(inner.len(), "the matrix")?, memory::zeroed(inner.len(), "the matrix")?);
    let lines = starts.len() - 1;
    let width = lines.div_ceil(rayon::current_num_threads().min(8));
    let (mut rest, mut bands) = ((&mut grouped.0[..], &mut grouped.1[..]), Vec::new());
    for first in (0..lines).step_by(width) {
        let last = lines.min(first + width);
        let len = starts[last] - starts[first];
        let (indices, numbers) = (rest.0.split_at_mut(len), rest.1.split_at_mut(len));
        bands.push((first..last, indices.0, numbers.0));
        rest = (indices.1, numbers.1);
    }
    bands.into_par_iter().for_each(|(band, indices, numbers)| {
        let mut next: Vec<usize> = starts[band.clone()].iter().map(|start| start - starts[band.start]).collect();
        for ((&line, &index), &value) in outer.iter().zip(inner).zip(values) {
            if let Some(at) = next.get_mut((line as usize).wrapping_sub(band.start)) {
                (indices[*at], numbers[*at]) = (index, value);
                *at += 1;
            }
        }
    });
    Ok(grouped)
}
