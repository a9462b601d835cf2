//! `pursuit recon`.

mod args;
mod files;
mod image;
mod parts;

use std::ops::ControlFlow;
use std::time::Duration;

use pursuit::io::{self, Format, Output};
use pursuit::mri::Reconstruction;
use pursuit::{Complex32, Iteration};
use serde_json::{Value, json};

pub use self::args::Args;
use self::files::Files;
use self::image::Image;
use self::parts::Parts;
use crate::common::{self, Progress, Shape, say, with_given};
use crate::failure::{Failure, Outcome};
use crate::outcome::exit_code;

pub fn run(args: &Args) -> Outcome {
    args.threads.install()?;
    let report = args.report.open()?;
    let outputs = args.out.iter().map(|path| Output::create_volume(path)).collect::<Result<Vec<_>, _>>()?;
    let maps_output = args.out_maps.as_deref().map(Output::create).transpose()?;
    io::check_distinct(outputs.iter().chain(&maps_output).chain(report.output()))?;
    let mut parts = Parts::default();
    let (result, files) = loop {
        let files = Files::read(args, parts.slices)?;
        if !files.has_trajectory() && (args.shape.is_some() || args.trajectory_unit.is_some()) {
            return Err(Failure::Usage(
                "--shape and --trajectory-unit need --trajectory; --crop resizes an image".into(),
            ));
        }
        parts.tell(&files.notes);
        let result = solve(args, &files, parts.time)?;
        if let Some(whole) = parts.add(result, files.slices_left)? {
            break (whole, files);
        }
    };
    let geometry = files.geometry.as_ref();
    let size = [0, 1, 2].map(|axis| result.shape.get(axis).copied().unwrap_or(1));
    let is_irregular = geometry.is_some_and(|geometry| !geometry.slices.is_empty() && geometry.affine(size).is_none());
    if is_irregular && outputs.iter().any(|output| output.format() == Format::Nifti) {
        parts.tell(&["warning: the slices are not parallel and evenly spaced, so the NIfTI has no orientation".into()]);
    }

    let image = Image {
        values: &result.image,
        shape: &result.shape,
        order: result.order,
        series_axis: result.series_axis,
        has_bart_axes: files.has_bart_axes() && args.axes.is_none(),
        geometry,
    };
    let mut finished = outputs.iter().map(|output| image.write(output)).collect::<Result<Vec<_>, _>>()?;
    match &maps_output {
        Some(output) if result.maps.is_empty() => {
            // One coil's map is 1, and an empty scan has none.
            let ones = vec![Complex32::from(f32::from(u8::from(result.coils == 1))); result.image.len()];
            finished.push(Image { values: &ones, ..image }.write(output)?);
        }
        Some(output) => finished
            .push(Image { values: &result.maps, shape: &result.maps_shape, series_axis: None, ..image }.write(output)?),
        None => {}
    }
    report.commit(&report_of(&result, &parts.notes), finished)?;
    summarise(&result);
    Ok(exit_code(result.status.is_success()))
}

/// `spent` is what earlier parts of the file have taken of the time limit.
fn solve(args: &Args, files: &Files, spent: Duration) -> Result<Reconstruction, Failure> {
    common::catch_interrupts();
    let progress = Progress::new("reconstructing", None);
    let on_progress = |done: usize, frames: usize, iteration: &Iteration| {
        progress.set(done as u64, || format!("image {} of {frames}, change {:.1e}", done + 1, iteration.error));
        ControlFlow::Continue(())
    };
    let recon = with_given!(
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
    );
    Ok(recon.on_progress(on_progress).cancel_on(common::interrupt_flag()).solve()?)
}

fn report_of(result: &Reconstruction, notes: &[String]) -> Value {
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
        "delays": result.delays,
        "sampled_fraction": result.sampled_fraction,
        "shape": result.shape,
        "coils": result.coils,
        "frames": result.frames,
        "residual": result.residual,
        "misfit": result.misfit,
        "fits": result.fits,
        "iterations": result.iterations,
        "products": result.products,
        "seconds": result.seconds,
        "peak_bytes": pursuit::operators::memory::peak_resident(),
        "notes": notes,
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
