//! The options of `pursuit restore`.

use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use pursuit::Loss;

use crate::common::{LimitArgs, ReportArg, ThreadsArg, positive};

const LOSSES: [Loss; 3] = [Loss::Squares, Loss::Poisson, Loss::Absolute];

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
#[command(mut_arg("tol", |tol| tol.help("Go on until this relative gap is proven [default: stop when the image has settled]")))]
pub struct Args {
    /// A picture (.png, .jpg, .tif), a stack or a signal (.tif, .npy and others), or a sinogram
    pub input: PathBuf,
    /// The image: .png at the input's depth, or .tif, .npy and others in f32; repeat the option for several formats
    #[arg(long, short, value_name = "FILE", required = true)]
    pub out: Vec<PathBuf>,
    /// The blur: a file, gaussian:WIDTH or disc:RADIUS, in pixels [default: none]
    #[arg(long, value_name = "FILE|NAME:SIZE")]
    pub psf: Option<PathBuf>,
    /// Zero where a pixel is unknown. A NaN is unknown too
    #[arg(long, value_name = "FILE")]
    pub mask: Option<PathBuf>,
    /// The input is a sinogram of views × detectors, or a stack of them, and these are the views' angles in degrees
    #[arg(long, value_name = "FILE", conflicts_with = "psf")]
    pub angles: Option<PathBuf>,
    /// The distance between neighbours along each axis, such as 3,1,1 [default: the file's, or from the data]
    #[arg(long, value_name = "Z,Y,X", value_delimiter = ',', value_parser = positive)]
    pub spacing: Option<Vec<f64>>,
    /// Whether an array's last axis holds channels [default: if it is at least the third, and has 2 to 4 entries]
    #[arg(long, value_name = "BOOL")]
    pub colour: Option<bool>,
    /// For Gaussian noise, counts or impulses [default: from the data]
    #[arg(long, value_parser = PossibleValuesParser::new(LOSSES.map(Loss::name)).map(loss))]
    pub loss: Option<Loss>,
    /// The penalty's weight, as the report gives it [default: from the data]
    #[arg(long, value_name = "L", value_parser = positive)]
    pub lambda: Option<f64>,
    /// Multiply lambda: above 1 is smoother, and below 1 sharper
    #[arg(long, value_name = "FACTOR", value_parser = positive)]
    pub strength: Option<f64>,
    /// Draw the input and the image side by side
    #[arg(long, value_name = "FILE")]
    pub compare: Option<PathBuf>,
    #[command(flatten)]
    pub report: ReportArg,
    #[command(flatten)]
    pub threads: ThreadsArg,
    #[command(flatten)]
    pub limits: LimitArgs,
}

fn loss(name: String) -> Loss {
    LOSSES.into_iter().find(|loss| loss.name() == name).unwrap_or_default()
}
