//! The iteration on a sum of terms: what an iterate comes to, and duals that are ready for a certificate.

use pursuit_operators::Real;

use super::iteration::{FirstOrder, Saddle};
use crate::Error;
use crate::model::gap::Progress;
use crate::model::sum::Model;
use crate::numeric::vector::{combine, norm, scaled};
use crate::terms::Term;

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
}

impl<R: Real> FirstOrder<R> {
    /// The progress of the latest duals with the latest x, or with `inside` if the bounds have moved it there.
    ///
    /// The slack misses what the imbalance costs. But an objective that has just fallen from `before` has about half as far to go.
    pub fn measure(&mut self, model: &mut Model, inside: Option<&[R]>, before: f64) -> Result<Progress, Error> {
        for (part, side) in model.parts.iter_mut().zip(&mut self.duals) {
            inside.map_or(Ok(()), |x| part.image(x, &mut side.direction))?;
        }
        let smoothing = self.metric.steps.get(1).map_or(0.0, |step| step.recip());
        let progress = model.estimate(self.duals.iter().map(|side| (&side.direction[..], &side.point[..])), smoothing);
        let fall = Some(0.5 * (before - progress.objective).abs()).filter(|fall| fall.is_finite()).unwrap_or(0.0);
        Ok(Progress { slack: progress.slack.max(fall), imbalance: norm(&self.primal.direction), ..progress })
    }

    /// A copy of the duals, after so many `steps` of FISTA (Beck and Teboulle 2009) on ½‖Σ Kₖ*uₖ‖² in the metric M⁻¹, with
    /// each uₖ in its domain.
    ///
    /// A repair of what is left ignores the domains, and the one group that it pushes out furthest scales the whole bound.
    /// These steps spread a local imbalance to where there is room for it.
    pub fn polished(&mut self, model: &mut Model, steps: usize) -> Result<Vec<Vec<f64>>, Error> {
        let copies = || self.duals.iter().map(|side| scaled(1.0, &side.point)).collect::<Result<Vec<Vec<R>>, _>>();
        let (mut last, mut ahead) = (copies()?, if steps > 0 { copies()? } else { Vec::new() });
        for step in 0..steps {
            model.imbalance(&ahead, &mut self.primal.direction, &mut self.spare)?;
            let (length, descent) = self.metric.descent(&self.primal.direction, &mut self.spare);
            let momentum = step as f64 / (step as f64 + 3.0);
            for (index, part) in model.parts.iter_mut().enumerate() {
                let (last, next, image) = (&mut last[index], &mut ahead[index], &mut self.duals[index].direction);
                part.map.apply(descent, image)?;
                combine(1.0, next, -length * self.metric.steps[index], image);
                part.term.project(next);
                combine(-momentum, last, 1.0 + momentum, next);
                std::mem::swap(last, next);
            }
        }
        drop(ahead);
        last.into_iter().map(|dual| bytemuck::try_cast_vec(dual).or_else(|(_, dual)| scaled(1.0, &dual))).collect()
    }
}
