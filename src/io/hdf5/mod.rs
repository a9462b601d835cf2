//! Numeric datasets in HDF5 files, which MATLAB 7.3, ISMRMRD and fastMRI build on.

mod chunks;
mod links;
mod lzf;
mod old_layout;

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::Arc;

use hdf5_reader::group::Group;
use hdf5_reader::messages::HdfMessage;
use hdf5_reader::messages::layout::DataLayout;
use hdf5_reader::{ByteOrder, Dataset, Datatype, FileStorage, Hdf5File, OpenOptions};

use super::array::Array;
use super::error::{Cause, Result, bail, cause, quoted};
use super::kind::Kind;
use super::layout::{self, Order};
use super::source::Source;
use super::stored::Stored;
use super::variables::{Listing, MAX_DEPTH, MAX_VARIABLES};

/// The longest string, which is an XML header.
const MAX_TEXT: usize = 16 << 20;

impl From<hdf5_reader::error::Error> for Cause {
    fn from(error: hdf5_reader::error::Error) -> Self {
        cause!("its HDF5 is cut short, damaged or unsupported: {}", printable(&error))
    }
}

fn printable(error: &hdf5_reader::error::Error) -> String {
    error.to_string().chars().take(200).collect::<String>().replace(char::is_control, " ")
}

pub(super) struct Hdf5 {
    pub source: Source,
    pub root: Group,
    decoder: Hdf5File,
    /// The repairs that the file was opened with, and one more that it turned out to need.
    repairs: Vec<u64>,
    next_repair: Cell<Option<u64>>,
}

impl Hdf5 {
    /// Opens the file for `work`. Should the decoder panic, that becomes an error too.
    pub fn with<R>(path: &Path, work: impl Fn(&Self) -> Result<R>) -> Result<R> {
        let attempts = || {
            let mut repairs = Vec::new();
            loop {
                let file = Self::open(path, repairs)?;
                match (work(&file), file.next_repair.get()) {
                    (Err(_), Some(repair)) => repairs = [file.repairs, vec![repair]].concat(),
                    (outcome, _) => return outcome,
                }
            }
        };
        catch_unwind(AssertUnwindSafe(attempts))
            .unwrap_or_else(|_| bail!("its HDF5 is damaged in a way that stopped the decoder"))
    }

    fn open(path: &Path, repairs: Vec<u64>) -> Result<Self> {
        let source = Source::open(path)?;
        // Every chunk is read once, so a cache would only hold a second copy.
        let options = OpenOptions::default().with_chunk_cache_bytes(0).with_max_read_bytes(MAX_TEXT);
        let storage = Arc::new(old_layout::Repaired { file: FileStorage::open(path)?, versions: repairs.clone() });
        let decoder = Hdf5File::from_storage_with_options(storage, options.with_filter_registry(lzf::registry()))?;
        Ok(Self { source, root: decoder.root_group()?, decoder, repairs, next_repair: Cell::new(None) })
    }

    /// Reads a dataset's bytes. The decoder would take a contiguous one through a second buffer of its full size.
    pub fn fill(&self, dataset: &Dataset, out: &mut [u8]) -> Result<()> {
        let base = self.decoder.superblock().base_address;
        let repair = old_layout::find(&self.source, base, dataset.address()).filter(|at| !self.repairs.contains(at));
        if repair.is_some() {
            self.next_repair.set(repair);
            bail!("it has to be opened again, with a repair");
        }
        for message in &self.decoder.get_or_parse_header(dataset.address())?.messages {
            if let HdfMessage::DataLayout(message) = message
                && let DataLayout::Contiguous { address, size } = message.layout
                && size == out.len() as u64
                && address < self.source.len()
            {
                return self.source.read_at(base.saturating_add(address), out);
            }
        }
        if !chunks::read_if_growable(&self.decoder, dataset, out)? {
            dataset.read_raw_bytes_into(out)?;
        }
        Ok(())
    }

    /// A whole dataset, in C order.
    pub fn array(&self, dataset: &Dataset) -> Result<Array> {
        let Some(stored) = stored(dataset.dtype()) else { bail!("`{}` does not hold plain numbers", dataset.name()) };
        let shape = shape(dataset);
        let len = layout::count(&shape)?;
        self.source.allow_unpacked((len * stored.size) as u64)?;
        let mut fill = |bytes: &mut [u8]| if len == 0 { Ok(()) } else { self.fill(dataset, bytes) };
        Ok(stored.read(len, &mut fill)?.shaped(shape, Order::C))
    }

    /// The dataset at a path of names.
    pub fn dataset(&self, path: &str, separator: char) -> Result<Dataset> {
        let (groups, name) = path.rsplit_once(separator).unwrap_or(("", path));
        Ok(self.group(groups, separator)?.dataset(name)?)
    }

    pub fn group(&self, path: &str, separator: char) -> Result<Group> {
        let mut names = path.split(separator).filter(|name| !name.is_empty());
        Ok(names.try_fold(self.root.clone(), |group, name| group.group(name))?)
    }

    /// The names of a group's groups and of its datasets. A member that cannot be parsed counts as a dataset.
    pub fn members(&self, group: &Group) -> Result<(Vec<String>, Vec<String>)> {
        group.member_names().or_else(|_| {
            let names = links::names(&self.decoder, group)?.into_iter();
            let (groups, mut datasets): (Vec<_>, Vec<_>) = names.partition(|name| group.group(name).is_ok());
            datasets.retain(|name| !matches!(group.dataset(name), Err(hdf5_reader::error::Error::DatasetNotFound(_))));
            Ok((groups, datasets))
        })
    }

    /// Shows `visit` every member with its path. It says whether to look inside a group.
    pub fn walk(&self, separator: char, visit: &mut dyn FnMut(&str, Member<'_>) -> Result<bool>) -> Result<()> {
        // Links can form cycles, which the caps on depth and count end.
        let (mut pending, mut seen) = (vec![(self.root.clone(), String::new(), 0)], 0);
        while let Some((group, prefix, depth)) = pending.pop() {
            let (groups, datasets) = self.members(&group)?;
            seen += groups.len() + datasets.len();
            if seen > MAX_VARIABLES {
                bail!("it has more than {MAX_VARIABLES} variables, which is the limit");
            }
            for name in datasets {
                let path = format!("{prefix}{name}");
                match group.dataset(&name) {
                    Ok(dataset) => visit(&path, Member::Dataset(&dataset))?,
                    Err(error) => visit(&path, Member::Unreadable(format!("unreadable: {}", printable(&error))))?,
                };
            }
            for name in groups {
                let (inner, path) = (group.group(&name)?, format!("{prefix}{name}"));
                if visit(&path, Member::Group(&inner))? && depth < MAX_DEPTH {
                    pending.push((inner, format!("{path}{separator}"), depth + 1));
                }
            }
        }
        Ok(())
    }
}

pub(super) enum Member<'a> {
    Group(&'a Group),
    Dataset(&'a Dataset),
    /// What a listing says of it.
    Unreadable(String),
}

pub(super) fn shape(dataset: &Dataset) -> Vec<usize> {
    dataset.shape().iter().map(|&size| usize::try_from(size).unwrap_or(usize::MAX)).collect()
}

/// How a numeric type is stored. Complex numbers are compounds of two floats, and booleans are enumerations.
pub(super) fn stored(datatype: &Datatype) -> Option<Stored> {
    let big = |order: &ByteOrder| *order == ByteOrder::BigEndian;
    match datatype {
        Datatype::FixedPoint { size, signed, byte_order } => {
            Some(Stored::new(Kind::integer(*signed, usize::from(*size))?, big(byte_order)))
        }
        Datatype::FloatingPoint { size, byte_order } => Stored::float(false, usize::from(*size), big(byte_order)),
        Datatype::Enum { base, members } => {
            let is_bool = members.iter().map(|member| member.name.as_str()).eq(["FALSE", "TRUE"]);
            stored(base).map(|base| if is_bool && base.size == 1 { Stored::native(Kind::Bool) } else { base })
        }
        Datatype::Compound { size, fields } => {
            let [real, imaginary] = &fields[..] else { return None };
            let part = stored(&real.datatype).filter(|part| !part.kind.is_complex() && part.kind != Kind::Bool)?;
            let named = real.name.starts_with(['r', 'R']) && imaginary.name.starts_with(['i', 'I']);
            let packed = [real.byte_offset, imaginary.byte_offset, *size].map(|at| at as usize)
                == [0, 1, 2].map(|n| n * part.size);
            (named && packed && real.datatype == imaginary.datatype).then(|| part.paired())
        }
        _ => None,
    }
}

/// Reads one dataset of any HDF5 file.
pub(super) fn read(path: &Path, wanted: Option<&str>) -> Result<Array> {
    Hdf5::with(path, |file| {
        let wanted = wanted.map(|name| name.trim_start_matches('/'));
        if let Some(dataset) = wanted.and_then(|name| file.dataset(name, '/').ok()) {
            return file.array(&dataset);
        }
        let (mut listing, mut unreadable) = (Listing::default(), None);
        file.walk('/', &mut |name, member| {
            match member {
                Member::Dataset(dataset) => {
                    listing.add(name, stored(dataset.dtype()).map(|_| shape(dataset)).ok_or("not numeric".into()))?;
                }
                Member::Unreadable(what) => {
                    unreadable = Some(quoted(name.as_bytes()));
                    listing.add(name, Err(what))?;
                }
                Member::Group(_) => {}
            }
            Ok(true)
        })?;
        let name = listing.choose(wanted)?;
        let remark = unreadable.map(|other| format!("took {}, since {other} is unreadable", quoted(name.as_bytes())));
        Ok(Array { remark, ..file.array(&file.dataset(name, '/')?)? })
    })
}
