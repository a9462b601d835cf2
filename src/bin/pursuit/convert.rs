//! `pursuit convert`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Instant;

use pursuit::io::{self, Data, Format, Output, Style};
use serde_json::json;

use crate::common::{ReportArg, Shape, ThreadsArg, note};
use crate::failure::{Failure, Outcome};

#[derive(clap::Args)]
pub struct Args {
    /// The file to read: .npy, .npz, .mtx, .mat, .cfl, .h5, Siemens .dat, .csv, .tsv, .txt, .png, .jpg or .tif. FILE:NAME picks a variable
    input: PathBuf,
    /// The file to write, in any of those formats but .h5, .dat and .jpg. FILE:NAME names the variable
    output: PathBuf,
    /// Also write the trajectory of a non-Cartesian ISMRMRD file
    #[arg(long, value_name = "FILE")]
    trajectory: Option<PathBuf>,
    #[command(flatten)]
    threads: ThreadsArg,
    #[command(flatten)]
    report: ReportArg,
}

pub fn run(args: &Args) -> Outcome {
    let start = Instant::now();
    args.threads.install()?;
    let output = Output::create(&args.output)?;
    let trajectory_output = args.trajectory.as_deref().map(Output::create).transpose()?;
    let report = args.report.open()?;
    io::check_distinct([Some(&output), trajectory_output.as_ref(), report.output()].into_iter().flatten())?;

    let (data, trajectory, style) = match io::read_scan(&args.input)? {
        Some(scan) => {
            scan.notes.iter().for_each(|line| note!("{line}"));
            scan.multiband.into_iter().for_each(|factor| note!("warning: each readout is the sum of {factor} slices"));
            (Data::Dense(scan.kspace), scan.trajectory, None)
        }
        None => read(&args.input, &output).map(|(data, style)| (data, None, style))?,
    };
    if let Data::Dense(array) = &data
        && let Some(remark) = array.remark()
    {
        note!("{}: {remark}", array.name());
    }
    let mut finished = Vec::new();
    match (trajectory_output, trajectory) {
        (Some(output), Some(trajectory)) => finished.push(output.write(trajectory.view())?),
        (Some(_), None) => return Err(Failure::Input(format!("{}: it holds no trajectory", data.name()))),
        (None, Some(_)) => note!("the scan has a trajectory, which --trajectory FILE writes"),
        (None, None) => {}
    }
    finished.push(match (&data, &style) {
        (Data::Dense(array), Some(style)) => output.write_picture(array.view(), style)?,
        (Data::Dense(array), None) => output.write(array.view())?,
        (Data::Sparse(matrix), _) => output.write_sparse(matrix)?,
    });

    let entries = if let Data::Sparse(matrix) = &data { Some(matrix.nnz()) } else { None };
    let summary = json!({
        "input": data.name(),
        "output": output.name(),
        "shape": data.shape(),
        "type": data.kind().to_string(),
        "sparse_entries": entries,
        "seconds": start.elapsed().as_secs_f64(),
    });
    report.commit(&summary, finished)?;
    let sparse = entries.map(|entries| format!(", {entries} entries")).unwrap_or_default();
    note!("{} ({} {}{sparse}) -> {}", data.name(), Shape(data.shape().to_vec()), data.kind(), output.name());
    Ok(ExitCode::SUCCESS)
}

/// A picture keeps its channels if the `output` has room for them. A PNG that becomes an array is grey, as `solve` reads it.
fn read(input: &Path, output: &Output) -> Result<(Data, Option<Style>), io::Error> {
    let is_picture = |format| matches!(format, Format::Png | Format::Jpeg | Format::Tiff);
    let format = Format::of(input).ok().filter(|format| is_picture(*format));
    if format.is_some_and(|own| own != Format::Png || is_picture(output.format())) && output.format() != Format::Gif {
        let io::Picture { array, style, .. } = io::read_picture(input)?;
        if style.as_ref().is_some_and(|style| output.check_picture(array.shape(), style).is_ok()) {
            return Ok((Data::Dense(array), style));
        }
    }
    Ok((io::read(input)?, None))
}
