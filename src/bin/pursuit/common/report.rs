//! `--report FILE`.

use std::path::PathBuf;

use pursuit::io::{self, Finished, Output};
use serde::Serialize;

use crate::failure::Failure;

#[derive(clap::Args)]
pub struct ReportArg {
    /// Write a report of the run, as JSON
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
}

impl ReportArg {
    /// Checks that the report can be written, so that a bad path fails before the work.
    pub fn open(&self) -> Result<Report, Failure> {
        Ok(Report(self.report.as_deref().map(Output::create_raw).transpose()?))
    }
}

/// Where the report goes, if one was asked for.
pub struct Report(Option<Output>);

impl Report {
    pub fn output(&self) -> Option<&Output> {
        self.0.as_ref()
    }

    /// Writes the report, and only then puts it and `outputs` in place. NaN and infinity become `null`.
    pub fn commit(&self, content: &impl Serialize, outputs: impl IntoIterator<Item = Finished>) -> Result<(), Failure> {
        let mut finished: Vec<_> = outputs.into_iter().collect();
        if let Some(output) = &self.0 {
            finished.push(output.write_bytes((serde_json::to_string_pretty(content)? + "\n").as_bytes())?);
        }
        Ok(io::commit(finished)?)
    }
}
