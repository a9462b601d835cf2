//! A sum of terms in a checkpoint. `docs/checkpoints.md` lists the fields.

use pursuit_operators::Scalar;

use super::factor::Factor;
use super::interior::{Interior, regrouped};
use super::scheme::{Method, TermScheme};
use crate::Error;
use crate::first_order;
use crate::model::form::Form;
use crate::model::loss::Loss;
use crate::model::problem::Problem;
use crate::model::sum::Iterate;
use crate::numeric::layout::Layout;
use crate::numeric::stall::Stall;
use crate::numeric::vector::{scale, scaled, zeros};
use crate::run::checkpoint::{Fingerprint, Loader, Saver};
use crate::run::scheme::Resumable;

/// The numbers that stand for the methods.
const FIRST_ORDER: f64 = 1.0;
const INTERIOR: f64 = 2.0;
/// The place of ‖y‖ in a fingerprint.
const Y_UNIT: usize = 7;

/// The vectors that the interior-point method goes on from.
fn vectors(interior: &mut Interior) -> impl Iterator<Item = &mut Vec<f64>> {
    let own = interior.barriers.iter_mut().flat_map(|barrier| {
        let (primal, dual) = (&mut barrier.cones.primal, &mut barrier.cones.dual);
        [&mut barrier.value, &mut primal.head, &mut primal.tail, &mut dual.head, &mut dual.tail]
    });
    [&mut interior.x].into_iter().chain(own)
}

impl<T: Scalar> TermScheme<'_, T> {
    /// Versions 1 and 2 had one penalty under the squares. Their x and duals go on as a warm start.
    fn restore_earlier(&mut self, x: &mut [T], loader: &mut Loader) -> Result<(), Error> {
        let ([first, second, .., method, _, _, _], mut duals) =
            (loader.numbers::<10>()?, self.model.zero_duals::<f64>()?);
        let ([data, penalty, ..], [of_data, of_penalty, ..]) = (&mut duals[..], &self.model.parts[..]) else {
            return Err(loader.malformed());
        };
        loader.vector(x, Layout::of_columns(self.problem.operator))?;
        let skip = |loader: &mut Loader, lens: &[usize]| {
            lens.iter().try_for_each(|&len| loader.whole(&mut zeros::<f64>(len)?))
        };
        if self.model.clock.space.slabs().is_some() {
            // These versions were not written in parts, so x goes on alone.
        } else if loader.version == 1 {
            loader.vector(data, Layout::whole(of_data.term.groups))?;
            loader.vector(penalty, Layout::whole(of_penalty.map.rows / of_penalty.map.width))?;
            data.iter_mut().zip(&of_data.map.scales).for_each(|(dual, scale)| *dual /= scale);
        } else if method == FIRST_ORDER {
            skip(loader, &[self.model.cols])?;
            loader.whole(penalty).and_then(|()| loader.whole(data))?;
            scale(data, -1.0);
        } else {
            let groups = of_penalty.term.groups;
            skip(loader, &[self.model.cols, data.len(), groups, penalty.len(), groups])?;
            loader.whole(penalty)?;
            *penalty = regrouped(&of_penalty.term, scaled(-1.0, penalty)?, true)?;
            skip(loader, &[1, data.len(), 1]).and_then(|()| loader.whole(data))?;
        }
        self.first_guess()?;
        self.model.parts[0].map.counter.products += if loader.version == 1 { second } else { first } as usize;
        self.set_out(Iterate { x: self.normalised(x)?, duals }, true)
    }
}

impl<T: Scalar> TermScheme<'_, T> {
    /// For a y whose norm is `y_unit`.
    fn fingerprint_for(&mut self, y_unit: f64) -> Result<Fingerprint, Error> {
        let (Problem { operator: a, y, options }, form) = (self.problem, self.model.form);
        let (unknowns, penalties) = (Layout::of_columns(*a).global_len, Vec::from_iter(options.penalties()));
        let height = |d| Layout::of_rows(d).global_len;
        let (rows, bands) =
            penalties.first().map_or((0, 1), |first| (first.transform.map_or(unknowns, height), first.bands));
        let (lambda, sigma) = match form {
            Form::Lasso(lambda) => (Some(lambda), 0.0),
            Form::Denoising(sigma) => (None, if sigma >= y_unit { 2.0 } else { sigma / y_unit }),
            _ => (None, 0.0),
        };
        let mut settings = [unknowns, height(*a), rows, rows / bands].map(|size| size as f64).to_vec();
        settings.extend([lambda.unwrap_or(1.0), y_unit, sigma, f64::from(lambda.is_some())]);
        settings.extend(options.bounds.is_only(0.0).then_some(1.0));
        let mut fingerprint = Fingerprint::new::<T>(&settings);
        fingerprint.add_given(&scaled::<T, T>(1.0 / y_unit, y)?, Layout::of_rows(*a));
        let mut probe = zeros::<T>(a.cols())?;
        Fingerprint::probe(&mut probe, Layout::of_columns(*a));
        fingerprint.add_computed(&self.model.parts[0].map.counter.count(1, || a.matvec(&probe))?, Layout::of_rows(*a));
        for d in penalties.iter().filter_map(|penalty| penalty.transform) {
            fingerprint.add_computed(&d.matvec(&probe)?, Layout::of_rows(d));
        }

        // What version 2 could not state is added only where it is used, so that its files still match.
        let mut add = |tag: f64, list: &[f64]| {
            fingerprint.exact.push(tag);
            fingerprint.add_given(list, Layout::whole(list.len()));
        };
        let loss = match options.loss {
            Loss::Squares => None,
            Loss::Absolute => Some([1.0, 0.0]),
            Loss::Huber { threshold } => Some([2.0, threshold]),
            Loss::Poisson => Some([3.0, 0.0]),
        };
        let bounds = options.bounds.given.filter(|_| !options.bounds.is_only(0.0) && !options.bounds.is_free());
        let (tau, ridge) = (options.tau.map(|tau| [tau]), (options.ridge > 0.0).then_some([options.ridge]));
        let lists =
            [loss.as_ref().map(|own| &own[..]), tau.as_ref().map(|own| &own[..]), ridge.as_ref().map(|own| &own[..])];
        let more = [options.background, options.data_weights, bounds.map(|ends| ends.0), bounds.map(|ends| ends.1)];
        (1..)
            .zip(lists.into_iter().chain(more))
            .for_each(|(tag, list)| list.into_iter().for_each(|list| add(tag.into(), list)));
        for penalty in penalties.iter().filter(|own| options.is_sum || own.weights.is_some() || own.transform.is_none())
        {
            add(penalty.lambda, &[&[penalty.bands as f64], penalty.weights.unwrap_or_default()].concat());
        }
        Ok(fingerprint)
    }
}

impl<T: Scalar> Resumable<T> for TermScheme<'_, T> {
    fn fingerprint(&mut self) -> Result<Fingerprint, Error> {
        self.fingerprint_for(self.model.units.y)
    }

    /// The rounding of ‖y‖ depends on the number of processes.
    fn fingerprint_like(&mut self, stored: &[f64]) -> Result<Option<Fingerprint>, Error> {
        let y_unit = stored.get(Y_UNIT).filter(|&unit| (unit / self.model.units.y - 1.0).abs() <= 1e3 * T::PRECISION);
        y_unit.map(|&unit| self.fingerprint_for(unit)).transpose()
    }

    fn has_state(&self) -> bool {
        !matches!(self.method, Method::Idle)
    }

    fn save(&mut self, x: &mut [T], saver: &mut Saver) {
        let (Stall { best, waited }, has_no_factor) = (self.errors, matches!(self.prover.factor, Some(None)));
        saver.numbers(&[self.model.products() as f64, self.iterations as f64, self.size, best, waited as f64]);
        saver.numbers(&[self.attempt_below, self.last.objective, f64::from(has_no_factor)]);
        saver.vector(x, Layout::of_columns(self.problem.operator));
        match &mut self.method {
            Method::Idle => {}
            Method::FirstOrder(method) => {
                saver.numbers(&[FIRST_ORDER]);
                method.save(&self.model, saver);
            }
            Method::Interior(interior) => {
                saver.numbers(&[INTERIOR, interior.omega, f64::from(interior.factor.is_exact())]);
                vectors(interior).for_each(|vector| saver.vector(vector, Layout::whole(vector.len())));
            }
        }
    }

    fn restore(&mut self, x: &mut [T], loader: &mut Loader) -> Result<(), Error> {
        if loader.version < 3 {
            return self.restore_earlier(x, loader);
        }
        let [products, iterations, size, best, waited, attempt_below, objective, has_no_factor] = loader.numbers()?;
        self.size = Some(size).filter(|size| size.is_normal()).ok_or_else(|| loader.malformed())?;
        loader.vector(x, Layout::of_columns(self.problem.operator))?;
        let from = Iterate { x: self.normalised(x)?, duals: self.model.zero_duals()? };
        self.model.parts[0].map.counter.products += products as usize;
        self.model.watch(Some(self.model.clock));
        match loader.numbers()? {
            [FIRST_ORDER] => {
                let mut method = first_order::start(&mut self.model, from, size)?;
                method.restore(&self.model, loader)?;
                (self.method, self.last.objective) = (Method::FirstOrder(method), objective);
            }
            [INTERIOR] if self.model.clock.space.slabs().is_some() => return self.set_out(from, true),
            [INTERIOR] => {
                let ([omega, is_exact], factor) = (loader.numbers()?, Factor::plan(&mut self.model, false)?);
                let mut factor =
                    factor.ok_or_else(|| loader.refuse("there is no memory for the factor that it goes on with"))?;
                if is_exact > 0.0 && factor.can_become_exact() {
                    factor.make_exact(&mut self.model)?;
                }
                let mut interior = Interior::new(&mut self.model, factor, from.x, from.duals, size, 1.0)?;
                vectors(&mut interior).try_for_each(|vector| loader.whole(vector))?;
                (interior.omega, self.last) = (omega, interior.progress(&self.model)?);
                self.method = Method::Interior(Box::new(interior));
            }
            _ => return Err(loader.malformed()),
        }
        (self.iterations, self.attempt_below) = (iterations as usize, attempt_below);
        self.errors = Stall { best, waited: waited as usize };
        self.prover.factor = (has_no_factor > 0.0).then_some(None);
        self.model.parts[0].map.counter.products = products as usize;
        Ok(())
    }
}
