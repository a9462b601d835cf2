//! `pursuit recon`.

mod files;

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use pursuit::Iteration;
use pursuit::io::{self, Output};
use pursuit::mri::{Penalty, Recon, Reconstruction, TrajectoryUnit};
use serde_json::{Value, json};

use self::files::Files;
use crate::common::{self, Progress, ReportArg, Shape, ThreadsArg, note, say};
use crate::failure::{Failure, Outcome, STOPPED_EARLY};

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Args {
    /// Centred k-space (.cfl, .npy, .mat and others), or an ISMRMRD or fastMRI file
    kspace: PathBuf,
    /// The image (.cfl, .npy, .png and others); repeat the option for several formats
    #[arg(long, short, value_name = "FILE", required = true)]
    out: Vec<PathBuf>,
    /// Coil maps [default: estimated from the centre of k-space]
    #[arg(long, value_name = "FILE")]
    maps: Option<PathBuf>,
    /// Where k-space was sampled [default: where any coil is not 0]
    #[arg(long, value_name = "FILE")]
    mask: Option<PathBuf>,
    /// The k-space's axes, one letter each: x y z space, c coil, s slice, t time, e echo
    #[arg(long, value_name = "LETTERS")]
    axes: Option<String>,
    /// The coordinates of non-Cartesian samples
    #[arg(long, value_name = "FILE")]
    trajectory: Option<PathBuf>,
    /// The unit of the coordinates [default: cycles-per-fov]
    #[arg(long, value_name = "UNIT")]
    trajectory_unit: Option<UnitName>,
    /// The grid of a non-Cartesian scan, such as 256x256 [default: from the maps or the trajectory]
    #[arg(long)]
    shape: Option<Shape>,
    /// Crop or pad the image about its centre [default: as a scan's header says]
    #[arg(long, value_name = "SHAPE")]
    crop: Option<Shape>,
    /// The penalty on the image
    #[arg(long, default_value = "local")]
    penalty: PenaltyName,
    /// The penalty's weight, in the data's units [default: from the noise and the sampling]
    #[arg(long, value_name = "L", value_parser = not_negative)]
    lambda: Option<f64>,
    /// The standard deviation of a sample's noise [default: estimated]
    #[arg(long, value_name = "SIGMA", value_parser = not_negative)]
    noise: Option<f64>,
    /// Stop when an iteration changes the image by less than this share [default: 5e-3]
    #[arg(long, value_name = "T", value_parser = share)]
    tol: Option<f64>,
    /// The most outer iterations for each frame
    #[arg(long, value_name = "K")]
    max_iterations: Option<usize>,
    /// Stop after this long
    #[arg(long, value_name = "SECONDS", value_parser = not_negative)]
    time_limit: Option<f64>,
    #[command(flatten)]
    report: ReportArg,
    #[command(flatten)]
    threads: ThreadsArg,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum UnitName {
    /// Cycles per field of view, about ±N/2
    CyclesPerFov,
    /// ±0.5
    CyclesPerPixel,
    /// ±π
    Radians,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum PenaltyName {
    /// Wavelet details grouped with their neighbours; sharpest, and not convex
    Local,
    /// The ℓ1 norm of undecimated wavelet details
    Wavelet,
    /// Isotropic total variation
    Tv,
}

fn not_negative(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|value: &f64| *value >= 0.0 && value.is_finite()).ok_or("give a finite number, 0 or more")
}

fn share(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|value| *value > 0.0 && *value < 1.0).ok_or("give a number between 0 and 1")
}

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
    let result =
        configure(files.recon()?, args).on_progress(on_progress).cancel_on(common::interrupt_flag()).solve()?;
    drop(progress);
    result.notes.iter().for_each(|text| note!("note: {text}"));

    let finished = outputs.iter().map(|output| files::write(output, &result)).collect::<Result<Vec<_>, _>>()?;
    report.commit(&report_of(&result, &files.notes), finished)?;
    summarise(&result);
    Ok(if result.status.is_success() { ExitCode::SUCCESS } else { ExitCode::from(STOPPED_EARLY) })
}

/// Applies `set` if there is a value for it.
fn with<'a, V>(recon: Recon<'a>, value: Option<V>, set: impl FnOnce(Recon<'a>, V) -> Recon<'a>) -> Recon<'a> {
    match value {
        Some(value) => set(recon, value),
        None => recon,
    }
}

fn configure<'a>(recon: Recon<'a>, args: &Args) -> Recon<'a> {
    let unit = args.trajectory_unit.map(|unit| match unit {
        UnitName::CyclesPerFov => TrajectoryUnit::CyclesPerFieldOfView,
        UnitName::CyclesPerPixel => TrajectoryUnit::CyclesPerPixel,
        UnitName::Radians => TrajectoryUnit::Radians,
    });
    let recon = recon.penalty(match args.penalty {
        PenaltyName::Local => Penalty::Local,
        PenaltyName::Wavelet => Penalty::Wavelet,
        PenaltyName::Tv => Penalty::TotalVariation,
    });
    let recon = with(recon, args.axes.as_deref(), Recon::axes);
    let recon = with(recon, unit, Recon::trajectory_unit);
    let recon = with(recon, args.shape.as_ref().map(|shape| &shape.0[..]), Recon::shape);
    let recon = with(recon, args.crop.as_ref().map(|shape| &shape.0[..]), Recon::crop);
    let recon = with(recon, args.lambda, Recon::lambda);
    let recon = with(recon, args.noise, Recon::noise);
    let recon = with(recon, args.tol, Recon::tolerance);
    let recon = with(recon, args.max_iterations, Recon::max_iterations);
    with(recon, args.time_limit.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()), Recon::time_limit)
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
