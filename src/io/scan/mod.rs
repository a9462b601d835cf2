//! Raw MRI data, from the formats that scanners' files are converted to.

mod acquisition;
mod cartesian;
mod centre;
mod fastmri;
mod header;
mod ismrmrd;
mod noise;
mod options;
mod readouts;
mod reference;
mod trajectory;

use std::path::Path;

use hdf5_reader::group::Group;
use num_complex::Complex32;

pub use self::options::{CoordinateUnit, ScanOptions};
use super::array::Array;
use super::cfl;
use super::error::{Error, Result};
use super::format::{Format, Spec};
use super::hdf5::{self, Hdf5};
use super::layout::Order;

const SLICE_AXIS: usize = 13;
/// How many groups are searched for a measurement, and how many for its noise.
const MAX_GROUPS: usize = 16;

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
    /// What was left out or inferred, for the user to read.
    pub notes: Vec<String>,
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
            notes: Vec::new(),
        }
    }
}

/// Reads an ISMRMRD or fastMRI file, told apart by what is in it. Any other file gives `None`.
///
/// `file:name` picks an ISMRMRD group. The name of a dataset gives `None`, so that it is read as it is stored.
pub fn read_scan(spec: &Path) -> Result<Option<Scan>, Error> {
    read_scan_with(spec, &ScanOptions::default())
}

/// Like [`read_scan`], with what the caller knows of the trajectory.
pub fn read_scan_with(spec: &Path, options: &ScanOptions) -> Result<Option<Scan>, Error> {
    if Format::of(spec)? != Format::Hdf5 {
        return Ok(None);
    }
    let (Spec { path, variable }, name) = (Spec::parse(spec), spec.display().to_string());
    let mut scan =
        Hdf5::with(&path, |file| find(file, variable.as_deref(), options)).map_err(|cause| cause.in_file(&name))?;
    if let Some(Scan { kspace, trajectory, calibration, noise, .. }) = &mut scan {
        let others = [trajectory, calibration, noise].into_iter().flatten();
        others.chain([kspace]).for_each(|array| array.name.clone_from(&name));
    }
    Ok(scan)
}

fn find(file: &Hdf5, wanted: Option<&str>, options: &ScanOptions) -> Result<Option<Scan>> {
    let (mut groups, datasets) = file.members(&file.root)?;
    if wanted.is_none() && datasets.iter().any(|name| name == "kspace") {
        let kspace = file.root.dataset("kspace")?;
        let is_complex = hdf5::stored(&kspace).is_ok_and(|stored| stored.kind.is_complex());
        if is_complex && (matches!(kspace.ndim(), 3 | 4) || datasets.iter().any(|name| name == "ismrmrd_header")) {
            return fastmri::read(file, &kspace, &datasets).map(Some);
        }
    }
    // Converters number the measurements of one session, and the images come from the last.
    groups.sort_by_key(|name| (name == "dataset", name.len(), name.clone()));
    let is_wanted = |(_, name): &(usize, &String)| wanted.is_none_or(|wanted| wanted.trim_matches('/') == *name);
    for (index, name) in groups.iter().enumerate().rev().filter(is_wanted).take(MAX_GROUPS) {
        let group = file.root.group(name)?;
        if is_ismrmrd(file, &group)? {
            let earlier = groups[..index].iter().rev().take(MAX_GROUPS).filter_map(|name| file.root.group(name).ok());
            let mut scan = ismrmrd::read(file, &group, &earlier.collect::<Vec<_>>(), options)?;
            if wanted.is_none() && name != "dataset" {
                scan.notes.insert(0, format!("read the ISMRMRD group `{name}`; FILE:NAME picks another"));
            }
            return Ok(Some(scan));
        }
    }
    Ok(None)
}

fn is_ismrmrd(file: &Hdf5, group: &Group) -> Result<bool> {
    let (_, datasets) = file.members(group)?;
    Ok(["xml", "data"].iter().all(|needed| datasets.iter().any(|name| name == needed)))
}

fn bart_array(values: Vec<Complex32>, shape: Vec<usize>) -> Array {
    Array { bart_axes: true, ..Array::new(values, &cfl::trimmed(shape), Order::Fortran) }
}
