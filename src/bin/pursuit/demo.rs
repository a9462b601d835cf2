//! `pursuit demo`: a phantom, recovered from part of its k-space.

use std::path::PathBuf;

use pursuit::io::{self, Order, Output, View};
use pursuit::mri::sampling::{Pattern, Sampling};
use pursuit::operators::{Adjoint, Composition, SubsampledFft, Wavelet, WaveletTransform};
use pursuit::{BasisPursuit, Complex64, LinearOperator};

use crate::common::{ReportArg, ThreadsArg, catch_interrupts, interrupt_flag, say};
use crate::failure::Outcome;
use crate::outcome::{exit_code, show_progress, solution_report, summary};

const SIZE: usize = 256;
const ACCELERATION: f64 = 4.0;
const WAVELET_LEVELS: usize = 4;
const TOLERANCE: f64 = 1e-6;
/// The white columns between two panels of the picture.
const GUTTER: usize = 4;

/// Shepp and Logan's head phantom (1974) with Toft's higher contrast (1996). Each ellipse is its
/// intensity, its two half-axes, its centre, and its angle in degrees.
const ELLIPSES: [[f64; 6]; 10] = [
    [1.0, 0.69, 0.92, 0.0, 0.0, 0.0],
    [-0.8, 0.6624, 0.874, 0.0, -0.0184, 0.0],
    [-0.2, 0.11, 0.31, 0.22, 0.0, -18.0],
    [-0.2, 0.16, 0.41, -0.22, 0.0, 18.0],
    [0.1, 0.21, 0.25, 0.0, 0.35, 0.0],
    [0.1, 0.046, 0.046, 0.0, 0.1, 0.0],
    [0.1, 0.046, 0.046, 0.0, -0.1, 0.0],
    [0.1, 0.046, 0.023, -0.08, -0.605, 0.0],
    [0.1, 0.023, 0.023, 0.0, -0.606, 0.0],
    [0.1, 0.023, 0.046, 0.06, -0.605, 0.0],
];

#[derive(clap::Args)]
pub struct Args {
    /// Where to write the picture: truth, mask, zero-filled and recovered, side by side
    #[arg(long, value_name = "FILE", default_value = "demo.png")]
    out: PathBuf,
    #[command(flatten)]
    threads: ThreadsArg,
    #[command(flatten)]
    report: ReportArg,
}

pub fn run(args: &Args) -> Outcome {
    args.threads.install()?;
    let (output, report) = (Output::create(&args.out)?, args.report.open()?);
    io::check_distinct([Some(&output), report.output()].into_iter().flatten())?;

    let shape = [SIZE, SIZE];
    let truth: Vec<Complex64> = (0..SIZE * SIZE).map(|pixel| phantom(pixel / SIZE, pixel % SIZE).into()).collect();
    let mask = Sampling::new(Pattern::VariableDensity, &shape, ACCELERATION).calibration(32).decay(1.0).mask()?;
    let samples: Vec<usize> = (0..mask.len()).filter(|&point| mask[point]).collect();
    let scanner = SubsampledFft::centered(&shape, &samples)?;
    let kspace = scanner.matvec(&truth)?;

    // The unknowns are the image's Haar coefficients, most of which are zero.
    let synthesis = Adjoint::new(WaveletTransform::new(&shape, Wavelet::Haar, WAVELET_LEVELS)?);
    let operator = Composition::new(&scanner, &synthesis)?;
    catch_interrupts();
    let solution = BasisPursuit::new(&operator, &kspace)
        .tolerance(TOLERANCE)
        .cancel_on(interrupt_flag())
        .on_progress(show_progress(TOLERANCE))
        .solve()?;
    let (zero_filled, recovered) = (scanner.rmatvec(&kspace)?, synthesis.matvec(&solution.x)?);

    let drawn_mask: Vec<Complex64> = mask.iter().map(|&sampled| f64::from(sampled).into()).collect();
    let picture = side_by_side(&[&truth, &drawn_mask, &zero_filled, &recovered]);
    let written = output.write(View::grey(&picture, &[SIZE, picture.len() / SIZE], Order::C))?;
    let (before, after) = (relative_error(&zero_filled, &truth), relative_error(&recovered, &truth));
    let mut content = solution_report(&solution);
    (content["zero_filled_error"], content["error"]) = (before.into(), after.into());
    report.commit(&content, [written])?;

    say!("a {SIZE}x{SIZE} phantom from {:.0} % of its k-space", 100.0 / ACCELERATION);
    say!("{}", summary(&solution));
    say!("relative error: {before:.1e} zero-filled, {after:.1e} recovered");
    say!("{}: truth, mask, zero-filled, recovered", output.name());
    Ok(exit_code(solution.status.is_success()))
}

fn phantom(row: usize, column: usize) -> f64 {
    let coordinate = |index: usize| (2 * index + 1) as f64 / SIZE as f64 - 1.0;
    let (x, y) = (coordinate(column), -coordinate(row));
    let covers = |&&[_, width, height, centre_x, centre_y, angle]: &&[f64; 6]| {
        let ((sin, cos), x, y) = (angle.to_radians().sin_cos(), x - centre_x, y - centre_y);
        ((x * cos + y * sin) / width).hypot((y * cos - x * sin) / height) <= 1.0
    };
    ELLIPSES.iter().filter(covers).map(|ellipse| ellipse[0]).sum()
}

/// Grey levels, with 1 as white. The square root lifts the dark tissue, where the artefacts show.
fn side_by_side(panels: &[&[Complex64]]) -> Vec<u8> {
    let mut picture = Vec::new();
    for row in 0..SIZE {
        for (place, panel) in panels.iter().enumerate() {
            picture.extend(std::iter::repeat_n(u8::MAX, if place > 0 { GUTTER } else { 0 }));
            picture.extend(panel[row * SIZE..][..SIZE].iter().map(|pixel| (255.0 * pixel.norm().sqrt()).round() as u8));
        }
    }
    picture
}

fn relative_error(image: &[Complex64], truth: &[Complex64]) -> f64 {
    let error: f64 = image.iter().zip(truth).map(|(pixel, truth)| (pixel - truth).norm_sqr()).sum();
    (error / truth.iter().map(Complex64::norm_sqr).sum::<f64>()).sqrt()
}
