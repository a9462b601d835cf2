//! `pursuit recon`.

mod args;
mod files;

use std::ops::ControlFlow;
use std::process::ExitCode;

use pursuit::Iteration;
use pursuit::io::{self, Output};
use pursuit::mri::Reconstruction;
use serde_json::{Value, json};

pub use self::args::Args;
use self::files::Files;
use crate::common::{self, Progress, Shape, note, say, with_given};
use crate::failure::{Failure, Outcome, STOPPED_EARLY};

pub fn run(args: &Args) -> Outcome {
    args.threads.install()?;
    let report = args.report.open()?;
    let outputs = args.out.iter().map(|path| Output::create(path)).collect::<Result<Vec<_>, _>>()?;
    io::check_distinct(outputs.iter().chain(report.output()))?;
    let files = Files::read(args)?;
    if !files.has_trajectory() && (args.shape.is_some() || args.trajectory_unit.is_some()) {
        return Err(Failure::Usage("--shape and --trajectory-unit need --trajectory; --crop resizes an image".into()));
    }
    files.notes.iter().for_each(|text| note!("note: {text}"));

    common::catch_interrupts();
    let progress = Progress::new("reconstructing", None);
    let on_progress = |done: usize, frames: usize, iteration: &Iteration| {
        progress.set(done as u64, || format!("image {} of {frames}, change {:.1e}", done + 1, iteration.error));
        ControlFlow::Continue(())
    };
    let recon = with_given!(
        files.recon()?.penalty(args.penalty),
        axes: &args.axes,
        trajectory_unit: args.trajectory_unit,
        shape: args.shape.as_ref().map(|shape| &shape.0),
        crop: args.crop.as_ref().map(|shape| &shape.0),
        lambda: args.lambda,
        noise: args.noise,
        tolerance: args.limits.tol,
        max_iterations: args.limits.max_iterations,
        time_limit: args.limits.time_limit,
    );
    let result = recon.on_progress(on_progress).cancel_on(common::interrupt_flag()).solve()?;
    drop(progress);
    result.notes.iter().for_each(|text| note!("note: {text}"));

    let finished = outputs.iter().map(|output| files::write(output, &result)).collect::<Result<Vec<_>, _>>()?;
    report.commit(&report_of(&result, &files.notes), finished)?;
    summarise(&result);
    Ok(if result.status.is_success() { ExitCode::SUCCESS } else { ExitCode::from(STOPPED_EARLY) })
}

fn report_of(result: &Reconstruction, file_notes: &[String]) -> Value {
    let entry = |iteration: &Iteration| {
        json!({
            "epsilon": iteration.epsilon,
            "system": iteration.system.name(),
            "objective": iteration.objective,
            "change": iteration.error,
            "cg_steps": iteration.cg_steps,
            "products": iteration.products,
        })
    };
    json!({
        "status": result.status.name(),
        "lambda": result.lambda,
        "noise": result.noise,
        "sampled_fraction": result.sampled_fraction,
        "shape": result.shape,
        "coils": result.coils,
        "frames": result.frames,
        "residual": result.residual,
        "iterations": result.iterations,
        "products": result.products,
        "seconds": result.seconds,
        "notes": file_notes.iter().chain(&result.notes).collect::<Vec<_>>(),
        "history": result.history.iter().map(entry).collect::<Vec<_>>(),
    })
}

fn summarise(result: &Reconstruction) {
    say!("status      {}", result.status);
    say!("image       {}", Shape(result.shape.clone()));
    say!("coils       {}", result.coils);
    say!("sampled     {:.1} %", 100.0 * result.sampled_fraction);
    say!("noise       {:.3e}", result.noise);
    say!("lambda      {:.3e}", result.lambda);
    say!("iterations  {} ({} products, {:.3} s)", result.iterations, result.products, result.seconds);
}
