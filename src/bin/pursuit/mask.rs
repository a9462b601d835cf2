//! `pursuit mask`.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

use clap::ValueEnum;
use pursuit::io::{self, Finished, Format, Order, Output, View};
use pursuit::mri::sampling::{Pattern, Sampling, golden_angle_radial};
use pursuit::operators::memory;
use serde_json::{Value, json};

use crate::common::{ReportArg, Shape, note};
use crate::failure::{Failure, Outcome};

const USUAL_ACCELERATION: f64 = 4.0;
/// The axis of time in BART's files.
const TIME_AXIS: usize = 10;
/// The step between the seeds of frames: 2⁶⁴ over the golden ratio, so that small seeds share no frame.
const SEED_STEP: u64 = 0x9e37_79b9_7f4a_7c15;
const MOST_POINTS: usize = 1 << 28;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum PatternName {
    /// Random points, denser near the centre
    VariableDensity,
    /// Random whole lines along the readout axis, denser near the centre
    Lines,
    /// Random points that keep a distance from one another
    #[value(alias = "poisson")]
    PoissonDisc,
    /// A golden-angle trajectory of sizes [3, samples, spokes], in cycles per field of view
    #[value(alias = "golden-angle")]
    Radial,
}

#[derive(clap::Args)]
pub struct Args {
    /// The grid, of 1 to 3 axes, such as 256x256. The centre of k-space is at n/2 on each
    #[arg(long)]
    shape: Shape,
    /// The file to write, such as mask.npy, mask.cfl or, for a picture, mask.png
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// How the samples are spread
    #[arg(long, value_enum, default_value = "variable-density")]
    pattern: PatternName,
    /// Keep one point or line in R, or one in R of the spokes that Nyquist asks for [default: 4]
    #[arg(long, value_name = "R")]
    acceleration: Option<f64>,
    /// The width of the fully sampled centre [default: 24, or less if that takes over half the samples]
    #[arg(long, value_name = "WIDTH")]
    calibration: Option<usize>,
    /// How fast the density falls from the centre, from 0 (uniform) to 6 [default: 2; 1.5 for poisson-disc]
    #[arg(long, value_name = "POWER")]
    decay: Option<f64>,
    /// Sample whole lines along this axis, counting from 0 [default: 0 for lines, else none]
    #[arg(long, value_name = "AXIS")]
    readout_axis: Option<usize>,
    /// Acquire only the last FRACTION of an axis, above 0.5. The acceleration counts within that part
    #[arg(long, value_name = "FRACTION")]
    partial_fourier: Option<f64>,
    /// The axis of --partial-fourier [default: the last]
    #[arg(long, value_name = "AXIS", requires = "partial_fourier")]
    partial_axis: Option<usize>,
    /// The seed of the random draw [default: 0]
    #[arg(long)]
    seed: Option<u64>,
    /// Make so many patterns, each different, along an axis of time
    #[arg(long, value_name = "K")]
    frames: Option<NonZeroUsize>,
    /// The number of radial spokes, in place of --acceleration
    #[arg(long, conflicts_with = "acceleration")]
    spokes: Option<usize>,
    /// The samples on each radial spoke [default: twice the longest axis]
    #[arg(long)]
    samples: Option<usize>,
    /// Write the flat C-order indices of the sampled points, in place of the mask
    #[arg(long)]
    indices: bool,
    #[command(flatten)]
    report: ReportArg,
}

impl Args {
    fn frames(&self) -> usize {
        self.frames.map_or(1, NonZeroUsize::get)
    }

    /// `shape` with the axis of time: BART's in a .cfl file, and otherwise a new last one.
    fn with_time(&self, shape: &[usize], output: &Output) -> Result<Vec<usize>, Failure> {
        let mut shape = shape.to_vec();
        let Some(frames) = self.frames else { return Ok(shape) };
        if shape.iter().fold(frames.get(), |points, &len| points.saturating_mul(len)) > MOST_POINTS {
            return Err(Failure::Input(format!(
                "{frames} frames of {} have more than 2^28 entries in all",
                Shape(shape)
            )));
        }
        if output.format() == Format::Cfl {
            shape.resize(TIME_AXIS, 1);
        }
        shape.push(frames.get());
        Ok(shape)
    }
}

/// Lays masks of one length side by side, so that the last axis counts them.
fn interleave(masks: impl ExactSizeIterator<Item = Result<Vec<bool>, Failure>>) -> Result<Vec<bool>, Failure> {
    let (frames, mut all) = (masks.len(), Vec::new());
    for (frame, mask) in masks.enumerate() {
        let mask = mask?;
        if frame == 0 {
            all = memory::zeroed(mask.len() * frames, "the masks")?;
        }
        all[frame..].iter_mut().step_by(frames).zip(mask).for_each(|(all, is_set)| *all = is_set);
    }
    Ok(all)
}

/// A written pattern, its part of the report, and a line about it.
type Written = (Finished, Value, String);

pub fn run(args: &Args) -> Outcome {
    let start = Instant::now();
    refuse_unused_options(args)?;
    let output = Output::create(&args.out)?;
    let report = args.report.open()?;
    io::check_distinct([Some(&output), report.output()].into_iter().flatten())?;
    let (finished, mut summary, line) = match args.pattern {
        PatternName::VariableDensity => write_mask(args, Pattern::VariableDensity, &output)?,
        PatternName::Lines => write_mask(args, Pattern::Lines, &output)?,
        PatternName::PoissonDisc => write_mask(args, Pattern::PoissonDisc, &output)?,
        PatternName::Radial => write_trajectory(args, &output)?,
    };
    summary["pattern"] = json!(args.pattern.to_possible_value().as_ref().map(|value| value.get_name()));
    summary["shape"] = json!(args.shape.0);
    summary["frames"] = json!(args.frames());
    summary["seconds"] = json!(start.elapsed().as_secs_f64());
    report.commit(&summary, [finished])?;
    note!("{line} -> {}", output.name());
    Ok(ExitCode::SUCCESS)
}

fn refuse_unused_options(args: &Args) -> Result<(), Failure> {
    let of_masks = [
        ("--calibration", args.calibration.is_some()),
        ("--decay", args.decay.is_some()),
        ("--readout-axis", args.readout_axis.is_some()),
        ("--partial-fourier", args.partial_fourier.is_some()),
        ("--seed", args.seed.is_some()),
        ("--indices", args.indices),
    ];
    let of_trajectories = [("--spokes", args.spokes.is_some()), ("--samples", args.samples.is_some())];
    let (unused, rule) = match args.pattern {
        PatternName::Radial => (&of_masks[..], "does not go with"),
        _ => (&of_trajectories[..], "needs"),
    };
    match unused.iter().find(|(_, is_given)| *is_given) {
        Some((option, _)) => Err(Failure::Usage(format!("{option} {rule} --pattern radial"))),
        None => Ok(()),
    }
}

fn write_mask(args: &Args, pattern: Pattern, output: &Output) -> Result<Written, Failure> {
    let (shape, seed) = (&args.shape.0, args.seed.unwrap_or(0));
    let mut sampling = Sampling::new(pattern, shape, args.acceleration.unwrap_or(USUAL_ACCELERATION));
    if let Some(width) = args.calibration {
        sampling = sampling.calibration(width);
    }
    if let Some(decay) = args.decay {
        sampling = sampling.decay(decay);
    }
    if let Some(axis) = args.readout_axis {
        sampling = sampling.readout(axis);
    }
    if let Some(fraction) = args.partial_fourier {
        sampling = sampling.partial_fourier(args.partial_axis.unwrap_or(shape.len() - 1), fraction);
    }
    let shape = &args.with_time(shape, output)?;
    if !args.indices {
        output.check_shape(shape)?;
    }
    let draw =
        |frame: usize| Ok(sampling.clone().seed(seed.wrapping_add(SEED_STEP.wrapping_mul(frame as u64))).mask()?);
    let mask = interleave((0..args.frames()).map(draw))?;
    let indices: Vec<usize> = (0..mask.len()).filter(|&index| mask[index]).collect();
    let (count, len) = (indices.len(), mask.len());
    let finished = match args.indices {
        true => output.write(View::indices(&indices, &[count], Order::C))?,
        false => output.write(View::mask(&mask, shape, Order::C))?,
    };
    let acceleration = len as f64 / count as f64;
    let line = format!("{count} of {len} points on {} ({acceleration:.2}x)", args.shape);
    Ok((finished, json!({ "samples": count, "acceleration": acceleration, "seed": seed }), line))
}

fn write_trajectory(args: &Args, output: &Output) -> Result<Written, Failure> {
    let shape = &args.shape.0;
    let longest = shape.iter().copied().max().unwrap_or(1);
    let nyquist = std::f64::consts::FRAC_PI_2 * (longest as f64).powi(shape.len() as i32 - 1);
    let acceleration = args.acceleration.unwrap_or(USUAL_ACCELERATION);
    if !(acceleration > 0.0 && acceleration.is_finite()) {
        return Err(Failure::Input(format!("the acceleration is {acceleration}, and must be finite and positive")));
    }
    let spokes = args.spokes.unwrap_or((nyquist / acceleration).ceil() as usize);
    let samples = args.samples.unwrap_or(longest.saturating_mul(2));
    // Each frame goes on where the last one stopped.
    let points = golden_angle_radial(shape, spokes.saturating_mul(args.frames()), samples)?;
    let finished = if matches!(output.format(), Format::Png | Format::Gif) {
        let shape = args.with_time(shape, output)?;
        let cells = points.chunks(points.len() / args.frames()).map(|points| nearest_cells(points, &args.shape));
        output.write(View::mask(&interleave(cells)?, &shape, Order::C))?
    } else {
        let mut triples = memory::zeroed::<f32>(points.len() / shape.len() * 3, "the trajectory")?;
        for (triple, point) in triples.chunks_exact_mut(3).zip(points.chunks_exact(shape.len())) {
            triple.iter_mut().zip(point).for_each(|(single, &double)| *single = double as f32);
        }
        output.write(View::new(&triples, &args.with_time(&[3, samples, spokes], output)?, Order::Fortran))?
    };
    let acceleration = nyquist / spokes as f64;
    let line = format!("{spokes} spokes of {samples} samples for {} ({acceleration:.2}x)", args.shape);
    Ok((
        finished,
        json!({ "samples": points.len() / shape.len(), "spokes": spokes, "acceleration": acceleration }),
        line,
    ))
}

/// A picture of a trajectory: the cells of the grid that it visits.
fn nearest_cells(points: &[f64], shape: &Shape) -> Result<Vec<bool>, Failure> {
    let mut cells = memory::zeroed(shape.len(), "the picture")?;
    for point in points.chunks_exact(shape.0.len()) {
        let place = |k: f64, len: usize| ((k + (len / 2) as f64).round() as usize).min(len - 1);
        cells[point.iter().zip(&shape.0).fold(0, |index, (&k, &len)| index * len + place(k, len))] = true;
    }
    Ok(cells)
}
