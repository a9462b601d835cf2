//! Writes an image, as numbers, as a picture or for a viewer.

use pursuit::io::{self, Finished, Format, Geometry, Output, View};
use pursuit::mri::{Order, Reconstruction};
use pursuit::{Complex32, Scalar};

use super::args::Args;
use super::files::Files;
use crate::failure::Failure;

/// In BART's order.
const TIME_AXIS: usize = 10;

pub struct Image<'a> {
    pub values: &'a [Complex32],
    pub shape: &'a [usize],
    pub order: Order,
    pub series_axis: Option<usize>,
    pub has_bart_axes: bool,
    pub geometry: Option<&'a Geometry>,
}

impl<'a> Image<'a> {
    pub fn of(args: &Args, files: &'a Files, result: &'a Reconstruction) -> Self {
        Self {
            values: &result.image,
            shape: &result.shape,
            order: result.order,
            series_axis: result.series_axis,
            has_bart_axes: files.has_bart_axes() && args.axes.is_none(),
            geometry: files.geometry.as_ref(),
        }
    }

    /// That of the values, as a file states it.
    pub fn file_order(&self) -> io::Order {
        if self.order == Order::C { io::Order::C } else { io::Order::Fortran }
    }

    pub fn write(&self, output: &Output) -> Result<Finished, Failure> {
        let is_for_viewer = matches!(output.format(), Format::Nifti | Format::Hdf5);
        let is_drawn = matches!(output.format(), Format::Png | Format::Gif | Format::Tiff);
        if !is_drawn && (self.has_bart_axes || !is_for_viewer) {
            return Ok(output.write_volume(View::new(self.values, self.shape, self.file_order()), self.geometry)?);
        }
        let (mut shape, mut places) = (Vec::new(), vec![0]);
        for axis in self.drawn_axes() {
            let faster = if self.order == Order::C { &self.shape[axis + 1..] } else { &self.shape[..axis] };
            let stride: usize = faster.iter().product();
            places = (0..self.shape[axis])
                .flat_map(|index| places.iter().map(move |place| place + index * stride))
                .collect();
            shape.push(self.shape[axis]);
        }
        if is_for_viewer {
            if let Some(frames) = self.series_axis.and_then(|_| shape.pop()) {
                shape.resize(shape.len().max(TIME_AXIS), 1);
                shape.push(frames);
            }
            let values = Vec::from_iter(places.into_iter().map(|place| self.values[place]));
            return Ok(output.write_volume(View::new(&values, &shape, io::Order::Fortran), None)?);
        }
        let sizes: Vec<f64> = places.into_iter().map(|place| self.values[place].magnitude()).collect();
        if output.format() == Format::Tiff {
            return write_pages(output, &sizes, &shape);
        }
        let white = white_level(&sizes);
        let grey: Vec<u8> = sizes.into_iter().map(|size| (255.0 * size / white).round() as u8).collect();
        Ok(output.write(View::grey(&grey, &shape, io::Order::Fortran))?)
    }

    /// Down and across run the two fastest axes but that of a series, which comes last.
    fn drawn_axes(&self) -> Vec<usize> {
        let is_still = |&axis: &usize| self.shape[axis] > 1 && Some(axis) != self.series_axis;
        let mut axes: Vec<usize> = (0..self.shape.len()).filter(is_still).collect();
        if self.order == Order::C && axes.len() > 2 {
            axes.rotate_right(2);
            axes[2..].reverse();
        }
        axes.extend(self.series_axis);
        axes
    }
}

/// Writes magnitudes in Fortran order as a TIFF, with the first two axes as its pages' rows and columns.
fn write_pages(output: &Output, sizes: &[f64], shape: &[usize]) -> Result<Finished, Failure> {
    let [rows, columns, slices] = [0, 1, 2].map(|axis| shape.get(axis).copied().unwrap_or(1));
    let by_rows =
        |page: usize| (0..rows * columns).map(move |at| (page * columns + at % columns) * rows + at / columns);
    let pages = sizes.len() / (rows * columns);
    let values = Vec::from_iter((0..pages).flat_map(by_rows).map(|place| sizes[place] as f32));
    Ok(output.write(View::new(&values, &[pages / slices, slices, rows, columns], io::Order::C))?)
}

/// The magnitude that is drawn white. A few pixels next to a coil would otherwise darken all the rest.
fn white_level(sizes: &[f64]) -> f64 {
    let mut sizes = sizes.to_vec();
    let (peak, rank) = (sizes.iter().copied().fold(f64::MIN_POSITIVE, f64::max), sizes.len() / 1000);
    sizes.select_nth_unstable_by(rank, |a, b| b.total_cmp(a)).1.max(peak / 3.0)
}
