//! Pictures: PNG, JPEG and TIFF, with their colour, depth and pixel size.

mod drawing;
mod exif;
mod imagej;
pub(super) mod jpeg;
pub(super) mod png;
pub(super) mod tiff;
pub(super) mod tiff_writer;

pub(super) use drawing::{animate, draw_still};
use num_complex::Complex64;

use super::array::{Array, Values};
use super::error::{Error, Result};
use super::kind::{self, Kind};
use super::layout::Order;

/// An array, and what its file says of it as a picture.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Picture {
    /// The values as they are stored, in C order: any planes, the rows, the columns, and the channels if there are several.
    pub array: Array,
    /// `None` if the file is no picture, but an array.
    pub style: Option<Style>,
}

/// How to show the values of a picture. A writer keeps as much of it as its format holds.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Style {
    /// The values in a pixel, with any alpha.
    pub channels: usize,
    /// Whether the last channel is alpha.
    pub has_alpha: bool,
    /// The value of full brightness. Without one, a PNG has its largest value as white.
    pub white: Option<f64>,
    /// Whether a PNG of it has 16 bits, and not 8.
    pub is_deep: bool,
    /// The height and the width of a pixel, in the file's unit.
    pub pixel: Option<[f64; 2]>,
    /// The distance between planes, in that unit.
    pub plane_spacing: Option<f64>,
    /// The standard deviation of what lossy compression has changed, in the values' unit.
    pub rounding: Option<f64>,
    unit: String,
    /// The ICC profile.
    profile: Option<Vec<u8>>,
    /// What only a TIFF has: whether 0 is white, its orientation, and what ImageJ makes of its pages.
    is_inverted: bool,
    orientation: Option<u16>,
    hyperstack: Option<imagej::Hyperstack>,
}

impl Style {
    /// That of a picture with these `channels`, none of them alpha, whose values are of this `kind`.
    pub fn of(kind: Kind, channels: usize) -> Self {
        let white = [(Kind::Bool, 1.0), (Kind::U8, 255.0), (Kind::U16, 65535.0)].into_iter().find(|own| own.0 == kind);
        Self { channels, white: white.map(|own| own.1), is_deep: kind.size() > 1, ..Self::default() }
    }

    /// The length of the unit in metres, if it is known.
    fn metres(&self) -> Option<f64> {
        let units = [
            ("inch", 0.0254),
            ("cm", 1e-2),
            ("mm", 1e-3),
            ("um", 1e-6),
            ("micron", 1e-6),
            ("\\u00B5m", 1e-6),
            ("nm", 1e-9),
        ];
        units.into_iter().find(|unit| unit.0 == self.unit).map(|unit| unit.1)
    }

    /// Whether its first three channels are red, green and blue.
    fn is_rgb(&self) -> bool {
        self.channels - usize::from(self.has_alpha) == 3 && self.hyperstack.as_ref().is_none_or(|own| own.channels <= 1)
    }
}

impl Picture {
    /// So many `planes`, and then the rows and the columns, of pixels with the `style`'s channels.
    fn new(values: Values, planes: &[usize], [rows, columns]: [usize; 2], style: Style) -> Self {
        let long = |sizes: &[usize]| Vec::from_iter(sizes.iter().copied().filter(|&len| len > 1));
        let shape = [long(planes), vec![rows, columns], long(&[style.channels])].concat();
        Self { array: values.shaped(shape, Order::C), style: Some(style) }
    }

    fn remark(&mut self, text: String) {
        self.array.remark = Some(self.array.remark.take().map_or(text.clone(), |earlier| format!("{earlier}; {text}")));
    }

    /// One value for each pixel: the luma of a colour, or the mean of other channels. If all that varies is alpha, it is that.
    /// The array's [`remark`](Array::remark) says what was dropped.
    pub fn into_grey(self) -> Result<Self, Error> {
        let name = self.array.name.clone();
        self.without_channels().map_err(|cause| cause.in_file(name))
    }

    pub(super) fn without_channels(mut self) -> Result<Self> {
        let Some(style) = self.style.as_mut().filter(|style| style.channels > 1) else { return Ok(self) };
        let (kind, channels, colours) =
            (self.array.kind(), style.channels, style.channels - usize::from(style.has_alpha));
        let (bytes, size) = (self.array.values.bytes(), kind.size());
        let pixels = || bytes.chunks_exact(channels * size);
        let is_constant =
            |part: std::ops::Range<usize>| pixels().all(|pixel| pixel[part.clone()] == bytes[part.clone()]);
        let is_coloured = pixels().any(|pixel| pixel[size..colours * size] != pixel[..(colours - 1) * size]);
        let has_transparency = !is_constant(colours * size..channels * size);
        let (mut weights, remark) =
            (vec![0.0; channels], [(is_coloured, "colour"), (has_transparency, "transparency")]);
        let dropped = Vec::from_iter(remark.into_iter().filter(|own| own.0).map(|own| own.1)).join(" and ");
        let mut remark = (!dropped.is_empty()).then(|| format!("it is read as grey, without its {dropped}"));
        if has_transparency && is_constant(0..colours * size) {
            (weights[colours], remark) = (1000.0, Some("only its alpha varies, so that is what is read".into()));
        } else if style.is_rgb() {
            weights[..3].copy_from_slice(&[299.0, 587.0, 114.0]);
        } else {
            weights[..colours].fill(1000.0 / colours as f64);
        }
        let (mut grey, mut levels) = (Values::zeroed(kind, pixels().len())?, vec![Complex64::ZERO; channels]);
        for (out, pixel) in grey.bytes_mut().chunks_exact_mut(size).zip(pixels()) {
            kind::load(kind, pixel, &mut levels);
            let level = levels.iter().zip(&weights).map(|(level, weight)| level.re * weight).sum::<f64>() / 1000.0;
            kind::store(&[if kind.is_float() { level } else { level.round() }.into()], kind, out);
        }
        (style.channels, style.has_alpha, style.profile, style.hyperstack) = (1, false, None, None);
        self.array.values = grey;
        self.array.shape.pop();
        remark.into_iter().for_each(|text| self.remark(text));
        Ok(self)
    }
}
