//! The files that `pursuit restore` writes, and its last words.

use pursuit::Restoration;
use pursuit::io::{self, Finished, Output};
use serde_json::json;

use super::args::Args;
use super::compare::{self, Side};
use super::files::Input;
use crate::common::{Report, Shape, say};
use crate::failure::{Failure, Outcome};
use crate::outcome::exit_code;
use crate::team::Cost;

/// Outputs that are known to be writable.
pub struct Outputs {
    pub images: Vec<Output>,
    comparison: Option<Output>,
    report: Report,
}

impl Outputs {
    pub fn open(args: &Args) -> Result<Self, Failure> {
        let report = args.report.open()?;
        let images = args.out.iter().map(|path| Output::create(path)).collect::<Result<Vec<_>, _>>()?;
        let comparison = args.compare.as_deref().map(Output::create).transpose()?;
        io::check_distinct(images.iter().chain(&comparison).chain(report.output()))?;
        Ok(Self { images, comparison, report })
    }

    /// Refuses a format that cannot hold an image like the `input`.
    pub fn check(&self, input: &Input, channels: usize) -> Result<(), Failure> {
        let (shape, style) = input.dressed(&input.shape, channels);
        Ok(self.images.iter().try_for_each(|output| output.check_picture(&shape, &style))?)
    }

    /// Writes a whole image, and draws it beside the whole `input`.
    pub fn write(
        &self,
        args: &Args,
        input: &Input,
        result: &Restoration,
        channels: usize,
    ) -> Result<Vec<Finished>, Failure> {
        let sides = || {
            [Side { values: &input.values, shape: &input.shape }, Side { values: &result.image, shape: &result.shape }]
        };
        let images = self.images.iter().map(|output| input.write(output, &result.image, &result.shape, channels));
        let draw = |output| compare::draw(output, sides(), channels, args.angles.is_none());
        images.chain(self.comparison.iter().map(draw)).collect()
    }

    /// Puts the `files` in place with the report, and says how the work ended.
    pub fn commit(&self, result: &Restoration, files: Vec<Finished>, cost: Cost) -> Outcome {
        let report = json!({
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
            "ranks": cost.ranks,
            "peak_bytes": cost.peak_bytes,
            "notes": result.notes,
        });
        self.report.commit(&report, files)?;
        let gap = result.gap.map(|gap| format!(", gap {gap:.1e}")).unwrap_or_default();
        say!("status      {}{gap}{}", result.status, if result.fits { "" } else { ", but the model does not fit" });
        say!("image       {}", Shape(result.shape.clone()));
        say!("noise       {:.3e}", result.noise);
        say!("loss        {}", result.loss.name());
        say!("lambda      {:.3e}", result.lambda);
        say!("iterations  {} ({:.3} s)", result.iterations, result.seconds);
        Ok(exit_code(result.status.is_success()))
    }
}
