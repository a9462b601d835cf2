//! Sorting a measurement's readouts into images, a reference and noise.

use super::acquisition::Acquisition;
use super::epi::EchoTrains;
use super::header::Header;
use super::noise::{self, Receiver};
use super::options::ScanOptions;
use super::readouts::{Readout, Table, flag};
use super::{Scan, cartesian, centre, counters, reference, trajectory};
use crate::io::error::{Cause, Result, bail};

/// How many measurements are searched for images, and how many for their noise.
pub const MAX_MEASUREMENTS: usize = 16;

/// What the scanner recorded in one run of a sequence.
pub struct Measurement<'a> {
    /// What notes call it.
    pub name: String,
    pub table: Box<dyn Table + 'a>,
    pub readouts: Vec<Readout>,
    pub header: Header,
}

/// The measurement to read, and those that came before it in the file.
pub struct Session<'a> {
    pub last: Measurement<'a>,
    /// Latest first.
    pub earlier: Box<dyn Iterator<Item = Measurement<'a>> + 'a>,
    /// How the measurement was chosen.
    pub note: Option<String>,
}

pub fn read(session: Session<'_>, options: &ScanOptions) -> Result<Scan> {
    let Session { last: mut measurement, earlier, note } = session;
    let mut notes = Vec::from_iter(note);
    notes.extend(counters::settle(&mut measurement.readouts));
    let total = measurement.readouts.len();
    let imaging = measurement.readouts.extract_if(.., |readout| readout.is_imaging()).collect::<Vec<_>>();
    let (table, header, others) = (&*measurement.table, &measurement.header, &measurement.readouts);
    let Some(first) = imaging.iter().min_by_key(|readout| (readout.is_calibration_only(), readout.encoding)) else {
        bail!("none of its {total} readouts is imaging data: it may be a noise or adjustment scan");
    };
    let (space, coils) = (first.encoding, first.channels);
    let mut receiver = Receiver::of(table, first)?;
    let mut encoding = header.encoding(space);

    let (mut readouts, mut apart): (Vec<_>, Vec<_>) = imaging.into_iter().partition(|line| line.encoding == space);
    let has_own_lines = readouts.iter().any(Readout::is_calibration_only);
    let mut lines: Vec<_> = if reference::is_separate(table, &readouts, encoding.calibration)? {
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
    notes.extend(left_out.into_iter().filter_map(note));
    if let Some(other) = readouts.iter().find(|readout| readout.channels != coils) {
        bail!("readout {} has {} coils, and others have {coils}", other.index, other.channels);
    }

    let has_coordinates = readouts.iter().all(|readout| readout.trajectory_axes >= 2);
    let has_steps = readouts.iter().any(|readout| readout.steps != readouts[0].steps);
    let is_cartesian = match encoding.trajectory.as_deref() {
        _ if options.ignore_coordinates => false,
        None => has_steps || !has_coordinates,
        Some("epi" | "other") => !has_coordinates,
        _ => false,
    };
    notes.extend(encoding.admit_stated_oversampling());
    let mut trains = EchoTrains::new(table);
    if is_cartesian {
        let navigators: Vec<_> = others.iter().filter(|readout| readout.is(flag::PHASE_CORRECTION)).collect();
        notes.extend(trains.settle(&mut readouts, &navigators, &encoding, false)?);
        notes.extend(encoding.admit_long_readouts(cartesian::span(&readouts)));
        if let Some(own) = lines.first().map(|line| header.encoding(line.encoding)) {
            trains.settle(&mut lines, &navigators, &own, true)?;
        }
    } else {
        let (first, last) = centre::range(&readouts, 0);
        notes.extend(encoding.admit_spokes_as_matrix((last - first + 1) as usize));
    }
    let mut acquisition = Acquisition::new(&trains, readouts, encoding, notes, options);
    let (mut scan, variance) = if is_cartesian {
        cartesian::assemble(&mut acquisition)?
    } else {
        (trajectory::assemble(&mut acquisition, has_coordinates && !options.ignore_coordinates, options)?, 1.0)
    };
    if !lines.is_empty() {
        add_reference(&mut scan, &mut acquisition, lines, header)?;
    }
    scan.geometry = acquisition.geometry(scan.encoded, header.repetition_time);
    scan.multiband = acquisition.encoding.multiband;
    (scan.slices_left, scan.notes) = (acquisition.slices_left, acquisition.notes);

    receiver.variance = variance;
    match noise::find(&measurement, earlier, Some(&receiver)) {
        Ok(Some((noise, note))) => {
            scan.noise = Some(noise);
            scan.notes.extend(note);
        }
        Ok(None) => {}
        Err(Cause(cause)) => scan.notes.push(format!("its noise readouts cannot be used: {cause}")),
    }
    scan.receiver = Some(receiver);
    Ok(scan)
}

fn add_reference(
    scan: &mut Scan,
    acquisition: &mut Acquisition<'_>,
    lines: Vec<Readout>,
    header: &Header,
) -> Result<()> {
    let (count, space) = (lines.len(), lines[0].encoding);
    let outcome = if scan.is_cartesian {
        let mut encoding = acquisition.encoding.clone();
        if space != acquisition.readouts[0].encoding {
            encoding = header.encoding(space);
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
