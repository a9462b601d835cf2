//! One term inside the interior-point method: its cones, and how they follow a change of x.
//!
//! Each group of v = Kx − c is multiplied by a root r, which gives every norm the weight 1. The cones hold a slack s that
//! becomes rv as the misfit between them is removed, and the dual is u = −r times the tail of z, or r(slope − z) on a half-line.

use super::blocks::Root;
use super::cones::{Cones, flatness};
use crate::Error;
use crate::numeric::vector::{assign, combine, norm, scaled, zeros};
use crate::terms::{Cone, Term};

enum Kind {
    /// ½ w‖v‖², whose slack is u / w.
    Quadratic { weight: f64 },
    /// v = 0, as a quadratic of growing weight with u as its multiplier. That needs no independent rows (Pougkakiotis and
    /// Gondzio 2021).
    Equality,
    /// One cone (σ, v).
    Ball { radius: f64 },
    /// A cone (t, s) for each group, which costs t. Huber's function adds ‖rv − s‖² / 2c, so that rv = s + cu / r.
    Norms { compliances: Vec<f64>, moved: Vec<f64> },
    /// The same cones at no cost, with Σ t = τ. The heads of z are its multiplier, and all move by `head_step`.
    Budget { limit: f64, head_step: f64 },
    /// s ≥ 0. A term −target · log s, as Poisson's is, adds its target to the μ that sz aims at.
    HalfLines { slopes: Vec<f64>, targets: Vec<f64> },
}

pub(super) struct Barrier {
    kind: Kind,
    pub cones: Cones,
    /// Each group's r, and rv group by group.
    roots: Vec<f64>,
    pub value: Vec<f64>,
    /// How many cones' worth of μ each of its own has. A ball counts as much as all groups, which keeps its room wide.
    pub share: f64,
}

impl Barrier {
    /// At the `image` Kx, in a problem with so many `groups`. `move_inside` must follow.
    pub fn new(term: &Term, image: Vec<f64>, groups: f64) -> Result<Self, Error> {
        let (count, rows) = (term.groups, image.len());
        let weights = || (0..count).map(|group| term.weight(group));
        let (kept, whole, each) = (weights().map(|weight| f64::from(weight > 0.0)), (1, rows), (count, rows / count));
        let (kind, roots, (count, len), share) = match term.function.cone() {
            Cone::Quadratic => (Kind::Quadratic { weight: term.level }, kept.collect(), whole, 0.0),
            Cone::Ball(0.0) => (Kind::Equality, kept.collect(), whole, 0.0),
            Cone::Ball(radius) => (Kind::Ball { radius }, kept.collect(), whole, groups),
            Cone::Norm => (Kind::Norms { compliances: Vec::new(), moved: Vec::new() }, weights().collect(), each, 1.0),
            Cone::Rounded(threshold) => {
                let compliances = weights().map(|weight| weight * threshold * threshold).collect();
                (
                    Kind::Norms { compliances, moved: zeros(rows)? },
                    weights().map(|weight| weight * threshold).collect(),
                    each,
                    1.0,
                )
            }
            Cone::Budget(limit) => (Kind::Budget { limit, head_step: 0.0 }, weights().collect(), each, 1.0),
            Cone::HalfLine(counts) => {
                let (slopes, targets) = weights().zip(counts).map(|(weight, count)| (weight, weight * count)).unzip();
                (Kind::HalfLines { slopes, targets }, kept.collect(), (count, 0), 1.0)
            }
        };
        let mut this = Self { kind, cones: Cones::new(count, len)?, roots, value: Vec::new(), share };
        this.set_value(term, image);
        Ok(this)
    }

    pub fn is_equality(&self) -> bool {
        matches!(self.kind, Kind::Equality)
    }

    fn times_roots(&self, vector: &mut [f64]) {
        let len = vector.len() / self.roots.len();
        vector
            .chunks_mut(len)
            .zip(&self.roots)
            .for_each(|(group, root)| group.iter_mut().for_each(|entry| *entry *= root));
    }

    /// Takes the `image` Kx of a new x. A half-line that is left out stays at 1.
    pub fn set_value(&mut self, term: &Term, mut image: Vec<f64>) {
        term.recentre(&mut image);
        self.times_roots(&mut image);
        if let Kind::HalfLines { .. } = self.kind {
            image.iter_mut().zip(&self.roots).for_each(|(value, root)| *value += 1.0 - root);
        }
        self.value = image;
    }

    /// What a typical cone costs, below which a cold start's μ should not be.
    pub fn typical_cost(&self) -> f64 {
        let sum: f64 = match &self.kind {
            Kind::Norms { .. } => self.value.chunks(self.cones.len).map(norm_of).sum(),
            Kind::HalfLines { targets, .. } => targets.iter().sum(),
            _ => 0.0,
        };
        sum / self.roots.len() as f64
    }

    /// The slope of a typical group's cost, which a bound's dual may have to balance.
    pub fn typical_slope(&self) -> f64 {
        match &self.kind {
            Kind::Norms { .. } => self.roots.iter().sum::<f64>() / self.roots.len() as f64,
            Kind::HalfLines { slopes, .. } => slopes.iter().sum::<f64>() / self.roots.len() as f64,
            _ => 0.0,
        }
    }

    /// Starts near the value and this `dual`, with a complementarity of about `mu`. `doubt`, at most 1, is how far to move
    /// inside, and a bound is left this much `room`.
    pub fn move_inside(&mut self, mut dual: Vec<f64>, mu: f64, room: f64, doubt: f64) {
        // μ is in the objective's units, and a slope turns it into those of s.
        let room = Some(mu / self.typical_slope()).filter(|room| room.is_finite()).unwrap_or(room);
        let Self { kind, cones: Cones { primal, dual: own, len, .. }, roots, value, share } = self;
        let group_len = dual.len() / roots.len();
        for (group, &root) in dual.chunks_mut(group_len).zip(&*roots) {
            group.iter_mut().for_each(|entry| *entry *= if root > 0.0 { (doubt - 1.0) / root } else { 0.0 });
        }
        match kind {
            Kind::Quadratic { .. } | Kind::Equality => own.tail = dual,
            Kind::Ball { radius } => {
                assign(&mut primal.tail, (1.0 - doubt) * (*radius / norm(value)).min(1.0), value);
                (primal.head[0], own.head[0], own.tail) = (*radius, norm(&dual) + mu * *share / *radius, dual);
            }
            Kind::Norms { compliances, .. } => {
                for (group, slack) in primal.tail.chunks_mut(*len).enumerate() {
                    let (compliance, span) = (compliances.get(group).unwrap_or(&0.0), group * *len..);
                    let parts = slack.iter_mut().zip(&value[span.clone()]).zip(&dual[span]);
                    parts.for_each(|((slack, value), dual)| *slack = value + compliance * dual);
                    (primal.head[group], own.head[group]) = (mu + norm_of(slack), 1.0);
                }
                own.tail = dual;
            }
            Kind::Budget { limit, .. } => {
                let (spent, count) = (value.chunks(*len).map(norm_of).sum::<f64>(), roots.len() as f64);
                let kept = (0.5 * *limit / spent).min(1.0);
                assign(&mut primal.tail, kept, value);
                let spare = (*limit - kept * spent) / count;
                primal
                    .head
                    .iter_mut()
                    .zip(primal.tail.chunks(*len))
                    .for_each(|(head, tail)| *head = spare + norm_of(tail));
                own.head.fill(mu * count / *limit);
            }
            Kind::HalfLines { slopes, targets } => {
                for group in 0..roots.len() {
                    primal.head[group] = value[group].max(0.0).hypot(room);
                    let centred = (mu + targets.get(group).unwrap_or(&0.0)) / primal.head[group];
                    own.head[group] = centred.max(if slopes.is_empty() { dual[group] } else { 0.0 });
                }
            }
        }
    }

    /// What its cones add to the gap.
    pub fn complementarity(&self) -> f64 {
        let Kind::HalfLines { targets, .. } = &self.kind else {
            return if self.share > 0.0 { self.cones.complementarity() } else { 0.0 };
        };
        let products = self.cones.primal.head.iter().zip(&self.cones.dual.head).map(|(s, z)| s * z);
        let gap = |(product, target): (f64, f64)| match target {
            0.0 => product,
            _ => product - target - target * ((product - target) / target).ln_1p(),
        };
        products.zip(targets.iter().copied().chain(std::iter::repeat(0.0))).map(gap).sum()
    }

    /// Sets the weights, of which an equality's is `omega`. Returns false if rounding has put a point on the boundary.
    pub fn reweight(&mut self, omega: f64) -> bool {
        match self.kind {
            Kind::Quadratic { weight } => {
                assign(&mut self.cones.primal.tail, -1.0 / weight, &self.cones.dual.tail);
                self.cones.weights[0] = weight;
            }
            Kind::Equality => {
                self.cones.primal.tail.fill(0.0);
                self.cones.weights[0] = omega;
            }
            _ => return self.cones.rescale(),
        }
        true
    }

    /// The root of a group's weight, without the term of rank one.
    #[inline(always)]
    pub fn root_of_weight(&self, group: usize) -> Root<'_> {
        let plain = |cone: usize| Root { scale: self.cones.weights[cone].sqrt(), bend: 0.0, axis: &[] };
        let root = match &self.kind {
            Kind::Quadratic { .. } | Kind::Equality | Kind::Ball { .. } => plain(0),
            Kind::HalfLines { .. } => plain(group),
            Kind::Budget { .. } => self.cones.root_of_weight(group, 0.0),
            Kind::Norms { compliances, .. } => {
                self.cones.root_of_weight(group, *compliances.get(group).unwrap_or(&0.0))
            }
        };
        Root { scale: root.scale * self.roots[group], ..root }
    }

    /// κ and g, if the weight has a term κggᵀ that ties all groups together.
    pub fn rank_one(&self) -> Result<Option<(f64, Vec<f64>)>, Error> {
        let Cones { axis, weights, len, .. } = &self.cones;
        let (strength, mut vector) = match self.kind {
            Kind::Ball { .. } => (2.0 * weights[0], scaled(1.0, &axis.tail)?),
            Kind::Budget { .. } => {
                let groups = axis.tail.chunks(*len).zip(&axis.head);
                (
                    self.budget_stiffness(),
                    groups.flat_map(|(b, &a)| b.iter().map(move |b| 2.0 * a * flatness(a) * b)).collect(),
                )
            }
            _ => return Ok(None),
        };
        self.times_roots(&mut vector);
        Ok(Some((strength, vector)))
    }

    /// The rise of a budget's multiplier that lowers Σ t by 1.
    fn budget_stiffness(&self) -> f64 {
        1.0 / self.cones.axis.head.iter().zip(&self.cones.weights).map(|(&a, weight)| flatness(a) / weight).sum::<f64>()
    }

    /// Zeroes the step.
    pub fn hold(&mut self) {
        self.cones.hold();
        match &mut self.kind {
            Kind::Norms { moved, .. } => moved.fill(0.0),
            Kind::Budget { head_step, .. } => *head_step = 0.0,
            _ => {}
        }
    }

    /// Begins the step that would remove the misfit and bring μ to 0 if x stayed.
    pub fn predict(&mut self) -> Result<(), Error> {
        self.hold();
        if self.share > 0.0 {
            self.cones.predict();
        }
        let Cones { primal, dual, dual_step, len, .. } = &mut self.cones;
        let mut misfit = scaled(1.0, &self.value)?;
        combine(1.0, &mut misfit, -1.0, if *len == 0 { &primal.head } else { &primal.tail });
        match &self.kind {
            Kind::HalfLines { targets, .. } => {
                dual_step
                    .head
                    .iter_mut()
                    .zip(targets)
                    .zip(&primal.head)
                    .for_each(|((step, target), s)| *step += target / s);
            }
            Kind::Norms { compliances, .. } => {
                for ((misfit, dual), compliance) in misfit.chunks_mut(*len).zip(dual.tail.chunks(*len)).zip(compliances)
                {
                    misfit.iter_mut().zip(dual).for_each(|(misfit, dual)| *misfit += compliance * dual);
                }
            }
            _ => {}
        }
        self.follow(misfit);
        Ok(())
    }

    /// Aims the step at this `mu`, with Mehrotra's second-order term.
    pub fn correct(&mut self, mu: f64) -> Result<(), Error> {
        if self.share > 0.0 {
            self.cones.correct(self.share * mu);
            self.follow(zeros(self.value.len())?);
        }
        Ok(())
    }

    /// Lets the step follow the `image` KΔx of a further change of x.
    pub fn push(&mut self, mut image: Vec<f64>) {
        self.times_roots(&mut image);
        self.follow(image);
    }

    fn follow(&mut self, mut change: Vec<f64>) {
        let stiffness = if let Kind::Budget { .. } = self.kind { self.budget_stiffness() } else { 0.0 };
        let (cones, len) = (&mut self.cones, self.value.len() / self.roots.len());
        match &mut self.kind {
            Kind::Quadratic { .. } | Kind::Equality | Kind::Ball { .. } => cones.push(&[], &change),
            Kind::HalfLines { .. } => cones.push(&change, &[]),
            Kind::Norms { compliances, .. } if compliances.is_empty() => cones.push_tails(&change, 0.0),
            Kind::Norms { compliances, moved } => {
                // What has `moved` must equal Δs + cΔu. The cone takes its share of what is missing.
                combine(1.0, moved, 1.0, &change);
                change.fill(0.0);
                cones.push_tails(&change, 0.0);
                for (group, missing) in change.chunks_mut(len).enumerate() {
                    for (missing, k) in missing.iter_mut().zip(group * len..) {
                        *missing = moved[k] - cones.primal_step.tail[k] + compliances[group] * cones.dual_step.tail[k];
                    }
                    cones.soften(group, compliances[group], missing);
                }
                cones.push_tails(&change, 0.0);
            }
            Kind::Budget { limit, head_step } => {
                cones.push_tails(&change, *head_step);
                let spent: f64 = cones.primal.head.iter().chain(&cones.primal_step.head).sum();
                *head_step += stiffness * (spent - *limit);
                change.fill(0.0);
                cones.push_tails(&change, *head_step);
            }
        }
    }

    /// u, after this `length` of the step.
    pub fn dual(&self, length: f64) -> Result<Vec<f64>, Error> {
        let Cones { dual, dual_step, len, .. } = &self.cones;
        let (point, step) = if *len == 0 { (&dual.head, &dual_step.head) } else { (&dual.tail, &dual_step.tail) };
        let mut found = scaled(-1.0, point)?;
        combine(1.0, &mut found, -length, step);
        if let Kind::HalfLines { slopes, .. } = &self.kind {
            found.iter_mut().zip(slopes).for_each(|(entry, slope)| *entry += slope);
        }
        self.times_roots(&mut found);
        Ok(found)
    }

    /// v, and how far it is outside the half-lines. There the slack stands for it, since it may be outside the domain.
    pub fn image(&self) -> Result<(Vec<f64>, f64), Error> {
        if let Kind::HalfLines { .. } = self.kind {
            let outside: f64 = self.value.iter().map(|value| value.min(0.0).powi(2)).sum();
            return Ok((scaled(1.0, &self.cones.primal.head)?, outside.sqrt()));
        }
        let (mut image, len) = (scaled::<f64, f64>(1.0, &self.value)?, self.value.len() / self.roots.len());
        for (group, root) in image.chunks_mut(len).zip(&self.roots).filter(|(_, root)| **root > 0.0) {
            group.iter_mut().for_each(|entry| *entry /= root);
        }
        Ok((image, 0.0))
    }
}

fn norm_of(group: &[f64]) -> f64 {
    group.iter().map(|entry| entry * entry).sum::<f64>().sqrt()
}
