//! The analysis form's part of a checkpoint. `docs/checkpoints.md` lists the fields.

use pursuit_operators::{Scalar, memory};

use super::factor::Factor;
use super::interior::Interior;
use super::model::zeros;
use super::scheme::{AnalysisScheme, Method};
use super::splitting::Splitting;
use crate::Error;
use crate::numeric::layout::Layout;
use crate::numeric::stall::Stall;
use crate::numeric::vector::{assign, scale};
use crate::run::checkpoint::{Fingerprint, Loader, Saver};
use crate::run::scheme::Resumable;

/// The vectors that a method goes on from.
fn vectors(method: &mut Method) -> Vec<&mut Vec<f64>> {
    match method {
        Method::Idle => Vec::new(),
        Method::Splitting(splitting) => {
            [&mut splitting.point, &mut splitting.state, &mut splitting.earlier].into_iter().flatten().collect()
        }
        Method::Interior(interior) => {
            let points = interior.cones.iter_mut().flat_map(|cones| &mut cones.points);
            let parts = points.flat_map(|point| [&mut point.head, &mut point.tail]);
            [&mut interior.x, &mut interior.residual].into_iter().chain(parts).collect()
        }
    }
}

impl<T: Scalar> AnalysisScheme<'_, T> {
    /// Version 1 held an x and its multipliers, which go on as a warm start.
    fn restore_version_1(&mut self, x: &mut [T], loader: &mut Loader) -> Result<(), Error> {
        let [_, products, ..] = loader.numbers::<10>()?;
        let (a, d, _) = self.given;
        let (mut z, mut u) = (zeros(self.model.a.rows)?, zeros(self.model.d.rows)?);
        loader.vector(x, Layout::of_columns(a))?;
        loader.vector(&mut z, Layout::of_rows(a))?;
        loader.vector(&mut u, Layout::of_rows(d))?;
        scale(&mut z, -1.0);
        z.iter_mut().zip(&self.model.a.scales).for_each(|(z, scale)| *z /= scale);
        self.first_guess()?.ok_or_else(|| loader.malformed())?;
        self.model.a.counter.products += products as usize;
        self.set_out([self.normalised(x)?, u, z], true)
    }
}

impl<T: Scalar> Resumable<T> for AnalysisScheme<'_, T> {
    fn fingerprint(&mut self) -> Result<Fingerprint, Error> {
        let ((a, d, y), model, [_, y_unit, weight]) = (self.given, &mut self.model, self.units);
        let ([lambda, sigma], sizes) =
            (model.parameters(), [a.cols(), a.rows(), d.rows(), model.groups].map(|size| size as f64));
        let signs: &[f64] = if model.is_nonnegative { &[1.0] } else { &[] };
        let mut fingerprint =
            Fingerprint::new::<T>(&[&sizes, &[weight, y_unit, sigma, f64::from(lambda > 0.0)], signs].concat());
        let mut normalised = memory::zeroed::<T>(y.len(), "y")?;
        assign(&mut normalised, 1.0 / y_unit, y);
        fingerprint.add_given(&normalised, Layout::of_rows(a));
        let mut probe = memory::zeroed::<T>(a.cols(), "a probe")?;
        Fingerprint::probe(&mut probe, Layout::of_columns(a));
        fingerprint.add_computed(&model.a.counter.count(1, || a.matvec(&probe))?, Layout::of_rows(a));
        fingerprint.add_computed(&d.matvec(&probe)?, Layout::of_rows(d));
        Ok(fingerprint)
    }

    fn save(&mut self, x: &mut [T], saver: &mut Saver) {
        let own = match &self.method {
            Method::Idle => [0.0; 4],
            Method::Splitting(splitting) => [1.0, splitting.step, splitting.steps[0], splitting.steps[1]],
            Method::Interior(interior) => [2.0, interior.omega, f64::from(interior.factor.is_exact()), 0.0],
        };
        let (Stall { best, waited }, products) = (self.errors, self.model.a.counter.products);
        saver.numbers(&[products as f64, self.iterations as f64, self.size, best, waited as f64, self.attempt_below]);
        saver.numbers(&own);
        saver.vector(x, Layout::of_columns(self.given.0));
        vectors(&mut self.method).into_iter().for_each(|vector| saver.vector(vector, Layout::whole(vector.len())));
    }

    fn restore(&mut self, x: &mut [T], loader: &mut Loader) -> Result<(), Error> {
        if loader.version == 1 {
            return self.restore_version_1(x, loader);
        }
        let [products, iterations, size, best, waited, attempt_below, method, a, b, c] = loader.numbers()?;
        if !(size.is_normal() && a.is_normal()) {
            return Err(loader.malformed());
        }
        (self.iterations, self.size, self.attempt_below) = (iterations as usize, size, attempt_below);
        self.errors = Stall { best, waited: waited as usize };
        loader.vector(x, Layout::of_columns(self.given.0))?;
        let (point, model) = (self.without_duals(self.normalised(x)?)?, &mut self.model);
        self.method = if method == 1.0 {
            let mut splitting = Splitting::new(model, point, size)?;
            (splitting.step, splitting.steps) = (a, [b, c]);
            Method::Splitting(Box::new(splitting))
        } else {
            let factor = Factor::plan(model, false)?;
            let mut factor =
                factor.ok_or_else(|| loader.refuse("there is no memory for the factor that it goes on with"))?;
            if b > 0.0 {
                factor.make_exact(model)?;
            }
            let mut interior = Interior::new(model, factor, point, size, 1.0)?;
            interior.omega = a;
            Method::Interior(Box::new(interior))
        };
        model.a.counter.products = products as usize;
        vectors(&mut self.method).into_iter().try_for_each(|vector| {
            let layout = Layout::whole(vector.len());
            loader.vector(vector, layout)
        })
    }
}
