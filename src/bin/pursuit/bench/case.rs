//! Seeded problems. A process makes only its own part, and the whole is the same however it is split.

use std::ops::Range;

use pursuit::operators::sprs::CsMatI;
use pursuit::operators::{Dense, Sparse, SubsampledDct, memory};
use pursuit::{Complex, Real, Scalar};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use rayon::prelude::*;

use super::args::{Args, Family, Precision};
use crate::common::Shape;
use crate::failure::Failure;
use crate::footprint::Footprint;
use crate::team::{Boxed, Piece, Team, can_split_fft};

/// The entries in a column of a sparse matrix.
const DEGREE: usize = 8;

/// What a stream of random numbers is for.
enum RandomStream {
    Samples,
    Support,
    Values,
    Column(usize),
}

/// One problem.
pub struct Case {
    pub family: Family,
    pub precision: Precision,
    pub grid: Shape,
    pub rows: usize,
    pub sparsity: usize,
    seed: u64,
}

impl Case {
    pub fn new(args: &Args, grid: Shape) -> Result<Self, Failure> {
        let rows = args.measurements.of(grid.len());
        let sparsity = args.sparsity.of(rows);
        match [("measurements", rows), ("sparsity", sparsity)].into_iter().find(|&(_, count)| count > grid.len()) {
            Some((option, count)) => Err(Failure::Usage(format!("--{option} {count} is above the size {grid}"))),
            None if args.operator == Family::Sparse && u32::try_from(rows).is_err() => {
                Err(Failure::Input(format!("a sparse matrix has at most {} rows, not {rows}", u32::MAX)))
            }
            None => {
                Ok(Self { family: args.operator, precision: args.precision, grid, rows, sparsity, seed: args.seed })
            }
        }
    }

    /// Why `team` cannot share this problem, if it cannot.
    pub fn obstacle(&self, team: &dyn Team) -> Option<String> {
        let can_split = match self.family {
            Family::Fft => can_split_fft(team, &self.grid.0),
            Family::Dct => team.size() == 1,
            Family::Dense | Family::Sparse => self.grid.len() >= team.size(),
        };
        (!can_split).then(|| format!("this operator cannot be split at the size {}", self.grid))
    }

    /// Refuses the problem if its matrix and vectors cannot fit. It does not communicate.
    pub fn require_memory(&self, team: &dyn Team) -> Result<(), Failure> {
        let part = if self.precision == Precision::Single { size_of::<f32>() } else { size_of::<f64>() };
        let columns = self.grid.len().div_ceil(team.size());
        let (rows, entry, column_bytes) = match self.family {
            Family::Fft => (self.rows / team.size(), 2 * part, 0),
            Family::Dct => (self.rows, part, 0),
            Family::Dense => (self.rows, part, self.rows.saturating_mul(part)),
            Family::Sparse => (self.rows, part, DEGREE * (part + size_of::<u32>()) + size_of::<usize>()),
        };
        let vectors = Footprint { rows, columns, entry, is_transform: column_bytes == 0 }.bytes();
        let matrix = (columns as u64).saturating_mul(column_bytes as u64);
        team.require_memory(vectors.saturating_add(matrix), &format!("the size {}", self.grid))
    }

    pub fn fft<R: Real>(&self, team: &dyn Team) -> Result<Piece<Complex<R>>, Failure> {
        Piece::of_fft(team, &self.grid.0, false, &mut self.choose(self.rows, RandomStream::Samples))
    }

    /// Any operator but the FFT.
    pub fn real_operator<R: Real>(&self, team: &dyn Team) -> Result<Piece<R>, Failure> {
        let block = team.block(self.grid.len());
        let operator = match self.family {
            Family::Dense => self.gaussian(block),
            Family::Sparse => self.expander(block),
            _ => self.dct(),
        };
        Piece::of_blocks(team, team.agree(operator)?, self.grid.len())
    }

    /// The nonzeros of the planted signal that lie in `columns`, by their places in this process's part.
    pub fn signal<T: Scalar>(&self, columns: &[Range<usize>]) -> Vec<(usize, T)> {
        let (mut values, mut runs, mut passed) = (self.random(RandomStream::Values), columns.iter().peekable(), 0);
        let own = |place: usize| {
            let value = T::from_parts(values.sample(StandardNormal), values.sample(StandardNormal));
            while let Some(run) = runs.next_if(|run| run.end <= place) {
                passed += run.len();
            }
            Some((passed + place.checked_sub(runs.peek()?.start)?, value))
        };
        self.choose(self.sparsity, RandomStream::Support).filter_map(own).collect()
    }

    fn dct<R: Real>(&self) -> Result<Boxed<R>, Failure> {
        let samples: Vec<usize> = self.choose(self.rows, RandomStream::Samples).collect();
        Ok(Box::new(SubsampledDct::new(&self.grid.0, &samples)?))
    }

    fn gaussian<R: Real>(&self, columns: Range<usize>) -> Result<Boxed<R>, Failure> {
        let mut entries = memory::zeroed(self.rows * columns.len(), "the matrix")?;
        let scale = (self.rows as f64).sqrt().recip();
        entries.par_chunks_mut(self.rows).zip(columns.clone()).for_each(|(entries, column)| {
            let mut random = self.random(RandomStream::Column(column));
            entries.fill_with(|| R::of(scale * random.sample::<f64, _>(StandardNormal)));
        });
        Ok(Box::new(Dense::column_major(self.rows, columns.len(), entries)?))
    }

    /// Each column has one entry in each of a few bands of rows.
    fn expander<R: Real>(&self, columns: Range<usize>) -> Result<Boxed<R>, Failure> {
        let degree = DEGREE.min(self.rows);
        let mut rows: Vec<u32> = memory::zeroed(degree * columns.len(), "the matrix")?;
        let mut values: Vec<R> = memory::zeroed(rows.len(), "the matrix")?;
        let (scale, band_start) = ((degree as f64).sqrt().recip(), |band: usize| (band * self.rows / degree) as u32);
        let lines = rows.par_chunks_mut(degree).zip(values.par_chunks_mut(degree));
        lines.zip(columns.clone()).for_each(|((rows, values), column)| {
            let mut random = self.random(RandomStream::Column(column));
            for (band, (row, value)) in rows.iter_mut().zip(values).enumerate() {
                *row = random.random_range(band_start(band)..band_start(band + 1));
                *value = R::of(if random.random() { scale } else { -scale });
            }
        });
        let starts: Vec<usize> = (0..=rows.len()).step_by(degree).collect();
        Ok(Box::new(Sparse::new(CsMatI::new_csc((self.rows, columns.len()), starts, rows, values))?))
    }

    /// `count` places on the grid, ascending, with every subset equally likely. Selection
    /// sampling needs no memory.
    fn choose(&self, count: usize, stream: RandomStream) -> impl ExactSizeIterator<Item = usize> + use<> {
        let (mut random, len, mut passed) = (self.random(stream), self.grid.len(), 0);
        (0..count).map(move |chosen| {
            loop {
                let draw = (u128::from(random.random::<u64>()) * (len - passed) as u128) >> u64::BITS;
                passed += 1;
                if (draw as usize) < count - chosen {
                    return passed - 1;
                }
            }
        })
    }

    fn random(&self, stream: RandomStream) -> ChaCha8Rng {
        let mut random = ChaCha8Rng::seed_from_u64(self.seed);
        random.set_stream(match stream {
            RandomStream::Samples => 0,
            RandomStream::Support => 1,
            RandomStream::Values => 2,
            RandomStream::Column(column) => 3 + column as u64,
        });
        random
    }
}
