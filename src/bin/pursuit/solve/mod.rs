//! `pursuit solve`.

use crate::failure::{Failure, Outcome};

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: &Args) -> Outcome {
    Err(Failure::Usage("this build has no `solve` command".into()))
}
