//! The files of a reconstruction.

use std::path::Path;

use pursuit::io::{self, Array, Finished, Format, Output, View};
use pursuit::mri::{self, Recon, Reconstruction, Tensor, TrajectoryUnit};
use pursuit::{Complex32, Error, Scalar};

use super::args::Args;
use crate::common::{note, with_given};
use crate::failure::Failure;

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

fn mask(path: &Path) -> Result<Loaded<bool>, io::Error> {
    let is_set =
        |array: Array| Ok(array.into_vec::<Complex32>()?.iter().map(|&value| value != Complex32::ZERO).collect());
    Loaded::new(io::read_dense(path)?, is_set)
}

pub struct Files {
    kspace: Loaded<Complex32>,
    maps: Option<Loaded<Complex32>>,
    mask: Option<Loaded<bool>>,
    trajectory: Option<Loaded<Complex32>>,
    /// What a scan's header says of the grid of its own trajectory, and of the image's final size.
    grid: Option<[usize; 3]>,
    crop: Option<[usize; 3]>,
    pub notes: Vec<String>,
}

impl Files {
    pub fn read(args: &Args) -> Result<Self, io::Error> {
        let (kspace, mut trajectory, mut grid, crop, notes) = match io::read_scan(&args.kspace)? {
            Some(scan) => {
                let grid = scan.trajectory.is_some().then_some(scan.encoded);
                (scan.kspace, scan.trajectory, grid, scan.recon, scan.notes)
            }
            None => (io::read_dense(&args.kspace)?, None, None, None, Vec::new()),
        };
        if let Some(path) = &args.trajectory {
            (trajectory, grid) = (Some(io::read_dense(path)?), None);
        }
        Ok(Self {
            kspace: complex(kspace)?,
            maps: args.maps.as_deref().map(|path| complex(io::read_dense(path)?)).transpose()?,
            mask: args.mask.as_deref().map(mask).transpose()?,
            trajectory: trajectory.map(complex).transpose()?,
            grid,
            crop: crop.filter(|_| args.shape.is_none()),
            notes,
        })
    }

    pub fn has_trajectory(&self) -> bool {
        self.trajectory.is_some()
    }

    pub fn recon(&self) -> Result<Recon<'_>, Error> {
        Ok(with_given!(
            Recon::new(self.kspace.tensor()?),
            maps: self.maps.as_ref().map(Loaded::tensor).transpose()?,
            mask: self.mask.as_ref().map(Loaded::tensor).transpose()?,
            trajectory: self.trajectory.as_ref().map(Loaded::tensor).transpose()?,
            shape: &self.grid,
            trajectory_unit: self.grid.map(|_| TrajectoryUnit::CyclesPerFieldOfView),
            crop: &self.crop,
        ))
    }
}

pub fn write(output: &Output, result: &Reconstruction) -> Result<Finished, Failure> {
    let order = if result.order == mri::Order::C { io::Order::C } else { io::Order::Fortran };
    if output.format() != Format::Png {
        return Ok(output.write(View::new(&result.image, &result.shape, order))?);
    }
    let mut sizes: Vec<f64> = result.image.iter().map(|value| value.magnitude()).collect();
    let white = white_level(&sizes);
    // A picture shows the two fastest axes, and tiles the others.
    let mut shape: Vec<usize> = result.shape.iter().copied().filter(|&len| len > 1).collect();
    if let ([_, .., height, width], io::Order::C) = (&shape[..], order) {
        let planes = sizes.len() / (height * width);
        sizes = (0..sizes.len()).map(|index| sizes[index % planes * height * width + index / planes]).collect();
        shape = vec![*height, *width, planes];
    }
    let grey: Vec<u8> = sizes.into_iter().map(|size| (255.0 * size / white).round() as u8).collect();
    Ok(output.write(View::grey(&grey, &shape, order))?)
}

/// The magnitude that is drawn white. A few pixels next to a coil would otherwise darken all the rest.
fn white_level(sizes: &[f64]) -> f64 {
    let mut sizes = sizes.to_vec();
    let (peak, rank) = (sizes.iter().copied().fold(f64::MIN_POSITIVE, f64::max), sizes.len() / 1000);
    sizes.select_nth_unstable_by(rank, |a, b| b.total_cmp(a)).1.max(peak / 3.0)
}
