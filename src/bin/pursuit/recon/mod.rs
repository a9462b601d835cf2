//! `pursuit recon`.

mod args;
mod files;
mod image;
mod outputs;
mod parts;
mod slices;
#[cfg(feature = "mpi")]
mod split;

use std::ops::ControlFlow;
use std::time::Duration;

use pursuit::Iteration;
use pursuit::mri::{Recon, Reconstruction};

pub use self::args::Args;
use self::files::Files;
use self::outputs::Outputs;
use self::parts::Parts;
use self::slices::Slices;
use crate::common::{self, Progress, with_given};
use crate::failure::{Failure, Outcome};
use crate::team::{Alone, Cost, Team};

pub fn run(args: &Args, team: &dyn Team) -> Outcome {
    team.agree(args.threads.install())?;
    #[cfg(feature = "mpi")]
    if let Some(ranks) = team.ranks() {
        return team.share_or_leave(&args.threads, || split::run(args, team, ranks), || run_alone(args));
    }
    run_alone(args)
}

fn run_alone(args: &Args) -> Outcome {
    let (outputs, mut parts) = (Outputs::open(args)?, Parts::default());
    let (result, files) = loop {
        let files = Files::read(args, &Slices::from(parts.slices))?;
        let recon = job(args, &files, parts.time())?;
        parts.tell(&files.notes);
        if let Some(whole) = parts.add(solve(recon)?, files.slices_left)? {
            break (whole, files);
        }
    };
    let written = outputs.write(args, &files, &result)?;
    outputs.commit(&files, &result, parts, written, Cost::of(&Alone))
}

/// What the options ask for. `spent` is what earlier parts of the file have taken of the time limit.
fn job<'a>(args: &Args, files: &'a Files, spent: Duration) -> Result<Recon<'a>, Failure> {
    if !files.has_trajectory() && (args.shape.is_some() || args.trajectory_unit.is_some()) {
        return Err(Failure::Usage("--shape and --trajectory-unit need --trajectory; --crop resizes an image".into()));
    }
    Ok(with_given!(
        files.recon()?,
        penalties: &args.penalty,
        axes: &args.axes,
        shape: args.shape.as_ref().map(|shape| &shape.0),
        crop: args.crop.as_ref().map(|shape| &shape.0),
        delays: args.delays.and_then(|delays| delays.0),
        lambda: args.lambda,
        noise: args.noise,
        tolerance: args.limits.tol,
        max_iterations: args.limits.max_iterations,
        time_limit: args.limits.time_limit.map(|limit| limit.saturating_sub(spent)),
    ))
}

fn solve(recon: Recon) -> Result<Reconstruction, Failure> {
    common::catch_interrupts();
    let progress = Progress::new("reconstructing", None);
    let on_progress = move |done: usize, frames: usize, iteration: &Iteration| {
        progress.set(done as u64, || format!("image {} of {frames}, change {:.1e}", done + 1, iteration.error));
        ControlFlow::Continue(())
    };
    Ok(recon.on_progress(on_progress).cancel_on(common::interrupt_flag()).solve()?)
}
