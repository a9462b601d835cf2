//! What a method supplies to the outer loop.

use super::checkpoint::{Fingerprint, Loader, Saver};
use crate::{Error, Iteration, Status};

/// The weights and the linear system of one form of IRLS.
///
/// Each method gets the state's x. A scheme may iterate in it, or keep its own representation and
/// fill x when it is asked to. A start or a step may end in [`Error::Stopped`], and `conclude` follows then too.
pub(crate) trait Scheme<T> {
    /// Sets up the first iterate. Returns a status if that already ends the solve.
    fn start(&mut self, x: &mut [T]) -> Result<Option<Status>, Error>;

    /// Reweights and solves once. Returns a status too if that ends the solve.
    fn step(&mut self, x: &mut [T]) -> Result<(Iteration, Option<Status>), Error>;

    /// Makes x the current iterate, in the problem's units, for observers.
    fn expose(&mut self, _x: &mut [T]) {}

    /// Makes x the answer of a solve that ends with `status`, and recomputes what is claimed of it.
    fn conclude(&mut self, x: &mut [T], status: Status) -> Result<Conclusion<T>, Error>;

    /// The scheme's way to a checkpoint, if it has one.
    fn resumable(&mut self) -> Option<&mut dyn Resumable<T>> {
        None
    }
}

/// A scheme whose state can be saved, and taken up by a later solve.
pub(crate) trait Resumable<T> {
    /// What tells this problem from others, without the limits and the tolerance.
    fn fingerprint(&mut self) -> Result<Fingerprint, Error>;

    /// The same with the rounding of the run that has `stored` this exact part, if that can differ.
    fn fingerprint_like(&mut self, _stored: &[f64]) -> Result<Option<Fingerprint>, Error> {
        Ok(None)
    }

    /// Whether there is anything to go on from.
    fn has_state(&self) -> bool {
        true
    }

    /// Writes what `restore` needs to go on from here.
    fn save(&mut self, x: &mut [T], saver: &mut Saver);

    /// Takes the place of `start`, and reads what `save` wrote, in the same order.
    fn restore(&mut self, x: &mut [T], loader: &mut Loader) -> Result<(), Error>;
}

/// The fields of a [`Solution`](crate::Solution) that its scheme supplies.
pub(crate) struct Conclusion<T> {
    pub status: Status,
    pub dual: Vec<T>,
    pub objective: f64,
    pub lower_bound: f64,
    pub gap: f64,
    pub residual: f64,
    pub infeasibility: f64,
    pub lambda: f64,
    pub products: usize,
    pub operator_seconds: f64,
}
