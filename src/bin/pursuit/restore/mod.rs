//! `pursuit restore`.

mod args;
mod compare;
mod files;

use pursuit::io::{self, Output};
use pursuit::operators::memory;
use pursuit::{Restoration, Restore};
use serde_json::{Value, json};

pub use self::args::Args;
use self::compare::Side;
use self::files::{Input, read_angles, read_mask, read_psf};
use crate::common::{self, Progress, Shape, note, say, with_given};
use crate::failure::{Failure, Outcome};
use crate::outcome::exit_code;

/// The steps of the progress bar.
const BAR_STEPS: u64 = 1000;

pub fn run(args: &Args) -> Outcome {
    args.threads.install()?;
    let (report, mut notes) = (args.report.open()?, Vec::new());
    let outputs = args.out.iter().map(|path| Output::create(path)).collect::<Result<Vec<_>, _>>()?;
    let comparison = args.compare.as_deref().map(Output::create).transpose()?;
    io::check_distinct(outputs.iter().chain(&comparison).chain(report.output()))?;
    let input = Input::read(args, &mut notes)?;
    let psf = args.psf.as_deref().map(|path| read_psf(path, &input, &mut notes)).transpose()?;
    let mask = args.mask.as_deref().map(|path| read_mask(path, &mut notes)).transpose()?;
    let angles = args.angles.as_deref().map(|path| read_angles(path, &mut notes)).transpose()?;
    let spacing = args.spacing.clone().or_else(|| input.spacing().filter(|_| angles.is_none()));

    let progress = Progress::new("restoring", Some(BAR_STEPS));
    let mut restore = with_given!(
        Restore::new(&input.values, &input.shape),
        colour: input.colour,
        psf: psf,
        angles: angles.as_deref(),
        spacing: spacing.as_deref(),
        ceiling: (input.is_photograph && angles.is_none()).then_some(1.0),
        least_noise: input.least_noise(),
        loss: args.loss,
        lambda: args.lambda,
        strength: args.strength,
        tolerance: args.limits.tol,
        max_iterations: args.limits.max_iterations,
        time_limit: args.limits.time_limit,
    );
    if let Some((known, shape)) = &mask {
        restore = restore.mask(known, shape);
    }
    let blame = |error: pursuit::Error| Failure::from(io::Error::new(args.input.display(), error));
    let channels = restore.channels().map_err(blame)?;
    let (shape, style) = input.dressed(&input.shape, channels);
    outputs.iter().try_for_each(|output| output.check_picture(&shape, &style))?;

    common::catch_interrupts();
    let restore = restore.on_progress(|share| progress.set((share * BAR_STEPS as f64) as u64, String::new));
    let result = restore.cancel_on(common::interrupt_flag()).solve().map_err(blame)?;
    drop(progress);
    notes.extend(result.notes.iter().cloned());
    notes.iter().for_each(|text| note!("{}{text}", if text.starts_with("warning:") { "" } else { "note: " }));

    let written = outputs.iter().map(|output| input.write(output, &result.image, &result.shape, channels));
    let mut finished = written.collect::<Result<Vec<_>, _>>()?;
    if let Some(output) = &comparison {
        let sides =
            [Side { values: &input.values, shape: &input.shape }, Side { values: &result.image, shape: &result.shape }];
        finished.push(compare::draw(output, sides, channels, angles.is_none())?);
    }
    report.commit(&report_of(&result, &notes), finished)?;
    summarise(&result);
    Ok(exit_code(result.status.is_success()))
}

fn report_of(result: &Restoration, notes: &[String]) -> Value {
    json!({
        "status": result.status.name(),
        "loss": result.loss.name(),
        "lambda": result.lambda,
        "noise": result.noise,
        "left_out": result.left_out,
        "misfit": result.misfit,
        "fits": result.fits,
        "gap": result.gap,
        "shape": result.shape,
        "iterations": result.iterations,
        "seconds": result.seconds,
        "peak_bytes": memory::peak_resident(),
        "notes": notes,
    })
}

fn summarise(result: &Restoration) {
    let gap = result.gap.map(|gap| format!(", gap {gap:.1e}")).unwrap_or_default();
    say!("status      {}{gap}{}", result.status, if result.fits { "" } else { ", but the model does not fit" });
    say!("image       {}", Shape(result.shape.clone()));
    say!("noise       {:.3e}", result.noise);
    say!("loss        {}", result.loss.name());
    say!("lambda      {:.3e}", result.lambda);
    say!("iterations  {} ({:.3} s)", result.iterations, result.seconds);
}
