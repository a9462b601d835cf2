//! The measurements of one frame.

use pursuit_operators::Complex32;

/// Where in k-space the samples of a frame lie.
pub(super) enum Locations {
    /// Indices into the grid.
    Grid(Vec<usize>),
    /// One coordinate for each axis of the grid, in cycles per field of view.
    Points(Vec<f64>),
}

/// The measurements of one frame.
pub(super) struct Samples {
    pub locations: Locations,
    /// One virtual coil after another, divided by the scan's `unit`.
    pub values: Vec<Complex32>,
    pub count: usize,
    /// When each was taken, in seconds, if there is a field map.
    pub times: Vec<f32>,
}

/// The frequency of a `place` on the centred `grid` along each of its axes, and 0 beyond them.
pub(super) fn frequency_at(mut place: usize, grid: &[usize]) -> [f64; 3] {
    let mut frequency = [0.0; 3];
    for (axis, &len) in grid.iter().enumerate().rev() {
        frequency[axis] = (place % len) as f64 - (len / 2) as f64;
        place /= len;
    }
    frequency
}

impl Samples {
    pub fn coils(&self) -> Vec<&[Complex32]> {
        self.values.chunks(self.count.max(1)).collect()
    }

    /// The frequency of sample `index` along each axis of `grid`, and 0 beyond them.
    pub fn frequency(&self, index: usize, grid: &[usize]) -> [f64; 3] {
        match &self.locations {
            Locations::Points(points) => {
                let mut frequency = [0.0; 3];
                frequency[..grid.len()].copy_from_slice(&points[index * grid.len()..][..grid.len()]);
                frequency
            }
            Locations::Grid(places) => frequency_at(places[index], grid),
        }
    }
}
