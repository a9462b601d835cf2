//! What all tiles share: the grid that x lies on, the measurement A, the roughness D, and their spectra.

use std::f64::consts::PI;

use pursuit_operators::{Composition, LinearOperator, Radon, Real, Repeated, Restriction, next_smooth};

use super::balance::Balance;
use super::blur::Blur;
use super::builder::Restore;
use super::layout::{self, Extent, volume};
use super::psf::Kernel;
use super::roughness::Roughness;
use super::tiles::Block;
use crate::Error;
use crate::numeric::circulant::{Edges, Transform};
use crate::numeric::layout::Layout;
use crate::numeric::probes::eigenvalue_bound;
use crate::numeric::reduce::Space;
use crate::numeric::vector::{assign, scale, zeros};

pub(super) type Boxed<R> = Box<dyn LinearOperator<Scalar = R> + Send>;

/// How the data came from the image.
pub(super) enum Optics<'a> {
    Sharp,
    Blurred(Kernel),
    /// At these angles.
    Projected(&'a [f64]),
}

impl<'a> Optics<'a> {
    pub fn of(job: &Restore<'a>, layout: layout::Layout, spacing: Option<[f64; 3]>) -> Result<Self, Error> {
        let kernel = job.psf.as_ref().map(|psf| psf.kernel(layout, spacing.unwrap_or([1.0; 3]))).transpose()?;
        let blurred = kernel.filter(|kernel| volume(kernel.extent) > 1).map(Self::Blurred);
        Ok(job.angles.map(Self::Projected).or(blurred).unwrap_or(Self::Sharp))
    }

    /// Those of a sinogram.
    pub fn views(&self) -> Option<usize> {
        if let Self::Projected(angles) = self { Some(angles.len()) } else { None }
    }

    /// That of the image behind data of this `size`.
    pub fn image_size(&self, size: Extent) -> Extent {
        self.views().map_or(size, |_| [1, size[2], size[2]])
    }

    /// That of the PSF.
    pub fn extent(&self) -> Extent {
        if let Self::Blurred(kernel) = self { kernel.extent } else { [1; 3] }
    }

    /// Along each axis, the pixels of both rims around a `window` of data. They have all that the PSF blurs into it.
    fn rims(&self, window: Extent) -> Extent {
        /// The linear estimate is periodic, and this keeps its seam away from the picture.
        const LEAST: usize = 8;
        let least = |axis: usize| self.views().map_or(LEAST.min(window[axis] / 4), |_| 0);
        [0, 1, 2].map(|axis| (self.extent()[axis] - 1).max(least(axis)))
    }

    /// The grid of x for a `window` of data, which has a fast transform.
    pub fn grid(&self, window: Extent) -> Extent {
        let [planes, rows, columns] = [0, 1, 2].map(|axis| self.image_size(window)[axis] + self.rims(window)[axis]);
        [next_smooth(planes), next_smooth(rows), 2 * next_smooth(columns.div_ceil(2))]
    }
}

pub(super) struct Plan<'a> {
    pub optics: Optics<'a>,
    pub channels: usize,
    pub balance: Balance,
    /// The size of a tile's data, and their place among the rows of A. The other rows are a rim that is not measured.
    pub window: Extent,
    pub data: Block,
    /// The size of a tile's image, and its place in x.
    pub size: Extent,
    pub image: Block,
    /// `None` is the identity.
    pub a: Option<Boxed<f32>>,
    pub d: Roughness<f32>,
    /// The spectra of circulants that dominate A*A and D*D, on the channels and the grid.
    pub gains: Vec<f32>,
    pub roughness: Vec<f32>,
}

impl<'a> Plan<'a> {
    pub fn new(optics: Optics<'a>, channels: usize, window: Extent, balance: Balance) -> Result<Self, Error> {
        let (size, grid) = (optics.image_size(window), optics.grid(window));
        let image = Block { within: grid, origin: optics.rims(window).map(|rims| rims / 2) };
        let data = if optics.views().is_some() { Block { within: window, origin: [0; 3] } } else { image };
        let (d, mut roughness) = (Roughness::new(channels, grid, balance), zeros(channels * volume(grid))?);
        d.periodic_spectrum(&mut roughness);
        let mut this =
            Self { optics, channels, balance, window, data, size, image, a: None, d, gains: Vec::new(), roughness };
        (this.a, this.gains) = match &this.optics {
            Optics::Sharp => (None, vec![1.0; this.roughness.len()]),
            Optics::Blurred(kernel) => {
                let blur = Blur::new(kernel, channels, grid)?;
                let gains = blur.squared_gains()?.repeat(channels);
                (Some(Box::new(blur) as _), gains)
            }
            Optics::Projected(angles) => {
                let a = this.measurement()?;
                let gains = this.projection_gains(&*a, angles.len())?;
                (Some(a), gains)
            }
        };
        Ok(this)
    }

    /// A, in any precision.
    pub fn measurement<R: Real>(&self) -> Result<Boxed<R>, Error> {
        let grid = self.image.within;
        Ok(match &self.optics {
            Optics::Sharp => Box::new(pursuit_operators::Diagonal::new(vec![R::one(); self.d.cols()])?),
            Optics::Blurred(kernel) => Box::new(Blur::new(kernel, self.channels, grid)?),
            Optics::Projected(angles) => {
                let square = Restriction::new(volume(grid), &Vec::from_iter(self.image.rows(self.size, 1).flatten()))?;
                Box::new(Repeated::new(Composition::new(Radon::new(self.size[2], angles)?, square)?, self.channels)?)
            }
        })
    }

    pub fn transform(&self) -> Result<Transform<f32>, Error> {
        Transform::new(Space::default(), &[&[self.channels], &self.image.within[..]].concat(), 1, Edges::Periodic)
    }

    /// How many of so many `views` see the frequency at this `place` of the spectrum, on average. Each sees a line through the
    /// origin, and at f cycles a pixel those lines share a half circle of π f n frequencies.
    pub fn views_at(&self, place: usize, views: usize) -> f64 {
        let ([_, rows, columns], views) = (self.image.within, views as f64);
        let cycles = |index: usize, len: usize| index.min(len - index) as f64 / len as f64;
        let frequency = cycles(place / columns % rows, rows).hypot(cycles(place % columns, columns));
        views / (1.0 + PI * frequency * self.size[2] as f64)
    }

    /// A view has the same gain at each frequency that it sees. That shape is scaled until it dominates A*A.
    fn projection_gains(&self, a: &dyn LinearOperator<Scalar = f32>, views: usize) -> Result<Vec<f32>, Error> {
        let mut gains = Vec::from_iter((0..a.cols()).map(|place| (1.0 + self.views_at(place, views)) as f32));
        let roots = Vec::from_iter(gains.iter().map(|gain| gain.sqrt().recip()));
        let (mut transform, mut scratch) = (self.transform()?, zeros(a.normal_scratch_len())?);
        let mut inner = zeros(a.cols())?;
        let factor = eigenvalue_bound(Layout::whole(a.cols()), 1, &mut |x: &mut [f32]| {
            transform.filter(x, &roots, &mut inner);
            a.normal(&inner, x, &mut scratch);
            transform.filter(x, &roots, &mut inner);
            assign(x, 1.0, &inner);
            Ok(())
        })?;
        scale(&mut gains, factor);
        Ok(gains)
    }

    /// A*A's typical eigenvalue among those that are measured, before any blur.
    pub fn gain(&self) -> f64 {
        self.optics.views().map_or(1.0, |_| self.size[2] as f64)
    }

    pub fn rows(&self) -> usize {
        self.channels * volume(self.data.within)
    }

    pub fn scratch(&self) -> Result<Vec<f32>, Error> {
        zeros(self.d.scratch_len().max(self.a.as_ref().map_or(0, |a| a.scratch_len())))
    }

    /// out = Ax, or A*x.
    pub fn product(&self, is_adjoint: bool, x: &[f32], out: &mut [f32], scratch: &mut [f32]) {
        match &self.a {
            None => assign(out, 1.0, x),
            Some(a) if is_adjoint => a.adjoint(x, out, scratch),
            Some(a) => a.apply(x, out, scratch),
        }
    }
}
