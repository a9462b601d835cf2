//! The end of a solve: the x that is returned, and its certificate in the caller's units.

use pursuit_operators::Scalar;

use super::certificate::Prover;
use super::factor::DENSE_AT_ONCE;
use super::scheme::{Method, TermScheme};
use crate::model::form::Form;
use crate::model::gap::Evaluation;
use crate::model::sum::{Model, Part};
use crate::numeric::vector::{assign, parts, scale, scaled, zeros};
use crate::run::scheme::Conclusion;
use crate::{Error, Status};

impl<T: Scalar> TermScheme<'_, T> {
    /// Makes x the latest iterate if that is certified, and otherwise the best.
    pub(super) fn answer(&mut self, x: &mut [T], status: Status) -> Result<Conclusion<T>, Error> {
        self.model.watch(None);
        let (mut found, clock) = (self.evaluate(x)?, self.model.clock);
        if !matches!(status, Status::Optimal | Status::Infeasible) {
            self.prover.is_hurried = clock.stop_reason().is_some() && self.model.unknowns() > DENSE_AT_ONCE;
            self.model.watch(Some(clock.with_grace()));
            match self.prover.prove(&mut self.model, &mut self.method, found, true) {
                Ok(_) | Err(Error::Stopped) => self.model.watch(None),
                Err(error) => return Err(error),
            }
        }
        let proof = self.prover.proof.take().filter(|_| status != Status::Infeasible);
        (self.method, self.prover) = (Method::Idle, Prover::default());
        let (tolerance, is_proven) =
            (self.model.tolerance, self.model.bounds(proof.as_ref(), found).error <= self.model.tolerance);
        if let Some((_, best)) = self.best.take().filter(|_| !is_proven) {
            let (other, merit) =
                (self.evaluate(&best)?, |own: Evaluation| (own.infeasibility.max(tolerance), own.objective));
            if merit(other) < merit(found) {
                x.copy_from_slice(&best);
                found = other;
            }
        }
        self.prover.proof = proof;
        if is_proven && self.model.parts.iter().any(|part| part.penalty.is_some() && part.map.is_identity()) {
            self.sharpen(x)?;
            found = self.evaluate(x)?;
        }

        let (proof, form, units) = (self.prover.proof.take(), self.model.form, self.model.units);
        let bounds = self.model.bounds(proof.as_ref(), found);
        let status = match status {
            Status::Optimal | Status::Converged | Status::Stalled if bounds.error <= tolerance => Status::Optimal,
            Status::Optimal => Status::Converged,
            status => status,
        };
        let (duals, factor) = match self.witness.take() {
            Some(witness) => (vec![witness], 1.0),
            None => {
                (proof.filter(|_| bounds.dual_scale > 0.0).map_or(Vec::new(), |proof| proof.duals), bounds.dual_scale)
            }
        };
        let mut dual = self.hand_out(&duals, factor)?;
        let (residual, length) = (found.residual * units.y, self.model.norm(&dual));
        let (lambda, unit) = match form {
            Form::Lasso(lambda) => (lambda, units.objective),
            Form::Denoising(_) if length > 0.0 && status != Status::Infeasible => (residual / length, units.objective),
            Form::Ball(tau) if duals.len() > 1 && tau > 0.0 => {
                (self.model.parts[1].term.conjugate(&duals[1], factor) * units.objective / tau, units.y)
            }
            Form::Ball(_) => (0.0, units.y),
            _ => (0.0, units.objective),
        };
        if status == Status::Infeasible {
            scale(&mut dual, 1.0 / length);
        }
        Ok(Conclusion {
            status,
            dual,
            objective: bounds.objective * unit,
            lower_bound: bounds.lower_bound * unit,
            gap: bounds.gap,
            residual,
            infeasibility: bounds.infeasibility,
            lambda,
            products: self.model.products(),
            operator_seconds: self.model.parts[0].map.counter.time.as_secs_f64(),
        })
    }

    /// Zeroes the entries of x that the duals show to be zero at the minimum, if x is then still certified.
    fn sharpen(&mut self, x: &mut [T]) -> Result<(), Error> {
        const INSIDE: f64 = 0.99;
        let (Some(proof), mut sparse) = (&self.prover.proof, x.to_vec()) else { return Ok(()) };
        for (Part { map, term, penalty }, dual) in self.model.parts.iter().zip(&proof.duals) {
            if penalty.is_some() && map.is_identity() {
                let mut squares = vec![0.0; term.groups];
                dual.iter().enumerate().for_each(|(row, entry)| squares[term.place_of(row).0] += entry * entry);
                let is_zero = |group: usize| proof.scale * f64::sqrt(squares[group]) < INSIDE * term.weight(group);
                sparse
                    .iter_mut()
                    .enumerate()
                    .filter(|(entry, _)| is_zero(entry % term.groups))
                    .for_each(|(_, entry)| *entry = T::ZERO);
            }
        }
        self.problem.options.bounds.clamp(&mut sparse);
        if self.model.clock.space.any(parts(&sparse) != parts(x)) {
            let evaluation = self.evaluate(&sparse)?;
            if self.model.bounds(self.prover.proof.as_ref(), evaluation).error <= self.model.tolerance {
                x.copy_from_slice(&sparse);
            }
        }
        Ok(())
    }

    /// Writes the duals times `factor`, in the caller's units, as z and as the subgradient. Returns z.
    fn hand_out(&mut self, duals: &[Vec<f64>], factor: f64) -> Result<Vec<T>, Error> {
        let (Model { parts, units, .. }, unknowns) = (&self.model, self.problem.operator.cols());
        let mut dual = zeros::<T>(self.problem.y.len())?;
        if let Some(data) = duals.first() {
            let mut data = scaled::<f64, f64>(-factor * units.objective / units.y, data)?;
            data.iter_mut().zip(&parts[0].map.scales).for_each(|(z, scale)| *z *= scale);
            assign(&mut dual, 1.0, &data);
        }
        for (index, penalty) in self.problem.options.penalties().enumerate() {
            self.subgradient.extend(match parts.iter().zip(duals).find(|(part, _)| part.penalty == Some(index)) {
                Some((part, dual)) => scaled::<T, f64>(factor * units.objective / units.x / part.map.unit, dual)?,
                None => zeros(penalty.rows(unknowns))?,
            });
        }
        Ok(dual)
    }
}
