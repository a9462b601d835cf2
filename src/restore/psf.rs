//! Point spread functions: given or named, checked, and scaled to sum to 1.

use std::str::FromStr;

use super::layout::{Extent, Layout, describe, last_three, squeezed, volume};
use crate::Error;
use crate::model::checks::require;
use crate::numeric::vector::require_finite;

/// A Gaussian is cut off at this many widths, as in `scipy.ndimage.gaussian_filter`.
const GAUSSIAN_REACH: f64 = 4.0;

/// A blur. It is scaled to sum to 1, so it may be in counts.
///
/// `"gaussian:1.6"`, `"gaussian:2,1.8,1.8"` and `"disc:4"` parse to one.
#[derive(Debug, Clone, PartialEq)]
pub struct Psf(Source);

#[derive(Debug, Clone, PartialEq)]
enum Source {
    Given { taps: Vec<f64>, shape: Vec<usize> },
    Gaussian(Vec<f64>),
    Disc(f64),
}

/// A PSF on the axes of an image: one, or one for each channel.
pub(super) struct Kernel {
    pub taps: Vec<f64>,
    pub extent: Extent,
}

impl Psf {
    /// The `taps` of this `shape`, in C order, about the index ⌊k/2⌋ on each axis. Its axes are the last of the image's space.
    /// With all of those and then the channels, it is one PSF for each channel.
    pub fn new(taps: &[f64], shape: &[usize]) -> Self {
        Self(Source::Given { taps: taps.to_vec(), shape: shape.to_vec() })
    }

    /// A Gaussian with these standard deviations, in pixels, on the last axes of space. A single one is for all axes.
    pub fn gaussian(widths: &[f64]) -> Self {
        Self(Source::Gaussian(widths.to_vec()))
    }

    /// The blur of a lens that is out of focus, in each plane, with this radius in pixels.
    pub fn disc(radius: f64) -> Self {
        Self(Source::Disc(radius))
    }

    /// On an image of this `layout`, whose neighbours are so far apart, in pixels of the last axis.
    pub(super) fn kernel(&self, layout: Layout, spacing: [f64; 3]) -> Result<Kernel, Error> {
        let on_long_axes = |sizes: [f64; 3]| std::array::from_fn(|a| if layout.space[a] > 1 { sizes[a] } else { 0.0 });
        let mut kernel = match &self.0 {
            Source::Given { taps, shape } => given(taps, shape, layout)?,
            Source::Gaussian(widths) => {
                require((1..=layout.axes()).contains(&widths.len()), || {
                    format!("the Gaussian has {} widths, and the image has {} axes", widths.len(), layout.axes())
                })?;
                let widths = match widths[..] {
                    [width] => on_long_axes(spacing.map(|distance| width / distance)),
                    _ => last_three(widths, 0.0),
                };
                sampled(widths.map(|width| GAUSSIAN_REACH * width), layout, |offset| {
                    (-0.5 * (0..3).map(|a| (offset[a] / widths[a].max(f64::MIN_POSITIVE)).powi(2)).sum::<f64>()).exp()
                })?
            }
            // A pixel on the rim has about the share of it that is inside.
            Source::Disc(radius) => sampled(on_long_axes([0.0, *radius, *radius]), layout, |[_, down, across]| {
                (radius + 0.5 - down.hypot(across)).clamp(0.0, 1.0)
            })?,
        };
        for taps in kernel.taps.chunks_mut(volume(kernel.extent)) {
            let (sum, size) = (taps.iter().sum::<f64>(), taps.iter().map(|tap| tap.abs()).sum::<f64>());
            require(sum > 0.1 * size, || {
                format!("the PSF sums to {sum:.3e}, so it is no blur: its sum must be clearly positive")
            })?;
            taps.iter_mut().for_each(|tap| *tap /= sum);
            require_centred(taps, kernel.extent)?;
        }
        Ok(kernel)
    }
}

impl FromStr for Psf {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let (name, sizes) = text.split_once(':').unwrap_or((text, ""));
        let sizes: Option<Vec<f64>> = sizes.split(',').map(|size| size.trim().parse().ok()).collect();
        match (name, sizes.as_deref()) {
            ("gaussian", Some(widths)) => Ok(Self::gaussian(widths)),
            ("disc" | "disk", Some(&[radius])) => Ok(Self::disc(radius)),
            _ => Err(Error::Invalid(format!("`{text}` names no PSF: give gaussian:WIDTH or disc:RADIUS, in pixels"))),
        }
    }
}

fn require_within(extent: Extent, layout: Layout) -> Result<(), Error> {
    if (0..3).all(|axis| extent[axis] <= layout.space[axis]) {
        return Ok(());
    }
    let first = (0..2).find(|&axis| extent[axis].max(layout.space[axis]) > 1).unwrap_or(2);
    let [own, image] = [extent, layout.space].map(|sizes| describe(&sizes[first..]));
    Err(Error::Shape(format!("the PSF is {own}, which is larger than the image of {image}")))
}

fn given(taps: &[f64], shape: &[usize], layout: Layout) -> Result<Kernel, Error> {
    if taps.is_empty() || shape.iter().try_fold(1usize, |len, &own| len.checked_mul(own)) != Some(taps.len()) {
        return Err(Error::Shape(format!("{} values do not make a PSF of {}", taps.len(), describe(shape))));
    }
    require_finite(taps, "the PSF")?;
    let has_channels = shape.len() == layout.axes() + 1 && shape.last() == Some(&layout.channels);
    let (axes, channels) = if has_channels { (&shape[..shape.len() - 1], layout.channels) } else { (shape, 1) };
    // A size of 1 tells a row from a column, unless the image has too few axes for that.
    let axes = if axes.len() > layout.axes() { squeezed(axes) } else { axes.to_vec() };
    if axes.len() > layout.axes() {
        let (own, image) = (describe(shape), describe(&squeezed(&layout.space)));
        return Err(Error::Shape(format!("the PSF is {own}, which has more axes than the image of {image}")));
    }
    let extent = last_three(&axes, 1);
    require_within(extent, layout)?;
    Ok(Kernel {
        taps: (0..channels).flat_map(|channel| taps[channel..].iter().step_by(channels).copied()).collect(),
        extent,
    })
}

/// The values of `profile` at the offsets from the centre, up to about `reaches`.
fn sampled(reaches: [f64; 3], layout: Layout, profile: impl Fn([f64; 3]) -> f64) -> Result<Kernel, Error> {
    require(reaches.iter().all(|reach| *reach >= 0.0), || {
        "a PSF's width must be a number that is not negative".into()
    })?;
    let extent = reaches.map(|reach| 2 * (reach.round() as u32 as usize) + 1);
    require_within(extent, layout)?;
    let offset = |tap| std::array::from_fn(|axis| index_along(tap, extent, axis) as f64 - (extent[axis] / 2) as f64);
    Ok(Kernel { taps: (0..volume(extent)).map(|tap| profile(offset(tap))).collect(), extent })
}

/// The index along `axis` of a `place` in C order.
pub(super) fn index_along(place: usize, extent: Extent, axis: usize) -> usize {
    place / extent[axis + 1..].iter().product::<usize>() % extent[axis]
}

/// Refuses a PSF that peaks in its first corner and falls from both ends towards the middle, as an FFT wants it.
fn require_centred(taps: &[f64], extent: Extent) -> Result<(), Error> {
    let wraps = |axis: usize| {
        let (stride, len) = (extent[axis + 1..].iter().product::<usize>(), extent[axis]);
        len >= 4 && taps[(len - 1) * stride] > 2.0 * taps[len / 2 * stride].abs() + 0.01 * taps[0]
    };
    let is_shifted =
        taps.iter().all(|tap| *tap <= 1.001 * taps[0]) && (0..3).all(|axis| extent[axis] == 1 || wraps(axis));
    require(!is_shifted || taps.len() == 1, || {
        "the PSF peaks in its corner, as an FFT wants it: move its peak to the centre, as numpy.fft.fftshift does"
            .into()
    })
}
