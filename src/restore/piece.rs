//! One tile as a sum of terms, and the rounds of the first-order method that restore it.
//!
//! In a tile's units it minimises  loss(Ax − y) + λ Σ w‖Dx‖.  Each round first sets w = 1 / √(1 + pe), from the local energy e
//! of Dx and the prior's precision p. Edges and texture then cost less than under total variation (Candès, Wakin and Boyd 2008).

use pursuit_operators::LinearOperator;
use pursuit_operators::parallel::{self, GRAIN};

use super::layout::{Extent, squeezed, volume};
use super::level::Wiener;
use super::plan::{Optics, Plan};
use super::scene::Scene;
use crate::first_order::{FirstOrder, Metric, Saddle};
use crate::numeric::vector::{assign, scaled, update, zeros};
use crate::terms::{Absolute, Floor, Term};
use crate::{Error, Loss, Status};

/// The image has settled when a round moves it by less than this share of its uncertainty. The rounds are limited, since
/// reweighting may go on moving a few edges.
const SETTLED: f64 = 0.1;
const MOST_ROUNDS: usize = 40;

/// Under a loss that expects outliers, a residual counts for at most this many times the noise.
const OUTLIER: f32 = 3.0;

/// The places of the first two terms. A floor may follow.
const DATA: usize = 0;
const PENALTY: usize = 1;

/// A datum at an end of the range, which says only that the truth is there or beyond.
struct Clipped {
    row: usize,
    is_high: bool,
}

pub(super) struct Piece<'s> {
    scene: &'s Scene<'s>,
    terms: Vec<Term<'static>>,
    clipped: Vec<Clipped>,
    scratch: Vec<f32>,
}

/// Where the rounds have left a tile.
pub(super) struct Outcome {
    pub x: Vec<f32>,
    pub status: Status,
    pub rounds: usize,
}

impl Saddle<f32> for Piece<'_> {
    fn term(&self, index: usize) -> &Term<'_> {
        &self.terms[index]
    }

    fn image(&mut self, index: usize, x: &[f32], out: &mut [f32]) -> Result<(), Error> {
        match index {
            DATA => self.scene.plan.product(false, x, out, &mut self.scratch),
            PENALTY => self.scene.plan.d.apply(x, out, &mut self.scratch),
            _ => assign(out, 1.0, x),
        }
        self.terms[index].recentre(out);
        Ok(())
    }

    fn adjoint(&mut self, index: usize, dual: &[f32], out: &mut [f32]) -> Result<(), Error> {
        match index {
            DATA => self.scene.plan.product(true, dual, out, &mut self.scratch),
            PENALTY => self.scene.plan.d.adjoint(dual, out, &mut self.scratch),
            _ => assign(out, 1.0, dual),
        }
        Ok(())
    }

    fn must_stop(&self) -> bool {
        self.scene.clock.stop_reason().is_some()
    }
}

impl<'s> Piece<'s> {
    /// For the `observed` rows of A, which are NaN where they are unknown.
    pub fn new(scene: &'s Scene, observed: &[f32], lambda: f64) -> Result<Self, Error> {
        let (plan, loss) = (&scene.plan, scene.noise.loss);
        let (mut y, mut weights) = (zeros::<f64>(observed.len())?, zeros::<f64>(observed.len())?);
        update(&mut y, observed, |_, value| if value.is_nan() { 0.0 } else { value.into() });
        update(&mut weights, observed, |_, value| f64::from(!value.is_nan()));
        let mut data = Term::new(loss.function(&y, scene.noise.level).0, y.len(), 1);
        (data.level, data.weights) = (scene.data_level(), weights.into());
        // Counts are within their function, and a count of 0 is no clipped one.
        data.centre = if loss == Loss::Poisson { Vec::new() } else { y };
        let [low, high] = [scene.range.low, scene.range.high].map(|end| scene.normalised(end));
        let is_clipped = |value: f32| low < high && (value == high || value == low && loss != Loss::Poisson);
        let clipped = (0..observed.len()).filter(|&row| is_clipped(observed[row]));
        let clipped = clipped.map(|row| Clipped { row, is_high: observed[row] == high }).collect();

        let mut penalty = Term::new(Box::new(Absolute), plan.d.points(), 1);
        (penalty.level, penalty.weights) = (lambda, zeros(plan.d.points())?.into());
        let floor = scene.has_floor().then(|| Term::new(Box::new(Floor), plan.d.cols(), 1));
        Ok(Self { scene, terms: [data, penalty].into_iter().chain(floor).collect(), clipped, scratch: plan.scratch()? })
    }

    /// The memory for one on this `grid`. The method has four vectors for x and for each term's rows, and the rest is about 28.
    pub fn bytes(channels: usize, grid: Extent) -> f64 {
        let axes = squeezed(&grid).len();
        (size_of::<f32>() * channels * (4 * (3 + axes * (axes + 3) / 2) + 28)) as f64 * volume(grid) as f64
    }

    /// The data term and the penalty.
    pub fn terms(&self) -> [&Term<'_>; 2] {
        [&self.terms[DATA], &self.terms[PENALTY]]
    }

    /// The method, at the linear estimate. The penalty's step is the prior's precision. That of blurred data is between that and
    /// the noise's, as each rules some frequencies.
    fn start(&mut self, observed: &[f32]) -> Result<FirstOrder<f32>, Error> {
        let (plan, lambda, count) = (&self.scene.plan, self.terms[PENALTY].level, self.terms.len());
        let (mut x, mut wiener) =
            (zeros(plan.d.cols())?, Wiener::new(plan, self.scene.filled(observed)?, &mut self.scratch)?);
        wiener.estimate(lambda, &mut x);
        let (precision, is_sharp) = (plan.precision(lambda), matches!(plan.optics, Optics::Sharp));
        let data_step = if is_sharp { precision } else { 1.5 * (precision / plan.gain()).sqrt() };
        let steps = [data_step.min(1.0), precision, precision];
        let metric = Metric::known(
            wiener.transform,
            &[&plan.gains[..], &plan.roughness, &[]][..count],
            steps[..count].to_vec(),
        )?;
        let duals = [plan.rows(), plan.d.rows(), plan.d.cols()].into_iter().take(count).map(zeros);
        let mut method = FirstOrder::new(metric, x, duals.collect::<Result<_, _>>()?, false)?;
        method.start(self).map(|()| method)
    }

    /// Restores the tile, and tells `after_round` of each.
    pub fn run(&mut self, observed: &[f32], after_round: &dyn Fn(usize)) -> Result<Outcome, Error> {
        let (scene, mut method) = (self.scene, self.start(observed)?);
        let enough = SETTLED * scene.plan.uncertainty(self.terms[PENALTY].level, scene.known());
        let (mut x, mut energy, mut rounds) = (scaled(1.0, &method.primal.point)?, zeros(scene.plan.d.points())?, 0);
        let status = loop {
            if rounds >= scene.limits.settings.max_iterations {
                break Status::IterationLimit;
            }
            self.reweigh(&method.duals[PENALTY].direction, &mut energy);
            self.revise_clipped(&mut method);
            method.advance(self)?;
            if let Some(reason) = scene.clock.stop_reason() {
                break reason;
            }
            rounds += 1;
            after_round(rounds);
            let change = self.distance(&method.primal.point, &x);
            assign(&mut x, 1.0, &method.primal.point);
            if change <= enough && rounds > 1 || rounds == MOST_ROUNDS {
                break Status::Converged;
            }
        };
        Ok(Outcome { x, status, rounds })
    }

    /// The root mean square of the difference between two x, within the image.
    fn distance(&self, a: &[f32], b: &[f32]) -> f64 {
        let Plan { image, size, channels, .. } = self.scene.plan;
        let squares = image
            .rows(size, channels)
            .map(|row| parallel::sum_pairs(&a[row.clone()], &b[row], |a, b| ((a - b) * (a - b)).into()));
        (squares.sum::<f64>() / (channels * volume(size)) as f64).sqrt()
    }

    /// Sets the penalty's weights from the `bands` of Dx.
    fn reweigh(&mut self, bands: &[f32], energy: &mut [f32]) {
        let (plan, penalty) = (&self.scene.plan, &mut self.terms[PENALTY]);
        let precision = plan.precision(penalty.level) as f32;
        plan.d.local_energy(bands, energy, &mut self.scratch[..penalty.groups]);
        update(penalty.weights.to_mut(), energy, move |_, energy| {
            (1.0 / (1.0 + precision * energy.abs()).sqrt()).into()
        });
    }

    /// Gives each clipped datum the square that fits its likelihood at the present Ax.
    ///
    /// With z the distance of Ax beyond the end, that likelihood is the normal Φ(z), which is near 1 / (1 + exp(−1.6 z)). Its
    /// curvature is the weight, which leaves out what is far beyond. Its slope moves the centre outwards, which undoes the bias
    /// of clipped noise. That is done only where the image is clipped too, since a plateau without noise has no such bias.
    fn revise_clipped(&mut self, method: &mut FirstOrder<f32>) {
        const SLOPE: f64 = 1.6;
        let (scene, data, side, step) =
            (self.scene, &mut self.terms[DATA], &mut method.duals[DATA], method.metric.steps[DATA]);
        let (ends, bounds) = ([scene.range.low, scene.range.high], scene.bounds());
        for &Clipped { row, is_high } in &self.clipped {
            let (end, outwards) =
                (f64::from(scene.normalised(ends[usize::from(is_high)])), if is_high { 1.0 } else { -1.0 });
            let fitted = f64::from(side.direction[row]) + data.centre.get(row).unwrap_or(&0.0);
            let beyond = (outwards * (fitted - end)).max(0.0);
            let chance = 1.0 / (1.0 + (-SLOPE * beyond).exp());
            data.weights.to_mut()[row] = SLOPE * SLOPE * chance * (1.0 - chance);
            if scene.noise.loss == Loss::Squares && ends[usize::from(is_high)] == bounds[usize::from(is_high)] {
                let centre = end + outwards * (beyond + 1.0 / (SLOPE * chance));
                // The state holds the dual less step · (Ax − centre).
                side.state[row] += (step * (centre - data.centre[row])) as f32;
                data.centre[row] = centre;
            }
        }
    }

    /// The sum and the number of the squared residuals, each in units of its own noise, once `x` is made as little negative
    /// as the image may be. A wrong model can often fit the data only by ringing, which that removes.
    pub fn residuals(&mut self, observed: &[f32], x: &mut [f32]) -> Result<[f64; 2], Error> {
        let (scene, mut fitted) = (self.scene, zeros::<f32>(observed.len())?);
        // A ray sums what little the rounds leave below 0, which would pass for a misfit.
        let least = scene.plan.optics.views().map_or(scene.normalised(scene.bounds()[0]), |_| f32::NEG_INFINITY);
        x.iter_mut().for_each(|value| *value = if *value < least { least } else { *value });
        scene.plan.product(false, x, &mut fitted, &mut self.scratch);
        self.clipped.iter().for_each(|clipped| fitted[clipped.row] = f32::NAN);
        let (are_counts, counts) = (scene.noise.loss == Loss::Poisson, scene.data_level() as f32);
        let largest = if are_counts || scene.noise.loss == Loss::Squares { f32::INFINITY } else { OUTLIER };
        Ok(parallel::sum((observed, &fitted[..]), 4 * GRAIN, |(observed, fitted)| {
            let level = |mean: f32| if are_counts { (mean * counts).max(1.0).sqrt() / counts } else { 1.0 };
            let sizes = observed.iter().zip(fitted).map(|(&y, &mean)| (y - mean).abs() / level(mean));
            sizes
                .filter(|size| !size.is_nan())
                .fold([0.0; 2], |[sum, count], size| [sum + f64::from(size.min(largest)).powi(2), count + 1.0])
        }))
    }
}
