//! Numeric datasets in HDF5 files, which MATLAB 7.3, ISMRMRD and fastMRI build on.

mod chunks;
mod datatype;
mod external;
mod header;
mod links;
mod lzf;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::Arc;

use hdf5_reader::group::Group;
use hdf5_reader::messages::HdfMessage;
use hdf5_reader::messages::layout::DataLayout;
use hdf5_reader::{Dataset, FileStorage, Hdf5File, OpenOptions};

pub(super) use self::datatype::{plain, require_plain, stored};
use self::external::Folder;
use self::header::Repaired;
use super::array::Array;
use super::error::{Cause, Result, bail, cause, quoted};
use super::layout::{self, Order};
use super::source::Source;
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
    storage: Arc<Repaired>,
    folder: Folder,
}

impl Hdf5 {
    /// Opens the file for `work`. Should the decoder panic, that becomes an error too.
    pub fn with<R>(path: &Path, work: impl FnOnce(&Self) -> Result<R>) -> Result<R> {
        catch_unwind(AssertUnwindSafe(|| work(&Self::open(path)?)))
            .unwrap_or_else(|_| bail!("its HDF5 is damaged in a way that stopped the decoder"))
    }

    fn open(path: &Path) -> Result<Self> {
        let (source, folder) = (Source::open(path)?, Folder::of(path));
        // Every chunk is read once, so a cache would only hold a second copy.
        let options = OpenOptions::default().with_chunk_cache_bytes(0).with_max_read_bytes(MAX_TEXT);
        let options =
            options.with_filter_registry(lzf::registry()).with_external_file_resolver(Arc::new(folder.clone()));
        let storage = Arc::new(Repaired::new(FileStorage::open(path)?));
        let decoder = Hdf5File::from_storage_with_options(storage.clone(), options)?;
        Ok(Self { source, root: decoder.root_group()?, decoder, storage, folder })
    }

    /// Reads a dataset's bytes. The decoder would take a contiguous one through a second buffer of its full size.
    pub fn fill(&self, dataset: &Dataset, out: &mut [u8]) -> Result<()> {
        let base = self.decoder.superblock().base_address;
        for message in &self.decoder.get_or_parse_header(dataset.address())?.messages {
            if let HdfMessage::DataLayout(message) = message
                && let DataLayout::Contiguous { address, size } = message.layout
                && size == out.len() as u64
                && address < self.source.len()
            {
                return self.source.read_at(base.saturating_add(address), out);
            }
        }
        if !chunks::read_if_odd(&self.decoder, dataset, self.storage.has_unfiltered_edges(dataset.address()), out)? {
            dataset.read_raw_bytes_into(out)?;
        }
        Ok(())
    }

    /// A whole dataset, in C order.
    pub fn array(&self, dataset: &Dataset) -> Result<Array> {
        let stored =
            stored(dataset).map_err(|what| cause!("`{}` is {what}, and numbers are needed", dataset.name()))?;
        let shape = shape(dataset);
        let len = layout::count(&shape)?;
        let mut bytes = (len as u64).saturating_mul(stored.size as u64);
        for message in &self.decoder.get_or_parse_header(dataset.address())?.messages {
            // What lies in other files is not packed into this one.
            bytes = if let HdfMessage::ExternalFiles(_) = message {
                bytes.saturating_sub(self.folder.bytes())
            } else {
                bytes
            };
        }
        self.source.allow_unpacked(bytes)?;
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

    /// Does `work` on the dataset at a `path` of names, in the file that it lies in once so many `hops` of links are followed.
    fn follow<R>(&self, path: &str, hops: usize, work: &dyn Fn(&Self, &Dataset) -> Result<R>) -> Result<Option<R>> {
        let (mut group, mut rest) = (self.root.clone(), path.trim_matches('/'));
        loop {
            let (name, later) = rest.split_once('/').unwrap_or((rest, ""));
            if let (Ok(dataset), "") = (group.dataset(name), later) {
                return work(self, &dataset).map(Some);
            } else if let Some(inner) = group.group(name).ok().filter(|_| !later.is_empty()) {
                (group, rest) = (inner, later);
                continue;
            }
            let link = links::all(&self.decoder, &group)?.into_iter().find(|link| link.name == name);
            let Some((file, path)) = link.and_then(|link| link.elsewhere) else { return Ok(None) };
            let Some(hops) = hops.checked_sub(1) else { bail!("its links lead through more than {MAX_DEPTH} files") };
            let other = Self::open(&self.folder.find(&file).map_err(|why| cause!("{why}"))?)?;
            return other.follow(&format!("{path}/{later}"), hops, work);
        }
    }

    /// The names of a group's groups and of its datasets. A member that cannot be parsed counts as a dataset.
    pub fn members(&self, group: &Group) -> Result<(Vec<String>, Vec<String>)> {
        group.member_names().or_else(|_| {
            let names = links::all(&self.decoder, group)?.into_iter().map(|link| link.name);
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

/// Reads one dataset of any HDF5 file.
pub(super) fn read(path: &Path, wanted: Option<&str>) -> Result<Array> {
    Hdf5::with(path, |file| {
        let (wanted, array) =
            (wanted.map(|name| name.trim_start_matches('/')), |name| file.follow(name, MAX_DEPTH, &Hdf5::array));
        if let Some(array) = wanted.map(array).transpose()?.flatten() {
            return Ok(array);
        }
        let (mut listing, mut unreadable, mut groups) =
            (Listing::default(), None, vec![(String::new(), file.root.clone())]);
        let described = |dataset: &Dataset| stored(dataset).map(|_| shape(dataset));
        file.walk('/', &mut |name, member| {
            match member {
                Member::Dataset(dataset) => listing.add(name, described(dataset))?,
                Member::Unreadable(what) => {
                    unreadable = Some(quoted(name.as_bytes()));
                    listing.add(name, Err(what))?;
                }
                Member::Group(group) => groups.push((format!("{name}/"), group.clone())),
            }
            Ok(true)
        })?;
        for (prefix, group) in groups {
            for link in links::all(&file.decoder, &group)?.into_iter().filter(|link| link.elsewhere.is_some()) {
                let name = format!("{prefix}{}", link.name);
                let found = file.follow(&name, MAX_DEPTH, &|_, dataset| Ok(described(dataset)));
                listing.add(&name, found.ok().flatten().unwrap_or_else(|| Err("a link to another file".into())))?;
            }
        }
        let name = listing.choose(wanted)?;
        let remark = unreadable.map(|other| format!("took {}, since {other} is unreadable", quoted(name.as_bytes())));
        let array = file.follow(name, MAX_DEPTH, &Hdf5::array)?;
        Ok(Array { remark, ..array.ok_or_else(|| cause!("its link {} leads nowhere", quoted(name.as_bytes())))? })
    })
}
