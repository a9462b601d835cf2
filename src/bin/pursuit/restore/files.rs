//! The files of `pursuit restore`, as the library wants them.

use std::path::Path;

use pursuit::Psf;
use pursuit::io::{self, Array, Finished, Format, Order, Output, Picture, Style, View};

use super::args::Args;
use crate::failure::Failure;

/// The damaged picture.
pub struct Input {
    /// In C order and without alpha. Those of a photograph run from 0 to 1.
    pub values: Vec<f32>,
    pub shape: Vec<usize>,
    /// Whether the last axis holds channels, if that is known.
    pub colour: Option<bool>,
    /// Whether it is a PNG or a JPEG, which has nothing above white.
    pub is_photograph: bool,
    /// Each pixel's alpha, which passes through, or nothing.
    alpha: Vec<f32>,
    style: Style,
}

fn noted(array: Array, notes: &mut Vec<String>) -> Array {
    notes.extend(array.remark().map(|remark| format!("{}: {remark}", array.name())));
    array
}

impl Input {
    pub fn read(args: &Args, notes: &mut Vec<String>) -> Result<Self, Failure> {
        let Picture { array, style, .. } = io::read_picture(&args.input)?;
        let is_photograph = matches!(Format::of(&args.input)?, Format::Png | Format::Jpeg);
        let (kind, mut shape, colour) =
            (array.kind(), array.shape().to_vec(), style.as_ref().map(|own| own.channels > 1));
        let (mut style, mut values) = (style.unwrap_or(Style::of(kind, 1)), noted(array, notes).into_vec::<f32>()?);
        if let Some(white) = style.white.as_mut().filter(|_| is_photograph) {
            let level = std::mem::replace(white, 1.0) as f32;
            values.iter_mut().for_each(|value| *value /= level);
            style.rounding = style.rounding.map(|rounding| rounding / f64::from(level));
        }
        // Floats are taken to run from 0 to 1 if they about do, with their noise.
        style.white = style.white.or_else(|| values.iter().all(|value| value.is_nan() || *value < 2.0).then_some(1.0));
        let (mut alpha, mut colour) = (Vec::new(), colour);
        if style.has_alpha && args.angles.is_none() {
            let (channels, pixels) = (style.channels - 1, values.chunks(style.channels));
            alpha = pixels.clone().map(|pixel| pixel[channels]).collect();
            let mut colours = Vec::from_iter(pixels.flat_map(|pixel| &pixel[..channels]).copied());
            if colours.chunks(channels).all(|pixel| pixel == &colours[..channels])
                && alpha.iter().any(|own| *own != alpha[0])
            {
                notes.push("only the picture's alpha varies, so that is restored too".into());
                alpha.clear();
            } else {
                // What is wholly transparent is unknown.
                colours
                    .chunks_mut(channels)
                    .zip(&alpha)
                    .filter(|own| *own.1 == 0.0)
                    .for_each(|own| own.0.fill(f32::NAN));
                shape.pop();
                shape.extend((channels > 1).then_some(channels));
                (values, colour) = (colours, Some(channels > 1));
            }
        }
        Ok(Self { values, shape, colour: args.colour.or(colour), is_photograph, alpha, style })
    }

    /// An array of which only the header is read.
    #[cfg(feature = "mpi")]
    pub fn of_header(args: &Args, file: &io::PartFile) -> Self {
        let (values, alpha, style) =
            (Vec::new(), Vec::new(), file.style.as_deref().cloned().unwrap_or(Style::of(file.kind(), 1)));
        let colour = args.colour.or(file.style.as_ref().map(|_| false));
        Self { values, shape: file.shape().to_vec(), colour, is_photograph: false, alpha, style }
    }

    #[cfg(feature = "mpi")]
    pub fn has_alpha(&self) -> bool {
        !self.alpha.is_empty()
    }

    /// The distances between neighbours along the long axes of space, if the file has them all.
    fn spacing(&self) -> Option<Vec<f64>> {
        let space = &self.shape[..self.shape.len() - usize::from(self.colour?)];
        let [height, width] = self.style.pixel?;
        let distances = [Some(width), Some(height), self.style.plane_spacing];
        let long = space.iter().rev().zip(distances).filter(|(len, _)| **len > 1);
        long.map(|own| own.1).rev().collect()
    }

    /// The noise that compression has left. That of the luma is in every colour, so their mean has no less of it.
    pub fn least_noise(&self) -> Option<f64> {
        self.style.rounding.map(|rounding| rounding * (self.style.channels as f64).sqrt())
    }

    /// The shape and the style of the file for an image of this `shape` and so many `channels`.
    pub fn dressed(&self, shape: &[usize], channels: usize) -> (Vec<usize>, Style) {
        let (mut shape, mut style) = (shape.to_vec(), self.style.clone());
        style.channels = channels + usize::from(!self.alpha.is_empty());
        style.has_alpha &= style.channels == self.style.channels;
        if !self.alpha.is_empty() {
            shape.truncate(shape.len() - usize::from(channels > 1));
            shape.push(style.channels);
        }
        (shape, style)
    }

    /// Writes an `image` as the input was written, with its alpha.
    pub fn write(&self, output: &Output, image: &[f32], shape: &[usize], channels: usize) -> Result<Finished, Failure> {
        let (shape, style) = self.dressed(shape, channels);
        let pixels = image.chunks(channels).zip(&self.alpha);
        let with_alpha = Vec::from_iter(pixels.flat_map(|(colours, alpha)| colours.iter().chain([alpha]).copied()));
        let values = if self.alpha.is_empty() { image } else { &with_alpha };
        Ok(output.write_picture(View::new(values, &shape, Order::C), &style)?)
    }
}

/// How the picture came about.
pub struct Optics {
    pub psf: Option<Psf>,
    /// Where a pixel is known, and the shape of that.
    pub mask: Option<(Vec<bool>, Vec<usize>)>,
    pub angles: Option<Vec<f64>>,
    pub spacing: Option<Vec<f64>>,
}

impl Optics {
    /// With this `mask`, in place of the option's.
    pub fn read(args: &Args, input: &Input, mask: Option<&Path>, notes: &mut Vec<String>) -> Result<Self, Failure> {
        Ok(Self {
            psf: args.psf.as_deref().map(|path| read_psf(path, input, notes)).transpose()?,
            mask: mask.map(|path| read_mask(path, notes)).transpose()?,
            angles: args.angles.as_deref().map(|path| read_angles(path, notes)).transpose()?,
            spacing: args.spacing.clone().or_else(|| input.spacing().filter(|_| args.angles.is_none())),
        })
    }
}

/// A named PSF, or one from a file. It keeps its channels only if the `input` may have some.
fn read_psf(path: &Path, input: &Input, notes: &mut Vec<String>) -> Result<Psf, Failure> {
    let name = path.to_str().filter(|text| {
        !path.exists() && text.split(':').next().is_some_and(|head| head.chars().all(char::is_alphabetic))
    });
    if let Some(name) = name.filter(|name| name.contains(':') && !name.contains(['/', '\\'])) {
        return name.parse().map_err(|error: pursuit::Error| Failure::Usage(error.to_string()));
    }
    let picture = io::read_picture(path)?;
    let keeps_channels = input.colour != Some(false) && picture.style.as_ref().is_none_or(|style| !style.has_alpha);
    let array = noted(if keeps_channels { picture } else { picture.into_grey()? }.array, notes);
    array.check_finite()?;
    let shape = array.shape().to_vec();
    Ok(Psf::new(&array.into_vec()?, &shape))
}

/// By an entry of a mask.
pub fn is_known(flag: f32) -> bool {
    flag != 0.0 && !flag.is_nan()
}

fn read_mask(path: &Path, notes: &mut Vec<String>) -> Result<(Vec<bool>, Vec<usize>), Failure> {
    let array = noted(io::read_dense(path)?.into_order(Order::C)?, notes);
    let shape = array.shape().to_vec();
    Ok((array.into_vec::<f32>()?.into_iter().map(is_known).collect(), shape))
}

fn read_angles(path: &Path, notes: &mut Vec<String>) -> Result<Vec<f64>, Failure> {
    let array = noted(io::read_dense(path)?, notes);
    array.check_finite()?;
    Ok(array.into_vector()?)
}
