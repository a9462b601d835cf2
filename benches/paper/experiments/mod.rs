//! The experiments. Each has `measure`, which fills a table, and `report`, which needs only that table.

mod compressible;
mod conditioning;
mod convergence;
mod dimension;
mod phase;

use std::ops::ControlFlow;

use clap::ValueEnum;
use indicatif::ProgressBar;
use pursuit::BasisPursuit;
use rayon::prelude::*;

use crate::model::Result;
use crate::plot::Panel;
use crate::table::Table;

#[derive(Clone, Copy, ValueEnum)]
pub enum Experiment {
    /// Figure 1: the error ratio of each step, and the step that finds the support
    Rates,
    /// Figure 2: the same from uniform weights and from the adversarial start
    Adversary,
    /// Figure 3: how the first step from the adversarial start slows as N grows
    Dimension,
    /// CG steps as ε falls, for the full and the reduced system
    Conditioning,
    /// The ℓ1 error for signals that are only nearly sparse
    Compressible,
    /// The recovery rate over m/N and s/m, for ℓ1 and p = 0.5
    Phase,
}

impl Experiment {
    pub fn name(self) -> String {
        self.to_possible_value().map(|value| value.get_name().into()).unwrap_or_default()
    }

    pub fn measure(self, run: &Run) -> Result<Table> {
        match self {
            Self::Rates => convergence::measure_rates(run),
            Self::Adversary => convergence::measure_adversary(run),
            Self::Dimension => dimension::measure(run),
            Self::Conditioning => conditioning::measure(run),
            Self::Compressible => compressible::measure(run),
            Self::Phase => phase::measure(run),
        }
    }

    /// Prints the main figures, and returns the plot.
    pub fn report(self, table: &Table) -> Result<Vec<Panel>> {
        match self {
            Self::Rates | Self::Adversary => convergence::report(table),
            Self::Dimension => dimension::report(table),
            Self::Conditioning => conditioning::report(table),
            Self::Compressible => compressible::report(table),
            Self::Phase => phase::report(table),
        }
    }
}

pub struct Run {
    pub is_quick: bool,
    pub seed: u64,
    /// The percentage of the usual number of trials.
    pub effort: usize,
    pub bar: ProgressBar,
}

impl Run {
    fn choose<T>(&self, full: T, quick: T) -> T {
        if self.is_quick { quick } else { full }
    }

    fn trials(&self, full: usize, quick: usize) -> usize {
        (self.choose(full, quick) * self.effort / 100).max(1)
    }

    /// Runs `count` trials side by side. Each moves the bar by `weight`.
    fn repeat<T: Send>(
        &self,
        count: usize,
        weight: usize,
        trial: impl Fn(usize) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        (0..count).into_par_iter().map(|number| trial(number).inspect(|_| self.bar.inc(weight as u64))).collect()
    }

    /// Makes each iteration of `problem` move the bar.
    fn follow<'a>(&'a self, problem: BasisPursuit<'a, f64>) -> BasisPursuit<'a, f64> {
        problem.on_progress(|_| {
            self.bar.inc(1);
            ControlFlow::Continue(())
        })
    }
}

fn largest(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::NAN, f64::max)
}

fn smallest(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::NAN, f64::min)
}

/// The share of `outcomes` that pass `test`.
fn share<T>(outcomes: &[T], test: impl Fn(&T) -> bool) -> f64 {
    outcomes.iter().filter(|outcome| test(outcome)).count() as f64 / outcomes.len() as f64
}

/// "N = …, m = …, s = …", from the columns `n`, `m` and `s`.
fn sizes(table: &Table) -> Result<String> {
    let [n, m, s] = ["n", "m", "s"].map(|name| table.column(name).map(|column| largest(&column)));
    Ok(format!("N = {}, m = {}, s = {}", n?, m?, s?))
}
