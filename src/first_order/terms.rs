//! The iteration on a sum of terms, in whichever precision is enough.

use pursuit_operators::Real;

use super::iteration::{FirstOrder, Saddle, Schedule};
use super::metric::Metric;
use crate::Error;
use crate::model::gap::Progress;
use crate::model::sum::{Iterate, Model};
use crate::numeric::layout::Layout;
use crate::numeric::reduce::Space;
use crate::numeric::vector::{assign, combine, scaled};
use crate::run::checkpoint::{Loader, Saver};
use crate::terms::Term;

/// Single precision serves a tolerance of at least this, which is its own default, under maps whose norms are in this range.
const SINGLE_TOLERANCE: f64 = 1e-4;
const SINGLE_RANGE: std::ops::Range<f64> = 1e-10..1e10;

/// What a solver needs of the iteration, whatever its precision.
pub(crate) trait Stepper {
    fn advance(&mut self, model: &mut Model) -> Result<(), Error>;

    /// The steps so far.
    fn steps(&self) -> usize;

    /// The latest x.
    fn x(&self) -> Result<Vec<f64>, Error>;

    /// How the data's dual has moved since the last restart.
    fn drift(&self) -> Result<Vec<f64>, Error>;

    /// The progress of the latest duals with the latest x, or with `inside` if the bounds have moved it there.
    ///
    /// The slack misses what the imbalance costs. But an objective that has just fallen from `before` has about half as far to go.
    fn measure(&mut self, model: &mut Model, inside: Option<&[f64]>, before: f64) -> Result<Progress, Error>;

    /// A copy of the duals, after so many `steps` of FISTA (Beck and Teboulle 2009) on ½‖Σ Kₖ*uₖ‖² in the metric M⁻¹, with
    /// each uₖ in its domain.
    ///
    /// A repair of what is left ignores the domains, and the one group that it pushes out furthest scales the whole bound.
    /// These steps spread a local imbalance to where there is room for it.
    fn polished(&mut self, model: &mut Model, steps: usize) -> Result<Vec<Vec<f64>>, Error>;

    fn save(&self, model: &Model, saver: &mut Saver);

    fn restore(&mut self, model: &Model, loader: &mut Loader) -> Result<(), Error>;
}

/// The iteration `from` a point, for an answer whose groups are of about this `size`. Single precision halves its traffic to
/// memory, and a certificate is made in double all the same.
pub(crate) fn start(model: &mut Model, from: Iterate, size: f64) -> Result<Box<dyn Stepper>, Error> {
    fn start_as<R: Real>(model: &mut Model, from: Iterate, metric: Metric) -> Result<Box<dyn Stepper>, Error> {
        let duals = from.duals.into_iter().map(|dual| scaled(1.0, &dual)).collect::<Result<_, _>>()?;
        let mut method = FirstOrder::<R>::new(metric, scaled(1.0, &from.x)?, duals, false)?;
        method.start(model).map(|()| Box::new(method) as _)
    }
    let metric = Metric::fitted(model, size)?;
    let is_safe = model.tolerance >= SINGLE_TOLERANCE
        && model.parts.iter().all(|part| SINGLE_RANGE.contains(&part.map.unit.abs()));
    let mut is_single = is_safe || model.precision > f64::EPSILON;
    for part in &mut model.parts {
        is_single = is_single && part.map.narrow()?;
    }
    if is_single { start_as::<f32>(model, from, metric) } else { start_as::<f64>(model, from, metric) }
}

impl<R: Real> Saddle<R> for Model<'_> {
    fn term(&self, index: usize) -> &Term<'_> {
        &self.parts[index].term
    }

    fn image(&mut self, index: usize, x: &[R], out: &mut [R]) -> Result<(), Error> {
        self.parts[index].image(x, out)
    }

    fn adjoint(&mut self, index: usize, dual: &[R], out: &mut [R]) -> Result<(), Error> {
        self.parts[index].map.adjoint(dual, out)
    }

    fn space(&self) -> Space<'_> {
        self.clock.space
    }
}

impl<R: Real> Stepper for FirstOrder<R> {
    fn advance(&mut self, model: &mut Model) -> Result<(), Error> {
        FirstOrder::advance(self, model)
    }

    fn steps(&self) -> usize {
        self.schedule.total
    }

    fn x(&self) -> Result<Vec<f64>, Error> {
        scaled(1.0, &self.primal.point)
    }

    fn drift(&self) -> Result<Vec<f64>, Error> {
        let mut change = scaled::<R, R>(1.0, &self.duals[0].point)?;
        combine(1.0, &mut change, -1.0, &self.duals[0].restart_point);
        scaled(1.0, &change)
    }

    fn measure(&mut self, model: &mut Model, inside: Option<&[f64]>, before: f64) -> Result<Progress, Error> {
        if let Some(x) = inside {
            assign(&mut self.spare, 1.0, x);
            model
                .parts
                .iter_mut()
                .zip(&mut self.duals)
                .try_for_each(|(part, side)| part.image(&self.spare, &mut side.direction))?;
        }
        let smoothing = self.metric.steps.get(1).map_or(0.0, |step| step.recip());
        let progress = model.estimate(self.duals.iter().map(|side| (&side.direction[..], &side.point[..])), smoothing);
        let fall = Some(0.5 * (before - progress.objective).abs()).filter(|fall| fall.is_finite()).unwrap_or(0.0);
        Ok(Progress {
            slack: progress.slack.max(fall),
            imbalance: model.clock.space.norm(&self.primal.direction),
            ..progress
        })
    }

    fn polished(&mut self, model: &mut Model, steps: usize) -> Result<Vec<Vec<f64>>, Error> {
        let copies = || self.duals.iter().map(|side| scaled(1.0, &side.point)).collect::<Result<Vec<Vec<R>>, _>>();
        let (mut last, mut ahead) = (copies()?, if steps > 0 { copies()? } else { Vec::new() });
        let reaches = Vec::from_iter(model.parts.iter().zip(&ahead).map(|(part, dual)| part.term.reach(dual)));
        for step in 0..steps {
            model.imbalance(&ahead, &mut self.primal.direction, &mut self.spare)?;
            let (length, descent) = self.metric.descent(&self.primal.direction, &mut self.spare);
            let momentum = step as f64 / (step as f64 + 3.0);
            for (index, part) in model.parts.iter_mut().enumerate() {
                let (last, next, image) = (&mut last[index], &mut ahead[index], &mut self.duals[index].direction);
                part.map.apply(descent, image)?;
                combine(1.0, next, -length * self.metric.steps[index], image);
                part.term.project(next, reaches[index]);
                combine(-momentum, last, 1.0 + momentum, next);
                std::mem::swap(last, next);
            }
        }
        drop(ahead);
        last.into_iter().map(|dual| bytemuck::try_cast_vec(dual).or_else(|(_, dual)| scaled(1.0, &dual))).collect()
    }

    fn save(&self, model: &Model, saver: &mut Saver) {
        let Schedule { run, total, first_distance } = self.schedule;
        saver.numbers(&[run as f64, total as f64, first_distance, self.metric.margin]);
        saver.list(&self.metric.steps);
        for (side, layout) in std::iter::once(&self.primal).chain(&self.duals).zip(layouts(model)) {
            [&side.state, &side.point, &side.restart_point].into_iter().for_each(|vector| saver.vector(vector, layout));
        }
    }

    fn restore(&mut self, model: &Model, loader: &mut Loader) -> Result<(), Error> {
        let ([run, total, first_distance, margin], steps) = (loader.numbers()?, loader.list()?);
        if steps.len() != self.duals.len() || !steps.iter().chain([&margin]).all(|step| step.is_normal()) {
            return Err(loader.malformed());
        }
        self.schedule = Schedule { run: run as usize, total: total as usize, first_distance };
        (self.metric.margin, self.metric.steps) = (margin, steps);
        self.metric.invert();
        let mut sides = std::iter::once(&mut self.primal).chain(&mut self.duals).zip(layouts(model));
        sides.try_for_each(|(side, layout)| {
            let vectors = [&mut side.state, &mut side.point, &mut side.restart_point];
            vectors.into_iter().try_for_each(|vector| loader.vector(vector, layout))
        })
    }
}

/// Those of x and of each dual.
fn layouts<'a>(model: &Model<'a>) -> impl Iterator<Item = Layout<'a>> {
    std::iter::once(model.parts[0].map.domain).chain(model.parts.iter().map(|part| part.map.range))
}
