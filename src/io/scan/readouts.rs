//! The readouts of a raw file, whatever its format.

use std::ops::Range;

use num_complex::Complex32;

use super::geometry::Pose;
use crate::io::error::Result;
use crate::io::source::Source;

/// ISMRMRD's flags, which serve every format.
pub mod flag {
    const fn numbered(number: u32) -> u64 {
        1 << (number - 1)
    }

    pub const NOISE: u64 = numbered(19);
    pub const CALIBRATION: u64 = numbered(20);
    pub const CALIBRATION_AND_IMAGING: u64 = numbered(21);
    pub const REVERSED: u64 = numbered(22);
    pub const PHASE_CORRECTION: u64 = numbered(24);
    pub const FEEDBACK: u64 = numbered(28);
    /// Also motion navigators, dummy scans, coil correction and phase stabilisation, from 23 to 31.
    pub const NOT_IMAGING: u64 = NOISE | numbered(23) | PHASE_CORRECTION | (numbered(32) - numbered(26));
}

/// How many counters tell images apart.
pub const COUNTERS: usize = 6;
/// The place among them of the one that stands for the sequence's own counters.
pub const USER: usize = 2;
pub const REPETITION: usize = 4;
pub const SLICE: usize = 5;

/// The samples of a measurement, which stay in the file until they are asked for.
pub trait Table {
    fn source(&self) -> &Source;

    /// All samples of one channel, then those of the next.
    fn samples(&self, readout: &Readout) -> Result<Vec<Complex32>>;

    /// All coordinates of one sample, then those of the next.
    fn trajectory(&self, _: &Readout) -> Result<Vec<f32>> {
        Ok(Vec::new())
    }

    /// What the file calls each channel, or nothing.
    fn coil_names(&self, readout: &Readout) -> Result<Vec<String>>;
}

pub struct Readout {
    /// Its place in the measurement.
    pub index: usize,
    pub samples: usize,
    pub channels: usize,
    /// The samples that are not marked for discarding.
    pub kept: Range<usize>,
    pub centre: usize,
    pub encoding: usize,
    pub trajectory_axes: usize,
    pub steps: [i64; 2],
    /// The steps at the centre of k-space, as the scanner gave them.
    pub centre_steps: [i64; 2],
    /// The time between samples, in microseconds.
    pub dwell_time: Option<f64>,
    /// Echo, set, user, cardiac phase, repetition and slice.
    pub counters: [usize; COUNTERS],
    pub average: u16,
    /// The counters that a sequence may use as it likes.
    pub user: [u16; 5],
    pub pose: Pose,
    /// In the scanner's ticks.
    pub time_stamp: u32,
    pub flags: u64,
}

impl Readout {
    /// Whether it has any of the `flags`, and any samples.
    pub fn is(&self, flags: u64) -> bool {
        self.flags & flags != 0 && !self.kept.is_empty() && self.channels > 0
    }

    pub fn is_imaging(&self) -> bool {
        self.flags & flag::NOT_IMAGING == 0 && !self.kept.is_empty() && self.channels > 0
    }

    pub fn is_calibration_only(&self) -> bool {
        self.is(flag::CALIBRATION) && !self.also_calibrates()
    }

    /// Whether it serves both the image and the calibration.
    pub fn also_calibrates(&self) -> bool {
        self.is(flag::CALIBRATION_AND_IMAGING)
    }

    pub fn is_reversed(&self) -> bool {
        self.is(flag::REVERSED)
    }

    /// The frequency of a stored sample, with 0 at `centre`.
    pub fn frequency(&self, sample: usize) -> i64 {
        let forward = if self.is_reversed() { self.samples - 1 - sample } else { sample };
        forward as i64 - self.centre as i64
    }

    pub fn slice(&self) -> usize {
        self.counters[SLICE]
    }
}
