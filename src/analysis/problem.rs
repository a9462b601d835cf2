//! The builder of an analysis problem, and what it returns.

use std::ops::Deref;

use pursuit_operators::memory::{self, zeroed};
use pursuit_operators::{LinearOperator, Scalar};

use super::cosine::Cosine;
use super::factor::Factor;
use super::interior::Interior;
use super::map::Map;
use super::model::{Model, zeros};
use super::scheme::AnalysisScheme;
use crate::model::checks::require;
use crate::model::form::Form;
use crate::mri::regulariser::{Banded, Regulariser};
use crate::numeric::Operator;
use crate::numeric::reduce::Space;
use crate::numeric::vector::{assign, require_finite, width_of};
use crate::run::clock::Clock;
use crate::run::controls::{Controls, control_methods, in_pool, setters};
use crate::run::driver;
use crate::run::family::{Answer, Family, Member, Statement, family_methods};
use crate::{Error, Method, Solution, System};

/// The analysis form: min ‖Dx‖₁ subject to ‖Ax − y‖₂ ≤ σ, or min ½‖Ax − y‖₂² + λ‖Dx‖₁.
///
/// Without [`sigma`](Self::sigma) or [`lambda`](Self::lambda) the constraint is Ax = y.
///
/// ```
/// use pursuit::operators::{Gradient, Restriction};
/// use pursuit::{Analysis, Status};
///
/// // Fill in a 4 × 4 image from its corners, with the least isotropic total variation.
/// let a = Restriction::<f64>::new(16, &[0, 3, 12, 15])?;
/// let d = Gradient::new(&[4, 4])?;
/// let solution = Analysis::new(&a, &[0.0, 1.0, 0.0, 1.0], &d).group_bands(d.bands()).solve()?;
/// assert_eq!(solution.status, Status::Optimal);
/// # Ok::<(), pursuit::Error>(())
/// ```
pub struct Analysis<'a, T> {
    operator: Operator<'a, T>,
    y: &'a [T],
    options: Options<'a, T>,
    controls: Controls<'a, T>,
}

struct Options<'a, T> {
    regulariser: Banded<Operator<'a, T>>,
    sigma: Option<f64>,
    lambda: Option<f64>,
    /// The seed of cross-validation.
    seed: Option<u64>,
    is_nonnegative: bool,
}

/// A [`Solution`], to which it dereferences, and the second half of its certificate.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct AnalysisSolution<T> {
    /// The answer. Its `dual` z gives the lower bound as for the other forms.
    pub solution: Solution<T>,
    /// The u, one entry for each row of D, that shows z to be feasible: A*z = D*u to rounding, or
    /// A*z ≤ D*u under x ≥ 0, and no group of u is longer than 1, or than λ. Both are 0 if no bound could be proven.
    pub subgradient: Vec<T>,
}

impl<T> Deref for AnalysisSolution<T> {
    type Target = Solution<T>;

    fn deref(&self) -> &Solution<T> {
        &self.solution
    }
}

impl<T: Send> Answer<T> for AnalysisSolution<T> {
    fn solution(&mut self) -> &mut Solution<T> {
        &mut self.solution
    }
}

impl<'a, T: Scalar> Analysis<'a, T> {
    /// The problem of the measurements `y` = Ax, for an x that `d` makes sparse.
    pub fn new(
        a: &'a (dyn LinearOperator<Scalar = T> + 'a),
        y: &'a [T],
        d: &'a (dyn LinearOperator<Scalar = T> + 'a),
    ) -> Self {
        let regulariser = Banded { transform: d, bands: 1 };
        let options = Options { regulariser, sigma: None, lambda: None, seed: None, is_nonnegative: false };
        Self { operator: a, y, options, controls: Controls::default() }
    }

    setters! {
        /// Allows ‖Ax − y‖₂ ≤ `sigma`.
        sigma(self, sigma: f64) => self.options.sigma = Some(sigma);
        /// Minimises ½‖Ax − y‖₂² + `lambda` ‖Dx‖₁, with no constraint.
        lambda(self, lambda: f64) => self.options.lambda = Some(lambda);
        /// Cuts Dx into `bands` equal parts, and penalises the ℓ2 norm of each group that has one entry
        /// from every part. With a [`Gradient`](pursuit_operators::Gradient) that is isotropic total variation.
        group_bands(self, bands: usize) => self.options.regulariser.bands = bands;
        /// Adds the constraint x ≥ 0. x must be real.
        nonnegative(self) => self.options.is_nonnegative = true;
        /// Takes the λ that best predicts rows that are left out, in five folds that `seed` deals. The solution has that λ.
        cross_validate(self, seed: u64) => self.options.seed = Some(seed);
    }

    control_methods!();
    family_methods!(AnalysisSolution<T>);

    /// The most bytes that a solve allocates, its answer included.
    ///
    /// It counts the largest factor, which a solve does without if memory is short.
    pub fn memory_estimate(&self) -> u64 {
        let sizes @ [cols, coefficients, rows] = self.real_sizes();
        let factor = Factor::bytes(cols as usize, (coefficients + rows) as usize);
        let groups = (self.options.regulariser.transform.rows() / self.options.regulariser.bands.max(1)).max(1) as f64;
        let interior = if factor > 0.0 { Interior::bytes(sizes, groups, self.options.is_nonnegative) } else { 0.0 };
        (self.least_bytes() + factor + interior) as u64
    }

    /// The real numbers in x, Dx and y.
    fn real_sizes(&self) -> [f64; 3] {
        [self.operator.cols(), self.options.regulariser.transform.rows(), self.operator.rows()]
            .map(|len| len as f64 * width_of::<T>() as f64)
    }

    /// What splitting and its certificate take.
    fn least_bytes(&self) -> f64 {
        let ([cols, coefficients, rows], d) = (self.real_sizes(), self.options.regulariser.transform);
        let cosine = d.laplacian_grid().map_or(0.0, |_| Cosine::VECTORS * d.cols() as f64);
        let numbers =
            (10.0 + 2.0 * f64::from(self.options.is_nonnegative)) * cols + 7.0 * coefficients + 10.0 * rows + cosine;
        8.0 * numbers + cols * size_of::<T::Real>() as f64 + Map::bytes(self.operator) + Map::bytes(d)
    }

    /// Solves the problem. The status is `Optimal` only with a certificate, and `Converged` where
    /// the iterates settle without one.
    pub fn solve(self) -> Result<AnalysisSolution<T>, Error> {
        self.check()?;
        if let Some(seed) = self.options.seed {
            return Family::new(&self.options, self.operator, self.y, self.controls).cross_validated(seed);
        }
        memory::require(self.least_bytes() as u64, "the analysis form")?;
        let (a, d) = (self.operator, self.options.regulariser.transform);
        in_pool(self.controls.limits.pool, move || self.run())
            .map_err(|error| error.or_failure(a.failure().or_else(|| d.failure())))
    }

    fn check(&self) -> Result<(), Error> {
        let (m, n, k) = (self.operator.rows(), self.operator.cols(), self.options.regulariser.transform.rows());
        let start = self.controls.start.map_or(n, <[T]>::len);
        let shapes = [
            (self.y.len() == m, format!("y has {} entries and A is {m} × {n}", self.y.len())),
            (
                self.options.regulariser.transform.cols() == n,
                format!(
                    "D is {k} × {} and A is {m} × {n}: their columns must agree",
                    self.options.regulariser.transform.cols()
                ),
            ),
            (start == n, format!("the start has {start} entries and A is {m} × {n}")),
            (m > 0 && n > 0 && k > 0, format!("A is {m} × {n} and D has {k} rows: none of these may be 0")),
            (
                k.is_multiple_of(self.options.regulariser.bands),
                format!("the {k} rows of D do not make {} equal bands", self.options.regulariser.bands),
            ),
        ];
        if let Some((_, fault)) = shapes.into_iter().find(|(holds, _)| !holds) {
            return Err(Error::Shape(fault));
        }
        let settings = &self.controls.limits.settings;
        let is_local = self.operator.partition().is_none() && self.options.regulariser.transform.partition().is_none();
        require(is_local, || "the analysis form runs on one process".into())?;
        require(settings.method == Method::Accelerated, || {
            "the textbook method does not solve the analysis form".into()
        })?;
        require(settings.system != System::Reduced, || "the analysis form has no reduced system".into())?;
        require(!(self.options.is_nonnegative && T::IS_COMPLEX), || {
            "a complex x cannot be non-negative: wrap the operator in RealSignal".into()
        })?;
        require(self.options.lambda != Some(0.0), || "lambda is 0: the analysis form needs it positive".into())?;
        Form::new(self.options.sigma, self.options.lambda, None).map(drop)
    }

    fn run(self) -> Result<AnalysisSolution<T>, Error> {
        let Self { operator: a, options: Options { regulariser, .. }, controls, .. } = self;
        let d = regulariser.transform();
        let clock = Clock::start(&controls.limits, Space::default());
        let tolerance = controls.limits.settings.tolerance_for::<T>()?;
        require_finite(self.y, "y")?;
        controls.start.map_or(Ok(()), |start| require_finite(start, "the start"))?;

        let given = (a, d, self.y);
        let (mut a, d) = (Map::new(a, "A")?, Map::new(d, "D")?);
        let y_unit = Some(clock.space.norm(self.y)).filter(|&norm| norm > 0.0).unwrap_or(1.0);
        let (x_unit, mut y) = (y_unit / a.unit, zeros(a.rows)?);
        assign(&mut y, 1.0 / y_unit, self.y);
        let form = match Form::new(self.options.sigma, self.options.lambda, None)? {
            Form::Lasso(lambda) => Form::Lasso(lambda / y_unit * (x_unit * d.unit / y_unit)),
            // A σ of ‖y‖ or more admits x = 0, whatever the rounding of the normalised y.
            Form::Denoising(sigma) => Form::Denoising(if sigma >= y_unit { 2.0 } else { sigma / y_unit }),
            form => form,
        };
        // Ax = y is the same constraint however its rows are scaled.
        if form == Form::Equality && !given.0.has_orthonormal_rows() {
            a.equilibrate(1e4 * T::PRECISION)?;
            y.iter_mut().zip(&a.scales).for_each(|(y, scale)| *y *= scale);
        }
        let (groups, is_nonnegative) = (regulariser.groups(), self.options.is_nonnegative);
        let model = Model { a, d, y, form, groups, is_nonnegative, tolerance, precision: T::PRECISION, clock };
        let mut scheme =
            AnalysisScheme::new(model, given, [x_unit, y_unit, self.options.lambda.unwrap_or(1.0)], controls.start);
        let solution = driver::run(&mut scheme, zeroed(given.0.cols(), "x")?, controls, clock)?;
        Ok(AnalysisSolution { solution, subgradient: scheme.subgradient })
    }
}

impl<T: Scalar> Options<'_, T> {
    fn builder<'m>(&'m self, Member { operator, y, lambda, controls }: Member<'m, T>) -> Analysis<'m, T> {
        let (regulariser, seed) = (Banded { ..self.regulariser }, self.seed.filter(|_| lambda.is_none()));
        Analysis {
            operator,
            y,
            options: Options { regulariser, lambda: lambda.or(self.lambda), seed, ..*self },
            controls,
        }
    }
}

impl<T: Scalar> Statement<T> for Options<'_, T> {
    type Answer = AnalysisSolution<T>;

    fn solve(&self, member: Member<T>) -> Result<AnalysisSolution<T>, Error> {
        self.builder(member).solve()
    }

    fn memory_estimate(&self, member: Member<T>) -> Result<u64, Error> {
        let builder = self.builder(member);
        builder.check().map(|()| builder.memory_estimate())
    }

    /// ‖A*y‖∞ / ‖D‖, which is exact for a multiple of the identity.
    fn largest_lambda(&self, member: Member<T>) -> Result<f64, Error> {
        let correlation = member.operator.rmatvec(member.y)?;
        require_finite(&correlation, "a product with the adjoint of A")?;
        self.builder(member).check()?;
        let largest = correlation.iter().map(|entry| entry.magnitude()).fold(0.0, f64::max);
        Ok(largest / Map::new(self.regulariser.transform, "D")?.unit)
    }

    fn has_form(&self) -> bool {
        self.sigma.or(self.lambda).is_some()
    }
}
