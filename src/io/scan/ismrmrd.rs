//! ISMRMRD: sorting the readouts into images, a reference and noise.

use hdf5_reader::group::Group;

use super::acquisition::Acquisition;
use super::header::{self, EncodingSection};
use super::noise::{self, Receiver};
use super::options::ScanOptions;
use super::readouts::{Readout, Table};
use super::{Scan, cartesian, centre, reference, trajectory};
use crate::io::error::{Cause, Result, bail};
use crate::io::hdf5::Hdf5;

/// `earlier` are the measurements that came before, latest first.
pub fn read(file: &Hdf5, group: &Group, earlier: &[Group], options: &ScanOptions) -> Result<Scan> {
    let (table, all) = Table::read(file, group.dataset("data")?)?;
    let total = all.len();
    let (readouts, others): (Vec<_>, Vec<_>) = all.into_iter().partition(Readout::is_imaging);
    let Some(first) = readouts.iter().min_by_key(|readout| (readout.is_calibration_only(), readout.encoding)) else {
        bail!("none of its {total} readouts is imaging data: it may be a noise or adjustment scan");
    };
    let (space, coils, dwell_time) = (first.encoding, first.channels, first.dwell_time);
    let xml = header::text(&group.dataset("xml")?)?;
    let mut encoding = EncodingSection::parse(&xml, space)?;

    let (mut readouts, mut apart): (Vec<_>, Vec<_>) = readouts.into_iter().partition(|line| line.encoding == space);
    let has_own_lines = readouts.iter().any(Readout::is_calibration_only);
    let mut lines: Vec<_> = if reference::is_separate(&table, &readouts, encoding.calibration)? {
        readouts.extract_if(.., |line| line.is_calibration_only()).collect()
    } else {
        let serves = |line: &Readout| !has_own_lines && line.is_calibration_only() && line.channels == coils;
        let space = apart.iter().filter(|line| serves(line)).map(|line| line.encoding).min();
        let calibrates = |line: &Readout| line.is_calibration_only() || line.also_calibrates();
        apart.extract_if(.., |line| Some(line.encoding) == space && calibrates(line)).collect()
    };
    let other_coils = lines.extract_if(.., |line| line.channels != coils).count();
    let left_out = [
        (others.len(), "noise, navigator or feedback"),
        (apart.len(), "another encoding"),
        (other_coils, "a reference scan with other coils"),
    ];
    let note = |(count, what)| (count > 0).then(|| format!("kept {count} of {total} readouts out of the data: {what}"));
    let mut notes: Vec<_> = left_out.into_iter().filter_map(note).collect();
    if let Some(other) = readouts.iter().find(|readout| readout.channels != coils) {
        bail!("readout {} has {} coils, and others have {coils}", other.index, other.channels);
    }

    let has_coordinates = readouts.iter().all(|readout| readout.trajectory_axes >= 2);
    let has_steps = readouts.iter().any(|readout| readout.steps != readouts[0].steps);
    let is_cartesian = match encoding.trajectory.as_str() {
        _ if options.ignore_coordinates => false,
        "cartesian" => has_steps || !has_coordinates,
        "epi" | "other" => !has_coordinates,
        _ => false,
    };
    notes.extend(encoding.admit_stated_oversampling());
    if is_cartesian {
        centre::settle_echoes(&table, &mut readouts)?;
        notes.extend(encoding.admit_long_readouts(cartesian::span(&readouts)));
    }
    let mut acquisition = Acquisition::new(file, &table, readouts, encoding, notes);
    let (mut scan, variance) = if is_cartesian {
        cartesian::assemble(&mut acquisition)?
    } else {
        (trajectory::assemble(&mut acquisition, has_coordinates && !options.ignore_coordinates, options)?, 1.0)
    };
    if !lines.is_empty() {
        add_reference(&mut scan, &mut acquisition, lines, &xml)?;
    }
    scan.notes = acquisition.notes;

    let receiver = Receiver { coils, dwell_time, variance };
    let from_earlier = |group: &Group| {
        let (table, readouts) = Table::read(file, group.dataset("data").ok()?).ok()?;
        let noise = noise::gather(file, &table, &readouts, receiver).ok()??;
        Some((noise, format!("took the noise readouts from the group `{}`", group.name())))
    };
    match noise::gather(file, &table, &others, receiver) {
        Ok(Some(noise)) => scan.noise = Some(noise),
        Ok(None) => {
            let (noise, note) = earlier.iter().find_map(from_earlier).unzip();
            scan.noise = noise;
            scan.notes.extend(note);
        }
        Err(Cause(cause)) => scan.notes.push(format!("its noise readouts cannot be used: {cause}")),
    }
    Ok(scan)
}

fn add_reference(scan: &mut Scan, acquisition: &mut Acquisition<'_>, mut lines: Vec<Readout>, xml: &str) -> Result<()> {
    let (count, space) = (lines.len(), lines[0].encoding);
    let outcome = if scan.is_cartesian {
        centre::settle_echoes(acquisition.table, &mut lines)?;
        let mut encoding = acquisition.encoding.clone();
        if space != acquisition.readouts[0].encoding {
            encoding = EncodingSection::parse(xml, space)?;
            encoding.admit_stated_oversampling();
            encoding.admit_long_readouts(cartesian::span(&lines));
        }
        reference::assemble(acquisition, lines, &encoding, scan.encoded)?
    } else {
        Err("the images are not Cartesian")
    };
    acquisition.notes.push(match outcome {
        Ok(_) => format!("set {count} lines of a separate reference scan aside for the coil maps"),
        Err(reason) => format!("left out {count} lines of a separate reference scan, since {reason}"),
    });
    scan.calibration = outcome.ok();
    Ok(())
}
