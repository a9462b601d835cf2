//! Laying readouts on a centred grid.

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

/// The lowest and the highest frequency of the longest readout.
pub fn span(readouts: &[Readout]) -> (i64, i64) {
    readouts.iter().max_by_key(|readout| readout.kept.len()).map_or((0, 0), |longest| {
        let [start, end] = [longest.kept.start, longest.kept.end - 1].map(|end| longest.frequency(end));
        (start.min(end), start.max(end))
    })
}

/// Also returns the mean variance of the noise in a sampled point, as a share of that in one readout.
pub fn assemble(scan: &mut Acquisition<'_>) -> Result<(Scan, f64)> {
    let centres = [scan.centre_step(0)?, scan.centre_step(1)?];
    let readouts = &scan.readouts;
    let ends = readouts.iter().flat_map(|line| [line.kept.start, line.kept.end - 1].map(|end| line.frequency(end)));
    let steps = |counter: usize| readouts.iter().map(move |readout| readout.steps[counter] - centres[counter]);
    let axes =
        [SampledAxis::new(scan, 0, ends), SampledAxis::new(scan, 1, steps(0)), SampledAxis::new(scan, 2, steps(1))];
    let grid = axes.each_ref().map(|axis| axis.size as usize);
    scan.choose_slices(grid)?;
    let readouts = &scan.readouts;
    let (shape, points) = (scan.shape([grid[0], grid[1], grid[2], scan.coils]), grid.iter().product::<usize>());
    let mut kspace = scan.zeros(&shape)?;
    let mut visits: Vec<u16> = memory::zeroed(kspace.len() / scan.coils, "its k-space")?;

    let key = |readout: &Readout| (scan.image(readout), readout.steps);
    let imaged: HashSet<_> = readouts.iter().filter(|readout| !readout.is_calibration_only()).map(key).collect();
    let (mut placed, mut outside) = (0, 0);
    for readout in readouts {
        let is_spare = readout.is_calibration_only() && imaged.contains(&key(readout));
        let Some(image) = scan.image(readout).filter(|_| !is_spare) else { continue };
        let [y, z] = [0, 1].map(|counter| axes[counter + 1].place(readout.steps[counter] - centres[counter]));
        let line = y.zip(z).map(|(y, z)| (z * grid[1] + y) * grid[0]);
        let samples = scan.table.samples(readout)?;
        for sample in readout.kept.clone() {
            let Some(point) = line.zip(axes[0].place(readout.frequency(sample))).map(|(line, x)| line + x) else {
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

    let notes = [
        (outside > 0).then(|| format!("left out {outside} samples a coil that lie beyond the header's matrix")),
        (scan.encoding.trajectory.as_deref() == Some("other"))
            .then(|| "its trajectory is `other` and has no coordinates, so it is taken as Cartesian".into()),
    ];
    scan.notes.extend(notes.into_iter().flatten());
    let shares = visits.iter().filter(|&&visits| visits > 0).map(|&visits| 1.0 / f64::from(visits));
    let variance = shares.clone().sum::<f64>() / shares.count() as f64;
    Ok((Scan::new(bart_array(kspace, shape), grid, scan.recon(grid)), variance))
}
