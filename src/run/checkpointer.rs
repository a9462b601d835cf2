//! Saving a solve at intervals, and resuming it.

use std::path::PathBuf;
use std::time::Duration;

use super::checkpoint::{Fingerprint, Loader, Saver};
use super::clock::Clock;
use super::scheme::Resumable;
use crate::{Choice, Error, IrlsState, Iteration, Phase, System};

/// A checkpoint file, and when it is next due.
pub(crate) struct Checkpointer<'w> {
    path: PathBuf,
    interval: Duration,
    fingerprint: Fingerprint,
    clock: Clock<'w>,
    last_saved: Duration,
    /// Why the last save failed, if it did.
    pub failure: Option<String>,
}

/// A checkpoint, read up to the end of its fingerprint.
pub(crate) struct Opened<'p> {
    loader: Loader<'p>,
    close: Vec<f64>,
    /// The exact part of that fingerprint, if it is another problem's.
    pub foreign: Option<Vec<f64>>,
}

impl<'p> Opened<'p> {
    /// The rest of the file, unless it is another problem's.
    pub fn own(self) -> Result<Loader<'p>, Error> {
        match self.foreign {
            Some(_) => {
                Err(self.loader.refuse("this checkpoint belongs to another problem; remove it or choose another path"))
            }
            None => Ok(self.loader),
        }
    }
}

impl<'w> Checkpointer<'w> {
    pub fn new(path: PathBuf, interval: Duration, fingerprint: Fingerprint, clock: Clock<'w>) -> Self {
        Self { path, interval, fingerprint, clock, last_saved: clock.elapsed(), failure: None }
    }

    pub fn is_due(&self) -> bool {
        self.clock.space.any(self.clock.elapsed() - self.last_saved >= self.interval)
    }

    /// Replaces the file with what `write` adds to the fingerprint. If that fails the file stays as it was, and the work goes on.
    pub fn save_with(&mut self, write: impl FnOnce(&mut Saver)) {
        let mut saver = Saver::create(&self.path, self.clock.space);
        saver.list(&self.fingerprint.exact);
        saver.list(&self.fingerprint.close);
        write(&mut saver);
        self.failure = saver.commit().err().map(|error| format!("warning: {error}. The solve went on without it"));
        self.last_saved = self.clock.elapsed();
    }

    /// Saves the present state.
    pub fn save<T>(&mut self, scheme: &mut dyn Resumable<T>, state: &mut IrlsState<T>) {
        if scheme.has_state() {
            self.save_with(|saver| {
                saver.numbers(&[state.history.len() as f64]);
                state.history.iter().for_each(|entry| saver.numbers(&encode(entry)));
                scheme.save(&mut state.x, saver);
            });
        }
    }

    /// The file, if there is one. It also makes sure that one can be written, so that a bad path fails before the solve.
    pub fn open(&self) -> Result<Option<Opened<'_>>, Error> {
        let loader = Loader::open(&self.path, self.clock.space)?;
        Saver::create(&self.path, self.clock.space).check()?;
        let Some(mut loader) = loader else { return Ok(None) };
        let (exact, close) = (loader.list()?, loader.list()?);
        Ok(Some(Opened { foreign: (!self.fingerprint.matches(&exact, &close)).then_some(exact), close, loader }))
    }

    /// Restores the state from the file and returns true, if there is one.
    pub fn resume<T>(&mut self, scheme: &mut dyn Resumable<T>, state: &mut IrlsState<T>) -> Result<bool, Error> {
        let Some(mut opened) = self.open()? else { return Ok(false) };
        if let Some(stored) = &opened.foreign
            && scheme.fingerprint_like(stored)?.is_some_and(|own| own.matches(stored, &opened.close))
        {
            opened.foreign = None;
        }
        let mut loader = opened.own()?;
        let [iterations] = loader.numbers()?;
        for _ in 0..iterations as usize {
            state.history.push(decode(loader.numbers()?));
        }
        scheme.restore(&mut state.x, &mut loader)?;
        Ok(true)
    }
}

/// An entry of the history as numbers.
pub(crate) fn encode(entry: &Iteration) -> [f64; 8] {
    let Iteration { epsilon, system, objective, smoothed_objective, error, active, cg_steps, products, phase } = *entry;
    let kind = f64::from(2 * phase as u8 + u8::from(system == System::Reduced));
    [epsilon, kind, objective, smoothed_objective, error, active as f64, cg_steps as f64, products as f64]
}

pub(crate) fn decode(
    [epsilon, kind, objective, smoothed_objective, error, active, cg_steps, products]: [f64; 8],
) -> Iteration {
    Iteration {
        epsilon,
        system: if kind as usize % 2 == 1 { System::Reduced } else { System::Full },
        phase: Phase::ALL.get(kind as usize / 2).map_or(Phase::Unknown, |choice| choice.0),
        objective,
        smoothed_objective,
        error,
        active: active as usize,
        cg_steps: cg_steps as usize,
        products: products as usize,
    }
}
