//! The weight of the penalty, from the evidence that the data give for it.
//!
//! In units of the noise, the prior exp(−λ Σ‖Dx‖) makes the data most likely where λ times the typical ‖Dx‖ is about the number
//! of directions that the data determine, for each point (MacKay 1992). Both sides are taken from the linear estimate of the same
//! smoothness, x = (A*A + pD*D)⁻¹A*y with p = λ² / channels, which costs one filter.

use pursuit_operators::LinearOperator;
use pursuit_operators::parallel::{self, GRAIN};

use super::layout::volume;
use super::noise::Range;
use super::plan::Plan;
use super::scene::Scene;
use super::tiles::{Block, Tiling};
use crate::Error;
use crate::numeric::circulant::Transform;
use crate::numeric::vector::zeros;
use crate::run::workers::share_out;

/// λ‖Dx‖ over the determined directions. It is above 1 since a linear estimate spreads each edge over its neighbours.
const EVIDENCE: f64 = 1.45;
/// λ is at least this share of the one that a Gaussian prior's evidence gives, p · mean ‖Dx‖² = determined directions. Where the
/// noise rules Dx, as on smooth pictures, the sparse rule takes it for detail and would smooth too little.
const GAUSSIAN_SHARE: f64 = 0.65;
/// The search ends when λ changes by less than this share, or after so many steps.
const SETTLED: f64 = 0.1;
const MOST_STEPS: usize = 8;
/// The λ beyond which a picture is flat. Pure noise would otherwise drive it without end.
const LARGEST: f64 = 8.0;
/// Under a PSF that is too wide it would fall without end.
const LEAST: f64 = 1e-4;

/// The most tiles that λ is taken from.
const SAMPLED_TILES: usize = 12;

/// λ in a tile's units, from tiles all over the picture.
pub(super) fn find_lambda(scene: &Scene, tiling: &Tiling, workers: usize) -> Result<f64, Error> {
    let (plan, tiles) = (&scene.plan, Vec::from_iter(tiling.sample(SAMPLED_TILES, scene.space)));
    let found = share_out(tiles.len(), workers, &|index| {
        let observed = scene.observed(&tiles[index])?;
        let (known, mut scratch) =
            (Range::of(&observed).known as f64 / (plan.channels * volume(plan.window)) as f64, plan.scratch()?);
        if known == 0.0 || index > 0 && scene.clock.stop_reason().is_some() {
            return Ok([0.0; 2]);
        }
        let lambda = Wiener::new(plan, scene.filled(&observed)?, &mut scratch)?.lambda(scene, known, &mut scratch)?;
        // As within a tile, it is the roots of the norms that are averaged.
        Ok::<_, Error>([known / lambda.sqrt(), known])
    });
    let sums = found.into_iter().try_fold([0.0; 2], |[a, b], own| own.map(|[c, d]| [a + c, b + d]));
    let [roots, known] = scene.space.total(scene.space.agree(sums)?);
    Ok(if known > 0.0 { (known / roots).powi(2) } else { 1.0 })
}

/// The linear estimates of one tile.
pub(super) struct Wiener<'p> {
    plan: &'p Plan<'p>,
    pub transform: Transform<f32>,
    /// A*y.
    back: Vec<f32>,
    weights: Vec<f32>,
}

impl Plan<'_> {
    /// p: the precision of the Gaussian prior that is as wide as the one with this `lambda`.
    pub fn precision(&self, lambda: f64) -> f64 {
        lambda * lambda / self.channels as f64
    }

    /// The sum over the channels, and the mean over the frequencies, of what `term` makes of the share of them that is measured
    /// and of the spectra of A*A and D*D.
    fn spectral_mean(&self, known: f64, term: impl Fn(f64, f64, f64) -> f64 + Sync) -> f64 {
        /// The spectra are smooth enough to skip most frequencies. This stride divides no size of a grid.
        const STRIDE: usize = 7;
        let stride = if self.gains.len() > GRAIN { STRIDE } else { 1 };
        let [sum] = parallel::sum(0..self.gains.len().div_ceil(stride), GRAIN, |places| {
            let at = |place: usize| {
                let seen = self.optics.views().map_or(1.0, |views| self.views_at(place, views));
                term(known * seen.min(1.0), self.gains[place].into(), self.roughness[place].into())
            };
            [places.map(|index| at(index * stride)).sum()]
        });
        sum * stride as f64 / self.d.points() as f64
    }

    /// The directions that the data determine, for each point, if this share of them is `known`.
    fn determined(&self, lambda: f64, known: f64) -> f64 {
        let precision = self.precision(lambda);
        self.spectral_mean(known, |share, gain, roughness| share * gain / (gain + share * precision * roughness))
    }

    /// About the error of a value of the image: the root of its mean variance under the posterior.
    pub fn uncertainty(&self, lambda: f64, known: f64) -> f64 {
        let precision = self.precision(lambda);
        let variance = |share: f64, gain: f64, roughness: f64| {
            let prior = precision * roughness;
            share / (gain + prior) + if prior > 0.0 { (1.0 - share) / prior.max(precision) } else { 0.0 }
        };
        (self.spectral_mean(known, variance) / self.channels as f64).sqrt()
    }
}

impl<'p> Wiener<'p> {
    /// For data that have been `filled` in.
    pub fn new(plan: &'p Plan, filled: Vec<f32>, scratch: &mut [f32]) -> Result<Self, Error> {
        let (mut back, weights) = (zeros(plan.gains.len())?, zeros(plan.gains.len())?);
        plan.product(true, &filled, &mut back, scratch);
        Ok(Self { plan, transform: plan.transform()?, back, weights })
    }

    pub fn estimate(&mut self, lambda: f64, x: &mut [f32]) {
        let precision = self.plan.precision(lambda) as f32;
        parallel::for_each(
            (&mut self.weights[..], &self.plan.gains[..], &self.plan.roughness[..]),
            4 * GRAIN,
            #[inline(always)]
            |(weights, gains, roughness)| {
                let spectra = weights.iter_mut().zip(gains).zip(roughness);
                spectra.for_each(|((weight, gain), roughness)| *weight = 1.0 / (gain + precision * roughness));
            },
        );
        self.transform.filter(&self.back, &self.weights, x);
    }

    /// The λ that the evidence is greatest for, if this share of the data is `known`.
    fn lambda(&mut self, scene: &Scene, known: f64, scratch: &mut [f32]) -> Result<f64, Error> {
        let (plan, points, extent) = (self.plan, self.plan.d.points(), self.plan.optics.extent());
        let (mut x, mut bands) = (zeros::<f32>(plan.d.cols())?, zeros::<f32>(plan.d.rows())?);
        // The guess at the rim rings near the edges.
        let trim = [0, 1, 2].map(|axis| (extent[axis] / 2).min(plan.size[axis] / 4));
        let inner = Block { origin: [0, 1, 2].map(|axis| plan.image.origin[axis] + trim[axis]), ..plan.image };
        let rows = Vec::from_iter(inner.rows([0, 1, 2].map(|axis| plan.size[axis] - 2 * trim[axis]), 1));
        let largest = LARGEST * plan.channels as f64 * plan.gain().sqrt();
        let mut lambda = 0.1 * largest / LARGEST;
        for _ in 0..MOST_STEPS {
            self.estimate(lambda, &mut x);
            plan.d.apply(&x, &mut bands, scratch);
            let [roots, squares, count] = parallel::sum(
                &rows[..],
                GRAIN / plan.size[2],
                #[inline(always)]
                |rows| {
                    let (mut roots, mut squares, mut own) = (0.0, 0.0, vec![0.0f32; rows[0].len()]);
                    for row in rows {
                        own.fill(0.0);
                        for band in bands.chunks(points) {
                            own.iter_mut().zip(&band[row.clone()]).for_each(|(sum, entry)| *sum += entry * entry);
                        }
                        roots += parallel::sum_pairs(&own, &own, |square, _| square.sqrt().sqrt().into());
                        squares += parallel::sum_pairs(&own, &own, |square, _| square.into());
                    }
                    [roots, squares, (rows.len() * own.len()) as f64]
                },
            );
            let determined = plan.determined(lambda, known);
            let sparse = EVIDENCE * determined / (roots / count).powi(2);
            let gaussian = GAUSSIAN_SHARE * (plan.channels as f64 * determined / (squares / count)).sqrt();
            let next = sparse.max(gaussian).min(largest).max(LEAST);
            if (next / std::mem::replace(&mut lambda, next) - 1.0).abs() <= SETTLED
                || scene.clock.stop_reason().is_some()
            {
                break;
            }
        }
        Ok(lambda)
    }
}
