//! What the axes of the data mean, and the copy of them that is worked on: each channel of each frame as a whole volume.

use pursuit_operators::parallel::{self, GRAIN, Runs};

use super::builder::Restore;
use crate::Error;
use crate::model::checks::require;
use crate::numeric::vector::zeros;

/// More channels than this would not be coupled to any gain, and each costs as much as a picture.
const MOST_CHANNELS: usize = 64;

/// Sizes along the three axes of space, slowest first. Those that the data lack are 1.
pub(super) type Extent = [usize; 3];

pub(super) fn volume(extent: Extent) -> usize {
    extent.iter().product()
}

/// A shape as people write it.
pub(super) fn describe(shape: &[usize]) -> String {
    shape.iter().map(usize::to_string).collect::<Vec<_>>().join(" × ")
}

/// `shape` without its axes of size 1.
pub(super) fn squeezed(shape: &[usize]) -> Vec<usize> {
    shape.iter().copied().filter(|&len| len != 1).collect()
}

/// The last three of `values`, after as many of `missing` as it takes.
pub(super) fn last_three<T: Copy>(values: &[T], missing: T) -> [T; 3] {
    std::array::from_fn(|axis| (values.len() + axis).checked_sub(3).map_or(missing, |at| values[at]))
}

#[derive(Clone, Copy)]
pub(super) struct Layout {
    /// The volumes that are restored separately.
    pub frames: usize,
    pub channels: usize,
    pub space: Extent,
}

impl Layout {
    pub fn of(job: &Restore, notes: &mut Vec<String>) -> Result<Self, Error> {
        let (shape, len) = (describe(job.shape), job.shape.iter().fold(1usize, |len, &own| len.saturating_mul(own)));
        require(len > 1, || format!("an image of {shape} has no neighbours to restore a pixel from"))?;
        let (mut axes, last) = (squeezed(job.shape), job.shape[job.shape.len() - 1]);
        let seems_colour = axes.len() >= 3 && (2..=4).contains(&last);
        if seems_colour && job.colour.is_none() {
            notes.push(format!("the last axis, of {last} entries, is taken for colour"));
        }
        let channels = if job.colour.unwrap_or(seems_colour) { last } else { 1 };
        require(channels <= MOST_CHANNELS && channels < len, || {
            format!(
                "an image of {shape} cannot have colour last: it needs several pixels, of at most {MOST_CHANNELS} channels"
            )
        })?;
        axes.truncate(axes.len() - usize::from(channels > 1));
        let mut space = last_three(&axes, 1);
        if let Some(angles) = job.angles {
            space[0] = 1;
            if space[1] != angles.len() {
                let hint = if space[2] == angles.len() { ": transpose it, to have a row for each view" } else { "" };
                return Err(Error::Shape(format!(
                    "there are {} angles, and the sinogram is {shape}{hint}",
                    angles.len()
                )));
            }
        }
        Ok(Self { frames: len / channels / volume(space), channels, space })
    }

    /// The values in a frame.
    pub fn frame_len(self) -> usize {
        self.channels * volume(self.space)
    }

    /// Those in all frames.
    pub fn len(self) -> usize {
        self.frames * self.frame_len()
    }

    /// The axes of space that are longer than 1.
    pub fn axes(self) -> usize {
        squeezed(&self.space).len()
    }

    /// The data with their channels apart, and NaN where they are unknown.
    pub fn separate(self, job: &Restore) -> Result<Vec<f32>, Error> {
        if let Some(at) = job.data.iter().position(|value| value.is_infinite()) {
            let at = job.among.and_then(|(_, share)| share.reads().into_iter().flatten().nth(at)).unwrap_or(at);
            return Err(Error::Invalid(format!("entry {at} of the image is infinite: NaN marks an unknown pixel")));
        }
        let (points, mut planar) = (volume(self.space), zeros::<f32>(job.data.len())?);
        let mask = job.mask.map(|(known, shape)| self.mask_has_channels(job, known, shape).map(|has| (known, has)));
        let mask = mask.transpose()?;
        let own = mask.zip(job.among).map(|((known, has), (_, share))| {
            let places = share.reads().into_iter().flatten();
            Vec::from_iter(places.map(|at| known[if has { at } else { at / self.channels } % known.len()]))
        });
        let mask = own.as_deref().map(|known| (known, true)).or(mask);
        for (index, plane) in planar.chunks_mut(points).enumerate() {
            let (first, channel) = (index / self.channels * points, index % self.channels);
            parallel::for_each((first..first + points, plane), 8 * GRAIN, |(pixels, plane)| {
                for (pixel, value) in pixels.zip(plane) {
                    let at = pixel * self.channels + channel;
                    let is_known = mask.is_none_or(|(known, has)| known[if has { at } else { pixel } % known.len()]);
                    *value = if is_known { job.data[at] } else { f32::NAN };
                }
            });
        }
        Ok(planar)
    }

    /// Refuses a mask whose axes are not the last of the data's, with or without the channels.
    fn mask_has_channels(self, job: &Restore, known: &[bool], shape: &[usize]) -> Result<bool, Error> {
        let (own, whole) = (squeezed(shape), squeezed(job.shape));
        let pixels = &whole[..whole.len() - usize::from(self.channels > 1)];
        let is_whole = own.iter().try_fold(1usize, |len, &own| len.checked_mul(own)) == Some(known.len());
        match [pixels, &whole].iter().position(|axes| own.len() >= pixels.len().min(2) && axes.ends_with(&own)) {
            Some(which) if is_whole => Ok(which == 1),
            _ => {
                Err(Error::Shape(format!("the mask is {}, and the image is {}", describe(shape), describe(job.shape))))
            }
        }
    }

    /// Undoes `separate`, for an image with this layout.
    pub fn interleave(self, planar: Vec<f32>) -> Result<Vec<f32>, Error> {
        if self.channels == 1 {
            return Ok(planar);
        }
        let (points, mut image) = (volume(self.space), zeros::<f32>(planar.len())?);
        for (frame, planes) in image.chunks_mut(self.frame_len()).zip(planar.chunks(self.frame_len())) {
            parallel::for_each((0..points, Runs(frame, self.channels)), 4 * GRAIN, |(places, Runs(pixels, _))| {
                for (place, pixel) in places.zip(pixels.chunks_mut(self.channels)) {
                    pixel.iter_mut().enumerate().for_each(|(channel, value)| *value = planes[channel * points + place]);
                }
            });
        }
        Ok(image)
    }
}
