//! What the commands share.

use crate::failure::Outcome;

#[derive(clap::Args)]
pub struct CompletionArgs {
    /// The shell to complete for
    shell: clap_complete::Shell,
}

pub fn completions(args: &CompletionArgs, mut command: clap::Command) -> Outcome {
    clap_complete::generate(args.shell, &mut command, "pursuit", &mut std::io::stdout());
    Ok(std::process::ExitCode::SUCCESS)
}
