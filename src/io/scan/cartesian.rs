//! Laying ISMRMRD readouts on a centred grid.

use std::collections::HashSet;

use pursuit_operators::memory;

use super::acquisition::Acquisition;
use super::readouts::Readout;
use super::{Scan, bart_array};
use crate::io::error::{Result, bail};

/// One axis of the grid.
struct SampledAxis {
    size: i64,
    /// Whether the samples overhang by just one, which is the same frequency as the free place at the other end.
    wraps: bool,
}

impl SampledAxis {
    /// `frequencies` are those that occur, with 0 at the centre of k-space.
    fn new(scan: &Acquisition<'_>, axis: usize, frequencies: impl Iterator<Item = i64> + Clone) -> Self {
        let (low, high) = (frequencies.clone().min().unwrap_or(0), frequencies.max().unwrap_or(0));
        let overhang = |size: i64| (-(size / 2) - low).max(high - (size - 1) / 2);
        let fits = |size: i64| overhang(size) <= 1 && high - low < size;
        let stated = scan.encoding.encoded.map(|space| space.matrix[axis] as i64).filter(|&size| fits(size));
        let for_recon = scan.encoding.grid_for_recon(axis).map(|size| size as i64).filter(|&size| size > 1);
        let size = for_recon.or(stated).unwrap_or((-2 * low).max(2 * high + 1));
        Self { size, wraps: fits(size) }
    }

    fn place(&self, frequency: i64) -> Option<usize> {
        let place = frequency + self.size / 2;
        (self.wraps || (0..self.size).contains(&place)).then(|| place.rem_euclid(self.size) as usize)
    }
}

/// The frequency of a stored sample along the readout.
fn frequency(readout: &Readout, sample: usize) -> i64 {
    let forward = if readout.is_reversed() { readout.samples - 1 - sample } else { sample };
    // A centre of 0 is a field that was never filled in.
    let centre = if (1..readout.samples).contains(&readout.centre) { readout.centre } else { readout.samples / 2 };
    forward as i64 - centre as i64
}

/// The value of a phase-encoding counter at the centre of k-space.
pub fn centre_step(scan: &Acquisition<'_>, counter: usize) -> i64 {
    let steps = scan.readouts.iter().map(|readout| readout.steps[counter]);
    let (first, last) = (steps.clone().min().unwrap_or(0), steps.max().unwrap_or(0));
    match (scan.encoding.encoded.map(|space| space.matrix[counter + 1] as i64), scan.encoding.limits[counter]) {
        (Some(1), _) if first == last => first,
        (_, Some(limits)) => limits.centre,
        (Some(size), None) if last <= size => size / 2,
        _ => (last + 1) / 2,
    }
}

pub fn assemble(mut scan: Acquisition<'_>) -> Result<Scan> {
    let (readouts, centres) = (&scan.readouts, [0, 1].map(|counter| centre_step(&scan, counter)));
    let ends = readouts.iter().flat_map(|line| [line.kept.start, line.kept.end - 1].map(|end| frequency(line, end)));
    let steps = |counter: usize| readouts.iter().map(move |readout| readout.steps[counter] - centres[counter]);
    let axes =
        [SampledAxis::new(&scan, 0, ends), SampledAxis::new(&scan, 1, steps(0)), SampledAxis::new(&scan, 2, steps(1))];
    let grid = axes.each_ref().map(|axis| axis.size as usize);
    let (shape, points) = (scan.shape([grid[0], grid[1], grid[2], scan.coils]), grid.iter().product::<usize>());
    let mut kspace = scan.zeros(&shape)?;
    let mut visits: Vec<u16> = memory::zeroed(kspace.len() / scan.coils, "its k-space")?;

    let key = |readout: &Readout| (scan.image(readout), readout.steps);
    let imaged: HashSet<_> = readouts.iter().filter(|readout| !readout.is_calibration_only()).map(key).collect();
    let (mut placed, mut outside, mut calibration) = (0, 0, 0);
    for readout in readouts {
        if readout.is_calibration_only() && imaged.contains(&key(readout)) {
            continue;
        }
        calibration += usize::from(readout.is_calibration_only());
        let [y, z] = [0, 1].map(|counter| axes[counter + 1].place(readout.steps[counter] - centres[counter]));
        let line = y.zip(z).map(|(y, z)| (z * grid[1] + y) * grid[0]);
        let (image, samples) = (scan.image(readout), scan.table.samples(readout)?);
        for sample in readout.kept.clone() {
            let Some(point) = line.zip(axes[0].place(frequency(readout, sample))).map(|(line, x)| line + x) else {
                outside += 1;
                continue;
            };
            placed += 1;
            let visits = &mut visits[image * points + point];
            *visits = visits.saturating_add(1);
            for coil in 0..scan.coils {
                let mean = &mut kspace[(image * scan.coils + coil) * points + point];
                *mean += (samples[coil * readout.samples + sample] - *mean) / f32::from(*visits);
            }
        }
    }
    if placed == 0 {
        bail!("none of its samples lies on the grid that its header describes");
    }

    let (reversed, kind) = (readouts.iter().any(Readout::is_reversed), &scan.encoding.trajectory);
    let notes = [
        (outside > 0).then(|| format!("left out {outside} samples a coil that lie beyond the header's matrix")),
        (calibration > 0 && scan.encoding.separate_calibration).then(|| {
            format!("used {calibration} lines of a separate calibration scan as data, although its contrast may differ")
        }),
        (reversed && kind == "epi").then(|| "flipped the reversed readouts, with no correction for ghosts".into()),
        (kind == "other")
            .then(|| "its trajectory is `other` and has no coordinates, so it is taken as Cartesian".into()),
    ];
    scan.notes.extend(notes.into_iter().flatten());
    let recon = scan.recon(grid);
    Ok(Scan { kspace: bart_array(kspace, shape), trajectory: None, encoded: grid, recon, notes: scan.notes })
}
