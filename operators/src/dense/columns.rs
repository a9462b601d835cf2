//! Products with a few columns of a dense matrix.
//!
//! They all run on contiguous columns: those of the matrix itself, of a cache that holds the
//! selected ones of a row-major matrix, or of a single-precision copy that halves the bytes read.

use bytemuck::{cast_slice, cast_slice_mut};

use super::lines::{Lines, TASK, parts};
use super::{Dense, squared_norm};
use crate::parallel::{Runs, for_each};
use crate::{Accuracy, ActiveColumns, Error, LinearOperator, Real, Scalar, memory};

const NONE: usize = usize::MAX;
/// A smaller matrix stays in the processor's caches, where a single-precision copy gains nothing.
const COPY_FROM_BYTES: usize = 1 << 20;
/// Squared row norms within which single precision neither overflows nor loses digits that matter.
const SINGLE_RANGE: std::ops::Range<f64> = 1e-50..1e50;
/// Rows that are transposed together: a cache line of the destination.
const TILE: usize = 16;
/// Columns that one task transposes.
const BAND: usize = 128;

pub struct DenseColumns<'a, T: Scalar> {
    matrix: &'a Dense<'a, T>,
    selected: Vec<usize>,
    /// For a row-major matrix.
    cache: Option<Cache<T>>,
    /// The whole matrix by columns, or empty where that would not pay. Filled on first use.
    single: Vec<f32>,
    single_is_filled: bool,
    use_single: bool,
    /// For each column, or NaN until it is asked for.
    squared_norms: Vec<f64>,
}

/// Where the selected columns are read from.
enum Source<'a, R> {
    Full(Lines<'a, R>),
    Single(Lines<'a, f32>),
}

impl<'a, T: Scalar> DenseColumns<'a, T> {
    pub fn new(matrix: &'a Dense<'a, T>, capacity: usize) -> Result<Self, Error> {
        Ok(Self {
            matrix,
            selected: Vec::with_capacity(capacity),
            cache: matrix.is_row_major.then(|| Cache::new(matrix, capacity)).transpose()?,
            single: memory::zeroed(Self::single_len(matrix), "a copy of the matrix").unwrap_or_default(),
            single_is_filled: false,
            use_single: false,
            squared_norms: vec![f64::NAN; matrix.cols],
        })
    }

    pub fn bytes(matrix: &Dense<T>, capacity: usize) -> usize {
        let index = size_of::<usize>();
        let cache = capacity * (matrix.rows * size_of::<T>() + 2 * index + 1) + matrix.cols * index;
        let always = capacity * index + matrix.cols * size_of::<f64>() + Self::single_len(matrix) * size_of::<f32>();
        always + if matrix.is_row_major { cache } else { 0 }
    }

    fn single_len(matrix: &Dense<T>) -> usize {
        let pays = T::PRECISION < f32::PRECISION && size_of_val(&matrix.entries[..]) >= COPY_FROM_BYTES;
        let norms = &matrix.squared_row_norms;
        let fits = norms.iter().all(|norm| *norm == 0.0 || SINGLE_RANGE.contains(norm));
        if pays && fits && norms.iter().any(|&norm| norm > 0.0) { matrix.entries.len() * parts::<T>() } else { 0 }
    }

    fn single_lines(&mut self) -> Lines<'_, f32> {
        let (matrix, len) = (self.matrix, self.matrix.rows * parts::<T>());
        if !std::mem::replace(&mut self.single_is_filled, true) {
            for_each((0..matrix.cols, Runs(&mut self.single[..], len)), BAND, |(columns, Runs(copy, _))| {
                if matrix.is_row_major {
                    transpose(matrix, columns.enumerate(), copy);
                } else {
                    let reals = &matrix.lines(None).reals[columns.start * len..];
                    copy.iter_mut().zip(reals).for_each(|(copy, real)| *copy = real.widen().re as f32);
                }
            });
        }
        Lines { reals: &self.single, len, picks: Some(&self.selected) }
    }

    fn source(&mut self) -> Source<'_, T::Real> {
        if self.use_single {
            return Source::Single(self.single_lines());
        }
        Source::Full(match &mut self.cache {
            Some(cache) => cache.lines(self.matrix, &self.selected),
            None => self.matrix.lines(Some(&self.selected)),
        })
    }
}

impl<T: Scalar> ActiveColumns<T> for DenseColumns<'_, T> {
    fn select(&mut self, columns: &[usize]) {
        columns.clone_into(&mut self.selected);
        if let Some(cache) = &mut self.cache {
            cache.picks.clear();
        }
    }

    fn apply(&mut self, v: &[T], y: &mut [T], _scratch: &mut [T]) {
        match self.source() {
            Source::Full(lines) => lines.combine(v, y, false),
            Source::Single(lines) => lines.combine(v, y, false),
        }
    }

    fn adjoint(&mut self, y: &[T], v: &mut [T], _scratch: &mut [T]) {
        match self.source() {
            Source::Full(lines) => lines.dots(y, v, true),
            Source::Single(lines) => lines.dots(y, v, true),
        }
    }

    fn adjoint_all(&mut self, y: &[T], x: &mut [T], scratch: &mut [T]) {
        if self.use_single {
            Lines { picks: None, ..self.single_lines() }.dots(y, x, true);
        } else {
            self.matrix.adjoint(y, x, scratch);
        }
    }

    fn set_accuracy(&mut self, accuracy: Accuracy) {
        self.use_single = accuracy == Accuracy::Single && !self.single.is_empty();
    }

    fn squared_norms(&mut self, norms: &mut [f64]) -> bool {
        norms.iter_mut().zip(&self.selected).for_each(|(norm, &column)| *norm = self.squared_norms[column]);
        let grain = TASK / self.matrix.rows.max(1);
        let source = self.source();
        for_each((0..norms.len(), &mut *norms), grain.max(64), |(range, norms)| {
            for (index, norm) in range.zip(norms).filter(|(_, norm)| norm.is_nan()) {
                *norm = match &source {
                    Source::Full(lines) => squared_norm(lines.line(index)),
                    Source::Single(lines) => squared_norm(lines.line(index)),
                };
            }
        });
        norms.iter().zip(&self.selected).for_each(|(&norm, &column)| self.squared_norms[column] = norm);
        norms.iter().all(|norm| norm.is_finite())
    }
}

/// Columns of a row-major matrix, each in a slot that it keeps until another needs the room.
struct Cache<T> {
    entries: Vec<T>,
    slot_of_column: Vec<usize>,
    column_of_slot: Vec<usize>,
    /// Whether a slot is taken and, later in an update, whether it awaits its column.
    marks: Vec<bool>,
    /// The slots of the selection, or empty until they are brought up to date.
    picks: Vec<usize>,
}

impl<T: Scalar> Cache<T> {
    fn new(matrix: &Dense<T>, capacity: usize) -> Result<Self, Error> {
        Ok(Self {
            entries: memory::zeroed(capacity * matrix.rows, "the selected columns")?,
            slot_of_column: vec![NONE; matrix.cols],
            column_of_slot: vec![NONE; capacity],
            marks: vec![false; capacity],
            picks: Vec::with_capacity(capacity),
        })
    }

    fn lines(&mut self, matrix: &Dense<T>, selected: &[usize]) -> Lines<'_, T::Real> {
        if self.picks.len() != selected.len() {
            self.assign_slots(selected, matrix.rows);
            self.gather(matrix);
        }
        Lines { reals: cast_slice(&self.entries), len: matrix.rows * parts::<T>(), picks: Some(&self.picks) }
    }

    fn assign_slots(&mut self, selected: &[usize], rows: usize) {
        let slots = self.marks.len().max(selected.len());
        self.entries.resize(slots * rows, T::ZERO);
        self.column_of_slot.resize(slots, NONE);
        self.marks.clear();
        self.marks.resize(slots, false);
        self.picks.extend(selected.iter().map(|&column| self.slot_of_column[column]));
        self.picks.iter().filter(|&&slot| slot != NONE).for_each(|&slot| self.marks[slot] = true);

        let mut newcomers = self.picks.iter_mut().zip(selected).filter(|(slot, _)| **slot == NONE);
        for (slot, mark) in self.marks.iter_mut().enumerate() {
            let newcomer = if *mark { None } else { newcomers.next() };
            *mark = newcomer.is_some();
            if let Some((pick, &column)) = newcomer {
                let evicted = std::mem::replace(&mut self.column_of_slot[slot], column);
                if evicted != NONE {
                    self.slot_of_column[evicted] = NONE;
                }
                (self.slot_of_column[column], *pick) = (slot, slot);
            }
        }
    }

    fn gather(&mut self, matrix: &Dense<T>) {
        let slots = self.marks.iter().rposition(|&awaits| awaits).map_or(0, |last| last + 1);
        let data = (&self.marks[..slots], &self.column_of_slot[..], Runs(&mut self.entries[..], matrix.rows));
        for_each(data, BAND.max(TASK / matrix.rows.max(1)), |(marks, columns, Runs(entries, _))| {
            let awaited = (0..marks.len()).filter(|&slot| marks[slot]).map(|slot| (slot, columns[slot]));
            transpose::<T, T::Real>(matrix, awaited, cast_slice_mut(entries));
        });
    }
}

/// Copies each `(line, column)` of a row-major matrix to that line of `lines`.
fn transpose<T: Scalar, S: Real>(
    matrix: &Dense<T>,
    moves: impl Iterator<Item = (usize, usize)> + Clone,
    lines: &mut [S],
) {
    for (tile, rows) in matrix.entries.chunks(TILE * matrix.cols.max(1)).enumerate() {
        let height = rows.len() / matrix.cols;
        for (line, column) in moves.clone() {
            let to = &mut lines[(line * matrix.rows + tile * TILE) * parts::<T>()..][..height * parts::<T>()];
            for (row, to) in to.chunks_exact_mut(parts::<T>()).enumerate() {
                let entry = rows[row * matrix.cols + column].widen();
                to[0] = S::of(entry.re);
                if T::IS_COMPLEX {
                    to[1] = S::of(entry.im);
                }
            }
        }
    }
}
