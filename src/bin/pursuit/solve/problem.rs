//! Stating the problem to the library, from the options.

use pursuit::operators::{Gradient, UndecimatedWavelet, Wavelet};
use pursuit::{Analysis, BasisPursuit, LinearOperator, Scalar, Solution};

use super::Job;
use super::args::Sparsifier;
use super::inputs::{matrix_shape, read_groups, read_weights};
use super::operator::{self, Boxed};
use crate::failure::Failure;
use crate::outcome::show_progress;

/// The levels of `--analysis wavelet`, and the factor by which each weighs less than the finer one.
const WAVELET_LEVELS: usize = 3;
const WAVELET_DECAY: f64 = 0.5;

/// Applies the options that both kinds of problem take.
macro_rules! configure {
    ($job:expr, $problem:expr, $start:expr) => {{
        let (args, settings) = ($job.args, $job.settings.clone());
        let tolerance = settings.tolerance.unwrap_or(if T::PRECISION > f64::EPSILON { 1e-4 } else { 1e-6 });
        let mut problem = $problem.settings(settings).on_progress(show_progress(tolerance));
        if let Some(sigma) = args.sigma {
            problem = problem.sigma(sigma);
        }
        if let Some(lambda) = args.lambda {
            problem = problem.lambda(lambda);
        }
        if let Some(start) = $start {
            problem = problem.warm_start(start);
        }
        if let Some(path) = &args.checkpoint {
            problem = problem.checkpoint(path, args.checkpoint_interval);
        }
        problem
    }};
}

impl Job<'_> {
    pub(super) fn solve<T: Scalar>(
        &mut self,
        operator: &dyn LinearOperator<Scalar = T>,
        y: &[T],
        (start, start_dual): (Option<&[T]>, Option<&[T]>),
    ) -> Result<Solution<T>, Failure> {
        if let Some((sparsifier, bands)) = self.sparsifier::<T>()? {
            let problem = Analysis::new(operator, y, &*sparsifier).group_bands(bands);
            return Ok(configure!(self, problem, start).solve()?.solution);
        }
        let (args, sizes) = (self.args, &self.sizes);
        let groups = args.groups.as_deref().map(|path| read_groups(path, sizes)).transpose()?;
        let (blocks, what) = match &groups {
            Some(groups) => (groups.iter().max().map_or(0, |last| last + 1), "groups"),
            None => (sizes.columns(), "unknowns"),
        };
        let weights = args.weights.as_deref().map(|path| read_weights(path, blocks, what)).transpose()?;
        let mut problem = configure!(self, BasisPursuit::new(operator, y), start).power(args.power.unwrap_or(1.0));
        if let Some(groups) = &groups {
            problem = problem.groups(groups);
        } else if sizes.vectors > 1 {
            problem = problem.shared_support(sizes.vectors);
        }
        if let Some(weights) = &weights {
            problem = problem.weights(weights);
        }
        if let Some(tau) = args.tau {
            problem = problem.tau(tau);
        }
        if let Some(dual) = start_dual {
            problem = problem.warm_dual(dual);
        }
        Ok(if args.nonnegative { problem.nonnegative() } else { problem }.solve()?)
    }

    /// D for the analysis form, and the bands that each of its groups spans.
    fn sparsifier<T: Scalar>(&mut self) -> Result<Option<(Boxed<T>, usize)>, Failure> {
        let (grid, columns) = (&self.sizes.grid, self.sizes.columns());
        if self.sizes.vectors > 1 && (self.args.analysis.is_some() || self.sparsifier.is_some()) {
            return Err(Failure::Input(format!(
                "{}: the analysis form takes one column of data",
                self.args.data.display()
            )));
        }
        Ok(match (self.args.analysis, self.sparsifier.take()) {
            (Some(Sparsifier::Tv), _) => {
                let gradient = Gradient::new(grid)?;
                let bands = gradient.bands();
                Some((Box::new(gradient), bands))
            }
            (Some(Sparsifier::Wavelet), _) => {
                let wavelet = UndecimatedWavelet::new(grid, Wavelet::Daubechies(2), WAVELET_LEVELS)?;
                Some((Box::new(wavelet.details(WAVELET_DECAY)?), 1))
            }
            (None, Some(matrix)) => match matrix_shape(&matrix)? {
                [_, found] if found == columns => Some((operator::from_matrix(matrix)?, 1)),
                [_, found] => {
                    return Err(Failure::Input(format!(
                        "{}: it has {found} columns, and the problem has {columns} unknowns",
                        matrix.name()
                    )));
                }
            },
            (None, None) => None,
        })
    }
}
