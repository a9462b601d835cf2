//! Files that are written under a temporary name, and renamed once they are whole.
//!
//! Nothing is synced to the disk. The rename alone protects against a kill or a full disk, and a sync would make every
//! run wait for the disk.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use super::error::{Cause, Error, Result, bail, cause};

/// A place that a file can be written to.
#[derive(Debug)]
pub(super) struct Destination {
    /// With links followed, so that the rename replaces the file and not a link to it.
    pub path: PathBuf,
    /// A device or a pipe, which must be written in place.
    pub is_stream: bool,
}

impl Destination {
    /// Proves that `path` can be written, and leaves nothing behind for a kill to strand.
    pub fn probe(path: &Path) -> Result<Self> {
        let existing = fs::metadata(path).ok();
        if existing.as_ref().is_some_and(fs::Metadata::is_dir) || path.to_string_lossy().ends_with('/') {
            bail!("it names a folder, and a file name is needed");
        }
        // A redirected /dev/stdout is a regular file, but replacing that would lose what else goes there.
        let is_descriptor = path.starts_with("/dev/fd") || path.to_string_lossy().starts_with("/dev/std");
        if is_descriptor || existing.as_ref().is_some_and(|metadata| !metadata.is_file()) {
            return Ok(Self { path: path.into(), is_stream: true });
        }
        let destination = Self { path: resolve(path)?, is_stream: false };
        match File::options().write(true).open(&destination.path) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => bail!("cannot write it: {error}"),
            _ => destination.temporary().map_err(|error| cause!("cannot write in its folder: {error}"))?,
        };
        Ok(destination)
    }

    fn temporary(&self) -> io::Result<(File, TempPath)> {
        let create = |path: &Path| File::options().write(true).create_new(true).open(path);
        let folder = self.path.parent().unwrap_or(Path::new("."));
        Ok(tempfile::Builder::new().prefix(".pursuit-").suffix(".tmp").make_in(folder, create)?.into_parts())
    }

    pub fn write(&self, content: &mut dyn FnMut(&mut BufWriter<File>) -> Result<()>) -> Result<Staged> {
        let (file, temporary) = if self.is_stream {
            (File::options().append(true).open(&self.path)?, None)
        } else {
            let (file, temporary) = self.temporary()?;
            if let Ok(earlier) = fs::metadata(&self.path) {
                // Some file systems have no permissions to set.
                let _ = file.set_permissions(earlier.permissions());
            }
            (file, Some(temporary))
        };
        let mut out = BufWriter::with_capacity(1 << 16, file);
        content(&mut out)?;
        out.flush()?;
        close(out.into_parts().0)?;
        Ok(Staged { temporary, path: self.path.clone() })
    }
}

/// The absolute path of a file that may not exist yet, through any links.
fn resolve(path: &Path) -> Result<PathBuf> {
    const MAX_LINKS: usize = 40;
    let mut path = std::path::absolute(path)?;
    for _ in 0..MAX_LINKS {
        let (Some(folder), Some(name)) = (path.parent(), path.file_name()) else { bail!("a file name is needed") };
        let folder = folder.canonicalize().map_err(|error| cause!("cannot write in {}: {error}", folder.display()))?;
        match fs::read_link(&path) {
            Ok(target) => path = folder.join(target),
            Err(_) => return Ok(folder.join(name)),
        }
    }
    bail!("its links form a loop")
}

/// Dropping a file would discard the error by which a network file system reports that it is full.
pub(super) fn close(file: File) -> io::Result<()> {
    #[cfg(unix)]
    return Ok(nix::unistd::close(file)?);
    #[cfg(not(unix))]
    return file.sync_all();
}

pub(super) struct Staged {
    temporary: Option<TempPath>,
    path: PathBuf,
}

/// An output that is whole but not yet in place. Dropping it removes it.
#[must_use = "the file gets its name only when it is committed"]
pub struct Finished {
    pub(super) name: String,
    pub(super) files: Vec<Staged>,
}

impl Finished {
    /// Where the data are until they are committed.
    pub fn temporary_path(&self) -> &Path {
        self.files[0].temporary.as_deref().unwrap_or(&self.files[0].path)
    }

    /// Puts the output in place of any earlier one.
    pub fn commit(self) -> Result<(), Error> {
        for Staged { temporary, path } in self.files {
            if let Some(temporary) = temporary {
                temporary.persist(path).map_err(|failed| Cause::from(failed.error).in_file(&self.name))?;
            }
        }
        Ok(())
    }
}

/// Puts outputs in place, once all of them have been written.
pub fn commit(outputs: impl IntoIterator<Item = Finished>) -> Result<(), Error> {
    outputs.into_iter().collect::<Vec<_>>().into_iter().try_for_each(Finished::commit)
}
