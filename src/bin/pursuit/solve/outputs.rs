//! The files that a solve writes, and its last words.

use pursuit::io::{self, Finished, Order, Output, View};
use pursuit::{Scalar, Solution};
use serde_json::{Value, json};

use super::args::Args;
use super::inputs::Sizes;
use super::picture::Brightness;
use crate::common::{Report, note, say};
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

    /// Puts the files in place with the report, and says how the solve ended.
    pub fn commit(&self, ending: Ending, files: [Option<Finished>; 3]) -> Outcome {
        self.report.commit(&ending.report, files.into_iter().flatten())?;
        let notes = ending.report["notes"].as_array().into_iter().flatten();
        notes.filter_map(Value::as_str).for_each(|text| note!("{text}"));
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

/// Writes x, which is in C order.
pub fn write_x<T: Scalar>(
    output: &Output,
    x: &[T],
    shape: &[usize],
    brightness: Option<&Brightness>,
) -> Result<Finished, io::Error> {
    let picture = brightness.and_then(|brightness| brightness.draw(output, x, shape));
    picture.unwrap_or_else(|| output.write(View::new(x, shape, Order::C)))
}
