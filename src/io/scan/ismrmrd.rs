//! ISMRMRD: choosing the readouts that make images.

use hdf5_reader::group::Group;

use super::acquisition::Acquisition;
use super::header::{self, EncodingSection};
use super::readouts::{Readout, Table};
use super::{Scan, cartesian, trajectory};
use crate::io::error::{Result, bail, quoted};
use crate::io::hdf5::Hdf5;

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
    let encoding = EncodingSection::parse(&header::text(&group.dataset("xml")?)?, space)?;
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
