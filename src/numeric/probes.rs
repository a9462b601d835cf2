//! What products alone can tell of an operator: its norm, those of its rows and columns, and what it cannot fit.

use pursuit_operators::Real;

use super::cg::{self, CgGoal};
use super::layout::Layout;
use super::map::Map;
use super::reduce::Space;
use super::vector::{assign, combine, scale, update, zeros};
use crate::Error;

/// The power iterations for a unit, of which only the size matters.
const ROUGH_STEPS: usize = 4;
/// The power iterations for a bound, and the factor within which so many come of the largest eigenvalue.
const BOUND_STEPS: usize = 16;
const MARGIN: f64 = 1.1;
/// The random products behind an estimate of the norms of rows or columns.
const PROBES: u64 = 16;
/// Their mean squares exceed the median by less than this factor, if the norms are alike.
const CHANCE: f64 = 10.0;
/// A residual whose correlation is below this share of it counts as that of least squares.
pub(crate) const ORTHOGONAL: f64 = 1e-8;

type InPlace<'p, R> = &'p mut dyn FnMut(&mut [R]) -> Result<(), Error>;

/// The factor by which `apply` stretches a vector, after `steps` of the power iteration from noise, and whether it has settled.
fn power_iteration<R: Real>(
    layout: Layout,
    width: usize,
    steps: usize,
    apply: InPlace<R>,
) -> Result<(f64, bool), Error> {
    let mut vector = layout.space.agree(zeros(layout.len * width))?;
    layout.fill_with_noise(&mut vector, width, 1);
    let mut stretch = layout.space.norm(&vector);
    for _ in 0..steps {
        scale(&mut vector, 1.0 / stretch);
        apply(&mut vector)?;
        let previous = std::mem::replace(&mut stretch, layout.space.norm(&vector));
        if stretch == 0.0 || (stretch / previous - 1.0).abs() <= R::PRECISION.sqrt() {
            return Ok((stretch, true));
        }
    }
    Ok((stretch, false))
}

/// An estimate from above of the largest eigenvalue of the positive semi-definite `apply`, on `width` numbers to an entry.
pub(crate) fn eigenvalue_bound<R: Real>(layout: Layout, width: usize, apply: InPlace<R>) -> Result<f64, Error> {
    let (value, has_settled) = power_iteration(layout, width, BOUND_STEPS, apply)?;
    Ok(if value == 0.0 || has_settled { value } else { MARGIN * value })
}

impl Map<'_> {
    /// x = K*Kx, by way of `image`.
    pub fn normal(&mut self, x: &mut [f64], image: &mut [f64]) -> Result<(), Error> {
        self.apply(x, image).and_then(|()| self.adjoint(image, x))
    }

    /// About ‖K‖, whose square may be out of range. A zero map counts as having the norm 1.
    pub fn rough_norm(&mut self) -> Result<f64, Error> {
        let mut image = zeros::<f64>(self.rows)?;
        let (estimate, _) = power_iteration(self.domain, 1, ROUGH_STEPS, &mut |x| {
            self.apply(x, &mut image)?;
            let length = self.range.space.norm(&image);
            scale(&mut image, if length > 0.0 { 1.0 / length } else { 0.0 });
            self.adjoint(&image, x)
        })?;
        Ok(if estimate > 0.0 { estimate } else { 1.0 })
    }

    /// ‖K‖², from above. It is at least 1, which a map's unit makes true of all but zero.
    pub fn squared_norm(&mut self) -> Result<f64, Error> {
        let mut image = zeros(self.rows)?;
        Ok(match self.bound {
            _ if self.is_isometry => 1.0,
            Some(bound) => (bound / self.unit).powi(2),
            None => eigenvalue_bound(self.domain, 1, &mut |x| self.normal(x, &mut image))?.max(1.0),
        })
    }

    /// Estimates of the squared norms of the rows, or of the columns: the mean squares of products with noise.
    fn squared_norms(&mut self, of_columns: bool) -> Result<Vec<f64>, Error> {
        let (from, to) = if of_columns { (self.rows, self.cols) } else { (self.cols, self.rows) };
        let (mut noise, mut product, mut norms) = (zeros(from)?, zeros::<f64>(to)?, zeros(to)?);
        for probe in 0..PROBES {
            Layout::whole(from).fill_with_noise(&mut noise, 1, 2 + probe);
            if of_columns { self.adjoint(&noise, &mut product) } else { self.apply(&noise, &mut product) }?;
            // The noise has the variance 1/3.
            update(&mut norms, &product, |sum, entry| sum + 3.0 * entry * entry / PROBES as f64);
        }
        Ok(norms)
    }

    /// Evens out the rows, if their norms are far apart. Squares below `least` times the largest may be rounding, and count
    /// as that.
    pub fn equilibrate(&mut self, least: f64) -> Result<(), Error> {
        let mut norms = self.squared_norms(false)?;
        norms.chunks_mut(self.width).for_each(|parts| parts.fill(parts.iter().sum()));
        let largest = norms.iter().copied().fold(0.0, f64::max);
        if norms.iter().any(|&norm| norm > 0.0 && CHANCE.powi(3) * norm < largest) {
            let root = |norm: f64| if norm > 0.0 { (largest / norm.max(least * largest)).sqrt() } else { 1.0 };
            (self.scales, self.bound, self.is_isometry) = (norms.into_iter().map(root).collect(), None, false);
            let norm = self.rough_norm()?;
            scale(&mut self.scales, 1.0 / norm);
        }
        Ok(())
    }

    /// An estimate of the diagonal of K*K. It is constant unless the columns differ by more than chance explains.
    pub fn squared_column_norms(&mut self) -> Result<Vec<f64>, Error> {
        let mut norms = self.squared_norms(true)?;
        let quantile = |share: f64| Space::default().kth_largest(&norms, 1 + (share * self.cols as f64) as usize);
        if quantile(0.0) <= CHANCE * quantile(0.5) {
            let mean = norms.iter().sum::<f64>() / self.cols as f64;
            norms.fill(mean);
        }
        Ok(norms)
    }

    /// Takes from `residual` all that K can fit, by CG on the normal equations, until its correlation is [`ORTHOGONAL`] or
    /// below `rounding`.
    pub fn remove_range(
        &mut self,
        residual: &mut [f64],
        rounding: f64,
        max_steps: usize,
        must_stop: &dyn Fn() -> bool,
    ) -> Result<(), Error> {
        let (space, mut image, mut descent) = (self.domain.space, zeros(self.rows)?, zeros(self.cols)?);
        self.adjoint(residual, &mut descent)?;
        let goal = CgGoal { reduction: 0.0, floor: 0.1 * (ORTHOGONAL * space.norm(residual) + rounding), max_steps };
        let mut apply = |direction: &[f64], product: &mut [f64]| {
            self.apply(direction, &mut image).and_then(|()| self.adjoint(&image, product))
        };
        let mut copy = |residual: &[f64], out: &mut [f64]| {
            assign(out, 1.0, residual);
            Ok(must_stop())
        };
        let (change, _) = cg::solve(space, &mut apply, &mut copy, &mut descent, goal)?;
        self.apply(&change, &mut image).map(|()| combine(1.0, residual, -1.0, &image))
    }
}
