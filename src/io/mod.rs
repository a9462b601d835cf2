//! Reading and writing arrays and raw scans. A file's extension picks its format, and `docs/files.md` lists them.
//!
//! [`read`] and [`read_dense`] give arrays, [`read_picture`] a picture with its colour, and [`read_scan`] the k-space of
//! a Siemens, ISMRMRD or fastMRI file. An [`Output`] changes nothing on disk until its content is whole and is
//! committed.
//!
//! ```
//! use pursuit::io::{self, Order, Output, View};
//!
//! # let folder = tempfile::tempdir()?;
//! let path = folder.path().join("y.npy");
//! Output::create(&path)?.write(View::new(&[1.0, 2.0, 3.0, 4.0], &[2, 2], Order::C))?.commit()?;
//!
//! let array = io::read_dense(&path)?;
//! assert_eq!(array.shape(), [2, 2]);
//! assert_eq!(array.into_order(Order::Fortran)?.into_vec::<f32>()?, [1.0, 3.0, 2.0, 4.0]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod array;
mod cfl;
mod decimal;
mod encoding;
mod error;
mod format;
mod hdf5;
mod indices;
mod kind;
mod layout;
mod mat;
mod mtx;
mod npy;
mod npz;
mod number;
mod output;
mod parts;
mod picture;
mod scan;
mod source;
mod sparse;
mod staging;
mod stored;
mod table;
mod variables;
mod volume;

use std::path::Path;

pub use array::{Array, View};
pub use error::Error;
use error::{Result, bail};
pub use format::Format;
use format::Spec;
pub use indices::read_indices;
pub use kind::Kind;
pub use layout::Order;
pub use output::{Output, check_distinct};
// For the command on several ranks, and not part of the stable interface.
#[doc(hidden)]
pub use parts::PartFile;
pub use picture::{Picture, Style};
pub use scan::{CoordinateUnit, Geometry, Pose, Scan, ScanOptions, read_noise, read_scan, read_scan_with};
use source::Source;
pub use sparse::Sparse;
pub use staging::{Finished, commit};

/// What a file holds.
#[derive(Debug, Clone)]
pub enum Data {
    /// An array with every element stored.
    Dense(Array),
    /// A sparse matrix.
    Sparse(Sparse),
}

impl Data {
    /// What messages call it: the file that it came from.
    pub fn name(&self) -> &str {
        match self {
            Self::Dense(array) => array.name(),
            Self::Sparse(matrix) => matrix.name(),
        }
    }

    /// The size of each axis.
    pub fn shape(&self) -> &[usize] {
        match self {
            Self::Dense(array) => array.shape(),
            Self::Sparse(matrix) => &matrix.shape,
        }
    }

    /// The element type.
    pub fn kind(&self) -> Kind {
        match self {
            Self::Dense(array) => array.kind(),
            Self::Sparse(matrix) => matrix.kind(),
        }
    }

    /// Refuses a NaN or an infinity, and says where it is.
    pub fn check_finite(&self) -> Result<(), Error> {
        match self {
            Self::Dense(array) => array.check_finite(),
            Self::Sparse(matrix) => matrix.check_finite(),
        }
    }

    /// The array, with the zeros of a sparse matrix written out.
    pub fn into_dense(self) -> Result<Array, Error> {
        match self {
            Self::Dense(array) => Ok(array),
            Self::Sparse(matrix) => matrix.to_dense(),
        }
    }
}

/// Reads `file`, or `file:variable`, in the format that its extension names.
pub fn read(spec: &Path) -> Result<Data, Error> {
    let name = spec.display().to_string();
    Ok(match read_unnamed(&Spec::parse(spec)).map_err(|cause| cause.in_file(&name))? {
        Data::Dense(array) => Data::Dense(Array { name, ..array }),
        Data::Sparse(matrix) => Data::Sparse(Sparse { name, ..matrix }),
    })
}

/// Like [`read`], with a sparse matrix made dense.
pub fn read_dense(spec: &Path) -> Result<Array, Error> {
    read(spec)?.into_dense()
}

/// Reads a PNG, JPEG or TIFF file with its channels, which [`read`] would make grey, or any other file as a dense array.
pub fn read_picture(spec: &Path) -> Result<Picture, Error> {
    let (name, Spec { path, variable }) = (spec.display().to_string(), Spec::parse(spec));
    let picture = Format::of_input(&path).and_then(|format| read_as_picture(&path, format).transpose());
    match picture.map_err(|cause| cause.in_file(&name))?.filter(|_| variable.is_none()) {
        Some(picture) => Ok(Picture { array: Array { name, ..picture.array }, ..picture }),
        None => Ok(Picture { array: read_dense(spec)?.into_order(Order::C)?, style: None }),
    }
}

/// `None` unless the `format` is that of a picture.
fn read_as_picture(path: &Path, format: Format) -> Option<Result<Picture>> {
    let read = match format {
        Format::Png => picture::png::read,
        Format::Jpeg => picture::jpeg::read,
        Format::Tiff => picture::tiff::read,
        _ => return None,
    };
    Some(Source::open(path).and_then(|source| read(&source)))
}

fn read_unnamed(Spec { path, variable }: &Spec) -> Result<Data> {
    let format = Format::of_input(path)?;
    if variable.is_some() && !format.has_variables() {
        bail!("only .mat, .npz and HDF5 files have named variables");
    } else if let Some(picture) = read_as_picture(path, format) {
        return Ok(Data::Dense(picture?.without_channels()?.array));
    }
    match format {
        Format::Npy => npy::read(path).map(Data::Dense),
        Format::Cfl => cfl::read(path).map(Data::Dense),
        Format::Mtx => mtx::read(Source::open(path)?),
        Format::Npz => npz::read(&Source::open(path)?, variable.as_deref()),
        Format::Mat => mat::read(path, variable.as_deref()),
        Format::Hdf5 => hdf5::read(path, variable.as_deref()).map(Data::Dense),
        Format::Table(usual) => table::read(&Source::open(path)?, usual).map(Data::Dense),
        Format::Siemens => bail!("it is no text table, and Siemens raw data are read only as a scan"),
        _ => bail!("GIF and NIfTI are only written"),
    }
}
