//! ISMRMRD readouts that carry their own k-space coordinates.

use std::f64::consts::{PI, TAU};

use num_complex::Complex32;

use super::acquisition::Acquisition;
use super::cartesian::centre_step;
use super::readouts::Readout;
use super::{Scan, bart_array};
use crate::io::error::{Result, bail, sizes};
use crate::io::layout;

pub fn assemble(mut scan: Acquisition<'_>) -> Result<Scan> {
    let Some(space) = scan.encoding.encoded else { bail!("its header gives no matrix size for the trajectory") };
    let samples = scan.readouts[0].kept.len();
    if let Some(other) = scan.readouts.iter().find(|readout| readout.kept.len() != samples) {
        bail!("readout {} has {} samples, and others have {samples}", other.index, other.kept.len());
    }
    let image_count = layout::count(&scan.shape([1; 4]))?;
    let mut images: Vec<Vec<&Readout>> = vec![Vec::new(); image_count.min(scan.readouts.len())];
    if images.len() == image_count {
        scan.readouts.iter().for_each(|readout| images[scan.image(readout)].push(readout));
    }
    if images.iter().any(Vec::is_empty) {
        bail!("some combinations of its slices, echoes and frames have no readouts");
    }
    let lines = images.iter().map(Vec::len).max().unwrap_or(1);
    let (shape, mut path_shape) = (scan.shape([1, samples, lines, scan.coils]), scan.shape([3, samples, lines, 1]));
    let (mut kspace, mut path) = (scan.zeros(&shape)?, scan.zeros(&path_shape)?);

    // On a single slice a third coordinate is a density weight. In a stack, the counter gives the third.
    let is_stack = scan.readouts.iter().any(|readout| readout.steps[1] != scan.readouts[0].steps[1]);
    let has_third = scan.readouts.iter().all(|readout| readout.trajectory_axes > 2);
    let axes = if space.matrix[2] > 1 && has_third && !is_stack { 3 } else { 2 };
    let centre = centre_step(&scan, 1);
    for (image, readouts) in images.iter().enumerate() {
        // An image with fewer readouts repeats some, since zeros would count as measurements.
        for (line, readout) in readouts.iter().cycle().take(lines).enumerate() {
            let (data, coordinates) = (scan.table.samples(readout)?, scan.table.trajectory(readout)?);
            for (coil, data) in data.chunks_exact(readout.samples).enumerate() {
                let start = ((image * scan.coils + coil) * lines + line) * samples;
                kspace[start..][..samples].copy_from_slice(&data[readout.kept.clone()]);
            }
            let points = path[3 * (image * lines + line) * samples..].chunks_exact_mut(3);
            for (point, sample) in points.zip(readout.kept.clone()) {
                point[2].re = if is_stack { (readout.steps[1] - centre) as f32 } else { 0.0 };
                (0..axes).for_each(|axis| point[axis].re = coordinates[sample * readout.trajectory_axes + axis]);
            }
        }
    }

    let encoded = [space.matrix[0], space.matrix[1], if axes == 3 || is_stack { space.matrix[2] } else { 1 }];
    let unit = rescale(&mut path, &encoded[..axes], &space.field_of_view)?;
    let per_image = 3 * samples * lines;
    if path.chunks_exact(per_image).all(|image| *image == path[..per_image]) {
        path.truncate(per_image);
        path_shape.truncate(3);
    }
    scan.notes.push(format!("took the trajectory to be in {unit}, on a grid of {}", sizes(&encoded)));
    let (trajectory, recon) = (Some(bart_array(path, path_shape)), scan.recon(encoded));
    Ok(Scan { kspace: bart_array(kspace, shape), trajectory, encoded, recon, notes: scan.notes })
}

/// ISMRMRD fixes no unit. Of the usual ones, takes that which best fills the grid, and returns its name.
fn rescale(path: &mut [Complex32], grid: &[usize], field_of_view: &[Option<f64>; 3]) -> Result<&'static str> {
    if path.iter().any(|coordinate| !coordinate.is_finite()) {
        bail!("its trajectory has a NaN or an infinity in it");
    }
    let peak = |axis: usize| path.iter().skip(axis).step_by(3).fold(0.0, |peak, k| f64::from(k.re.abs()).max(peak));
    let peaks: Vec<f64> = (0..grid.len()).map(peak).collect();
    let by_size = |factor: f64| Some(grid.iter().map(|&size| size as f64 * factor).collect::<Vec<_>>());
    let by_length = |factor: f64| field_of_view[..grid.len()].iter().map(|mm| Some((*mm)? * factor)).collect();
    // The first unit in which the trajectory reaches between these fractions of the grid's edge.
    let units = [
        ("cycles per voxel (±0.5)", by_size(1.0), 0.0..1.45),
        ("cycles per field of view", Some(vec![1.0; grid.len()]), 0.45..1.45),
        ("half cycles per voxel (±1)", by_size(0.5), 0.9..1.1),
        ("radians per voxel (±π)", by_size(0.5 / PI), 0.45..1.45),
        ("cycles per metre", by_length(1e-3), 0.7..1.45),
        ("radians per metre", by_length(1e-3 / TAU), 0.7..1.45),
        ("cycles per field of view", Some(vec![1.0; grid.len()]), 0.0..2.1),
    ];
    for (name, scales, reach) in units {
        let Some(scales) = scales else { continue };
        let reached = (0..grid.len()).map(|axis| 2.0 * peaks[axis] * scales[axis] / grid[axis] as f64);
        if reach.contains(&reached.fold(0.0, f64::max)) {
            for point in path.chunks_exact_mut(3) {
                point.iter_mut().zip(&scales).for_each(|(k, scale)| k.re = (f64::from(k.re) * scale) as f32);
            }
            return Ok(name);
        }
    }
    bail!("its trajectory reaches {peaks:.3?}, which fits its matrix of {} in no usual unit", sizes(grid))
}
