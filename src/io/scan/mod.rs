//! Raw MRI data, from a scanner's file or the formats that it is converted to.

mod acquisition;
mod cartesian;
mod centre;
mod counters;
mod epi;
mod fastmri;
pub(super) mod geometry;
mod header;
mod ismrmrd;
mod measurement;
mod noise;
mod options;
mod ramps;
mod readouts;
mod reference;
mod trajectory;
pub(super) mod twix;

use std::path::Path;

use num_complex::Complex32;

pub use self::geometry::{Geometry, Pose};
use self::measurement::Session;
use self::noise::Receiver;
pub use self::options::{CoordinateUnit, ScanOptions};
use super::array::Array;
use super::cfl;
use super::error::{Error, Result, cause};
use super::format::{Format, Spec};
use super::hdf5::{self, Hdf5};
use super::layout::Order;
use super::source::Source;

pub(super) const SLICE_AXIS: usize = 13;

/// Raw k-space, ready to reconstruct.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Scan {
    /// Complex `f32` in Fortran order, with BART's axes. Cartesian k-space is centred, and zero where it was not
    /// sampled. Otherwise the sizes start `[1, samples, readouts, coils]`.
    pub kspace: Array,
    /// Whether `kspace` is a grid. If it is not and there is no `trajectory`, the caller has to supply one.
    pub is_cartesian: bool,
    /// Sizes `[3, samples, readouts]`, in cycles per field of view of the `encoded` grid.
    pub trajectory: Option<Array>,
    /// A separate reference scan, for the coil maps: centred k-space with the grid, field of view and coils of
    /// `kspace`, and zero where it was not sampled. It has the slices of `kspace` or one, and no other axis.
    pub calibration: Option<Array>,
    /// Noise-only samples of sizes `[samples, 1, 1, coils]`, scaled to the level of the noise in `kspace`.
    pub noise: Option<Array>,
    /// The grid to reconstruct on.
    pub encoded: [usize; 3],
    /// The size that the image is then cropped or padded to, about its centre.
    pub recon: Option<[usize; 3]>,
    /// Whether the crop starts at ⌊(size − crop) / 2⌋, as fastMRI's does, and not at ⌊size / 2⌋ − ⌊crop / 2⌋.
    pub crops_early: bool,
    /// The size of the voxels of `encoded`, and the places of all the file's slices.
    pub geometry: Option<Geometry>,
    /// How many slices were excited at once, if several were. Their signals are added up in `kspace`.
    pub multiband: Option<usize>,
    /// How many slices come after these, if the [`ScanOptions`] did not ask for them all.
    pub slices_left: usize,
    /// What was left out or inferred, for the user to read. A fault that was not corrected starts with `warning:`.
    pub notes: Vec<String>,
    receiver: Option<Receiver>,
}

impl Scan {
    /// Cartesian k-space with nothing beside it.
    fn new(kspace: Array, encoded: [usize; 3], recon: Option<[usize; 3]>) -> Self {
        Self {
            kspace,
            is_cartesian: true,
            trajectory: None,
            calibration: None,
            noise: None,
            encoded,
            recon,
            crops_early: false,
            geometry: None,
            multiband: None,
            slices_left: 0,
            notes: Vec::new(),
            receiver: None,
        }
    }
}

/// Reads a Siemens, ISMRMRD or fastMRI file, told apart by what is in it. Any other file gives `None`.
///
/// `file:name` picks an ISMRMRD group, and `file:2` a Siemens file's second measurement. The name of a dataset gives
/// `None`, so that it is read as it is stored.
pub fn read_scan(spec: &Path) -> Result<Option<Scan>, Error> {
    read_scan_with(spec, &ScanOptions::default())
}

/// Like [`read_scan`], with what the caller knows of the trajectory, or a few slices at a time.
pub fn read_scan_with(spec: &Path, options: &ScanOptions) -> Result<Option<Scan>, Error> {
    let mut scan = open(spec, &mut |found| match found {
        Raw::Gridded(file, datasets) => fastmri::read(file, &file.root.dataset("kspace")?, datasets),
        Raw::Readouts(session) => measurement::read(session, options),
    })?;
    if let Some(Scan { kspace, trajectory, calibration, noise, .. }) = &mut scan {
        let others = [trajectory, calibration, noise].into_iter().flatten();
        others.chain([kspace]).for_each(|array| array.name = spec.display().to_string());
    }
    Ok(scan)
}

/// Reads the noise readouts of a Siemens or ISMRMRD file, as [`Scan::noise`] has them. Any other file gives `None`.
///
/// They are matched to the coils of the `scan` by name, and scaled to its dwell time.
pub fn read_noise(spec: &Path, scan: Option<&Scan>) -> Result<Option<Array>, Error> {
    let receiver = scan.and_then(|scan| scan.receiver.as_ref());
    open(spec, &mut |found| {
        let noise = match found {
            Raw::Readouts(session) => noise::find(&session.last, session.earlier, receiver)
                .map_err(|cause| cause!("its noise readouts cannot be used: {}", cause.0))?,
            Raw::Gridded(..) => None,
        };
        let (noise, _) = noise.ok_or_else(|| cause!("none of its readouts is marked as noise"))?;
        Ok(Array { name: spec.display().to_string(), ..noise })
    })
}

enum Raw<'a> {
    /// A fastMRI file, with the names of its datasets.
    Gridded(&'a Hdf5, &'a [String]),
    Readouts(Session<'a>),
}

fn open<R>(spec: &Path, work: &mut dyn FnMut(Raw<'_>) -> Result<R>) -> Result<Option<R>, Error> {
    let Spec { path, variable } = Spec::parse(spec);
    let wanted = variable.as_deref();
    let outcome = match Format::of(spec)? {
        Format::Siemens => {
            Source::open(&path).and_then(|file| work(Raw::Readouts(twix::open(&file, wanted)?))).map(Some)
        }
        Format::Hdf5 => Hdf5::with(&path, |file| {
            let (_, datasets) = file.members(&file.root)?;
            if wanted.is_none() && is_fastmri(file, &datasets)? {
                return work(Raw::Gridded(file, &datasets)).map(Some);
            }
            ismrmrd::open(file, wanted)?.map(|session| work(Raw::Readouts(session))).transpose()
        }),
        _ => Ok(None),
    };
    outcome.map_err(|cause| cause.in_file(spec.display()))
}

fn is_fastmri(file: &Hdf5, datasets: &[String]) -> Result<bool> {
    let has = |wanted: &str| datasets.iter().any(|name| name == wanted);
    if !has("kspace") {
        return Ok(false);
    }
    let kspace = file.root.dataset("kspace")?;
    let is_complex = hdf5::stored(&kspace).is_ok_and(|stored| stored.kind.is_complex());
    Ok(is_complex && (matches!(kspace.ndim(), 3 | 4) || has("ismrmrd_header")))
}

fn bart_array(values: Vec<Complex32>, shape: Vec<usize>) -> Array {
    Array { bart_axes: true, ..Array::new(values, &cfl::trimmed(shape), Order::Fortran) }
}
