//! The files that `pursuit recon` writes, and its last words.

use pursuit::io::{self, Finished, Format, Output};
use pursuit::mri::Reconstruction;
use pursuit::{Complex32, Iteration};
use serde_json::{Value, json};

use super::args::Args;
use super::files::Files;
use super::image::Image;
use super::parts::Parts;
use crate::common::{Report, Shape, say};
use crate::failure::{Failure, Outcome};
use crate::outcome::exit_code;
use crate::team::Cost;

/// Outputs that are known to be writable.
pub struct Outputs {
    pub images: Vec<Output>,
    maps: Option<Output>,
    report: Report,
}

impl Outputs {
    pub fn open(args: &Args) -> Result<Self, Failure> {
        let report = args.report.open()?;
        let images = args.out.iter().map(|path| Output::create_volume(path)).collect::<Result<Vec<_>, _>>()?;
        let maps = args.out_maps.as_deref().map(Output::create).transpose()?;
        io::check_distinct(images.iter().chain(&maps).chain(report.output()))?;
        Ok(Self { images, maps, report })
    }

    /// Writes a whole image, and its maps.
    pub fn write(&self, args: &Args, files: &Files, result: &Reconstruction) -> Result<Vec<Finished>, Failure> {
        let image = Image::of(args, files, result);
        let mut finished = self.images.iter().map(|output| image.write(output)).collect::<Result<Vec<_>, _>>()?;
        match &self.maps {
            Some(output) if result.maps.is_empty() => {
                // One coil's map is 1, and an empty scan has none.
                let ones = vec![Complex32::from(f32::from(u8::from(result.coils == 1))); result.image.len()];
                finished.push(Image { values: &ones, ..image }.write(output)?);
            }
            Some(output) => finished.push(
                Image { values: &result.maps, shape: &result.maps_shape, series_axis: None, ..image }.write(output)?,
            ),
            None => {}
        }
        Ok(finished)
    }

    /// Puts what is `written` in place with the report, and says how the work ended.
    pub fn commit(
        &self,
        files: &Files,
        result: &Reconstruction,
        mut parts: Parts,
        written: Vec<Finished>,
        cost: Cost,
    ) -> Outcome {
        let size = [0, 1, 2].map(|axis| result.shape.get(axis).copied().unwrap_or(1));
        let is_irregular =
            files.geometry.as_ref().is_some_and(|own| !own.slices.is_empty() && own.affine(size).is_none());
        if is_irregular && self.images.iter().any(|output| output.format() == Format::Nifti) {
            parts.tell(&[
                "warning: the slices are not parallel and evenly spaced, so the NIfTI has no orientation".into()
            ]);
        }
        self.report.commit(&report_of(result, &parts.notes, cost), written)?;
        summarise(result);
        Ok(exit_code(result.status.is_success()))
    }
}

fn report_of(result: &Reconstruction, notes: &[String], cost: Cost) -> Value {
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
        "ranks": cost.ranks,
        "peak_bytes": cost.peak_bytes,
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
