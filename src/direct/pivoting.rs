//! The Lasso on some columns whose Gram matrix is stored, solved exactly by an active-set method.
//!
//! With the signs on the support fixed, the minimiser solves a linear system. A step towards it stops where an entry would
//! change sign, and that entry leaves. After a whole step the columns that violate optimality most enter. Every step lowers
//! the objective, so no support comes twice (Osborne, Presnell and Turlach 2000). The factor follows the support.

use faer::MatRef;
use pursuit_operators::memory;
use pursuit_operators::parallel::vectorized;

use super::lasso::{Lasso, Rows};
use super::matrix::transposed_times;
use super::{Alarm, dot};

/// The most columns, whose Gram matrix takes 128 MiB.
const MOST_COLUMNS: usize = 4096;
/// The multiply-adds between two looks at the clock.
const BETWEEN_ALARMS: usize = 1 << 30;
/// A column that depends on the others gets this share of its square as a pivot. The step then runs far along their
/// null vector, and ends where one of them leaves.
const LEAST_PIVOT: f64 = 1e-11;
/// For so many in the support, one more may enter at a time.
const PER_ENTRANT: usize = 6;

/// Weighted and centred columns, with their inner products.
#[derive(Default)]
pub(super) struct Packed {
    entries: Vec<f64>,
    /// What was taken off each.
    means: Vec<f64>,
    weights: Vec<f64>,
    gram: Vec<Vec<f64>>,
}

impl Packed {
    /// Returns `None` past the limit, at an alarm, or if there is no memory.
    pub fn extend(&mut self, lasso: &Lasso, rows: &Rows, columns: &[usize], alarm: Alarm) -> Option<()> {
        let (len, all) = (rows.roots.len(), self.gram.len() + columns.len());
        let growth = 8 * (2 * len + 4 * all) as u64 * columns.len() as u64;
        (all <= MOST_COLUMNS && memory::require(growth, "the working set").is_ok()).then_some(())?;
        self.entries.reserve(columns.len() * len);
        let mut lots = columns.chunks((BETWEEN_ALARMS / (len * all).max(1)).max(1));
        lots.try_for_each(|lot| (!alarm()).then(|| self.append(lasso, rows, lot)))
    }

    fn append(&mut self, lasso: &Lasso, rows: &Rows, columns: &[usize]) {
        let (len, old, all) = (rows.roots.len(), self.gram.len(), self.gram.len() + columns.len());
        self.entries.resize(all * len, 0.0);
        for (&column, out) in columns.iter().zip(self.entries[old * len..].chunks_mut(len)) {
            lasso.matrix.copy_column(column, out);
            self.means.push(rows.apply(out));
            self.weights.push(lasso.weight(column));
        }
        let block = self.correlate(&self.entries[old * len..], len);
        for (place, column) in self.gram.iter_mut().enumerate() {
            column.extend(block.iter().skip(place).step_by(all));
        }
        self.gram.extend(block.chunks(all.max(1)).map(<[f64]>::to_vec));
        (old..all).for_each(|place| self.gram[place][place] += lasso.ridge);
    }

    /// The columns' inner products with each of the `vectors` of length `len`.
    pub fn correlate(&self, vectors: &[f64], len: usize) -> Vec<f64> {
        let mut out = vec![0.0; self.means.len() * (vectors.len() / len)];
        transposed_times(MatRef::from_column_major_slice(&self.entries, len, self.means.len()), vectors, &mut out);
        out
    }

    pub fn column(&self, place: usize, len: usize) -> &[f64] {
        &self.entries[place * len..][..len]
    }

    /// Takes Ax off the `residual`, and returns the mean that Ax had.
    pub fn subtract(&self, x: &[(usize, f64)], residual: &mut [f64]) -> f64 {
        let len = residual.len();
        subtract_all(residual, x, |place| self.column(place, len));
        x.iter().map(|&(place, value)| value * self.means[place]).sum()
    }
}

/// target −= Σ value · column(place). Four columns at a time keep several streams from memory in flight.
fn subtract_all<'c>(target: &mut [f64], x: &[(usize, f64)], column: impl Fn(usize) -> &'c [f64]) {
    vectorized(
        #[inline(always)]
        || {
            for run in x.chunks(4) {
                let [p, q, r, s] = std::array::from_fn(|at| run.get(at).map_or(0.0, |entry| entry.1));
                let [a, b, c, d] = std::array::from_fn(|at| &column(run[at % run.len()].0)[..target.len()]);
                for (row, target) in target.iter_mut().enumerate() {
                    *target -= (p * a[row] + q * b[row]) + (r * c[row] + s * d[row]);
                }
            }
        },
    );
}

#[derive(Default)]
pub(super) struct Pivoting {
    /// The support: places among the packed columns, with their values.
    pub x: Vec<(usize, f64)>,
    signs: Vec<f64>,
    /// The rows of the Cholesky factor, one after another.
    factor: Vec<f64>,
    correlations: Vec<f64>,
    step: Vec<f64>,
    entrants: Vec<(f64, usize)>,
}

/// Where a row of the factor starts.
fn start(row: usize) -> usize {
    row * (row + 1) / 2
}

impl Pivoting {
    pub fn clear(&mut self) {
        self.x.clear();
        self.signs.clear();
        self.factor.clear();
    }

    /// Goes from the present x to where no column violates optimality by the share `slack`. `target` is Aᵀy.
    pub fn solve(
        &mut self,
        lasso: &Lasso,
        packed: &Packed,
        target: &[f64],
        [lambda, slack]: [f64; 2],
        alarm: Alarm,
    ) -> Option<()> {
        for round in 0..8 * packed.gram.len() + 50 {
            if round % 32 == 31 && alarm() {
                break;
            }
            self.correlations.clear();
            self.correlations.extend_from_slice(target);
            subtract_all(&mut self.correlations, &self.x, |place| &packed.gram[place]);
            let mut is_settled = true;
            self.step.clear();
            for (&(place, _), sign) in self.x.iter().zip(&self.signs) {
                let level = lambda * packed.weights[place];
                let slope = std::mem::take(&mut self.correlations[place]) - level * sign;
                is_settled &= slope.abs() <= slack * level;
                self.step.push(slope);
            }
            let count = 1 + self.x.len() / PER_ENTRANT;
            if is_settled {
                self.choose(lasso.is_nonnegative, packed, lambda * (1.0 + slack), count);
                if self.entrants.is_empty() {
                    return Some(());
                }
                while let Some((_, place)) = self.entrants.pop() {
                    let (sign, correlation) = (self.correlations[place].signum(), self.correlations[place]);
                    self.step.push(correlation - lambda * packed.weights[place] * sign);
                    self.append(&packed.gram[place], place, sign);
                }
            }
            // Entrants that turn back leave at once. The last cannot, since the step goes downhill.
            self.descend()?;
        }
        None
    }

    /// The `count` columns whose correlation is furthest above the `level`, with the furthest last.
    fn choose(&mut self, is_nonnegative: bool, packed: &Packed, level: f64, count: usize) {
        self.entrants.clear();
        let mut least = 0.0;
        for (place, (&correlation, weight)) in self.correlations.iter().zip(&packed.weights).enumerate() {
            let excess = if is_nonnegative { correlation } else { correlation.abs() } - level * weight;
            if excess > least {
                let at = self.entrants.partition_point(|other| other.0 < excess);
                self.entrants.insert(at, (excess, place));
                if self.entrants.len() > count {
                    self.entrants.remove(0);
                    least = self.entrants[0].0;
                }
            }
        }
    }

    /// Takes Newton's step for the slopes in `step`, dropping what reaches 0 on the way.
    fn descend(&mut self) -> Option<()> {
        let mut slopes = self.step.clone();
        loop {
            self.step.clone_from(&slopes);
            forward(&self.factor, &mut self.step);
            backward(&self.factor, &mut self.step);
            let (mut length, mut leaving) = (1.0, None);
            for (at, ((&(_, value), sign), step)) in self.x.iter().zip(&self.signs).zip(&self.step).enumerate() {
                if sign * (value + length * step) < 0.0 {
                    (length, leaving) = (-value / step, Some(at));
                }
            }
            self.step.iter().all(|step| step.is_finite()).then_some(())?;
            for ((entry, step), sign) in self.x.iter_mut().zip(&self.step).zip(&self.signs) {
                entry.1 = sign * (sign * (entry.1 + length * step)).max(0.0);
            }
            let Some(at) = leaving else { return Some(()) };
            slopes.iter_mut().for_each(|slope| *slope *= 1.0 - length);
            slopes.remove(at);
            self.remove(at);
        }
    }

    fn append(&mut self, gram: &[f64], place: usize, sign: f64) {
        let old = self.factor.len();
        self.factor.extend(self.x.iter().map(|&(other, _)| gram[other]));
        let (factor, row) = self.factor.split_at_mut(old);
        forward(factor, row);
        let pivot = (gram[place] - dot(row, row)).max(LEAST_PIVOT * gram[place]);
        self.factor.push(pivot.sqrt());
        self.x.push((place, 0.0));
        self.signs.push(sign);
    }

    /// Each later row moves up, and is turned by Givens rotations until it fits the triangle.
    fn remove(&mut self, at: usize) {
        let mut turns: Vec<[f64; 2]> = Vec::new();
        for row in at + 1..self.x.len() {
            let (from, to) = (start(row), start(row - 1));
            self.factor.copy_within(from..from + at, to);
            let mut carried = self.factor[from + at];
            for (column, [cos, sin]) in (at..).zip(&turns) {
                let next = self.factor[from + column + 1];
                (self.factor[to + column], carried) = (cos * carried + sin * next, cos * next - sin * carried);
            }
            let last = self.factor[from + row];
            let pivot = (carried * carried + last * last).sqrt();
            turns.push([carried / pivot, last / pivot]);
            self.factor[to + row - 1] = pivot;
        }
        self.x.remove(at);
        self.signs.remove(at);
        self.factor.truncate(start(self.x.len()));
    }
}

/// vector = L⁻¹ vector.
fn forward(factor: &[f64], vector: &mut [f64]) {
    vectorized(
        #[inline(always)]
        || {
            for row in 0..vector.len() {
                let entries = &factor[start(row)..=start(row) + row];
                vector[row] = (vector[row] - dot(&entries[..row], vector)) / entries[row];
            }
        },
    );
}

/// vector = L⁻ᵀ vector.
fn backward(factor: &[f64], vector: &mut [f64]) {
    vectorized(
        #[inline(always)]
        || {
            for row in (0..vector.len()).rev() {
                let entries = &factor[start(row)..=start(row) + row];
                let value = vector[row] / entries[row];
                vector[..row].iter_mut().zip(entries).for_each(|(target, entry)| *target -= value * entry);
                vector[row] = value;
            }
        },
    );
}
