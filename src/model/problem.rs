//! A problem as the caller states it, through either builder, and the checks that hold for every method.

use pursuit_operators::{Complex64, Scalar};

use super::checks::{require, require_len, require_not_negative, require_weights};
use super::form::Form;
use super::loss::Loss;
use crate::Error;
use crate::numeric::Operator;
use crate::numeric::vector::require_finite;

/// λ Σ wᵢ‖(Dx)ᵢ‖ over the groups i of Dx: one of the penalties that [`Analysis::with_penalties`](crate::Analysis) adds up.
#[derive(Clone, Copy)]
pub struct Penalty<'a, T> {
    pub(crate) lambda: f64,
    pub(crate) transform: Option<Operator<'a, T>>,
    pub(crate) bands: usize,
    pub(crate) weights: Option<&'a [f64]>,
}

impl<'a, T: Scalar> Penalty<'a, T> {
    /// `lambda` ‖x‖₁.
    pub fn new(lambda: f64) -> Self {
        Self { lambda, transform: None, bands: 1, weights: None }
    }

    /// Penalises Dx in place of x.
    #[must_use]
    pub fn of(self, d: &'a (dyn pursuit_operators::LinearOperator<Scalar = T> + 'a)) -> Self {
        Self { transform: Some(d), ..self }
    }

    /// Cuts Dx into `bands` equal parts, and makes a group of one entry from each.
    #[must_use]
    pub fn group_bands(self, bands: usize) -> Self {
        Self { bands, ..self }
    }

    /// One weight for each group. Zero is no penalty.
    #[must_use]
    pub fn weights(self, weights: &'a [f64]) -> Self {
        Self { weights: Some(weights), ..self }
    }

    /// The entries of Dx, for an x with so many.
    pub(crate) fn rows(&self, unknowns: usize) -> usize {
        self.transform.map_or(unknowns, |d| d.rows())
    }

    fn check(&self, a: Operator<T>) -> Result<(), Error> {
        let (m, n, k, bands) = (a.rows(), a.cols(), self.rows(a.cols()), self.bands);
        if let Some(d) = self.transform.filter(|d| d.cols() != n || k == 0) {
            let fault = if k == 0 { "D needs a row" } else { "their columns must agree" };
            return Err(Error::Shape(format!("D is {k} × {} and A is {m} × {n}: {fault}", d.cols())));
        } else if !k.is_multiple_of(bands) {
            return Err(Error::Shape(format!("the {k} rows of D do not make {bands} equal bands")));
        }
        require_not_negative(Some(self.lambda), "a penalty's lambda")?;
        self.weights.map_or(Ok(()), |weights| require_penalty_weights(weights, k / bands, "groups"))
    }
}

pub(crate) fn require_penalty_weights(weights: &[f64], len: usize, side: &str) -> Result<(), Error> {
    require_len(weights.len(), "the list of weights", len, side)?;
    let is_valid = |weight: f64| weight == 0.0 || (1e-40..=1e40).contains(&weight);
    require_weights(weights, "weight", is_valid, "0, or between 1e-40 and 1e40")
}

/// Entry `index` of a list that has one number for each entry, or one for all, or none.
pub(crate) fn entry_of(list: &[f64], index: usize) -> Option<f64> {
    list.get(index).or(list.first()).copied()
}

/// The bounds on the entries of x.
#[derive(Clone, Copy, Default)]
pub(crate) struct Interval<'a> {
    pub given: Option<(&'a [f64], &'a [f64])>,
    pub is_nonnegative: bool,
}

impl Interval<'_> {
    /// The lower and the upper bound of an entry.
    pub fn at(&self, index: usize) -> (f64, f64) {
        let (low, high) = self.given.unwrap_or_default();
        let low = entry_of(low, index).unwrap_or(f64::NEG_INFINITY);
        (if self.is_nonnegative { low.max(0.0) } else { low }, entry_of(high, index).unwrap_or(f64::INFINITY))
    }

    /// Whether every entry has the lower bound `low`, and no upper one.
    pub fn is_only(&self, low: f64) -> bool {
        (0..self.len()).all(|index| self.at(index) == (low, f64::INFINITY))
    }

    pub fn is_free(&self) -> bool {
        self.is_only(f64::NEG_INFINITY)
    }

    fn len(&self) -> usize {
        self.given.map_or(1, |(low, high)| low.len().max(high.len()))
    }

    /// Moves each entry of a real x inside its bounds, as they are before any rounding. If the type has no number
    /// between them, it gets the nearest.
    pub fn clamp<T: Scalar>(&self, x: &mut [T]) {
        for (index, entry) in x.iter_mut().enumerate().take(if self.is_free() { 0 } else { usize::MAX }) {
            let (low, high) = self.at(index);
            let rounded = T::of(entry.widen().re.clamp(low, high)).widen().re;
            let inwards = f64::from(rounded < low) - f64::from(rounded > high);
            let moved =
                T::of(rounded + inwards * T::PRECISION * rounded.abs().max(f32::MIN_POSITIVE.into())).widen().re;
            *entry = T::of(if (low..=high).contains(&moved) { moved } else { rounded });
        }
    }

    fn check<T: Scalar>(&self, unknowns: usize) -> Result<(), Error> {
        for bound in self.given.iter().flat_map(|(low, high)| [low, high]).filter(|bound| bound.len() != 1) {
            require_len(bound.len(), "a list of bounds", unknowns, "columns")?;
        }
        let has_nan = self.given.is_some_and(|(low, high)| low.iter().chain(high).any(|bound| bound.is_nan()));
        require(!has_nan, || "a bound is NaN: an entry with none has an infinite one".into())?;
        for index in 0..self.len() {
            let (low, high) = self.at(index);
            require(low <= high && low < f64::INFINITY && high > f64::NEG_INFINITY, || {
                format!("entry {index} of x has the bounds {low} and {high}: no number lies between them")
            })?;
        }
        require(!T::IS_COMPLEX || self.is_free(), || {
            let what = if self.is_nonnegative { "be non-negative" } else { "have bounds" };
            format!("a complex x cannot {what}: wrap the operator in RealSignal")
        })
    }
}

/// All that a builder is told but for A, y and the controls. Each method of a builder documents its field.
#[derive(Clone, Default)]
pub(crate) struct Options<'a, T> {
    pub sigma: Option<f64>,
    pub lambda: Option<f64>,
    pub tau: Option<f64>,
    /// The seed of cross-validation.
    pub seed: Option<u64>,
    pub loss: Loss,
    pub background: Option<&'a [f64]>,
    pub data_weights: Option<&'a [f64]>,
    pub ridge: f64,
    pub has_intercept: bool,
    /// Whether the last entry of x stands for the intercept, which the ridge leaves out.
    pub ends_in_intercept: bool,
    pub bounds: Interval<'a>,
    /// Those of the analysis form. `None` is the penalty on x that the fields below describe.
    pub penalties: Option<Vec<Penalty<'a, T>>>,
    /// Whether the penalties came with their own λ, so that the default form has a loss and no constraint.
    pub is_sum: bool,
    pub bands: Option<usize>,
    pub weights: Option<&'a [f64]>,
    pub groups: Option<&'a [usize]>,
    pub shared_support: Option<usize>,
    pub power: Option<f64>,
    pub preconditioner: Option<Operator<'a, T>>,
    pub warm_dual: Option<&'a [T]>,
    pub start_weights: Option<&'a [f64]>,
}

#[derive(Clone)]
pub(crate) struct Problem<'a, T> {
    pub operator: Operator<'a, T>,
    pub y: &'a [T],
    pub options: Options<'a, T>,
}

impl<T: Scalar> Options<'_, T> {
    /// Whether the sparse engine solves it, once any weights and ridge have become rows of A.
    pub fn is_sparse(&self) -> bool {
        self.penalties.is_none() && self.loss == Loss::Squares && (self.bounds.is_free() || self.bounds.is_only(0.0))
    }

    pub fn data_weight(&self, row: usize) -> f64 {
        self.data_weights.map_or(1.0, |weights| weights[row])
    }

    pub fn has_form(&self) -> bool {
        self.sigma.or(self.lambda).or(self.tau).is_some()
    }

    pub fn form(&self) -> Result<Form, Error> {
        if self.is_sum && !self.has_form() {
            Ok(Form::Lasso(1.0))
        } else {
            Form::new(self.sigma, self.lambda, self.tau)
        }
    }

    /// The analysis form's penalties, with what the builder says of a single one.
    pub fn penalties(&self) -> impl Iterator<Item = Penalty<'_, T>> {
        let own = self.penalties.iter().flatten();
        own.map(|own| Penalty { bands: self.bands.unwrap_or(own.bands), weights: self.weights.or(own.weights), ..*own })
    }
}

/// Refuses the first of these `options` that is given, since `what` does not take it.
pub(crate) fn refuse(what: &str, options: &[(&str, bool)]) -> Result<(), Error> {
    let given = options.iter().find(|(_, is_given)| *is_given);
    given.map_or(Ok(()), |(name, _)| Err(Error::Invalid(format!("{what} does not take {name}"))))
}

impl<T: Scalar> Problem<'_, T> {
    /// Checks the parts against each other.
    pub fn check(&self, start: Option<&[T]>) -> Result<(), Error> {
        let Self { operator, y, options } = self;
        let (rows, columns) = (operator.rows(), operator.cols());
        let (all_rows, all_columns) = operator.partition().map_or((rows, columns), |parts| parts.global_shape());
        if all_rows == 0 || all_columns == 0 {
            return Err(Error::Shape(format!(
                "the operator is {all_rows} x {all_columns}: it needs a row and a column"
            )));
        }
        require_len(y.len(), "y", rows, "rows")?;
        for (vector, name, len, side) in
            [(start, "the start", columns, "columns"), (options.warm_dual, "the starting dual", rows, "rows")]
        {
            vector.map_or(Ok(()), |vector| {
                require_len(vector.len(), name, len, side).and(require_finite(vector, name))
            })?;
        }
        let form = options.form()?;
        if !matches!(form, Form::Lasso(_)) {
            let needs_lambda = [("a loss", options.loss != Loss::Squares), ("a ridge", options.ridge != 0.0)];
            refuse("a problem without lambda", &needs_lambda)?;
        }
        let count = options.penalties.as_ref().map_or(1, Vec::len);
        if count != 1 {
            let single = [
                ("tau", options.tau.is_some()),
                ("weights", options.weights.is_some()),
                ("bands", options.bands.is_some()),
            ];
            refuse(&format!("a sum of {count} penalties"), &single)?;
        }
        options.penalties().try_for_each(|penalty| penalty.check(*operator))?;
        require(options.tau.is_none() || options.penalties().all(|penalty| penalty.lambda > 0.0), || {
            "tau needs a penalty whose lambda is positive".into()
        })?;
        require_not_negative(Some(options.ridge), "the ridge")?;
        options.bounds.check::<T>(columns)?;
        self.check_data()
    }

    /// The mean of a vector under the data's weights.
    pub fn mean_of(&self, vector: &[T]) -> T {
        let weight = |row: usize| self.options.data_weight(row);
        let total: f64 = (0..vector.len()).map(weight).sum();
        let kept = (0..vector.len()).filter(|&row| weight(row) > 0.0);
        let mean: Complex64 = kept.map(|row| vector[row].widen() * (weight(row) / total)).sum();
        T::from_parts(mean.re, mean.im)
    }

    /// Minus the gradient of the loss at Ax = 0, or at the mean of y for an intercept. That of Poisson's may be infinite,
    /// so it is taken at the mean count.
    pub fn slope_at_zero(&self) -> Vec<T> {
        let weight = |row: usize| self.options.data_weight(row);
        let kept = || (0..self.y.len()).filter(|&row| weight(row) > 0.0);
        let mean = kept().map(|row| self.y[row].magnitude()).sum::<f64>() / kept().count() as f64;
        let level = if self.options.has_intercept && self.options.loss != Loss::Poisson {
            self.mean_of(self.y)
        } else {
            T::ZERO
        };
        let slope = |y: T| match self.options.loss {
            _ if y == T::ZERO && self.options.loss != Loss::Poisson || mean == 0.0 => T::ZERO,
            Loss::Squares => y,
            Loss::Absolute => y * T::of(1.0 / y.magnitude()),
            Loss::Huber { threshold } => y * T::of((threshold / y.magnitude()).min(1.0)),
            Loss::Poisson => T::of(y.magnitude() / mean - 1.0),
        };
        (0..self.y.len())
            .map(|row| if weight(row) > 0.0 { slope(self.y[row] - level) * T::of(weight(row)) } else { T::ZERO })
            .collect()
    }

    fn check_data(&self) -> Result<(), Error> {
        let Options { loss, background, data_weights, .. } = self.options;
        if let Some(weights) = data_weights {
            require_len(weights.len(), "the list of data weights", self.y.len(), "rows")?;
            require_weights(weights, "data weight", |weight| weight >= 0.0, "0 or more")?;
            require(weights.iter().any(|&weight| weight > 0.0), || "every data weight is 0".into())?;
        } else {
            require_finite(self.y, "y")?;
        }
        if let Loss::Huber { threshold } = loss {
            require(threshold > 0.0 && threshold.is_finite(), || {
                format!("the threshold is {threshold}: it must be finite and positive")
            })?;
        }
        if loss != Loss::Poisson {
            return require(background.is_none(), || "a background goes with the Poisson loss".into());
        }
        require(!T::IS_COMPLEX, || "the Poisson loss needs a real operator and real counts".into())?;
        let background = background.unwrap_or(&[0.0]);
        if background.len() != 1 {
            require_len(background.len(), "the background", self.y.len(), "rows")?;
        }
        require_weights(background, "background", |level| level >= 0.0, "0 or more")?;
        let is_kept = |row: usize| data_weights.is_none_or(|weights| weights[row] > 0.0);
        let negative = (0..self.y.len()).find(|&row| self.y[row].widen().re < 0.0 && is_kept(row));
        negative.map_or(Ok(()), |row| {
            Err(Error::Invalid(format!("entry {row} of y is {}: counts cannot be negative", self.y[row])))
        })
    }
}
