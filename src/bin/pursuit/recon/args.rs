//! The options of `pursuit recon`.

use std::path::PathBuf;

use pursuit::mri::{Penalty, TrajectoryUnit};

use crate::common::{LimitArgs, ReportArg, Shape, ThreadsArg, choice, not_negative};

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
#[command(mut_arg("tol", |tol| tol.help("Stop when an iteration changes the image by less than this share [default: 5e-3]")))]
pub struct Args {
    /// Centred k-space (.cfl, .npy, .mat and others), or a Siemens, ISMRMRD or fastMRI file
    pub kspace: PathBuf,
    /// The image (.nii, .h5, .cfl, .npy, .png and others); repeat the option for several. x.nii:phase and x.nii:complex pick a part
    #[arg(long, short, value_name = "FILE", required = true)]
    pub out: Vec<PathBuf>,
    /// Coil maps [default: estimated from the centre of k-space]
    #[arg(long, value_name = "FILE")]
    pub maps: Option<PathBuf>,
    /// Write the estimated coil maps
    #[arg(long, value_name = "FILE", conflicts_with = "maps")]
    pub out_maps: Option<PathBuf>,
    /// Samples of noise alone, with the coils on the k-space's coil axis, or a raw file with noise readouts [default: a scan's own, or an estimate]
    #[arg(long, value_name = "FILE")]
    pub noise_scan: Option<PathBuf>,
    /// Where k-space was sampled [default: where any coil holds more than rounding]
    #[arg(long, value_name = "FILE")]
    pub mask: Option<PathBuf>,
    /// The k-space's axes, one letter each: x y z space, c coil, s slice, t time, e echo
    #[arg(long, value_name = "LETTERS")]
    pub axes: Option<String>,
    /// The coordinates of non-Cartesian samples
    #[arg(long, value_name = "FILE")]
    pub trajectory: Option<PathBuf>,
    /// The unit of the coordinates [default: cycles-per-fov]
    #[arg(long, value_name = "UNIT", value_parser = choice::<TrajectoryUnit>())]
    pub trajectory_unit: Option<TrajectoryUnit>,
    /// The grid of a non-Cartesian scan, such as 256x256 [default: from the maps or the trajectory]
    #[arg(long)]
    pub shape: Option<Shape>,
    /// A radial scan's gradient delays in samples, as XX:YY:XY, or off [default: estimated]
    #[arg(long, value_name = "DELAYS", value_parser = delays, allow_hyphen_values = true)]
    pub delays: Option<Delays>,
    /// Correct off-resonance by this map in Hz, on the image's grid
    #[arg(long, value_name = "FILE", requires = "times")]
    pub field_map: Option<PathBuf>,
    /// The time in seconds of each sample of a readout
    #[arg(long, value_name = "FILE", requires = "field_map")]
    pub times: Option<PathBuf>,
    /// Crop or pad the image about its centre [default: as a scan's header says]
    #[arg(long, value_name = "SHAPE")]
    pub crop: Option<Shape>,
    /// The penalties, separated by commas, for their plain minimiser [default: local; for a series, low-rank with total variation]
    #[arg(long, value_delimiter = ',', value_parser = choice::<Penalty>())]
    pub penalty: Option<Vec<Penalty>>,
    /// The penalty's weight, in the data's units [default: from the noise and the sampling]
    #[arg(long, value_name = "L", value_parser = not_negative)]
    pub lambda: Option<f64>,
    /// The standard deviation of a sample's noise [default: estimated]
    #[arg(long, value_name = "SIGMA", value_parser = not_negative)]
    pub noise: Option<f64>,
    #[command(flatten)]
    pub report: ReportArg,
    #[command(flatten)]
    pub threads: ThreadsArg,
    #[command(flatten)]
    pub limits: LimitArgs,
}

/// `None` asks for an estimate.
#[derive(Clone, Copy)]
pub struct Delays(pub Option<[f64; 3]>);

fn delays(text: &str) -> Result<Delays, &'static str> {
    let numbers = text.split(':').map(|part| part.parse().ok().filter(|delay: &f64| delay.is_finite()));
    match (text, numbers.collect::<Option<Vec<_>>>().and_then(|numbers| numbers.try_into().ok())) {
        ("auto", _) => Ok(Delays(None)),
        ("off", _) => Ok(Delays(Some([0.0; 3]))),
        (_, Some(given)) => Ok(Delays(Some(given))),
        _ => Err("use auto, off, or three numbers such as 0.6:-0.4:0"),
    }
}
