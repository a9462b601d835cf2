//! The table of readouts in an ISMRMRD file.

use hdf5_reader::{Dataset, Datatype};
use num_complex::Complex32;
use pursuit_operators::memory;

use crate::io::error::{Result, bail, cause};
use crate::io::hdf5::{self, Hdf5};
use crate::io::kind::Kind;
use crate::io::scan::geometry::Pose;
use crate::io::scan::readouts::{Readout, Table};
use crate::io::source::Source;
use crate::io::stored::Stored;

/// The fields that every readout's head has, all of 16 bits.
const FIELDS: [&str; 14] = [
    "number_of_samples",
    "active_channels",
    "discard_pre",
    "discard_post",
    "center_sample",
    "encoding_space_ref",
    "trajectory_dimensions",
    "idx.kspace_encode_step_1",
    "idx.kspace_encode_step_2",
    "idx.contrast",
    "idx.set",
    "idx.phase",
    "idx.repetition",
    "idx.slice",
];

/// Where a member lies in each row, and how its numbers are stored.
#[derive(Clone, Copy)]
struct HeaderField {
    offset: usize,
    stored: Stored,
}

impl HeaderField {
    /// Members are found by name, since writers pad the rows differently. A number picks from an array.
    fn find(dataset: &Dataset, path: &str, is_list: bool) -> Result<Self> {
        let missing = || cause!("its readouts lack ISMRMRD's field `{path}`");
        let (mut datatype, mut offset) = (dataset.dtype(), 0);
        for name in path.split('.') {
            if let (Datatype::Array { base, dims }, Ok(index)) = (datatype, name.parse::<u8>()) {
                let is_there = matches!(dims[..], [len] if len > index.into());
                let stored = hdf5::plain(base).filter(|_| is_there).ok_or_else(missing)?;
                (datatype, offset) = (base, offset + usize::from(index) * stored.size);
                continue;
            }
            let Datatype::Compound { fields, .. } = datatype else { return Err(missing()) };
            let field = fields.iter().find(|field| field.name == name).ok_or_else(missing)?;
            (datatype, offset) = (&field.datatype, offset + field.byte_offset as usize);
        }
        let found = match datatype {
            Datatype::VarLen { base, .. } if is_list => hdf5::plain(base).zip(Some(dataset.vlen_reference_size())),
            Datatype::FixedPoint { size, .. } | Datatype::FloatingPoint { size, .. } if !is_list => {
                hdf5::plain(datatype).zip(Some(usize::from(*size)))
            }
            _ => None,
        };
        match found {
            Some((stored, size)) if offset + size <= dataset.raw_element_size()? => Ok(Self { offset, stored }),
            _ => Err(missing()),
        }
    }

    fn real(self, row: &[u8]) -> f64 {
        match (self.stored.kind, self.stored.size) {
            (Kind::F32, 4) => f64::from(f32::from_bits(self.integer(row) as u32)),
            (Kind::F64, 8) => f64::from_bits(self.integer(row)),
            _ => 0.0,
        }
    }

    fn integer(self, row: &[u8]) -> u64 {
        let (bytes, append) = (row[self.offset..][..self.stored.size].iter(), |sum, &byte| sum << 8 | u64::from(byte));
        if self.stored.big_endian { bytes.fold(0, append) } else { bytes.rev().fold(0, append) }
    }
}

pub struct Rows<'a> {
    file: &'a Hdf5,
    dataset: Dataset,
    rows: Vec<u8>,
    row_size: usize,
    data: HeaderField,
    trajectory: HeaderField,
    coils: Vec<String>,
}

impl<'a> Rows<'a> {
    /// Reads every head. `coils` are the header's names for the channels.
    pub fn read(file: &'a Hdf5, dataset: Dataset, coils: Vec<String>) -> Result<(Self, Vec<Readout>)> {
        hdf5::require_plain(&dataset)?;
        let (data, trajectory) =
            (HeaderField::find(&dataset, "data", true)?, HeaderField::find(&dataset, "traj", true)?);
        let readout = head_reader(&dataset)?;
        // HDF5 never compresses the samples, and spends 16 bytes on each list of them.
        let (count, room) = (dataset.num_elements()?, file.source.len());
        if count > room / 16 {
            bail!("it is damaged: it claims {count} readouts, and has only {room} bytes");
        }
        let len = dataset.raw_byte_len()?;
        file.source.allow_unpacked(len as u64)?;
        let (mut rows, row_size) = (memory::zeroed(len, "the readouts")?, dataset.raw_element_size()?);
        file.fill(&dataset, &mut rows)?;
        let readouts: Vec<_> = rows.chunks_exact(row_size).enumerate().map(readout).collect();
        let used = readouts.iter().filter(|readout| readout.is_imaging());
        let claimed: u64 = used.map(|readout| readout.samples as u64 * readout.channels as u64).sum();
        if claimed > room / 4 {
            bail!("it is cut short or damaged: its readouts claim {claimed} samples, and it has only {room} bytes");
        }
        Ok((Self { file, dataset, rows, row_size, data, trajectory, coils }, readouts))
    }

    fn list(&self, readout: &Readout, field: HeaderField, len: usize) -> Result<Vec<f32>> {
        let reference =
            &self.rows[readout.index * self.row_size + field.offset..][..self.dataset.vlen_reference_size()];
        let bytes = self.dataset.resolve_vlen_reference_bytes(reference, field.stored.size)?;
        let found = bytes.len() / field.stored.size;
        if found != len {
            bail!("it is damaged: by its head, readout {} has {len} numbers, and it holds {found}", readout.index);
        }
        let mut fill = |out: &mut [u8]| Ok(std::io::Read::read_exact(&mut &bytes[..], out)?);
        field.stored.read(len, &mut fill)?.into_vec(Kind::F32)
    }
}

impl Table for Rows<'_> {
    fn source(&self) -> &Source {
        &self.file.source
    }

    fn samples(&self, readout: &Readout) -> Result<Vec<Complex32>> {
        let parts = self.list(readout, self.data, 2 * readout.samples * readout.channels)?;
        Ok(parts.chunks_exact(2).map(|pair| Complex32::new(pair[0], pair[1])).collect())
    }

    fn trajectory(&self, readout: &Readout) -> Result<Vec<f32>> {
        self.list(readout, self.trajectory, readout.samples * readout.trajectory_axes)
    }

    fn coil_names(&self, readout: &Readout) -> Result<Vec<String>> {
        Ok(if self.coils.len() == readout.channels { self.coils.clone() } else { Vec::new() })
    }
}

/// What turns a numbered row into a readout.
fn head_reader(dataset: &Dataset) -> Result<impl Fn((usize, &[u8])) -> Readout + use<>> {
    let head = |name: &str| HeaderField::find(dataset, &format!("head.{name}"), false);
    let (flags, fields) = (head("flags")?, FIELDS.into_iter().map(head).collect::<Result<Vec<_>>>()?);
    let [dwell_time, average, time_stamp] =
        ["sample_time_us", "idx.average", "acquisition_time_stamp"].map(|name| head(name).ok());
    let user: [_; 7] = std::array::from_fn(|at| head(&format!("idx.user.{at}")).ok());
    let vectors = ["position", "read_dir", "phase_dir", "slice_dir"]
        .map(|name| [0, 1, 2].map(|axis| head(&format!("{name}.{axis}")).ok()));
    Ok(move |(index, row): (usize, &[u8])| {
        let integer = |field: Option<HeaderField>| field.map_or(0, |field| field.integer(row));
        let real = |field: Option<HeaderField>| field.map_or(0.0, |field| field.real(row));
        let [samples, channels, before, after, centre, encoding, trajectory_axes, line, partition, counters @ ..] =
            std::array::from_fn::<_, { FIELDS.len() }, _>(|at| usize::from(fields[at].integer(row) as u16));
        let [echo, set, phase, repetition, slice] = counters;
        // Siemens' converter puts the steps at the centre of k-space in the sixth and seventh.
        let [user @ .., centre_line, centre_partition] = user.map(|field| integer(field) as u16);
        let [position, directions @ ..] = vectors.map(|vector| vector.map(real));
        Readout {
            index,
            samples,
            channels,
            kept: before..samples.saturating_sub(after),
            centre,
            encoding,
            trajectory_axes,
            steps: [line as i64, partition as i64],
            centre_steps: [centre_line.into(), centre_partition.into()],
            dwell_time: Some(real(dwell_time)).filter(|time| time.is_normal() && *time > 0.0),
            counters: [echo, set, 0, phase, repetition, slice],
            average: integer(average) as u16,
            user,
            pose: Pose { centre: position, directions },
            time_stamp: integer(time_stamp) as u32,
            flags: flags.integer(row),
        }
    })
}
