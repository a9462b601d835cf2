//! Products with a few columns of a dense matrix.
//!
//! They run on contiguous columns: those of the matrix itself, or of a cache that holds the
//! selected ones of a row-major matrix.

use super::lines::{MatrixLines, TASK, parts};
use super::{Dense, squared_norm};
use crate::parallel::{Runs, for_each};
use crate::{ActiveColumns, Error, LinearOperator, Scalar, memory};

const NONE: usize = usize::MAX;
/// Rows that are gathered together, so that whole cache lines are written.
const TILE: usize = 16;
/// Slots that one task fills.
const BAND: usize = 128;

pub struct DenseColumns<'a, T: Scalar> {
    matrix: &'a Dense<'a, T>,
    selected: Vec<usize>,
    /// For a row-major matrix.
    cache: Option<Cache<T>>,
    /// For each column, or NaN until it is asked for.
    squared_norms: Vec<f64>,
}

impl<'a, T: Scalar> DenseColumns<'a, T> {
    pub fn new(matrix: &'a Dense<'a, T>, capacity: usize) -> Result<Self, Error> {
        let entries = matrix.is_row_major.then(|| memory::zeroed(capacity * matrix.rows, "the selected columns"));
        Ok(Self {
            matrix,
            selected: Vec::with_capacity(capacity),
            cache: entries.transpose()?.map(|entries| Cache::new(matrix, capacity, entries)),
            squared_norms: vec![f64::NAN; matrix.cols],
        })
    }

    pub fn bytes(matrix: &Dense<T>, capacity: usize) -> usize {
        let always = capacity * size_of::<usize>() + matrix.cols * size_of::<f64>();
        always + if matrix.is_row_major { Cache::bytes(matrix, capacity) } else { 0 }
    }

    fn selected_lines(&mut self) -> MatrixLines<'_, T::Real> {
        match &mut self.cache {
            Some(cache) => cache.lines(self.matrix, &self.selected),
            None => self.matrix.lines(Some(&self.selected)),
        }
    }
}

impl<T: Scalar> ActiveColumns<T> for DenseColumns<'_, T> {
    fn select(&mut self, columns: &[usize]) {
        columns.clone_into(&mut self.selected);
        if let Some(cache) = &mut self.cache {
            cache.deselect();
        }
    }

    fn apply(&mut self, v: &[T], y: &mut [T], _scratch: &mut [T]) {
        self.selected_lines().combine(v, y, false);
    }

    fn adjoint(&mut self, y: &[T], v: &mut [T], _scratch: &mut [T]) {
        self.selected_lines().dots(y, v, true);
    }

    fn adjoint_all(&mut self, y: &[T], x: &mut [T], scratch: &mut [T]) {
        self.matrix.adjoint(y, x, scratch);
    }

    fn squared_norms(&mut self, norms: &mut [f64]) -> bool {
        norms.iter_mut().zip(&self.selected).for_each(|(norm, &column)| *norm = self.squared_norms[column]);
        let grain = TASK / self.matrix.rows.max(1);
        let lines = self.selected_lines();
        for_each((0..norms.len(), &mut *norms), grain.max(64), |(range, norms)| {
            for (index, norm) in range.zip(norms).filter(|(_, norm)| norm.is_nan()) {
                *norm = squared_norm(lines.line(index));
            }
        });
        norms.iter().zip(&self.selected).for_each(|(&norm, &column)| self.squared_norms[column] = norm);
        norms.iter().all(|norm| norm.is_finite())
    }
}

/// Columns of a row-major matrix, each in a slot that it keeps until another needs the room.
pub struct Cache<T> {
    entries: Vec<T>,
    slot_of_column: Vec<usize>,
    column_of_slot: Vec<usize>,
    /// Whether a slot is taken and, later in an update, whether it awaits its column.
    marks: Vec<bool>,
    /// The slots of the selection, or empty until they are brought up to date.
    picks: Vec<usize>,
}

impl<T: Scalar> Cache<T> {
    /// `entries` has room for `capacity` columns.
    pub fn new(matrix: &Dense<T>, capacity: usize, entries: Vec<T>) -> Self {
        Self {
            entries,
            slot_of_column: vec![NONE; matrix.cols],
            column_of_slot: vec![NONE; capacity],
            marks: vec![false; capacity],
            picks: Vec::with_capacity(capacity),
        }
    }

    pub fn bytes(matrix: &Dense<T>, capacity: usize) -> usize {
        capacity * (matrix.rows * size_of::<T>() + 2 * size_of::<usize>() + 1) + matrix.cols * size_of::<usize>()
    }

    /// Says that the next `lines` is for another selection.
    pub fn deselect(&mut self) {
        self.picks.clear();
    }

    pub fn lines(&mut self, matrix: &Dense<T>, selected: &[usize]) -> MatrixLines<'_, T::Real> {
        if self.picks.len() != selected.len() {
            self.assign_slots(selected, matrix.rows);
            self.gather(matrix);
        }
        MatrixLines {
            reals: bytemuck::cast_slice(&self.entries),
            len: matrix.rows * parts::<T>(),
            picks: Some(&self.picks),
        }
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
            for (tile, rows) in matrix.entries.chunks(TILE * matrix.cols.max(1)).enumerate() {
                let height = rows.len() / matrix.cols;
                for slot in (0..marks.len()).filter(|&slot| marks[slot]) {
                    let to = &mut entries[slot * matrix.rows + tile * TILE..][..height];
                    to.iter_mut().enumerate().for_each(|(row, to)| *to = rows[row * matrix.cols + columns[slot]]);
                }
            }
        });
    }
}
