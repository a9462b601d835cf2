//! A problem as a sum of terms, Σ fₖ(Kₖx − cₖ), on real numbers and in units where y and each Kₖ have norms near 1.
//!
//! The data term is the first, with K = A and c = y. The penalties follow, then a ridge, and then the bounds as floors under
//! x and −x. Each term has a dual uₖ, and they *balance* if Σ Kₖ*uₖ = 0. The caller's z is −u₀.

use std::borrow::Cow;

use pursuit_operators::{Real, Scalar};

use super::form::Form;
use super::loss::Loss;
use super::problem::{Problem, entry_of};
use crate::Error;
use crate::numeric::layout::Layout;
use crate::numeric::map::Map;
use crate::numeric::vector::{combine, scale, scaled, width_of, zeros};
use crate::run::clock::Clock;
use crate::terms::{Absolute, Ball, Budget, Cone, Floor, Function, Squares, Term};

pub(crate) struct Part<'a> {
    pub map: Map<'a>,
    pub term: Term<'a>,
    /// Its place among the caller's penalties, if it is one.
    pub penalty: Option<usize>,
}

impl Part<'_> {
    /// out = Kx − c.
    pub fn image<R: Real>(&mut self, x: &[R], out: &mut [R]) -> Result<(), Error> {
        self.map.apply(x, out).map(|()| self.term.recentre(out))
    }
}

/// An x and a dual for each term.
pub(crate) struct Iterate {
    pub x: Vec<f64>,
    pub duals: Vec<Vec<f64>>,
}

/// What 1 stands for in the caller's units.
#[derive(Clone, Copy)]
pub(crate) struct Units {
    pub x: f64,
    pub y: f64,
    pub objective: f64,
}

pub(crate) struct Model<'a> {
    pub parts: Vec<Part<'a>>,
    /// The real numbers of x on this process.
    pub cols: usize,
    /// As the caller stated it.
    pub form: Form,
    pub units: Units,
    pub tolerance: f64,
    /// The rounding of the caller's element type.
    pub precision: f64,
    /// Its space is that of every vector.
    pub clock: Clock<'a>,
}

impl<'a> Model<'a> {
    /// For a checked `problem`. Only a loss that is not the squares may have weights on the data.
    pub fn new<T: Scalar>(problem: &'a Problem<T>, tolerance: f64, clock: Clock<'a>) -> Result<Self, Error> {
        let (options, unknowns, width) = (&problem.options, problem.operator.cols(), width_of::<T>());
        let (form, mut a) = (options.form()?, Map::new(problem.operator, "A")?);
        let y_unit = Some(clock.space.norm(problem.y)).filter(|&norm| norm > 0.0).unwrap_or(1.0);
        let (x_unit, mut y) = (y_unit / a.unit, scaled::<f64, T>(1.0 / y_unit, problem.y)?);
        // Ax = y is the same constraint however its rows are scaled. Those of an operator on slabs are alike.
        if form == Form::Equality && !problem.operator.has_orthonormal_rows() && clock.space.slabs().is_none() {
            a.equilibrate(1e4 * T::PRECISION)?;
            y.iter_mut().zip(&a.scales).for_each(|(y, scale)| *y *= scale);
        }
        let identity = |sign: f64| Map::identity(Layout::of_columns(problem.operator), width, sign);

        // Levels are first found as multiples of the unit of x, in the caller's objective.
        let (lambda, mut parts) = (if let Form::Lasso(lambda) = form { lambda } else { 1.0 }, Vec::new());
        for (index, penalty) in options.penalties().enumerate().filter(|(_, own)| lambda * own.lambda > 0.0) {
            let map = penalty.transform.map_or(Ok(identity(1.0)), |d| Map::new(d, "D"))?;
            let mut term = Term::new(Box::new(Absolute), penalty.rows(unknowns) / penalty.bands, width);
            (term.level, term.weights) =
                (lambda * penalty.lambda * map.unit, penalty.weights.unwrap_or_default().into());
            if mean_weight(&term) > 0.0 {
                parts.push(Part { map, term, penalty: Some(index) });
            }
        }
        // The first penalty gets the mean weight 1. `strength` is then the objective's unit over that of x.
        let (loss, degree) = options.loss.function(&y, y_unit);
        let mut strength = parts.first().map_or(a.unit * y_unit.powi(degree - 1), |first| mean_weight(&first.term));
        parts.iter_mut().for_each(|part| part.term.level /= strength);
        if let (Form::Ball(tau), Some(Part { term, .. })) = (form, parts.first_mut()) {
            let limit = tau / strength / x_unit;
            term.function = if tau > 0.0 { Box::new(Budget { limit }) } else { Box::new(Ball { radius: 0.0 }) };
            if tau == 0.0 {
                (term.level, term.weights) =
                    (1.0, term.weights.iter().map(|&weight| f64::from(weight > 0.0)).collect());
            }
            strength = a.unit * y_unit;
        }

        let mut data = Term::new(loss, problem.y.len(), width);
        match form.allowed_residual() {
            // A σ of ‖y‖ or more admits x = 0, whatever the rounding of the normalised y.
            Some(sigma) => {
                data.function = Box::new(Ball { radius: sigma / y_unit * (1.0 + f64::from(sigma >= y_unit) * 1e-12) })
            }
            None => data.level = a.unit / strength * y_unit.powi(degree - 1),
        }
        if options.loss == Loss::Poisson {
            let background = |row| entry_of(options.background.unwrap_or_default(), row).unwrap_or(0.0);
            y.iter_mut().enumerate().for_each(|(row, centre)| *centre = -background(row) / y_unit);
        }
        (data.centre, data.weights) = (y, options.data_weights.unwrap_or_default().into());
        parts.insert(0, Part { map: a, term: data, penalty: None });

        let mut add = |sign: f64, function: Box<dyn Function>, level: f64, weights: Vec<f64>, centre: Vec<f64>| {
            let term = Term { level, weights: Cow::Owned(weights), centre, ..Term::new(function, unknowns, width) };
            parts.push(Part { map: identity(sign), term, penalty: None });
        };
        if options.ridge > 0.0 {
            let weights = (1..=unknowns).map(|count| f64::from(count < unknowns)).filter(|_| options.ends_in_intercept);
            add(1.0, Box::new(Squares), options.ridge / strength * x_unit, weights.collect(), Vec::new());
        }
        for sign in [1.0, -1.0].into_iter().filter(|_| !options.bounds.is_free()) {
            let ends = (0..unknowns).map(|index| options.bounds.at(index));
            let floors = || ends.clone().map(|(low, high)| if sign > 0.0 { low } else { -high } / x_unit);
            let weights = Vec::from_iter(floors().map(|floor| f64::from(floor.is_finite())));
            let centre = Vec::from_iter(floors().map(|floor| if floor.is_finite() { floor } else { 0.0 }));
            if weights.contains(&1.0) {
                add(sign, Box::new(Floor), 1.0, weights, centre);
            }
        }
        parts.iter_mut().for_each(|part| part.term.space = clock.space);
        let units = Units { x: x_unit, y: y_unit, objective: strength * x_unit };
        Ok(Self { parts, cols: unknowns * width, form, units, tolerance, precision: T::PRECISION, clock })
    }

    /// Has every product fail once this `clock` has run out, or with none, lets them all through.
    pub fn watch(&mut self, clock: Option<Clock<'a>>) {
        self.clock = clock.unwrap_or(self.clock);
        let alarm = |clock: Clock<'a>| Box::new(move || clock.stop_reason().is_some()) as _;
        self.parts.iter_mut().for_each(|part| part.map.alarm = clock.map(alarm));
    }

    /// The products with A so far.
    pub fn products(&self) -> usize {
        self.parts[0].map.counter.products
    }

    /// y.
    pub fn data(&self) -> &[f64] {
        let term = &self.parts[0].term;
        if let Cone::HalfLine(counts) = term.function.cone() { counts } else { &term.centre }
    }

    /// The groups of the first penalty, or with none the entries of x. The methods scale their steps by a typical one.
    pub fn groups(&self) -> f64 {
        let own = self.parts.iter().find(|part| part.penalty.is_some()).map_or(self.cols, |part| part.term.groups);
        self.clock.space.total([own as f64])[0]
    }

    /// The real numbers in the whole x.
    pub fn unknowns(&self) -> usize {
        self.parts[0].map.domain.global_len
    }

    /// ‖vector‖₂, over all processes.
    pub fn norm<S: Scalar>(&self, vector: &[S]) -> f64 {
        self.clock.space.norm(vector)
    }

    /// Re⟨a, b⟩, over all processes.
    pub fn dot<S: Scalar>(&self, a: &[S], b: &[S]) -> f64 {
        self.clock.space.dot(a, b)
    }

    /// A dual of zeros for each term.
    pub fn zero_duals<R: Real>(&self) -> Result<Vec<Vec<R>>, Error> {
        self.parts.iter().map(|part| zeros(part.map.rows)).collect()
    }

    /// out = Σ Kₖ*uₖ.
    pub fn imbalance<R: Real>(&mut self, duals: &[Vec<R>], out: &mut [R], spare: &mut [R]) -> Result<(), Error> {
        self.parts[0].map.adjoint(&duals[0], out)?;
        for (part, dual) in self.parts.iter_mut().zip(duals).skip(1) {
            part.map.adjoint(dual, spare)?;
            combine(1.0, out, 1.0, spare);
        }
        Ok(())
    }

    /// The multiple of A*y that fits y best.
    pub fn first_guess(&mut self) -> Result<Vec<f64>, Error> {
        let (mut x, mut image) = (zeros::<f64>(self.cols)?, self.data().to_vec());
        self.parts[0].map.adjoint(&image, &mut x)?;
        self.parts[0].map.apply(&x, &mut image)?;
        let length = (self.norm(&x) / self.norm(&image)).powi(2);
        scale(&mut x, if length.is_finite() { length } else { 0.0 });
        Ok(x)
    }

    /// The mean size of the first penalty's groups at x. A smooth x says little about them, so its entries count a little too.
    pub fn typical_size(&mut self, x: &[f64]) -> Result<f64, Error> {
        const SHARE_OF_AN_ENTRY: f64 = 1e-3;
        let entry = Some(self.norm(x)).filter(|&length| length > 0.0).unwrap_or(1.0) / (self.unknowns() as f64).sqrt();
        let Some(part) = self.parts.iter_mut().find(|part| part.penalty.is_some()) else { return Ok(entry) };
        let mut image = zeros(part.map.rows)?;
        part.image(x, &mut image)?;
        let sum = part.term.sum(&image, 1.0, &|run| Absolute.values(run));
        Ok((sum / self.groups()).max(SHARE_OF_AN_ENTRY * entry))
    }
}

pub(crate) fn mean_weight(term: &Term) -> f64 {
    term.level * if term.weights.is_empty() { 1.0 } else { term.weights.iter().sum::<f64>() / term.groups as f64 }
}
