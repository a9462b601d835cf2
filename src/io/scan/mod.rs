//! Raw MRI data, from the formats that scanners' files are converted to.

mod acquisition;
mod cartesian;
mod fastmri;
mod header;
mod ismrmrd;
mod readouts;
mod trajectory;

use std::path::Path;

use hdf5_reader::group::Group;
use num_complex::Complex32;

use super::array::Array;
use super::cfl;
use super::error::{Error, Result};
use super::format::{Format, Spec};
use super::hdf5::{self, Hdf5};
use super::layout::Order;

const SLICE_AXIS: usize = 13;

/// Raw k-space, ready to reconstruct.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Scan {
    /// Complex `f32` in Fortran order, with BART's axes. Cartesian k-space is centred, and zero where it was not
    /// sampled. With a trajectory the sizes start `[1, samples, readouts, coils]`.
    pub kspace: Array,
    /// Sizes `[3, samples, readouts]`, in cycles per field of view of the `encoded` grid.
    pub trajectory: Option<Array>,
    /// The grid to reconstruct on.
    pub encoded: [usize; 3],
    /// The size that the image is then cropped or padded to, about its centre.
    pub recon: Option<[usize; 3]>,
    /// What was left out or inferred, for the user to read.
    pub notes: Vec<String>,
}

/// Reads an ISMRMRD or fastMRI file, told apart by what is in it. Any other file gives `None`.
///
/// `file:name` picks an ISMRMRD group. The name of a dataset gives `None`, so that it is read as it is stored.
pub fn read_scan(spec: &Path) -> Result<Option<Scan>, Error> {
    if Format::of(spec)? != Format::Hdf5 {
        return Ok(None);
    }
    let (Spec { path, variable }, name) = (Spec::parse(spec), spec.display().to_string());
    let mut scan = Hdf5::with(&path, |file| find(file, variable.as_deref())).map_err(|cause| cause.in_file(&name))?;
    if let Some(Scan { kspace, trajectory, .. }) = &mut scan {
        trajectory.iter_mut().chain([kspace]).for_each(|array| array.name.clone_from(&name));
    }
    Ok(scan)
}

fn find(file: &Hdf5, wanted: Option<&str>) -> Result<Option<Scan>> {
    let (mut groups, datasets) = file.root.member_names()?;
    if wanted.is_none() && datasets.iter().any(|name| name == "kspace") {
        let kspace = file.root.dataset("kspace")?;
        let is_complex = hdf5::stored(kspace.dtype()).is_some_and(|stored| stored.kind.is_complex());
        if is_complex && (matches!(kspace.ndim(), 3 | 4) || datasets.iter().any(|name| name == "ismrmrd_header")) {
            return fastmri::read(file, &kspace, &datasets).map(Some);
        }
    }
    groups.retain(|name| wanted.is_none_or(|wanted| wanted.trim_matches('/') == name));
    // Converters number the measurements of one session, and the images come from the last.
    groups.sort_by_key(|name| (name == "dataset", name.len(), name.clone()));
    for name in groups.iter().rev().take(16) {
        let group = file.root.group(name)?;
        if is_ismrmrd(&group)? {
            let mut scan = ismrmrd::read(file, &group)?;
            if wanted.is_none() && name != "dataset" {
                scan.notes.insert(0, format!("read the ISMRMRD group `{name}`; FILE:NAME picks another"));
            }
            return Ok(Some(scan));
        }
    }
    Ok(None)
}

fn is_ismrmrd(group: &Group) -> Result<bool> {
    let (_, datasets) = group.member_names()?;
    Ok(["xml", "data"].iter().all(|needed| datasets.iter().any(|name| name == needed)))
}

fn bart_array(values: Vec<Complex32>, shape: Vec<usize>) -> Array {
    Array { bart_axes: true, ..Array::new(values, &cfl::trimmed(shape), Order::Fortran) }
}
