//! The `pursuit` command.

mod bench;
mod common;
mod convert;
mod demo;
mod failure;
mod footprint;
mod mask;
mod outcome;
mod recon;
mod restore;
mod solve;
mod team;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use failure::{BAD_USAGE, Failure, Outcome};
use team::Team;

/// Fast, certified, matrix-free sparse recovery.
#[derive(Parser)]
#[command(name = "pursuit", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Deblur, denoise and fill in a picture, or reconstruct it from a sinogram
    Restore(Box<restore::Args>),
    /// Recover a phantom from part of its k-space, and draw the result
    Demo(demo::Args),
    /// Solve basis pursuit, or a noisy form of it, with a certificate
    Solve(Box<solve::Args>),
    /// Reconstruct an MRI image from k-space
    Recon(Box<recon::Args>),
    /// Write a sampling mask or trajectory
    Mask(mask::Args),
    /// Convert an array from one file format to another
    Convert(convert::Args),
    /// Time the solver on seeded problems
    Bench(bench::Args),
    /// Print a shell's completion script
    Completions(common::CompletionArgs),
}

fn main() -> ExitCode {
    team::launch(|team| match Cli::try_parse() {
        Ok(cli) => run(&cli.command, team).unwrap_or_else(Failure::report),
        // The help and the version come this way too.
        Err(text) => {
            if team.is_first() {
                // With the stream closed there is nowhere left to complain.
                let _ = text.print();
            }
            if text.use_stderr() { ExitCode::from(BAD_USAGE) } else { ExitCode::SUCCESS }
        }
    })
}

fn run(command: &Command, team: &dyn Team) -> Outcome {
    let alone = |command: &dyn Fn() -> Outcome| {
        team.leave_to_first("only solve, recon, restore and bench can be split", command)
    };
    match command {
        Command::Solve(args) => solve::run(args, team),
        Command::Bench(args) => bench::run(args, team),
        Command::Demo(args) => alone(&|| demo::run(args)),
        Command::Recon(args) => recon::run(args, team),
        Command::Restore(args) => restore::run(args, team),
        Command::Mask(args) => alone(&|| mask::run(args)),
        Command::Convert(args) => alone(&|| convert::run(args)),
        Command::Completions(args) => alone(&|| common::completions(args, Cli::command())),
    }
}
