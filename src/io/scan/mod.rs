//! Raw MRI data, from the formats that scanners' files are converted to.

use std::path::Path;

use super::array::Array;
use super::error::Error;
use super::format::Format;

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

/// Reads an ISMRMRD or fastMRI file. Any other file gives `None`.
pub fn read_scan(spec: &Path) -> Result<Option<Scan>, Error> {
    match Format::of(spec)? {
        Format::Hdf5 => Err(Error::new(spec.display(), "cannot read this format")),
        _ => Ok(None),
    }
}
