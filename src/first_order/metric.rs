//! The metric M = Σ ρₖSₖ, where each Sₖ dominates Kₖ*Kₖ and one fast transform diagonalises them all.
//!
//! Sₖ is the exact spectrum where the operator has one. Where it is nearly shift-invariant, as a projector is, it is a fit
//! that is scaled until it dominates (Ryu, Ko and Won 2020). Otherwise it is ‖Kₖ‖².

use pursuit_operators::{Real, laplacian_spectrum};

use crate::Error;
use crate::model::sum::{Model, mean_weight};
use crate::numeric::circulant::{Edges, Fit, Transform};
use crate::numeric::map::Map;
use crate::numeric::probes::eigenvalue_bound;
use crate::numeric::reduce::Space;
use crate::numeric::vector::{scaled, update, zeros};
use crate::terms::Cone;

/// The first ρ of a term that has no curvature of its own, times the mean group norm: in a flat metric, and in one with a shape,
/// where a long step of x is safe.
const FIRST_FLAT_STEP: f64 = 5.0;
const FIRST_SHAPED_STEP: f64 = 0.5;
/// The most that a restart changes a step by.
const LARGEST_CHANGE: f64 = 10.0;
/// The share of its largest eigenvalue that is added to an inexact fit, to cover what happens at the edges.
const FIT_FLOOR: f64 = 1e-2;
/// The least share of its largest eigenvalue that M has, since it is inverted in single precision.
const METRIC_FLOOR: f32 = 1e-6;
/// A spectrum is worth its transforms if its geometric mean is below this share of ‖K‖².
const WORTHWHILE: f64 = 0.5;

/// Sₖ: its largest eigenvalue, and each as a share of that. The shape is empty if they are all the same.
struct Spectrum {
    top: f64,
    shape: Vec<f32>,
}

pub(crate) struct Metric {
    /// Each ρₖ.
    pub steps: Vec<f64>,
    /// M's factor, which is 1 unless the iteration has found M too small.
    pub margin: f64,
    spectra: Vec<Spectrum>,
    /// If any spectrum has a shape: the transform, and the eigenvalues of M⁻¹ over `length`.
    filter: Option<(Transform<f32>, Vec<f32>)>,
}

impl Metric {
    /// For one term, whose ‖K‖² is `squared_norm`.
    pub fn flat(squared_norm: f64, step: f64) -> Self {
        Self {
            steps: vec![step],
            margin: 1.0,
            spectra: vec![Spectrum { top: squared_norm, shape: Vec::new() }],
            filter: None,
        }
    }

    /// For terms whose Sₖ have these `eigenvalues` under `transform`. None stand for those of the identity.
    pub fn known(transform: Transform<f32>, eigenvalues: &[&[f32]], steps: Vec<f64>) -> Result<Self, Error> {
        let identity = || Ok(Spectrum { top: 1.0, shape: Vec::new() });
        let spectra = eigenvalues
            .iter()
            .map(|own| if own.is_empty() { identity() } else { Spectrum::new(Space::default(), own, 1.0) });
        let spectra = spectra.collect::<Result<_, _>>()?;
        let mut this = Self { steps, margin: 1.0, spectra, filter: Some((transform, zeros(eigenvalues[0].len())?)) };
        this.invert();
        Ok(this)
    }

    /// Probes the maps of `model`, whose answer has groups of about this `size`.
    pub fn fitted(model: &mut Model, size: f64) -> Result<Self, Error> {
        let maps = || model.parts.iter().map(|part| &part.map);
        let grid =
            maps().find(|map| map.is_gradient).or(maps().find(|map| map.grid.is_some())).and_then(|map| map.grid);
        let (space, mut transform, mut spectra) = (model.clock.space, None, Vec::new());
        // The first map that needs probing decides the transform, so the gradients wait for it.
        for part in &mut model.parts {
            let (is_known, map) = (part.map.is_gradient && part.map.grid == grid, &mut part.map);
            let fit = match grid {
                Some(grid) if !map.is_isometry && !is_known => Some(fit(map, grid, &mut transform)?),
                _ => None,
            };
            spectra.push(match fit.zip(transform.as_mut()) {
                Some((fit, transform)) => dominating(map, fit, transform)?,
                None => Spectrum { top: map.squared_norm()?, shape: Vec::new() },
            });
        }
        for (part, spectrum) in model.parts.iter().zip(&mut spectra) {
            if let Some(grid) = grid.filter(|_| part.map.is_gradient && part.map.grid == grid) {
                let transform = match &mut transform {
                    Some(transform) => transform,
                    none => none.insert(Transform::new(space, grid, part.map.width, Edges::Periodic)?),
                };
                // With periodic edges there are more differences, so that Laplacian dominates too.
                let mut eigenvalues = zeros(model.cols / part.map.width)?;
                let turns = if transform.edges == Edges::Periodic { 2.0 } else { 1.0 };
                laplacian_spectrum(
                    grid,
                    turns,
                    space.slabs().map_or(0, |slabs| slabs.planes().start),
                    &mut eigenvalues,
                );
                *spectrum = Spectrum::new(space, &transform.arrange(eigenvalues)?, part.map.unit.powi(-2))?;
            }
        }
        let points = spectra.iter().map(|spectrum| spectrum.shape.len()).max().unwrap_or(0);
        let filter = transform.filter(|_| points > 0).zip(Some(zeros(points)?));
        // The best step for a quadratic is its curvature.
        let first_step = |term: &crate::terms::Term| match term.function.cone() {
            Cone::Quadratic | Cone::Rounded(_) => mean_weight(term),
            _ if points > 0 => FIRST_SHAPED_STEP / size,
            _ => FIRST_FLAT_STEP / size,
        };
        let steps = model.parts.iter().map(|part| first_step(&part.term)).collect();
        let mut this = Self { steps, margin: 1.0, spectra, filter };
        this.invert();
        Ok(this)
    }

    pub fn is_shaped(&self) -> bool {
        self.filter.is_some()
    }

    /// One over a bound on M's eigenvalues. In a flat metric it is the primal step.
    pub fn length(&self) -> f64 {
        1.0 / (self.margin
            * self.steps.iter().zip(&self.spectra).map(|(step, spectrum)| step * spectrum.top).sum::<f64>())
    }

    /// M⁻¹ · force, as a length and a vector, which is in `room` if the metric has a shape.
    pub fn descent<'v, R: Real>(&mut self, force: &'v [R], room: &'v mut [R]) -> (f64, &'v [R]) {
        let length = self.length();
        let Some((transform, weights)) = &mut self.filter else { return (length, force) };
        transform.filter(force, weights, room);
        (length, room)
    }

    /// Moves each step halfway, in the logarithm, to the ratio in which its dual and x have moved. That ratio minimises
    /// the distance ρₖ‖Δx‖²_Sₖ + ‖Δuₖ‖² / ρₖ, on which the rate depends (Applegate and others 2021).
    pub fn rebalance<R: Real>(&mut self, primal_move: &[R], space: Space, dual_moves: &[f64]) {
        let length = space.norm(primal_move);
        // The filter's weights are made anew below, so their room is free.
        let powers = self.filter.as_mut().map_or(&[][..], |(transform, room)| {
            transform.powers(primal_move, room);
            room
        });
        for ((step, Spectrum { top, shape }), dual_move) in self.steps.iter_mut().zip(&self.spectra).zip(dual_moves) {
            let terms = powers.iter().zip(shape).map(|(&power, &share)| f64::from(power) * f64::from(share));
            let shaped = || space.total([terms.sum()])[0].sqrt();
            let balanced = dual_move / (top.sqrt() * if shape.is_empty() { length } else { shaped() });
            if balanced.is_finite() {
                *step *= (balanced / *step).sqrt().clamp(LARGEST_CHANGE.recip(), LARGEST_CHANGE);
            }
        }
        self.invert();
    }

    /// Brings the filter up to date with the steps.
    pub fn invert(&mut self) {
        let length = self.length() * self.margin;
        let Some((_, weights)) = &mut self.filter else { return };
        weights.fill(0.0);
        for (step, Spectrum { top, shape }) in self.steps.iter().zip(&self.spectra) {
            let share = (step * top * length) as f32;
            match shape.is_empty() {
                true => weights.iter_mut().for_each(|weight| *weight += share),
                false => update(weights, shape, |weight, own| weight + share * own),
            }
        }
        weights.iter_mut().for_each(|weight| *weight = weight.max(METRIC_FLOOR).recip());
    }
}

impl Spectrum {
    fn new<R: Real>(space: Space, eigenvalues: &[R], factor: f64) -> Result<Self, Error> {
        let [top] = space.greatest([eigenvalues.iter().copied().fold(R::min_positive_value(), R::max).widen().re]);
        Ok(Self { top: factor * top, shape: scaled(1.0 / top, eigenvalues)? })
    }
}

/// The spectrum of `map` under `transform`. If there is none yet it is made: with periodic edges if those fit exactly, and
/// otherwise with reflecting ones, which join no pixels that the map keeps apart.
fn fit(map: &mut Map, grid: &[usize], transform: &mut Option<Transform<f32>>) -> Result<Fit, Error> {
    let (stated, mut products) = (if map.grid == Some(grid) { map.cosine_spectrum()? } else { None }, Vec::new());
    if transform.is_none() && stated.is_none() {
        let mut periodic = Transform::new(map.domain.space, grid, map.width, Edges::Periodic)?;
        let fit = periodic.fit(map, &mut products)?;
        if fit.is_exact {
            *transform = Some(periodic);
            return Ok(fit);
        }
    }
    let chosen =
        transform.take().map_or_else(|| Transform::new(map.domain.space, grid, map.width, Edges::Reflecting), Ok)?;
    match (stated, transform.insert(chosen)) {
        (Some(stated), cosine) if cosine.edges == Edges::Reflecting => {
            Ok(Fit { spectrum: cosine.arrange(stated)?, is_exact: true })
        }
        (_, transform) => transform.fit(map, &mut products),
    }
}

/// The multiple of `fit` that dominates K*K, or ‖K‖² if that is nearly as small.
fn dominating(map: &mut Map, mut fit: Fit, transform: &mut Transform<f32>) -> Result<Spectrum, Error> {
    let space = map.domain.space;
    let floor = FIT_FLOOR * space.greatest([fit.spectrum.iter().copied().fold(0.0, f64::max)])[0];
    if fit.is_exact && floor > 0.0 {
        return Spectrum::new(space, &fit.spectrum, 1.0);
    }
    fit.spectrum.iter_mut().for_each(|eigenvalue| *eigenvalue += floor);
    let [logs, count] = space.total([fit.spectrum.iter().map(|value| value.ln()).sum(), fit.spectrum.len() as f64]);
    let typical = (logs / count).exp();
    if floor > 0.0 && typical < WORTHWHILE * floor / FIT_FLOOR {
        let roots = Vec::from_iter(fit.spectrum.iter().map(|value| value.sqrt().recip() as f32));
        let (mut inner, mut image) = (zeros(map.cols)?, zeros(map.rows)?);
        let factor = eigenvalue_bound(map.domain, 1, &mut |x| {
            transform.filter(x, &roots, &mut inner);
            map.normal(&mut inner, &mut image).map(|()| transform.filter(&inner, &roots, x))
        })?;
        // A map's unit makes its norm about 1.
        if factor * typical < WORTHWHILE {
            return Spectrum::new(space, &fit.spectrum, factor);
        }
    }
    Ok(Spectrum { top: map.squared_norm()?, shape: Vec::new() })
}
