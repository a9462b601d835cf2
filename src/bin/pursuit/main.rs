//! The `pursuit` command.

mod bench;
mod common;
mod convert;
mod demo;
mod failure;
mod mask;
mod outcome;
mod recon;
mod solve;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use failure::Outcome;

/// Fast, certified, matrix-free sparse recovery.
#[derive(Parser)]
#[command(name = "pursuit", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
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
    let outcome: Outcome = match Cli::parse().command {
        Command::Demo(args) => demo::run(&args),
        Command::Solve(args) => solve::run(&args),
        Command::Recon(args) => recon::run(&args),
        Command::Mask(args) => mask::run(&args),
        Command::Convert(args) => convert::run(&args),
        Command::Bench(args) => bench::run(&args),
        Command::Completions(args) => common::completions(&args, Cli::command()),
    };
    outcome.unwrap_or_else(failure::Failure::report)
}
