//! ISMRMRD images: a head, attributes and voxels for each, in the group `/dataset/image_0`.

use std::io::Write;

use hdf5_writer::{CompoundField, DatasetBuilder, Datatype, H5WriteType, Hdf5Builder, WriteOptions};
use pursuit_operators::memory;

use super::{Part, Volume};
use crate::io::error::{Result, bail, cause, sizes};
use crate::io::scan::SLICE_AXIS;

const ATTRIBUTES: &str = r#"<?xml version="1.0"?><ismrmrdMeta></ismrmrdMeta>"#;

/// A row of a table, which learns its type as it is filled.
#[derive(Default)]
struct Row {
    fields: Vec<CompoundField>,
    bytes: Vec<u8>,
}

impl Row {
    fn put<T: H5WriteType + bytemuck::Pod>(&mut self, name: &str, values: &[T]) {
        let datatype = match values.len() {
            1 => T::hdf5_type(),
            len => Datatype::Array { base: Box::new(T::hdf5_type()), dims: vec![len as u64] },
        };
        self.fields.push(CompoundField { name: name.into(), byte_offset: self.bytes.len() as u32, datatype });
        self.bytes.extend(bytemuck::cast_slice(values));
    }

    fn datatype(self) -> Datatype {
        Datatype::Compound { size: self.bytes.len() as u32, fields: self.fields }
    }
}

pub fn write(out: &mut dyn Write, volume: &Volume<'_>) -> Result<()> {
    let ([x, y, z], count) = (volume.grid(), volume.images().count());
    if [x, y, z, count].iter().any(|&size| size > u16::MAX.into()) || count == 0 {
        bail!("ISMRMRD counts up to {}, and there are {count} images of {}", u16::MAX, sizes(&[x, y, z]));
    }
    // The encoder holds the voxels twice.
    memory::require(2 * (volume.view.len() * volume.bytes_per_voxel()) as u64, "encoding it")?;
    let (mut heads, mut data, mut row) = (Vec::new(), Vec::new(), Row::default());
    for (number, index) in volume.images().enumerate() {
        row = head(volume, number, &index);
        heads.extend(&row.bytes);
        data.extend(volume.bytes(&index));
    }
    let mut pair = Row::default();
    ["real", "imag"].into_iter().for_each(|name| pair.put(name, &[0f32]));
    let voxel = if volume.part == Part::Complex { pair.datatype() } else { f32::hdf5_type() };
    let (name, len) = (|name: &str| format!("dataset/image_0/{name}"), [count as u64]);
    let encoded =
        DatasetBuilder::vlen_string_data(name("attributes"), len, &vec![ATTRIBUTES; count]).and_then(|texts| {
            Hdf5Builder::new()
                .dataset(texts)
                .dataset(DatasetBuilder::new(name("header"), row.datatype(), len).raw_data(heads))
                .dataset(
                    DatasetBuilder::new(name("data"), voxel, [count, 1, z, y, x].map(|size| size as u64))
                        .raw_data(data),
                )
                .into_plan()?
                .encode(WriteOptions::default())
        });
    Ok(out.write_all(&encoded.map_err(|error| cause!("cannot encode it: {error}"))?)?)
}

fn head(volume: &Volume<'_>, number: usize, index: &[usize]) -> Row {
    let (grid, geometry) = (volume.grid(), volume.geometry());
    let voxel = geometry.map_or([1.0; 3], |geometry| geometry.voxel);
    let pose = geometry.and_then(|geometry| geometry.slices.get(index[SLICE_AXIS]));
    let (centre, directions) = pose.map(|pose| (pose.centre, pose.directions)).unwrap_or_default();
    let (data_type, image_type): (u16, u16) = match volume.part {
        Part::Magnitude => (5, 1),
        Part::Phase => (5, 2),
        Part::Complex => (7, 5),
    };
    let (phase, repetition) = if volume.size(11) > 1 { (index[10], index[11]) } else { (0, index[10]) };
    let mut row = Row::default();
    row.put("version", &[1u16]);
    row.put("data_type", &[data_type]);
    row.put("flags", &[0u64]);
    row.put("measurement_uid", &[0u32]);
    row.put("matrix_size", &grid.map(|size| size as u16));
    row.put("field_of_view", &[0, 1, 2].map(|axis| (grid[axis] as f64 * voxel[axis]) as f32));
    row.put("channels", &[1u16]);
    let vectors = [centre, directions[0], directions[1], directions[2], [0.0; 3]];
    for (name, vector) in
        ["position", "read_dir", "phase_dir", "slice_dir", "patient_table_position"].iter().zip(vectors)
    {
        row.put(name, &vector.map(|part| part as f32));
    }
    let counters = [0, index[SLICE_AXIS], index[5], phase, repetition, index[6]];
    for (name, counter) in ["average", "slice", "contrast", "phase", "repetition", "set"].iter().zip(counters) {
        row.put(name, &[counter as u16]);
    }
    row.put("acquisition_time_stamp", &[0u32]);
    row.put("physiology_time_stamp", &[0u32; 3]);
    row.put("image_type", &[image_type]);
    row.put("image_index", &[number as u16 + 1]);
    row.put("image_series_index", &[0u16]);
    row.put("user_int", &[index[7] as i32, 0, 0, 0, 0, 0, 0, 0]);
    row.put("user_float", &[0f32; 8]);
    row.put("attribute_string_len", &[ATTRIBUTES.len() as u32]);
    row
}
