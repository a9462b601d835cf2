//! ISMRMRD: choosing the readouts that make images, and telling those images apart.

use hdf5_reader::group::Group;
use num_complex::Complex32;
use pursuit_operators::memory;

use super::header::{self, Encoding};
use super::readouts::{Readout, Table};
use super::{SLICE_AXIS, Scan, cartesian, trajectory};
use crate::io::error::{Result, bail, quoted};
use crate::io::hdf5::Hdf5;
use crate::io::layout;

/// A file's imaging readouts, with what is needed to place them.
pub struct Acquisition<'a> {
    file: &'a Hdf5,
    pub table: Table,
    pub readouts: Vec<Readout>,
    pub encoding: Encoding,
    pub coils: usize,
    pub notes: Vec<String>,
    /// The distinct values of each counter that tells images apart.
    counters: [Vec<usize>; 5],
}

pub fn read(file: &Hdf5, group: &Group) -> Result<Scan> {
    let (table, mut readouts) = Table::read(file, group.dataset("data")?)?;
    let total = readouts.len();
    readouts.retain(Readout::is_imaging);
    let Some(first) = readouts.iter().min_by_key(|readout| (readout.is_calibration_only(), readout.encoding)) else {
        bail!("none of its {total} readouts is imaging data: it may be a noise or adjustment scan");
    };
    let (space, coils) = (first.encoding, first.channels);
    let mut notes = Vec::new();
    let imaging = readouts.len();
    readouts.retain(|readout| readout.encoding == space);
    for (count, what) in
        [(total - imaging, "noise, navigator or feedback"), (imaging - readouts.len(), "another encoding")]
    {
        if count > 0 {
            notes.push(format!("left out {count} of {total} readouts: {what}"));
        }
    }
    if let Some(other) = readouts.iter().find(|readout| readout.channels != coils) {
        bail!("readout {} has {} coils, and others have {coils}", other.index, other.channels);
    }
    let encoding = Encoding::parse(&header::text(&group.dataset("xml")?)?, space);
    let counters = std::array::from_fn(|counter| {
        let mut values: Vec<usize> = readouts.iter().map(|readout| readout.counters[counter]).collect();
        values.sort_unstable();
        values.dedup();
        values
    });
    let has_trajectory = readouts.iter().all(|readout| readout.trajectory_axes >= 2);
    let has_steps = readouts.iter().any(|readout| readout.steps != readouts[0].steps);
    let acquisition = Acquisition { file, table, readouts, encoding, coils, notes, counters };
    match acquisition.encoding.trajectory.as_str() {
        "cartesian" if has_steps || !has_trajectory => cartesian::assemble(acquisition),
        _ if has_trajectory => trajectory::assemble(acquisition),
        "epi" | "other" => cartesian::assemble(acquisition),
        kind => bail!("its trajectory is {}, and its readouts carry no coordinates", quoted(kind.as_bytes())),
    }
}

impl Acquisition<'_> {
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
