//! `pursuit restore`.

mod args;
mod compare;
mod files;
mod outputs;
#[cfg(feature = "mpi")]
mod split;

use pursuit::{Restoration, Restore, io};

pub use self::args::Args;
use self::files::{Input, Optics};
use self::outputs::Outputs;
use crate::common::{self, Progress, note, with_given};
use crate::failure::{Failure, Outcome};
use crate::team::{Alone, Cost, Team};

/// The steps of the progress bar.
const BAR_STEPS: u64 = 1000;

pub fn run(args: &Args, team: &dyn Team) -> Outcome {
    team.agree(args.threads.install())?;
    #[cfg(feature = "mpi")]
    if let Some(ranks) = team.ranks() {
        return team.share_or_leave(&args.threads, || split::run(args, team, ranks), || run_alone(args));
    }
    run_alone(args)
}

fn run_alone(args: &Args) -> Outcome {
    let (outputs, mut notes) = (Outputs::open(args)?, Vec::new());
    let input = Input::read(args, &mut notes)?;
    let optics = Optics::read(args, &input, args.mask.as_deref(), &mut notes)?;
    let restore = job(args, &input, &optics, &input.values);
    let channels = restore.channels().map_err(|error| blame(args, error))?;
    outputs.check(&input, channels)?;
    let result = solve(args, restore, notes)?;
    outputs.commit(&result, outputs.write(args, &input, &result, channels)?, Cost::of(&Alone))
}

/// What the options ask for, on these `values` of the `input`.
fn job<'a>(args: &Args, input: &'a Input, optics: &'a Optics, values: &'a [f32]) -> Restore<'a> {
    let restore = with_given!(
        Restore::new(values, &input.shape),
        colour: input.colour,
        psf: optics.psf.clone(),
        angles: optics.angles.as_deref(),
        spacing: optics.spacing.as_deref(),
        ceiling: (input.is_photograph && optics.angles.is_none()).then_some(1.0),
        least_noise: input.least_noise(),
        loss: args.loss,
        lambda: args.lambda,
        strength: args.strength,
        tolerance: args.limits.tol,
        max_iterations: args.limits.max_iterations,
        time_limit: args.limits.time_limit,
    );
    if let Some((known, shape)) = &optics.mask { restore.mask(known, shape) } else { restore }
}

/// Prints the result's notes, which begin with the `earlier` ones.
fn solve(args: &Args, restore: Restore, earlier: Vec<String>) -> Result<Restoration, Failure> {
    common::catch_interrupts();
    let progress = Progress::new("restoring", Some(BAR_STEPS));
    let restore = restore.on_progress(move |share| progress.set((share * BAR_STEPS as f64) as u64, String::new));
    let mut result = restore.cancel_on(common::interrupt_flag()).solve().map_err(|error| blame(args, error))?;
    result.notes.splice(..0, earlier);
    result.notes.iter().for_each(|text| note!("{}{text}", if text.starts_with("warning:") { "" } else { "note: " }));
    Ok(result)
}

fn blame(args: &Args, error: pursuit::Error) -> Failure {
    io::Error::new(args.input.display(), error).into()
}
