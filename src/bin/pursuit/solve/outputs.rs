//! The files that a solve writes, and its last words.

use pursuit::io::{self, Array, Finished, Format, Kind, Order, Output, View};
use pursuit::{Scalar, Solution};
use serde_json::{Value, json};

use super::args::Args;
use super::inputs::{Sizes, Source};
use crate::common::{Report, say};
use crate::failure::{Failure, Outcome};
use crate::outcome::{exit_code, solution_report, summary};
use crate::team::Team;

/// Outputs that are known to be writable.
pub struct Outputs {
    pub x: Output,
    pub dual: Option<Output>,
    pub subgradient: Option<Output>,
    report: Report,
}

impl Outputs {
    pub fn open(args: &Args) -> Result<Self, Failure> {
        let x = Output::create(&args.out)?;
        let dual = args.dual.as_deref().map(Output::create).transpose()?;
        let subgradient = args.subgradient.as_deref().map(Output::create).transpose()?;
        let report = args.report.open()?;
        let checkpoint = args.checkpoint.as_deref().map(Output::create_raw).transpose()?;
        io::check_distinct(
            [Some(&x), dual.as_ref(), subgradient.as_ref(), report.output(), checkpoint.as_ref()].into_iter().flatten(),
        )?;
        Ok(Self { x, dual, subgradient, report })
    }

    pub fn check_shapes(&self, sizes: &Sizes) -> Result<(), Failure> {
        self.x.check_shape(&sizes.of_x())?;
        Ok(self.dual.as_ref().map_or(Ok(()), |dual| dual.check_shape(&sizes.of_dual()))?)
    }

    /// Writes x, which is in C order. A picture has `grey_level` for an x of 1, if that is known.
    pub fn write_x<T: Scalar>(&self, x: &[T], shape: &[usize], grey_level: Option<f64>) -> Result<Finished, io::Error> {
        match grey_level.filter(|_| matches!(self.x.format(), Format::Png | Format::Gif)) {
            Some(level) => {
                let grey: Vec<u8> = x.iter().map(|value| (level * value.widen().re).round() as u8).collect();
                self.x.write(View::grey(&grey, shape, Order::C))
            }
            None => self.x.write(View::new(x, shape, Order::C)),
        }
    }

    /// Puts the files in place with the report, and says how the solve ended.
    pub fn commit(&self, ending: Ending, files: [Option<Finished>; 3]) -> Outcome {
        self.report.commit(&ending.report, files.into_iter().flatten())?;
        say!("{}", ending.summary);
        Ok(exit_code(ending.is_success))
    }
}

pub struct Ending {
    pub report: Value,
    pub summary: String,
    pub is_success: bool,
}

/// How a solve ended, with what it cost the largest process. Collective.
pub fn ending<T>(solution: &Solution<T>, team: &dyn Team, bytes_sent: u64) -> Ending {
    let mut report = solution_report(solution);
    report["ranks"] = json!(team.size());
    report["threads"] = json!(rayon::current_num_threads());
    report["bytes_sent"] = json!(team.greatest(bytes_sent));
    report["peak_bytes"] = json!(team.peak_bytes());
    Ending { report, summary: summary(solution), is_success: solution.status.is_success() }
}

/// The factor that gives a restored picture the brightness of its `data`, if those are grey levels under a blur or no A.
pub fn grey_level(data: &Array, source: &Source) -> Option<f64> {
    let white = [(Kind::U8, 255.0), (Kind::U16, 65535.0)].into_iter().find(|(kind, _)| *kind == data.kind())?.1;
    let gain = match source {
        Source::Identity => 1.0,
        Source::Kernel(kernel, _) => {
            let taps: Vec<f64> = kernel.clone().into_vec().ok()?;
            let sum: f64 = taps.iter().sum();
            // A measured blur has a few negative taps. A derivative has as many as positive ones.
            Some(sum).filter(|&sum| 2.0 * sum > taps.iter().map(|tap| tap.abs()).sum())?
        }
        _ => return None,
    };
    Some(gain * 255.0 / white)
}
