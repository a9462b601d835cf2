//! A measurement's imaging readouts, and the images that they belong to.

use std::collections::{BTreeMap, BTreeSet};

use num_complex::Complex32;
use pursuit_operators::memory;

use super::header::EncodingSection;
use super::readouts::{COUNTERS, REPETITION, Readout, SLICE, Table};
use super::{Geometry, SLICE_AXIS, ScanOptions, centre};
use crate::io::error::{Result, bail};
use crate::io::layout;

/// The seconds between a Siemens scanner's time stamps.
const TICK: f64 = 2.5e-3;

/// A file's imaging readouts, with what is needed to place them.
pub struct Acquisition<'a> {
    pub table: &'a dyn Table,
    pub readouts: Vec<Readout>,
    pub encoding: EncodingSection,
    pub coils: usize,
    pub notes: Vec<String>,
    /// The distinct values of each counter that tells images apart. The slices are those to be read.
    pub counters: [Vec<usize>; COUNTERS],
    /// How many slices come after those.
    pub slices_left: usize,
    options: &'a ScanOptions,
}

impl<'a> Acquisition<'a> {
    /// There is at least one readout, and all have the same coils.
    pub fn new(
        table: &'a dyn Table,
        readouts: Vec<Readout>,
        encoding: EncodingSection,
        notes: Vec<String>,
        options: &'a ScanOptions,
    ) -> Self {
        let counters = std::array::from_fn(|counter| {
            Vec::from_iter(readouts.iter().map(|readout| readout.counters[counter]).collect::<BTreeSet<_>>())
        });
        Self { table, coils: readouts[0].channels, readouts, encoding, notes, counters, slices_left: 0, options }
    }

    /// Keeps the slices that the options have room for, if an image has this many `points` for each coil.
    pub fn choose_slices(&mut self, points: [usize; 3]) -> Result<()> {
        let (first, all) = (self.options.first_slice, self.counters[SLICE].len());
        if first >= all {
            bail!("it has {all} slices, and so none numbered {first}");
        }
        let bytes = 8 * (layout::count(&self.shape([points[0], points[1], points[2], self.coils]))? / all) as u64;
        let count = self.options.room.map_or(all, |room| (room / bytes.max(1)).clamp(1, all as u64) as usize);
        let count = count.min(self.options.slices.unwrap_or(all).max(1));
        self.counters[SLICE].truncate(first + count);
        self.counters[SLICE].drain(..first);
        self.slices_left = all.saturating_sub(first + count);
        Ok(())
    }

    /// The value of a phase-encoding counter at the centre of k-space.
    pub fn centre_step(&mut self, counter: usize) -> Result<i64> {
        centre::of_image(self.table, &self.readouts, &self.encoding, counter, &mut self.notes)
    }

    /// Which image a readout belongs to, counted with the first counter fastest, if its slice is to be read.
    pub fn image(&self, readout: &Readout) -> Option<usize> {
        let place = |image: usize, (values, value): (&Vec<usize>, &usize)| {
            Some(image * values.len() + values.binary_search(value).ok()?)
        };
        self.counters.iter().zip(&readout.counters).rev().try_fold(0, place)
    }

    /// BART's sizes: the four given ones, and then those of the counters.
    pub fn shape(&self, leading: [usize; 4]) -> Vec<usize> {
        let [echoes, sets, users, phases, repetitions, slices] = self.counters.each_ref().map(Vec::len);
        let mut shape = vec![1; SLICE_AXIS + 1];
        shape[..4].copy_from_slice(&leading);
        (shape[5], shape[6], shape[7], shape[SLICE_AXIS]) = (echoes, sets, users, slices);
        (shape[10], shape[11]) = if phases > 1 { (phases, repetitions) } else { (repetitions, 1) };
        shape
    }

    pub fn zeros(&self, shape: &[usize]) -> Result<Vec<Complex32>> {
        let len = layout::count(shape)?;
        self.table.source().allow_unpacked(8 * len as u64)?;
        Ok(memory::zeroed(len, "its k-space")?)
    }

    /// The size that the header wants the image to have on a grid of `grid`.
    pub fn recon(&self, grid: [usize; 3]) -> Option<[usize; 3]> {
        let matrix = self.encoding.recon?.matrix;
        Some(std::array::from_fn(|axis| if grid[axis] == 1 { 1 } else { matrix[axis].min(8 * grid[axis]) }))
    }

    /// That of all slices, whichever are read.
    pub fn geometry(&self, grid: [usize; 3], repetition_time: Option<f64>) -> Option<Geometry> {
        let images = self.readouts.iter().filter(|readout| !readout.is_calibration_only());
        let poses: BTreeMap<_, _> = images.clone().rev().map(|readout| (readout.slice(), readout.pose)).collect();
        // The frames are the cardiac phases, or else the repetitions.
        let counter = REPETITION - usize::from(self.counters[REPETITION - 1].len() > 1);
        let start = |frame: Option<&usize>| {
            let first = images.clone().find(|readout| Some(&readout.counters[counter]) == frame)?;
            Some(TICK * f64::from(first.time_stamp))
        };
        let frames = &self.counters[counter];
        let stamped = start(frames.last()).zip(start(frames.first())).map(|(last, first)| last - first);
        let stamped = stamped.filter(|&span| span > 0.0).map(|span| span / (frames.len() - 1) as f64);
        // An echo train takes a whole image in each repetition time, whatever the unit of its maker's stamps.
        let is_epi = self.encoding.trapezoid.is_some() || self.encoding.trajectory.as_deref() == Some("epi");
        let time_step = if is_epi { repetition_time.or(stamped) } else { stamped.or(repetition_time) };
        Geometry::new(&self.encoding, grid, poses.into_values().collect(), time_step)
    }
}
