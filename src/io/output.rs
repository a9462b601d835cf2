//! Outputs that are checked before the work starts and written after it.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use super::array::View;
use super::error::{Error, Result, bail, cause, sizes};
use super::format::{Format, Spec};
use super::kind::Kind;
use super::layout::{self, Order};
use super::picture::{Style, png, tiff_writer};
use super::scan::Geometry;
use super::sparse::Sparse;
use super::staging::{Destination, Finished};
use super::variables::is_identifier;
use super::volume::{Part, Volume, mrd, nifti};
use super::{cfl, mat, mtx, npy, npz, picture, table};

/// A file that is known to be writable. Nothing changes on disk until a [`Finished`] is committed.
#[derive(Debug)]
pub struct Output {
    name: String,
    format: Format,
    /// What the array is called, in the formats that name it.
    variable: String,
    /// Which part of an image a viewer's format takes, and whether it is compressed.
    viewer: Option<(Part, bool)>,
    /// BART's format has the header as a second file.
    destinations: Vec<Destination>,
}

impl Output {
    /// An array's output. The extension picks the format, and a name without one is BART's.
    pub fn create(spec: &Path) -> Result<Self, Error> {
        Self::for_array(spec).map_err(|cause| cause.in_file(spec.display()))
    }

    /// An output for [`write_volume`](Self::write_volume). Beside the formats of [`create`](Self::create), it takes
    /// NIfTI (.nii, .nii.gz) and ISMRMRD (.h5, .mrd). Those hold the magnitude, or else what `file:phase` or
    /// `file:complex` asks for.
    pub fn create_volume(spec: &Path) -> Result<Self, Error> {
        let Spec { path, variable } = Spec::parse(spec);
        let Some(format @ (Format::Nifti | Format::Hdf5)) = Format::from_extension(&path) else {
            return Self::create(spec);
        };
        let probed = Part::named(variable.as_deref()).and_then(|part| Ok((part, Destination::probe(&path)?)));
        let (part, destination) = probed.map_err(|cause| cause.in_file(spec.display()))?;
        let is_compressed = path.extension().is_some_and(|last| last.eq_ignore_ascii_case("gz"));
        let (name, viewer) = (spec.display().to_string(), Some((part, is_compressed)));
        Ok(Self { name, format, variable: String::new(), viewer, destinations: vec![destination] })
    }

    /// An output for [`write_bytes`](Self::write_bytes), with any extension.
    pub fn create_raw(path: &Path) -> Result<Self, Error> {
        let destinations = vec![Destination::probe(path).map_err(|cause| cause.in_file(path.display()))?];
        let format = Format::from_extension(path).filter(|format| *format != Format::Cfl).unwrap_or(Format::Npy);
        Ok(Self { name: path.display().to_string(), format, variable: "x".into(), viewer: None, destinations })
    }

    fn for_array(spec: &Path) -> Result<Self> {
        let Spec { path, variable } = Spec::parse(spec);
        let format = match Format::from_extension(&path) {
            Some(format)
                if !matches!(format, Format::Hdf5 | Format::Jpeg | Format::Nifti)
                    && path.extension().is_none_or(|last| last != "gz") =>
            {
                format
            }
            // A device, or a folder that the probe will refuse.
            None if path.exists() && !path.is_file() || path.to_string_lossy().ends_with('/') => Format::Npy,
            None if path.extension().is_none() && path.file_name().is_some() => Format::Cfl,
            _ => bail!(
                "cannot write this format: use .npy, .npz, .mtx, .mat, .cfl, .csv, .tsv, .txt, .png, .tif or .gif"
            ),
        };
        let stem = path.file_stem().and_then(|stem| stem.to_str()).filter(|stem| is_identifier(stem));
        let variable = match variable {
            None => stem.unwrap_or("x").into(),
            Some(_) if !format.has_variables() => bail!("only .mat and .npz files have named variables"),
            Some(name) if is_identifier(&name) => name,
            Some(_) => bail!("a variable's name is a letter and up to 62 letters, digits or underscores"),
        };
        let paths = if format == Format::Cfl { cfl::pair(&path).to_vec() } else { vec![path] };
        let destinations = paths.iter().map(|path| Destination::probe(path)).collect::<Result<_>>()?;
        Ok(Self { name: spec.display().to_string(), format, variable, viewer: None, destinations })
    }

    /// The name that it was given.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The format that arrays are written in.
    pub fn format(&self) -> Format {
        self.format
    }

    /// Refuses, before any work is done, a shape that the format cannot hold.
    pub fn check_shape(&self, shape: &[usize]) -> Result<(), Error> {
        let view = View { kind: Kind::U8, bytes: &[], shape, order: Order::C };
        match self.format {
            Format::Mtx | Format::Table(_) => view.matrix_shape().map(drop).map_err(|cause| cause.in_file(&self.name)),
            Format::Mat => mat::check_shape(shape).map_err(|cause| cause.in_file(&self.name)),
            Format::Tiff => self.check_picture(shape, &Style::of(Kind::U8, 1)),
            _ => Ok(()),
        }
    }

    /// The same for [`write_picture`](Self::write_picture).
    pub fn check_picture(&self, shape: &[usize], style: &Style) -> Result<(), Error> {
        let checked = match self.format {
            _ if style.channels <= usize::from(style.has_alpha)
                || style.channels > 1 && shape.last() != Some(&style.channels) =>
            {
                Err(cause!("a picture of {} does not have {} channels", sizes(shape), style.channels))
            }
            Format::Png => png::check_shape(shape, style).map(drop),
            Format::Tiff => tiff_writer::check_shape(shape, style).map(drop),
            _ => return self.check_shape(shape),
        };
        checked.map_err(|cause| cause.in_file(&self.name))
    }

    /// Writes an array that has the axes of a [`Picture`](super::Picture). A PNG or a TIFF keeps what it can of the `style`.
    pub fn write_picture(&self, view: View<'_>, style: &Style) -> Result<Finished, Error> {
        self.check_picture(view.shape, style)?;
        let write = match self.format {
            _ if layout::count(view.shape).ok() != Some(view.len()) => return self.write(view),
            Format::Png => png::write,
            Format::Tiff => tiff_writer::write,
            _ => return self.write(view),
        };
        self.stage(0, &mut |out| view.in_order(Order::C, |view| write(out, view, style)))
    }

    /// Writes an image that has BART's axes. NIfTI and ISMRMRD keep its `geometry`.
    pub fn write_volume(&self, view: View<'_>, geometry: Option<&Geometry>) -> Result<Finished, Error> {
        let is_whole = layout::count(view.shape).ok() == Some(view.len());
        let Some((part, is_compressed)) = self.viewer.filter(|_| is_whole) else { return self.write(view) };
        self.stage(0, &mut |out| {
            view.in_order(Order::Fortran, |view| match self.format {
                Format::Nifti => nifti::write(out, &Volume { view, part, geometry }, is_compressed),
                _ => mrd::write(out, &Volume { view, part, geometry }),
            })
        })
    }

    /// Writes a dense array.
    pub fn write(&self, view: View<'_>) -> Result<Finished, Error> {
        let finished = self.stage(0, &mut |out| match self.format {
            _ if layout::count(view.shape)? != view.len() => {
                bail!("{} values do not fill the shape {}", view.len(), sizes(view.shape))
            }
            Format::Npy => npy::write(out, view),
            Format::Mtx => mtx::write_dense(out, view),
            Format::Cfl => cfl::write(out, view),
            Format::Png => picture::draw_still(out, view),
            Format::Tiff => view.in_order(Order::C, |view| tiff_writer::write(out, view, &Style::of(view.kind, 1))),
            Format::Gif => picture::animate(out, view),
            Format::Npz => npz::write_dense(out, view, &self.variable),
            Format::Mat => mat::write_dense(out, view, &self.variable),
            Format::Table(separator) => table::write(out, view, separator),
            Format::Hdf5 | Format::Nifti | Format::Jpeg | Format::Siemens => bail!("this format holds no plain array"),
        })?;
        self.with_header(finished, view.shape)
    }

    /// Writes a sparse matrix, made dense if the format needs that.
    pub fn write_sparse(&self, matrix: &Sparse) -> Result<Finished, Error> {
        match self.format {
            Format::Mtx => self.stage(0, &mut |out| mtx::write_sparse(out, matrix)),
            Format::Npz => self.stage(0, &mut |out| npz::write_sparse(out, matrix)),
            Format::Mat => self.stage(0, &mut |out| mat::write_sparse(out, matrix, &self.variable)),
            _ => self.write(matrix.to_dense()?.view()),
        }
    }

    /// Writes the bytes as they are.
    pub fn write_bytes(&self, bytes: &[u8]) -> Result<Finished, Error> {
        self.stage(0, &mut |out| Ok(out.write_all(bytes)?))
    }

    /// Makes a file of zeros, to be filled through [`PartFile::open_writable`](super::PartFile::open_writable), and says where
    /// its data begin. `None` unless it is on a disk and stores such an array as memory does. A TIFF needs a `style`.
    #[doc(hidden)]
    pub fn preallocate(
        &self,
        kind: Kind,
        shape: &[usize],
        order: Order,
        style: Option<&Style>,
    ) -> Result<Option<(Finished, u64)>, Error> {
        let header = match (self.format, style) {
            _ if self.destinations[0].is_stream => return Ok(None),
            (Format::Npy, _) => npy::header(kind, shape, order),
            (Format::Cfl, _) if kind == Kind::C32 && order == Order::Fortran && cfg!(target_endian = "little") => {
                Vec::new()
            }
            (Format::Tiff, Some(style)) if order == Order::C && tiff_writer::keeps_order(kind, style) => {
                let mut start = 0;
                let finished =
                    self.stage(0, &mut |out| tiff_writer::write_blank(out, kind, shape, style).map(|own| start = own))?;
                return Ok(Some((finished, start)));
            }
            _ => return Ok(None),
        };
        let finished = self.stage(0, &mut |out| {
            out.write_all(&header)?;
            Ok(out.get_ref().set_len((header.len() + layout::count(shape)? * kind.size()) as u64)?)
        })?;
        Ok(Some((self.with_header(finished, shape)?, header.len() as u64)))
    }

    /// Adds BART's second file, if that is the format.
    fn with_header(&self, mut finished: Finished, shape: &[usize]) -> Result<Finished, Error> {
        if self.format == Format::Cfl {
            finished.files.extend(self.stage(1, &mut |out| Ok(out.write_all(cfl::header(shape).as_bytes())?))?.files);
        }
        Ok(finished)
    }

    fn stage(
        &self,
        file: usize,
        content: &mut dyn FnMut(&mut BufWriter<File>) -> Result<()>,
    ) -> Result<Finished, Error> {
        let staged = self.destinations[file].write(content).map_err(|cause| cause.in_file(&self.name))?;
        Ok(Finished { name: self.name.clone(), files: vec![staged] })
    }
}

/// Refuses outputs that would overwrite each other.
pub fn check_distinct<'a>(outputs: impl IntoIterator<Item = &'a Output>) -> Result<(), Error> {
    let mut seen = Vec::new();
    for output in outputs {
        for destination in output.destinations.iter().filter(|destination| !destination.is_stream) {
            if seen.contains(&&destination.path) {
                return Err(Error::new(&output.name, "two outputs name this file, and one would overwrite the other"));
            }
            seen.push(&destination.path);
        }
    }
    Ok(())
}
