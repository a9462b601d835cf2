//! A factor of ωA*A + C*C + diag(d), for a weighted copy C of D. Where A*A would fill it, its diagonal stands in.

use pursuit_operators::memory;

use super::blocks::Blocks;
use super::model::{Model, zeros};
use crate::Error;
use crate::numeric::factors::{self, SparseFactor};

/// The order up to which a dense factor is taken at once, and up to which one is taken at all. The second takes 268 MB.
const DENSE: [usize; 2] = [1024, 4096];
/// The most unknowns for any factor. Past them it would be slower than the products that it saves.
const MAX_ORDER: usize = 1_200_000;
/// The widest band that is factored as one.
const MAX_BANDWIDTH: usize = 64;
/// For each unknown: the most entries in D or A, terms in the Gram matrix of D and of A, and entries in a sparse factor.
const ENTRIES: usize = 16;
const TERMS: [usize; 2] = [64, 16];
const FILL: usize = 96;
/// A problem counts as having at least this many unknowns in those limits, which lets a small D be dense.
const LEAST_ORDER: usize = 1 << 16;
/// The share of its diagonal by which a matrix is raised if it will not factor, and the growth of that share.
const RIDGE: [f64; 2] = [1e-15, 30.0];
/// A direction that neither A nor D sees gets this share of the data's weight.
const UNSEEN: f64 = 1e-20;

enum Storage {
    /// A*A, and the Cholesky factor.
    Dense(Vec<f64>, Vec<f64>),
    /// The rows of R in a QR factorisation, and the blocks of D and A by their first column. Unlike a Cholesky
    /// factor it does not square the condition, which for second differences over n points is already n².
    Banded { bandwidth: usize, upper: Vec<f64>, sequence: Vec<(u32, bool, u32)> },
    /// The upper triangle's `entries`, and the place there of each diagonal term and then of each block's terms.
    Sparse { factor: Box<SparseFactor>, entries: Vec<f64>, places: Vec<u32> },
}

pub(super) struct Factor {
    /// D, and C.
    pub plain: Blocks,
    pub weighted: Blocks,
    /// A, if the factor holds its rows.
    data: Option<Blocks>,
    /// The diagonal of A*A if that stands in for it, and otherwise empty.
    pub stand_in: Vec<f64>,
    storage: Storage,
}

impl Factor {
    /// The most bytes for a problem with this many real unknowns and rows of D and A together.
    pub fn bytes(order: usize, rows: usize) -> f64 {
        let (counted, squared) = (order.max(LEAST_ORDER) as f64, (order as f64).powi(2));
        let entries = (ENTRIES as f64 * counted).min(order as f64 * rows as f64);
        let terms = ((TERMS[0] + TERMS[1]) as f64 * counted).min(squared * rows as f64);
        let sparse = 16.0 * terms + 16.0 * (FILL as f64 * counted).min(squared);
        let dense = if order <= DENSE[1] { 16.0 * squared } else { 0.0 };
        if order > MAX_ORDER { 0.0 } else { 2.0 * Blocks::bytes(entries, rows as f64) + sparse + dense }
    }

    /// `None` if D is not sparse, or the factor too large. With `must_be_exact`, also if it cannot hold all of A*A cheaply.
    pub fn plan(model: &mut Model, must_be_exact: bool) -> Result<Option<Self>, Error> {
        let (order, width, height) = (model.a.cols, model.a.width, model.group_len());
        let (counted, place_of, rows) = (order.max(LEAST_ORDER), model.place_of(), model.a.rows + model.d.rows);
        // A grid of two axes or more has no narrow band, and that is known without reading it.
        let is_wide = model.d.laplacian_grid.is_some_and(|grid| grid[1..].iter().product::<usize>() > MAX_BANDWIDTH);
        if order > MAX_ORDER
            || rows > u32::MAX as usize
            || must_be_exact && is_wide && order > DENSE[0]
            || memory::require(Self::bytes(order, rows) as u64, "the factor").is_err()
        {
            return Ok(None);
        }
        let may_probe = order <= DENSE[usize::from(!must_be_exact)];
        let Some(plain) = Blocks::read(&mut model.d, may_probe, height, &place_of, ENTRIES * counted)? else {
            return Ok(None);
        };
        let data = Blocks::read(&mut model.a, false, width, &|row| [row / width, row % width], ENTRIES * counted)?;
        let is_banded = plain.bandwidth() <= MAX_BANDWIDTH;
        let data = data.filter(|data| match is_banded {
            true => data.bandwidth() <= MAX_BANDWIDTH,
            false => data.gram_terms() <= TERMS[1] * order,
        });
        let is_dense = order <= DENSE[0] && !(is_banded && data.is_some());
        let storage = if is_dense {
            Some(dense(model)?)
        } else if must_be_exact && !(is_banded && data.is_some()) {
            None
        } else if is_banded {
            Some(banded(order, &plain, data.as_ref())?)
        } else if plain.gram_terms() <= TERMS[0] * counted {
            sparse(order, &plain, data.as_ref(), FILL * counted)?
        } else {
            None
        };
        let Some(storage) = storage else { return Ok(None) };
        let stand_in = if is_dense || data.is_some() { Vec::new() } else { model.a.squared_column_norms()? };
        Ok(Some(Self { weighted: plain.clone(), plain, data: data.filter(|_| !is_dense), stand_in, storage }))
    }

    /// Whether the factor is that of the system itself.
    pub fn is_exact(&self) -> bool {
        self.stand_in.is_empty()
    }

    /// Changes to a dense factor and returns true, if this one is not exact and there is room.
    pub fn make_exact(&mut self, model: &mut Model) -> Result<bool, Error> {
        let may = !self.is_exact() && model.a.cols <= DENSE[1];
        if may {
            (self.storage, self.stand_in) = (dense(model)?, Vec::new());
        }
        Ok(may)
    }

    /// Factors for the present C. `diagonal` is d, or empty for zero. Returns false if the matrix is not finite.
    pub fn update(&mut self, order: usize, omega: f64, diagonal: &[f64]) -> bool {
        let Self { weighted, data, stand_in, storage, .. } = self;
        let own = |k: usize| omega * stand_in.get(k).unwrap_or(&0.0).max(UNSEEN) + diagonal.get(k).unwrap_or(&0.0);
        let mut ridges =
            std::iter::successors(Some(RIDGE[0]), |ridge| Some(ridge * RIDGE[1]).filter(|&next| next < 1.0));
        match storage {
            Storage::Dense(gram, factor) => ridges.any(|ridge| {
                factor.iter_mut().zip(&*gram).for_each(|(entry, gram)| *entry = omega * gram);
                for_each_term(weighted, |row, column, term| factor[row * order + column] += term);
                (0..order).for_each(|k| factor[k * (order + 1)] = (1.0 + ridge) * factor[k * (order + 1)] + own(k));
                factors::cholesky(factor, order)
            }),
            Storage::Sparse { factor, entries, places } => ridges.any(|ridge| {
                entries.fill(0.0);
                let (diagonal, mut places) = (&places[..order], places[order..].iter());
                for (blocks, weight) in [(&*weighted, 1.0)].into_iter().chain(data.iter().map(|data| (data, omega))) {
                    for_each_term(blocks, |_, _, term| {
                        entries[places.next().map_or(0, |&at| at as usize)] += weight * term
                    });
                }
                for (k, &at) in diagonal.iter().enumerate() {
                    entries[at as usize] = (1.0 + ridge) * entries[at as usize] + own(k);
                }
                factor.factor(entries)
            }),
            Storage::Banded { bandwidth, upper, sequence } => {
                upper.fill(0.0);
                (0..order).for_each(|k| upper[k * *bandwidth] = own(k).sqrt());
                let mut row = vec![0.0; *bandwidth];
                for &(first, is_data, block) in &*sequence {
                    let (blocks, root) =
                        data.as_ref().filter(|_| is_data).map_or((&*weighted, 1.0), |data| (data, omega.sqrt()));
                    for values in blocks.rows(block as usize) {
                        for (value, column) in values.iter().zip(blocks.columns(block as usize)) {
                            row[(column - first) as usize] = root * value;
                        }
                        rotate_in(&mut row, &mut upper[first as usize * *bandwidth..]);
                    }
                }
                upper.iter().all(|entry| entry.is_finite())
            }
        }
    }

    /// Multiplies `vector` by the inverse.
    pub fn solve(&mut self, vector: &mut [f64]) {
        match &mut self.storage {
            Storage::Dense(_, factor) => factors::solve(factor, vector),
            Storage::Sparse { factor, .. } => factor.solve(vector),
            Storage::Banded { bandwidth, upper, .. } => {
                for (k, row) in upper.chunks_exact(*bandwidth).enumerate() {
                    let solved = vector[k] * row[0].recip();
                    vector[k] = solved;
                    vector[k + 1..].iter_mut().zip(&row[1..]).for_each(|(entry, r)| *entry -= r * solved);
                }
                for (k, row) in upper.chunks_exact(*bandwidth).enumerate().rev() {
                    let known: f64 = vector[k + 1..].iter().zip(&row[1..]).map(|(entry, r)| r * entry).sum();
                    vector[k] = (vector[k] - known) * row[0].recip();
                }
            }
        }
    }
}

/// Visits the upper triangle of each block's Gram matrix, as a row, a column and a term.
fn for_each_term(blocks: &Blocks, mut visit: impl FnMut(usize, usize, f64)) {
    for block in 0..blocks.count() {
        let columns = blocks.columns(block);
        for (i, &row) in columns.iter().enumerate() {
            for (j, &column) in columns.iter().enumerate().skip(i) {
                visit(row as usize, column as usize, blocks.rows(block).map(|values| values[i] * values[j]).sum());
            }
        }
    }
}

/// Adds `row` to the triangular factor whose rows start at `upper`, by Givens rotations (George and Heath 1980), and
/// zeroes it. No earlier row started further right, so nothing fills in past the band.
fn rotate_in(row: &mut [f64], upper: &mut [f64]) {
    for (k, pivots) in upper.chunks_exact_mut(row.len()).enumerate().take(row.len()) {
        if row[k] != 0.0 {
            let length = (pivots[0] * pivots[0] + row[k] * row[k]).sqrt();
            let (cosine, sine) = (pivots[0] / length, row[k] / length);
            for (pivot, entry) in pivots.iter_mut().zip(&mut row[k..]) {
                (*pivot, *entry) = (cosine * *pivot + sine * *entry, cosine * *entry - sine * *pivot);
            }
            row[k] = 0.0;
        }
    }
}

fn dense(model: &mut Model) -> Result<Storage, Error> {
    let mut gram = zeros(model.a.cols.pow(2))?;
    model.a.gram(&mut gram)?;
    Ok(Storage::Dense(gram, zeros(model.a.cols.pow(2))?))
}

fn banded(order: usize, penalty: &Blocks, data: Option<&Blocks>) -> Result<Storage, Error> {
    let (mut sequence, mut bandwidth) = (Vec::new(), 1);
    for (blocks, is_data) in [(penalty, false)].into_iter().chain(data.map(|data| (data, true))) {
        let firsts =
            (0..blocks.count()).filter_map(|block| Some((*blocks.columns(block).first()?, is_data, block as u32)));
        sequence.extend(firsts);
        bandwidth = bandwidth.max(blocks.bandwidth());
    }
    sequence.sort_unstable();
    Ok(Storage::Banded { bandwidth, upper: zeros(order * bandwidth)?, sequence })
}

fn sparse(order: usize, penalty: &Blocks, data: Option<&Blocks>, most: usize) -> Result<Option<Storage>, Error> {
    let mut terms: Vec<[u32; 2]> = (0..order as u32).map(|k| [k, k]).collect();
    for blocks in [penalty].into_iter().chain(data) {
        for_each_term(blocks, |row, column, _| terms.push([column as u32, row as u32]));
    }
    let mut pattern = terms.clone();
    pattern.sort_unstable();
    pattern.dedup();
    let mut starts = vec![0; order + 1];
    pattern.iter().enumerate().for_each(|(at, [column, _])| starts[*column as usize + 1] = at + 1);
    let place = |term: &[u32; 2]| {
        let start = starts[term[0] as usize];
        (start + pattern[start..starts[term[0] as usize + 1]].partition_point(|other| other < term)) as u32
    };
    let (places, entries) = (terms.iter().map(place).collect(), zeros(pattern.len())?);
    let factor = SparseFactor::new(starts, pattern.iter().map(|[_, row]| *row as usize).collect(), most)?;
    Ok(factor.map(|factor| Storage::Sparse { factor: Box::new(factor), entries, places }))
}
