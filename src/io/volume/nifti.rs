//! NIfTI-1, in one file.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;

use super::{Part, Volume};
use crate::io::error::{Result, bail, sizes};
use crate::io::scan::SLICE_AXIS;
use crate::io::scan::geometry::dot;

/// The header, and four bytes that say that it has no extension.
const DATA_OFFSET: usize = 352;
const MAX_AXES: usize = 7;

pub fn write(out: &mut dyn Write, volume: &Volume<'_>, is_compressed: bool) -> Result<()> {
    if is_compressed {
        let mut packer = GzEncoder::new(out, Compression::fast());
        write(&mut packer, volume, false)?;
        return Ok(packer.try_finish()?);
    }
    out.write_all(&header(volume)?)?;
    volume.images().try_for_each(|index| Ok(out.write_all(&volume.bytes(&index))?))
}

fn header(volume: &Volume<'_>) -> Result<[u8; DATA_OFFSET]> {
    let (grid, others) = (volume.grid(), volume.other_axes());
    let mut shape = vec![grid[0], grid[1], grid[2] * volume.size(SLICE_AXIS)];
    shape.extend(others.iter().map(|&axis| volume.size(axis)));
    if shape.len() > MAX_AXES || shape.iter().any(|&size| size > i16::MAX as usize) {
        bail!("NIfTI holds {MAX_AXES} axes of up to {} voxels, and the image is {}", i16::MAX, sizes(&shape));
    }
    let mut header = [0; DATA_OFFSET];
    let mut put = |offset: usize, bytes: &[u8]| header[offset..][..bytes.len()].copy_from_slice(bytes);
    let shorts = |values: &[usize]| Vec::from_iter(values.iter().flat_map(|&value| (value as i16).to_le_bytes()));
    let floats = |values: &[f64]| Vec::from_iter(values.iter().flat_map(|&value| (value as f32).to_le_bytes()));
    put(0, &348i32.to_le_bytes());
    put(40, &shorts(&[shape.len(), 1, 1, 1, 1, 1, 1, 1]));
    put(42, &shorts(&shape));
    put(70, &shorts(&[if volume.part == Part::Complex { 32 } else { 16 }, 8 * volume.bytes_per_voxel()]));
    put(76, &floats(&[1.0; 8]));
    put(108, &floats(&[DATA_OFFSET as f64, 1.0]));
    put(344, b"n+1");
    if let Some(geometry) = volume.geometry() {
        const MILLIMETRES: u8 = 2;
        const SECONDS: u8 = 8;
        let time_step = geometry.time_step.filter(|_| others.first() == Some(&10));
        // The readout, the phase encoding and the slices are the first three axes.
        put(39, &[1 | 2 << 2 | 3 << 4]);
        put(80, &floats(&geometry.voxel));
        put(92, &floats(&[time_step.unwrap_or(1.0)]));
        put(123, &[MILLIMETRES | time_step.map_or(0, |_| SECONDS)]);
        if let Some(affine) = geometry.affine(grid) {
            // The scanner's axes run to the left and the back, and NIfTI's to the right and the front.
            let [x, y, z, origin] = affine.map(|[left, back, head]| [-left, -back, head]);
            let lengths = [x, y, z].map(|step| dot(step, step).sqrt());
            let across = [0, 1, 2].map(|at| x[(at + 1) % 3] * y[(at + 2) % 3] - x[(at + 2) % 3] * y[(at + 1) % 3]);
            let handedness = dot(across, z).signum();
            let columns = [(x, lengths[0]), (y, lengths[1]), (z, handedness * lengths[2])];
            put(76, &floats(&[handedness, lengths[0], lengths[1], lengths[2]]));
            // Both forms are in the scanner's coordinates.
            put(252, &shorts(&[1, 1]));
            put(256, &floats(&quaternion(columns.map(|(step, length)| step.map(|part| part / length)))));
            put(268, &floats(&origin));
            put(280, &floats([0, 1, 2].map(|row| [x[row], y[row], z[row], origin[row]]).as_flattened()));
        }
    }
    Ok(header)
}

/// The vector part of the rotation with these columns, for a scalar part that is not negative.
fn quaternion([x, y, z]: [[f64; 3]; 3]) -> [f64; 3] {
    // This is four times the quaternion's outer product. Its row with the largest diagonal is the most accurate.
    let rows = [
        [1.0 + x[0] + y[1] + z[2], y[2] - z[1], z[0] - x[2], x[1] - y[0]],
        [y[2] - z[1], 1.0 + x[0] - y[1] - z[2], x[1] + y[0], z[0] + x[2]],
        [z[0] - x[2], x[1] + y[0], 1.0 - x[0] + y[1] - z[2], y[2] + z[1]],
        [x[1] - y[0], z[0] + x[2], y[2] + z[1], 1.0 - x[0] - y[1] + z[2]],
    ];
    let [scalar, vector @ ..] =
        rows[(1..4).fold(0, |best, at| if rows[at][at] > rows[best][best] { at } else { best })];
    let length = (scalar * scalar + dot(vector, vector)).sqrt().copysign(scalar);
    vector.map(|part| part / length)
}
