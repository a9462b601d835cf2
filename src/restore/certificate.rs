//! Solving a tile's last problem, whose weights are fixed, to a proven gap.

use pursuit_operators::LinearOperator;

use super::piece::{Outcome, Piece};
use super::roughness::Roughness;
use super::scene::Scene;
use crate::numeric::vector::{assign, scaled};
use crate::{Analysis, Error, Loss, Penalty};

/// Moves the `outcome` of the rounds on to the minimiser for the `observed` data, and returns the gap that was proven.
pub(super) fn certify(scene: &Scene, piece: &Piece, observed: &[f32], outcome: &mut Outcome) -> Result<f64, Error> {
    let (plan, [data, penalty]) = (&scene.plan, piece.terms());
    let (a, d) = (plan.measurement::<f64>()?, Roughness::<f64>::new(plan.channels, plan.image.within, plan.balance));
    let y = if data.centre.is_empty() { scaled(1.0, observed)? } else { scaled(1.0, &data.centre)? };
    let penalty =
        Penalty::new(penalty.level / data.level).of(&d).group_bands(d.rows() / d.points()).weights(&penalty.weights);
    let loss = match scene.noise.loss {
        Loss::Huber { threshold } => Loss::Huber { threshold: threshold / scene.noise.level },
        loss => loss,
    };
    let (start, [low, high]) = (scaled(1.0, &outcome.x)?, scene.bounds().map(|end| [f64::from(scene.normalised(end))]));
    let mut settings = scene.limits.settings.clone();
    settings.time_limit = settings.time_limit.map(|limit| limit.saturating_sub(scene.clock.elapsed()));
    let problem = Analysis::with_penalties(&*a, &y, &[penalty]).loss(loss).data_weights(&data.weights);
    let problem = problem.bounds(&low, &high).warm_start(&start).settings(settings);
    let solution = crate::with_given!(problem, cancel_on: scene.limits.cancel).solve()?;
    assign(&mut outcome.x, 1.0, &solution.x);
    (outcome.status, outcome.rounds) = (solution.status, outcome.rounds + solution.iterations);
    Ok(solution.gap)
}
