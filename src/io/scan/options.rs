//! What a caller may know about a scan that its file does not say.

/// The unit of the coordinates in a file. A pixel is one of the header's encoded matrix.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum CoordinateUnit {
    /// About ±N/2.
    CyclesPerFieldOfView,
    /// ±0.5.
    CyclesPerPixel,
    /// ±π.
    RadiansPerPixel,
}

/// How [`read_scan_with`](super::read_scan_with) treats the readouts of a Siemens or ISMRMRD file.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ScanOptions {
    /// The unit of the file's coordinates. By default it is recognised from how far they reach.
    pub unit: Option<CoordinateUnit>,
    /// List the readouts in the file's order and return no trajectory, for a caller who has one.
    pub ignore_coordinates: bool,
    /// Keep a non-Cartesian scan on its encoded matrix, even if the recon matrix has other voxels.
    pub keep_matrix: bool,
    /// Read only as many slices as fit in this many bytes, and at least one.
    pub room: Option<u64>,
    /// How many slices to pass over, since they have been read.
    pub first_slice: usize,
    /// Read at most this many slices.
    pub slices: Option<usize>,
}
