//! `pursuit completions`.

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use super::ReportArg;
use crate::failure::{Failure, Outcome};

#[derive(clap::Args)]
pub struct CompletionArgs {
    /// The shell to complete for
    shell: clap_complete::Shell,
    #[command(flatten)]
    report: ReportArg,
}

pub fn completions(args: &CompletionArgs, mut command: clap::Command) -> Outcome {
    let report = args.report.open()?;
    // The generator panics on a failed write, so it gets a buffer.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command, "pursuit", &mut script);
    match std::io::stdout().write_all(&script) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            return Err(Failure::Input(format!("standard output: {error}")));
        }
        _ => report.commit(&serde_json::json!({ "shell": args.shell.to_string(), "bytes": script.len() }), [])?,
    }
    Ok(ExitCode::SUCCESS)
}
