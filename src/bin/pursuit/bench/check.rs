//! Checks an answer from x and z alone, with none of the solver's code or figures.

use pursuit::{LinearOperator, Scalar};

use crate::failure::Failure;
use crate::team::Team;

/// The rounding of one product, in units of the machine epsilon.
const ROUNDING: f64 = 16.0;

#[derive(serde::Serialize)]
pub struct Check {
    /// ‖x − x*‖ / ‖x*‖ for the planted x*. It is small only where ℓ1 recovers that signal.
    pub error: f64,
    pub gap: f64,
    pub infeasibility: f64,
    /// Whether the gap and the infeasibility are within the tolerance.
    pub certified: bool,
}

impl Check {
    /// `planted` has the nonzeros of this process's part of x*. Collective.
    pub fn new<T: Scalar>(
        team: &dyn Team,
        (operator, y): (&dyn LinearOperator<Scalar = T>, &[T]),
        (mut x, dual): (Vec<T>, &[T]),
        planted: &[(usize, T)],
        tolerance: f64,
    ) -> Result<Self, Failure> {
        let size = |value: &T| value.magnitude_squared().sqrt();
        let image = team.agree(operator.matvec(&x))?;
        let mut over_rows = [
            image.iter().zip(y).map(|(&image, &y)| (image - y).magnitude_squared()).sum(),
            y.iter().map(|y| y.magnitude_squared()).sum(),
            dual.iter().zip(y).map(|(z, &y)| z.inner(y)).sum(),
        ];
        if operator.partition().is_some_and(|partition| !partition.shares_rows()) {
            team.sum(&mut over_rows);
        }
        let objective = x.iter().map(size).sum();
        planted.iter().for_each(|&(place, value)| x[place] -= value);
        let mut over_columns = [
            objective,
            x.iter().map(|miss| miss.magnitude_squared()).sum(),
            planted.iter().map(|(_, value)| value.magnitude_squared()).sum(),
        ];
        team.sum(&mut over_columns);
        drop((x, image));
        let mut correlation = [team.agree(operator.rmatvec(dual))?.iter().map(size).fold(1.0, f64::max)];
        team.max(&mut correlation);

        let ([residual, data, alignment], [objective, miss, signal]) = (over_rows, over_columns);
        let (gap, infeasibility) = (1.0 - alignment / correlation[0] / objective, (residual / data).sqrt());
        let allowed = tolerance + ROUNDING * T::PRECISION;
        Ok(Self {
            error: (miss / signal).sqrt(),
            gap,
            infeasibility,
            certified: gap <= allowed && infeasibility <= allowed,
        })
    }
}
