//! The table of readouts in an ISMRMRD file.

use hdf5_reader::{Dataset, Datatype};
use num_complex::Complex32;
use pursuit_operators::memory;

use crate::io::error::{Result, bail, cause};
use crate::io::hdf5::{self, Hdf5};
use crate::io::kind::Kind;
use crate::io::stored::Stored;

const fn flag(number: u32) -> u64 {
    1 << (number - 1)
}

/// Noise, navigators, phase correction, feedback, dummy scans, coil correction and phase stabilisation.
const NOT_IMAGING: u64 =
    flag(19) | flag(23) | flag(24) | flag(26) | flag(27) | flag(28) | flag(29) | flag(30) | flag(31);

/// The fields of a readout's head that are used, all of 16 bits. The last five tell images apart.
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

pub struct Readout {
    /// Its row in the table.
    pub index: usize,
    pub samples: usize,
    pub channels: usize,
    /// The samples that are not marked for discarding.
    pub kept: std::ops::Range<usize>,
    pub centre: usize,
    pub encoding: usize,
    pub trajectory_axes: usize,
    pub steps: [i64; 2],
    /// `idx.user[5]` and `[6]`, where Siemens' converter puts the steps at the centre of k-space.
    pub centre_steps: [i64; 2],
    /// The time between samples, in microseconds.
    pub dwell_time: Option<f64>,
    /// Echo, set, cardiac phase, repetition and slice.
    pub counters: [usize; 5],
    flags: u64,
}

impl Readout {
    pub fn is_imaging(&self) -> bool {
        self.flags & NOT_IMAGING == 0 && !self.kept.is_empty() && self.channels > 0
    }

    pub fn is_calibration_only(&self) -> bool {
        self.flags & (flag(20) | flag(21)) == flag(20)
    }

    /// Whether it serves both the image and the calibration.
    pub fn also_calibrates(&self) -> bool {
        self.flags & flag(21) != 0
    }

    pub fn is_noise(&self) -> bool {
        self.flags & flag(19) != 0 && !self.kept.is_empty()
    }

    /// The frequency of a stored sample, with 0 at `centre`.
    pub fn frequency(&self, sample: usize) -> i64 {
        let forward = if self.is_reversed() { self.samples - 1 - sample } else { sample };
        forward as i64 - self.centre as i64
    }

    pub fn slice(&self) -> usize {
        self.counters[4]
    }

    pub fn is_reversed(&self) -> bool {
        self.flags & flag(22) != 0
    }
}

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

    fn positive(self, row: &[u8]) -> Option<f64> {
        let value = match (self.stored.kind, self.stored.size) {
            (Kind::F32, 4) => f64::from(f32::from_bits(self.integer(row) as u32)),
            (Kind::F64, 8) => f64::from_bits(self.integer(row)),
            _ => return None,
        };
        (value.is_normal() && value > 0.0).then_some(value)
    }

    fn integer(self, row: &[u8]) -> u64 {
        let (bytes, append) = (row[self.offset..][..self.stored.size].iter(), |sum, &byte| sum << 8 | u64::from(byte));
        if self.stored.big_endian { bytes.fold(0, append) } else { bytes.rev().fold(0, append) }
    }
}

pub struct Table {
    dataset: Dataset,
    rows: Vec<u8>,
    row_size: usize,
    data: HeaderField,
    trajectory: HeaderField,
}

impl Table {
    /// Reads every head. The samples stay in the file until they are asked for.
    pub fn read(file: &Hdf5, dataset: Dataset) -> Result<(Self, Vec<Readout>)> {
        hdf5::require_plain(&dataset)?;
        let (data, trajectory) =
            (HeaderField::find(&dataset, "data", true)?, HeaderField::find(&dataset, "traj", true)?);
        let head = |name: &str| HeaderField::find(&dataset, &format!("head.{name}"), false);
        let (flags, fields) = (head("flags")?, FIELDS.into_iter().map(head).collect::<Result<Vec<_>>>()?);
        let (dwell_time, centre_steps) =
            (head("sample_time_us").ok(), ["idx.user.5", "idx.user.6"].map(|name| head(name).ok()));
        // HDF5 never compresses the samples, and spends 16 bytes on each list of them.
        let (count, room) = (dataset.num_elements()?, file.source.len());
        if count > room / 16 {
            bail!("it is damaged: it claims {count} readouts, and has only {room} bytes");
        }
        let len = dataset.raw_byte_len()?;
        file.source.allow_unpacked(len as u64)?;
        let (mut rows, row_size) = (memory::zeroed(len, "the readouts")?, dataset.raw_element_size()?);
        file.fill(&dataset, &mut rows)?;
        let readout = |(index, row): (usize, &[u8])| {
            let [samples, channels, before, after, centre, encoding, trajectory_axes, step_1, step_2, counters @ ..] =
                std::array::from_fn::<_, { FIELDS.len() }, _>(|at| usize::from(fields[at].integer(row) as u16));
            let (kept, steps) = (before..samples.saturating_sub(after), [step_1 as i64, step_2 as i64]);
            Readout {
                index,
                samples,
                channels,
                kept,
                centre,
                encoding,
                trajectory_axes,
                steps,
                counters,
                centre_steps: centre_steps.map(|field| field.map_or(0, |field| i64::from(field.integer(row) as u16))),
                dwell_time: dwell_time.and_then(|field| field.positive(row)),
                flags: flags.integer(row),
            }
        };
        let readouts: Vec<_> = rows.chunks_exact(row_size).enumerate().map(readout).collect();
        let used = readouts.iter().filter(|readout| readout.is_imaging());
        let claimed: u64 = used.map(|readout| readout.samples as u64 * readout.channels as u64).sum();
        if claimed > room / 4 {
            bail!("it is cut short or damaged: its readouts claim {claimed} samples, and it has only {room} bytes");
        }
        Ok((Self { dataset, rows, row_size, data, trajectory }, readouts))
    }

    /// All samples of one channel, then those of the next.
    pub fn samples(&self, readout: &Readout) -> Result<Vec<Complex32>> {
        let parts = self.list(readout, self.data, 2 * readout.samples * readout.channels)?;
        Ok(parts.chunks_exact(2).map(|pair| Complex32::new(pair[0], pair[1])).collect())
    }

    /// All coordinates of one sample, then those of the next.
    pub fn trajectory(&self, readout: &Readout) -> Result<Vec<f32>> {
        self.list(readout, self.trajectory, readout.samples * readout.trajectory_axes)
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
