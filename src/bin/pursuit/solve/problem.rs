//! Stating the problem to the library, from the options.

use pursuit::{Analysis, BasisPursuit, Error, LinearOperator, Scalar, Solution, operators};

use super::args::Args;
use super::inputs::blame;
use crate::common::{catch_interrupts, interrupt_flag, with_given};
use crate::failure::Failure;
use crate::outcome::show_progress;
use crate::team::Team;

/// This process's part of what the files hold.
pub struct Problem<'a, T> {
    pub operator: &'a dyn LinearOperator<Scalar = T>,
    pub y: &'a [T],
    pub start: Option<&'a [T]>,
    pub start_dual: Option<&'a [T]>,
    pub weights: Option<&'a [f64]>,
    pub groups: Option<&'a [usize]>,
    /// The measurement vectors that share a support.
    pub vectors: usize,
}

/// The one solution, or with `--each` what came of each column.
pub type Solutions<T> = Vec<Result<Solution<T>, Error>>;

/// Applies the options that both kinds of problem take.
macro_rules! configure {
    ($args:expr, $problem:expr, $start:expr) => {{
        let settings = $args.settings()?;
        let progress = show_progress(settings.tolerance_for::<T>()?);
        let problem = $problem.settings(settings).on_progress(progress).cancel_on(interrupt_flag());
        let mut problem = with_given!(problem, sigma: $args.sigma, lambda: $args.given_lambda(), cross_validate: $args.validation_seed(), warm_start: $start);
        if let Some(path) = &$args.checkpoint {
            problem = problem.checkpoint(path, $args.checkpoint_interval);
        }
        catch_interrupts();
        problem
    }};
}

impl<T: Scalar> Problem<'_, T> {
    /// Collective.
    pub fn solve(self, args: &Args, team: &dyn Team) -> Result<Solutions<T>, Failure> {
        let mut problem = with_given!(
            configure!(args, BasisPursuit::new(self.operator, self.y), self.start),
            tau: args.tau,
            power: args.power,
            weights: self.weights,
            shared_support: Some(self.vectors).filter(|&count| count > 1),
            groups: self.groups,
            warm_dual: self.start_dual,
        );
        if args.nonnegative {
            problem = problem.nonnegative();
        }
        // The library checks each process's memory, and cannot know that several share a node's.
        if team.size() > 1 {
            let bytes = team.agree(problem.memory_estimate())?;
            team.agree(team.require_memory(bytes, "the solve"))?;
        }
        let solutions = if args.each { problem.solve_each() } else { problem.solve().map(|one| vec![Ok(one)]) };
        team.agree(solutions.map_err(|error| explain(args, error)))
    }

    /// Penalises ‖Dx‖₁ for D = `sparsifier`, whose groups each span `bands`.
    pub fn solve_analysis(
        self,
        args: &Args,
        sparsifier: &dyn LinearOperator<Scalar = T>,
        bands: usize,
    ) -> Result<Solutions<T>, Failure> {
        let problem = Analysis::new(self.operator, self.y, sparsifier).group_bands(bands);
        let problem = if args.nonnegative { problem.nonnegative() } else { problem };
        let problem = configure!(args, problem, self.start);
        let answers = if args.each { problem.solve_each() } else { problem.solve().map(|one| vec![Ok(one)]) };
        Ok(answers.map_err(|error| explain(args, error))?.into_iter().map(|answer| Ok(answer?.solution)).collect())
    }
}

/// Names the files behind an error that the library knows only as one of A or y.
pub fn explain(args: &Args, error: Error) -> Failure {
    match error {
        Error::Checkpoint { .. } | Error::Elsewhere(_) | Error::Operator(operators::Error::OutOfMemory { .. }) => {
            error.into()
        }
        _ => blame(format!("{} with {}", args.operator_name(), args.data.display()), error),
    }
}
