//! The input files of a reconstruction.

use std::f64::consts::TAU;
use std::path::PathBuf;

use pursuit::io::{self, Array, CoordinateUnit, Geometry, Scan, ScanOptions};
use pursuit::mri::{self, Recon, Tensor, TrajectoryUnit};
use pursuit::operators::memory;
use pursuit::{Complex32, Error};

use super::args::Args;
use super::slices::{SLICE_AXIS, Slices};
use crate::common::{note, with_given};

/// The share of the free memory that a raw file's k-space may take at a time.
pub const ROOM: u64 = 8;

/// An array in memory, with what a [`Tensor`] needs to know of it.
struct Loaded<T> {
    values: Vec<T>,
    name: String,
    shape: Vec<usize>,
    order: io::Order,
    has_bart_axes: bool,
}

impl<T> Loaded<T> {
    fn new(array: Array, convert: impl FnOnce(Array) -> Result<Vec<T>, io::Error>) -> Result<Self, io::Error> {
        array.check_finite()?;
        array.remark().into_iter().for_each(|remark| note!("note: {remark}"));
        let (name, shape) = (array.name().to_owned(), array.shape().to_vec());
        let (order, has_bart_axes) = (array.order(), array.has_bart_axes());
        Ok(Self { values: convert(array)?, name, shape, order, has_bart_axes })
    }

    fn tensor(&self) -> Result<Tensor<'_, T>, Error> {
        let tensor = match self.order {
            _ if self.has_bart_axes => Tensor::bart(&self.values, &self.shape),
            io::Order::C => Tensor::new(&self.values, &self.shape, mri::Order::C),
            io::Order::Fortran => Tensor::new(&self.values, &self.shape, mri::Order::Fortran),
        };
        Ok(tensor?.named(&self.name))
    }
}

fn complex(array: Array) -> Result<Loaded<Complex32>, io::Error> {
    Loaded::new(array, Array::into_vec)
}

fn real(array: Array) -> Result<Loaded<f32>, io::Error> {
    let Loaded { values, name, shape, order, has_bart_axes } = complex(array)?;
    if values.iter().any(|value| value.im != 0.0) {
        return Err(io::Error::new(name, "it is complex, and real numbers are needed"));
    }
    Ok(Loaded { values: values.iter().map(|value| value.re).collect(), name, shape, order, has_bart_axes })
}

fn mask(array: Array) -> Result<Loaded<bool>, io::Error> {
    let is_set =
        |array: Array| Ok(array.into_vec::<Complex32>()?.iter().map(|&value| value != Complex32::ZERO).collect());
    Loaded::new(array, is_set)
}

pub struct Files {
    kspace: Loaded<Complex32>,
    maps: Option<Loaded<Complex32>>,
    mask: Option<Loaded<bool>>,
    /// In the unit that the user states, and else in cycles per field of view.
    trajectory: Option<Loaded<Complex32>>,
    unit: Option<TrajectoryUnit>,
    /// A scan's separate reference, and the user's noise scan or else the scan's own.
    calibration: Option<Loaded<Complex32>>,
    noise: Option<Loaded<Complex32>>,
    /// What a scan's header says of the grid of its trajectory, and of the image's final size.
    grid: Option<[usize; 3]>,
    crop: Option<[usize; 3]>,
    crops_early: bool,
    field_map: Option<Loaded<f32>>,
    times: Option<Loaded<f32>>,
    pub geometry: Option<Geometry>,
    /// How many slices of a raw file there was no room for.
    pub slices_left: usize,
    pub notes: Vec<String>,
}

impl Files {
    /// A raw file is read in part if it is large and no other array goes with its slices.
    pub fn read(args: &Args, slices: &Slices) -> Result<Self, io::Error> {
        let scan = read_scan(args, slices)?;
        let noise = |path| io::read_noise(path, scan.as_ref())?.map_or_else(|| io::read_dense(path), Ok);
        let noise = args.noise_scan.as_deref().map(|path| complex(noise(path)?)).transpose()?;
        let other =
            |path: &Option<PathBuf>| path.as_deref().map(|path| slices.of_other(path, args.axes.is_none())).transpose();
        let trajectory = || other(&args.trajectory)?.map(complex).transpose();
        let mut files = match scan {
            Some(mut scan) => {
                // A fastMRI file comes whole.
                if scan.kspace.shape().get(SLICE_AXIS).copied() == slices.counts.map(|(_, all)| all) {
                    scan.kspace = slices.cut(scan.kspace)?;
                }
                Self::of_scan(scan, trajectory()?, args)?
            }
            None => Self::of_kspace(slices.of_kspace(&args.kspace)?, trajectory()?, args)?,
        };
        files.maps = other(&args.maps)?.map(complex).transpose()?;
        files.mask = other(&args.mask)?.map(mask).transpose()?;
        files.noise = noise.or(files.noise);
        files.field_map = other(&args.field_map)?.map(real).transpose()?;
        files.times = other(&args.times)?.map(real).transpose()?;
        Ok(files)
    }

    fn of_kspace(kspace: Array, trajectory: Option<Loaded<Complex32>>, args: &Args) -> Result<Self, io::Error> {
        Ok(Self {
            kspace: complex(kspace)?,
            maps: None,
            mask: None,
            trajectory,
            unit: args.trajectory_unit,
            calibration: None,
            noise: None,
            grid: None,
            crop: None,
            crops_early: false,
            field_map: None,
            times: None,
            geometry: None,
            slices_left: 0,
            notes: Vec::new(),
        })
    }

    fn of_scan(scan: Scan, trajectory: Option<Loaded<Complex32>>, args: &Args) -> Result<Self, io::Error> {
        if !scan.is_cartesian && scan.trajectory.is_none() && args.trajectory.is_none() {
            let cause = "it is not Cartesian, and its readouts carry no coordinates: give them with --trajectory";
            return Err(io::Error::new(scan.kspace.name(), cause));
        }
        if let Some(factor) = scan.multiband {
            let cause = format!("it is a multiband scan, and its slices, {factor} to a readout, cannot be separated");
            return Err(io::Error::new(scan.kspace.name(), cause));
        }
        let mut files = Self {
            calibration: scan.calibration.map(complex).transpose()?,
            noise: scan.noise.map(complex).transpose()?,
            grid: (!scan.is_cartesian).then_some(scan.encoded),
            crop: scan.recon.filter(|_| args.shape.is_none()),
            crops_early: scan.crops_early && args.crop.is_none(),
            geometry: scan.geometry,
            slices_left: scan.slices_left,
            notes: scan.notes,
            ..Self::of_kspace(scan.kspace, trajectory, args)?
        };
        if let Some(own) = scan.trajectory {
            let mut own = complex(own)?;
            if let Some(period) = period(args) {
                for (k, &size) in own.values.iter_mut().zip(scan.encoded.iter().cycle()) {
                    k.re = (f64::from(k.re) * period / size as f64) as f32;
                }
            }
            files.trajectory = Some(own);
            files.unit.get_or_insert(TrajectoryUnit::CyclesPerFieldOfView);
        } else if !scan.is_cartesian {
            if period(args).is_none() {
                files.match_header_to_trajectory(scan.encoded);
            }
            files.grid = files.grid.filter(|_| args.maps.is_none());
        }
        // Coordinates for each pixel fix the voxels' size, and those for each field of view fix that.
        if let Some((geometry, shape)) =
            files.geometry.as_mut().zip(args.shape.as_ref()).filter(|_| period(args).is_none())
        {
            for ((voxel, encoded), &size) in geometry.voxel.iter_mut().zip(scan.encoded).zip(&shape.0) {
                *voxel *= encoded as f64 / size as f64;
            }
        }
        Ok(files)
    }

    /// The user's coordinates may count cycles in the encoded field of view, or in the recon matrix's smaller one.
    /// Keeps the header's grid and crop only as far as the coordinates bear them out.
    fn match_header_to_trajectory(&mut self, encoded: [usize; 3]) {
        let coordinates = self.trajectory.iter().flat_map(|trajectory| &trajectory.values);
        let span = 2.0 * f64::from(coordinates.fold(0.0, |reach, k| k.re.abs().max(k.im.abs()).max(reach)));
        // Gradient delays take a trajectory a little past the edge.
        let fits = |size: usize| span <= 1.1 * size as f64 + 2.0;
        let is_nearer_to = |crop: [usize; 3]| crop[0] < encoded[0] && span * span < (crop[0] * encoded[0]) as f64;
        if self.crop.is_some_and(is_nearer_to) || !encoded.into_iter().any(fits) {
            (self.grid, self.crop) = (None, None);
        } else if !encoded[..2].iter().copied().all(fits) {
            self.grid = None;
        }
    }

    pub fn has_bart_axes(&self) -> bool {
        self.kspace.has_bart_axes
    }

    /// That of the k-space that was read.
    #[cfg(feature = "mpi")]
    pub fn shape(&self) -> &[usize] {
        &self.kspace.shape
    }

    pub fn has_trajectory(&self) -> bool {
        self.trajectory.is_some()
    }

    pub fn recon(&self) -> Result<Recon<'_>, Error> {
        Ok(with_given!(
            Recon::new(self.kspace.tensor()?).crop_early(self.crops_early),
            maps: self.maps.as_ref().map(Loaded::tensor).transpose()?,
            mask: self.mask.as_ref().map(Loaded::tensor).transpose()?,
            trajectory: self.trajectory.as_ref().map(Loaded::tensor).transpose()?,
            noise_scan: self.noise.as_ref().map(Loaded::tensor).transpose()?,
            calibration: self.calibration.as_ref().map(Loaded::tensor).transpose()?,
            field_map: self.field_map.as_ref().map(Loaded::tensor).transpose()?,
            times: self.times.as_ref().map(Loaded::tensor).transpose()?,
            shape: &self.grid,
            trajectory_unit: self.unit,
            crop: &self.crop,
        ))
    }
}

/// The k-space's `slices`, if it is a raw file.
pub fn read_scan(args: &Args, slices: &Slices) -> Result<Option<Scan>, io::Error> {
    let mut options = ScanOptions::default();
    let beside = [&args.maps, &args.out_maps, &args.mask, &args.trajectory, &args.field_map];
    let may_split = beside.iter().all(|path| path.is_none()) && args.axes.is_none();
    (options.first_slice, options.slices) = (slices.first, slices.counts.map(|(own, _)| own));
    options.room = memory::available().filter(|_| may_split).map(|free| free / ROOM);
    options.unit = args.trajectory_unit.map(|unit| match unit {
        TrajectoryUnit::CyclesPerPixel => CoordinateUnit::CyclesPerPixel,
        TrajectoryUnit::Radians => CoordinateUnit::RadiansPerPixel,
        _ => CoordinateUnit::CyclesPerFieldOfView,
    });
    options.ignore_coordinates = args.trajectory.is_some();
    options.keep_matrix = args.shape.is_some() || args.trajectory.is_some() && period(args).is_some();
    io::read_scan_with(&args.kspace, &options)
}

/// The width of k-space in the stated unit, if that is one per pixel.
fn period(args: &Args) -> Option<f64> {
    match args.trajectory_unit? {
        TrajectoryUnit::CyclesPerPixel => Some(1.0),
        TrajectoryUnit::Radians => Some(TAU),
        _ => None,
    }
}
