//! The imaging readouts of an ISMRMRD file, and the images that they belong to.

use num_complex::Complex32;
use pursuit_operators::memory;

use super::header::EncodingSection;
use super::readouts::{Readout, Table};
use super::{SLICE_AXIS, centre};
use crate::io::error::Result;
use crate::io::hdf5::Hdf5;
use crate::io::layout;

/// A file's imaging readouts, with what is needed to place them.
pub struct Acquisition<'a> {
    pub file: &'a Hdf5,
    pub table: &'a Table,
    pub readouts: Vec<Readout>,
    pub encoding: EncodingSection,
    pub coils: usize,
    pub notes: Vec<String>,
    /// The distinct values of each counter that tells images apart.
    pub counters: [Vec<usize>; 5],
}

impl<'a> Acquisition<'a> {
    /// There is at least one readout, and all have the same coils.
    pub fn new(
        file: &'a Hdf5,
        table: &'a Table,
        readouts: Vec<Readout>,
        encoding: EncodingSection,
        notes: Vec<String>,
    ) -> Self {
        let counters = std::array::from_fn(|counter| {
            let mut values: Vec<usize> = readouts.iter().map(|readout| readout.counters[counter]).collect();
            values.sort_unstable();
            values.dedup();
            values
        });
        Self { file, table, coils: readouts[0].channels, readouts, encoding, notes, counters }
    }

    /// The value of a phase-encoding counter at the centre of k-space.
    pub fn centre_step(&mut self, counter: usize) -> Result<i64> {
        centre::of_image(self.table, &self.readouts, &self.encoding, counter, &mut self.notes)
    }

    /// Which image a readout belongs to, counted with the first counter fastest.
    pub fn image(&self, readout: &Readout) -> usize {
        let place = |image: usize, (values, value): (&Vec<usize>, &usize)| {
            image * values.len() + values.partition_point(|other| other < value)
        };
        self.counters.iter().zip(&readout.counters).rev().fold(0, place)
    }

    /// BART's sizes: the four given ones, and then those of the counters.
    pub fn shape(&self, leading: [usize; 4]) -> Vec<usize> {
        let [echoes, sets, phases, repetitions, slices] = self.counters.each_ref().map(Vec::len);
        let mut shape = vec![1; SLICE_AXIS + 1];
        shape[..4].copy_from_slice(&leading);
        (shape[5], shape[6], shape[SLICE_AXIS]) = (echoes, sets, slices);
        (shape[10], shape[11]) = if phases > 1 { (phases, repetitions) } else { (repetitions, 1) };
        shape
    }

    pub fn zeros(&self, shape: &[usize]) -> Result<Vec<Complex32>> {
        let len = layout::count(shape)?;
        self.file.source.allow_unpacked(8 * len as u64)?;
        Ok(memory::zeroed(len, "its k-space")?)
    }

    /// The size that the header wants the image to have on a grid of `grid`.
    pub fn recon(&self, grid: [usize; 3]) -> Option<[usize; 3]> {
        let matrix = self.encoding.recon?.matrix;
        Some(std::array::from_fn(|axis| if grid[axis] == 1 { 1 } else { matrix[axis].min(8 * grid[axis]) }))
    }
}
