//! What all the tiles of a job share, and the way from the picture into a tile's units and back.
//!
//! A tile's unit is the noise's level σ. There the loss is the negative log-likelihood, and one λ suits all losses.

use super::fill::fill;
use super::layout::{Layout, volume};
use super::noise::{Noise, Range};
use super::plan::Plan;
use super::tiles::{Block, Tile};
use crate::numeric::reduce::Space;
use crate::numeric::vector::{scaled, zeros};
use crate::run::clock::Clock;
use crate::run::controls::Limits;
use crate::{Error, Loss};

/// A sinogram that reaches no further below 0 than this many σ is that of an image with no negative value.
const NOISE_REACH: f64 = 6.0;

pub(super) struct Scene<'a> {
    pub plan: Plan<'a>,
    pub layout: Layout,
    /// NaN where they are unknown.
    pub data: &'a [f32],
    pub range: Range,
    pub noise: Noise,
    pub ceiling: f32,
    pub limits: &'a Limits<'a>,
    pub clock: Clock<'a>,
    /// The processes that share the picture. Each has a scene of its own part, with the range and the noise of all.
    pub space: Space<'a>,
    /// The values in the whole picture.
    pub whole_len: usize,
}

impl Scene<'_> {
    /// The value that is 0 in a tile. A blur keeps a constant, so taking one out changes nothing but the rounding.
    fn zero(&self) -> f32 {
        match self.noise.loss {
            _ if self.plan.optics.views().is_some() => 0.0,
            Loss::Poisson => self.noise.offset as f32,
            _ => self.range.low,
        }
    }

    pub fn normalised(&self, value: f32) -> f32 {
        (value - self.zero()) / self.noise.level as f32
    }

    /// The least and the largest value of the image. It is not negative unless the data are.
    pub fn bounds(&self) -> [f32; 2] {
        let allowance = if self.plan.optics.views().is_some() { NOISE_REACH * self.noise.level } else { 0.0 };
        let low = if f64::from(self.range.low) >= -allowance { 0.0 } else { f32::NEG_INFINITY };
        [if self.noise.loss == Loss::Poisson { self.zero().max(low) } else { low }, self.ceiling]
    }

    /// Whether x ≥ 0 in a tile's units is a term. For a photograph, a clip at the end does as well.
    pub fn has_floor(&self) -> bool {
        self.noise.loss == Loss::Poisson || self.plan.optics.views().is_some() && self.bounds()[0] == 0.0
    }

    /// The share of the data that is known.
    pub fn known(&self) -> f64 {
        self.range.known as f64 / self.whole_len as f64
    }

    /// The loss's factor in a tile: the counts in one unit, or 1.
    pub fn data_level(&self) -> f64 {
        if self.noise.loss == Loss::Poisson { self.noise.level / self.noise.gain } else { 1.0 }
    }

    /// The λ in the data's units that is 1 in a tile.
    pub fn lambda_unit(&self) -> f64 {
        let (_, degree) = self.noise.loss.function(&[], 1.0);
        self.noise.level.powi(degree - 1) / self.data_level()
    }

    /// The data of a `tile` among the rows of A, in a tile's units. The other rows are NaN.
    pub fn observed(&self, tile: &Tile) -> Result<Vec<f32>, Error> {
        let (&Plan { window, channels, .. }, mut observed) = (&self.plan, zeros(self.plan.rows())?);
        let source = Block { within: self.layout.space, origin: tile.spans.each_ref().map(|span| span.start) };
        let (frame, zero, unit) =
            (&self.data[tile.frame * self.layout.frame_len()..], self.zero(), self.noise.level as f32);
        observed.fill(f32::NAN);
        for (to, from) in self.plan.data.rows(window, channels).zip(source.rows(window, channels)) {
            observed[to].iter_mut().zip(&frame[from]).for_each(|(out, value)| *out = (value - zero) / unit);
        }
        Ok(observed)
    }

    /// The same with a guess in place of each NaN.
    pub fn filled(&self, observed: &[f32]) -> Result<Vec<f32>, Error> {
        let (mut filled, grid) = (scaled::<f32, f32>(1.0, observed)?, self.plan.data.within);
        let darkest = self.normalised(self.range.low);
        filled.chunks_mut(volume(grid)).try_for_each(|channel| fill(channel, grid, darkest))?;
        Ok(filled)
    }

    /// That of the image.
    pub fn image_layout(&self) -> Layout {
        Layout { space: self.plan.optics.image_size(self.layout.space), ..self.layout }
    }

    /// Writes the part of a `tile`'s `x` that is kept into the `image`, in the data's units and within the bounds.
    pub fn place(&self, tile: &Tile, x: &[f32], image: &mut [f32]) {
        let (plan, layout, ([low, high], zero)) = (&self.plan, self.image_layout(), (self.bounds(), self.zero()));
        let kept = match plan.optics.views() {
            Some(_) => plan.size.map(|len| 0..len),
            None => tile.spans.each_ref().map(|span| span.kept.clone()),
        };
        let origin = [0, 1, 2].map(|axis| plan.image.origin[axis] + kept[axis].start - tile.spans[axis].start);
        let (from, to) =
            (Block { origin, ..plan.image }, Block { within: layout.space, origin: kept.clone().map(|own| own.start) });
        let (frame, size) = (&mut image[tile.frame * layout.frame_len()..], kept.map(|own| own.len()));
        for (to, from) in to.rows(size, layout.channels).zip(from.rows(size, layout.channels)) {
            let values = frame[to].iter_mut().zip(&x[from]);
            values.for_each(|(out, value)| *out = (zero + value * self.noise.level as f32).clamp(low.min(high), high));
        }
    }
}
