//! The Fourier operator of one coil, on or off the grid.

use pursuit_operators::memory::zeroed;
use pursuit_operators::{Complex32, LinearOperator, Nufft, SubsampledFft, Toeplitz};

use super::samples::{Locations, Samples};
use crate::Error;
use crate::mri::image::Sampling;

/// Far below the noise of a scan, and of the error that undersampling leaves.
pub(super) const NUFFT_TOLERANCE: f64 = 1e-4;

pub(super) type Fourier = Box<dyn LinearOperator<Scalar = Complex32> + Send>;

pub(super) struct Encoding {
    pub fourier: Fourier,
    /// The squared norm that noise of variance 1 has in one coil's weighted samples.
    pub noise_energy: f64,
}

impl Encoding {
    /// The operator F of `samples`. Off the grid, F and the samples are both weighted.
    ///
    /// The centre of a radial or spiral scan is sampled hundreds of times over, and would set the
    /// condition number. The samples in one cell of the grid therefore share one weight, which makes
    /// the system look Cartesian. It costs the image nothing, since the data outweigh the penalty there either way.
    pub fn new(grid: &[usize], samples: &mut Samples) -> Result<(Sampling, Self), Error> {
        let points = match &samples.locations {
            Locations::Points(points) => points,
            Locations::Grid(places) => {
                let mut density = zeroed(grid.iter().product(), "the sampling density")?;
                places.iter().for_each(|&place| density[place] = 1.0);
                let fourier = Box::new(SubsampledFft::<f32>::centered(grid, places)?);
                let coverage = samples.count as f64 / density.len() as f64;
                return Ok((
                    Sampling { density, coverage, noise_gain: 1.0 },
                    Self { fourier, noise_energy: samples.count as f64 },
                ));
            }
        };
        let products = Nufft::<f32>::new(grid, points, NUFFT_TOLERANCE)?;
        let roots: Vec<f64> = products.density_weights()?.into_iter().map(|area| area.min(1.0).sqrt()).collect();
        samples.values.iter_mut().zip(roots.iter().cycle()).for_each(|(value, &root)| *value *= root as f32);
        let moment = |power| roots.iter().map(|root| root.powi(power)).sum::<f64>();
        let products = products.with_weights(&roots)?;
        let normal = products.toeplitz()?;
        let density = density_of(&normal, grid)?;
        let coverage = density.iter().map(|&density| f64::from(density.min(1.0))).sum::<f64>() / density.len() as f64;
        let sampling = Sampling { density, coverage, noise_gain: (moment(4) / moment(2)).sqrt() };
        Ok((sampling, Self { fourier: Box::new(OffGrid { products, normal }), noise_energy: moment(2) }))
    }
}

/// The spectrum of the circulant matrix that is nearest to `normal`, on the centred grid.
pub(super) fn density_of(normal: &Toeplitz<f32>, grid: &[usize]) -> Result<Vec<f32>, Error> {
    let mut density = zeroed(normal.cols(), "the sampling density")?;
    for (mut place, value) in normal.circulant_spectrum()?.into_iter().enumerate() {
        let (mut centred, mut stride) = (0, 1);
        for &len in grid.iter().rev() {
            centred += (place % len + len / 2) % len * stride;
            (place, stride) = (place / len, stride * len);
        }
        density[centred] = value.max(0.0) as f32;
    }
    Ok(density)
}

/// A NUFFT whose F*F needs no interpolation.
struct OffGrid {
    products: Nufft<f32>,
    normal: Toeplitz<f32>,
}

impl LinearOperator for OffGrid {
    type Scalar = Complex32;

    fn rows(&self) -> usize {
        self.products.rows()
    }

    fn cols(&self) -> usize {
        self.products.cols()
    }

    fn scratch_len(&self) -> usize {
        self.products.scratch_len()
    }

    fn apply(&self, image: &[Complex32], samples: &mut [Complex32], scratch: &mut [Complex32]) {
        self.products.apply(image, samples, scratch);
    }

    fn adjoint(&self, samples: &[Complex32], image: &mut [Complex32], scratch: &mut [Complex32]) {
        self.products.adjoint(samples, image, scratch);
    }

    fn normal_scratch_len(&self) -> usize {
        self.normal.scratch_len()
    }

    fn normal(&self, image: &[Complex32], out: &mut [Complex32], scratch: &mut [Complex32]) {
        self.normal.apply(image, out, scratch);
    }
}
