//! The inverse of a shifted Laplacian with reflecting boundaries, by cosine transforms (Strang 1999).

use std::f64::consts::FRAC_PI_2;

use pursuit_operators::{LinearOperator, SubsampledDct, memory};

use super::model::zeros;
use crate::Error;
use crate::numeric::vector::update;

pub(super) struct Cosine {
    transform: SubsampledDct<f64>,
    eigenvalues: Vec<f64>,
}

impl Cosine {
    /// The vectors as long as the grid that it holds or uses, at most.
    pub const VECTORS: f64 = 10.0;

    /// For the Laplacian of `grid` over `unit`², plus `shift`.
    pub fn new(grid: &[usize], unit: f64, shift: f64) -> Result<Self, Error> {
        let points = grid.iter().product();
        let mut eigenvalues = zeros(points)?;
        eigenvalues.fill(shift);
        let mut stride = points;
        for &len in grid {
            stride /= len;
            let own: Vec<f64> =
                (0..len).map(|k| (2.0 * (FRAC_PI_2 * k as f64 / len as f64).sin() / unit).powi(2)).collect();
            for (run, own) in eigenvalues.chunks_mut(stride).zip(own.iter().cycle()) {
                run.iter_mut().for_each(|eigenvalue| *eigenvalue += own);
            }
        }
        let mut all = memory::zeroed::<usize>(points, "the cosine transform")?;
        all.iter_mut().enumerate().for_each(|(place, sample)| *sample = place);
        Ok(Self { transform: SubsampledDct::new(grid, &all)?, eigenvalues })
    }

    /// Solves for the real and the imaginary parts of `vector` in turn.
    pub fn solve(&self, vector: &mut [f64]) -> Result<(), Error> {
        let points = self.eigenvalues.len();
        let (width, mut values, mut spectrum) = (vector.len() / points, zeros(points)?, zeros(points)?);
        let mut scratch = zeros(self.transform.scratch_len())?;
        for part in 0..width {
            values.iter_mut().zip(vector[part..].iter().step_by(width)).for_each(|(value, entry)| *value = *entry);
            self.transform.apply(&values, &mut spectrum, &mut scratch);
            update(&mut spectrum, &self.eigenvalues, |entry, eigenvalue| entry / eigenvalue);
            self.transform.adjoint(&spectrum, &mut values, &mut scratch);
            vector[part..].iter_mut().step_by(width).zip(&values).for_each(|(entry, value)| *entry = *value);
        }
        Ok(())
    }
}
