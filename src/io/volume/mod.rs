//! MR images for a viewer, with the size and the place of their voxels.

pub mod mrd;
pub mod nifti;

use num_complex::Complex32;

use super::array::View;
use super::error::{Result, bail, quoted};
use super::scan::{Geometry, SLICE_AXIS};

/// What is written of a complex image.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Part {
    Magnitude,
    /// In radians.
    Phase,
    Complex,
}

impl Part {
    pub fn named(name: Option<&str>) -> Result<Self> {
        Ok(match name {
            None | Some("magnitude") => Self::Magnitude,
            Some("phase") => Self::Phase,
            Some("complex") => Self::Complex,
            Some(other) => {
                bail!("{} is no part of an image: use magnitude, phase or complex", quoted(other.as_bytes()))
            }
        })
    }
}

/// An image with BART's axes, in Fortran order.
pub struct Volume<'a> {
    pub view: View<'a>,
    pub part: Part,
    pub geometry: Option<&'a Geometry>,
}

impl Volume<'_> {
    fn size(&self, axis: usize) -> usize {
        self.view.shape.get(axis).copied().unwrap_or(1)
    }

    /// The size of a slice or a slab.
    fn grid(&self) -> [usize; 3] {
        [0, 1, 2].map(|axis| self.size(axis))
    }

    /// The geometry, if it describes as many slices as there are or none.
    fn geometry(&self) -> Option<&Geometry> {
        self.geometry.filter(|geometry| [0, self.size(SLICE_AXIS)].contains(&geometry.slices.len()))
    }

    /// The axes that tell images apart, with time first.
    fn other_axes(&self) -> Vec<usize> {
        let rest = (3..self.view.shape.len()).filter(|axis| ![10, 11, SLICE_AXIS].contains(axis));
        [10, 11].into_iter().chain(rest).filter(|&axis| self.size(axis) > 1).collect()
    }

    /// The index along every axis of each slice or slab. The slices run fastest, and then the other axes in turn.
    fn images(&self) -> impl Iterator<Item = Vec<usize>> {
        let axes = Vec::from_iter([SLICE_AXIS].into_iter().chain(self.other_axes()));
        (0..axes.iter().map(|&axis| self.size(axis)).product()).map(move |mut image: usize| {
            let mut index = vec![0; self.view.shape.len().max(SLICE_AXIS + 1)];
            for &axis in &axes {
                (index[axis], image) = (image % self.size(axis), image / self.size(axis));
            }
            index
        })
    }

    /// One image as little-endian `f32`.
    fn bytes(&self, index: &[usize]) -> Vec<u8> {
        let start = index.iter().enumerate().rev().fold(0, |start, (axis, at)| start * self.size(axis) + at);
        let mut bytes = Vec::new();
        for value in (start..start + self.grid().iter().product::<usize>()).map(|at| self.view.get(at)) {
            let first = match self.part {
                Part::Magnitude => value.norm(),
                Part::Phase => value.arg(),
                Part::Complex => value.re,
            };
            let parts = [first, value.im].into_iter().take(self.bytes_per_voxel() / 4);
            bytes.extend(parts.flat_map(|part| (part as f32).to_le_bytes()));
        }
        bytes
    }

    fn bytes_per_voxel(&self) -> usize {
        if self.part == Part::Complex { size_of::<Complex32>() } else { size_of::<f32>() }
    }
}
