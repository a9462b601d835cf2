//! Where an image lies in the patient.

use super::header::EncodingSection;

/// Directions agree if their cosine is within this of 1, which is about a quarter of a degree.
const SAME_DIRECTION: f64 = 1e-5;
/// Planes are evenly spaced if each is within this share of a step of its place.
const EVEN: f64 = 0.05;

/// The size of an image's voxels, and the place of its slices.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Geometry {
    /// In millimetres. The third size of a single slice is its thickness.
    pub voxel: [f64; 3],
    /// One for each slice or slab, or none if the file does not say.
    pub slices: Vec<Pose>,
    /// The seconds between the frames of a series.
    pub time_step: Option<f64>,
}

/// A slice's place in the patient's axes, which run to the left, the back and the head (LPS).
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Pose {
    /// The middle of voxel ⌊N/2⌋, in millimetres.
    pub centre: [f64; 3],
    /// Unit vectors along the image's three axes: readout, phase encoding and slice.
    pub directions: [[f64; 3]; 3],
}

pub(in crate::io) fn dot(a: [f64; 3], b: [f64; 3]) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

impl Pose {
    /// Whether the directions are at right angles and of unit length. Simulators leave them 0.
    pub(super) fn is_stated(&self) -> bool {
        let error = |a: usize, b: usize| dot(self.directions[a], self.directions[b]) - f64::from(u8::from(a == b));
        (0..9).all(|at| error(at / 3, at % 3).abs() < 1e-2) && dot(self.centre, self.centre).is_finite()
    }

    pub(super) fn is_turned_as(&self, other: &Self) -> bool {
        let agree = |(&a, &b)| dot(a, b) > (1.0 - SAME_DIRECTION) * (dot(a, a) * dot(b, b)).sqrt();
        self.is_stated() && self.directions.iter().zip(&other.directions).all(agree)
    }

    fn moved(&self, axis: usize, distance: f64) -> Self {
        Self { centre: [0, 1, 2].map(|at| self.centre[at] + distance * self.directions[axis][at]), ..*self }
    }
}

impl Geometry {
    /// For a `grid` that spans the encoded field of view.
    pub(super) fn new(
        encoding: &EncodingSection,
        grid: [usize; 3],
        mut slices: Vec<Pose>,
        time_step: Option<f64>,
    ) -> Option<Self> {
        let [x, y, z] = encoding.encoded?.field_of_view;
        let view = [x?, y?, z.unwrap_or(grid[2] as f64)];
        if !slices.iter().all(Pose::is_stated) {
            slices.clear();
        }
        Some(Self { voxel: [0, 1, 2].map(|axis| view[axis] / grid[axis] as f64), slices, time_step })
    }

    /// For slices or slabs of this `size`, stacked: the millimetres of a step along each axis, and then the place of
    /// the first voxel. There are none unless the slices are parallel and evenly spaced.
    pub fn affine(&self, size: [usize; 3]) -> Option<[[f64; 3]; 4]> {
        let offset = |axis: usize, index: usize| (index as f64 - (size[axis] / 2) as f64) * self.voxel[axis];
        let corner = |pose: &Pose, z: usize| pose.moved(0, offset(0, 0)).moved(1, offset(1, 0)).moved(2, offset(2, z));
        let planes: Vec<Pose> =
            self.slices.iter().flat_map(|pose| (0..size[2]).map(move |z| corner(pose, z))).collect();
        let (first, last) = (planes.first()?, planes.last()?);
        let height = |pose: &Pose| dot(pose.centre, first.directions[2]);
        let step = match planes.len() {
            1 => self.voxel[2],
            count => (height(last) - height(first)) / (count - 1) as f64,
        };
        let is_in_place = |(index, plane): (usize, &Pose)| {
            let place = first.moved(2, index as f64 * step).centre;
            plane.is_turned_as(first) && (0..3).all(|at| (plane.centre[at] - place[at]).abs() < EVEN * step.abs())
        };
        let steps = [self.voxel[0], self.voxel[1], step];
        let [x, y, z] = [0, 1, 2].map(|axis| first.directions[axis].map(|part| part * steps[axis]));
        planes.iter().enumerate().all(is_in_place).then_some([x, y, z, first.centre])
    }
}
