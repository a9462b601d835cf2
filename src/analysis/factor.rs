//! A factor of Σ Kₖ*WₖKₖ. Where A*A would fill it, and the data's weight is a number, its diagonal stands in.

use pursuit_operators::memory;

use super::blocks::{Blocks, Root};
use crate::Error;
use crate::model::sum::Model;
use crate::numeric::factors::{self, SparseFactor};
use crate::numeric::vector::{combine, zeros};
use crate::terms::Cone;

/// The order up to which a dense factor is taken at once, and up to which one is taken at all. The second takes 268 MB.
pub(super) const DENSE_AT_ONCE: usize = 1024;
const DENSE_AT_MOST: usize = 4096;
/// The most unknowns for any factor. Past them it would be slower than the products that it saves.
const MAX_ORDER: usize = 1_200_000;
/// The widest band that is factored as one.
const MAX_BANDWIDTH: usize = 64;
/// For each unknown: the most entries of a map, or terms in the Gram matrix of an A that CG can do without; the most terms
/// in that of any other map, or entries of an A that it cannot; and the most entries of a sparse factor.
const FEW: usize = 16;
const MANY: usize = 96;
/// A problem counts as having at least this many unknowns in those limits, which lets a small map be dense.
const LEAST_ORDER: usize = 1 << 16;
/// The share of its diagonal by which a matrix is raised if it will not factor, and the growth of that share.
const FIRST_RIDGE: f64 = 1e-15;
const RIDGE_GROWTH: f64 = 30.0;
/// A direction that no term sees gets this share of the data's weight.
const UNSEEN: f64 = 1e-20;

enum Storage {
    /// A*A unless its rows are held, and the Cholesky factor.
    Dense { gram: Vec<f64>, lower: Vec<f64> },
    /// The rows of R in a QR factorisation, and all blocks in the order of their first columns. Unlike a Cholesky factor it
    /// does not square the condition, which for second differences over n points is already n².
    Banded { bandwidth: usize, upper: Vec<f64>, sequence: Vec<Entrant> },
    /// The upper triangle's `entries`, and the place there of each diagonal term and then of each block's terms.
    Sparse { factor: Box<SparseFactor>, entries: Vec<f64>, places: Vec<u32> },
    /// It was being factored when the solve stopped.
    Lost,
}

impl Storage {
    /// Factors the matrix that it holds. Returns false if that is not positive definite.
    fn factor(&mut self, order: usize) -> bool {
        match self {
            Self::Dense { lower, .. } => factors::cholesky(lower, order),
            Self::Sparse { factor, entries, .. } => factor.factor(entries),
            Self::Banded { upper, .. } => upper.iter().all(|entry| entry.is_finite()),
            Self::Lost => false,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Entrant {
    first_column: u32,
    term: u32,
    block: u32,
}

/// K, and √W K.
struct Rows {
    plain: Blocks,
    weighted: Blocks,
}

/// Its methods take and give the vectors of a term group by group.
pub(super) struct Factor {
    /// Those of each term. Only the data's can be missing, and their weight is then the number `data_weight`.
    rows: Vec<Option<Rows>>,
    pub data_weight: f64,
    /// The diagonal of A*A if that stands in for it, and otherwise empty.
    pub stand_in: Vec<f64>,
    storage: Storage,
}

impl Factor {
    /// The most bytes for a problem with this many real unknowns, and so many rows in each term.
    pub fn bytes(order: usize, rows: &[usize]) -> f64 {
        let (counted, squared) = (order.max(LEAST_ORDER) as f64, (order as f64).powi(2));
        let of_term = |&rows: &usize| {
            let entries = (MANY as f64 * counted).min(order as f64 * rows as f64);
            Blocks::bytes(entries.min(2.0 * FEW as f64 * counted), rows as f64)
                + 16.0 * entries.min(squared * rows as f64)
        };
        let dense = if order <= DENSE_AT_MOST { 16.0 * squared } else { 0.0 };
        let sparse = 16.0 * (MANY as f64 * counted).min(squared);
        if order > MAX_ORDER { 0.0 } else { rows.iter().map(of_term).sum::<f64>() + sparse + dense }
    }

    /// `None` on slabs, if a penalty's map is not sparse, or the factor too large. With `must_be_cheap`, also unless it is exact, and
    /// small or banded.
    pub fn plan(model: &mut Model, must_be_cheap: bool) -> Result<Option<Self>, Error> {
        let (order, heights) = (model.cols, Vec::from_iter(model.parts.iter().map(|part| part.map.rows)));
        let (counted, is_small) = (order.max(LEAST_ORDER), order <= DENSE_AT_ONCE);
        // A grid of two axes or more has no narrow band, and that is known without reading it.
        let is_wide = |grid: &[usize]| grid.iter().skip(1).product::<usize>() > MAX_BANDWIDTH;
        if order > MAX_ORDER
            || model.clock.space.slabs().is_some()
            || heights.iter().any(|&rows| rows > u32::MAX as usize)
            || must_be_cheap && !is_small && model.parts.iter().any(|part| part.map.grid.is_some_and(is_wide))
            || memory::require(Self::bytes(order, &heights) as u64, "the factor").is_err()
        {
            return Ok(None);
        }
        let (may_be_dense, mut blocks) = (is_small || !must_be_cheap && order <= DENSE_AT_MOST, vec![None]);
        for part in &mut model.parts[1..] {
            let Some(own) = Blocks::read(part, may_be_dense, FEW * counted)? else { return Ok(None) };
            blocks.push(Some(own));
        }
        let needs_rows = !matches!(model.parts[0].term.function.cone(), Cone::Quadratic | Cone::Ball(_));
        let most = if needs_rows { (MANY * LEAST_ORDER).max(FEW * counted) } else { FEW * counted };
        let data = Blocks::read(&mut model.parts[0], needs_rows && may_be_dense, most)?;
        let is_narrow = |blocks: &Blocks| blocks.bandwidth() <= MAX_BANDWIDTH;
        let are_narrow = blocks.iter().flatten().all(is_narrow);
        let is_cheap = |data: &Blocks| if are_narrow { is_narrow(data) } else { data.gram_terms() <= FEW * order };
        blocks[0] = data.filter(|data| needs_rows || is_cheap(data));

        let is_banded = blocks.iter().flatten().all(is_narrow);
        let is_sparse = blocks.iter().flatten().all(|own| own.gram_terms() <= MANY * counted);
        let storage = match &blocks[0] {
            None if needs_rows => None,
            Some(_) if is_banded => Some(banded(order, &blocks)?),
            _ if is_small || needs_rows && may_be_dense && !is_sparse => {
                blocks[0].take_if(|_| !needs_rows);
                Some(dense(model, !needs_rows)?)
            }
            _ if must_be_cheap => None,
            _ if is_banded => Some(banded(order, &blocks)?),
            _ if is_sparse => {
                let plan;
                (plan, blocks) =
                    model.clock.unless_stopped(move || (sparse(order, &blocks, MANY * counted), blocks))?;
                plan?
            }
            _ => None,
        };
        let Some(storage) = storage else { return Ok(None) };
        let is_exact = blocks[0].is_some() || matches!(storage, Storage::Dense { .. });
        let stand_in = if is_exact { Vec::new() } else { model.parts[0].map.squared_column_norms()? };
        let rows = blocks.into_iter().map(|own| own.map(|plain| Rows { weighted: plain.clone(), plain })).collect();
        Ok(Some(Self { rows, data_weight: 1.0, stand_in, storage }))
    }

    /// Whether the factor is that of the system itself.
    pub fn is_exact(&self) -> bool {
        self.stand_in.is_empty()
    }

    pub fn can_become_exact(&self) -> bool {
        !self.is_exact() && self.stand_in.len() <= DENSE_AT_MOST
    }

    pub fn make_exact(&mut self, model: &mut Model) -> Result<(), Error> {
        (self.storage, self.stand_in) = (dense(model, true)?, Vec::new());
        Ok(())
    }

    /// Whether it has the rows of this term.
    pub fn holds(&self, term: usize) -> bool {
        self.rows[term].is_some()
    }

    /// Kx. Rows that are held are exact, whatever the precision of the operator.
    pub fn image(&self, model: &mut Model, term: usize, x: &[f64]) -> Result<Vec<f64>, Error> {
        let mut image = zeros(model.parts[term].map.rows)?;
        match &self.rows[term] {
            Some(rows) => rows.plain.apply(x, &mut image),
            None => model.parts[term].map.apply(x, &mut image)?,
        }
        Ok(image)
    }

    /// out += K*u.
    pub fn add_adjoint(&self, model: &mut Model, term: usize, dual: &[f64], out: &mut [f64]) -> Result<(), Error> {
        let Some(rows) = &self.rows[term] else {
            let mut product = zeros(out.len())?;
            return model.parts[term].map.adjoint(dual, &mut product).map(|()| combine(1.0, out, 1.0, &product));
        };
        rows.plain.add_adjoint(dual, out);
        Ok(())
    }

    /// out = Σ Kₖ*WₖKₖ x.
    pub fn times(&self, model: &mut Model, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        if self.holds(0) {
            out.fill(0.0);
        } else {
            let mut image = self.image(model, 0, x)?;
            crate::numeric::vector::scale(&mut image, self.data_weight);
            model.parts[0].map.adjoint(&image, out)?;
        }
        self.rows.iter().flatten().for_each(|rows| rows.weighted.add_normal(x, out));
        Ok(())
    }

    /// Factors for the weights whose roots `root_of` gives, by term and group. Returns false if the matrix is not finite.
    pub fn update<'v>(&mut self, model: &Model, root_of: impl Fn(usize, usize) -> Root<'v>) -> Result<bool, Error> {
        let (order, mut ridge) = (model.cols, FIRST_RIDGE);
        for (term, rows) in self.rows.iter_mut().enumerate() {
            rows.iter_mut().for_each(|rows| rows.weighted.weigh(&rows.plain, |group| root_of(term, group)));
        }
        // Where the data's rows are held this only sizes what is unseen.
        self.data_weight = root_of(0, 0).scale.powi(2).max(f64::MIN_POSITIVE.sqrt());
        loop {
            self.assemble(model, ridge)?;
            let mut storage = std::mem::replace(&mut self.storage, Storage::Lost);
            let is_factored;
            let work = move || (storage.factor(order), storage);
            (is_factored, self.storage) =
                if order > DENSE_AT_ONCE { model.clock.unless_stopped(work)? } else { work() };
            ridge *= RIDGE_GROWTH;
            if is_factored || ridge >= 1.0 || matches!(self.storage, Storage::Banded { .. }) {
                return Ok(is_factored);
            }
        }
    }

    /// Stores the matrix, with its diagonal raised by the share `ridge`. A band is factored as its rows come.
    fn assemble(&mut self, model: &Model, ridge: f64) -> Result<(), Error> {
        let (order, Self { rows, data_weight, stand_in, storage }) = (model.cols, self);
        let (all, own) = (
            || rows.iter().flatten().map(|rows| &rows.weighted),
            |k: usize| *data_weight * stand_in.get(k).unwrap_or(&0.0).max(UNSEEN),
        );
        match storage {
            Storage::Lost => {}
            Storage::Dense { gram, lower } => {
                lower.fill(0.0);
                lower.iter_mut().zip(&*gram).for_each(|(entry, gram)| *entry = *data_weight * gram);
                all().try_for_each(|blocks| add_to_dense(blocks, lower, model))?;
                (0..order).for_each(|k| lower[k * (order + 1)] = (1.0 + ridge) * lower[k * (order + 1)] + own(k));
            }
            Storage::Sparse { entries, places, .. } => {
                entries.fill(0.0);
                let (diagonal, mut places) = (&places[..order], places[order..].iter());
                for blocks in all() {
                    for_each_term(blocks, |_, _, term| entries[places.next().map_or(0, |&at| at as usize)] += term);
                }
                for (k, &at) in diagonal.iter().enumerate() {
                    entries[at as usize] = (1.0 + ridge) * entries[at as usize] + own(k);
                }
            }
            Storage::Banded { bandwidth, upper, sequence } => {
                upper.fill(0.0);
                (0..order).for_each(|k| upper[k * *bandwidth] = own(k).sqrt());
                let mut row = vec![0.0; *bandwidth];
                for (index, &Entrant { first_column, term, block }) in sequence.iter().enumerate() {
                    if index % DENSE_AT_MOST == 0 {
                        model.clock.check()?;
                    }
                    let Some(Rows { weighted, .. }) = &rows[term as usize] else { continue };
                    for values in weighted.rows(block as usize) {
                        let entries = values.iter().zip(weighted.columns(block as usize));
                        entries.for_each(|(value, column)| row[(column - first_column) as usize] = *value);
                        rotate_in(&mut row, &mut upper[first_column as usize * *bandwidth..]);
                    }
                }
            }
        }
        Ok(())
    }

    /// Multiplies `vector` by the inverse.
    pub fn solve(&mut self, vector: &mut [f64]) {
        match &mut self.storage {
            Storage::Lost => {}
            Storage::Dense { lower, .. } => factors::solve(lower, vector),
            Storage::Sparse { factor, .. } => factor.solve(vector),
            Storage::Banded { bandwidth, upper, .. } => {
                for (k, row) in upper.chunks_exact(*bandwidth).enumerate() {
                    let solved = vector[k] * row[0].recip();
                    vector[k] = solved;
                    vector[k + 1..].iter_mut().zip(&row[1..]).for_each(|(entry, r)| *entry -= r * solved);
                }
                for (k, row) in upper.chunks_exact(*bandwidth).enumerate().rev() {
                    // The entry just found comes last, so that the rest of the sum need not wait for it.
                    let known: f64 = vector[k + 1..].iter().zip(&row[1..]).rev().map(|(entry, r)| r * entry).sum();
                    vector[k] = (vector[k] - known) * row[0].recip();
                }
            }
        }
    }
}

/// Adds the Gram matrix of `blocks` to the lower triangle of a dense one: term by term, or if the rows are long, as products
/// of strips of them.
fn add_to_dense(blocks: &Blocks, lower: &mut [f64], model: &Model) -> Result<(), Error> {
    const STRIP: usize = 128;
    let order = model.cols;
    if FEW * FEW * blocks.gram_terms() < blocks.count() * order * order {
        for_each_term(blocks, |row, column, term| lower[row * order + column] += term);
        return Ok(());
    }
    for first in (0..blocks.count()).step_by(STRIP) {
        let mut strip = Vec::new();
        for block in first..blocks.count().min(first + STRIP) {
            for values in blocks.rows(block) {
                let start = strip.len();
                strip.resize(start + order, 0.0);
                values
                    .iter()
                    .zip(blocks.columns(block))
                    .for_each(|(value, &column)| strip[start + column as usize] = *value);
            }
        }
        factors::add_gram(lower, order, &strip);
        model.clock.check()?;
    }
    Ok(())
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
    for k in 0..row.len() {
        let Some(pivots) = upper.get_mut(k * row.len()..(k + 1) * row.len()) else { return };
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

fn dense(model: &mut Model, needs_gram: bool) -> Result<Storage, Error> {
    let gram = if needs_gram { model.parts[0].map.gram()? } else { Vec::new() };
    Ok(Storage::Dense { gram, lower: zeros(model.cols.pow(2))? })
}

fn banded(order: usize, terms: &[Option<Blocks>]) -> Result<Storage, Error> {
    let (mut sequence, mut bandwidth) = (Vec::new(), 1);
    for (term, blocks) in (0..).zip(terms).filter_map(|(term, blocks)| Some((term, blocks.as_ref()?))) {
        let entrant =
            |block| Some(Entrant { first_column: *blocks.columns(block).first()?, term, block: block as u32 });
        sequence.extend((0..blocks.count()).filter_map(entrant));
        bandwidth = bandwidth.max(blocks.bandwidth());
    }
    sequence.sort_unstable();
    Ok(Storage::Banded { bandwidth, upper: zeros(order * bandwidth)?, sequence })
}

fn sparse(order: usize, all: &[Option<Blocks>], most: usize) -> Result<Option<Storage>, Error> {
    let mut terms: Vec<[u32; 2]> = (0..order as u32).map(|k| [k, k]).collect();
    for blocks in all.iter().flatten() {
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
