//! Which format a name stands for, and which variable in the file.

use std::path::{Path, PathBuf};

use super::cfl;
use super::error::{Error, Result, bail};
use super::scan::twix;
use super::source::Source;

/// A file format.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// NumPy's single array.
    Npy,
    /// NumPy's archive, or SciPy's sparse matrix.
    Npz,
    /// Matrix Market.
    Mtx,
    /// BART's pair of .cfl and .hdr.
    Cfl,
    /// MATLAB.
    Mat,
    /// HDF5, which ISMRMRD and fastMRI use.
    Hdf5,
    /// A text table, with the separator that it is written with.
    Table(char),
    /// A picture.
    Png,
    /// An animation, which is only written.
    Gif,
    /// A picture or a stack of them.
    Tiff,
    /// A photograph, which is only read.
    Jpeg,
    /// A Siemens scanner's raw data, which are only read.
    Siemens,
    /// NIfTI-1, which is only written.
    Nifti,
}

impl Format {
    /// The format of an input.
    pub fn of(spec: &Path) -> Result<Self, Error> {
        Self::of_input(&Spec::parse(spec).path).map_err(|cause| cause.in_file(spec.display()))
    }

    /// The extension decides. Without a known one, the first bytes do.
    pub(super) fn of_input(path: &Path) -> Result<Self> {
        if let Some(format) = Self::from_extension(path) {
            return Ok(format);
        }
        if !path.is_file() && cfl::pair(path).iter().any(|path| path.exists()) {
            return Ok(Self::Cfl);
        }
        let start = Source::open(path)?.at_most(0, 512)?;
        let marks: [(&[u8], Self); 13] = [
            (b"\x93NUMPY", Self::Npy),
            (b"PK\x03\x04", Self::Npz),
            (b"%%MatrixMarket", Self::Mtx),
            (b"MATLAB ", Self::Mat),
            (b"\x89HDF", Self::Hdf5),
            (b"\x89PNG", Self::Png),
            (b"\xff\xd8\xff", Self::Jpeg),
            (b"II*\0", Self::Tiff),
            (b"MM\0*", Self::Tiff),
            (b"II+\0", Self::Tiff),
            (b"MM\0+", Self::Tiff),
            (b"\xff\xfe", Self::Table(' ')),
            (b"\xfe\xff", Self::Table(' ')),
        ];
        match marks.into_iter().find(|(mark, _)| start.starts_with(mark)) {
            Some((_, format)) => Ok(format),
            None if !start.contains(&0) => Ok(Self::Table(' ')),
            None if twix::is_siemens(&start) || is_dat(path) => Ok(Self::Siemens),
            None => {
                bail!("unknown format: use .npy, .npz, .mtx, .mat, .cfl, .h5, .csv, .tsv, .txt, .png, .tif or .jpg")
            }
        }
    }

    pub(super) fn from_extension(path: &Path) -> Option<Self> {
        let name = path.file_name()?.to_string_lossy().to_ascii_lowercase();
        Some(match name.rsplit_once('.')?.1 {
            "npy" => Self::Npy,
            "npz" => Self::Npz,
            "mtx" | "mm" => Self::Mtx,
            "gz" if name.ends_with(".mtx.gz") => Self::Mtx,
            "nii" => Self::Nifti,
            "gz" if name.ends_with(".nii.gz") => Self::Nifti,
            "cfl" | "hdr" => Self::Cfl,
            "mat" => Self::Mat,
            "h5" | "hdf5" | "mrd" => Self::Hdf5,
            "csv" => Self::Table(','),
            "tsv" => Self::Table('\t'),
            "txt" => Self::Table(' '),
            "png" => Self::Png,
            "tif" | "tiff" | "btf" => Self::Tiff,
            "jpg" | "jpeg" => Self::Jpeg,
            "gif" => Self::Gif,
            _ => return None,
        })
    }

    pub(super) fn has_variables(self) -> bool {
        matches!(self, Self::Mat | Self::Npz | Self::Hdf5)
    }
}

/// Text tables and Siemens' raw files share this extension.
fn is_dat(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("dat"))
}

/// `file` or `file:variable`.
pub(super) struct Spec {
    pub path: PathBuf,
    pub variable: Option<String>,
}

impl Spec {
    /// A colon counts only after a known extension, and not if a file has that very name.
    pub fn parse(spec: &Path) -> Self {
        let split = spec.to_str().filter(|_| !spec.exists()).and_then(|text| {
            let mut splits = text.rmatch_indices(':').map(|(at, _)| (Path::new(&text[..at]), &text[at + 1..]));
            splits.find(|(path, _)| Format::from_extension(path).is_some() || is_dat(path))
        });
        let (path, variable) = split.unwrap_or((spec, ""));
        Self { path: path.into(), variable: (!variable.is_empty()).then(|| variable.into()) }
    }
}
