//! The real Lasso on a stored matrix, with any weights, ridge and intercept, and its certificate.

use pursuit_operators::Scalar;

use super::matrix::Matrix;
use super::{SAFE, dot, solution};
use crate::model::form::{Form, Pair};
use crate::model::penalty::DualNorm;
use crate::model::problem::Options;
use crate::numeric::Operator;
use crate::{Method, Settings, Solution, System};

/// All of the problem but y and λ.
pub(crate) struct Lasso<'a> {
    pub(super) matrix: Matrix<'a>,
    weights: Option<&'a [f64]>,
    pub(super) ridge: f64,
    pub(super) is_nonnegative: bool,
    has_intercept: bool,
    /// To the caller's precision.
    pub(super) round: fn(f64) -> f64,
}

/// A certified answer.
pub(crate) struct Found {
    /// The entries of x that are not 0, with their places.
    pub x: Vec<(usize, f64)>,
    pub intercept: f64,
    dual: Vec<f64>,
    bounds: [f64; 3],
    residual: f64,
    lambda: f64,
}

impl Found {
    pub fn into_solution<T: Scalar>(self, unknowns: usize) -> Solution<T> {
        let mut x = bytemuck::zeroed_vec(unknowns);
        self.x.iter().for_each(|&(place, value)| x[place] = T::of(value));
        let vectors = [x, self.dual.into_iter().map(T::of).collect()];
        Solution {
            intercept: T::of(self.intercept),
            ..solution(vectors, self.bounds, self.residual, self.lambda, self.x.len())
        }
    }
}

/// What is done to the rows: each is multiplied by the root of its weight, and for an intercept their mean is taken off.
pub(super) struct Rows {
    pub roots: Vec<f64>,
    /// One over the sum of the weights, or 0 without an intercept.
    pub centring: f64,
}

impl Rows {
    /// Returns the mean.
    pub fn apply(&self, vector: &mut [f64]) -> f64 {
        vector
            .iter_mut()
            .zip(&self.roots)
            .for_each(|(entry, &root)| *entry = if root > 0.0 { *entry * root } else { 0.0 });
        self.centre(vector)
    }

    /// For a vector that is weighted already.
    pub fn centre(&self, vector: &mut [f64]) -> f64 {
        if self.centring == 0.0 {
            return 0.0;
        }
        let mean = self.centring * dot(vector, &self.roots);
        super::add(vector, -mean, &self.roots);
        mean
    }
}

/// An x, and what it leaves of the weighted and centred y.
pub(super) struct Candidate {
    pub x: Vec<(usize, f64)>,
    pub intercept: f64,
    /// ‖r‖² and ⟨r, y⟩.
    pub sums: [f64; 2],
    pub lambda: f64,
}

impl Candidate {
    /// Turns the `residual` into the dual of the rows as given.
    pub fn new(
        x: Vec<(usize, f64)>,
        intercept: f64,
        lambda: f64,
        residual: &mut [f64],
        y: &[f64],
        rows: &Rows,
    ) -> Self {
        // A large mean leaves rounding, and the dual must add up to 0.
        let intercept = intercept + rows.centre(residual);
        let sums = [dot(residual, residual), dot(residual, y)];
        residual.iter_mut().zip(&rows.roots).for_each(|(entry, root)| *entry *= root);
        Self { x, intercept, sums, lambda }
    }
}

impl<'a> Lasso<'a> {
    /// `None` unless the checked `options` state such a problem.
    pub fn of<T: Scalar>(operator: Operator<'a, T>, options: &Options<'a, T>, settings: &Settings) -> Option<Self> {
        let is_nonnegative = options.bounds.is_only(0.0);
        let is_plain = options.is_sparse()
            && (options.groups, options.shared_support, options.power.unwrap_or(1.0)) == (None, None, 1.0)
            && options.weights.is_none_or(|weights| !weights.contains(&0.0));
        let is_ours =
            (settings.method, settings.system) == (Method::Accelerated, System::Auto) && settings.max_iterations > 0;
        let matrix = (is_plain && is_ours && !T::IS_COMPLEX).then(|| Matrix::of(operator))??;
        let (weights, ridge, has_intercept) = (options.weights, options.ridge, options.has_intercept);
        Some(Self { matrix, weights, ridge, is_nonnegative, has_intercept, round: |value| T::of(value).widen().re })
    }

    pub(super) fn rows(&self, weights: Option<&[f64]>) -> Rows {
        let roots =
            weights.map_or_else(|| vec![1.0; self.matrix.rows], |weights| weights.iter().map(|w| w.sqrt()).collect());
        Rows { centring: if self.has_intercept { dot(&roots, &roots).recip() } else { 0.0 }, roots }
    }

    pub(super) fn weight(&self, column: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[column])
    }

    /// The λ below which a column with this `correlation` would enter.
    #[inline]
    pub(super) fn pull(&self, column: usize, correlation: f64) -> f64 {
        let size = if self.is_nonnegative { correlation } else { correlation.abs() };
        self.weights.map_or(size, |weights| size / weights[column])
    }

    /// The answer, if its gap is within the `tolerance`. `correlations` are Aᵀ`dual`, and the ridge's part is taken off them.
    pub(super) fn certify(
        &self,
        candidate: Candidate,
        dual: &[f64],
        correlations: &mut [f64],
        tolerance: f64,
    ) -> Option<Found> {
        let Candidate { x, intercept, sums: [misfit, alignment], lambda } = candidate;
        let (mut penalty, mut squares) = (0.0, misfit);
        for &(column, value) in &x {
            correlations[column] -= self.ridge * value;
            (penalty, squares) = (penalty + self.weight(column) * value.abs(), squares + self.ridge * value * value);
        }
        let larger = |largest: f64, pull: f64| if pull > largest { pull } else { largest };
        let largest = correlations.iter().enumerate().map(|(column, &own)| self.pull(column, own)).fold(0.0, larger);
        let (residual, correlation) = (squares.sqrt(), DualNorm { largest, unpenalised: 0.0 });
        let pair = Pair { penalty, residual, data: residual, alignment, dual: residual, correlation };
        let bounds = Form::Lasso(lambda).bounds(&pair, tolerance);
        let is_safe = SAFE.contains(&residual) && SAFE.contains(&lambda) && dot(correlations, correlations).is_finite();
        // The intercept is rounded too, which adds to the misfit.
        let slack = ((self.round)(intercept) - intercept).powi(2) * dual.len() as f64 / bounds.objective;
        (is_safe && bounds.error + slack <= tolerance).then(|| Found {
            x,
            intercept,
            dual: dual.iter().map(|entry| bounds.dual_scale * entry).collect(),
            bounds: [bounds.objective, bounds.lower_bound, bounds.gap],
            residual: misfit.sqrt(),
            lambda,
        })
    }

    /// Ax plus the intercept.
    pub fn predict(&self, found: &Found) -> Vec<f64> {
        let (mut sum, mut column) = (vec![found.intercept; self.matrix.rows], vec![0.0; self.matrix.rows]);
        for &(place, value) in &found.x {
            match self.matrix.sparse() {
                Some(columns) => columns.add_to(&mut sum, value, place),
                None => {
                    self.matrix.copy_column(place, &mut column);
                    super::add(&mut sum, value, &column);
                }
            }
        }
        sum
    }
}
