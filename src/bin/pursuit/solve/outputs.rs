//! The files that a solve writes, and its last words.

use pursuit::Solution;
use pursuit::io::{self, Finished, Output};
use serde_json::{Value, json};

use super::args::Args;
use super::inputs::Sizes;
use crate::common::{Report, say};
use crate::failure::{Failure, Outcome};
use crate::outcome::{exit_code, solution_report, summary};
use crate::team::Team;

/// Outputs that are known to be writable.
pub struct Outputs {
    pub x: Output,
    pub dual: Option<Output>,
    report: Report,
}

impl Outputs {
    pub fn open(args: &Args) -> Result<Self, Failure> {
        let x = Output::create(&args.out)?;
        let dual = args.dual.as_deref().map(Output::create).transpose()?;
        let report = args.report.open()?;
        let checkpoint = args.checkpoint.as_deref().map(Output::create_raw).transpose()?;
        io::check_distinct([Some(&x), dual.as_ref(), report.output(), checkpoint.as_ref()].into_iter().flatten())?;
        Ok(Self { x, dual, report })
    }

    pub fn check_shapes(&self, sizes: &Sizes) -> Result<(), Failure> {
        self.x.check_shape(&sizes.of_x().0)?;
        Ok(self.dual.as_ref().map_or(Ok(()), |dual| dual.check_shape(&sizes.of_dual().0))?)
    }

    /// Puts the files in place with the report, and says how the solve ended.
    pub fn commit<T>(&self, solution: &Solution<T>, report: &Value, files: [Option<Finished>; 2]) -> Outcome {
        self.report.commit(report, files.into_iter().flatten())?;
        say!("{}", summary(solution));
        Ok(exit_code(solution.status))
    }
}

/// The report of a solve, with what it cost the largest process. Collective.
pub fn report<T>(solution: &Solution<T>, team: &dyn Team, bytes_sent: u64) -> Value {
    let mut report = solution_report(solution);
    report["ranks"] = json!(team.size());
    report["threads"] = json!(rayon::current_num_threads());
    report["bytes_sent"] = json!(team.greatest(bytes_sent));
    report["peak_bytes"] = json!(team.peak_bytes());
    report
}
