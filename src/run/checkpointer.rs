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
}

impl<'w> Checkpointer<'w> {
    pub fn new(path: PathBuf, interval: Duration, fingerprint: Fingerprint, clock: Clock<'w>) -> Self {
        Self { path, interval, fingerprint, clock, last_saved: clock.elapsed() }
    }

    pub fn is_due(&self) -> bool {
        self.clock.space.any(self.clock.elapsed() - self.last_saved >= self.interval)
    }

    /// Replaces the file with the present state, or leaves it as it was.
    pub fn save<T>(&mut self, scheme: &mut dyn Resumable<T>, state: &mut IrlsState<T>) -> Result<(), Error> {
        let mut saver = Saver::create(&self.path, self.clock.space);
        saver.list(&self.fingerprint.exact);
        saver.list(&self.fingerprint.close);
        saver.numbers(&[state.history.len() as f64]);
        for entry in &state.history {
            saver.numbers(&encode(entry));
        }
        scheme.save(&mut state.x, &mut saver);
        saver.commit()?;
        self.last_saved = self.clock.elapsed();
        Ok(())
    }

    /// Restores the state from the file and returns true, if there is one. Otherwise it makes sure
    /// that one can be written, so that a bad path fails before the solve.
    pub fn resume<T>(&mut self, scheme: &mut dyn Resumable<T>, state: &mut IrlsState<T>) -> Result<bool, Error> {
        let loader = Loader::open(&self.path, self.clock.space)?;
        Saver::create(&self.path, self.clock.space).check()?;
        let Some(mut loader) = loader else { return Ok(false) };
        let (exact, close) = (loader.list()?, loader.list()?);
        if !self.fingerprint.matches(&exact, &close) {
            return Err(loader.refuse("this checkpoint belongs to another problem; remove it or choose another path"));
        }
        let [iterations] = loader.numbers()?;
        for _ in 0..iterations as usize {
            state.history.push(decode(loader.numbers()?));
        }
        scheme.restore(&mut state.x, &mut loader)?;
        Ok(true)
    }
}

fn encode(entry: &Iteration) -> [f64; 8] {
    let Iteration { epsilon, system, objective, smoothed_objective, error, active, cg_steps, products, phase } = *entry;
    let kind = f64::from(2 * phase as u8 + u8::from(system == System::Reduced));
    [epsilon, kind, objective, smoothed_objective, error, active as f64, cg_steps as f64, products as f64]
}

fn decode([epsilon, kind, objective, smoothed_objective, error, active, cg_steps, products]: [f64; 8]) -> Iteration {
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
