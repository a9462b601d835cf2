//! The other files that an HDF5 file names: for a link, or for a dataset's bytes. Only those within its own folder are read.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use hdf5_reader::error::{Error, Result};
use hdf5_reader::{ExternalFileResolver, FileStorage, Storage};

use crate::io::error::quoted;

#[derive(Clone)]
pub struct Folder(PathBuf);

impl Folder {
    pub fn of(file: &Path) -> Self {
        Self(file.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new(".")).into())
    }

    /// The size of the files that lie directly in it.
    pub fn bytes(&self) -> u64 {
        let entries = self.0.read_dir().into_iter().flatten().flatten();
        entries.filter_map(|entry| entry.metadata().ok()).map(|metadata| metadata.len()).sum()
    }

    /// The file of this `name`, or why it is not read.
    pub fn find(&self, name: &str) -> std::result::Result<PathBuf, String> {
        let (path, folder) = (self.0.join(name).canonicalize(), self.0.canonicalize());
        let path = path.ok().filter(|path| path.is_file() && folder.is_ok_and(|folder| path.starts_with(folder)));
        path.ok_or_else(|| format!("it refers to {}, which is no file within its own folder", quoted(name.as_bytes())))
    }
}

impl ExternalFileResolver for Folder {
    fn resolve_external_file(&self, name: &str) -> Result<Option<Arc<dyn Storage>>> {
        Ok(Some(Arc::new(FileStorage::open(self.find(name).map_err(Error::Other)?)?)))
    }
}
