//! The random model: a Gaussian matrix, and a signal that is uniform on a sphere.

use pursuit::operators::Dense;
use pursuit::{BasisPursuit, LinearOperator, Solution};
use rand::seq::index;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::Result;
use super::orthonormal::{OrthonormalRows, orthonormalise};

/// N, m and s.
#[derive(Clone, Copy)]
pub struct Size {
    pub unknowns: usize,
    pub measurements: usize,
    pub sparsity: usize,
}

impl Size {
    /// The size with m = ⌊oversampling · s · ln(N/s)⌋.
    pub fn new(unknowns: usize, sparsity: usize, oversampling: f64) -> Self {
        let measurements = (oversampling * sparsity as f64 * (unknowns as f64 / sparsity as f64).ln()) as usize;
        Self { unknowns, measurements, sparsity }
    }

    /// Whether the columns off the support are enough to fit the data.
    pub fn has_adversary(self) -> bool {
        self.unknowns - self.sparsity >= self.measurements
    }

    /// The random numbers of one trial. They do not depend on which other trials run, or in what order.
    pub fn source(self, seed: u64, trial: usize) -> ChaCha8Rng {
        let words = [seed, self.unknowns as u64, self.measurements as u64, self.sparsity as u64];
        let mut source = ChaCha8Rng::from_seed(std::array::from_fn(|byte| words[byte / 8].to_le_bytes()[byte % 8]));
        source.set_stream(trial as u64);
        source
    }
}

pub struct Instance {
    pub size: Size,
    /// x*.
    pub truth: Vec<f64>,
    /// A, column after column, with entries of variance 1/m.
    entries: Vec<f64>,
}

impl Instance {
    /// x* has a uniformly random support of size s, and on it a uniformly random unit vector.
    pub fn draw(size: Size, source: &mut ChaCha8Rng) -> Self {
        let values = gaussian(size.sparsity, 1.0, source);
        let norm = values.iter().map(|value| value * value).sum::<f64>().sqrt();
        let mut truth = vec![0.0; size.unknowns];
        for (place, value) in index::sample(source, size.unknowns, size.sparsity).into_iter().zip(values) {
            truth[place] = value / norm;
        }
        let entries = gaussian(size.measurements * size.unknowns, (size.measurements as f64).sqrt().recip(), source);
        Self { size, truth, entries }
    }

    /// A and y = Ax*.
    pub fn equations(&self) -> Result<(Dense<'_, f64>, Vec<f64>)> {
        let matrix = Dense::column_major(self.size.measurements, self.size.unknowns, &self.entries[..])?;
        let y = matrix.matvec(&self.truth)?;
        Ok((matrix, y))
    }

    /// The same constraint with orthonormal rows. IRLS has the same iterates on it, for fewer products.
    pub fn orthonormal_equations(&self) -> Result<(OrthonormalRows, Vec<f64>)> {
        orthonormalise(&self.entries, &self.equations()?.1)
    }

    /// The solve of basis pursuit with x held at zero on the support. Its `x` is the adversarial start x⁰.
    pub fn adversary(&self) -> Result<Solution<f64>> {
        if !self.size.has_adversary() {
            return Err("there are fewer columns off the support than equations".into());
        }
        let columns = self.entries.chunks_exact(self.size.measurements).zip(&self.truth);
        let off_support: Vec<&[f64]> = columns.filter(|(_, entry)| **entry == 0.0).map(|(column, _)| column).collect();
        let (matrix, y) = orthonormalise(&off_support.concat(), &self.equations()?.1)?;
        let mut solution = BasisPursuit::new(&matrix, &y).solve()?;
        let mut start = vec![0.0; self.size.unknowns];
        let free = start.iter_mut().zip(&self.truth).filter(|(_, entry)| **entry == 0.0);
        free.zip(&solution.x).for_each(|((out, _), entry)| *out = *entry);
        solution.x = start;
        Ok(solution)
    }
}

pub fn gaussian(len: usize, deviation: f64, source: &mut ChaCha8Rng) -> Vec<f64> {
    (0..len).map(|_| deviation * source.sample::<f64, _>(StandardNormal)).collect()
}
