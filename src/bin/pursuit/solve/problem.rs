//! Stating the problem to the library, from the options.

use pursuit::{Analysis, BasisPursuit, Error, LinearOperator, Penalty, Scalar, Solution, operators};

use super::args::Args;
use super::inputs::blame;
use super::operator::Sparsifying;
use super::terms::Terms;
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
    pub terms: &'a Terms,
}

/// The one solution, or with `--each` what came of each column.
pub type Solutions<T> = Vec<Result<Solution<T>, Error>>;

/// Applies the options that both kinds of problem take.
macro_rules! configure {
    ($args:expr, $problem:expr, $given:expr) => {{
        let settings = $args.settings()?;
        let progress = show_progress(settings.tolerance_for::<T>()?);
        let mut problem = with_given!(
            $problem.settings(settings).loss($given.terms.loss).on_progress(progress).cancel_on(interrupt_flag()),
            sigma: $args.sigma,
            lambda: $args.given_lambda(),
            tau: $args.tau,
            cross_validate: $args.validation_seed(),
            ridge: $args.terms.ridge,
            weights: $given.weights,
            data_weights: $given.terms.data_weights.as_deref(),
            background: $given.terms.background.as_deref(),
            warm_start: $given.start,
        );
        if $args.nonnegative {
            problem = problem.nonnegative();
        }
        if let Some((low, high)) = &$given.terms.bounds {
            problem = problem.bounds(low, high);
        }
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
        let problem = with_given!(
            configure!(args, BasisPursuit::new(self.operator, self.y), self),
            power: args.power,
            shared_support: Some(self.vectors).filter(|&count| count > 1),
            groups: self.groups,
            warm_dual: self.start_dual,
        );
        // The library checks each process's memory, and cannot know that several share a node's.
        if team.size() > 1 {
            let bytes = team.agree(problem.memory_estimate())?;
            team.agree(team.require_memory(bytes, "the solve"))?;
        }
        let solutions = if args.each { problem.solve_each() } else { problem.solve().map(|one| vec![Ok(one)]) };
        team.agree(solutions.map_err(|error| explain(args, error)))
    }

    /// Solves under these `sparsifiers`. Also returns each solution's subgradient of this `len`, or NaN for one that failed.
    /// Collective.
    pub fn solve_analysis(
        self,
        args: &Args,
        team: &dyn Team,
        sparsifiers: &[Sparsifying<T>],
        len: usize,
    ) -> Result<(Solutions<T>, Vec<T>), Failure> {
        let penalties = Vec::from_iter(sparsifiers.iter().map(|Sparsifying { lambda, d, bands }| {
            let penalty = Penalty::new(*lambda).group_bands(*bands);
            d.as_ref().map_or(penalty, |d| penalty.of(&**d))
        }));
        let problem = match sparsifiers {
            [Sparsifying { d: Some(d), bands, .. }] if args.terms.penalties.is_empty() => {
                Analysis::new(self.operator, self.y, &**d).group_bands(*bands)
            }
            _ => Analysis::with_penalties(self.operator, self.y, &penalties),
        };
        let (problem, mut subgradients) = (configure!(args, problem, self), Vec::new());
        if team.size() > 1 {
            team.agree(team.require_memory(problem.memory_estimate(), "the solve"))?;
        }
        let answers = if args.each { problem.solve_each() } else { problem.solve().map(|one| vec![Ok(one)]) };
        let answers = answers.map_err(|error| explain(args, error));
        team.rejoin(answers.as_ref().err());
        let answers = team.agree(answers)?;
        for answer in answers.iter().filter(|_| args.subgradient.is_some()) {
            subgradients.extend(
                answer.as_ref().map_or_else(|_| vec![T::of(f64::NAN); len], |answer| answer.subgradient.clone()),
            );
        }
        Ok((answers.into_iter().map(|answer| Ok(answer?.solution)).collect(), subgradients))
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
