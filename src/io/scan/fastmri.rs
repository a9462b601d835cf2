//! fastMRI: k-space already on a grid, as (slices, coils, height, width).

use hdf5_reader::Dataset;
use num_complex::Complex32;

use super::ismrmrd::xml;
use super::{Geometry, SLICE_AXIS, Scan, bart_array};
use crate::io::error::{Result, bail, sizes};
use crate::io::hdf5::Hdf5;
use crate::io::kind::Kind;

pub fn read(file: &Hdf5, kspace: &Dataset, members: &[String]) -> Result<Scan> {
    let optional =
        |name: &str| members.iter().any(|member| member == name).then(|| file.root.dataset(name)).transpose();
    let array = file.array(kspace)?;
    let (slices, coils, height, width) = match array.shape[..] {
        [slices, height, width] if !array.is_empty() => (slices, 1, height, width),
        [slices, coils, height, width] if !array.is_empty() => (slices, coils, height, width),
        _ => bail!("`kspace` is {}, and fastMRI's is (slices, [coils,] height, width)", sizes(&array.shape)),
    };
    let header = optional("ismrmrd_header")?.as_ref().map(xml::read).transpose()?;
    let encoding = header.map(|(header, _)| header.encoding(0)).unwrap_or_default();
    let mut notes = vec![format!("read as fastMRI: {slices} slices, {coils} coils, {height} × {width}")];

    let mut measured = vec![true; width];
    if let Some(limits) = encoding.limits[0] {
        for (column, measured) in measured.iter_mut().enumerate() {
            let step = column as i64 - width as i64 / 2 + limits.centre;
            *measured = (limits.minimum..=limits.maximum).contains(&step);
        }
        match measured.iter().filter(|&&measured| !measured).count() {
            0 => {}
            padding => notes.push(format!("{padding} columns outside the encoding limits are padding")),
        }
    }
    if let Some(mask) = optional("mask")? {
        let mask = file.array(&mask)?;
        if mask.len() != width {
            bail!("`mask` is {}, and `kspace` has {width} columns", sizes(&mask.shape));
        }
        measured.iter_mut().enumerate().for_each(|(column, measured)| *measured &= mask.view().get(column).re != 0.0);
    }

    let mut kspace: Vec<Complex32> = array.values.into_vec(Kind::C32)?;
    let mut rows = pursuit_operators::memory::zeroed(height * width, "its k-space")?;
    for plane in kspace.chunks_exact_mut(height * width) {
        rows.copy_from_slice(plane);
        for (column, line) in plane.chunks_exact_mut(height).enumerate() {
            for (row, value) in line.iter_mut().enumerate() {
                *value = if measured[column] { rows[row * width + column] } else { Complex32::ZERO };
            }
        }
    }
    let mut shape = vec![1; SLICE_AXIS + 1];
    (shape[0], shape[1], shape[3], shape[SLICE_AXIS]) = (height, width, coils, slices);
    let recon = encoding.recon.map(|space| [space.matrix[0].min(8 * height), space.matrix[1].min(8 * width), 1]);
    let grid = [height, width, 1];
    let geometry = Geometry::new(&encoding, grid, Vec::new(), None);
    Ok(Scan { crops_early: true, notes, geometry, ..Scan::new(bart_array(kspace, shape), grid, recon) })
}
