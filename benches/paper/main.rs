//! The experiments of Kümmerle, Mayrink Verdun and Stöger (2021), and the phase transition.
//!
//! `cargo bench --bench paper -- NAME [--quick]` runs one. `docs/paper.md` has the results.

mod experiments;
mod model;
mod plot;
mod table;

use std::path::Path;
use std::process::ExitCode;
use std::time::{Duration, Instant};
use std::{env, fs};

use clap::{CommandFactory, Parser};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use experiments::{Experiment, Run};
use model::Result;

const FOLDER: &str = "target/paper";

/// Runs one of the paper's experiments, and writes target/paper/NAME.csv and NAME.svg.
#[derive(Parser)]
#[command(bin_name = "cargo bench --bench paper --")]
struct Options {
    /// The experiment
    name: Option<Experiment>,
    /// Use smaller problems and fewer trials, to finish within a minute
    #[arg(long)]
    quick: bool,
    /// Draw other random problems
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Scale the number of trials in dimension, compressible and phase
    #[arg(long, value_name = "PERCENT", default_value_t = 100, value_parser = clap::value_parser!(u16).range(1..))]
    effort: u16,
    /// Solve nothing, and draw the plot from the last run's CSV
    #[arg(long, conflicts_with_all = ["quick", "seed", "effort"])]
    replot: bool,
    /// Cargo passes this to every benchmark
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() -> ExitCode {
    // `cargo test --all-targets` starts this too, with arguments that are meant for a test harness.
    if !env::args_os().any(|argument| argument == "--bench") {
        eprintln!("The paper's experiments run only under `cargo bench --bench paper -- NAME`.");
        return ExitCode::SUCCESS;
    }
    let options = Options::parse();
    let outcome = match options.name {
        Some(experiment) => run(experiment, &options),
        None => Options::command().print_long_help().map_err(Into::into),
    };
    outcome.map_or_else(
        |error| {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn run(experiment: Experiment, options: &Options) -> Result<()> {
    let [csv, svg] = ["csv", "svg"].map(|format| Path::new(FOLDER).join(experiment.name()).with_extension(format));
    let start = Instant::now();
    fs::create_dir_all(FOLDER).map_err(|error| blame(FOLDER.as_ref(), error))?;
    if !options.replot {
        let style = ProgressStyle::with_template("{prefix} {wide_bar} {percent}% {elapsed} {msg}")?;
        let bar = ProgressBar::new(1).with_style(style).with_prefix(experiment.name());
        let bar = bar.with_finish(ProgressFinish::AndClear);
        bar.enable_steady_tick(Duration::from_millis(250));
        let table = experiment.measure(&Run {
            is_quick: options.quick,
            seed: options.seed,
            effort: options.effort.into(),
            bar,
        })?;
        fs::write(&csv, table.to_string()).map_err(|error| blame(&csv, error))?;
    }
    let text = fs::read_to_string(&csv).map_err(|error| blame(&csv, error))?;
    let table = text.parse().map_err(|error| blame(&csv, error))?;
    let panels = experiment.report(&table).map_err(|error| blame(&csv, error))?;
    fs::write(&svg, plot::render(&panels)?).map_err(|error| blame(&svg, error))?;
    println!("\n{} and {}, in {:.0} s", csv.display(), svg.display(), start.elapsed().as_secs_f64());
    Ok(())
}

fn blame(path: &Path, error: impl std::fmt::Display) -> String {
    format!("{}: {error}", path.display())
}
