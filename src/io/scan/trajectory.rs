//! Readouts that lie on no grid, and the coordinates that they carry.

use std::f64::consts::{PI, TAU};

use num_complex::Complex32;

use super::acquisition::Acquisition;
use super::centre;
use super::header::EncodingSpace;
use super::options::{CoordinateUnit, ScanOptions};
use super::{Scan, bart_array};
use crate::io::error::{Result, bail, quoted, sizes};
use crate::io::layout;

/// The coordinates of each kept sample of each readout.
type Paths = Vec<Vec<[f32; 3]>>;

/// Lists the readouts of each image, with their coordinates if those are wanted.
pub fn assemble(scan: &mut Acquisition<'_>, with_coordinates: bool, options: &ScanOptions) -> Result<Scan> {
    let Some(space) = scan.encoding.encoded else { bail!("its header gives no matrix size for the trajectory") };
    let samples = scan.readouts[0].kept.len();
    if let Some(other) = scan.readouts.iter().find(|readout| readout.kept.len() != samples) {
        bail!("readout {} has {} samples, and others have {samples}", other.index, other.kept.len());
    }
    let (paths, matrix) =
        if with_coordinates { coordinates(scan, space, options.unit)? } else { (Vec::new(), space.matrix) };
    if !with_coordinates && !options.ignore_coordinates {
        let kind = quoted(scan.encoding.trajectory.as_deref().unwrap_or("cartesian").as_bytes());
        scan.notes.push(format!("its trajectory is {kind}, and its readouts carry no coordinates"));
    }

    let for_recon = [0, 1, 2].map(|axis| match matrix[axis] {
        1 => 1,
        size => scan.encoding.grid_for_recon(axis).unwrap_or(size).clamp(2, 8 * size),
    });
    // A coarser grid needs the coordinates, to tell which samples lie beyond it.
    let grid = [0, 1, 2].map(|axis| match (options.keep_matrix, with_coordinates) {
        (true, _) => matrix[axis],
        (false, true) => for_recon[axis],
        (false, false) => for_recon[axis].max(matrix[axis]),
    });
    let in_voxels = |recon: [usize; 3]| [0, 1, 2].map(|axis| (recon[axis] * grid[axis]).div_ceil(for_recon[axis]));
    let recon = scan.recon(for_recon).map(in_voxels);

    let is_inside = |point: &[f32; 3]| {
        (0..3).all(|axis| grid[axis] >= matrix[axis] || 2.0 * point[axis].abs() <= grid[axis] as f32)
    };
    let inside = |readout: usize| -> Vec<usize> {
        (0..samples).filter(|&sample| paths.get(readout).is_none_or(|path| is_inside(&path[sample]))).collect()
    };
    let counts: Vec<usize> = (0..scan.readouts.len()).map(|readout| inside(readout).len()).collect();
    let outside = samples * counts.len() - counts.iter().sum::<usize>();
    if outside > 0 {
        scan.notes.push(format!("left out {outside} samples a coil that lie beyond the recon matrix"));
    }
    scan.choose_slices([1, samples, counts.len().div_ceil(layout::count(&scan.shape([1; 4]))?)])?;
    let images = by_image(scan, &counts)?;
    let (samples, lines) = (counts.iter().copied().max().unwrap_or(1), images.iter().map(Vec::len).max().unwrap_or(1));
    let (shape, mut path_shape) = (scan.shape([1, samples, lines, scan.coils]), scan.shape([3, samples, lines, 1]));
    let (mut kspace, mut path) = (scan.zeros(&shape)?, Vec::new());
    if with_coordinates {
        path = scan.zeros(&path_shape)?;
    }
    // What has fewer readouts or samples than the rest repeats some, since zeros would count as measurements.
    for (image, members) in images.iter().enumerate() {
        for (line, &index) in members.iter().cycle().take(lines).enumerate() {
            let readout = &scan.readouts[index];
            let data = scan.table.samples(readout)?;
            for (place, &sample) in inside(index).iter().cycle().take(samples).enumerate() {
                for (coil, data) in data.chunks_exact(readout.samples).enumerate() {
                    let start = ((image * scan.coils + coil) * lines + line) * samples;
                    kspace[start + place] = data[readout.kept.start + sample];
                }
                if let Some(points) = paths.get(index) {
                    let start = 3 * ((image * lines + line) * samples + place);
                    path[start..][..3].copy_from_slice(&points[sample].map(Complex32::from));
                }
            }
        }
    }

    let per_image = 3 * samples * lines;
    if path.chunks_exact(per_image).all(|image| *image == path[..per_image]) {
        path.truncate(per_image);
        path_shape.truncate(3);
    }
    let trajectory = with_coordinates.then(|| bart_array(path, path_shape));
    Ok(Scan { is_cartesian: false, trajectory, ..Scan::new(bart_array(kspace, shape), grid, recon) })
}

/// The readouts of each image, without those whose count of samples is 0.
fn by_image(scan: &Acquisition<'_>, counts: &[usize]) -> Result<Vec<Vec<usize>>> {
    let image_count = layout::count(&scan.shape([1; 4]))?;
    let mut images = vec![Vec::new(); image_count.min(scan.readouts.len())];
    if images.len() == image_count {
        for (index, readout) in scan.readouts.iter().enumerate().filter(|&(index, _)| counts[index] > 0) {
            scan.image(readout).into_iter().for_each(|image| images[image].push(index));
        }
    }
    if images.iter().any(Vec::is_empty) {
        bail!("some combinations of its slices, echoes and frames have no readouts");
    }
    Ok(images)
}

/// The coordinates in cycles per field of view, and the matrix that they fill.
fn coordinates(
    scan: &mut Acquisition<'_>,
    space: EncodingSpace,
    unit: Option<CoordinateUnit>,
) -> Result<(Paths, [usize; 3])> {
    let has_third = scan.readouts.iter().all(|readout| readout.trajectory_axes > 2);
    let mut paths = Paths::new();
    for readout in &scan.readouts {
        let stored = scan.table.trajectory(readout)?;
        let points = stored.chunks_exact(readout.trajectory_axes).take(readout.kept.end).skip(readout.kept.start);
        paths.push(points.map(|point| [point[0], point[1], if has_third { point[2] } else { 0.0 }]).collect());
    }

    // The second counter may number the partitions of a stack, or just shots. The third coordinate may be kz or a
    // density weight. A weight is never negative, and a single slice has no kz.
    let thirds = || paths.iter().flatten().map(|point| point[2]);
    let (first, last) = centre::range(&scan.readouts, 1);
    let is_volume = space.matrix[2] > 1;
    let is_flat = has_third && !is_volume && thirds().all(|third| third == 0.0);
    let counts_partitions = scan.readouts.iter().zip(&paths).all(|(readout, path)| {
        let rise = (readout.steps[1] - scan.readouts[0].steps[1]) as f32;
        path.iter().all(|point| point[2] - paths[0][0][2] == rise)
    });
    let has_kz = has_third && is_volume && (first == last || !counts_partitions && thirds().any(|third| third < 0.0));
    let is_stack = first < last && !has_kz && !is_flat;
    if !has_kz {
        let centre = if is_stack { Some(scan.centre_step(1)?) } else { None };
        for (readout, path) in scan.readouts.iter().zip(&mut paths) {
            path.iter_mut().for_each(|point| point[2] = centre.map_or(0, |centre| readout.steps[1] - centre) as f32);
        }
    }

    let matrix = [space.matrix[0], space.matrix[1], if has_kz || is_stack { space.matrix[2] } else { 1 }];
    let unit = rescale(&mut paths, &matrix[..if has_kz { 3 } else { 2 }], &space.field_of_view, unit)?;
    scan.notes.push(format!("took the trajectory to be in {unit}, on a grid of {}", sizes(&matrix)));
    Ok((paths, matrix))
}

/// ISMRMRD fixes no unit. Unless one is stated, takes the usual one that best fills the grid. Returns its name.
fn rescale(
    paths: &mut Paths,
    grid: &[usize],
    field_of_view: &[Option<f64>; 3],
    stated: Option<CoordinateUnit>,
) -> Result<&'static str> {
    if paths.iter().flatten().flatten().any(|coordinate| !coordinate.is_finite()) {
        bail!("its trajectory has a NaN or an infinity in it");
    }
    let peak = |axis: usize| paths.iter().flatten().fold(0.0, |peak, point| f64::from(point[axis].abs()).max(peak));
    let peaks: Vec<f64> = (0..grid.len()).map(peak).collect();
    let by_size = |factor: f64| Some(grid.iter().map(|&size| size as f64 * factor).collect::<Vec<_>>());
    let by_length = |factor: f64| field_of_view[..grid.len()].iter().map(|mm| Some((*mm)? * factor)).collect();
    // The first unit in which the trajectory reaches between these fractions of the grid's edge.
    let usual = vec![
        ("cycles per voxel (±0.5)", by_size(1.0), 0.0..1.45),
        ("cycles per field of view", Some(vec![1.0; grid.len()]), 0.45..1.45),
        ("half cycles per voxel (±1)", by_size(0.5), 0.9..1.1),
        ("radians per voxel (±π)", by_size(0.5 / PI), 0.45..1.45),
        ("cycles per metre", by_length(1e-3), 0.7..1.45),
        ("radians per metre", by_length(1e-3 / TAU), 0.7..1.45),
        ("cycles per field of view", Some(vec![1.0; grid.len()]), 0.0..2.1),
    ];
    let units = match stated {
        None => usual,
        Some(CoordinateUnit::CyclesPerFieldOfView) => {
            vec![("cycles per field of view", Some(vec![1.0; grid.len()]), 0.0..f64::INFINITY)]
        }
        Some(CoordinateUnit::CyclesPerPixel) => vec![("cycles per voxel (±0.5)", by_size(1.0), 0.0..1.45)],
        Some(CoordinateUnit::RadiansPerPixel) => vec![("radians per voxel (±π)", by_size(0.5 / PI), 0.0..1.45)],
    };
    for (name, scales, reach) in units {
        let Some(scales) = scales else { continue };
        let reached = (0..grid.len()).map(|axis| 2.0 * peaks[axis] * scales[axis] / grid[axis] as f64);
        if reach.contains(&reached.fold(0.0, f64::max)) {
            for point in paths.iter_mut().flatten() {
                point.iter_mut().zip(&scales).for_each(|(k, scale)| *k = (f64::from(*k) * scale) as f32);
            }
            return Ok(name);
        }
    }
    let unit = if stated.is_some() { "the stated unit" } else { "any usual unit" };
    bail!("its trajectory reaches {peaks:.3?}, which does not fit its matrix of {} in {unit}", sizes(grid))
}
